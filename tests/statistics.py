"""Statistical checks. Each fails a right model once in 10,000 seeds."""

import numpy as np
from scipy import stats

LEVEL = 1e-4
SIGMAS = stats.norm.isf(LEVEL / 2)


def p_value(counts, law):
    """Pearson's test of counts against probabilities, with the rare bins pooled."""
    size = max(len(counts), len(law))
    counts, law = (np.pad(np.asarray(x, float), (0, size - len(x))) for x in (counts, law))
    expected = counts.sum() * law
    common = expected >= 20
    rest = max(counts.sum() - expected[common].sum(), 0)
    chi2 = ((counts - expected)[common] ** 2 / expected[common]).sum()
    pooled = 2 * min(
        stats.poisson.cdf(counts[~common].sum(), rest), stats.poisson.sf(counts[~common].sum() - 1, rest)
    )
    return min(1, 2 * stats.chi2.sf(chi2, max(common.sum() - 1, 1)), 2 * pooled)


def assert_follows(counts, law, but_not=None):
    """`but_not` is a nearby wrong law, which shows that the test has the power to fail."""
    assert p_value(counts, law) > LEVEL
    if but_not is not None:
        assert p_value(counts, but_not) < LEVEL


def assert_near(value, expected, sigma):
    np.testing.assert_array_less(np.abs(np.asarray(value) - expected), SIGMAS * np.asarray(sigma))
