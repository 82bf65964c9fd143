"""An estimate in words: its warnings, and how it prints."""

from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING

from twin.retrieval.methods import piled_up
from twin.retrieval.statistics import FIGURES

if TYPE_CHECKING:
    from twin.retrieval.result import Estimate

_SATURATED = 0.05
_BIASED = 0.15
_IMPOSSIBLE = 1e-3


def warnings(estimate: "Estimate") -> Iterator[str]:
    clicks, response = estimate.clicks, estimate.response
    if not estimate.converged:
        yield f"{estimate.method} did not converge in {estimate.iterations:,} steps; this is its last one"
    if response.most_clicks == 1:
        yield "one channel cannot tell photon numbers apart: the shape of the distribution is the prior's"
    elif (full := clicks[response.most_clicks :].sum() / clicks.sum()) > _SATURATED:
        yield (
            f"the detector is saturated: every channel clicked in {full:.0%} of the runs, and how bright "
            "those were is a guess, in the intervals too; attenuate the light or use more channels"
        )
    elif estimate.g2 and (ends := (estimate.intervals or {}).get("g2")):
        width = ends[1] - ends[0]
        if width > _BIASED * max(ends[0], 0.1) and ends[1] - estimate.g2 < _BIASED * width:
            yield (
                f"g2 = {estimate.g2:.3g} is the method's guess more than the data's, which allow down to "
                f"{ends[0]:.3g}; use method adaptive, or for dim light the g2 of the clicks"
            )
    if estimate.method == "inverse":
        if estimate.distribution.min() < 0:
            yield "direct inversion gave negative probabilities, so this is not a physical distribution"
    elif share := piled_up(estimate.distribution, estimate.runs):
        yield (
            f"probability piles up at max_photons = {estimate.max_photons} ({share:.1%} in the top tenth of "
            "the range); raise max_photons, and check the efficiency"
        )
    if (lost := clicks[~response.matrix(estimate.max_photons).any(axis=1)].sum() / clicks.sum()) > 0:
        yield (
            f"a fraction {lost:.2g} of the runs was left out: up to {estimate.max_photons} photons cannot "
            "give their number of clicks on this detector"
        )
    if estimate.runs is None and (estimate.with_intervals or estimate.with_bounds):
        yield "these are not counts: give the number of runs (--runs) for intervals and a test of the fit"
    if estimate.fit_p_value is not None and estimate.fit_p_value < _IMPOSSIBLE:
        yield (
            f"no light could have produced these clicks on this detector (p = {estimate.fit_p_value:.2g}), "
            "so the result and its intervals are in doubt; check the number of channels, the efficiency, "
            "the balance, dark counts and crosstalk"
        )
    if estimate.with_bounds and estimate.runs and estimate.bounds is None:
        yield "there are no bounds, because no distribution fits the counts"
    if (scatter := estimate.scatter) and scatter["excess"]:
        yield (
            f"excess scatter: the {scatter['acquisitions']:,} acquisitions or blocks of time differ "
            f"{scatter['ratio'] or 0:.3g} times as much as counting statistics predict, with lag-one "
            f"correlation {scatter['correlation'] or 0:.2f}"
            + "; the intervals are widened to match"
            * estimate.with_intervals
        )


def _heading(estimate: "Estimate") -> str:
    runs = f"{estimate.runs:,} runs" if estimate.runs else "probabilities"
    heading = (
        f"{estimate.method} from {runs}, {estimate.response.channels} channels, "
        f"efficiency {estimate.efficiency:.4g}, 0 to {estimate.max_photons} photons"
    )
    choice = estimate.choice
    return f"{heading}; prior: {choice['prior']} ({choice['weight']:.0%})" if choice else heading


def _rows(estimate: "Estimate") -> Iterator[tuple[str, str, str]]:
    for name in FIGURES:
        value, ends = getattr(estimate, name), (estimate.intervals or {}).get(name)
        yield (
            name,
            "undefined" if value is None else f"{value:.6g}",
            f"[{ends[0]:.6g}, {ends[1]:.6g}]" if ends else "",
        )
    if estimate.fit_p_value is not None:
        yield "fit_p_value", f"{estimate.fit_p_value:.2g}", ""


def text(estimate: "Estimate") -> str:
    lines = [f"  {name:<15}{value:<14}{ends}".rstrip() for name, value, ends in _rows(estimate)]
    notes = [f"  warning: {warning}" for warning in estimate.warnings]
    return "\n".join([f"Estimate: {_heading(estimate)}", *lines, *notes])


def html(estimate: "Estimate") -> str:
    rows = "".join("<tr><th>{}</th><td>{}</td><td>{}</td></tr>".format(*row) for row in _rows(estimate))
    notes = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in estimate.warnings)
    head = "<tr><th></th><th>value</th><th>95% interval</th></tr>"
    return f"<table><caption>{escape(_heading(estimate))}</caption>{head}{rows}</table>{notes}"
