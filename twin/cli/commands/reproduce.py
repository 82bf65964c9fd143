"""twin reproduce"""

from typing import Annotated

import typer

from twin.cli import common


def command(
    quick: Annotated[
        bool, typer.Option("--quick", help="Repeat less, and use the analytic engine for the rarest heralds.")
    ] = False,
    seed: common.Seed = None,
    workers: common.Workers = None,
    out: common.Out = None,
    as_json: common.Json = False,
    force: common.Force = False,
) -> None:
    """Make the paper's figures and tables, beside its own numbers. Takes minutes; --out keeps the report."""
    from twin.studies.reproduce import reproduce

    chosen = 1 if seed is None else seed
    common.deliver(
        lambda: reproduce(quick=quick, seed=chosen, workers=workers, progress=True), out, as_json, force
    )
