"""The look that all figures share."""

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
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        figure.savefig(png, dpi=150)
        figure.set_layout_engine("none")  # The layout is the slow part, and it is done.
        figure.savefig(png.with_suffix(".svg"), metadata={"Date": None})
    return png
