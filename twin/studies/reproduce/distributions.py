"""The four photon distributions, with their Wigner functions."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from optics.kernel import Array
from twin.report.style import GREEN, INK, SKY
from twin.retrieval import wigner
from twin.studies.reproduce import paper
from twin.studies.reproduce.chapter import Chapter, count, engines
from twin.studies.reproduce.lab import Lab, ideal, judge, retrieve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The last photon number drawn, and the reach of the inset.
_PANELS = {"thermal": (30, 6), "subtracted-2": (30, 6), "single-photon": (6, 3), "cluster-9": (16, 6)}


def chapter(lab: Lab) -> Chapter:
    out = Chapter("Four distributions")
    found = {
        name: np.array([retrieve(one.clicks, one.efficiency) for one in lab.repeats(name)])
        for name in _PANELS
    }
    made = "; ".join(
        f"{paper.SELECTED[name]}: {engines([one.engine])}, {count(one.clicks.sum())} runs"
        for name in _PANELS
        for one in lab.repeats(name)[:1]
    )
    out.figure(
        "distributions",
        partial(_draw, found),
        f"The paper's Fig. 2(b–e), at the true efficiency. Bars are one acquisition, with the standard "
        f"deviation of {lab.effort.repeats}; dots are the ideal state. Insets are the Wigner function of one "
        f"mode, red where negative. {made.capitalize()}.",
        (9, 6),
    )
    columns = {name: rows[0] for name, rows in found.items()}
    out.table(pd.DataFrame(columns).rename_axis("photons").reset_index(), name="distributions", shown=False)
    return out


def bars(axis: Any, found: Array, model: Array, last: int, errors: Array | None = None) -> None:
    """A retrieved distribution as bars, and its model as dots."""
    from matplotlib.ticker import MaxNLocator

    n, spread = np.arange(last + 1), None if errors is None else errors[: last + 1]
    whiskers = {"lw": 0.7, "ecolor": INK}
    axis.bar(n, found[: last + 1], 0.82, yerr=spread, color=SKY, error_kw=whiskers, label="retrieved")
    model = np.pad(model, (0, last + 1))[: last + 1]
    axis.plot(n, model, "o", color=GREEN, ms=3.4, mec="white", mew=0.4, label="ideal", zorder=3)
    axis.set_xlim(-0.8, last + 0.8)
    axis.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))


def _draw(found: dict[str, Array], figure: "Figure") -> None:
    from matplotlib.colors import CenteredNorm

    for axis, (name, (last, reach)) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        p, score = found[name][0], judge(name, found[name][0])
        bars(axis, p, ideal(name, p), last, found[name].std(axis=0, ddof=1))
        axis.set(xlabel="photon number $n$", ylabel="$p_n$")
        axis.set_title(paper.SELECTED[name], loc="left", weight="bold")
        axis.set_title(
            rf"$\langle n\rangle$ = {score['mean']:.2f},  $F$ = {score['fidelity']:.4f}", loc="right"
        )
        radii, x = np.linspace(0, 1.5 * reach, 400), np.linspace(-reach, reach, 161)
        values = np.interp(np.hypot(*np.meshgrid(x, x)), radii, wigner(p, radii))
        inset = axis.inset_axes((0.58, 0.42, 0.3, 0.54))
        image = inset.imshow(values, extent=(-reach, reach) * 2, cmap="RdBu", norm=CenteredNorm())
        inset.set(xticks=(-reach, 0, reach), yticks=(-reach, 0, reach))
        inset.set_xlabel("$x$", labelpad=0)
        inset.set_ylabel("$p$", labelpad=-3)
        inset.spines[:].set(visible=True, lw=0.5)
        scale = figure.colorbar(image, cax=inset.inset_axes((1.05, 0, 0.06, 1)))
        scale.outline.set_linewidth(0.5)
        for part in (inset, scale.ax):
            part.tick_params(labelsize=7, length=2, pad=1.5)
