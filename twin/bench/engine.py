"""The event engine: runs the shards of a plan, here or on workers, and adds them up."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

from optics.kernel import Array
from optics.units import LONGEST, SECOND, show_time
from twin.bench.counts import Counts
from twin.bench.custom import Device
from twin.bench.plan import Plan
from twin.bench.recorder import Shard, Sink
from twin.bench.wiring import Bench
from twin.parallel import in_order
from twin.progress import Advance

# Heralds come at random, so a run is given up only when it is this many times late.
_PATIENCE = 30


def _run_shard(
    plan: Plan, shard: Shard, pulses: int | None, tags: bool
) -> tuple[Counts, list[tuple[Array, ...]]]:
    chunks: list[tuple[Array, ...]] = []
    return Bench(plan, shard, (lambda *chunk: chunks.append(chunk)) if tags else None)._run(pulses), chunks


class Engine:
    """Shards have a fixed length, so neither the workers nor the slices can change a result."""

    def __init__(self, plan: Plan, pulses: int | None, sink: Sink | None, advance: Advance) -> None:
        self._plan, self._pulses, self._sink, self._advance = plan, pulses, sink, advance
        self._wanted = plan.settings.wanted_runs
        self._horizon = plan.settings.duration or min(_PATIENCE * plan.duration + plan.warm_up, LONGEST)
        self._total: Counts | None = None

    def run_whole(self, devices: Sequence[Device], processes: Sequence[Callable[..., Any]]) -> Counts:
        """As one shard, which a bench with feedback or with a user's own state needs."""
        bench = Bench(self._plan, Shard(0, self._horizon, self._wanted, True), self._sink, devices)
        self._add(bench._run(self._pulses, processes, self._watch))
        return self._result()

    def run_shards(self, pool: Executor | None = None, ahead: int = 1) -> Counts:
        if pool:
            calls = (
                (self._plan, shard, self._pulses, bool(self._sink))
                for shard in self._shards(ahead_of_end=True)
            )
            with closing(in_order(pool, _run_shard, calls, ahead)) as results:  # type: ignore[type-var]
                for counts, chunks in results:
                    # The shard in which the run ends is done below, where the runs still wanted are known.
                    if self._wanted and counts.runs >= self._wanted - self._runs:
                        break
                    for chunk in chunks if self._sink else ():
                        self._sink(*chunk)  # type: ignore[misc]
                    self._add(counts)
        for shard in self._shards():
            if self._runs == self._wanted:
                break
            shard = shard._replace(limit=self._wanted and self._wanted - self._runs)
            self._add(Bench(self._plan, shard, self._sink)._run(self._pulses, watch=self._watch))
        return self._result()

    def _shards(self, ahead_of_end: bool = False) -> Iterator[Shard]:
        """The shards still to do; optionally only those that the run is expected to outlast."""
        plan = self._plan
        for start in range(self._total.end if self._total else 0, self._horizon, plan.shard):
            # The last shard must hold the last gate, so it takes in a remainder too short for one.
            last = start + plan.shard + plan.warm_up >= self._horizon
            stop = self._horizon if last else start + plan.shard
            if ahead_of_end and self._wanted and not plan.heralded and stop >= plan.duration:
                return
            yield Shard(start, stop, last=last)
            if last:
                return

    @property
    def _runs(self) -> int:
        return self._total.runs if self._total else 0

    def _add(self, counts: Counts) -> None:
        if self._total:
            self._total.add(counts)
        else:
            self._total = counts
        self._watch(counts.end, 0)

    def _watch(self, now: int, runs: int) -> None:
        self._advance((self._runs + runs) / self._wanted if self._wanted else max(now, 0) / self._horizon)

    def _result(self) -> Counts:
        assert self._total
        if self._wanted and self._runs < self._wanted:
            rate = self._runs / self._horizon * SECOND
            cause = (
                f"only {self._runs:,} of {self._wanted:,} runs came in {show_time(self._horizon)} of lab time"
            )
            raise self._plan.scenario._refusal(
                "runs", f"{cause} ({rate:.3g} a second); give a `duration` instead"
            )
        return self._total
