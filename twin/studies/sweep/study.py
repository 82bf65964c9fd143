"""Cases x designs x seeds."""

import os
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from twin.studies.design.file import Study
from twin.studies.design.points import simulate
from twin.studies.design.runner import Runner, raise_failure
from twin.studies.design.space import Space
from twin.studies.design.values import MAX_POINTS
from twin.studies.sweep.outcome import Sweep


def sweep(
    study: Any,
    vary: Mapping[str, Any] | None = None,
    *,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    options: Mapping[str, Mapping[str, Mapping[str, Any]]] | None = None,
    sources: Sequence[Any] | None = None,
    prices: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    runs: int | None = None,
    seeds: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    target: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    work: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Sweep:
    """Simulate every combination of some choices, and tabulate accuracy, latency and lab time.

    `study` is a study (a file, a shipped name or a dictionary), a scenario, or a list of scenarios. The
    arguments up to `target` are the keys of a study file, and override it: `vary` gives dotted keys a list or
    a range, `variants` names sets of changes, and `sources` lists scenarios whose light is tried in turn.
    Finished simulations are kept in the folder `work`, and reused. `scheduler` is a Dask address.
    """
    choices = {"vary": vary, "variants": variants, "options": options, "sources": sources, "prices": prices}
    settings = {"set": set, "runs": runs, "seeds": seeds, "seed": seed, "engine": engine, "target": target}
    space = Space(Study.read(study, choices | settings))
    for axis in space.axes:
        if axis.span:
            raise space.study.refusal(f"vary.{axis.name}", "a sweep needs the number of points in a range")
    if (count := space.size * len(space.cases)) > MAX_POINTS:
        raise space.study.refusal("vary", f"{count:,} points are past the limit of {MAX_POINTS:,} in a study")
    space.check()
    points = list(product((case for _, case in space.cases), space.designs()))
    with Runner(workers, scheduler, work, progress) as runner:
        trials = simulate(runner, space, points, range(space.seed, space.seed + space.study.keys.seeds))
    failures = [next((trial for trial in own if "error" in trial), None) for own in trials]
    if failures[0] and all(failures):
        raise_failure(failures[0])
    return Sweep(space, trials)
