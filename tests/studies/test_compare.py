import json

import numpy as np
import pytest
from scipy import stats

import twin

IDEAL = {"source.mean_photons": 1, "detectors.efficiency": 0.5}
DIODE = {"duration": "10 ms", "detectors.afterpulsing.mean": 0.1}


def binomial_clicks(mean, runs=10**6):
    law = stats.binom.pmf(range(11), 10, -np.expm1(-0.05 * mean))
    return np.random.default_rng(1).multinomial(runs, law)


def test_a_fit_agrees_with_the_binomial_law():
    clicks = binomial_clicks(6)
    result = twin.compare(IDEAL, clicks, fit="mean_photons")
    chance = clicks @ np.arange(11) / 1e7
    error = np.sqrt(chance / (1 - chance) / 1e7) / 0.05
    assert result.fitted.error[0] == pytest.approx(error, rel=0.02)
    assert result.fitted.value[0] == pytest.approx(-np.log1p(-chance) / 0.05, abs=0.3 * error)
    assert result.scenario.settings.source.mean_photons == pytest.approx(result.fitted.value[0])
    assert result.p_value > 1e-3


def test_a_wrong_twin_is_rejected():
    result = twin.compare(IDEAL, binomial_clicks(1.02))
    expected = (
        np.abs(binomial_clicks(1.02) / 1e6 - stats.binom.pmf(range(11), 10, -np.expm1(-0.05))).sum() / 2
    )
    assert result.distance == pytest.approx(expected)
    assert result.p_value < 1e-10
    assert "differs from the data" in result.warnings[0]


def test_keys_that_the_data_cannot_separate_get_no_error():
    result = twin.compare(IDEAL, binomial_clicks(1.5), fit=["mean_photons", "detectors.efficiency"])
    assert result.fitted.error.isna().all()
    assert "do not determine" in result.warnings[0]


def test_probabilities_have_a_distance_and_no_p_value():
    result = twin.compare(IDEAL, binomial_clicks(2) / 1e6, fit="mean_photons").to_dict()
    assert result["distance"] < 2e-3
    assert result["p_value"] is result["fitted"]["source.mean_photons"]["error"] is None


def test_memory_is_in_the_twins_histogram():
    """Each click blinds its channel for one pulse, so it clicks with the chance p / (1 + p)."""
    bench = IDEAL | {
        "source.mean_photons": 5,
        "source.repetition_rate": "50 MHz",
        "detectors.dead_time": "30 ns",
    }
    p = -np.expm1(-0.25)
    clicks = np.random.default_rng(1).multinomial(10**5, stats.binom.pmf(range(11), 10, p / (1 + p)))
    assert twin.compare(bench, clicks).p_value > 1e-3


def test_a_diode_is_fitted_to_its_time_tags(tmp_path, cli):
    twin.run("examples/spad", seed=1, set=DIODE, tags=tmp_path / "diode.ptu")
    assert twin.compare("examples/spad", tmp_path / "diode.ptu").p_value < 1e-6
    options = ["--fit", "afterpulsing.mean,dead_time", "--set", "detectors.dead_time=29ns", "--json"]
    status, out, _ = cli(
        "compare", "examples/spad", tmp_path / "diode.ptu", *options, "--out", tmp_path / "out"
    )
    result = json.loads(out)
    assert status == 0
    for key, truth in (("detectors.afterpulsing.mean", 0.1), ("detectors.dead_time", 24)):
        assert (
            abs(result["fitted"][key]["value"] - truth) < 3.5 * result["fitted"][key]["error"] < 0.2 * truth
        )
    assert result["p_value"] > 1e-3
    assert twin.load(tmp_path / "out" / "scenario.toml").settings.detectors.afterpulsing.mean.largest > 0.08


def test_a_sharp_dead_time_is_not_held_where_the_fit_starts(tmp_path):
    gaps = 45_000 + np.random.default_rng(1).exponential(2e5, 20_000)
    np.savetxt(tmp_path / "tags.txt", gaps.cumsum(), "%d", header="time_ps", comments="")
    bench = {"source": {"kind": "cw", "rate": "5 MHz"}, "network": {"channels": 1}, "duration": "1 s"}
    bench["detectors"] = {"efficiency": 1, "dead_time": "20 ns"}
    found = twin.compare(bench, tmp_path / "tags.txt", fit="dead_time").fitted
    assert abs(found.value[0] - 45) < 3.5 * found.error[0] < 3


@pytest.mark.parametrize("name", ["thermal_0.33.txt", "thermal_1.03.txt"])
def test_the_papers_detector_gives_the_real_thermal_histograms(shared_data, name, monkeypatch):
    monkeypatch.setattr("twin.studies.compare.study._FIT_EVENTS", 2e5)
    monkeypatch.setattr("twin.studies.compare.study._FINAL_EVENTS", 2e6)
    assert twin.compare("paper/thermal", shared_data / "clicks" / name, fit="mean_photons").distance < 1e-3


@pytest.mark.parametrize(
    ("scenario", "fit", "cause"),
    [
        (IDEAL, "source.mean_photon", "did you mean 'source.mean_photons'"),
        (IDEAL, "jitter", "it may be detectors.jitter or"),
        (IDEAL, "network.channels", "not one continuous value"),
        (IDEAL, "dark_rate", "starting value"),
        (IDEAL, "detectors.efficiency[10]", "has no entry 10"),
        (IDEAL | {"network.channels": 4}, (), "channels|clicks"),
    ],
)
def test_refusals(scenario, fit, cause):
    with pytest.raises(twin.InputError, match=cause):
        twin.compare(scenario, binomial_clicks(6), fit=fit)
