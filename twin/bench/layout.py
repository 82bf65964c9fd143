"""What an experimenter works out before switching on: plate angles, delay lines and gates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from electronics.analog import AnalogParameters
from electronics.logic import Placement
from electronics.scope import MAX_SAMPLES
from optics.draws import stream
from optics.kernel import Array
from optics.parameters import Refusal
from optics.units import SECOND, show_time
from sources.source import Setup
from twin.scenario.model import Multiplexer, Settings, Spdc, Tapped

MAIN, HERALD = "", "source.herald."


class Envelope(NamedTuple):
    """When light enters a network: its nominal time after the trigger, and its reach before and after."""

    arrival: int
    early: int
    late: int
    longest_gate: int
    centred: bool = True
    """Whether a stated window is centred on the light, or opens just before it."""


@dataclass(frozen=True)
class Arm:
    """A multi-channel detector as it is set up."""

    place: str
    parts: Multiplexer
    angles: Array
    transmissions: Array
    aligned_for: Array
    """The channels' delays when the delay lines were set. A later fault is not made up for."""
    placement: Placement

    @property
    def channels(self) -> int:
        return self.parts.network.channels

    @property
    def detection(self) -> Array:
        """The chance that a photon at the input fires each ready detector."""
        return self.transmissions * self.parts.detectors.efficiency.over(self.channels)

    @property
    def closes(self) -> int:
        """When the last channel's gate closes at its detector, after the trigger."""
        return self.placement.start + self.placement.window + int(self.placement.delays.max())


def transit(parts: Multiplexer) -> Array:
    """From the network's input to each detector's output."""
    channels = parts.network.channels
    return parts.network.path_delay.whole(channels) + parts.detectors.latency.whole(channels)


def _place_gate(place: str, parts: Multiplexer, light: Envelope, delays: Array) -> Placement:
    logic, channels = parts.logic, parts.network.channels
    lines = logic.rounded(logic.delay_lines.whole(channels) if logic.delay_lines else delays.max() - delays)
    early, late = parts.detectors.reach(channels, logic.jitter)
    early, late = early + light.early + logic.step - 1, late + light.late + logic.step - 1 + logic.settling
    window = min(
        max(logic.rounded(logic.window), 1) if logic.window else early + late + 1, light.longest_gate
    )
    centred = light.centred and (logic.window or window == light.longest_gate)
    lead = window // 2 if centred else min(early, window // 2)
    if isinstance(logic, AnalogParameters) and window * logic.sample_rate / SECOND >= MAX_SAMPLES:
        cause = (
            f"a window of {show_time(window)} is past the scope's limit of {MAX_SAMPLES:,} samples a segment"
        )
        raise Refusal(f"{place}logic.window", cause)
    start = light.arrival + int(np.median(delays + lines)) - lead + logic.offset
    return Placement(start, window, lines + logic.walk(channels), logic.skew.whole(channels))


def _arm(place: str, parts: Multiplexer, light: Envelope, seed: int, old: Arm | None, keys: set[str]) -> Arm:
    network = parts.network
    if old is None or keys & {f"{place}network.{name}" for name in ("balance", "weights", "angles")}:
        angles = network.plate_angles(parts.detectors.efficiency.over(network.channels))
    else:
        angles = old.angles
    delays = old.aligned_for if old else transit(parts) + parts.logic.walk(network.channels)
    transmissions = network.transmissions(angles, stream(seed, place, "plates"))
    return Arm(place, parts, angles, transmissions, delays, _place_gate(place, parts, light, delays))


class Layout:
    """The bench at one moment. `earlier` is the layout before the change of `keys` that led here."""

    def __init__(
        self, settings: Settings, arrival: int, earlier: "Layout | None" = None, keys: Iterable[str] = ()
    ) -> None:
        assert settings.seed is not None
        self.settings, self.seed = settings, settings.seed
        self.light = self._envelope(arrival)
        self.spans: dict[tuple[str, float, float], Array] = {}
        """What `Forecast.within` has found: it is slow, and the same for every forecast of a layout."""
        changed = {key.split("[")[0] for key in keys}
        self.main: Arm = _arm(
            MAIN, settings, self.light, self.seed, earlier.main if earlier else None, changed
        )
        self.herald: Arm | None = None
        if isinstance(settings.source, Tapped) and settings.source.herald:
            old = earlier.herald if earlier else None
            self.herald = _arm(HERALD, settings.source.herald, self.light, self.seed, old, changed)

    @staticmethod
    def arrival_for(all_settings: Iterable[Settings]) -> int:
        """From a trigger to the peak of its light: long enough for every pulse or herald of the run."""

        def needed(settings: Settings) -> int:
            source, logic = settings.source, settings.logic
            if not isinstance(source, Spdc):
                return source.reach[0] if isinstance(source, Tapped) else 0
            # As much as the gate needs, so that the truth and the gate hold the same accidentals.
            lead = settings.detectors.reach(settings.network.channels, logic.jitter)[0] + logic.step - 1
            return min(source.herald.detectors.reach(1, 0)[1] + lead, source.window // 2)

        return max(map(needed, all_settings))

    def _envelope(self, arrival: int) -> Envelope:
        source, period = self.settings.source, math.floor(self.settings.period or 1)
        if isinstance(source, Spdc):
            # A late herald makes its partner early.
            return Envelope(
                arrival, source.herald.detectors.reach(1, 0)[1], source.window, source.window, False
            )
        if isinstance(source, Tapped):
            if source.reach[0] > arrival:
                cause = (
                    "a process cannot widen the pulse beyond the widest that the scenario or its events give"
                )
                raise Refusal("source.pulse_width", cause)
            return Envelope(arrival, *source.reach, period)
        logic = self.settings.logic
        window = min(max(logic.rounded(logic.window), 1), period) if logic.window else period
        return Envelope(window // 2, window, window, window)

    def then(self, settings: Settings, keys: Iterable[str]) -> "Layout":
        return Layout(settings, self.light.arrival, self, keys)

    @property
    def arms(self) -> list[Arm]:
        return [self.main, self.herald] if self.herald else [self.main]

    @property
    def setup(self) -> Setup:
        return Setup(self.seed, self.light.arrival, self.settings.logic.clock, self.light.longest_gate)

    @property
    def pitch(self) -> int:
        """The least time from one trigger to the next."""
        return self.light.longest_gate if self.settings.period is None else math.floor(self.settings.period)

    @property
    def span(self) -> int:
        """By this time after a trigger, all of its photons have entered."""
        return max(self.pitch, self.light.arrival + self.light.late + 1)

    @property
    def latency(self) -> int:
        """From the light at the input until the circuit's result is out."""
        gate = self.main.placement
        return gate.start + gate.window - self.light.arrival + self.settings.logic.delay

    @property
    def memory(self) -> int:
        """A time after which nothing on the bench remembers its past."""
        source, total = self.settings.source, 2 * self.span
        if isinstance(source, Spdc):
            total += source.herald.detectors.memory(1) + 200 * source.window
            total += 2 * (
                source.herald.detectors.reach(1, 0)[1] + source.herald.detectors.latency.whole(1)[0]
            )
        for arm in self.arms:
            logic, gate = arm.parts.logic, arm.placement
            total += arm.parts.detectors.memory(arm.channels) + sum(
                arm.parts.detectors.reach(arm.channels, 0)
            )
            total += transit(arm.parts).max() + abs(gate.start) + gate.window + np.abs(gate.delays).max()
            total += 200 * logic.pulse_width if isinstance(logic, AnalogParameters) else 0
        return int(total)

    @property
    def event_rate(self) -> float:
        """Events a second that the engine handles: triggers, photons and dark clicks."""
        rate = self.settings.source.flux + (SECOND / self.settings.period if self.settings.period else 0)
        for arm in self.arms:
            rate += arm.parts.detectors.dark_rate.over(arm.channels).sum()
        if isinstance(self.settings.source, Spdc):
            rate += self.settings.source.herald.detectors.dark_rate.largest
        return max(float(rate), 1.0)
