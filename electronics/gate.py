"""The coincidence gate and its latches. Simulated and measured time tags both pass through it."""

from typing import NamedTuple

import numpy as np

from optics.kernel import Array, kernel


class Latched(NamedTuple):
    """Finished gates: each one's trigger time, and its pattern (bit c % 64 of word c // 64 is channel c)."""

    trigger: Array
    pattern: Array

    @property
    def clicks(self) -> Array:
        """How many channels clicked in each gate."""
        bits = np.bitwise_count(self.pattern)
        return bits[:, 0] if bits.shape[1] == 1 else bits.sum(axis=1, dtype=np.uint16)

    def clustered(self, size: int) -> "Latched":
        """Merge each `size` successive gates: a channel has clicked if it did in any. Drops a short rest."""
        end = len(self.trigger) // size * size
        groups = self.pattern[:end].reshape(-1, size, self.pattern.shape[1])
        return Latched(self.trigger[:end:size], np.bitwise_or.reduce(groups, axis=1))


class Gate:
    """Channel c latches in a trigger's gate when start <= time - delays[c] - trigger < start + window.

    Times are int64 picoseconds. `delays` says how late each channel's signal comes, and may be longer
    than the time between triggers. A click in two overlapping gates latches in both. New values of
    `start` and `window` hold from the next trigger.
    """

    def __init__(self, start: int, window: int, delays: Array) -> None:
        self.start, self.window = start, window
        self.delays = np.asarray(delays, np.int64)
        self._trigger = self._opens = self._closes = self._early_time = np.empty(0, np.int64)
        self._early_channel = np.empty(0, np.int16)
        self._pattern = np.empty((0, (len(self.delays) + 63) // 64), np.uint64)

    def feed(
        self, triggers: Array, time: Array, channel: Array, until: int, triggers_until: int | None = None
    ) -> Latched:
        """Take the next sorted triggers and clicks (int16 channels), and return the gates that are over.

        The caller promises that every click before `until` and every trigger before `triggers_until`
        (by default the same) has now been given.
        """
        trigger = np.concatenate((self._trigger, triggers))
        opens = np.concatenate((self._opens, triggers + self.start))
        closes = np.concatenate((self._closes, triggers + (self.start + self.window)))
        pattern = np.zeros((len(trigger), self._pattern.shape[1]), np.uint64)
        pattern[: len(self._pattern)] = self._pattern
        if len(self._early_time):
            time = np.concatenate((self._early_time, time))
            channel = np.concatenate((self._early_channel, channel))

        # A click that a future trigger's gate could hold has to wait for that trigger.
        known = (until if triggers_until is None else triggers_until) + self.start
        early = np.empty(len(time), np.int64)
        early = early[: _latch(opens, closes, time, channel, self.delays, known, pattern, early)]
        self._early_time, self._early_channel = time[early], channel[early]

        over = np.searchsorted(closes, min(until - int(self.delays.max()), known), side="right")
        self._trigger, self._opens, self._closes = trigger[over:], opens[over:], closes[over:]
        self._pattern = pattern[over:]
        return Latched(trigger[:over], pattern[:over])


@kernel
def _latch(
    opens: Array,
    closes: Array,
    time: Array,
    channel: Array,
    delays: Array,
    known: int,
    pattern: Array,
    early: Array,
) -> int:
    last = len(opens) - 1
    # Under a steady clock a product finds the gate, which spares the walk's mispredicted branch.
    steady, rate = last > 0 and opens[last] > opens[0], 0.0
    if steady:
        rate = last / (opens[last] - opens[0])
        for probe in range(1, 8):
            gate = last * probe // 8
            steady &= abs((opens[gate] - opens[0]) * rate - gate) < 0.5
    gate = waiting = 0
    for i in range(len(time)):
        c = np.uint64(channel[i])
        t = time[i] - delays[c]
        if t >= known:
            early[waiting] = i
            waiting += 1
            continue
        if last < 0 or t < opens[0]:
            continue
        if steady:
            gate = min(int((t - opens[0]) * rate), last)
        while gate < last and opens[np.uint64(gate + 1)] <= t:
            gate += 1
        while opens[np.uint64(gate)] > t:
            gate -= 1
        j = gate
        while j >= 0 and t < closes[np.uint64(j)]:
            pattern[np.uint64(j), c >> np.uint64(6)] |= np.uint64(1) << (c & np.uint64(63))
            j -= 1
    return waiting
