"""twin budget"""

from functools import partial

from twin.cli import common, scale, studies


def command(
    scenario: common.ScenarioName,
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
    """Rank the imperfections of a scenario by the error that each causes, and list its optical losses."""
    from twin.studies.budget import budget

    job = partial(budget, scenario, seeds=seeds, seed=seed, engine=engine, **studies.settings(set_, runs))
    scale.deliver(partial(job, workers=workers, scheduler=scheduler), work, out, as_json, force)
