"""Setting the thresholds that turn a summed pulse's height into a number of clicks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# The highest peak as a fraction of the voltage at which the amplifier saturates.
_COMPRESSIONS = np.concatenate(([1e-3], np.linspace(0.15, 0.9, 51), 1 - np.geomspace(0.09, 1e-3, 40)))


def find_thresholds(heights: ArrayLike, counts: ArrayLike, levels: int, step: float | None = None) -> Floats:
    """The `levels` - 1 rising thresholds for a spectrum of pulse heights, whose baseline is near 0 V.

    `heights` are evenly spaced bin centres, and `step` is the nominal height of one click, if known. The
    peaks are numbered by fitting a ladder whose rungs may close up towards saturation. A threshold lies
    in the valley between two peaks, or halfway between two rungs where a peak is missing.
    """
    heights, counts = np.asarray(heights, float), np.asarray(counts, float)
    halfway = np.arange(1, levels) - 0.5
    smooth, peaks = find_peaks(heights, counts, step)
    occupied = heights[counts > 0]
    raised = peaks[heights[peaks] > (0.4 * step if step else 0)]
    if step is None and len(peaks) and raised[:1].tolist() == peaks[:1].tolist():
        # A lowest peak whose foot reaches 0 V, or that is close to it beside the rest, is the baseline.
        lowest = heights[peaks[0]]
        if occupied[0] <= 0.5 * lowest or (len(peaks) > 1 and lowest < 0.3 * (heights[peaks[1]] - lowest)):
            raised = raised[1:]
    if not len(raised) or (step and _is_one_hump(heights, smooth, step)):
        # Darkness, or noise that leaves no valley.
        return halfway * (step or 2.5 * np.abs(occupied).max(initial=1e-12))

    weights = np.log1p(smooth[raised]) / np.log1p(smooth[raised]).max()
    ladder, rung = _fit_ladder(heights[raised], weights, levels, step)
    seen = np.unique(rung)
    centres = [np.average(heights[raised][rung == k], weights=smooth[raised][rung == k]) for k in seen]
    misfit = np.where(seen > 0, centres - ladder[seen], 0.0)
    ladder[1:] += np.interp(np.arange(1, levels), seen, misfit)
    thresholds = (ladder[:-1] + ladder[1:]) / 2
    for k in range(levels - 1):
        thresholds[k] = _valley(heights, smooth, ladder[k], ladder[k + 1])
    return np.maximum.accumulate(thresholds) + 1e-9 * ladder[1] * halfway


def find_peaks(heights: Floats, counts: Floats, step: float | None = None) -> tuple[Floats, NDArray[np.intp]]:
    """The smoothed spectrum, and the bins of the peaks that stand out of its counting noise."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks as local_maxima

    def at_width(bins: float) -> tuple[Floats, NDArray[np.intp]]:
        # Scaled to the counts under the kernel, whose root has a standard deviation of one half.
        smooth = gaussian_filter1d(counts, bins, mode="constant") * max(2 * np.sqrt(np.pi) * bins, 1)
        root = np.sqrt(np.pad(smooth, 1))
        peaks, shape = local_maxima(root, prominence=0.0)
        depth = shape["prominences"]
        apart = depth > 0.9 * root[peaks]  # A few counts that stand alone are a peak too.
        return smooth, peaks[((depth > 2.5) & (depth > 0.02 * root[peaks])) | (apart & (depth > 1.5))] - 1

    if len(heights) < 2:
        return counts, np.flatnonzero(counts)
    if step:
        return at_width(max(step / (heights[1] - heights[0]) / 16, 0.5))
    # Too little smoothing shows the digitiser's comb, and too much merges levels: take the count that lasts.
    trials = [at_width(bins) for bins in np.geomspace(0.5, max(len(heights) / 16, 1), 16)]
    found = [len(peaks) for _, peaks in trials]
    lasting = max(found, key=lambda n: (found.count(n) > 2 and n > 1, found.count(n) * np.sqrt(n)))
    return trials[found.index(lasting) + found.count(lasting) // 2]


def _is_one_hump(heights: Floats, smooth: Floats, step: float) -> bool:
    """Whether no clear valley, against the counting noise, bounds the highest peak within a step."""
    root, top = np.sqrt(smooth), smooth.argmax()
    valley = root < np.clip(root[top] - 5, 0.4 * root[top], 0.75 * root[top])
    low = np.array([-1, *np.flatnonzero(valley), len(root)])
    return bool(np.ptp(heights[low[low < top][-1] + 1 : low[low > top][0]]) > 0.9 * step)


def _fit_ladder(
    peaks: Floats, weights: Floats, levels: int, step: float | None
) -> tuple[Floats, NDArray[np.intp]]:
    """The height of every level, V tanh(k s / V), and the level k of each peak."""
    ceiling = peaks[-1] / _COMPRESSIONS[:, None, None]
    linear = ceiling * np.arctanh(peaks / ceiling)
    # Try each level for the highest peak and for the strongest; axes are compression, trial and peak.
    anchors = linear[:, 0, [-1, weights.argmax()]]
    spacing = (anchors[:, :, None] / np.arange(1, max(levels, 2))).reshape(len(anchors), -1, 1)
    position = linear / spacing
    rung = np.minimum(np.rint(position), levels - 1)
    cost = (weights * np.minimum((position - rung) ** 2, 0.12)).sum(axis=2) / 0.1**2
    jumps = np.diff(rung, axis=2)
    cost += 3 * np.maximum(jumps - 1, 0).sum(axis=2) + (jumps == 0).sum(axis=2) * 0.5
    cost += 3 * _COMPRESSIONS[:, None] ** 2 + 6 * (rung == 0).sum(axis=2)
    cost += (np.log(spacing[..., 0] / step) / 0.1) ** 2 if step else 0.3 * rung[..., 0]
    i, j = np.unravel_index(cost.argmin(), cost.shape)
    top = ceiling[i, 0, 0]
    return top * np.tanh(np.arange(levels) * spacing[i, j, 0] / top), rung[i, j].astype(np.intp)


def _valley(heights: Floats, smooth: Floats, low: float, high: float) -> float:
    """The middle of the valley floor between two levels; halfway, if the spectrum has no valley there."""
    middle = (low + high) / 2
    between = (heights >= low) & (heights <= high)
    voltage, root = heights[between], np.sqrt(smooth[between])
    inner = np.abs(voltage - middle) <= 0.3 * (high - low)
    if not inner.any():
        return middle
    floor = root[inner].min()
    banks = [root[side].max(initial=0) for side in (voltage < middle, voltage > middle)]
    flat = voltage[inner & (root <= floor + 0.5)]
    if min(banks) > floor + 1.5:
        return float(np.median(flat))
    # Beside a missing level, only step clear of the neighbour's foot.
    return float(np.clip(middle, flat[0], flat[-1])) if floor < 0.5 else middle
