import numpy as np
import pytest

from electronics.thresholds import find_thresholds

STEP = 0.05


def spectrum(probability, noise, spread=0.0, ceiling=np.inf, channels=10, runs=50_000):
    """Heights of summed pulses, with the true number of clicks in each."""
    rng = np.random.default_rng(1)
    fired = rng.random((runs, channels)) < (rng.random((runs, 1)) if probability is None else probability)
    heights = fired @ (STEP * (1 + spread * np.linspace(-1, 1, channels)))
    if np.isfinite(ceiling):
        heights = ceiling * STEP * np.tanh(heights / (ceiling * STEP))
    return heights + rng.normal(0, noise * STEP, runs), fired.sum(axis=1)


def error_rate(heights, clicks, thresholds):
    return np.mean(np.searchsorted(thresholds, heights) != clicks)


CASES = {
    "every level": {"probability": None, "noise": 0.05},
    "dark": {"probability": 0, "noise": 0.05},
    "dim": {"probability": 0.002, "noise": 0.05},
    "bright": {"probability": 0.9, "noise": 0.05},
    "split peaks": {"probability": 0.2, "noise": 0.005, "spread": 0.1},
    "saturating": {"probability": None, "noise": 0.03, "ceiling": 8},
    "noisy": {"probability": 0.3, "noise": 0.25},
    "64 channels": {"probability": None, "noise": 0.08, "channels": 64},
}


@pytest.mark.parametrize("step", [STEP, 1.08 * STEP, None])
@pytest.mark.parametrize("case", CASES)
def test_thresholds_do_as_well_as_those_set_from_the_truth(case, step):
    heights, clicks = spectrum(**CASES[case])
    levels = CASES[case].get("channels", 10) + 1
    counts, edges = np.histogram(heights, 60 * levels)
    thresholds = find_thresholds((edges[1:] + edges[:-1]) / 2, counts, levels, step)
    ceiling = CASES[case].get("ceiling", 1e6)
    rungs = STEP * ceiling * np.tanh(np.arange(levels) / ceiling)
    halfway = error_rate(heights, clicks, (rungs[1:] + rungs[:-1]) / 2)
    assert len(thresholds) == levels - 1 and (np.diff(thresholds) > 0).all()
    assert error_rate(heights, clicks, thresholds) <= 1.2 * halfway + 2e-4


@pytest.mark.parametrize(("probability", "noise"), [(0.4, 0.7), (1.0, 0.05), (0.01, 0.6)])
def test_a_single_peak_is_placed_by_the_nominal_step(probability, noise):
    counts, edges = np.histogram(spectrum(probability, noise)[0], 500)
    thresholds = find_thresholds((edges[1:] + edges[:-1]) / 2, counts, 11, STEP)
    assert thresholds == pytest.approx(STEP * (np.arange(10) + 0.5), abs=0.1 * STEP)
