"""A SimPy process of your own: hold a drifting laser's click rate steady."""

from collections.abc import Iterator
from typing import Any

import twin

DRIFTING = {"source.drift": 0.2, "source.drift_time": "50 ms", "duration": "500 ms"}


def power_lock(bench: Any) -> Iterator[Any]:
    mean, wanted = 4.95, 8800  # clicks in 2 ms
    while True:
        before = bench.counts.sum()
        yield bench.wait("2 ms")
        mean *= wanted / (bench.counts.sum() - before)
        bench.set({"source.mean_photons": mean})


free = twin.run("paper/coherent", seed=1, set=DRIFTING)
locked = twin.run("paper/coherent", seed=1, set=DRIFTING, processes=[power_lock])
print(f"g2 of the light: {free.truth.g2:.4f} free, {locked.truth.g2:.4f} locked")
