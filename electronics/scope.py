"""A digitising oscilloscope in segmented mode."""

import math
from functools import lru_cache

import numpy as np

from optics.draws import luck_of
from optics.kernel import Array, vectorised
from optics.units import SECOND

EDGE = 4.5
"""A filtered edge is over within this many standard deviations."""
MAX_SAMPLES = 1 << 14
_NOISE_SAMPLES = 1 << 16
_PHASES = 16


def filter_sigma(bandwidth: float | None) -> float:
    """The rms width in picoseconds of the Gaussian impulse response that has this −3 dB bandwidth."""
    return math.sqrt(math.log(2)) / (2 * math.pi * bandwidth) * SECOND if bandwidth else 0.0


@lru_cache(maxsize=4)
def _noise_record(stream: int, sigma: float) -> Array:
    """Band-limited noise of variance 1/2. A segment adds two stretches of it, from random places:
    4e9 different traces, for the price of two additions a sample."""
    spectrum = np.fft.rfft(np.random.default_rng(stream).standard_normal(_NOISE_SAMPLES))
    record = np.fft.irfft(spectrum * np.exp(-2 * (math.pi * sigma * np.fft.rfftfreq(_NOISE_SAMPLES)) ** 2))
    record = (record - record.mean()) / (record.std() * math.sqrt(2))
    return np.append(record, record[:MAX_SAMPLES]).astype(np.float32)


class Scope:
    """Samples a sum of flat pulses with Gaussian-filtered edges. Segments are rows of (start, length)."""

    def __init__(
        self,
        stream: np.uint64,
        sample_rate: float,
        bandwidth: float | None,
        bits: int,
        span: tuple[float, float],
        pulse_width: int,
        edge_sigma: float,
    ) -> None:
        from scipy.special import ndtr

        self.interval, self._stream = SECOND / sample_rate, stream
        self._low, self._lsb = span[0], (span[1] - span[0]) / 2**bits
        self.volts = self._low + (np.arange(2**bits) + 0.5) * self._lsb
        self.lead = math.ceil(EDGE * edge_sigma)
        self._width = pulse_width
        # Row r is the pulse as sampled when it begins r / _PHASES of an interval before a sample.
        samples = np.arange(math.ceil((pulse_width + 2 * self.lead) / self.interval))
        times = (samples + (np.arange(_PHASES)[:, None] + 0.5) / _PHASES) * self.interval - self.lead
        sigma = max(edge_sigma, 1e-9)
        self._pulse = (ndtr(times / sigma) - ndtr((times - pulse_width) / sigma)).astype(np.float32)
        self._noise = _noise_record(int(stream), filter_sigma(bandwidth) / self.interval)
        self._trace = np.empty(MAX_SAMPLES, np.float32)

    def _codes(self, volts: Array) -> Array:
        return np.clip((volts - self._low) / self._lsb, 0, len(self.volts) - 1).astype(np.uint16)

    def peaks(self, segments: Array, time: Array, height: Array, saturation: float, noise: float) -> Array:
        """The converter's highest code in each segment, for pulses at sorted times."""
        peaks = np.empty(len(segments), np.float32)
        pulses = (time, height, self._pulse, self.lead, self._width)
        levels = (np.float32(min(saturation, 1e30)), np.float32(noise))
        _record(self._stream, segments, 1 / self.interval, *pulses, *levels, self._noise, self._trace, peaks)
        return self._codes(peaks)

    def trace(self, segment: Array, time: Array, height: Array, saturation: float, noise: float) -> Array:
        """One segment in volts, as digitised."""
        self.peaks(segment[None], time, height, saturation, noise)
        return self.volts[self._codes(self._trace[: int(np.ceil(segment[1] * (1 / self.interval)))])]


@vectorised
def _record(
    stream: np.uint64,
    segments: Array,
    rate: float,
    time: Array,
    height: Array,
    pulse: Array,
    lead: int,
    width: int,
    saturation: np.float32,
    noise: np.float32,
    record: Array,
    buffer: Array,
    peaks: Array,
) -> None:
    first = 0
    for k in range(len(segments)):
        start, length = segments[k, 0], segments[k, 1]
        trace = buffer[: int(np.ceil(length * rate))]
        for s in range(len(trace)):
            trace[s] = 0
        while first < len(time) and time[first] < start - lead - width:
            first += 1
        i = first
        while i < len(time) and time[i] < start + length + lead:
            position = (time[i] - lead - start) * rate
            begin = int(np.ceil(position))
            shape = pulse[min(int((begin - position) * _PHASES), _PHASES - 1), max(-begin, 0) :]
            part, volts = trace[max(begin, 0) :], height[i]
            for s in range(min(len(part), len(shape))):
                part[s] += volts * shape[s]
            i += 1
        luck = np.int64(luck_of(stream, start, 0) >> np.uint64(1))
        one, other = record[luck % _NOISE_SAMPLES :], record[(luck >> 32) % _NOISE_SAMPLES :]
        for s in range(len(trace)):
            trace[s] = min(trace[s], saturation) + noise * (one[s] + other[s])
        # Floats of one sign are ordered as their bits are, and an integer maximum vectorises.
        bits, highest = trace.view(np.int32), np.int32(0)
        for s in range(len(bits)):
            highest = max(highest, bits[s])
        peaks.view(np.int32)[k] = highest
