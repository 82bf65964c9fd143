import numpy as np
import pytest
from scipy import signal, stats

from twin.retrieval import Response, estimate, figures
from twin.retrieval.scatter import Scatter
from twin.studies.suites import BEYOND, HELD_OUT, PAPER

TEN = Response.balanced(10, 0.5)
STATES = PAPER | BEYOND | HELD_OUT


def draw(name, runs, size=None, seed=0, response=TEN):
    return np.random.default_rng(seed).multinomial(runs, response.clicks(STATES[name]), size)


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def enough(hits):
    """Fails once in a thousand times if the coverage is 95%."""
    return sum(hits) >= stats.binom.ppf(1e-3, len(hits), 0.95)


def width(interval):
    return interval[1] - interval[0]


@pytest.mark.parametrize("name", ["coherent-20", "cluster-9", "thermal-4.93", "ramp-0-12"])
def test_intervals_hold_the_truth_where_the_bias_exceeds_the_noise(name):
    truth, found = figures(STATES[name]), [estimate(counts, TEN) for counts in draw(name, 10**7, 20)]
    for figure in ("mean", "g2"):
        assert enough([holds(each.intervals[figure], truth[figure]) for each in found])


@pytest.mark.parametrize("name", ["coherent-5", "thermal-2", "cluster-3"])
def test_intervals_are_about_as_wide_as_the_scatter_of_repeats(name):
    found = [estimate(counts, TEN) for counts in draw(name, 300_000, 200)]
    for figure in ("mean", "g2"):
        plain = 3.92 * np.std([getattr(each, figure) for each in found])
        assert 0.7 * plain < np.mean([width(each.intervals[figure]) for each in found[:5]]) < 2 * plain


def test_a_perfect_single_photon_allows_g2_of_zero_and_a_few_unseen_doubles():
    low, high = estimate(draw("cluster-1", 300_000), TEN).intervals["g2"]
    one_double = 2 / (300_000 * 0.275**2 * 0.9)
    assert low == 0 and 3 * one_double < high < 15 * one_double


def test_the_efficiencys_error_moves_the_mean_but_not_g2():
    counts = draw("thermal-2", 10**8)
    sure, unsure = (estimate(counts, TEN, efficiency_error=error).intervals for error in (0, 0.02))
    assert unsure["mean"] == pytest.approx([1 / (0.5 + 1.96 * 0.02), 1 / (0.5 - 1.96 * 0.02)], abs=0.005)
    assert unsure["g2"] == pytest.approx(sure["g2"])
    assert holds(unsure["distribution"][0], 1 / (1 + 1 / 0.535))


def test_probabilities_with_runs_are_counts():
    counts = draw("thermal-1", 50_000)
    scaled = estimate(counts / 50_000, TEN, runs=50_000)
    assert scaled.intervals["g2"] == pytest.approx(estimate(counts, TEN).intervals["g2"], rel=1e-4)


def test_real_acquisitions_scatter_beyond_counting_statistics(shared_data):
    rows = np.loadtxt(shared_data / "clicks/thermal_1.03_acquisitions.csv", delimiter=",")[:, :11]
    found = estimate(rows, TEN)
    assert found.scatter["ratio"] == pytest.approx(11, abs=1)
    assert found.scatter["correlation"] == pytest.approx(0.73, abs=0.02)
    assert "excess scatter" in found.warnings[0]
    autoregressive = 3.92 * 0.0042 * np.sqrt(1.73 / 0.27 / 120)
    assert autoregressive < width(found.intervals["mean"]) < 2.5 * autoregressive


@pytest.mark.parametrize("memory", [0, 0.8])
def test_intervals_hold_the_long_run_mean_of_a_drifting_source(memory):
    rng, hits, widths = np.random.default_rng(5), [], []
    for _ in range(30):
        drift = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=200))[-120:]
        chance = 1 - np.exp(-0.05 * 2 * (1 + 0.02 * drift[:, None]))
        rows = rng.multinomial(10**6, stats.binom.pmf(np.arange(11), 10, chance))
        interval = estimate(rows, TEN, method="adaptive").intervals["mean"]
        hits.append(holds(interval, 2))
        widths.append(width(interval))
    assert enough(hits)
    assert np.median(widths) < 1.5 * 3.92 * 0.04 * np.sqrt((1 + memory) / (1 - memory) / 120)


@pytest.mark.parametrize(("name", "blocks", "runs"), [("thermal-2", 3, 10**5), ("cluster-2", 3000, 10)])
def test_steady_blocks_rarely_show_an_excess(name, blocks, runs):
    rng, law = np.random.default_rng(6), TEN.clicks(STATES[name])
    alarms = sum(Scatter(rng.multinomial(rng.integers(1, runs, blocks), law)).exceeds for _ in range(400))
    assert alarms <= stats.binom.ppf(0.999, 400, 0.005)


def test_steady_blocks_leave_the_intervals_as_they_are():
    rows = draw("thermal-2", 3000, 100)
    assert estimate(rows, TEN).intervals == estimate(rows.sum(axis=0), TEN).intervals


@pytest.mark.parametrize(("name", "runs"), [("coherent-5", 10**5), ("cluster-3", 10**9), ("thermal-3", 300)])
def test_the_fit_test_seldom_rejects_real_light(name, runs):
    rejected = sum(estimate(counts, TEN).fit_p_value < 0.05 for counts in draw(name, runs, 100))
    assert rejected <= stats.binom.ppf(0.999, 100, 0.05)


def test_clicks_too_regular_for_the_efficiency_fit_no_light():
    counts = draw("cluster-1", 10**4, response=Response.balanced(10, 1.0))
    assert estimate(counts, Response.balanced(10, 0.6)).fit_p_value > 0.05
    found = estimate(counts, TEN, bounds=True)
    assert found.fit_p_value < 1e-6 and found.bounds is None
    assert any("no light could" in warning for warning in found.warnings)


def test_bounds_of_one_channel_have_a_closed_form():
    """Of 30% silent runs, vacuum can give all or none; single photons, silent half the time, at most 60%."""
    found = estimate([3 * 10**9, 7 * 10**9], Response.balanced(1, 0.5), bounds=True)
    np.testing.assert_allclose(found.bounds[:3], [[0, 0.3], [0, 0.6], [0, 14 / 15]], atol=1e-4)


@pytest.mark.parametrize("name", ["squeezed-vacuum-3", "coherent-10", "cluster-2"])
@pytest.mark.parametrize("runs", [10**4, 10**10])
def test_bounds_hold_the_truth(name, runs):
    low, high = np.array(estimate(TEN.clicks(STATES[name]), TEN, runs=runs, bounds=True).bounds).T
    p = np.pad(STATES[name], (0, 51))[:51]
    assert (low - 1e-9 <= p).all() and (p <= high + 1e-9).all()


def test_click_witnesses_have_their_closed_forms():
    """Three emitters: binomial Q from the chances that one and two channels stay dark."""
    one, two = (1 - 0.0275) ** 3, (1 - 0.055) ** 3
    found = estimate(TEN.clicks(PAPER["cluster-3"]), TEN, runs=10**6).witnesses
    assert found["binomial_q"]["value"] == pytest.approx(9 * (two - one**2) / (one * (1 - one)))
    assert found["g3"]["value"] == pytest.approx(6 * 0.0275**3 / (1 - one) ** 3)
    assert all(found[name]["nonclassical"] for name in ("binomial_q", "g2", "g3", "g4"))


def test_unequal_channels_do_not_pass_for_antibunching():
    response = Response(np.linspace(0.01, 0.09, 10), 0.01)
    clicks = response.clicks(PAPER["coherent-5"])
    known, ignored = (estimate(clicks, assumed, runs=10**7).witnesses for assumed in (response, TEN))
    assert [known[name]["value"] for name in ("binomial_q", "g2", "g4")] == pytest.approx([0, 1, 1], abs=1e-9)
    assert ignored["g2"]["nonclassical"] and not known["g2"]["nonclassical"]


def test_click_witness_intervals_cover_even_without_coincidences():
    law = TEN.clicks(stats.poisson.pmf(np.arange(20), 0.05))
    found = [
        estimate(counts, TEN).witnesses for counts in np.random.default_rng(7).multinomial(3000, law, 30)
    ]
    for name, value in (("binomial_q", 0), ("g2", 1), ("g4", 1)):
        assert enough([holds(each[name]["interval"], value) for each in found])


def test_wigner_negativity_is_claimed_only_where_it_exists():
    photon = estimate(draw("cluster-1", 300_000), TEN).witnesses["wigner"]
    assert (
        photon["nonclassical"]
        and holds(photon["interval"], -0.1 / np.pi)
        and "single mode" in photon["assumes"]
    )
    for name in ("coherent-2", "coherent-10", "two-coherent-1-8", "blinking-coherent"):
        assert not estimate(draw(name, 300_000), TEN).witnesses["wigner"]["nonclassical"]
