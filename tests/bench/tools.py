import numpy as np

import twin
from twin.bench.engine import Engine
from twin.bench.plan import Plan


def simulate(source, *, seed=1, runs=200_000, **tables):
    length = {} if "duration" in tables else {"runs": runs}
    return twin.run({"seed": seed, "source": source} | length | tables, workers=1)


def tags(scenario, overrides=None, pulses=None, shard=None):
    """A run's raw stream as (time, channel, cause, photons); triggers have channel -1."""
    chunks, plan = [], Plan(twin.load(scenario, {"seed": 1} | (overrides or {})))
    plan.shard = shard or plan.shard
    Engine(plan, pulses, lambda *chunk: chunks.append(chunk), lambda _: None).run_shards()
    return tuple(map(np.concatenate, zip(*chunks, strict=True)))


def delays(scenario, overrides=None, period=500_000):
    """Each click's time after its trigger."""
    time, channel, *_ = tags(scenario, overrides)
    return time[channel >= 0] % period
