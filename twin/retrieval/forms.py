"""Priors of no particular family: ln p is a bell of any place and width, plus a Gaussian process."""

from collections.abc import Iterator
from functools import partial
from math import log, sqrt

import numpy as np

from twin.retrieval.laws import Prior, mean_and_fano, softmax

# Correlation length in widths of the distribution; then, for each freedom, the trust in the fit. The peak of
# a free posterior is spikier than its bulk, so it says well that no law fits, but not what does.
_TEXTURES = {
    "smooth": (3.0, {0.1: 0.6, 0.4: 0.6, 1.5: 0.2, 5.0: 0.2}),
    "structured": (1.2, {0.1: 0.6, 0.4: 0.1, 1.5: 0.1, 5.0: 0.1}),
    "rough": (0.3, {0.3: 0.0, 1.0: 0.0, 3.0: 0.0}),
}


def free_forms(guess: np.ndarray, size: int) -> Iterator[Prior]:
    """From nearly rigid to rough, on `size` photon numbers, around the place and width of `guess`."""
    from scipy.special import gammaln

    photons = np.arange(size)
    mean, fano = mean_and_fano(guess)
    fano = max(fano, 0.2)
    if fano > 1.001:
        bell = gammaln(photons + mean / (fano - 1)) - gammaln(photons + 1) + photons * log(1 - 1 / fano)
    else:  # the Conway-Maxwell-Poisson law, which unlike the binomial rules out no photon number
        bell = (photons * log(mean + max(1 - fano, 0) / 2) - gammaln(photons + 1)) / fano
    bell -= bell.max()
    trend = np.column_stack([(photons - mean) / sqrt(mean * fano + 0.25), bell / 2])
    # On the scale of sqrt(n), shot noise is equally wide everywhere.
    root = np.sqrt(photons + 3 / 8)
    centre = root[: len(guess)] @ guess
    width = max(sqrt(np.square(root[: len(guess)] - centre) @ guess), 0.3)
    reach = np.linspace(max(centre - 5 * width, 0), centre + 6 * width, 36)
    reach = np.append(reach, np.linspace(min(reach[-1], root[-1]), root[-1], 12))  # the far tail
    knots = np.unique(np.minimum(reach**2, size - 1).astype(int))
    for texture, (length, freedoms) in _TEXTURES.items():
        gap = np.minimum(np.abs(root[:, None] - root[knots]) * (sqrt(5) / (length * width)), 100)
        kernel = (1 + gap + gap**2 / 3) * np.exp(-gap)  # Matérn 5/2
        values, vectors = np.linalg.eigh(kernel[knots])
        keep = values > 1e-7 * values[-1]
        shapes = np.column_stack([trend, kernel @ (vectors[:, keep] / np.sqrt(values[keep]))])
        for freedom, trust in freedoms.items():
            scales = np.where(np.arange(shapes.shape[1]) < 2, 1.0, freedom)
            basis = shapes * scales
            law = partial(_log_linear, bell, basis)
            yield Prior(f"{texture} free form", 0.3, law, [0 * scales], basis, scales, freedom, trust)


def _log_linear(offset: np.ndarray, basis: np.ndarray, x: np.ndarray) -> np.ndarray:
    return softmax(offset + basis @ x)
