"""A channel's arrival times as a Gaussian with an exponential tail."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from optics.kernel import Array
from optics.units import FWHM
from twin.studies.calibrate.fitting import Value, deviances, dithered, ranked_edges, smeared_decay

_TAIL_GAIN = 14.0


class Arrival(NamedTuple):
    time: Value
    width: Value
    """The Gaussian's FWHM."""
    tail: float = 0.0
    tail_time: float = 0.0

    def shifted(self, by: float) -> "Arrival":
        return self._replace(time=Value(self.time.value + by, self.time.error))


def fit_arrival(
    times: Array, span: float, tick: float, photons: float = 0.0, bunching: float = 0.0
) -> Arrival | None:
    """`times` lie in [0, span), on top of a flat background. Each is the first of a pulse's `photons`."""
    if len(times) < 30:
        return None
    times = np.sort(dithered(times, tick))
    half = len(times) // 4
    start = int((times[half:] - times[:-half]).argmin())
    centre, scale = times[start + half // 2], max((times[start + half] - times[start]) / 0.64, 0.3)
    if scale < 0.6 * tick:
        return Arrival(Value(centre, tick / 2), Value(0, tick))
    edges = np.unique(np.concatenate(([-tick, span + tick], ranked_edges(times, 60))))
    counts, x = np.histogram(times, edges)[0], (edges - centre) / scale

    def residuals(point: Array) -> Array:
        place, sigma, flat, tail, decay = (*point, 0, 1)[:5]
        passed = ndtr((x - place) / sigma) - tail * smeared_decay(x - place, sigma, decay)
        law = -np.diff(silence(photons * passed, bunching)) if photons > 1e-3 else np.diff(passed)
        expected = len(times) * ((1 - flat) * law / max(law.sum(), 1e-9) + flat * np.diff(x) / np.ptp(x))
        return np.sign(counts - expected) * np.sqrt(deviances(counts, expected))

    # A tail much shorter than the peak would only be another way to move it.
    lower, upper = np.array([[-30, 1e-3, 1e-9, 0, 0.7], [30, 30, 0.999, 1, max(np.ptp(x), 2)]])
    plain = least_squares(residuals, [0, 1, 0.01], bounds=(lower[:3], upper[:3]), max_nfev=60)
    starts = ([*plain.x, 0.05, 1.0], [-0.7, 0.3, plain.x[2], 0.9, 0.9])
    tailed = min(
        (least_squares(residuals, s, bounds=(lower, upper), max_nfev=60) for s in starts),
        key=lambda f: f.cost,
    )
    best = tailed if 2 * (plain.cost - tailed.cost) > _TAIL_GAIN else plain
    misfit = max(2 * best.cost / max(len(counts) - len(best.x), 1), 1)
    errors = scale * np.sqrt(np.diag(np.linalg.pinv(best.jac.T @ best.jac)) * misfit)
    if best is plain:  # A tail too weak to be sure of would still move both.
        errors[:2] = np.hypot(errors[:2], scale * np.abs(plain.x - tailed.x[:3])[:2].clip(0, 0.1) / 2)
    place, sigma, _, tail, decay = (*best.x, 0, 0)[:5]
    width = np.sqrt(max((scale * sigma) ** 2 - tick**2 / 6, 0))
    return Arrival(
        Value(centre + scale * place, float(np.hypot(errors[0], 0.5))),
        Value(FWHM * width, FWHM * float(np.hypot(errors[1], 0.1 * tick + 0.005 * width))),
        tail,
        scale * decay,
    )


def fit_pulse(
    times: Array, span: float, tick: float, photons: float, bunching: float, jitter: Value | None
) -> Arrival | None:
    """A detector reports a pulse's first photon, which makes the peak early and narrow as far as its spread
    is the light's and not the detector's jitter. What is unknown of that share goes into the errors."""
    plain = fit_arrival(times, span, tick)
    if not plain or photons < 0.01:
        return plain
    ends = [0.0, 1.0]
    if jitter:
        shares = (jitter.value + 3 * jitter.error * np.array([1, -1])) / max(plain.width.value, 1)
        ends = np.clip(np.sqrt(np.maximum(1 - shares**2, 0)) + np.array([-0.1, 0.1]), 0, 1).tolist()
    least, most = (fit_arrival(times, span, tick, end * photons, bunching) if end else plain for end in ends)
    assert least and most
    time, width = (
        Value((a.value + b.value) / 2, float(np.hypot(max(a.error, b.error), (b.value - a.value) / 3)))
        for a, b in ((least.time, most.time), (least.width, most.width))
    )
    return min(least, most, key=lambda arrival: arrival.tail)._replace(time=time, width=width)


def silence(photons: Array, bunching: float) -> Array:
    """The chance of no click from that mean of detected photons, for Mandel-Rice, Poisson or binomial light
    of g2 = 1 + bunching."""
    bunching = bunching or 1e-12
    return np.exp(-np.log1p(np.maximum(photons * bunching, -1 + 1e-12)) / bunching)


def photons_for(chance: Array, bunching: float) -> Array:
    """The mean of detected photons that clicks with this chance."""
    bunching = bunching or 1e-12
    return np.expm1(-bunching * np.log1p(-np.minimum(chance, 1 - 1e-9))) / bunching
