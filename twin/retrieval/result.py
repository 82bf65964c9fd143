"""What a retrieval returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from twin.retrieval.response import Response
from twin.retrieval.statistics import FIGURES, figures


def _figure(name: str) -> Any:
    return property(lambda self: self._figures[name])


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A retrieved photon distribution. What is known of its error is computed when first asked for."""

    method: str
    response: Response
    regularization: float | None
    distribution: np.ndarray
    iterations: int
    converged: bool
    acquisitions: np.ndarray
    runs: int | None
    efficiency_error: float
    with_intervals: bool
    with_bounds: bool

    mean, variance, g2, mandel_q, parity, wigner_origin = map(_figure, FIGURES)
    fit_p_value = intervals = witnesses = bounds = choice = scatter = None

    @cached_property
    def _figures(self) -> dict[str, float | None]:
        return figures(self.distribution)

    @property
    def efficiency(self) -> float:
        return self.response.efficiency

    @property
    def max_photons(self) -> int:
        return len(self.distribution) - 1

    @property
    def clicks(self) -> np.ndarray:
        return self.acquisitions.sum(axis=0)

    @property
    def fitted_clicks(self) -> np.ndarray:
        """The probabilities of 0..M clicks that the retrieved light would give."""
        return self.response.matrix(self.max_photons) @ self.distribution

    @cached_property
    def warnings(self) -> list[str]:
        return [] if self.converged else [f"{self.method} did not converge in {self.iterations:,} steps"]

    def to_dict(self) -> dict[str, Any]:
        names = ("method", "efficiency", "regularization", "max_photons", "iterations", "converged", *FIGURES)
        names += ("fit_p_value", "intervals", "witnesses", "bounds", "choice", "scatter")
        return {"distribution": self.distribution.tolist()} | {name: getattr(self, name) for name in names}
