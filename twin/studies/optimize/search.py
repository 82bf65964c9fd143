"""Searching a space of designs with SciPy's differential evolution."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from optics.kernel import Array
from twin.studies.optimize.judge import Judge, Verdict

_FRONT_SHARE, _POLISH_SHARE = 0.3, 0.2
_FINEST_STEP = 1e-3
_COST_CAPS = (0.2, 0.45, 0.7)
_MOST_GENERATIONS = 1000
_INFEASIBLE = 1e3


def accuracy(objective: str) -> str:
    """What the front sets against the cost."""
    return "distance" if objective == "cost" else objective


def rank(objective: str, verdict: Verdict) -> tuple[float, ...]:
    """Designs within the limits come first. A tie goes to the cheaper one, then to the more accurate."""
    broken = math.inf if verdict.error else sum(verdict.excesses().values())
    return broken, *(verdict.badness(name) for name in (objective, "cost", "distance"))


def front(objective: str, verdicts: Iterable[Verdict]) -> list[Verdict]:
    """The designs that no cheaper one beats. Limits on its two axes do not apply to the front."""
    name, found = accuracy(objective), list[Verdict]()
    allowed = (v for v in verdicts if not v.error and v.excesses().keys() <= {"cost", name})
    for verdict in sorted(allowed, key=lambda v: (v.badness("cost"), v.badness(name))):
        if verdict.badness(name) < (found[-1].badness(name) if found else math.inf):
            found.append(verdict)
    return found


def _energy(objective: str, cap: float | None, verdict: Verdict) -> float:
    """The objective under the limits, or with a `cap`, the accuracy for at most that cost."""
    name, broken = objective, verdict.excesses()
    if cap is not None:
        name = accuracy(objective)
        broken = {key: excess for key, excess in broken.items() if key not in ("cost", name)}
        broken["cost"] = min(max(verdict.badness("cost") / cap - 1, 0), 1e3)
    excess = sum(broken.values()) + math.isinf(verdict.badness(name)) * (1 + verdict.badness("distance"))
    if excess or verdict.error:
        return _INFEASIBLE * (1 + min(excess, 1e6))
    return math.log(verdict.badness(name) + 1e-300)


class Search:
    """Each choice is one coordinate of the unit cube."""

    def __init__(self, judge: Judge, objective: str) -> None:
        self._judge, self._objective, self._space = judge, objective, judge.space
        self._rng = np.random.default_rng(self._space.seed)
        self._places: dict[Verdict, Array] = {}
        self._budget = self._space.study.keys.evaluations
        self._population = max(min(5 * len(self._space.axes), self._budget // 6), 6)

    @property
    def exhaustive(self) -> bool:
        return self._space.size <= self._budget

    def run(self) -> None:
        if self.exhaustive:
            self._judge.search(list(self._space.designs()))
            return
        from scipy.stats.qmc import LatinHypercube

        sampler = LatinHypercube(len(self._space.axes), seed=self._rng)
        self._try(sampler.random(max(self._population, self._budget // 5)))
        main = self._budget * (1 - _FRONT_SHARE * self._space.priced)
        energy = partial(_energy, self._objective, None)
        self._evolve(energy, main - _POLISH_SHARE * self._budget)
        self._polish(energy, main)
        costs = [verdict.value("cost") for verdict in front(self._objective, self._places)]
        for done, share in enumerate(_COST_CAPS if self._space.priced and costs else (), 1):
            cap = costs[0] + share * (costs[-1] - costs[0])
            until = main + (self._budget - main) * done / len(_COST_CAPS)
            self._evolve(partial(_energy, self._objective, cap or 1e-9), until)

    def _try(self, places: Array) -> list[Verdict]:
        axes = self._space.axes
        designs = [tuple(a.at(x) for a, x in zip(axes, place, strict=True)) for place in places.tolist()]
        verdicts = self._judge.search(designs)
        self._places.update(zip(verdicts, places.copy(), strict=True))
        return verdicts

    def _polish(self, energy: Callable[[Verdict], float], until: float) -> None:
        """Try the best design's neighbours, ever closer: evolution is slow to reach an end of a range."""
        step, axes = 0.4, self._space.axes
        while step > _FINEST_STEP and (left := int(until) - len(self._places)) > 0:
            best = min(self._places, key=energy)
            moves = np.diag([step if axis.span else 1 / len(axis.picks) for axis in axes])
            self._try(np.clip(self._places[best] + np.concatenate([moves, -moves]), 0, 1)[:left])
            if min(self._places, key=energy) is best:
                step /= 3

    def _evolve(self, energy: Callable[[Verdict], float], until: float) -> None:
        """Start from the best designs so far, and again whenever the population has shrunk to one."""
        from scipy.optimize import differential_evolution

        def spent(*_: object, **__: object) -> bool:
            return len(self._places) + self._population > until

        before = 0
        while not spent() and len(self._places) > before:
            before = len(self._places)
            best = [self._places[verdict] for verdict in sorted(self._places, key=energy)]
            differential_evolution(
                lambda places: [energy(verdict) for verdict in self._try(places.T)],
                [(0, 1)] * len(self._space.axes),
                init=np.array((best * self._population)[: self._population]),
                strategy="randtobest1bin",
                maxiter=_MOST_GENERATIONS,
                tol=0,
                callback=spent,
                seed=self._rng,
                polish=False,
                vectorized=True,
                updating="deferred",
            )
