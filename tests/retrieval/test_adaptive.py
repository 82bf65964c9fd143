import numpy as np
import pytest
from scipy import stats

from twin.retrieval import Response, distance, estimate
from twin.studies.suites import BEYOND, HELD_OUT, PAPER

TEN = Response.balanced(10, 0.5)


def distances(p, runs, rng, response=TEN, trials=1):
    """Of eme and of adaptive."""
    samples = rng.multinomial(runs, response.clicks(p), trials)
    found = [
        [estimate(counts, response, method=m).distribution for m in ("eme", "adaptive")] for counts in samples
    ]
    return np.mean([[distance(p, q) for q in pair] for pair in found], axis=0)


@pytest.mark.parametrize(("runs", "gain"), [(300_000, 4), (10**8, 10)])
def test_it_beats_eme_on_the_papers_states(runs, gain):
    rng = np.random.default_rng(1)
    eme, adaptive = np.mean([distances(p, runs, rng) for p in PAPER.values()], axis=0)
    assert eme > gain * adaptive


@pytest.mark.parametrize("runs", [300_000, 10**8])
def test_it_is_no_worse_where_no_law_fits(runs):
    rng = np.random.default_rng(2)
    eme, adaptive = np.array([distances(p, runs, rng, trials=4) for p in HELD_OUT.values()]).T
    assert adaptive.mean() < eme.mean()
    assert (adaptive < 1.5 * eme + 0.002).all()


def test_it_beats_eme_on_another_detector():
    response, rng = Response(np.linspace(0.02, 0.08, 16), 0.003), np.random.default_rng(3)
    eme, adaptive = np.mean([distances(p, 10**6, rng, response) for p in BEYOND.values()], axis=0)
    assert adaptive < eme


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("coherent-5", "coherent"),
        ("cluster-4", "4 single-photon emitters"),
        ("mandel-rice-4", "multimode thermal"),
        ("squeezed-vacuum-1", "squeezed vacuum"),
        ("lossy-squeezed-vacuum", "squeezed vacuum after loss"),
        ("displaced-thermal", "coherent and thermal in one mode"),
        ("photon-added-coherent", "photon-added coherent"),
        ("flat-0-10", "maximum entropy"),
    ],
)
def test_it_names_what_it_chose(name, prior):
    found = estimate(TEN.clicks((PAPER | BEYOND)[name]), TEN, method="adaptive", runs=10**9)
    assert found.choice["prior"] == prior
    assert sum(found.choice["weights"].values()) == pytest.approx(1, abs=0.02)


def test_it_keeps_a_tail_that_the_runs_could_have_met():
    clicks = TEN.clicks(PAPER["thermal-4.93"])
    assert estimate(clicks, TEN, method="adaptive", runs=300_000).max_photons == 50
    assert estimate(clicks, TEN, method="adaptive", runs=10**8, max_photons=40).max_photons == 40
    assert estimate(clicks, TEN, method="adaptive", runs=10**8).mean == pytest.approx(4.93, abs=2e-4)


def test_it_scales_to_bright_light_on_many_channels():
    response, p = Response.balanced(256, 0.8), stats.nbinom.pmf(np.arange(900), 30, 30 / 230)
    eme, adaptive = distances(p, 300_000, np.random.default_rng(4), response)
    assert adaptive < eme / 2
