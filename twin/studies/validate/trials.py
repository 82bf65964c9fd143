"""One trial: draw the clicks of a known light, and score every method on those same clicks."""

import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from twin.errors import InputError
from twin.retrieval import Response, distance, fidelity, figures
from twin.studies.validate.entrants import Entrant

if TYPE_CHECKING:
    from twin.scenario import Scenario

SCORED = ("mean", "g2")


class Sample(NamedTuple):
    rows: np.ndarray
    response: Response
    truth: np.ndarray
    options: dict[str, Any]  # of the retrieval
    warnings: list[str]


@dataclass(frozen=True)
class State:
    """A photon distribution on an ideal detector."""

    suite: str
    name: str
    distribution: np.ndarray
    response: Response

    def sample(self, runs: int | None, seed: int) -> Sample:
        law = self.response.clicks(self.distribution)
        counts = np.random.default_rng(seed).multinomial(runs or 300_000, law / law.sum())
        return Sample(counts[None], self.response, self.distribution, {}, [])


@dataclass(frozen=True)
class Bench:
    """A scenario, retrieved with the response and settings of its own [retrieval] table."""

    name: str
    scenario: "Scenario"
    suite: str = "scenarios"

    def sample(self, runs: int | None, seed: int) -> Sample:
        from twin.simulation import run

        result = run(self.scenario, runs=runs, seed=seed, set={"retrieval.method": "eme"}, workers=1)
        found, settings = result.retrieved, self.scenario.settings.retrieval
        if found is None or result.truth is None:
            raise InputError("; ".join(result.warnings) or "has no runs, so nothing to retrieve", self.name)
        options = {
            name: getattr(settings, name) for name in ("regularization", "max_photons", "efficiency_error")
        }
        notes = [text for text in result.warnings if text not in found.warnings]
        return Sample(found.acquisitions, found.response, result.truth.distribution, options, notes)


def trial(
    case: State | Bench,
    runs: int | None,
    seed: int,
    index: int,
    entrants: list[Entrant],
    intervals: bool,
    bootstrap: int,
) -> tuple[list[dict[str, Any]], list[str]]:
    """A record for each method, and the simulation's warnings. No other trial affects them."""
    entropy = [seed, zlib.crc32(case.name.encode(errors="replace")), runs or 0, index]
    own_seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    sample = case.sample(runs, own_seed)
    head = {
        "suite": case.suite,
        "scenario": case.name,
        "runs": runs or round(sample.rows.sum()),
        "seed": own_seed,
    }
    records = []
    for method in entrants:
        try:
            scores = _score(method, sample, intervals, bootstrap, np.random.default_rng([own_seed, 1]))
        except Exception as error:  # A user's function that fails on some data is a finding.
            if method.function is None:
                raise
            scores = {"error": f"{type(error).__name__}: {error}"}
        records.append(head | {"method": method.name} | scores)
    return records, sample.warnings


def _score(
    method: Entrant, sample: Sample, intervals: bool, bootstrap: int, rng: np.random.Generator
) -> dict[str, Any]:
    p, ends = method(sample.rows, sample.response, sample.options | {"intervals": intervals})
    found, true, ends = figures(p), figures(sample.truth), ends or {}
    scores = {"distance": distance(p, sample.truth), "fidelity": fidelity(p, sample.truth)}
    counts = sample.rows.sum(axis=0)
    resampled = [
        figures(method(row[None], sample.response, sample.options | {"intervals": False})[0])
        for row in rng.multinomial(round(counts.sum()), counts / counts.sum(), bootstrap if ends else 0)
    ]
    for name in SCORED:
        scores |= {name: found[name], f"{name}_true": true[name]}
        if ends.get(name) is not None and true[name] is not None:
            low, high = map(float, ends[name])
            scores |= {f"{name}_coverage": float(_holds(low, true[name], high)), f"{name}_width": high - low}
            if resampled:  # 3.92 standard deviations: the 95% width, without the noise of two percentiles
                scores[f"{name}_bootstrap"] = 3.92 * np.array([r[name] for r in resampled], float).std(ddof=1)
    if ends.get("distribution") is not None:
        likely = np.flatnonzero(sample.truth > 0.01)
        pairs = np.pad(np.array(ends["distribution"], float), ((0, len(sample.truth)), (0, 0)))[likely]
        if len(likely):
            scores["distribution_coverage"] = _holds(pairs[:, 0], sample.truth[likely], pairs[:, 1]).mean()
    return scores


def _holds(low: Any, value: Any, high: Any) -> Any:
    return (low - 1e-12 <= value) & (value <= high + 1e-12)
