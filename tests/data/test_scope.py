import numpy as np
import pytest

import twin
from tests.data import files
from twin.data.measurement import measure

CLICKS = np.random.default_rng(1).binomial(6, 0.3, 4000)
EXPECTED = np.bincount(CLICKS, minlength=7).tolist()


@pytest.mark.parametrize(
    ("sign", "order", "options"),
    [
        (1, "<", {"channels": 6}),
        (-1, ">", {"channels": 6, "window": "1ns"}),
        (1, "<", {"channels": 6, "step": "52 mV"}),
        (1, "<", {"thresholds": "25mV,75mV,125mV,175mV,225mV,275mV"}),
    ],
)
def test_pulse_heights_become_clicks(tmp_path, sign, order, options):
    found = measure(files.lecroy(tmp_path / "a", sign * files.summed_pulses(CLICKS), order), **options)
    assert (found.rows.sum(axis=0).tolist(), found.warnings) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("volts", "warning"),
    [
        (files.summed_pulses(CLICKS, noise=0.015), "levels overlap"),
        (files.summed_pulses(CLICKS[CLICKS > 0]), "no segment is empty"),
        (files.summed_pulses(CLICKS, step=0.2), "clipped"),
        (files.summed_pulses(CLICKS + 4 * (CLICKS > 3)), "higher than 6 clicks"),
    ],
)
def test_doubtful_captures_warn(tmp_path, volts, warning):
    assert warning in " ".join(measure(files.lecroy(tmp_path / "a", volts), channels=6).warnings)


def test_the_number_of_channels_is_not_guessed(tmp_path):
    with pytest.raises(twin.InputError, match="--channels"):
        measure(files.lecroy(tmp_path / "a", files.summed_pulses(CLICKS)))
