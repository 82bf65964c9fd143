"""Ready-made detectors and coincidence units, as the keys of a scenario."""

from typing import Any

# Dead time, twilight, afterpulse mean and delays of two Excelitas SPCM modules: I. Straka, J. Grygar,
# J. Hloušek and M. Ježek, J. Lightwave Technol. 38, 4765 (2020). Five exponentials are fitted by maximum
# likelihood to their measured delay histograms. Efficiency and jitter are the mid-range values of
# Hloušek et al. (2019); the dark rate and the latency are assumed.
_SPCM = {
    "efficiency": 0.65,
    "jitter": "250 ps",
    "dark_rate": "100 Hz",
    "latency": "15 ns",
    "recovery_time": "0 ps",
}

DETECTORS: dict[str, dict[str, Any]] = {
    "spcm-3605h": _SPCM
    | {
        "dead_time": "24 ns",
        "twilight": "3.2 ns",
        "afterpulsing": {
            "mean": 0.0171,
            "lifetimes": ["146 ps", "5.68 ns", "19.2 ns", "70.5 ns", "579 ns"],
            "weights": [0.6047, 0.1856, 0.0819, 0.0466, 0.0812],
        },
    },
    "spcm-3432h": _SPCM
    | {
        "dead_time": "29.5 ns",
        "twilight": "2 ns",
        "afterpulsing": {
            "mean": 0.002,
            "lifetimes": ["615 ps", "9 ns", "22.3 ns", "53.6 ns", "623 ns"],
            "weights": [0.0863, 0.2497, 0.158, 0.2508, 0.2553],
        },
    },
    # The efficiency is that of the upgrade in Hloušek et al. (2019); the rest is assumed.
    "snspd": {
        "efficiency": 0.9,
        "jitter": "30 ps",
        "dark_rate": "10 Hz",
        "latency": "10 ns",
        "recovery_time": "8 ns",
        "dead_time": "10 ns",
        "twilight": "0 ps",
        "afterpulsing": {"mean": 0, "lifetimes": ["1 ns"], "weights": [1]},
    },
}

# The units of Hloušek et al., Phys. Rev. Lett. 123, 153604 (2019).
ECL: dict[str, dict[str, Any]] = {
    "paper": {
        "max_channels": 16,
        "min_window": "0.6 ns",
        "max_window": "12 ns",
        "window": "10 ns",
        "step": "10 ps",
        "jitter": "20 ps",
        "delay": "4.5 ns",
        "max_rate": "4 MHz",
    }
}

# Amplitudes, pulse width, jitter, noise, saturation and bits are assumed.
_ANALOG = {
    "amplitude": {"from": "98 mV", "to": "102 mV"},
    "pulse_width": "10 ns",
    "jitter": "100 ps",
    "discriminator_bandwidth": "300 MHz",
    "scope_bandwidth": "1.5 GHz",
    "sample_rate": "20 GSa/s",
    "bits": 8,
}
ANALOG: dict[str, dict[str, Any]] = {
    "paper": _ANALOG
    | {"bandwidth": "250 MHz", "delay": "10 ns", "window": "22 ns", "noise": "5 mV", "saturation": "2.5 V"},
    "paper-passive": _ANALOG
    | {"combiner": "passive", "delay": "4.5 ns", "window": "10 ns", "noise": "1.5 mV"},
}
