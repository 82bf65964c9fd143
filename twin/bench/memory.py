"""What the detectors' memory does to the number of clicks, from paired runs of the event engine.

A bench is simulated twice with one seed, with and without dead time, twilight and afterpulses. Both
see the same photons, so each run tells how many clicks the memory made of how many.
"""

from dataclasses import dataclass

import numpy as np

from electronics.gate import Gate, Latched
from optics.kernel import Array
from optics.streams import NO_TIMES
from optics.units import LONGEST, SECOND
from twin.bench.engine import Engine
from twin.bench.forecast import binomial
from twin.bench.omissions import Omission
from twin.bench.plan import Plan
from twin.scenario import Scenario

_FORGETFUL = dict.fromkeys(
    f"detectors.{name}" for name in ("dead_time", "twilight", "recovery_time", "afterpulsing")
)
# The weight, in runs, of independent channels where a number of clicks was seldom simulated.
_PRIOR_RUNS = 20


def is_memory(omission: Omission) -> bool:
    return not omission.in_herald and omission.effect.startswith(("dead time", "afterpulsing"))


@dataclass
class Transfer:
    pairs: Array
    """[k, m]: the runs that had k clicks, and would have had m without memory."""
    lost: int = 0
    gained: int = 0
    events: float = 0.0
    """What simulating them cost."""

    def __add__(self, other: "Transfer") -> "Transfer":
        return Transfer(*(ours + vars(other)[name] for name, ours in vars(self).items()))

    @property
    def runs(self) -> int:
        return int(self.pairs.sum())

    @property
    def matrix(self) -> Array:
        """T[k, m], the chance that the memory turns m clicks into k."""
        seen, most = self.pairs.sum(axis=0), len(self.pairs) - 1
        lit = seen @ np.arange(most + 1)
        kept, added = 1 - self.lost / max(lit, 1), self.gained / max(most * self.runs - lit, 1)
        prior = [np.convolve(binomial(m, kept), binomial(most - m, added)) for m in range(most + 1)]
        return (self.pairs + _PRIOR_RUNS * np.transpose(prior)) / (seen + _PRIOR_RUNS)

    def variance(self, clicks: Array) -> Array:
        """The Monte Carlo variance of each entry of `matrix @ clicks`."""
        matrix = self.matrix
        return matrix * (1 - matrix) @ (clicks**2 / (self.pairs.sum(axis=0) + _PRIOR_RUNS))


def simulate_transfer(scenario: Scenario, seed: int, runs: float, events: float) -> Transfer:
    """From about that many runs, or as many as that many events give. The circuit counts as latches."""
    plain = {"engine": "analytic", "logic.kind": "ecl", "logic.max_rate": None, "logic.patterns": False}
    plan = Plan(scenario.changed(plain | {"seed": seed, "servo": None, "events": [], "runs": 1}))
    seconds = min(runs / plan.forecast.run_rate, events / plan.first.event_rate)
    duration = min(max(round(seconds * SECOND), 20 * plan.duration), LONGEST)
    bench = plan.scenario.changed({"duration": f"{duration} ps", "engine": "events"})
    real, ideal = _latched(bench), _latched(bench.changed(_FORGETFUL))
    size = plan.first.main.channels + 1
    pairs = np.bincount(real.clicks.astype(np.int64) * size + ideal.clicks, minlength=size**2)
    lost, gained = (
        int(np.bitwise_count(a.pattern & ~b.pattern).sum()) for a, b in ((ideal, real), (real, ideal))
    )
    return Transfer(pairs.reshape(size, size), lost, gained, duration * plan.first.event_rate / SECOND)


def _latched(scenario: Scenario) -> Latched:
    plan, parts = Plan(scenario), []
    placement = plan.first.main.placement
    gate = Gate(placement.start, placement.window, placement.delays)

    def sink(time: Array, channel: Array, *truth: Array) -> None:
        triggers, clicks = np.flatnonzero(channel < 0), np.flatnonzero(channel >= 0)
        parts.append(gate.feed(time[triggers], time[clicks], channel[clicks], int(time[-1])))

    Engine(plan, None, sink, lambda done: None).run_whole((), ())
    parts.append(gate.feed(NO_TIMES, NO_TIMES, np.empty(0, np.int16), plan.duration + plan.warm_up))
    gates = Latched(*map(np.concatenate, zip(*parts, strict=True)))
    return gates.clustered(plan.settings.cluster) if plan.settings.cluster > 1 else gates
