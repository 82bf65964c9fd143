import numpy as np
import pytest
from scipy import stats

import twin
from tests.bench.tools import simulate, tags
from tests.statistics import assert_follows, assert_near

BRIGHT = {"kind": "distribution", "probabilities": [0] * 60 + [1]}


@pytest.mark.parametrize(("skew", "counted"), [("-501 ps", 0), ("-500 ps", 1), ("499 ps", 1), ("500 ps", 0)])
def test_the_window_is_half_open(skew, counted):
    result = simulate(BRIGHT, runs=10, network={"channels": 1}, logic={"window": "1 ns", "skew": skew})
    assert result.clicks[counted] == 10


def test_delay_lines_make_up_for_paths_and_comparators():
    network, logic = (
        {"channels": 2, "path_delay": ["0 ns", "1.3 us"]},
        {"window": "100 ps", "rise_time": "2 ns"},
    )
    logic["threshold"] = [0.1, 0.9]
    assert simulate(BRIGHT, runs=50, network=network, logic=logic).clicks[2] == 50
    by_hand = logic | {"delay_lines": ["1.3 us", "0 ns"]}
    assert simulate(BRIGHT, runs=50, network=network, logic=by_hand).clicks[2] == 0


def test_the_logics_jitter_costs_clicks_in_a_short_window():
    source = {"kind": "distribution", "probabilities": [0, 1]}
    result = simulate(source, logic={"window": "21 ps", "jitter": "20 ps"})
    inside = 2 * stats.norm.cdf(10.5 / (20 / 2.35482)) - 1
    assert_follows(result.clicks, [1 - inside, inside], but_not=[0.24, 0.76])


def test_the_pattern_histogram_is_that_of_independent_channels():
    efficiency = np.array([0.2, 0.5, 0.9])
    network, detectors = {"channels": 3, "balance": "equal"}, {"efficiency": efficiency.tolist()}
    result = simulate({"mean_photons": 3}, network=network, detectors=detectors)
    lit = -np.expm1(-efficiency)
    law = [np.where([pattern >> c & 1 for c in range(3)], lit, 1 - lit).prod() for pattern in range(8)]
    assert_follows(result.patterns, law)


@pytest.mark.parametrize(("rate", "lost"), [(2, 0), (4, 0), (5, 0.25), (40, 9)])
def test_the_readout_records_at_most_its_rate_without_bias(rate, lost):
    result = simulate(
        {"mean_photons": 2, "repetition_rate": f"{rate} MHz"}, runs=40_000, logic={"preset": "paper"}
    )
    assert result.clicks.sum() == result.runs == 40_000
    assert result.lost_runs / result.runs == pytest.approx(lost, abs=1e-3)
    assert_follows(result.clicks, stats.binom.pmf(range(11), 10, -np.expm1(-0.2)))
    assert any("readout lost" in text for text in result.warnings) == bool(lost)


def test_both_circuits_keep_the_papers_latency():
    ecl, passive = (twin.run("paper/coherent", runs=10, set=keys) for keys in ({}, PASSIVE))
    assert ecl.latency_s == pytest.approx((3.1 + 15 + 5 + 4.5) * 1e-9, abs=2e-11)
    assert passive.latency_s < 30e-9


PASSIVE = {"logic.kind": "analog", "logic.preset": "paper-passive"}


@pytest.mark.parametrize("preset", ["paper", "paper-passive"])
def test_at_the_papers_settings_the_circuits_count_the_same_run_by_run(preset, monkeypatch):
    from twin.bench.recorder import Recorder

    readings, count = [], Recorder._count
    monkeypatch.setattr(
        Recorder, "_count", lambda self, *run: (readings.append(run[2].copy()), count(self, *run))
    )
    runs = 2_000_000
    twin.run("paper/coherent", runs=runs, seed=1, workers=1)
    analog = twin.run("examples/analog", runs=runs, seed=1, workers=1, set={"logic.preset": preset}).analog
    latched, codes = np.concatenate(readings).reshape(2, runs)
    assert np.mean(np.searchsorted(analog.thresholds, analog.volts[codes]) == latched) >= 0.9999


@pytest.mark.parametrize(
    "fault", [{"logic.noise": "30 mV"}, {"logic.window": "1 ns"}, {"logic.saturation": "0.3 V"}]
)
def test_a_faulty_analog_circuit_miscounts_and_says_so(fault):
    result = twin.run("examples/analog", runs=30_000, seed=1, set=fault)
    assert result.analog.miscounted > 0.01
    assert any("miscounted" in text for text in result.warnings)
    assert result.clicks.tolist() == result.analog.confusion.sum(axis=0).tolist()


def test_a_skewed_channel_is_lost_from_the_sum():
    logic = {"kind": "analog", "window": "60 ns", "skew": ["0 ns", "12 ns"]}
    confusion = simulate(
        {"mean_photons": 2}, runs=20_000, network={"channels": 2}, logic=logic
    ).analog.confusion
    assert confusion[2, 2] == 0
    assert_near(confusion[2, 1] / 20_000, np.expm1(-1) ** 2, 0.5 / 20_000**0.5)


def test_the_trace_has_the_rise_time_of_its_bandwidth_and_the_stated_noise():
    logic = {"kind": "analog", "window": "20 ns", "bandwidth": "250 MHz"}
    trace = simulate(BRIGHT, runs=1, network={"channels": 1}, logic=logic)._counts.traces[0]
    rise = np.diff(np.interp([0.01, 0.09], trace[:260], np.arange(260) * 50))[0]
    assert rise == pytest.approx(0.34 / 250e6 * 1e12, rel=0.01)

    logic |= {"noise": "5 mV", "scope_bandwidth": "1.5 GHz"}
    dark = np.array(simulate({"mean_photons": 0}, runs=150, logic=logic)._counts.traces)
    power = (dark**2).mean(axis=1)
    assert_near(power.mean(), 25e-6, stats.sem(power))


def test_tags_hold_each_runs_true_photon_number():
    time, channel, cause, photons = tags({"source": {"mean_photons": 3}, "runs": 500})
    assert time[channel < 0].tolist() == list(range(0, 500 * 500_000, 500_000))
    # Perfect detectors without dead time click once for each photon.
    assert np.bincount(time[channel >= 0] // 500_000, minlength=500).tolist() == photons[channel < 0].tolist()
    assert set(cause[channel >= 0]) == {0}


def test_a_readout_that_loses_bunched_heralds_dims_the_light_and_says_so():
    glass, tap = {"coherence_time": "5 us"}, {"photons": 1}
    source = {"mean_photons": 2, "repetition_rate": "60 MHz", "ground_glass": glass, "subtraction": tap}
    result = simulate(source, runs=50_000, logic={"max_rate": "4 MHz"})
    assert not result.truth.exact
    assert result.truth.mean < 0.9 * 2 * 2 * 0.95 / 1.1
    assert result.retrieved.mean == pytest.approx(result.truth.mean, rel=0.01)
    assert any("dimmer" in text for text in result.warnings)


def test_a_retrieval_that_dead_time_has_biased_says_so():
    result = twin.run(
        "paper/coherent", seed=1, set={"source.repetition_rate": "50 MHz", "logic.max_rate": "off"}
    )
    assert result.retrieved.mean < 0.95 * result.truth.mean
    assert any("retrieval.detector" in text for text in result.warnings)
