import numpy as np
import pytest
from scipy import stats

from tests.bench.tools import delays, simulate, tags
from tests.statistics import LEVEL, assert_follows, assert_near
from twin import InputError

N = np.arange(400)
ONE = {"channels": 1}


def thermal(mean, modes=1):
    return stats.nbinom.pmf(N, modes, modes / (modes + mean))


def subtracted(m, mean=3.0, reflectance=0.2):
    source = {
        "mean_photons": mean,
        "ground_glass": {},
        "subtraction": {"reflectance": reflectance, "photons": m},
    }
    passed = (m + 1) * mean * (1 - reflectance) / (1 + mean * reflectance)
    return source, thermal(passed, m + 1), thermal(passed, m + 1.3)


def cluster(size, herald_efficiency):
    source = {
        "kind": "spdc",
        "pair_rate": "4 MHz",
        "window": "10 ns",
        "signal_efficiency": 0.55,
        "cluster": size,
    }
    source |= {"herald_efficiency": herald_efficiency, "herald": {"detectors": {"dead_time": "25 ns"}}}
    laws = [
        np.convolve(stats.binom.pmf(N, size, 0.55), stats.poisson.pmf(N, size * a)) for a in (0.022, 0.016)
    ]
    return source, *laws


@pytest.mark.parametrize(
    ("source", "law", "wrong"),
    [
        ({"mean_photons": 4.95}, stats.poisson.pmf(N, 4.95), stats.poisson.pmf(N, 5)),
        ({"mean_photons": 5, "power_noise": 0.2}, thermal(5, 25), thermal(5, 35)),
        ({"mean_photons": 4.93, "ground_glass": {}}, thermal(4.93), thermal(4.93, 1.05)),
        ({"mean_photons": 5, "ground_glass": {"modes": 2.5}}, thermal(5, 2.5), thermal(5, 2.7)),
        # Pulses 500 ns apart are all but independent (|g1|^2 = 3e-9), and the field is still computed.
        *(
            (
                {"mean_photons": 5, "ground_glass": {"modes": k, "coherence_time": "200 ns"}},
                thermal(5, k),
                thermal(5, w),
            )
            for k, w in ((1, 1.05), (1.4, 1.5), (4, 4.4), (30, 16))
        ),
        (
            {"kind": "distribution", "probabilities": [0.2, 0, 0.5, 0.3]},
            [0.2, 0, 0.5, 0.3],
            [0.2, 0, 0.49, 0.31],
        ),
        subtracted(0),
        subtracted(2),
        cluster(1, 1),
        cluster(1, 0.2),
        cluster(9, 0.6),
    ],
)
def test_the_tally_and_the_stated_truth_follow_the_closed_form(source, law, wrong):
    truth = simulate(source, network=ONE).truth
    assert_follows(truth.tally, law, but_not=wrong)
    assert truth.exact
    size = min(len(law), len(truth.distribution))
    assert truth.distribution[:size] == pytest.approx(law[:size], abs=1e-9)


def test_gated_continuous_light_is_poissonian():
    result = simulate({"kind": "cw", "rate": "300 MHz"}, logic={"clock": "20 MHz", "window": "10 ns"})
    assert_follows(result.truth.tally, stats.poisson.pmf(N, 3), but_not=stats.poisson.pmf(N, 3.04))


def test_an_inhomogeneous_disk_makes_the_light_super_chaotic():
    truth = simulate({"mean_photons": 2, "ground_glass": {"inhomogeneity": 0.3}}, network=ONE).truth
    assert (truth.mean, truth.g2) == pytest.approx((2, 2 * (1 + 0.3**2)), rel=1e-6)
    assert_follows(truth.tally, truth.distribution, but_not=thermal(2))


def photon_numbers(source, runs):
    *_, photons = tags({"source": source, "runs": runs, "network": ONE, "detectors": {"efficiency": 0}})
    return photons.astype(float)


@pytest.mark.parametrize(
    ("glass", "modes"),
    [
        ({"coherence_time": "2 us"}, 1),
        ({"coherence_time": "2 us", "modes": 2.5}, 2.5),
        # sqrt(pi) x 10 um / (2 pi x 50 Hz x 28.21 mm) = 2 us
        ({"rotation_speed": "3000 rpm", "track_radius": "28.21 mm", "spot_size": "20 um"}, 1),
    ],
)
def test_speckles_obey_the_siegert_relation_in_time(glass, modes):
    batches = photon_numbers({"mean_photons": 5, "ground_glass": glass}, 1_000_000).reshape(100, -1)
    for lag in (1, 2, 3, 5, 12):
        g2 = (batches[:, lag:] * batches[:, :-lag]).mean(axis=1) / batches.mean(axis=1) ** 2
        assert stats.sem(g2) < 0.004
        assert_near(g2.mean(), 1 + np.exp(-np.pi * (lag / 4) ** 2) / modes, stats.sem(g2))


def test_drift_is_slow_and_has_its_stated_size():
    blocks = photon_numbers({"mean_photons": 4, "drift": 0.2, "drift_time": "250 us"}, 2_000_000).reshape(
        -1, 10
    )
    for lag, correlation in ((1, 1), (25, np.exp(-np.pi / 8)), (250, 0)):
        power = blocks.mean(axis=1).reshape(40, -1) / 4 - 1
        covariance = (power[:, lag:] * power[:, :-lag]).mean(axis=1)
        assert_near(covariance.mean(), 1.04**correlation - 1, stats.sem(covariance))


def test_the_truth_follows_the_drift_that_the_run_saw():
    truth = simulate({"mean_photons": 4, "drift": 0.2, "drift_time": "100 ms"}, network=ONE).truth
    assert_follows(truth.tally, truth.distribution, but_not=thermal(4, 25))


SIGMA = 1000 / 2.354820045


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({}, stats.norm(0, SIGMA).cdf),
        ({"pulse_shape": "square"}, stats.uniform(-500, 1000).cdf),
        ({"pulse_shape": "sech2"}, stats.logistic(0, 1000 / 3.525494).cdf),
        ({"jitter": "1 ns", "mean_photons": 0.02}, stats.norm(0, SIGMA * 2**0.5).cdf),
        (
            {"pulse_tail": 0.3, "pulse_tail_time": "2 ns"},
            lambda t: (
                0.7 * stats.norm.cdf(t, 0, SIGMA) + 0.3 * stats.exponnorm.cdf(t, 2000 / SIGMA, 0, SIGMA)
            ),
        ),
    ],
)
def test_arrival_times_follow_the_pulse_shape(keys, law):
    from twin import load
    from twin.bench.plan import Plan

    scenario = {"source": {"mean_photons": 2, "pulse_width": "1 ns"} | keys, "runs": 300_000}
    times = delays(scenario) - Plan(load(scenario)).first.light.arrival
    dither = np.random.default_rng(1).uniform(-0.5, 0.5, len(times))
    assert stats.kstest(times + dither, law).pvalue > LEVEL


def test_light_between_pulses_clicks_but_is_not_part_of_the_truth():
    result = simulate(
        {"mean_photons": 0, "background_rate": "1 MHz"}, network=ONE, logic={"window": "100 ns"}
    )
    assert result.truth.mean == 0
    assert_near(result.channel_rates_hz, 1e6, 1e6 / 1e5**0.5)
    assert_follows(result.clicks, [np.exp(-0.1), -np.expm1(-0.1)])


def test_the_main_detector_sees_every_pulse_and_the_herald_sets_the_lab_time():
    result = simulate(subtracted(2)[0], runs=50_000, network=ONE)
    chance = thermal(0.6)[2]
    assert_near(result.herald_rate_hz / (2e6 * chance), 1, 50_000**-0.5)
    assert result.duration_s == pytest.approx(50_000 / result.herald_rate_hz)
    assert_near(result.channel_rates_hz / 2e6, 2.4, (2.4 * 3.4 * chance / 50_000) ** 0.5)


@pytest.mark.parametrize(
    "source",
    [
        subtracted(9, 0.5, 0.05)[0],
        subtracted(5, 0.5, 0.05)[0],
        subtracted(1, 0)[0],
        {"kind": "distribution", "probabilities": [0, 1], "subtraction": {"photons": 2}},
        {"kind": "spdc", "pair_rate": "1 MHz", "window": "1 ns", "herald_efficiency": 0},
    ],
)
def test_a_herald_that_practically_never_fires_is_refused_with_an_estimate(source):
    with pytest.raises(InputError, match=r"the herald fires at .*Hz, so .* lab time"):
        simulate(source)


def test_a_run_that_sees_few_speckles_says_so():
    slow, fast = (
        simulate({"mean_photons": 2, "ground_glass": {"coherence_time": t}}) for t in ("10 ms", "10 us")
    )
    assert any("only 10 coherence times" in text for text in slow.warnings)
    assert not any("coherence times" in text for text in fast.warnings)
