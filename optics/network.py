"""The tunable 1-to-M splitting network."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from optics import tree
from optics.device import Stage
from optics.draws import choose, draw, follow, outcomes
from optics.kernel import Array, kernel
from optics.parameters import (
    Choice,
    Each,
    Fraction,
    Fractions,
    Number,
    Parameters,
    Per,
    Quantity,
    Refusal,
    Spans,
    key,
)
from optics.streams import Beams, Light, Sorter
from optics.units import ANGLE

MAX_CHANNELS = 256
_PLATE_ANGLES = Per(Quantity(ANGLE, "-360 deg", "360 deg"), "plate")


class NetworkParameters(Parameters):
    """The tree of half-wave plates and polarizing splitters."""

    ALTERNATIVES = ((("balance", "weights"), ("angles",)),)

    channels: Annotated[int, Number(1, MAX_CHANNELS, whole=True)] = key(10, "Output channels.", fixed=True)
    stage_transmission: Fraction = key(1, "Of one plate with its splitter.")
    coupling: Fractions = key(1, "From the network's output into the detector.")
    extinction_ratio: Annotated[float | None, Number(2, 1e15)] = key(
        None, "Of each splitter: power in the right port over power in the wrong one."
    )
    retardance_error: Annotated[Each, _PLATE_ANGLES] = key("0 deg", "Departure from half a wave.")
    angle_error: Annotated[float, Quantity(ANGLE, "0 deg", "45 deg")] = key(
        "0 deg", "Rms error in setting a plate; the seed decides each plate's."
    )
    angle_offset: Annotated[Each, _PLATE_ANGLES] = key("0 deg", "A definite error in setting a plate.")
    path_delay: Spans = key("0 ps", "Time of flight to the detector.")
    balance: Annotated[str, Choice(("rates", "equal"))] = key(
        "rates", "Turn the plates for equal click rates, or for equal light."
    )
    weights: Annotated[Each, Per(Number(0, 1e6))] = key(
        1, "Aim for these proportions instead of equal ones; 0 switches a channel off."
    )
    angles: Annotated[Each | None, _PLATE_ANGLES] = key(
        None, "Set the channels − 1 plates by hand, level by level, in place of `balance`."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_lengths(self.channels)
        if not self.weights.over(self.channels).any():
            raise Refusal("weights", "every channel is switched off")
        return self

    def _tree(self) -> tree.Tree:
        leak = 1 / (1 + self.extinction_ratio) if self.extinction_ratio else 0.0
        return tree.Tree(self.channels, leak, self.retardance_error.over(self.channels - 1))

    def plate_angles(self, efficiencies: Array) -> Array:
        """The settings, in radians, for detectors of these efficiencies."""
        if self.angles is not None:
            return self.angles.over(self.channels - 1)
        wanted = self.weights.over(self.channels)
        if self.balance == "rates":
            gain = efficiencies * self.coupling.over(self.channels)
            wanted = np.divide(wanted, gain, out=np.zeros(self.channels), where=gain > 1e-12)
        return self._tree().solve(wanted)

    def transmissions(self, angles: Array, stream: np.uint64) -> Array:
        """The probability that a photon at the input reaches each detector."""
        errors = self.angle_error * np.random.default_rng(stream).standard_normal(len(angles))
        shares = self._tree().shares(angles + errors + self.angle_offset.over(len(angles)))
        shares[shares < 1e-24] = 0  # cos(pi / 2) is not quite 0
        return (
            shares * self.stage_transmission ** tree.stages(self.channels) * self.coupling.over(len(shares))
        )


class Network(Stage):
    """Sends each photon independently to one detector, or loses it, and adds the path's delay.

    Photons in one spatial mode that meet only vacuum at the splitters' other ports are distributed
    multinomially, so the transmissions from the Jones calculus are all that is needed.
    """

    def __init__(self, stream: np.uint64) -> None:
        self._stream, self._sorter = stream, Sorter()

    def configure(self, transmissions: Array, delays: Array) -> None:
        self._outcomes, self._delays = outcomes(transmissions), np.append(delays, 0)

    def step(self, light: Light) -> Beams:
        time, channel = np.empty(len(light) + 1, np.int64), np.empty(len(light) + 1, np.int16)
        count = _route(self._stream, light.time, *self._outcomes, self._delays, time, channel)
        return Beams(
            light.until, light.triggers, *self._sorter.release(time[:count], channel[:count], light.until)
        )


@kernel
def _route(
    stream: np.uint64, arrivals: Array, edges: Array, guide: Array, delays: Array, time: Array, channel: Array
) -> np.int64:
    count, lost, state, last = np.uint64(0), np.uint64(len(delays) - 1), np.uint64(0), -(2**63)
    for i in range(len(arrivals)):
        t = arrivals[i]
        state, last = follow(stream, t, last, state), t
        c = choose(draw(state, 0), edges, guide)
        # Writing always and counting sometimes spares a branch that no processor could predict.
        time[count], channel[count] = t + delays[c], c
        count += np.uint64(c != lost)
    return np.int64(count)
