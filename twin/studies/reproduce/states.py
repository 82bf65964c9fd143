"""g2 and Mandel Q of the 25 states, and their average accuracy."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from twin.report.style import BLUE, GREEN, GREY, INK, PURPLE, RED
from twin.retrieval import distance, figures
from twin.studies.reproduce import paper
from twin.studies.reproduce.chapter import Chapter, count, engines
from twin.studies.reproduce.lab import Acquisition, Lab, ideal, judge, retrieve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Colour, marker and size, after the paper's. Regular polygons share their centre at any size.
_LOOKS = {
    "coherent": (BLUE, (3, 0, 0), 12),
    "thermal": (RED, "o", 9),
    "multimode thermal": (PURPLE, (3, 0, 180), 12),
    "photon-subtracted": (INK, "o", 9),
    "clusters": (GREEN, "s", 7.5),
}
_LONG = ("subtracted-3", "subtracted-2")
_CLUSTERS = paper.FAMILIES["clusters"]
_AVERAGES = {
    "all 25": (0.998, 0.017),
    "coherent": (0.996, 0.024),
    "thermal": (0.997, 0.024),
    "clusters": (0.999, 0.003),
}


def _row(lab: Lab, family: str, name: str, one: Acquisition) -> dict[str, Any]:
    found = retrieve(one.clicks)
    twin, model = judge(name, found), figures(ideal(name, found))
    fewer = pd.DataFrame(judge(name, retrieve(clicks)) for clicks in lab.thirds(one)).mean()
    return {
        "state": name,
        "family": family,
        "engine": one.engine,
        **{key: twin[key] for key in ("mean", "g2", "mandel_q", "fidelity", "distance")},
        "ideal_g2": model["g2"],
        "ideal_mandel_q": model["mandel_q"],
        "true_mean": figures(one.truth)["mean"],
        "distance_to_truth": distance(found, one.truth),
        "distance_to_truth_at_true_efficiency": distance(retrieve(one.clicks, one.efficiency), one.truth),
        "fidelity_at_1e5": fewer["fidelity"],
        "distance_at_1e5": fewer["distance"],
        "efficiency": one.efficiency,
        "lab_time_s": one.lab_time,
    }


def measure(lab: Lab) -> pd.DataFrame:
    short = [name for names in paper.FAMILIES.values() for name in names if name not in _LONG]
    taken = dict(zip(short, lab.measure("states", [(f"paper/{name}", {}) for name in short]), strict=True))
    taken |= {name: lab.measure(name + " alone", [(f"paper/{name}", {})])[0] for name in _LONG}
    return pd.DataFrame(
        _row(lab, family, name, taken[name]) for family, names in paper.FAMILIES.items() for name in names
    )


def chapter(lab: Lab) -> Chapter:
    out, table = Chapter("The 25 states"), measure(lab)
    engine = engines(table.engine)
    drawn = ", ".join(table.state[table.engine == "analytic"])
    made = f"Event engine{f', but analytic for {drawn}' if drawn else ''}"
    out.figure(
        "states",
        partial(draw, table),
        f"The paper's Fig. 1 and its Mandel Q counterpart. {made}; {count(paper.RUNS)} runs a state, "
        "retrieved at the paper's efficiency of 0.5. Solid markers are retrieved, open ones are the ideal "
        "state of the same mean, and lines are each family's law.",
        (9, 3.9),
    )

    clusters = [(f"paper/{name}", {"engine": "analytic", "runs": paper.CLUSTER_RUNS}) for name in _CLUSTERS]
    taken = zip(_CLUSTERS, lab.measure("clusters", clusters), strict=True)
    long = pd.DataFrame(judge(name, retrieve(one.clicks)) for name, one in taken)
    short = table[["family", "fidelity_at_1e5", "distance_at_1e5"]]
    short = short.set_axis(["family", "fidelity", "distance"], axis=1)
    as_taken = pd.concat([short[short.family != "clusters"], long.assign(family="clusters")])
    rows = []
    for group, (fidelity, far) in _AVERAGES.items():
        ours, theirs = (t if group == "all 25" else t[t.family == group] for t in (table, as_taken))
        found = [part[key].mean() for key in ("fidelity", "distance") for part in (ours, theirs)]
        rows.append([group, fidelity, *found[:2], far, *found[2:]])
    columns = [f"{key}, {who}" for key in "FΔ" for who in ("paper", "twin", "twin at 1e5 or 1e11")]
    averages = pd.DataFrame(rows, columns=["states", *columns]).round(5)
    out.table(
        averages,
        "Average fidelity F and distance Δ to the ideal state of the retrieved mean. The last column of each "
        "splits classical light into sets of 1e5 runs, and gives the clusters the paper's 1e11 (analytic "
        "engine).",
        name="averages",
    )
    out.text(
        f"The twin is closer to the ideal states than the lab was: its distance averages "
        f"{table.distance.mean():.3f}, against 0.017. With 1e5 runs of classical light and 1e11 of the "
        f"clusters it averages {as_taken.distance.mean():.3f}; the next section says why the paper's "
        f"acquisitions may have been that short. The paper's worst fidelity, 0.985, is far below the twin's "
        f"{table.fidelity.min():.4f}, or {as_taken.fidelity.min():.4f} at 1e5 runs. The paper blames the "
        "preparation of its sources, and publishes too little of them for the twin to test that."
    )
    low = 1 - (table["mean"] / table.true_mean).mean()
    out.text(
        f"This way of comparing hides the error of the efficiency. The detector has "
        f"{table.efficiency.mean():.3f} and the retrieval assumes 0.5, so the means come out {low:.1%} low. "
        f"Against the light that really entered, the distance averages {table.distance_to_truth.mean():.3f}, "
        f"and {table.distance_to_truth_at_true_efficiency.mean():.3f} when the same clicks are retrieved at "
        "the true efficiency. Only a twin can make that comparison."
    )
    shown = ["state", "engine", "mean", "g2", "mandel_q", "fidelity", "distance", "distance_to_truth"]
    out.table(table[[*shown, "lab_time_s"]].round(5).rename(columns=lambda name: name.replace("_", " ")))
    out.table(table, name="states", shown=False)

    mean, far = table.fidelity.mean(), table.distance.mean()
    out.claim("25 states: average fidelity", "0.998", f"{mean:.4f}", mean >= 0.998, "at least that", engine)
    out.claim(
        "25 states: average distance", "0.017", f"{far:.3f}", abs(far / 0.017 - 1) < 0.2, "within 20%", engine
    )
    return out


def draw(table: pd.DataFrame, figure: "Figure") -> None:
    from matplotlib.lines import Line2D

    left, right = figure.subplots(1, 2, sharex=True)
    means = {family: rows["mean"].to_numpy() for family, rows in table.groupby("family")}
    before_tap, photon = means["photon-subtracted"][0] / 2, means["clusters"][0]
    modes, emitters = np.linspace(1, 4.6, 50), np.linspace(1, 11, 80)
    laws = {
        "coherent": (np.array([0.4, 25]), np.ones(2)),
        "thermal": (np.geomspace(0.4, 5.4), np.full(50, 2)),
        "multimode thermal": (np.full(2, means["multimode thermal"].mean()), np.array([1, 2])),
        "photon-subtracted": (before_tap * modes, 1 + 1 / modes),
        "clusters": (photon * emitters, 1 - 1 / emitters),
    }
    for family, rows in table.groupby("family", sort=False):
        (colour, marker, size), (mean, g2) = _LOOKS[family], laws[family]
        look = {"color": colour, "marker": marker, "ls": "", "snap": False}
        around = look | {"ms": size, "mfc": "white", "mew": 0.7}
        for axis, key, law in ((left, "g2", g2), (right, "mandel_q", mean * (g2 - 1))):
            axis.plot(mean, law, color=colour, lw=0.8, alpha=0.45)
            axis.plot(rows["mean"], rows[f"ideal_{key}"], **around)
            axis.plot(rows["mean"], rows[key], ms=0.47 * size, label=family, **look)
    ticks = [0.5, 1, 2, 5, 10, 20]
    for axis, label, edge in ((left, "$g^{(2)}$", 1), (right, "Mandel $Q$", 0)):
        axis.set(xscale="log", xlim=(0.42, 25), xlabel=r"mean photon number $\langle n\rangle$", ylabel=label)
        axis.set_xticks(ticks, map(str, ticks))
        bottom = -0.12 if edge else -1.0
        axis.set_ylim(bottom=bottom)
        axis.axhspan(bottom, edge, color=GREY, alpha=0.1, lw=0)
        axis.text(0.985, 0.025, "non-classical", color=GREY, ha="right", transform=axis.transAxes)
    model = Line2D([], [], ls="", marker="o", ms=8.5, mfc="white", mec=GREY, label="ideal state")
    right.legend(handles=[*right.get_legend_handles_labels()[0], model], loc="upper left", handletextpad=0.2)
