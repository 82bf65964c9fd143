"""EME's accuracy against the number of runs, the regularization and the size of the detector."""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from optics.kernel import Array
from sources.law import extent, mandel_rice
from twin.report.style import BLUE, GREEN, GREY, INK, RED
from twin.retrieval import distance
from twin.studies.reproduce import paper
from twin.studies.reproduce.chapter import IDEAL, Chapter, count
from twin.studies.reproduce.lab import Lab, history, ideal_clicks, retrieve
from twin.studies.suites import PAPER

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _chaotic(mean: float, modes: float = 1) -> Array:
    return mandel_rice(mean, modes, extent(mean, modes))


_AGAINST_RUNS = {
    "coherent, mean 10": (PAPER["coherent-10"], BLUE, "^"),
    "thermal, mean 5": (_chaotic(5), RED, "o"),
    "single photon": (PAPER["cluster-1"], GREEN, "s"),
    "9-photon cluster": (PAPER["cluster-9"], GREEN, "D"),
}
_MORE = 5  # samples, since EME alone costs so little
_BAND = 0.25, 14
_WEAKER = 1e-5
_AGAINST_LAMBDA = {
    "coherent, mean 5": PAPER["coherent-5"],
    "thermal, mean 2": PAPER["thermal-2"],
    "single photon": PAPER["cluster-1"],
    "2-mode thermal, mean 5": PAPER["mandel-rice-2"],
}
_LAMBDAS = np.logspace(-5, -1, 9)
_SIZES = paper.RUNS, 10**7
_DOUBLED = {
    "coherent": lambda times: _chaotic(5 * times, np.inf),
    "thermal": lambda times: _chaotic(5 * times),
    "cluster": lambda times: stats.binom.pmf(np.arange(9 * times + 1), 9 * times, 0.55),
}


def _score(lab: Lab, light: Array, law: Array, runs: int, **options: Any) -> dict[str, Any]:
    """The mean distance to the truth over samples, and its scatter. All options see the same samples."""
    draws = lab.rng(law.tolist(), runs).multinomial(runs, law, _MORE * lab.effort.samples)
    found = [distance(retrieve(clicks, **options), light) for clicks in draws]
    noise = np.mean([distance(clicks / runs, law) for clicks in draws])
    return {"runs": runs, "distance": np.mean(found), "scatter": np.std(found, ddof=1), "click_noise": noise}


def against_runs(lab: Lab) -> Chapter:
    out, rows = Chapter("Distance against runs"), []
    for name, (light, *_) in _AGAINST_RUNS.items():
        law = ideal_clicks(light)
        for weight, power in product((paper.REGULARIZATION, _WEAKER), range(3, 12)):
            score = _score(lab, light, law, 10**power, regularization=weight)
            rows.append({"state": name, "regularization": weight} | score)
    table = pd.DataFrame(rows)
    out.figure(
        "distance-against-runs",
        partial(_draw_runs, table),
        f"The paper's Fig. 3 (left), and the same with a weaker entropy term. {IDEAL.capitalize()} of "
        f"efficiency 0.5; the mean of {_MORE * lab.effort.samples} samples. Grey is the paper's band, "
        "0.25/√R to 14/√R.",
        (9, 3.7),
    )
    out.table(table, name="distance-against-runs", shown=False)
    theirs = table[table.regularization == paper.REGULARIZATION]
    scaled = theirs.distance * np.sqrt(theirs.runs)
    out.text(
        "The distance falls with the runs, but leaves the paper's band at "
        f"{count(theirs.runs[scaled > _BAND[1]].min())} of them and levels off. The floor is there with no "
        "noise at all, as the table shows. For three of the states it is the bias of a fixed λ, and a weaker "
        "one removes it at the price of more noise in short acquisitions. For thermal light it is the tail, "
        "which saturates ten channels and passes the cut at 50 photons."
    )
    out.table(_floors(), "The distance that remains with exact click probabilities.", name="floors")
    for span, part in (("up to 1e7", scaled[theirs.runs <= 1e7]), ("beyond 1e7", scaled[theirs.runs > 1e7])):
        twin, inside = f"{part.min():.2f} to {part.max():.0f}", part.max() <= _BAND[1]
        out.claim(f"Distance × √runs, {span}", "0.25 to 14", twin, inside, "at most 14", IDEAL)
    return out


def _floors() -> pd.DataFrame:
    ways = {
        "the paper's settings": (paper.REGULARIZATION, paper.MAX_PHOTONS, paper.CHANNELS),
        "λ = 1e-7": (1e-7, paper.MAX_PHOTONS, paper.CHANNELS),
        "and 150 photons": (1e-7, 150, paper.CHANNELS),
        "and 40 channels": (1e-7, 150, 40),
    }
    table = pd.DataFrame({"state": list(_AGAINST_RUNS)})
    for way, (weight, most, channels) in ways.items():
        far = [
            distance(retrieve(ideal_clicks(light, channels), regularization=weight, max_photons=most), light)
            for light, *_ in _AGAINST_RUNS.values()
        ]
        table[way] = [float(f"{value:.2g}") for value in far]
    return table


def _draw_runs(table: pd.DataFrame, figure: "Figure") -> None:
    axes, span = figure.subplots(1, 2, sharey=True), np.array([5e2, 2e11])
    for axis, (weight, part) in zip(axes, table.groupby("regularization", sort=False), strict=True):
        axis.fill_between(span, *(edge / np.sqrt(span) for edge in _BAND), color=GREY, alpha=0.18, lw=0)
        for name, (_, colour, marker) in _AGAINST_RUNS.items():
            rows = part[part.state == name]
            face = "white" if marker == "D" else colour
            axis.loglog(
                rows.runs, rows.distance, marker + "-", c=colour, mfc=face, ms=4.5, lw=0.8, label=name
            )
        axis.set(xlabel="runs $R$", xlim=span, ylim=(5e-7, 1), title=f"λ = {count(weight)}")
    axes[0].set_ylabel(r"distance $\Delta$")
    axes[0].legend(loc="lower left")


def _lambda_rows(lab: Lab, name: str) -> list[dict[str, Any]]:
    light, rows = _AGAINST_LAMBDA[name], []
    law = ideal_clicks(light)
    sample = lab.rng(name).multinomial(paper.RUNS, law)
    steps = {weight: history(sample, paper.EFFICIENCY, weight, 10**7)[-1].number for weight in _LAMBDAS}
    for runs, weight in product(_SIZES, _LAMBDAS):
        score = _score(lab, light, law, runs, regularization=weight)
        rows.append({"state": name, "regularization": weight, "iterations": steps[weight]} | score)
    return rows


def against_lambda(lab: Lab) -> Chapter:
    out = Chapter("The strength of the entropy term")
    parts = lab.map("regularization", _lambda_rows, [(lab, name) for name in _AGAINST_LAMBDA])
    table = pd.DataFrame(row for part in parts for row in part)
    out.figure(
        "regularization",
        partial(_draw_lambda, table),
        f"Accuracy and speed against λ. {IDEAL.capitalize()} of efficiency 0.5; mean and standard deviation "
        f"of {_MORE * lab.effort.samples} samples. Iterations are those of the paper's algorithm on one "
        "sample of 3e5 runs.",
        (9, 4.6),
    )
    out.table(table, name="regularization", shown=False)
    curves = table.pivot_table("distance", "regularization", "runs")
    best, cost = curves.idxmin(), curves.iloc[np.abs(_LAMBDAS - paper.REGULARIZATION).argmin()] / curves.min()
    out.text(
        "The paper finds 1e-3 best for all its data, and does not say how many runs it simulated. The best λ "
        "depends on them. Averaged over these four states, it is "
        + "; and ".join(
            f"{count(best[runs])} at {count(runs)} runs, where 1e-3 gives {cost[runs]:.2f} times the distance"
            for runs in _SIZES
        )
        + "."
    )
    for runs in _SIZES:
        test = "1e-3 gives within 20% of the least distance"
        out.claim(f"Best λ at {count(runs)} runs", "1e-3", count(best[runs]), cost[runs] < 1.2, test, IDEAL)
    return out


def _draw_lambda(table: pd.DataFrame, figure: "Figure") -> None:
    axes = figure.subplots(2, 4, sharex=True, sharey="row", height_ratios=(1.7, 1))
    for (above, below), (name, part) in zip(axes.T, table.groupby("state", sort=False), strict=True):
        for runs, colour, marker in zip(_SIZES, (INK, RED), "os", strict=True):
            rows = part[part.runs == runs]
            look = {"color": colour, "marker": marker, "ms": 3, "lw": 0.9, "elinewidth": 0.6}
            above.errorbar(
                rows.regularization, rows.distance, rows.scatter, label=f"{count(runs)} runs", **look
            )
        rows = part[part.runs == paper.RUNS]
        below.loglog(rows.regularization, rows.iterations, "o-", color=BLUE, ms=3, lw=0.9)
        above.set(title=name, yscale="log", ylim=(5e-5, 0.3))
        below.set(xlabel="λ", xticks=_LAMBDAS[::4])
        for axis in (above, below):
            axis.axvline(paper.REGULARIZATION, color=GREY, lw=0.7, ls=":")
    axes[0, 0].set_ylabel(r"distance $\Delta$")
    axes[1, 0].set_ylabel("iterations")
    axes[0, 0].legend(loc="lower left")


def doubling(lab: Lab) -> Chapter:
    out, rows = Chapter("Doubling the channels and the mean"), []
    for (name, state), times in product(_DOUBLED.items(), (1, 2, 4)):
        light = state(times)
        for grown, channels in ((True, paper.CHANNELS * times), (False, paper.CHANNELS)):
            law = ideal_clicks(light, channels)
            score = _score(lab, light, law, paper.RUNS, max_photons=paper.MAX_PHOTONS * times)
            rows.append({"state": name, "times": times, "channels_grow": grown, "channels": channels} | score)
    table = pd.DataFrame(rows)
    out.figure(
        "doubling",
        partial(_draw_doubling, table),
        "Light of mean about 5, 10 and 20, with the largest photon number raised in step. "
        f"{IDEAL.capitalize()} of efficiency 0.5; mean and standard deviation of "
        f"{_MORE * lab.effort.samples} samples of 3e5 runs.",
        (9, 2.9),
    )
    out.table(table, name="doubling", shown=False)
    grown, noise = (
        table[table.channels_grow].pivot_table(key, "times", "state", sort=False)
        for key in ("distance", "click_noise")
    )
    ratios, noisier = (
        ", ".join(f"{ratio:.2f} ({name})" for name, ratio in (part.loc[2] / part.loc[1]).items())
        for part in (grown, noise)
    )
    out.text(
        "The paper finds the distance unchanged, and names no state. One doubling multiplies it by "
        f"{ratios}. That is no faster than the noise of the clicks, whose runs spread over more bins: their "
        f"distance from their own law grows by {noisier}. The grey points keep ten channels: at this number "
        "of runs, more channels matter only for the brightest and broadest light."
    )
    first, second = grown.mean(axis=1)[:2]
    twin, same = f"{first:.4f} to {second:.4f}", abs(second / first - 1) < 0.25
    out.claim("Distance on doubling channels and mean", "the same", twin, same, "within 25%", IDEAL)
    return out


def _draw_doubling(table: pd.DataFrame, figure: "Figure") -> None:
    axes = figure.subplots(1, 3, sharey=True)
    for axis, (name, part) in zip(axes, table.groupby("state", sort=False), strict=True):
        for grown, colour, label in ((True, BLUE, "10, 20, 40 channels"), (False, GREY, "10 channels")):
            rows = part[part.channels_grow == grown]
            places = np.arange(3) + (-0.04 if grown else 0.04)
            axis.errorbar(places, rows.distance, rows.scatter, fmt="o-", c=colour, ms=4, lw=0.9, label=label)
        axis.set(title=name, xlabel=r"mean photon number $\langle n\rangle$", xlim=(-0.3, 2.3))
        axis.set_xticks(range(3), ["5", "10", "20"])
    axes[0].set(ylabel=r"distance $\Delta$", ylim=(0, None))
    axes[0].legend(loc="upper left")
