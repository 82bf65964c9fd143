import numpy as np
import pytest
from scipy import stats

import twin
from tests.bench.tools import delays, simulate, tags
from tests.statistics import LEVEL, assert_follows, assert_near


def lit(rate, duration, **detectors):
    source = {"kind": "cw", "rate": f"{rate} MHz"}
    return {
        "seed": 1,
        "duration": f"{duration} s",
        "source": source,
        "network": {"channels": 1},
        "detectors": detectors,
    }


def spcm(rate, clicks):
    return lit(rate, clicks / rate / 1e6, preset="spcm-3605h", efficiency=1, dark_rate="0 Hz", jitter="0 ps")


# The output of the simulator of Straka et al. (2020), from 1e8 detections each. It takes the twilight
# probability as linear in the rate, which costs it 0.1%, and 0.3% at 20 MHz.
@pytest.mark.parametrize(
    ("incident", "detected", "allowance"),
    [(0.1, 0.101514, 1e-3), (1, 0.996019, 1e-3), (5, 4.596825, 1e-3), (20, 14.271346, 3e-3)],
)
def test_rates_match_the_published_simulator(incident, detected, allowance):
    result = twin.run(spcm(incident, 2e7), workers=1)
    counting = 3.9 / (detected * 1e6 * result.duration_s) ** 0.5
    assert result.channel_rates_hz[0] / 1e6 == pytest.approx(detected, rel=allowance + counting)


@pytest.mark.parametrize(("incident", "fano"), [(1, 0.991), (5, 0.844)])
def test_variances_match_the_published_simulator(incident, fano):
    counts = np.bincount(tags(spcm(incident, 6e6))[0] // 10**7)
    assert counts.var() / counts.mean() == pytest.approx(fano, abs=1.5e-3 + 3.9 * (2 / len(counts)) ** 0.5)


@pytest.mark.parametrize(
    ("keys", "mean_gap"),
    [
        ({}, 50 + 25),
        ({"paralyzable": True}, 50 * np.exp(0.5)),
        ({"twilight": "10 ns"}, 25 + 50 * np.exp(-0.2)),
        ({"efficiency": 0.5, "dark_rate": "10 MHz"}, 50 + 25),
    ],
)
def test_dead_time_gives_the_closed_form_rate(keys, mean_gap):
    rate = twin.run(lit(20, 0.1, dead_time="25 ns", **keys)).channel_rates_hz[0]
    assert_near(rate * mean_gap / 1e9, 1, (0.1 * rate) ** -0.5)


def test_a_nanowire_recovers_gradually():
    gaps = np.diff(tags(lit(50, 0.005, dead_time="10 ns", recovery_time="8 ns"))[0]) / 1e3 - 10
    assert stats.kstest(gaps, lambda t: -np.expm1(-(t + 8 * np.expm1(-t / 8)) / 20)).pvalue > LEVEL


def test_afterpulses_cascade_and_count_from_the_end_of_the_dead_time():
    traps = {"mean": 0.5, "lifetimes": ["1 ns", "4 ns"], "weights": [3, 1]}
    time, _, cause, _ = tags(lit(0.0001, 2000, dead_time="200 ns", afterpulsing=traps))
    # The first afterpulse of an avalanche blinds the diode to the others, so a cascade is geometric.
    chance = -np.expm1(-0.5)
    lengths = np.diff(np.flatnonzero(cause == 0)) - 1
    assert_follows(
        np.bincount(lengths), (1 - chance) * chance ** np.arange(30), but_not=0.5 ** np.arange(1, 30)
    )
    gaps = np.diff(time)[cause[1:] == 2] - 200_000

    def first(t):
        return -np.expm1(-0.5 * (1 - 0.75 * np.exp(-t / 1e3) - 0.25 * np.exp(-t / 4e3))) / chance

    assert stats.kstest(gaps, first).pvalue > LEVEL


def test_without_dead_time_every_afterpulse_of_a_poisson_number_fires():
    causes = twin.run(lit(1, 1, afterpulsing={"mean": 0.6, "lifetimes": ["50 ns"]})).causes.iloc[0]
    assert_near(causes.afterpulse / causes.photon, 0.6 / 0.4, (0.6 / 0.4**3 / causes.photon) ** 0.5)


def test_a_measured_histogram_carries_afterpulses_into_the_next_pulse(tmp_path):
    # Every delay ends 480 to 490 ns after a dead time of 15 ns, in the next pulse's gate.
    (tmp_path / "delays.txt").write_text("0\n" * 48 + "7\n")
    traps = {"mean": 0.2, "histogram": str(tmp_path / "delays.txt"), "bin_width": "10 ns"}
    detectors = {"dead_time": "15 ns", "afterpulsing": traps}
    result = simulate(
        {"mean_photons": 0.5}, network={"channels": 1}, detectors=detectors, logic={"window": "400 ns"}
    )
    light, trap = -np.expm1(-0.5), -np.expm1(-0.2)
    steady = light / (1 - (1 - light) * trap)
    assert_near(result.clicks[1] / result.runs, steady, 0.5 * (1.3 / result.runs) ** 0.5)


def test_jitter_and_latency_move_the_report_and_not_the_diode():
    detectors = {"jitter": "300 ps", "jitter_tail": 0.2, "jitter_tail_time": "500 ps", "latency": "15 ns"}
    scenario = {"source": {"mean_photons": 1}, "network": {"path_delay": "3 ns"}, "detectors": detectors}
    times = delays(scenario) - 18_000.0
    times += np.random.default_rng(1).uniform(-0.5, 0.5, len(times))
    core, tail = stats.norm(0, 127.4), stats.exponnorm(500 / 127.4, 0, 127.4)
    assert stats.kstest(times, lambda t: 0.8 * core.cdf(t) + 0.2 * tail.cdf(t)).pvalue > LEVEL
    sharp, blurred = (tags(lit(20, 0.01, dead_time="25 ns", jitter=j))[0] for j in ("0 ps", "5 ns"))
    assert np.diff(sharp).min() >= 25_000 > np.diff(blurred).min()
    assert abs(len(sharp) - len(blurred)) <= 2


def test_each_detector_has_its_own_values():
    keys = {"preset": ["spcm-3605h", "snspd"], "dark_rate": ["1 kHz", "100 kHz"], "efficiency": 0}
    causes = twin.run(lit(1, 5, **keys), set={"network.channels": 2}).causes
    assert_near(causes.dark / [5e3, 5e5], [1, 1 / (1 + 1e5 * 18e-9)], causes.dark**-0.5)
    assert causes.afterpulse[0] > 0 == causes.afterpulse[1]


@pytest.mark.parametrize("module", ["3605H", "3432H"])
def test_the_presets_follow_the_measured_delays(shared_data, module):
    measured = np.cumsum(np.loadtxt(shared_data / "afterpulsing" / f"spcm_{module}.txt"))
    preset = twin.load("examples/spad", {"detectors.preset": f"spcm-{module}"}).settings.detectors
    fitted = preset.afterpulsing.delays(0, 1).cumulative(81.0 * np.arange(1, len(measured) + 1))
    # Exponentials cannot follow the ringing in the first nanosecond.
    assert np.abs(fitted - measured)[12:].max() < 0.015
