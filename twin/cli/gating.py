"""Options of the commands that read a lab's files."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="A histogram, time tags or scope traces.", readable=False)
]
Channels = Annotated[
    str | None,
    typer.Option(
        metavar="N|LIST", help="The number of channels; for time tags also which ones, as 1,2 or 0-9."
    ),
]
Sync = Annotated[
    str | None,
    typer.Option(metavar="CH", help="The laser's sync channel, which may be divided or filtered."),
]
Herald = Annotated[str | None, typer.Option(metavar="CH", help="A channel whose every tag opens a window.")]
Period = Annotated[str | None, typer.Option(metavar="TIME", help="The pulse period or rate: 500ns, 2MHz.")]
Window = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The gate's length. Default: that of --detector, or the whole period."),
]
Start = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="When the gate opens after its trigger. Default: on the arrival peak."),
]
Delay = Annotated[
    list[str] | None,
    typer.Option(metavar="CH=TIME", help="How late a channel's clicks come, as 1=23.95ns; may be repeated."),
]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="TIME", help="The unit of a table of tags that names none, as 1ps.")
]
