"""twin new"""

from pathlib import Path
from typing import Annotated

import typer

from twin.cli import common


def command(
    scenario: Annotated[str, typer.Argument(help="The shipped scenario to copy.")] = "paper/coherent",
    file: Annotated[Path | None, typer.Argument(help="Where to. Default: its name, here.")] = None,
    force: common.Force = False,
) -> None:
    """Write a commented copy of a shipped scenario, to edit."""
    from twin.scenario import new

    if file is None and scenario.endswith(".toml"):
        scenario, file = "paper/coherent", Path(scenario)
    path = new(scenario, file, overwrite=force)
    print(f"Wrote {path}. Edit it, then: twin run {path}")
