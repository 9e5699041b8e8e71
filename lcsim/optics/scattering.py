"""Scattering matrices, in which nothing grows: a thick cell or a Bragg band loses no digits.

Fields are ψ = (Ex, Hy, Ey, −Hx), and matrices are the last two axes of an array.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from lcsim.optics.waves import Slab
from lcsim.tensors import Array


class Scattering(NamedTuple):
    """For light that comes from below, then for light from above."""

    up: Array
    back: Array
    down: Array
    back_up: Array

    @classmethod
    def passing(cls, up: Array, down: Array) -> "Scattering":
        """Of something that reflects nothing."""
        return cls(up, 0 * up, down, 0 * down)

    def then(self, upper: "Scattering") -> "Scattering":
        """The Redheffer star product."""
        identity = np.eye(self.up.shape[-1])
        rising = np.linalg.inv(identity - self.back_up @ upper.back) @ self.up
        falling = np.linalg.inv(identity - upper.back @ self.back_up) @ upper.down
        return Scattering(
            upper.up @ rising,
            self.back + self.down @ upper.back @ rising,
            self.down @ falling,
            upper.back_up + upper.up @ self.back_up @ falling,
        )

    def repeated(self, times: int) -> "Scattering":
        if times == 1:
            return self
        twice = self.then(self).repeated(times // 2)
        return twice.then(self) if times % 2 else twice

    def of_intensities(self) -> "Scattering":
        """For coherency matrices, flattened."""
        products = (np.einsum("...ij,...kl->...ikjl", each, each.conj()) for each in self)
        return Scattering(*(each.reshape(*each.shape[:-4], 4, 4) for each in products))


def joined(parts: Iterable[Scattering]) -> Scattering:
    """From the bottom up."""
    return reduce(Scattering.then, parts)


def applied(intensities: Array, light: Array) -> Array:
    """A block of `Scattering.of_intensities` acts on coherency matrices (2, 2, ...)."""
    flat = np.moveaxis(light.reshape(4, *light.shape[2:]), 0, -1)[..., None]
    result = np.moveaxis((intensities @ flat)[..., 0], -1, 0)
    return result.reshape(2, 2, *result.shape[1:])


def _stacked(*entries: Array | float) -> Array:
    """Broadcast against each other, along a new last axis."""
    return np.stack(np.broadcast_arrays(*entries), axis=-1)


def matrix(rows: list[list[Array | float]]) -> Array:
    entries = _stacked(*(entry for row in rows for entry in row))
    return entries.reshape(*entries.shape[:-1], len(rows), len(rows[0]))


def isotropic_modes(permittivity: Array, slant: Array) -> Array:
    """As columns: p and s going up, then going down."""
    n, k = np.sqrt(permittivity + 0j), np.sqrt(permittivity - slant**2 + 0j)
    return matrix([[k / n, 0, k / n, 0], [n, 0, -n, 0], [0, 1, 0, 1], [0, k, 0, -k]])


def uniaxial_modes(slab: Slab, slant: Array) -> tuple[Array, Array]:
    """The modes of a plate, whose axis lies in its plane or across it, and their kz going up."""
    axis = _stacked(*slab.axis)[0]
    wavenumbers, columns = [each[0] + 0j for each in slab.wavenumbers(slant)], []
    for sign in (1, -1):
        for is_extraordinary, kz in enumerate(wavenumbers):
            k = _stacked(slant, 0, sign * kz)
            E = np.cross(k, axis)
            if is_extraordinary:
                E = slab.across[0][..., None] * axis - k * (k * axis).sum(axis=-1, keepdims=True)
            E = E / np.linalg.norm(E, axis=-1, keepdims=True)
            H = np.cross(k, E)
            columns.append(np.stack([E[..., 0], H[..., 1], E[..., 1], -H[..., 0]], axis=-1))
    return _stacked(*columns), _stacked(*wavenumbers)


def interface(below: Array, above: Array) -> Scattering:
    """Between two sets of modes, each with those that go up as its first half."""
    below, above = np.broadcast_arrays(below, above)
    n = below.shape[-1] // 2
    leaving = np.concatenate([above[..., :n], -below[..., n:]], axis=-1)
    S = np.linalg.solve(leaving, np.concatenate([below[..., :n], -above[..., n:]], axis=-1))
    return Scattering(S[..., :n, :n], S[..., n:, :n], S[..., n:, n:], S[..., :n, n:])
