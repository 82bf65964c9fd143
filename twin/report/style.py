"""The look that all figures share."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY = "#222222", "#8A8F98"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY)


def literal(text: object) -> str:
    """A user's text for a figure, where Matplotlib would read $...$ as a formula."""
    return str(text).replace("$", r"\$")


def _lighten_log_axes(figure: "Figure") -> None:
    """Minor ticks and typeset powers of ten take half the time of a report, and add nothing over decades."""
    from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullLocator

    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log" and isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            low, high = sorted(axis.get_view_interval())
            if high > 500 * low:
                axis.set_major_locator(LogLocator())
                axis.set_minor_locator(NullLocator())
                axis.set_major_formatter(lambda x, _: "10" + str(round(math.log10(x))).translate(raised))


def save_figure(draw: Callable[["Figure"], object], size: tuple[float, float], stem: Path) -> Path:
    """Draw a figure, save it as PNG and SVG, and return the PNG's path."""
    import matplotlib as mpl
    from cycler import cycler
    from matplotlib.figure import Figure

    style: dict[Any, Any] = {
        "font.size": 9.5,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=COLOURS),
        "legend.frameon": False,
        "svg.hashsalt": "photon-twin",
    }
    stem.parent.mkdir(exist_ok=True)
    png = stem.with_name(f"{stem.name}.png")
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, dpi=150, layout="constrained")
        draw(figure)
        _lighten_log_axes(figure)
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)  # Saving would draw everything twice for it.
        figure.savefig(png)
        figure.savefig(png.with_suffix(".svg"), metadata={"Date": None})
    return png
