"""The balancing servo."""

import math

import numpy as np

from optics.device import Process
from optics.kernel import Array
from optics.tree import plates
from twin.bench.wiring import Bench
from twin.scenario.model import Settings

_LOG_LENGTH = 2048
_LEAST = 1e-4


class Balancer:
    """A SimPy process that sees only counted clicks.

    Each plate compares the counts behind its two ports with the wanted proportion, and corrects the
    logarithm of its splitting ratio by `gain` times the difference. That leaves the ratios further down
    unchanged, so all plates turn at once, and an imbalance shrinks by 1 - gain at each step.
    """

    def __init__(self, settings: Settings) -> None:
        assert settings.servo
        self._servo, self._channels = settings.servo, settings.network.channels
        self._weights = settings.network.weights.over(self._channels)
        self.log: list[tuple[int, Array, Array]] = []
        """Time, each channel's rate a picosecond, and the angles; thinned as a run grows long."""

    def __call__(self, bench: Bench) -> Process:
        before, step, stride = bench.counts, 0, 1
        while True:
            yield bench.wait(self._servo.interval)
            counted, before = bench.counts - before, bench.counts
            if bench.env.now >= self._servo.start:
                angles = self._turned(np.radians(bench.angles), counted)
                bench.set({"network.angles": [f"{angle:.12f} rad" for angle in angles]})
            if step % stride == 0:
                self.log.append((int(bench.env.now), counted / self._servo.interval, bench.angles))
            if len(self.log) == _LOG_LENGTH:
                self.log, stride = self.log[::2], 2 * stride
            step += 1

    def _turned(self, angles: Array, counted: Array) -> Array:
        for index, plate in enumerate(plates(self._channels)):
            ports = slice(plate.first, plate.middle), slice(plate.middle, plate.end)
            wanted = np.array([self._weights[port].sum() for port in ports])
            if wanted.all():
                # One click's worth of the wanted proportion keeps an empty count from throwing the plate.
                excess = np.array([counted[port].sum() for port in ports]) / wanted + 1 / wanted.mean()
                now = min(max(plate.transmits(angles[index]), _LEAST), 1 - _LEAST)
                odds = now / (1 - now) * math.pow(excess[1] / excess[0], self._servo.gain)
                angles[index] = plate.angle_for(odds / (1 + odds))
        return angles
