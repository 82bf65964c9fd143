"""The distance from the truth with an ideal response, the memoryless one and the whole one.

python benchmarks/response.py [SEEDS]
"""

import itertools
import sys
import time

import pandas as pd

import twin
from twin.retrieval import Response, distance, estimate

BENCHES = {
    "2 MHz": ("examples/unbalanced", {}),
    "30 MHz": ("examples/fast", {}),
    "80 MHz": ("examples/fast", {"source.repetition_rate": "80 MHz"}),
}
LIGHT = {"coherent": {}, "thermal": {"source.ground_glass.modes": 1}}


def trial(bench: str, light: str, seed: int) -> dict[str, object]:
    scenario, changes = BENCHES[bench]
    result = twin.run(scenario, seed=seed, set=changes | LIGHT[light], workers=1)
    started = time.process_time()
    response = result.retrieved.response
    row = {"bench": bench, "light": light, "seconds": time.process_time() - started}
    simpler = {
        "ideal": Response.balanced(response.channels, result.efficiency),
        "memoryless": Response(response.efficiencies, response.noise),
    }
    for name, other in simpler.items():
        row[name] = distance(estimate(result.clicks, other).distribution, result.truth.distribution)
    return row | {"whole": result.distance}


def main(seeds: int = 4) -> None:
    rows = itertools.starmap(trial, itertools.product(BENCHES, LIGHT, range(1, seeds + 1)))
    table = pd.DataFrame(rows).groupby(["bench", "light"]).mean()
    print(table.assign(gain=table.ideal / table.whole).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
