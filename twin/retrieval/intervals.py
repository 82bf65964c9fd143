"""95% intervals that hold the true light, whatever the method's bias.

They do not come from resampling the estimate, which would inherit its bias. They come from the posterior over
free forms, which knows what the counts leave open, and are then stretched to hold the estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twin.retrieval.evidence import Fit
from twin.retrieval.posterior import Posterior
from twin.retrieval.scatter import Scatter
from twin.retrieval.statistics import FIGURES, from_moments, moment_rows

Z = 1.959964
_TAIL = 0.01  # on each side; the rest of its 2.5% is a margin for the Gaussian approximation
_CHI_SQUARE = 5.412  # of one degree of freedom, with those tails
_RANGES = np.array([[0, 0, 0, -1, -1, -1 / np.pi], [np.inf, np.inf, np.inf, np.inf, 1, 1 / np.pi]])

# A distribution's quantities, as a function of a stack of distributions [n, k] -> [quantity, k].
Quantities = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Uncertainty:
    posterior: Posterior
    counts: np.ndarray
    scatter: Scatter | None
    efficiency_error: float  # relative

    def intervals(self, distribution: np.ndarray) -> dict[str, Any]:
        """For each figure and each probability of `distribution`."""

        def figures(p: np.ndarray) -> np.ndarray:
            return from_moments(moment_rows(len(p)) @ p)

        def probabilities(p: np.ndarray) -> np.ndarray:
            return np.pad(p[: len(distribution)], ((0, max(len(distribution) - len(p), 0)), (0, 0)))

        ends = self.ends(figures, distribution, *_RANGES)
        result = {
            name: pair if np.isfinite(pair).all() else None for name, pair in zip(FIGURES, ends, strict=True)
        }
        return result | {"distribution": self.ends(probabilities, distribution, 0.0, 1.0)}

    def ends(
        self, quantities: Quantities, distribution: np.ndarray, least: Any, most: Any
    ) -> list[list[float]]:
        """[lo, hi] for each quantity, within its physical range unless the estimate is not."""
        cautious = self.posterior.weighted(cautious=True)
        pairs = [_quantiles(quantities, fits) for fits in (cautious, self.posterior.weighted())]
        value = quantities(distribution[:, None])[:, 0]
        low, high = np.fmin(pairs[0][0], pairs[1][0]), np.fmax(pairs[0][1], pairs[1][1])
        unseen = sum(weight * self._blind_spot(quantities, fit.distribution) for weight, fit in cautious)
        low, high = low + np.minimum(unseen, 0), high + np.maximum(unseen, 0)
        rare = quantities(self._admixtures(cautious[0][1].distribution))
        low, high = np.fmin(low, np.fmin.reduce(rare, axis=1)), np.fmax(high, np.fmax.reduce(rare, axis=1))
        centre, half = (low + high) / 2, (high - low) / 2
        squares = np.zeros((2, len(value)))  # of what widens the two sides beyond counting statistics
        if self.scatter is not None and self.scatter.exceeds:
            squares += self.scatter.half_width(self._gain(quantities, cautious)) ** 2
        if self.efficiency_error:
            physical = distribution if distribution.min() >= 0 else self.posterior.pilot
            squares += self._efficiency_shifts(quantities, physical) ** 2
        # Around the posterior, and a third as wide around the estimate, whose bias may set it apart.
        outer, inner = np.sqrt(half**2 + squares), np.sqrt(half**2 / 9 + squares)
        low = np.clip(np.minimum(centre - outer[0], value - inner[0]), least, most)
        high = np.clip(np.maximum(centre + outer[1], value + inner[1]), least, most)
        return np.column_stack([np.minimum(low, value), np.maximum(high, value)]).tolist()

    def _admixtures(self, p: np.ndarray) -> np.ndarray:
        """p with as much of each low Fock state as could have gone unnoticed, as [n, k].

        A prior on ln p takes an empty bin for a vanishing probability, though it allows about four counts.
        """
        matrix, runs = self.posterior.matrix, self.counts.sum()
        fock = np.eye(len(p), min(np.flatnonzero(self.counts)[-1] + 2, len(p)))
        clicks = (matrix @ p)[:, None]
        chi_square = runs * (np.square(matrix @ fock - clicks) / (clicks + 3 / runs)).sum(axis=0)
        return p[:, None] + (fock - p[:, None]) / np.sqrt(np.maximum(chi_square / _CHI_SQUARE, 1))

    def _blind_spot(self, quantities: Quantities, p: np.ndarray) -> np.ndarray:
        """How each quantity moves if the runs that saturate the detector are half as bright again."""
        saturating = self.posterior.matrix[self.posterior.matrix.any(axis=1)][-1] ** 4
        return _brightening(quantities, p, 0.5 * saturating)

    def _gain(self, quantities: Quantities, fits: list[tuple[float, Fit]]) -> np.ndarray:
        """How each quantity follows each click frequency."""
        matrix, runs = self.posterior.matrix, self.counts.sum()
        return sum(
            (
                weight
                * _linear(quantities, fit.distribution, fit.spread)[1]
                @ (matrix @ fit.spread).T
                * (runs / np.maximum(matrix @ fit.distribution, 0.1 / runs))
                for weight, fit in fits
            ),
            start=np.zeros(1),
        )

    def _efficiency_shifts(self, quantities: Quantities, p: np.ndarray) -> np.ndarray:
        """How far each quantity falls and rises over the efficiency's interval."""
        slope = _brightening(quantities, p, 1.0)  # a worse detector means brighter light
        error = Z * self.efficiency_error
        shifts = np.outer([1 / (1 + error) - 1, 1 / (1 - error) - 1], slope)
        return np.array([shifts.min(axis=0), shifts.max(axis=0)])


def _linear(quantities: Quantities, p: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quantities at p, and their derivatives along each column of `moves`, by a complex step."""
    stepped = quantities(p[:, None] + 1e-30j * moves)
    return stepped[:, 0].real, stepped.imag * 1e30


def _brightening(quantities: Quantities, p: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
    """The derivatives of the quantities as a loss is undone, at this rate for each photon number."""
    flow = np.append(np.arange(len(p)) * p * rate, 0.0)
    return _linear(quantities, p, (flow[:-1] - flow[1:])[:, None])[1][:, 0]


def _quantiles(quantities: Quantities, fits: list[tuple[float, Fit]]) -> np.ndarray:
    """The two tail points of the mixture of the fits' Gaussian posteriors, by bisection."""
    from scipy.special import ndtr

    fits = [(weight, fit) for weight, fit in fits if weight > 1e-4]
    weights = np.array([weight for weight, _ in fits])
    linear = [_linear(quantities, fit.distribution, fit.spread) for _, fit in fits]
    centres = np.array([value for value, _ in linear]).T
    widths = np.array([np.linalg.norm(slopes, axis=1) for _, slopes in linear]).T + 1e-150
    low = np.tile((centres - 3 * widths).min(axis=1), (2, 1))
    high = np.tile((centres + 3 * widths).max(axis=1), (2, 1))
    levels = np.array([[_TAIL], [1 - _TAIL]]) * weights.sum()
    for _ in range(30):
        middle = (low + high) / 2
        below = ndtr((middle[..., None] - centres) / widths) @ weights < levels
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.array([low[0], high[1]])
