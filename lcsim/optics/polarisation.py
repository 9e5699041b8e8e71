"""Polarisers and Stokes parameters. Light is a coherency matrix ⟨E E†⟩ in (p, s), first axes."""

from functools import reduce

import numpy as np

from lcsim.optics.stack import Rays
from lcsim.tensors import Array

# Degrees from x, "left", "right" or "none".
Filter = float | str


def crossed(polariser: Filter, is_mirrored: bool) -> Filter:
    """The analyser that is dark without a liquid crystal. A mirror reverses the handedness."""
    if not isinstance(polariser, str):
        return polariser + 90
    return polariser if is_mirrored else {"left": "right", "right": "left"}.get(polariser, "none")


def passed(given: Filter, rays: Rays, index: float, is_returning: bool = False) -> list[Array]:
    """The polarisations (2, rays, 1) that a filter lets through.

    A sheet absorbs along one axis in its plane, so two that are crossed leak in oblique light.
    Right-handed light is a right-handed helix at any instant, like the cholesteric it bounces off.
    """
    one, zero = np.ones_like(rays.slant), np.zeros_like(rays.slant)
    if given == "none":
        return [np.array([one, zero]), np.array([zero, one])]
    if isinstance(given, str):
        return [np.array([one, one * (-1j if (given == "right") != is_returning else 1j)]) / 2**0.5]
    angle = np.radians(given) - rays.azimuth
    vector = np.array([np.cos(angle), np.sin(angle) * np.sqrt(1 - (rays.slant / index) ** 2)])
    return [vector / np.linalg.norm(vector, axis=0)]


def coherency(fields: list[Array]) -> Array:
    """The coherency matrix of an incoherent mixture in equal parts."""
    return reduce(np.add, (E[:, None] * E.conj() for E in fields)) / len(fields)


def power(light: Array, filters: list[Array] | None = None) -> Array:
    if filters is None or len(filters) == 2:
        return (light[0, 0] + light[1, 1]).real
    a, b = filters[0]
    total = abs(a) ** 2 * light[0, 0] + abs(b) ** 2 * light[1, 1] + 2 * a.conj() * b * light[0, 1]
    return total.real.clip(0)


def stokes(light: Array, azimuth: Array, is_returning: bool) -> Array:
    """S1 and S2 count from x, and S3 is positive for right-handed light."""
    linear = (light[0, 0].real - light[1, 1].real + 2j * light[0, 1].real) * np.exp(2j * azimuth)
    circular = light[0, 1].imag * (-2 if is_returning else 2)
    return np.array([power(light), linear.real, linear.imag, circular])
