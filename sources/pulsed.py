"""What pulsed sources share: the clock, the pulse's timing, and the light between pulses."""

import math
from abc import abstractmethod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from optics.clock import Clock, poisson_times
from optics.draws import REACH, stream
from optics.kernel import Array, inline, seldom
from optics.parameters import CLOCK_RATE, Choice, Flux, Fraction, Refusal, Span, key, table
from optics.streams import NEVER, STRAY, Light, Sorter
from optics.units import FWHM
from sources import source
from sources.law import Law
from sources.shape import SHAPES, Shape, pulse_shape
from sources.tap import TapParameters

MAX_MEAN = 10_000


class PulsedParameters(source.SourceParameters):
    repetition_rate: Annotated[float, CLOCK_RATE] = key("2 MHz", "Pulses a second.")
    pulse_width: Span = key("0 ps", "FWHM.")
    pulse_shape: Annotated[str, Choice(tuple(SHAPES))] = key("gaussian", "The intensity in time.")
    pulse_tail: Fraction = key(0, "The fraction of the light in an exponential tail.")
    pulse_tail_time: Span = key("0 ps", "That tail's decay time.")
    jitter: Span = key("0 ps", "FWHM of the whole pulse's timing against its trigger.")
    background_rate: Flux = key("0 Hz", "Photons a second of steady light between and under the pulses.")
    subtraction: Annotated[TapParameters | None, table(TapParameters)] = key(
        None, "A tap whose reflected photons herald the runs.", fixed=True
    )

    @model_validator(mode="after")
    def _check_tail(self) -> Self:
        if self.pulse_tail and not self.pulse_tail_time:
            raise Refusal("pulse_tail", "a tail needs its `pulse_tail_time`")
        return self

    @property
    @abstractmethod
    def mean(self) -> float:
        """Photons a pulse."""

    @abstractmethod
    def law(self, seed: int, duration: int) -> Law:
        """The exact law of the photon number, averaged over a run of this length."""

    @property
    def flux(self) -> float:
        return self.mean * self.repetition_rate + self.background_rate

    @property
    def shape(self) -> Shape:
        return pulse_shape(self.pulse_shape, self.pulse_width, self.pulse_tail, self.pulse_tail_time)

    @property
    def reach(self) -> tuple[int, int]:
        """How long before and after the peak a photon can come."""
        wander = REACH * self.jitter / FWHM
        return math.ceil(wander - self.shape.times[0]), math.ceil(wander + self.shape.times[-1])


class Pulsed(source.Source):
    """A trigger fires each pulse, whose peak leaves a fixed time later, so no light precedes its trigger."""

    def __init__(self) -> None:
        self._clock: Clock | None = None
        self._sorter, self._serial = Sorter(), 0

    def configure(self, parameters: Any, setup: source.Setup, now: int) -> None:
        self.parameters, self._seed = parameters, setup.seed
        self._clock = self._clock or Clock(parameters.repetition_rate)
        self._clock.retune(parameters.repetition_rate, now)
        self._stream, self._background = stream(setup.seed, "pulses"), stream(setup.seed, "background")
        shape = parameters.shape
        self._timing = (
            setup.arrival + 0.5,
            parameters.jitter / FWHM,
            shape.times,
            shape.cumulative,
            shape.quantiles,
        )

    @abstractmethod
    def _photons(self, triggers: Array, stray: Array) -> list[Array]:
        """Times and pulse numbers, nearly sorted, with the stray photons mixed in."""

    def step(self, span: source.Span) -> Light:
        assert self._clock
        triggers = self._clock.ticks(*span)
        stray = poisson_times(self._background, self.parameters.background_rate, *span)
        time, pulse = self._photons(triggers, np.append(stray, NEVER))
        self._serial += len(triggers)
        return Light(span.stop, triggers, *self._sorter.release(time, pulse, span.stop))


@inline
def add_stray(
    stray: Array, taken: int, before: int, time: Array, pulse: Array, count: int
) -> tuple[int, int]:
    """Append the stray photons that come before a time, as far as there is room."""
    while seldom(stray[np.uint64(taken)] < before) and count < len(time):
        time[count], pulse[count] = stray[taken], STRAY
        taken, count = taken + 1, count + 1
    return taken, count
