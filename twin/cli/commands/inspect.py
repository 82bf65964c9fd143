"""twin inspect"""

import twin
from twin.cli.common import Force, Json, Out, deliver
from twin.cli.gating import Channels, Data, Delay, Herald, Period, Start, Sync, TimeUnit, Window


def command(
    path: Data,
    channels: Channels = None,
    sync: Sync = None,
    period: Period = None,
    herald: Herald = None,
    window: Window = None,
    start: Start = None,
    delay: Delay = None,
    time_unit: TimeUnit = None,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """What a file holds: counts, rates, arrival times, gaps and cross-correlations."""
    options = {name: value for name, value in locals().items() if name not in ("out", "as_json", "force")}
    deliver(lambda: twin.inspect(**options, progress=True), out, as_json, force)
