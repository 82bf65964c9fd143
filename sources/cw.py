"""Continuous coherent light."""

from typing import Annotated, Any

from optics.clock import Clock, poisson_times
from optics.draws import stream
from optics.parameters import Choice, Flux, key
from optics.streams import NO_TIMES, Light
from sources.source import Labeller, Setup, Source, SourceParameters, Span


class CwParameters(SourceParameters):
    """Steady light. It has runs only where `logic.clock` gates it."""

    kind: Annotated[str, Choice(("cw",))] = key("cw", "The kind of source.", fixed=True)
    rate: Flux = key(..., "Photons a second.")

    def device(self) -> "Cw":
        return Cw()

    @property
    def flux(self) -> float:
        return self.rate


class Cw(Source):
    """A Poisson process. Under a clock, the photons that enter during a gate make up its run."""

    def __init__(self) -> None:
        self._labeller = Labeller()

    def configure(self, parameters: Any, setup: Setup, now: int) -> None:
        self._rate, self._window, self._stream = parameters.rate, setup.window, stream(setup.seed, "cw")
        self._clock = Clock(setup.clock) if setup.clock else None

    def step(self, span: Span) -> Light:
        triggers = self._clock.ticks(*span) if self._clock else NO_TIMES
        time = poisson_times(self._stream, self._rate, *span)
        return Light(span.stop, triggers, time, self._labeller.label(time, triggers, self._window))
