import numba
import numpy as np
import pytest
from scipy import stats

from optics import draws
from optics.clock import Clock, poisson_times
from tests.statistics import LEVEL, assert_follows, assert_near

N = 4_000_000


@numba.njit
def sample(key, stride, kind, shape):
    out = np.empty(N)
    for i in range(N):
        bits = draws.luck_of(key, i * stride, 0)
        if kind < 2:
            out[i] = draws.exponential(bits) if kind else draws.uniform(bits)
        else:
            out[i] = draws.normal(bits) if kind == 2 else draws.gamma(bits, shape)
    return out


@pytest.mark.parametrize(
    ("kind", "shape", "law"),
    [(1, 0, stats.expon), (2, 0, stats.norm), (3, 1, stats.expon), (3, 2.5, stats.gamma(2.5, scale=0.4))],
)
def test_variates_follow_their_laws_into_the_tails(kind, shape, law):
    tail = np.geomspace(1e-5, 0.01, 12, endpoint=False)
    edges = np.concatenate(([0], tail, np.linspace(0.01, 0.99, 200), 1 - tail[::-1], [1]))
    values = sample(draws.stream(1, "test"), 500_000, kind, float(shape))
    assert_follows(np.histogram(values, law.ppf(edges))[0], np.diff(edges))


@pytest.mark.parametrize("stride", [1, 12_500, 500_000, 2**20, 10**12])
def test_draws_at_regular_times_are_independent_of_their_neighbours_and_of_other_devices(stride):
    a, b = ((sample(draws.stream(1, place), stride, 0, 0.0) * 64).astype(int) for place in "ab")
    for pairs in (a[::2] * 64 + a[1::2], a * 64 + b):
        assert_follows(np.bincount(pairs), np.full(4096, 1 / 4096))


def test_poisson_gaps_are_exponential_and_any_span_stands_alone():
    key, start = draws.stream(1, "test"), 3 * 10**17
    times = poisson_times(key, 1e6, start, start + 10**12)
    assert_near(len(times), 1e6, 1e3)
    assert stats.kstest(np.diff(times) / 1e6, "expon").pvalue > LEVEL
    assert np.array_equal(poisson_times(key, 1e6, int(times[10]), int(times[99])), times[10:99])


def test_the_clock_keeps_the_picosecond_after_99_days():
    start = 99 * 86_400 * 10**12
    first = -(-start * 80_028_680 // 10**12)
    expected = [k * 10**12 // 80_028_680 for k in range(first, first + 80)]
    assert Clock(80_028_680.0).ticks(start, expected[-1] + 1).tolist() == expected
