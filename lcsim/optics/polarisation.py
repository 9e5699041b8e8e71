"""Polarisers and Stokes parameters. Light is a coherency matrix ⟨E E†⟩ in (p, s), first axes."""

from functools import reduce

import numpy as np

from lcsim.optics.waves import Rays
from lcsim.tensors import Array

# Degrees from x, "left", "right" or "none".
Filter = float | str
# The ways in which `split` divides a power.
PARTS = ("p", "s", "left", "right")


def crossed(polariser: Filter, is_mirrored: bool) -> Filter:
    """The analyser that is dark without a liquid crystal. A mirror reverses the handedness."""
    if not isinstance(polariser, str):
        return polariser + 90
    return polariser if is_mirrored else {"left": "right", "right": "left"}.get(polariser, "none")


def angle_of(degrees: float, rays: Rays, sheets: float | None) -> Array:
    """From p to the polarisation that a linear polariser passes.

    A sheet of the index `sheets` absorbs along one axis in the cell's plane, so two that are
    crossed leak in oblique light. A polariser in the beam is turned with the ray, and does not.
    """
    angle = np.radians(degrees) - rays.azimuth
    if sheets is None:
        return angle
    cosine = np.sqrt((1 - (rays.slant / sheets) ** 2).clip(1e-12))
    return np.arctan2(np.sin(angle) * cosine, np.cos(angle))


def orthogonal(field: Array) -> Array:
    return np.array([-field[1].conj(), field[0].conj()])


def passed(
    given: Filter, rays: Rays, sheets: float | None, is_returning: bool = False, leak: float = 0
) -> list[Array]:
    """The polarisations (2, rays, 1) that a filter lets through, with their amplitudes.

    Right-handed light is a right-handed helix at any instant, like the cholesteric it bounces off.
    """
    angle = -rays.azimuth if isinstance(given, str) else angle_of(given, rays, sheets)
    field = np.array([np.cos(angle), np.sin(angle)])
    if given in ("left", "right"):  # its phase counts from x, whatever the plane of incidence
        hand = -1j if (given == "right") != is_returning else 1j
        field = (field + hand * orthogonal(field)) / 2**0.5
    leak = 1 if given == "none" else leak
    return [field, orthogonal(field) * leak**0.5] if leak else [field]


def coherency(fields: list[Array]) -> Array:
    """Of waves whose intensities add."""
    return reduce(np.add, (E[:, None] * E.conj() for E in fields))


def rotation(angle: Array) -> Array:
    """Matrices (2, 2, ...) that turn a field by these angles."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sine], [sine, cosine]])


def turned(light: Array, angle: Array) -> Array:
    return np.einsum("ij...,jl...,kl...->ik...", turn := rotation(angle), light, turn)


def power(light: Array, filters: list[Array] | None = None) -> Array:
    if filters is None:
        return (light[0, 0] + light[1, 1]).real
    parts = (
        abs(a) ** 2 * light[0, 0].real
        + abs(b) ** 2 * light[1, 1].real
        + 2 * (a.conj() * b * light[0, 1]).real
        for a, b in filters
    )
    return reduce(np.add, parts).clip(0)


def stokes(light: Array, azimuth: Array, is_returning: bool) -> Array:
    """S1 and S2 count from x, and S3 is positive for right-handed light."""
    linear = (light[0, 0].real - light[1, 1].real + 2j * light[0, 1].real) * np.exp(2j * azimuth)
    circular = light[0, 1].imag * (-2 if is_returning else 2)
    return np.array([power(light), linear.real, linear.imag, circular])


def split(light: Array, is_returning: bool) -> Array:
    """The power in each of `PARTS`. The first two add up to the whole, and so do the last two."""
    half, excess = power(light) / 2, light[0, 1].imag * (-1 if is_returning else 1)
    return np.array([light[0, 0].real, light[1, 1].real, half - excess, half + excess]).clip(0)
