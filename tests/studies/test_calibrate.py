import json

import numpy as np
import pandas as pd
import pytest

import twin

DIODES = {
    "efficiency": [0.3, 0.6],
    "dead_time": ["22 ns", "47 ns"],
    "jitter": ["120 ps", "300 ps"],
    "dark_rate": ["300 Hz", "900 Hz"],
    "latency": ["1.5 ns", "0 ns"],
    "afterpulsing": {"mean": [0.04, 0.015], "lifetimes": ["15 ns"]},
}
BENCH = {"seed": 1, "network": {"channels": 2, "balance": "equal"}, "detectors": DIODES}
PULSED = BENCH | {
    "runs": 400_000,
    "source": {"mean_photons": 2, "repetition_rate": "5 MHz", "pulse_width": "600 ps"}
    | {"ground_glass": {"modes": 1}},
}
TRUTH = {
    "dead_time": [22, 47],
    "afterpulse_mean": [0.04, 0.015],
    "efficiency": [0.3, 0.6],
    "relative_efficiency": [2 / 3, 4 / 3],
    "delay": [1.5, 0],
    "timing_width": np.hypot(600, [120, 300]),
}


def record(folder, name, scenario, **options):
    twin.run(scenario, tags=folder / name, workers=1, **options)
    return folder / name


def assert_holds(calibration, truth, precision=0.1):
    """Within 3.5 stated errors, which are small enough to mean something."""
    for name, values in truth.items():
        rows = calibration.parameters.query("parameter == @name")
        assert len(rows) == len(values), name
        assert (np.abs(rows.value - values) <= 3.5 * rows.error).all(), rows
        assert (rows.error < precision * np.max(values)).all(), rows


def test_thermal_pulses_with_a_dark_file_through_the_command(tmp_path, cli):
    light = record(tmp_path, "light.h5", PULSED)
    dark = record(tmp_path, "b.ptu", BENCH | {"source": {"kind": "cw", "rate": "0 Hz"}, "duration": "5 s"})
    status, out, err = cli("calibrate", dark, light, "--mean-photons", 2, "--json", "--out", tmp_path / "out")
    assert status == 0
    assert "b.ptu has at most" in err
    result = json.loads(out)
    found = type("Found", (), {"parameters": pd.DataFrame(result["parameters"])})
    assert_holds(found, TRUTH | {"dark_rate": [300, 900]})
    for decay in result["afterpulse_decays"]:
        assert abs(decay["lifetime_ns"] - 15) < 3.5 * decay["lifetime_error_ns"] < 5
    assert "twilight" in result["undetermined"]
    # The written twin is the detector: it gives the file's clicks, rates, gaps and arrival times.
    assert twin.compare(tmp_path / "out" / "scenario.toml", light).p_value > 1e-3


def test_pulses_are_found_and_followed_without_a_sync(tmp_path):
    tags = pd.read_parquet(record(tmp_path, "all.parquet", PULSED)).query("channel >= 0")
    # A laser that wanders by several pulse widths against the tagger's clock.
    wander = np.rint(3000 * np.sin(tags.time / 3e10) + 1.3e-5 * tags.time).astype(np.int64)
    pd.DataFrame({"time_ps": tags.time + wander, "channel": tags.channel + 3}).to_csv(
        tmp_path / "bare.csv", index=False
    )
    found = twin.calibrate(tmp_path / "bare.csv")
    assert found.channels == [3, 4]
    assert_holds(found, {k: v for k, v in TRUTH.items() if k not in ("efficiency", "timing_width")})
    assert found.scenario.settings.source.repetition_rate == pytest.approx(5e6, rel=1e-4)
    assert {"efficiency", "dark_rate"} <= set(found.undetermined)
    assert "dark_rate =" not in found.to_dict()["scenario"]


def pulsed_tags(path, period, photons, pulses, tick=1):
    """A diode with a jitter of 500 ps, some dark counts and no sync, written without the simulator."""
    rng = np.random.default_rng(1)
    fired = np.flatnonzero(rng.poisson(photons, pulses))
    time = np.append(
        fired * period + rng.normal(4e3, 500 / 2.355, len(fired)), rng.random(60) * pulses * period
    )
    pd.DataFrame({"time_ps": (np.sort(time) // tick * tick).astype(int), "channel": 1}).to_parquet(path)
    return path


@pytest.mark.parametrize(("period", "photons"), [(1e8, 0.5), (2e5, 3)])
def test_slow_or_bright_pulses_without_a_sync(tmp_path, period, photons):
    """A harmonic is not the period, and a detector that clicks in 95% of the pulses is no sync."""
    path = pulsed_tags(tmp_path / "bare.parquet", period, photons, 4000)
    found = twin.calibrate(path, mean_photons=2 * photons)
    assert_holds(found, {"efficiency": [0.5], "timing_width": [500]})
    assert "only if the pulses are coherent" in found.warnings[-1]
    # The dead time is unknown, yet the twin must not click twice in a pulse.
    goodness = twin.compare(found.scenario, path).goodness.set_index("histogram")
    assert (goodness.p_value[["clicks", "rates"]] > 1e-3).all()
    assert goodness.distance["arrivals"] < 0.1


def test_a_coarse_taggers_tick_is_in_the_errors(tmp_path):
    path = pulsed_tags(tmp_path / "coarse.parquet", 2e5, 0.5, 5000, tick=1000)
    assert_holds(twin.calibrate(path), {"timing_width": [500]}, precision=3)


def test_the_twin_of_flickering_light_has_its_rates(shared_data):
    found = twin.calibrate(shared_data / "tags" / "hydraharp_t3.ptu")
    rates = twin.run(found.scenario, engine="analytic").channel_rates_hz
    assert rates == pytest.approx([4501.2, 3287.1], rel=0.02)
    assert "flickers" in found.warnings[0]


def test_two_rates_tell_twilight_from_prompt_afterpulses(tmp_path):
    """The SPCM 3605H of Straka et al.: 24 ns, 0.0171 and 3.2 ns."""
    bright = record(tmp_path, "bright.ptu", "examples/spad", seed=1, set={"duration": "0.1 s"})
    dim = record(
        tmp_path, "dim.ptu", "examples/spad", seed=2, set={"source.rate": "100 kHz", "duration": "4 s"}
    )
    truth = {"dead_time": [24], "afterpulse_mean": [0.0171], "twilight": [3.2], "efficiency": [1]}
    assert_holds(twin.calibrate(bright, dim, rate="5 MHz"), truth | {"jitter": [250]}, precision=0.2)


def test_a_nanowire_recovers(tmp_path):
    changes = {"detectors.preset": "snspd", "duration": "50 ms"}
    found = twin.calibrate(record(tmp_path, "wire.ptu", "examples/spad", seed=1, set=changes))
    assert_holds(found, {"dead_time": [10], "recovery_time": [8]})
    assert found.scenario.settings.detectors.afterpulsing is None


def test_the_stored_scenario_gate_and_causes_are_not_read(tmp_path):
    import pyarrow.parquet as pq

    path = record(tmp_path, "true.parquet", PULSED, runs=10_000, set={"detectors.afterpulsing": None})
    table = pq.read_table(path)
    stamp = json.loads(table.schema.metadata[b"photon_twin"])
    stamp |= {"scenario": "", "seed": 0, "gate": stamp["gate"] | {"start": 77, "delays": [9000, 0]}}
    table = table.set_column(2, "cause", [["dark"] * len(table)]).drop_columns("photons")
    pq.write_table(
        table.replace_schema_metadata({"photon_twin": json.dumps(stamp)}), tmp_path / "lie.parquet"
    )
    true, lie = twin.calibrate(path), twin.calibrate(tmp_path / "lie.parquet")
    pd.testing.assert_frame_equal(true.parameters, lie.parameters)
    assert_holds(true, {"delay": [1.5, 0]})
    assert "it is below" in true.undetermined["dead_time"]


def test_the_twin_of_a_real_detector_has_its_gaps(tmp_path, shared_data):
    path = shared_data / "tags" / "hydraharp_t2.ptu"
    twin.calibrate(path).save(tmp_path)
    twin.run(tmp_path / "scenario.toml", seed=1, tags=tmp_path / "twin.parquet")
    gaps = np.diff(pd.read_parquet(tmp_path / "twin.parquet").time) / 1000
    measured = np.array([0, 874, 1370, 939, 592, 534])
    found = np.histogram(gaps, [0, 80, 100, 120, 140, 160, 180])[0]
    assert (np.abs(found - measured) <= 3.5 * np.sqrt(2 * measured)).all()


def test_a_delay_of_two_periods_in_a_real_t3_file(shared_data):
    found = twin.calibrate(shared_data / "tags" / "hbt_80MHz_t3.timeres")
    assert found.parameters.query("parameter == 'delay'").value.tolist() == pytest.approx(
        [0, 23.95], abs=0.02
    )
    assert found.scenario.settings.source.kind == "distribution"
    assert "hides the first afterpulses" in found.warnings[0]


def test_a_filtered_sync_among_the_detectors_is_named(shared_data, monkeypatch):
    monkeypatch.setattr("twin.studies.calibrate.recording.fit_arrival", lambda *_: None)  # Only slow here.
    assert "give --sync 5" in str(twin.calibrate(shared_data / "tags" / "hbt_80MHz.qutag").warnings)


def test_histograms_give_the_efficiency_and_the_dark_rate(tmp_path):
    for name, mean in (("light", 2), ("dark", 0)):
        changes = {"source.mean_photons": mean, "detectors.efficiency": 0.4, "detectors.dark_rate": "50 kHz"}
        clicks = twin.run(changes | {"logic.window": "10 ns"}, runs=10**7, seed=1, engine="analytic").clicks
        np.savetxt(tmp_path / name, clicks, "%d")
    found = twin.calibrate(
        tmp_path / "light", dark=tmp_path / "dark", mean_photons=2, window="10 ns", channels=10
    )
    assert_holds(found, {"efficiency": [0.4] * 10, "dark_rate": [5e4] * 10}, precision=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--mean-photons", 1], "the light is steady, so give --rate"),
        (["--rate", "1MHz"], "times as much light"),
        (["--rate", "5"], "has no unit"),
        (["--rate", "9MHz", "--light-error", -1], "out of range"),
        (["--dark", "nowhere"], "nowhere"),
    ],
)
def test_refusals(tmp_path, cli, options, cause):
    path = record(tmp_path, "short.ptu", "examples/spad", seed=1, set={"duration": "4 us"})
    status, _, err = cli("calibrate", path, *options)
    assert status == 2
    assert cause in err
