"""Signs of non-classical light, each with a 95% interval."""

from typing import Any

import numpy as np

from twin.retrieval.intervals import Uncertainty
from twin.retrieval.response import Response
from twin.retrieval.scatter import Scatter
from twin.retrieval.statistics import wigner, wigner_rows

_NAMES = ("binomial_q", "g2", "g3", "g4")
_ORDERS = (2, 2, 3, 4)
_CLASSICAL = (0.0, 1.0, 1.0, 1.0)
_DRAWS = 4000


def _witness(value: float, interval: list[float] | None, limit: float) -> dict[str, Any]:
    verdict = None if interval is None else bool(interval[1] < limit - 1e-12)
    return {"value": float(value), "interval": interval, "classical_limit": limit, "nonclassical": verdict}


def _from_clicks(response: Response, frequencies: np.ndarray) -> np.ndarray:
    """Q and g2..g4 for a stack of histograms [m, k], against coherent light that clicks as often.

    For equal channels that reference is the binomial law, and these are the usual definitions. For unequal
    ones it keeps the imbalance from passing for antibunching.
    """
    m = np.arange(len(frequencies), dtype=float)
    falling = np.cumprod([m, m - 1, m - 2, m - 3], axis=0)
    moments = falling @ frequencies
    shares, quiet = np.array(response.efficiencies)[:, None], 1 - np.array(response.noise)[:, None]
    brightness = np.zeros(frequencies.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(60):  # Newton's method, which a concave function makes monotone
            silent = quiet * np.exp(-shares * brightness)
            missing = moments[0] - (1 - silent).sum(axis=0)
            if not (np.abs(missing) > 1e-14 * len(m)).any():
                break
            brightness += missing / (shares * silent).sum(axis=0)
        # The reference's factorial moments are k! times the symmetric polynomials of its click probabilities.
        symmetric = np.zeros((5, len(brightness)))
        symmetric[0] = 1
        for chance in 1 - silent:
            symmetric[1:] += chance * symmetric[:-1]
        reference = symmetric[1:] * [[1], [2], [6], [24]]
        binomial_q = (moments[1] - reference[1]) / (silent * (1 - silent)).sum(axis=0)
        return np.vstack([binomial_q, moments[1:] / reference[1:]])


def click_witnesses(
    response: Response, counts: np.ndarray, counted: bool, scatter: Scatter | None
) -> dict[str, Any]:
    """Those that need no retrieval, no efficiency and no single mode; None where one is undefined."""
    frequencies = counts / counts.sum()
    values = _from_clicks(response, frequencies[:, None])[:, 0]
    known = np.isfinite(values) & (np.array(_ORDERS) <= response.most_clicks)
    known &= frequencies[0] < 1 and frequencies[response.most_clicks :].sum() < 1
    ends = _click_intervals(response, counts, values, scatter) if counted and known.any() else None
    return {
        name: _witness(values[i], None if ends is None else ends[i], _CLASSICAL[i]) if known[i] else None
        for i, name in enumerate(_NAMES)
    }


def _click_intervals(
    response: Response, counts: np.ndarray, values: np.ndarray, scatter: Scatter | None
) -> list[Any]:
    """Dirichlet quantiles; the upper one with one more coincidence, as in Clopper and Pearson's interval.

    Without it, light too dim to give any coincidence would be declared antibunched.
    """
    rng = np.random.default_rng(0)
    draws = rng.gamma(counts[:, None], size=(len(counts), _DRAWS))
    extra = rng.exponential(size=_DRAWS)

    def quantile(weights: np.ndarray, level: float) -> np.ndarray:
        return np.quantile(
            _from_clicks(response, weights / weights.sum(axis=0)), level, axis=1, method="nearest"
        )

    bins = np.arange(len(counts))[:, None]
    upper = {k: quantile(draws + extra * (bins == k), 0.975) for k in set(_ORDERS)}
    sides = np.array([values - quantile(draws, 0.025), [upper[k][i] for i, k in enumerate(_ORDERS)] - values])
    sides = np.maximum(sides, 0)
    if scatter is not None and scatter.exceeds:
        frequencies = scatter.frequencies[:, None]
        step = 1e-5 * np.sqrt(frequencies.T * (1 - frequencies.T).clip(1e-12)) + 1e-12
        moved = (frequencies + np.eye(len(counts)) * step) / (1 + step)
        gains = np.nan_to_num((_from_clicks(response, moved) - values[:, None]) / step, posinf=0, neginf=0)
        sides = np.hypot(sides, scatter.half_width(gains))
    ends = np.column_stack([np.maximum(values - sides[0], np.array(_CLASSICAL) - 1), values + sides[1]])
    return [pair.tolist() if np.isfinite(pair).all() else None for pair in ends]


def wigner_witness(distribution: np.ndarray, uncertainty: Uncertainty | None) -> dict[str, Any]:
    """The Wigner function where it is most surely negative; at the origin if it is nowhere surely so."""
    mean = max(np.arange(len(distribution)) @ distribution, 0)
    radii = np.linspace(0, np.sqrt(2 * min(mean, len(distribution)) + 1), 25)
    values = wigner(distribution, radii)
    if uncertainty is None:
        place, interval = int(values.argmin()), None
    else:
        rows = wigner_rows(max(len(distribution), uncertainty.posterior.matrix.shape[1]), radii)
        ends = np.array(
            uncertainty.ends(lambda p: rows[:, : len(p)] @ p, distribution, -1 / np.pi, 1 / np.pi)
        )
        # Away from the origin many places are searched, so the interval must clear zero by half its width.
        margin = ends[:, 1] + (radii > 0) * (ends[:, 1] - ends[:, 0]) / 2
        place = int(margin.argmin()) if margin.min() < 0 else 0
        interval = ends[place].tolist()
    return _witness(values[place], interval, 0.0) | {
        "radius": float(radii[place]),
        "assumes": "a single mode",
    }
