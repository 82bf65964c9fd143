"""twin sweep"""

from functools import partial

from twin.cli import common, scale, studies


def command(
    study: studies.Studies,
    vary: studies.Vary = None,
    variants: studies.Variants = None,
    sources: studies.Sources = None,
    prices: studies.Prices = None,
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
    """Tabulate accuracy and lab time over scenario keys or variants. A failed point gives exit status 1."""
    from twin.studies.sweep import sweep

    given = studies.choices(vary, variants, prices) | studies.settings(set_, runs)
    job = partial(
        sweep, study, sources=sources, target=target, seeds=seeds, seed=seed, engine=engine, **given
    )
    scale.deliver(partial(job, workers=workers, scheduler=scheduler), work, out, as_json, force)
