"""The beam splitter that subtracts photons."""

from typing import Annotated

import numpy as np

from optics.device import Stage
from optics.draws import draw, follow, uniform
from optics.kernel import Array, kernel
from optics.parameters import Fraction, Number, Parameters, key
from optics.streams import Light


class TapParameters(Parameters):
    """A weak beam splitter. A run is accepted when the herald behind it counts exactly `photons`."""

    reflectance: Fraction = key(0.05, "The fraction sent to the herald.")
    photons: Annotated[int, Number(0, 256, whole=True)] = key(..., "The count that heralds.", fixed=True)


class Tap(Stage):
    """Reflects each photon independently. Selecting pulses by what was reflected changes the statistics
    of the rest: m photons taken from thermal light multiply its mean by m + 1."""

    def __init__(self, stream: np.uint64) -> None:
        self._stream, self.reflectance = stream, 0.0

    def step(self, light: Light) -> tuple[Light, Light]:
        """The transmitted and the reflected light."""
        time, pulse = np.empty((2, len(light)), np.int64)
        which = np.empty(len(light), np.int64)
        passed = _split(self._stream, self.reflectance, light.time, light.pulse, time, pulse, which)
        return light.changed(time=time[:passed], pulse=pulse[:passed]), light.select(
            which[: len(light) - passed]
        )


@kernel
def _split(
    stream: np.uint64,
    reflectance: float,
    arrivals: Array,
    pulses: Array,
    time: Array,
    pulse: Array,
    which: Array,
) -> np.int64:
    passed, state, last = np.uint64(0), np.uint64(0), -(2**63)
    for i in range(len(arrivals)):
        t = arrivals[i]
        state, last = follow(stream, t, last, state), t
        time[passed], pulse[passed], which[np.uint64(i) - passed] = t, pulses[i], i
        passed += np.uint64(uniform(draw(state, 0)) >= reflectance)
    return np.int64(passed)
