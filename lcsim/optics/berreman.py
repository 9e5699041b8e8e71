"""Berreman's 4 × 4 method: Maxwell's equations for a stack, solved exactly in each layer.

Fields are ψ = (Ex, Hy, Ey, −Hx). Layers are joined as scattering matrices, in which nothing grows,
so that a thick cell, a Bragg band or an evanescent wave loses no digits. Across a thick plate,
intensities add and amplitudes do not.
"""

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from lcsim.optics.stack import Rays, Slab
from lcsim.tensors import Array

# The modes of a C plate are not defined along its very axis.
_LEAST_SLANT = 1e-7
# Within a transfer matrix, a wave may grow by e to this power.
_MOST_GROWTH = 3.0


class Scattering(NamedTuple):
    """For light that comes from below, then for light from above. Matrices are the last axes."""

    up: Array
    back: Array
    down: Array
    back_up: Array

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

    def of_intensities(self) -> "Scattering":
        """For coherency matrices, flattened."""
        products = (np.einsum("...ij,...kl->...ikjl", each, each.conj()) for each in self)
        return Scattering(*(each.reshape(*each.shape[:-4], 4, 4) for each in products))


def _stacked(*entries: Array | float) -> Array:
    """Broadcast against each other, along a new last axis."""
    return np.stack(np.broadcast_arrays(*entries), axis=-1)


def _matrix(rows: list[list[Array | float]]) -> Array:
    entries = _stacked(*(entry for row in rows for entry in row))
    return entries.reshape(*entries.shape[:-1], len(rows), len(rows[0]))


def _isotropic(permittivity: Array, slant: Array) -> Array:
    """As columns: p and s going up, then going down."""
    n, k = np.sqrt(permittivity + 0j), np.sqrt(permittivity - slant**2 + 0j)
    return _matrix([[k / n, 0, k / n, 0], [n, 0, -n, 0], [0, 1, 0, 1], [0, k, 0, -k]])


def _uniaxial(slab: Slab, slant: Array) -> tuple[Array, Array]:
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


def _interface(below: Array, above: Array) -> Scattering:
    below, above = np.broadcast_arrays(below, above)
    leaving = np.concatenate([above[..., :2], -below[..., 2:]], axis=-1)
    S = np.linalg.solve(leaving, np.concatenate([below[..., :2], -above[..., 2:]], axis=-1))
    return Scattering(S[..., :2, :2], S[..., 2:, :2], S[..., 2:, 2:], S[..., :2, 2:])


def _berreman_matrix(slab: Slab, slant: Array) -> Array:
    """The Δ of dψ/dz = i k0 Δ ψ."""
    x, y, z = (each.astype(float) for each in slab.axis)
    across, anisotropy = slab.across.astype(float), (slab.along - slab.across).astype(float)
    eps_zz = across + anisotropy * z * z
    xz, yz = anisotropy * x * z / eps_zz, anisotropy * y * z / eps_zz
    flat = anisotropy * across / eps_zz
    rows: list[list[Array | float]] = [
        [-slant * xz, 1 - slant**2 / eps_zz, -slant * yz, 0],
        [across + flat * x * x, -slant * xz, flat * x * y, 0],
        [0, 0, 0, 1],
        [flat * x * y, -slant * yz, across + flat * y * y - slant**2, 0],
    ]
    return _matrix(rows)


def _exponential(A: Array, size: float) -> Array:
    """exp(iA) of real matrices whose eigenvalues are within `size`, by scaling and squaring."""
    halvings = max(math.ceil(math.log2(size / 0.6)), 0)
    A = A / 2**halvings
    square, power = -A @ A, np.eye(4)
    cosine, sine = np.broadcast_to(power, A.shape).copy(), np.broadcast_to(power, A.shape).copy()
    for k in range(2, 16, 2):
        power = power @ square
        cosine += power / math.factorial(k)
        sine += power / math.factorial(k + 1)
    return reduce(lambda M, _: M @ M, range(halvings), cosine + 1j * (A @ sine))


def _scattering_of_layers(slab: Slab, rays: Rays, slant: Array, modes: Array) -> Scattering:
    """Layers of liquid crystal, between two sheets of no thickness that have these modes."""
    k0_dz = 2 * np.pi * slab.step / rays.wavelength
    ends = [float(f(values)) for values in (slab.across, slab.along) for f in (np.min, np.max)]
    low, high = min(ends), max(ends)
    decay = math.sqrt(max(slant.max() ** 2 - low, 0)) + math.sqrt(high) - math.sqrt(low)
    growth = k0_dz.max() * decay / _MOST_GROWTH
    parts, together = max(math.ceil(growth), 1), max(int(1 / max(growth, 1e-9)), 1)
    size = k0_dz.max() / parts * max(math.sqrt(high), slant.max())
    transfers = _exponential((k0_dz / parts)[..., None, None] * _berreman_matrix(slab, slant), size)
    pieces = []
    for start in range(0, len(transfers), together):
        chunk = transfers[start : start + together]
        while len(chunk) > 1:
            pairs = chunk[1::2] @ chunk[: len(chunk) - 1 : 2]
            chunk = np.concatenate([pairs, chunk[2 * len(pairs) :]])
        pieces += [_interface(chunk[0] @ modes, modes)] * parts
    return reduce(Scattering.then, pieces)


class Stack:
    """Built from the bottom up."""

    def __init__(self, rays: Rays, ambient: float) -> None:
        self.rays, self._slant = rays, np.maximum(rays.slant, _LEAST_SLANT)
        self._ambient = self._modes = _isotropic(np.array(ambient**2), self._slant)
        self._coherent: list[Scattering] = []
        self._incoherent: list[Scattering] = []

    def _enter(self, modes: Array) -> None:
        self._coherent.append(_interface(self._modes, modes))
        self._modes = modes

    def _close(self) -> None:
        self._incoherent.append(reduce(Scattering.then, self._coherent).of_intensities())
        self._coherent = []

    def add_plates(self, plates: Iterable[Slab]) -> None:
        for slab in plates:
            modes, kz = _uniaxial(slab, self._slant)
            self._enter(modes)
            delay = np.exp(2j * np.pi * slab.step / self.rays.wavelength[..., None] * kz)
            through = delay[..., None] * np.eye(2)
            self._coherent.append(Scattering(through, 0 * through, through, 0 * through))
            if slab.is_thick:
                self._close()

    def add_cell(self, slabs: Iterable[Slab]) -> None:
        self._enter(_isotropic(self._slant**2 + 2, self._slant))  # in which no wave is evanescent
        for slab in slabs:
            self._coherent.append(_scattering_of_layers(slab, self.rays, self._slant, self._modes))
            self._coherent = [reduce(Scattering.then, self._coherent)]

    def propagate(self, light: Array, metal: Array | None = None) -> tuple[Array, Array]:
        """The light that passes and the light that returns. `metal` is a mirror's permittivity."""
        self._enter(self._ambient if metal is None else _isotropic(metal, self._slant))
        self._close()
        whole = reduce(Scattering.then, self._incoherent)
        flat = np.moveaxis(light.reshape(4, *light.shape[2:]), 0, -1)[..., None]
        passing, returning = (np.moveaxis((M @ flat)[..., 0], -1, 0) for M in whole[:2])
        shape = 2, 2, *passing.shape[1:]
        return (passing * (metal is None)).reshape(shape), returning.reshape(shape)
