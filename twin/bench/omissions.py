"""The effects that the exact law leaves out, and whether a given number of runs would show them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from electronics.analog import AnalogParameters
from optics.kernel import Array
from optics.units import SECOND
from twin.bench.forecast import Forecast, Shift
from twin.bench.layout import HERALD, MAIN, Arm, transit
from twin.scenario.model import Laser, Spdc, Tapped

_EARLIER_PULSES = 4096
SPECKLE_SCATTER = "the correlation of neighbouring speckles, which widens the histogram's scatter"


class Omission(NamedTuple):
    effect: str
    matters: bool
    in_herald: bool = False


def _memory(forecast: Forecast, arm: Arm) -> Iterator[tuple[str, Shift]]:
    """First-order estimates of what an arm's past does to a gate."""
    detectors, n, window = arm.parts.detectors, arm.channels, arm.placement.window
    dead, recovery = detectors.dead_time.over(n), detectors.recovery_time.over(n)
    steady, pulsed = forecast.steady_rates(arm) / SECOND, forecast.pulse_clicks(arm)
    ages = (forecast.layout.settings.period or 1) * np.arange(1, _EARLIER_PULSES + 1)
    if dead.any() or recovery.any():
        spread = forecast.layout.light.early + forecast.layout.light.late
        since = np.maximum(ages[:, None] - spread / 2 - dead, 0)
        loss = steady * (dead + recovery) + pulsed * np.exp(-since / np.maximum(recovery, 1e-9)).sum(axis=0)
        if pulsed.any():  # A photon that comes before the gate blinds the detector to those within.
            loss += pulsed * forecast.within(arm, -math.inf, 0)
        yield (
            "dead time" + " and twilight pulses" * bool(detectors.twilight.largest),
            Shift(loss / (1 + loss)),
        )
    if detectors.afterpulsing and (mean := detectors.afterpulsing.mean.over(n)).any():
        laws, hits = detectors.afterpulsing.laws(n), np.zeros((2, n))
        for c in range(n):
            law = laws[c % len(laws)]
            delays = ages[ages < law.reach + 2 * dead[c] + window] - dead[c]
            edges = [
                law.cumulative(delays + x).sum() for x in (-dead[c] - window / 2, -window / 2, window / 2)
            ]
            hits[:, c] = np.diff(edges)
        yield "afterpulsing", Shift(mean * pulsed * hits[0], mean * (pulsed * hits[1] + steady * window))
    if detectors.efficiency_drift.largest:
        drift = np.abs(detectors.efficiency_drift.over(n)) * forecast.duration / SECOND / 2
        yield "efficiency drift", Shift(drift)
    if isinstance(forecast.source, Tapped):
        outside = 1 - forecast.acceptance(arm)
        if outside.max() > 1e-12:
            later, earlier = (forecast.within(arm, x, x + window) for x in (ages[0], -ages[0]))
            if (later + earlier).max() > 1e-12:
                yield "light from neighbouring pulses", Shift(noise=pulsed * (later + earlier))
            if forecast.source.jitter:
                # The photons of a pulse miss the gate together, where the law loses them one by one.
                own = forecast.source.pulse_width**2 + detectors.jitter.over(n) ** 2
                shared = forecast.source.jitter**2 / (forecast.source.jitter**2 + own)
                yield "the pulse's common timing jitter", Shift(outside * shared / 2)


def _herald_memory(forecast: Forecast) -> Iterator[tuple[str, Shift]]:
    """An SPDC herald's dead time sets only the rate; its false clicks open windows without a partner."""
    herald, rate = forecast.source.herald.detectors, forecast.herald_rate / SECOND
    if herald.afterpulsing and herald.afterpulsing.mean.largest:
        yield "afterpulsing", Shift(herald.afterpulsing.mean.largest)
    if herald.twilight.largest:
        yield "twilight pulses", Shift(rate * herald.twilight.largest)
    if herald.efficiency_drift.largest and herald.dark_rate.largest:
        change = herald.efficiency_drift.largest * forecast.duration / SECOND / 2
        yield "efficiency drift", Shift(change * herald.dark_rate.largest / (forecast.herald_rate or 1))


def _miscount(forecast: Forecast, arm: Arm, logic: AnalogParameters) -> float:
    """A rough chance that the summed voltage gives another count than latches would."""
    n, gate, light = arm.channels, arm.placement, forecast.layout.light
    step, heights = logic.step_height(n), logic.heights(n)
    # Half of the early reach is about three standard deviations.
    spread = (arm.parts.detectors.reach(n, logic.jitter)[0] + light.early) / 2 + 2 * logic.edge_sigma
    edges = light.arrival + transit(arm.parts) - gate.delays - gate.start
    apart = edges.max() + spread > min(gate.window, edges.min() - spread + logic.pulse_width)
    margin = step / 2 - np.abs(heights - heights.mean()).sum() / 2
    if apart or margin <= 0 or (logic.saturation or math.inf) < (n - 0.25) * step or logic.thresholds:
        return 1.0
    noise = math.erfc(margin / (math.sqrt(2) * logic.noise)) if logic.noise else 0.0
    return noise + float(forecast.steady_rates(arm).sum()) * gate.window / SECOND


def _visible(before: Array, after: Array, runs: float) -> bool:
    """Whether the change would move a histogram by more than its counting noise."""
    return bool(runs * np.sum((after - before) ** 2 / (before + 1 / runs)) > 1)


def omissions(forecast: Forecast, runs: float, herald_only: bool = False) -> list[Omission]:
    layout, source, found = forecast.layout, forecast.source, []
    arms = [arm for arm in layout.arms if arm.place == HERALD or not herald_only]
    shifts = [(arm.place, *pair) for arm in arms for pair in _memory(forecast, arm)]
    if isinstance(source, Spdc):
        shifts += [(HERALD, *pair) for pair in _herald_memory(forecast)]
    for place, effect, shift in shifts:
        shifted = Forecast(layout, forecast.duration, {place: shift})
        matters = _visible(forecast.clicks, shifted.clicks, max(runs, 1))
        if not layout.settings.has_runs:
            counts = forecast.channel_rates() * forecast.duration / SECOND
            matters = effect == "afterpulsing" or bool((np.square(shift.loss) * counts > 1).any())
        found.append(Omission(effect + " in the herald" * (place != MAIN), matters, place != MAIN))
    for arm in arms:
        if isinstance(arm.parts.logic, AnalogParameters):
            matters = _miscount(forecast, arm, arm.parts.logic) ** 2 * runs > 1
            where = "the herald's" if arm.place else "the"
            found.append(Omission(f"miscounts of {where} analog circuit", matters, arm.place != MAIN))
    glass = source.ground_glass if isinstance(source, Laser) and not herald_only else None
    if glass and glass.coherence:
        patch = glass.coherence * (glass.inhomogeneity_spots if glass.inhomogeneity else 1)
        found.append(Omission(SPECKLE_SCATTER, patch * forecast.run_rate / SECOND > 1))
    return found
