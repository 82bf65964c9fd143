"""Every prior fitted to one histogram: the common ground of `adaptive` and of all intervals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twin.retrieval.checks import MAX_PHOTONS
from twin.retrieval.evidence import Fit, fit
from twin.retrieval.forms import free_forms
from twin.retrieval.laws import laws
from twin.retrieval.methods import pilot
from twin.retrieval.response import Response

_DOUBT = 0.05  # a law that fits with a lower p-value than this loses weight in proportion


@dataclass(frozen=True)
class Posterior:
    pilot: np.ndarray
    matrix: np.ndarray  # the response, on more photon numbers than the pilot has, so that tails are whole
    fits: list[Fit]
    log_weights: np.ndarray

    def weighted(self, *, cautious: bool = False) -> list[tuple[float, Fit]]:
        """The fits that matter, the likeliest first. The cautious ones assume no law, not even nearly."""
        logs = self.log_weights
        if cautious:
            logs = logs + [
                np.log(f.prior.trust + 0.02) if f.prior.freedom > 0.2 else -np.inf for f in self.fits
            ]
        weights = np.exp(logs - logs.max())
        weights[weights < 1e-6] = 0
        weights /= weights.sum()
        return [(float(weights[i]), self.fits[i]) for i in np.argsort(-weights, kind="stable") if weights[i]]


def posterior(response: Response, counts: np.ndarray) -> Posterior:
    return _posterior(response, counts.tobytes())


@lru_cache(maxsize=2)  # methods compared on the same counts share the work
def _posterior(response: Response, data: bytes) -> Posterior:
    from scipy.special import chdtrc

    counts = np.frombuffer(data)
    guess = pilot(response, counts)
    extent = int(np.searchsorted(np.cumsum(guess), 1 - 1e-5))
    matrix = response.matrix(min(max(10 * (3 * extent // 10 + 2), len(guess) - 1), MAX_PHOTONS))
    size = matrix.shape[1]
    # The likelihood needs only the sum of the empty bins.
    seen = (counts > 0) & matrix.any(axis=1)
    observed = np.append(counts[seen], 0.0)
    expected = np.vstack([matrix[seen], matrix[~seen].sum(axis=0)]) * observed.sum()

    fits: list[Fit] = []
    rival = -np.inf
    for prior in (*free_forms(guess, size), *laws(guess, size)):
        starts = prior.starts
        if prior.freedom and fits and fits[-1].prior.name == prior.name:  # go on from the stiffer form
            starts = [fits[-1].parameters * fits[-1].prior.scales / prior.scales]
        fits.append(
            max((fit(prior, expected, observed, x, rival) for x in starts), key=lambda f: f.log_evidence)
        )
        rival = max(rival, fits[-1].log_evidence)

    def doubt(f: Fit) -> float:
        p_value = chdtrc(max(len(observed) - 1 - f.resolved, 1), f.deviance)
        return 0.0 if f.prior.freedom else np.log(np.clip(p_value / _DOUBT, 1e-300, 1))

    return Posterior(guess, matrix, fits, np.array([f.log_evidence + doubt(f) for f in fits]))
