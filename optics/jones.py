"""Jones calculus for wave plates and polarizing splitters. Vectors are (horizontal, vertical)."""

import numpy as np

from optics.kernel import Array

HORIZONTAL = np.array([1, 0], complex)


def half_wave_plate(angle: float, retardance_error: float = 0.0) -> Array:
    """A plate whose fast axis is at `angle` and whose retardance is pi + `retardance_error`."""
    cos, sin = np.cos(angle), np.sin(angle)
    rotation = np.array([[cos, sin], [-sin, cos]])
    return rotation.T @ np.diag([1, -np.exp(1j * retardance_error)]) @ rotation


def polarizing_splitter(field: Array, leak: float = 0.0) -> tuple[Array, Array]:
    """The transmitted and the reflected field; `leak` of each polarization's power takes the wrong port."""
    ports = np.sqrt([1 - leak, leak])
    return field * ports, field * ports[::-1]


def power(field: Array) -> float:
    return float(np.vdot(field, field).real)
