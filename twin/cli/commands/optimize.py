"""twin optimize"""

from functools import partial
from typing import Annotated

import typer

from twin.cli import common, scale, studies


def command(
    study: studies.Studies,
    vary: studies.Vary = None,
    variants: studies.Variants = None,
    sources: studies.Sources = None,
    prices: studies.Prices = None,
    objective: Annotated[
        str | None,
        typer.Option(help="distance (the default), fidelity, mean_bias, g2_bias, lab_time, latency or cost."),
    ] = None,
    limits: Annotated[
        list[str] | None,
        typer.Option("--limit", metavar="FIGURE=VALUE", help="Such as cost=50000 or latency=30ns."),
    ] = None,
    evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="Designs that the search may try. Default: 120.")
    ] = None,
    target: studies.Target = None,
    set_: common.Set = None,
    runs: common.Runs = None,
    seeds: studies.Seeds = None,
    seed: common.Seed = None,
    engine: studies.Engine = None,
    workers: common.Workers = None,
    scheduler: scale.Scheduler = None,
    work: scale.WorkFolder = None,
    out: common.Out = None,
    as_json: common.Json = False,
    force: common.Force = False,
) -> None:
    """Find the best design; a range FROM:TO is continuous. If none meets the limits, the exit status is 1."""
    from twin.studies.optimize import optimize

    given = studies.choices(vary, variants, prices) | studies.settings(set_, runs)
    given |= {"objective": objective, "limits": studies.parsed(limits, "--limit", "cost=50000")}
    given |= {"evaluations": evaluations, "sources": sources, "target": target, "seeds": seeds, "seed": seed}
    job = partial(optimize, study, engine=engine, workers=workers, scheduler=scheduler, **given)
    scale.deliver(job, work, out, as_json, force)
