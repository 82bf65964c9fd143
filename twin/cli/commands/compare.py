"""twin compare"""

from typing import Annotated

import typer

import twin
from twin.cli import common
from twin.cli.gating import Channels, Data, Delay, Herald, Period, Start, Sync, TimeUnit


def command(
    scenario: common.ScenarioName,
    data: Data,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Fit a scenario key, as source.mean_photons; may be repeated."),
    ] = None,
    set_: common.Set = None,
    seed: common.Seed = None,
    runs: Annotated[
        str | None, typer.Option(metavar="N", help="The number of runs behind a histogram of probabilities.")
    ] = None,
    channels: Channels = None,
    sync: Sync = None,
    period: Period = None,
    herald: Herald = None,
    window: Annotated[
        str | None, typer.Option(metavar="TIME", help="The gate for time tags. Default: the scenario's.")
    ] = None,
    start: Start = None,
    delay: Delay = None,
    time_unit: TimeUnit = None,
    out: common.Out = None,
    as_json: common.Json = False,
    force: common.Force = False,
) -> None:
    """Put a scenario beside a measurement, and fit keys of it."""
    options = {k: v for k, v in locals().items() if k not in ("set_", "runs", "out", "as_json", "force")}
    from twin.scenario.layers import parse_assignments, parse_value

    options |= {"set": parse_assignments(set_), "runs": runs and parse_value(runs)}
    common.deliver(lambda: twin.compare(**options, progress=True), out, as_json, force)
