"""A measured histogram with the twin's beside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from optics.kernel import Array

_LEAST_VARIANCE = 5
_ROWS_FOR_SCATTER = 8


@dataclass(frozen=True)
class Panel:
    bins: pd.DataFrame
    """The columns that say which bin a row is."""
    measured: Array
    twin: Array
    """Scaled to the measurement."""
    noise: Array
    """The twin's Monte Carlo variance, over the counting variance of the measurement."""
    dispersion: Array | float = 1.0
    """The real variance of a count, over its mean."""
    totals: int = 0
    """How many sums of bins agree by construction."""

    @property
    def variance(self) -> Array:
        """Of measured − twin, if both have the same expectation."""
        return (self.measured * self.noise + self.twin) * self.dispersion

    def table(self) -> pd.DataFrame:
        error = np.sqrt(self.variance)
        residual = (self.measured - self.twin) / np.maximum(error, 1)
        return self.bins.assign(measured=self.measured, twin=self.twin, error=error, residual=residual)

    def goodness(self, fitted: int = 0) -> dict[str, Any]:
        """Pearson's test, in which the nearly empty bins count as one."""
        misses, variance = self.measured - self.twin, self.variance
        full = variance >= _LEAST_VARIANCE
        chi2 = (misses[full] ** 2 / variance[full]).sum() + misses[~full].sum() ** 2 / (
            variance[~full].sum() + 1
        )
        freedom = max(int(full.sum() + (variance[~full].sum() > 1)) - self.totals - fitted, 1)
        return {
            "distance": float(np.abs(misses).sum() / (2 * max(self.measured.sum(), 1e-300))),
            "chi2": float(chi2),
            "degrees_of_freedom": freedom,
            "p_value": float(chdtrc(freedom, chi2)),
        }


def dispersion_of(rows: Array) -> Array:
    """For each column of counts in successive blocks, how far their scatter exceeds counting statistics."""
    if len(rows) < _ROWS_FOR_SCATTER:
        return np.ones(rows.shape[1])
    expected = np.outer(rows.sum(axis=1), rows.sum(axis=0)) / max(rows.sum(), 1e-300)
    ratio = ((rows - expected) ** 2 / np.maximum(expected, 1e-300)).sum(axis=0) / (len(rows) - 1)
    return np.where(ratio > 1 + 3 * np.sqrt(2 / len(rows)), ratio, 1.0)


def click_panel(rows: Array, law: Array, noise: Array) -> Panel:
    measured = rows.sum(axis=0).astype(float)
    bins = pd.DataFrame({"clicks": range(len(measured))})
    return Panel(bins, measured, measured.sum() * law, noise, dispersion_of(rows), totals=1)
