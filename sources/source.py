"""What all light sources share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from optics.device import Stage
from optics.kernel import Array
from optics.parameters import Parameters
from optics.streams import STRAY


class Span(NamedTuple):
    """The time [start, stop) for which the bench asks its source for light."""

    start: int
    stop: int


@dataclass(frozen=True)
class Setup:
    """What a source needs to know of its bench."""

    seed: int
    arrival: int
    """From a trigger to the peak of its light."""
    clock: float | None
    """The gate rate in hertz for continuous light."""
    window: int
    """How long after a trigger continuous light belongs to it."""


class Source(Stage):
    @abstractmethod
    def configure(self, parameters: Any, setup: Setup, now: int) -> None:
        """Take new parameters, which hold from `now`."""


class SourceParameters(Parameters):
    @abstractmethod
    def device(self) -> Source:
        """A new device of this kind, still to be configured."""

    @property
    @abstractmethod
    def flux(self) -> float:
        """Photons a second."""


class Labeller:
    """Gives each photon of a continuous beam the serial number of the window that it falls in."""

    def __init__(self) -> None:
        self._serial, self._closes = -1, -(2**63)

    def label(self, time: Array, triggers: Array, window: int) -> Array:
        closes = np.append(self._closes, triggers + window)
        index = np.searchsorted(triggers, time, side="right")
        pulse = np.where(time < closes[index], self._serial + index, STRAY)
        self._serial, self._closes = self._serial + len(triggers), closes[-1]
        return pulse
