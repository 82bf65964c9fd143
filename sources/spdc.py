"""Heralded single photons from continuously pumped down-conversion."""

from typing import Annotated, Any

import numpy as np

from optics.clock import poisson_times
from optics.device import Stage
from optics.draws import draw, follow, stream, uniform
from optics.kernel import Array, kernel
from optics.parameters import Choice, Flux, Fraction, Number, Quantity, key
from optics.streams import NO_TIMES, Beams, Clicks, Light, Sorter
from optics.units import TIME
from sources.source import Labeller, Setup, Source, SourceParameters, Span


class SpdcParameters(SourceParameters):
    """Photon pairs. A click of the herald detector opens a window on the signal beam."""

    kind: Annotated[str, Choice(("spdc",))] = key("spdc", "The kind of source.", fixed=True)
    pair_rate: Flux = key(..., "Pairs a second.")
    signal_efficiency: Fraction = key(1, "Transmission from the crystal to the network.")
    herald_efficiency: Fraction = key(1, "Transmission from the crystal to the herald detector.")
    window: Annotated[int, Quantity(TIME, "1 ps", "1 s")] = key(
        ..., "How long a window stays open.", fixed=True
    )
    cluster: Annotated[int, Number(1, 10_000, whole=True)] = key(
        1, "Successive windows merged into one run.", fixed=True
    )

    def device(self) -> "Spdc":
        return Spdc()

    @property
    def flux(self) -> float:
        return self.pair_rate


class Spdc(Source):
    """Pairs are a Poisson process, as they are when the window is far longer than the coherence time.
    Each photon of a pair survives its own arm independently."""

    def configure(self, parameters: Any, setup: Setup, now: int) -> None:
        self._parameters = parameters
        self._births, self._fates = stream(setup.seed, "pairs"), stream(setup.seed, "arms")

    def step(self, span: Span) -> tuple[Array, Beams]:
        """The signal photons' times, and the light on the herald detector."""
        p = self._parameters
        pairs = poisson_times(self._births, p.pair_rate, *span)
        signal, idler = np.empty((2, len(pairs)), np.int64)
        signals, idlers = _survive(
            self._fates, p.signal_efficiency, p.herald_efficiency, pairs, signal, idler
        )
        return signal[:signals], Beams(span.stop, NO_TIMES, idler[:idlers], np.zeros(idlers, np.int16))


class Windows(Stage):
    """Turns herald clicks into triggers. A click while a window is open is ignored, so no photon
    belongs to two windows.

    A delay line holds the signal until its trigger is known. The partner comes as early in the window as
    the jitters allow: the time before a herald is known to hold no other herald, and would make
    the accidentals depend on the herald's efficiency.
    """

    def __init__(self, window: int, cable: int, signal_delay: int) -> None:
        self._window, self._cable, self._delay = window, cable, signal_delay
        self._free, self._sorter, self._labeller = -(2**63), Sorter(), Labeller()

    def step(self, signal: Array, heralds: Clicks) -> Light:
        triggers, until = heralds.time + self._cable, heralds.until + self._cable
        triggers = triggers[: _accept(triggers, self._free, self._window)]
        if len(triggers):
            self._free = int(triggers[-1]) + self._window
        time, _ = self._sorter.release(signal + self._delay, np.empty_like(signal), until)
        return Light(until, triggers, time, self._labeller.label(time, triggers, self._window))


@kernel
def _survive(
    stream: np.uint64, to_signal: float, to_idler: float, pairs: Array, signal: Array, idler: Array
) -> tuple[int, int]:
    signals, idlers, state, last = 0, 0, np.uint64(0), -(2**63)
    for t in pairs:
        state, last = follow(stream, t, last, state), t
        luck = draw(state, 0)
        signal[signals] = idler[idlers] = t
        signals += uniform(luck) < to_signal
        idlers += uniform(draw(luck, 1)) < to_idler
    return signals, idlers


@kernel
def _accept(times: Array, free: int, busy: int) -> int:
    count = 0
    for t in times:
        if t >= free:
            times[count], free = t, t + busy
            count += 1
    return count
