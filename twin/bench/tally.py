"""The ground truth: an ideal photon counter that absorbs nothing."""

import numpy as np

from optics.device import Stage
from optics.kernel import Array, kernel
from optics.streams import NO_TIMES, Light


class Tally(Stage):
    """Counts each trigger's photons, and gives the count once `span` has passed since the trigger."""

    def __init__(self) -> None:
        self.span, self._serial = 0, 0
        self._deadlines, self._photons = NO_TIMES, np.empty(0, np.int32)

    def step(self, light: Light) -> Array:
        deadlines = light.triggers + self.span
        if len(self._deadlines):  # They must stay in order when the span shrinks.
            deadlines = np.concatenate((self._deadlines, np.maximum(deadlines, self._deadlines[-1])))
        photons = np.zeros(len(deadlines), np.int32)
        photons[: len(self._photons)] = self._photons
        _tally(light.time, light.pulse, self._serial, deadlines, photons)
        done = int(deadlines.searchsorted(light.until, side="right"))
        self._deadlines, self._photons, self._serial = deadlines[done:], photons[done:], self._serial + done
        return photons[:done]


@kernel
def _tally(time: Array, pulse: Array, serial: int, deadlines: Array, photons: Array) -> None:
    for i in range(len(time)):
        index = np.uint64(pulse[i] - serial)
        if index < np.uint64(len(photons)) and time[i] < deadlines[index]:
            photons[index] += 1
