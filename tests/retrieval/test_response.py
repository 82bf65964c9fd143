from fractions import Fraction
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from scipy import stats

from twin.errors import InputError
from twin.retrieval import Response


def alternating_sum(channels, efficiency, m, n):
    """The textbook formula, in exact arithmetic."""
    terms = (
        (-1) ** j * comb(m, j) * (1 - efficiency + efficiency * (m - j) / channels) ** n for j in range(m + 1)
    )
    return float(comb(channels, m) * sum(terms))


@pytest.mark.parametrize("channels", [1, 10, 64, 256])
@pytest.mark.parametrize("efficiency", [Fraction(1, 2), Fraction(1)])
def test_balanced_matrix_is_the_exact_sum(channels, efficiency):
    matrix = Response.balanced(channels, float(efficiency)).matrix(300)
    for m, n in product({0, 1, channels // 3, channels}, (0, 1, 7, 90, 300)):
        assert matrix[m, n] == pytest.approx(
            alternating_sum(channels, efficiency, m, n), rel=1e-11, abs=1e-270
        )


def test_unequal_noisy_matrix_is_the_enumeration_of_every_fate():
    shares, noise = [0.1, 0.0, 0.45, 0.2], [0.02, 0.3, 0.0, 0.1]
    expected = np.zeros((5, 5))
    for n in range(5):
        for fates, dark in product(product(range(5), repeat=n), product((0, 1), repeat=4)):
            chance = prod([*shares, 0.25][fate] for fate in fates)
            chance *= prod(q if on else 1 - q for q, on in zip(noise, dark, strict=True))
            expected[sum(dark[c] or c in fates for c in range(4)), n] += chance
    np.testing.assert_allclose(Response(shares, noise).matrix(4), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("channels", "mean", "efficiency"), [(256, 20, 0.9), (40, 1100, 0.1), (10, 9000, 1e-3)]
)
def test_coherent_light_clicks_unequal_channels_independently(channels, mean, efficiency):
    shares = np.linspace(0.4, 1.6, channels) * efficiency / channels
    expected = [1.0]
    for silent in 0.99 * np.exp(-shares * mean):
        expected = np.convolve(expected, [silent, 1 - silent])
    p = stats.poisson.pmf(np.arange(2 * mean + 100), mean)
    np.testing.assert_allclose(Response(shares, 0.01).clicks(p / p.sum()), expected, atol=1e-11)


def test_thermal_light_of_a_long_tail_has_its_closed_form():
    """With M / (efficiency x mean) = 1, every number of clicks is equally likely."""
    p = stats.geom.pmf(np.arange(1, 400_000), 1 / 10_001)
    np.testing.assert_allclose(Response.balanced(10, 1e-3).clicks(p), 1 / 11, atol=1e-11)


def test_bright_columns_of_unequal_channels_match_the_recurrence():
    equal = Response.balanced(64, 0.2)
    nudged = Response(np.array(equal.efficiencies) * (1 + 1e-15 * np.arange(64)))
    np.testing.assert_allclose(nudged.matrix(5000), equal.matrix(5000), atol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.6, 0.6],), "above 1"),
        (([0.1, -0.1],), "negative"),
        (([],), "1 to 256"),
        (([0.001] * 257,), "1 to 256"),
        (([0.1, 0.1], [0.1]), "each of 2 channels"),
        (([0.1], [1.5]), "probability"),
        ((["0.1"],), "only numbers"),
    ],
)
def test_impossible_detectors_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Response(*arguments)
