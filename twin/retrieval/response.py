"""The detector as the retrieval sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import fsum

import numpy as np
from numpy.typing import ArrayLike

from twin.errors import InputError
from twin.retrieval import occupancy
from twin.retrieval.checks import MAX_CHANNELS, MAX_PHOTONS, number, numbers, whole


@dataclass(frozen=True, init=False)
class Response:
    """On-off channels that share the light.

    `efficiencies[c]` is the probability that a photon entering the detector is counted in channel c, so their
    sum is the overall efficiency. `noise[c]` is the probability that it clicks in a run with no photon.
    Two photons on `Response.balanced(10, 0.5)` give 0, 1, 2 clicks with probabilities 0.25, 0.525, 0.225.
    """

    efficiencies: tuple[float, ...]
    noise: tuple[float, ...]

    def __init__(self, efficiencies: ArrayLike | Sequence[float], noise: ArrayLike | None = None) -> None:
        shares = numbers(efficiencies, "efficiencies")
        if shares.ndim != 1 or not 1 <= len(shares) <= MAX_CHANNELS:
            raise InputError(
                f"needs one value for each of 1 to {MAX_CHANNELS} channels", place="efficiencies"
            )
        if shares.sum() > 1 + 1e-9:
            raise InputError(
                f"they add up to {shares.sum():.6g}, above 1; each includes its channel's share of the light",
                place="efficiencies",
            )
        dark = numbers(0.0 if noise is None else noise, "noise")
        if dark.shape not in ((), shares.shape) or dark.max() > 1:
            raise InputError(
                f"needs one probability, or one for each of {len(shares)} channels", place="noise"
            )
        object.__setattr__(self, "efficiencies", tuple(shares.tolist()))
        object.__setattr__(self, "noise", tuple((dark + np.zeros(len(shares))).tolist()))

    @classmethod
    def balanced(cls, channels: int, efficiency: float) -> "Response":
        """The paper's ideal detector: equal channels, no noise."""
        channels = whole(channels, "channels", 1, MAX_CHANNELS)
        efficiency = number(efficiency, "efficiency")
        if not 0 < efficiency <= 1:
            raise InputError(f"must be above 0 and at most 1, not {efficiency:g}", place="efficiency")
        return cls([efficiency / channels] * channels)

    @property
    def channels(self) -> int:
        return len(self.efficiencies)

    @property
    def efficiency(self) -> float:
        # Rounded so that a balanced detector gives back the very number that it was given.
        return min(float(f"{fsum(self.efficiencies):.15g}"), 1.0)

    @property
    def most_clicks(self) -> int:
        """The number of channels that can click at all."""
        return int(np.count_nonzero(np.add(self.efficiencies, self.noise)))

    def with_efficiency(self, efficiency: float) -> "Response":
        """The same imbalance and noise at another overall efficiency."""
        return Response(np.array(self.efficiencies) * (efficiency / self.efficiency), self.noise)

    def matrix(self, max_photons: int) -> np.ndarray:
        """C[m, n], the probability that n photons give m clicks. Shared between callers, so read-only."""
        return _matrix(self, whole(max_photons, "max_photons", 0, MAX_PHOTONS))

    def clicks(self, distribution: ArrayLike) -> np.ndarray:
        """The exact probabilities of 0..M clicks for a photon distribution of any length."""
        p = numbers(distribution, "distribution")
        if p.ndim != 1 or not len(p):
            raise InputError("must be a list of probabilities for 0, 1, 2, ... photons", place="distribution")
        shares, noise = np.array(self.efficiencies), np.array(self.noise)
        exact = min(len(p) - 1, occupancy.exact_limit(shares))
        clicks = self.matrix(exact) @ p[: exact + 1]
        for span, weights, nodes in occupancy.bright_spans(shares, noise, exact + 1, len(p) - 1):
            clicks += p[span] @ weights @ nodes
        return np.maximum(clicks, 0.0)


@lru_cache(maxsize=8)
def _matrix(response: Response, max_photons: int) -> np.ndarray:
    shares, noise = np.array(response.efficiencies), np.array(response.noise)
    exact = min(max_photons, occupancy.exact_limit(shares))
    matrix = np.empty((response.channels + 1, max_photons + 1))
    matrix[:, : exact + 1] = occupancy.exact_columns(shares, noise, exact).T
    if max_photons > exact:
        for span, weights, nodes in occupancy.bright_spans(shares, noise, exact + 1, max_photons):
            columns = (weights @ nodes).T
            matrix[:, span] = np.where(columns > 1e-14, columns, 0.0)
    matrix.flags.writeable = False
    return matrix
