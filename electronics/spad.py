"""The single-photon avalanche diode."""

import math

import numpy as np
from numpy import uint64 as u64

from electronics.afterpulsing import AfterpulsingParameters, delay_table, release_delay
from electronics.detectors import DetectorParameters
from optics.clock import poisson_times
from optics.device import Stage
from optics.draws import REACH, choose, draw, exponential, luck_of, normal, outcomes, stream, uniform
from optics.kernel import Array, inline, kernel
from optics.streams import NEVER, Beams, Cause, Clicks, Sorter, with_room
from optics.units import SECOND

_FLOATS = ("efficiency", "drift", "recovery", "afterpulses", "any_afterpulse", "sigma", "tail", "tail_time")
_DIODE = np.dtype(
    [(name, float) for name in _FLOATS]
    + [(name, np.int64) for name in ("dead", "twilight", "paralyzable", "law", "latency")]
)
# An event's channel and cause share one int16, so that sorting moves two arrays and not three.
_DARK, _AFTERPULSE, _TWILIGHT = (int(cause) << 8 for cause in list(Cause)[1:])
_EVENTS = (np.int64, np.int16, np.uint64)


class Spads(Stage):
    """A bank of independent detectors, after Straka et al., J. Lightwave Technol. 38, 4765 (2020).

    A detected photon or a dark carrier starts an avalanche, which blinds the diode for the dead time.
    In a paralyzable diode one that comes in the dead time starts it again. One that comes in the last
    `twilight` of it fires as it ends. Every avalanche releases a Poisson number of afterpulses, timed from
    the end of its dead time; those that find the diode dead are lost. A nanowire's efficiency returns as
    1 - exp(-t / recovery_time). Jitter moves the reported time and not the diode's state.

    Without afterpulses and twilight, 1 MHz of detectable light and 25 ns give 1 / (1 + 0.025) MHz.
    """

    def __init__(self, seed: int, place: str, channels: int, now: int) -> None:
        self._streams = [stream(seed, place, part) for part in ("light", "dark times", "dark channels")]
        self._now, self._sorter = now, Sorter()
        self._ready = np.full(channels, -(2**62))
        self._pending = np.empty((0, 3), np.int64)

    def configure(self, parameters: DetectorParameters, line_jitter: float) -> None:
        """`line_jitter` is the FWHM of the logic's inputs. Two Gaussians make one, so it is added here."""
        p, n = parameters, len(self._ready)
        traps = p.afterpulsing or AfterpulsingParameters.model_validate({"mean": 0})
        laws = traps.laws(n)
        values = {
            "efficiency": p.efficiency.over(n),
            "drift": p.efficiency.over(n) * p.efficiency_drift.over(n) / SECOND,
            "recovery": p.recovery_time.over(n),
            "afterpulses": traps.mean.over(n),
            "any_afterpulse": -np.expm1(-traps.mean.over(n)),
            "sigma": p.sigmas(n, line_jitter),
            "tail": p.jitter_tail.over(n),
            "tail_time": p.jitter_tail_time.over(n),
            "dead": p.dead_time.whole(n),
            "twilight": p.twilight.whole(n),
            "paralyzable": p.paralyzable.whole(n),
            "law": np.arange(n) % len(laws),
            "latency": p.latency.whole(n),
        }
        self._diodes = np.empty(n, _DIODE)
        for name, value in values.items():
            self._diodes[name] = value
        self._delays, self._growth = delay_table(laws), 1 / (1 - traps.mean.largest)
        self._dark_rate = p.dark_rate.over(n).sum()
        self._dark_channels = outcomes(p.dark_rate.over(n)[:-1] / (self._dark_rate or 1))
        self._advance = max(0, math.ceil((REACH * values["sigma"] - values["latency"]).max()))

    def step(self, beams: Beams) -> Clicks:
        dark = np.append(poisson_times(self._streams[1], self._dark_rate, self._now, beams.until), NEVER)
        self._now = beams.until
        carriers = [np.empty(len(beams) + len(dark), dtype) for dtype in _EVENTS]
        light = (self._streams[0], beams.time, beams.channel)
        count = _absorb(self._diodes, *light, self._streams[2], dark, *self._dark_channels, *carriers)
        carriers = [array[:count] for array in carriers]
        ready, pending = self._ready, self._pending

        def avalanches(*out: Array) -> int:
            # Each attempt starts from a copy of the state, in case it runs out of room.
            self._ready, queue = ready.copy(), np.empty((len(out[0]), 3), np.int64)
            queue[: len(pending)] = pending
            state = (self._ready, queue, len(pending), beams.until)
            fired, waiting = _fire(self._diodes, self._delays, *state, *carriers, *out)
            self._pending = queue[:waiting].copy()
            return fired

        time, tag, luck = with_room((count + len(pending)) * self._growth, _EVENTS, avalanches)
        _report(self._diodes, time, tag, luck)
        time, tag = self._sorter.release(time, tag, beams.until - self._advance)
        return Clicks(self._sorter.until, beams.triggers, time, tag & 255, tag >> 8)


@kernel
def _absorb(
    diodes: Array,
    light_stream: u64,
    arrivals: Array,
    channels: Array,
    dark_stream: u64,
    dark: Array,
    edges: Array,
    guide: Array,
    time: Array,
    tag: Array,
    luck: Array,
) -> np.int64:
    """The carriers that would fire a ready diode: the detected photons, merged with the dark ones."""
    count, taken, tie, last, next_dark = u64(0), 0, 0, -(2**63), dark[0]
    for i in range(len(arrivals) + 1):
        t = arrivals[i] if i < len(arrivals) else NEVER
        while next_dark < t:
            dark_tie = 0
            while dark_tie < taken and dark[taken - dark_tie - 1] == next_dark:
                dark_tie += 1
            bits = luck_of(dark_stream, next_dark, dark_tie)
            time[count], tag[count], luck[count] = (
                next_dark,
                np.int64(choose(bits, edges, guide)) | _DARK,
                bits,
            )
            count, taken = count + u64(1), taken + 1
            next_dark = dark[taken]
        if i < len(arrivals):
            tie, last = (tie + 1) * (t == last), t
            bits, diode = luck_of(light_stream, t, tie), diodes[u64(channels[i])]
            time[count], tag[count], luck[count] = t, channels[i], bits
            count += u64(uniform(bits) < diode.efficiency + diode.drift * t)
    return np.int64(count)


@inline
def _enqueue(queue: Array, waiting: int, time: int, tag: int, luck: u64) -> int:
    """The queue is sorted with the next event last; most delays are short, so few entries move."""
    slot = waiting
    while slot > 0 and queue[slot - 1, 0] <= time:
        for column in range(3):
            queue[slot, column] = queue[slot - 1, column]
        slot -= 1
    queue[slot, 0], queue[slot, 1], queue[slot, 2] = time, tag, np.int64(luck)
    return waiting + 1


@kernel
def _fire(
    diodes: Array,
    delays: Array,
    ready: Array,
    queue: Array,
    waiting: int,
    until: int,
    carrier_time: Array,
    carrier_tag: Array,
    carrier_luck: Array,
    time: Array,
    tag: Array,
    luck: Array,
) -> tuple[int | np.int64, int]:
    """Walk the carriers and the queued afterpulses in time order. Returns the avalanches (or -1, for
    lack of room) and the length of the queue."""
    count, i = u64(0), u64(0)
    due = queue[waiting - 1, 0] if waiting else NEVER
    while True:
        t = carrier_time[i] if i < u64(len(carrier_time)) else until - 1
        if due <= t:
            waiting -= 1
            t, mark, bits = due, queue[waiting, 1], u64(queue[waiting, 2])
            due = queue[waiting - 1, 0] if waiting else NEVER
        elif i < u64(len(carrier_time)):
            mark, bits = np.int64(carrier_tag[i]), carrier_luck[i]
            i += u64(1)
        else:
            return np.int64(count), waiting
        if np.int64(count) + waiting + 1 >= len(time):
            return -1, 0
        c = mark & 255
        diode, since = diodes[c], t - ready[c]
        alive = since >= 0
        if diode.recovery and alive and mark < _AFTERPULSE:
            alive = diode.recovery * exponential(draw(bits, 5)) < since
        dusk = u64(since + diode.twilight) < u64(diode.twilight)
        if dusk and mark < _AFTERPULSE:
            waiting = _enqueue(queue, waiting, ready[c], c | _TWILIGHT, bits)
            due = queue[waiting - 1, 0]
            continue
        # A dead diode is too common to predict, so this part has no branch.
        restarts = alive | ((diode.paralyzable != 0) & (since < 0) & (mark < _AFTERPULSE))
        ready[c] += (since + diode.dead) * restarts
        time[count], tag[count], luck[count] = t, mark, bits
        count += u64(alive)

        # The Poisson number of afterpulses, by inversion from the rare end.
        chance = uniform(draw(bits, 1))
        if chance < diode.any_afterpulse and alive:
            more, term, number = diode.any_afterpulse, 1 - diode.any_afterpulse, 0
            while chance < more and term > 1e-18:
                if waiting == len(queue):
                    return -1, 0
                number += 1
                delay = release_delay(draw(bits, 4 + 2 * number), diode.law, delays)
                waiting = _enqueue(
                    queue, waiting, ready[c] + delay, c | _AFTERPULSE, draw(bits, 5 + 2 * number)
                )
                term *= diode.afterpulses / number
                more -= term
            due = queue[waiting - 1, 0]


@kernel
def _report(diodes: Array, time: Array, tag: Array, luck: Array) -> None:
    for i in range(len(time)):
        diode = diodes[tag[i] & 255]
        error = diode.sigma * normal(draw(luck[i], 2))
        if diode.tail and uniform(draw(luck[i], 3)) < diode.tail:
            error += diode.tail_time * exponential(draw(luck[i], 4))
        time[i] += diode.latency + int(np.rint(error))
