import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from twin.errors import InputError
from twin.retrieval import METHODS, Response, distance, estimate, fidelity, figures, wigner
from twin.retrieval.iterative import iterate
from twin.studies.suites import BEYOND, PAPER

TEN = Response.balanced(10, 0.5)
COUNTS = np.random.default_rng(0).multinomial(300_000, TEN.clicks(PAPER["coherent-5"]))


@pytest.mark.parametrize(("name", "mean", "g2"), [("0.33", 0.334074, 2.00561), ("1.03", 1.029809, 2.03277)])
def test_real_counts_give_the_published_distribution(shared_data, name, mean, g2):
    found = estimate(np.loadtxt(shared_data / f"clicks/thermal_{name}.txt"), TEN)
    published = np.loadtxt(shared_data / f"clicks/thermal_{name}_published.txt")[:, 2]
    np.testing.assert_allclose(found.distribution[:13], published, rtol=0, atol=1e-8)
    assert (found.mean, found.g2) == (pytest.approx(mean, abs=1e-6), pytest.approx(g2, abs=1e-5))
    assert found.warnings == []


def test_the_papers_example(shared_data):
    found = estimate(np.loadtxt(shared_data / "clicks/paper_example.txt"), TEN)
    assert (found.mean, found.g2, found.distribution[10]) == pytest.approx(
        (10.00331, 1.000827, 0.1247886), 1e-6
    )
    assert found.intervals is None
    assert "--runs" in found.warnings[0]


@pytest.mark.parametrize("name", PAPER)
def test_newton_reaches_the_papers_fixed_point(name):
    counts = np.random.default_rng(1).multinomial(300_000, TEN.clicks(PAPER[name]))
    fast, slow = estimate(counts, TEN), estimate(counts, TEN, method="eme-iterative")
    assert fast.converged and slow.converged and fast.max_photons == 50
    np.testing.assert_allclose(fast.distribution, slow.distribution, rtol=0, atol=1e-8)


@st.composite
def histograms(draw, most_channels):
    channels = draw(st.integers(1, most_channels))
    count = st.integers(1, 9) | st.integers(1, 10**12)
    filled = draw(st.dictionaries(st.integers(0, channels), count, min_size=1, max_size=12))
    efficiency = draw(st.sampled_from([0.02, 0.5, 1.0]) | st.floats(0.01, 1))
    return np.array([filled.get(m, 0) for m in range(channels + 1)]), Response.balanced(channels, efficiency)


@given(histograms(256))
def test_eme_is_stationary_on_any_histogram(case):
    counts, response = case
    found = estimate(counts, response)
    p, matrix = found.distribution, response.matrix(found.max_photons)
    assert found.converged and p.min() >= 0 and p.sum() == pytest.approx(1)
    seen = (counts > 0) & matrix.any(axis=1)
    gain = counts[seen] / counts[seen].sum() / np.maximum(matrix[seen] @ p, 1e-250) @ (matrix[seen] * p)
    stepped = gain + 1e-3 * (special.entr(p) - special.entr(p).sum() * p)
    np.testing.assert_allclose(stepped, p, rtol=0, atol=1e-8)


@settings(max_examples=30)
@given(histograms(12), st.sampled_from(["eme", "adaptive", "inverse"]))
@pytest.mark.filterwarnings("error")
def test_any_histogram_gives_strict_json_and_intervals_around_the_estimate(case, method):
    found = estimate(*case, method=method, efficiency_error=0.002, runs=int(case[0].sum()))
    fields = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    low, high = np.array(fields["intervals"]["distribution"]).T
    assert (low <= found.distribution).all() and (found.distribution <= high).all()
    assert 0 <= fields["fit_p_value"] <= 1
    assert method in repr(found) and method in found._repr_html_()


@pytest.mark.parametrize("method", ["em", "inverse"])
def test_unregularised_methods_are_exact_on_a_determined_problem(method):
    p = np.array([0.1, 0.4, 0.2, 0.3])
    found = estimate(TEN.clicks(p), TEN, method=method, max_photons=3)
    np.testing.assert_allclose(found.distribution, p, atol=1e-8)


def test_em_overfits_as_it_goes_on():
    history = iterate(TEN.matrix(50), COUNTS / COUNTS.sum(), limit=300_000)
    errors = [distance(step.distribution, PAPER["coherent-5"]) for step in history]
    likelihoods = [COUNTS @ np.log(TEN.clicks(step.distribution)) for step in history]
    assert history[-1].number == 300_000 and np.diff(likelihoods).min() > -1e-8
    assert errors[-1] > 2 * min(errors)


def test_max_photons_grows_with_the_light():
    response = Response.balanced(128, 0.6)
    found = estimate(response.clicks(stats.poisson.pmf(np.arange(400), 150)), response)
    assert found.max_photons > 190
    assert found.mean == pytest.approx(150, rel=2e-3)


@pytest.mark.parametrize(
    ("clicks", "options", "message"),
    [
        ([0] * 10 + [1000], {}, "saturated"),
        (COUNTS, {"max_photons": 7}, "piles up"),
        (COUNTS, {"max_photons": 7}, "left out"),
        (COUNTS, {"method": "inverse"}, "negative"),
        (COUNTS, {"method": "em"}, "did not converge"),
    ],
)
def test_doubtful_results_say_so(clicks, options, message):
    assert any(message in warning for warning in estimate(clicks, TEN, **options).warnings)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "inverse"])
def test_vacuum_has_no_g2(method):
    found = estimate([1000] + [0] * 10, TEN, method=method)
    assert found.mean == pytest.approx(0, abs=1e-9)
    assert found.g2 is None and found.intervals["g2"] is None
    # No click in 1000 runs allows 3 of them at 95%, which is 6 photons.
    assert 0.006 <= found.intervals["mean"][1] < 0.02


@pytest.mark.parametrize(
    ("clicks", "options", "message"),
    [
        ([0] * 11, {}, "empty"),
        ([1, 2, 3], {}, "needs 11 bins"),
        ([5, -1] + [0] * 9, {}, r"clicks\[1\]: -1 is negative"),
        ([np.nan] * 11, {}, "finite"),
        (["a"] * 11, {}, "only numbers"),
        ([[1] * 11, [1] * 3], {}, "equal length"),
        (COUNTS, {"method": "emee"}, "did you mean 'eme'"),
        (COUNTS, {"regularization": 0}, "'em' uses none"),
        (COUNTS, {"max_photons": 5001}, "5,000"),
        (COUNTS, {"runs": 1000}, "add up to 300,000"),
        (COUNTS, {"efficiency_error": 2}, "absolute"),
        (COUNTS / 300_000, {"method": "adaptive"}, "--runs"),
        ([0] * 10 + [9], {"max_photons": 3}, "cannot give 10"),
    ],
)
def test_bad_arguments_are_refused(clicks, options, message):
    with pytest.raises(InputError, match=message):
        estimate(clicks, TEN, **options)


def test_figures_of_thermal_light():
    expected = {"mean": 2, "variance": 6, "g2": 2, "mandel_q": 2, "parity": 0.2, "wigner_origin": 0.2 / np.pi}
    assert figures(PAPER["thermal-2"]) == pytest.approx(expected)


def test_fidelity_and_distance_pad_the_shorter():
    assert fidelity([1], [0.25, 0.75]) == pytest.approx(0.25)
    assert distance([1], [0.25, 0.75]) == pytest.approx(0.75)
    assert fidelity([1.1, -0.1], [1]) is None


@pytest.mark.parametrize("mean", [2, 900])
def test_wigner_function_of_a_phase_averaged_coherent_state(mean):
    ring = np.sqrt(2 * mean)
    r = ring + np.linspace(-2, 2, 9)
    expected = np.exp(-((r - ring) ** 2)) * special.i0e(2 * r * ring) / np.pi
    np.testing.assert_allclose(wigner(stats.poisson.pmf(np.arange(1300), mean), r), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "mean", "g2"),
    [
        ("squeezed-vacuum-3", 3, 3 + 1 / 3),
        ("displaced-thermal", 5, 2 - 0.8**2),
        ("log-normal-0.5", 5, np.exp(0.25)),
    ],
)
def test_suite_states_have_their_textbook_moments(name, mean, g2):
    found = figures(BEYOND[name])
    assert (found["mean"], found["g2"]) == pytest.approx((mean, g2), rel=1e-5)
