"""Pulses with any photon statistics that the user lists."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from optics.draws import choose, draw, luck_of, normal, outcomes, uniform
from optics.kernel import Array, kernel
from optics.parameters import FRACTION, Choice, Many, Refusal, key
from optics.streams import NEVER, with_room
from sources.law import Law
from sources.pulsed import MAX_MEAN, Pulsed, PulsedParameters, add_stray
from sources.shape import CELLS, offset
from sources.source import Setup

_SLACK = 1e-3


class DistributionParameters(PulsedParameters):
    """Pulses whose photon numbers are drawn independently from a listed distribution."""

    kind: Annotated[str, Choice(("distribution",))] = key("distribution", "The kind of source.", fixed=True)
    probabilities: Annotated[tuple[float, ...], Many(FRACTION)] = key(
        ..., f"Of 0, 1, 2, ... photons. They must add up to 1 within {_SLACK}."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(sum(self.probabilities) - 1) > _SLACK:
            raise Refusal("probabilities", f"they add up to {sum(self.probabilities):.6g}, not to 1")
        if len(self.probabilities) > MAX_MEAN + 1:
            raise Refusal("probabilities", f"the list goes past the limit of {MAX_MEAN:,} photons a pulse")
        return self

    def device(self) -> "Distribution":
        return Distribution()

    @property
    def normalised(self) -> Array:
        return np.array(self.probabilities) / sum(self.probabilities)

    @property
    def mean(self) -> float:
        return float(self.normalised @ np.arange(len(self.probabilities)))

    def law(self, seed: int, duration: int) -> Law:
        return Law(np.trim_zeros(self.normalised, "b"))


class Distribution(Pulsed):
    """Draws each pulse's photon number, then each photon's time independently from the pulse shape."""

    def configure(self, parameters: Any, setup: Setup, now: int) -> None:
        super().configure(parameters, setup, now)
        self._mean, self._outcomes = parameters.mean, outcomes(np.trim_zeros(parameters.normalised, "b")[:-1])

    def _photons(self, triggers: Array, stray: Array) -> list[Array]:
        fixed = (self._stream, self._serial, triggers, *self._outcomes, stray, *self._timing)
        expected = self._mean * len(triggers) + len(stray)
        return with_room(expected, (np.int64, np.int64), lambda *out: _emit(*fixed, *out))


@kernel
def _emit(
    stream: np.uint64,
    serial: int,
    triggers: Array,
    edges: Array,
    guide: Array,
    stray: Array,
    arrival: float,
    jitter: float,
    times: Array,
    cumulative: Array,
    quantiles: Array,
    time: Array,
    pulse: Array,
) -> int:
    count = taken = 0
    for k in range(len(triggers)):
        taken, count = add_stray(stray, taken, triggers[k], time, pulse, count)
        luck = luck_of(stream, triggers[k], 0)
        photons = np.int64(choose(luck, edges, guide))
        if count + photons > len(time):
            return -1
        peak = arrival + jitter * normal(draw(luck, 1))
        for i in range(photons):
            delay = int(peak + offset(CELLS * uniform(draw(luck, 2 + i)), times, cumulative, quantiles))
            time[count + i], pulse[count + i] = triggers[k] + delay, serial + k
        count += photons
    taken, count = add_stray(stray, taken, NEVER, time, pulse, count)
    return count if count < len(time) else -1
