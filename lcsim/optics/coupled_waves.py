"""Maxwell's equations in a periodic cell, for a set of Fourier harmonics and a full tensor.

This is the rigorous coupled-wave analysis (RCWA). The libraries for it take no ε_xz or ε_yz, which
any tilted director has. A field is ψ = (Ex, Hy, Ey, −Hx), each with an entry for every harmonic.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.linalg import expm

from lcsim.optics import berreman
from lcsim.optics.indices import RefractiveIndices
from lcsim.optics.medium import Medium
from lcsim.optics.polarisation import rotation
from lcsim.optics.progress import Meter
from lcsim.optics.scattering import Scattering, interface, joined
from lcsim.optics.surroundings import Surroundings
from lcsim.optics.waves import Rays, Slab, cell_slab
from lcsim.tensors import Array

# Within a transfer matrix, a wave may grow by e to this power.
_MOST_GROWTH = 5.0


class Harmonics:
    """The orders from −M to M along y and along x, for samples on a grid of this (ny, nx)."""

    def __init__(self, reach: tuple[int, int], shape: tuple[int, int]) -> None:
        along_y, along_x = (np.arange(-m, m + 1) for m in reach)
        self.numbers, self._shape = np.array(np.meshgrid(along_x, along_y)).reshape(2, -1), shape
        x, y = self.numbers[:, :, None] - self.numbers[:, None]
        self._entries = y % shape[0], x % shape[1]
        self._is_sampled = (2 * np.abs(y) < shape[0]) & (2 * np.abs(x) < shape[1])
        self.is_along_x = not reach[0]

    def __len__(self) -> int:
        return self.numbers.shape[1]

    def convolution(self, values: Array) -> Array:
        """The matrices that multiply by functions (..., pixels)."""
        spectrum = fft.fft2(values.reshape(*values.shape[:-1], *self._shape), norm="forward")
        return spectrum[..., *self._entries] * self._is_sampled


def _pivoted(tensor: Array) -> Array:
    """Swaps the roles of E_x and D_x in a (3, 3, ..., n, n) tensor of matrices, or swaps back."""
    inverse = np.linalg.inv(tensor[0, 0])
    row, column = inverse @ tensor[0, 1:], tensor[1:, 0]
    found = np.empty_like(tensor)
    found[0, 0], found[0, 1:], found[1:, 0] = inverse, -row, column @ inverse
    found[1:, 1:] = tensor[1:, 1:] - column[:, None] @ row
    return found


def _permittivity(slab: Slab, harmonics: Harmonics) -> Array:
    """(3, 3, n, n). Across a wall normal to x, D_x is continuous and E_x is not. So on a
    cross-section the series are taken of the continuous fields, by Li's rules."""
    axis = np.array(slab.axis, dtype=float).reshape(3, -1)
    across, along = (each.ravel().astype(complex) for each in (slab.across, slab.along))
    tensor = across * np.eye(3)[..., None] + (along - across) * axis[:, None] * axis
    if not harmonics.is_along_x:
        return harmonics.convolution(tensor)
    swapped = _pivoted(tensor[..., None, None])[..., 0, 0]
    return _pivoted(harmonics.convolution(swapped))


def _maxwell_matrix(permittivity: Array, lateral: Array) -> Array:
    """The Δ of dψ/dz = i k0 Δ ψ, for harmonics with these (kx + i ky)/k0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = permittivity
    kx, ky, none = np.diag(lateral.real), np.diag(lateral.imag), np.zeros_like(xx)
    one, x, y = np.eye(len(xx)), lateral.real[:, None], lateral.imag[:, None]
    Ez = -np.linalg.solve(zz, np.hstack([zx, kx, zy, ky]))
    Hz = np.hstack([-ky, none, kx, none])
    return np.vstack(
        [
            np.hstack([none, one, none, none]) + x * Ez,
            np.hstack([xx, none, xy, none]) + xz @ Ez + y * Hz,
            np.hstack([none, none, none, one]) + y * Ez,
            np.hstack([yx, none, yy, none]) + yz @ Ez - x * Hz,
        ]
    )


def _inner_modes(around: Surroundings) -> Array:
    """Columns go by direction, then by order, then p and s. Rows are in the frame of the cell."""
    count = len(around.rays)
    own = around.inner[:, 0].reshape(count, 2, 2, 2, 2)
    modes = np.einsum(
        "ijm,mjfdp,mn->ifmdnp", rotation(around.rays.azimuth[:, 0]), own, np.eye(count)
    )
    return modes.reshape(4 * count, 4 * count)


def _ideal_face(slab: Slab, harmonics: Harmonics, index: Array) -> Array:
    """The transfer matrix from the outside into the cell."""
    count = len(harmonics)
    G = harmonics.convolution(np.moveaxis(berreman.admittance_root(slab, index)[0], 0, -1))
    G = G.transpose(0, 2, 1, 3).reshape(2 * count, 2 * count)
    jump = np.zeros((2, 2, count, 2, 2, count), complex)
    for field, block in enumerate((np.linalg.inv(G), G)):
        jump[:, field, :, :, field] = block.reshape(2, count, 2, count)
    return jump.reshape(4 * count, 4 * count)


def distinct_layers(medium: Medium) -> list[tuple[int, int]]:
    """The start and the end of each run of layers that are alike, and so count as one."""
    starts = [0]
    for k in range(1, len(medium.order)):
        first, other = (medium.director[:, j] for j in (starts[-1], k))
        orders = medium.order[starts[-1]], medium.order[k]
        is_turned = np.abs(np.cross(first, other, axis=0))[:, ~np.isnan(orders[0])].max(initial=0)
        if is_turned > 1e-6 or not np.allclose(*orders, rtol=0, atol=1e-6, equal_nan=True):
            starts.append(k)
    return list(pairwise([*starts, len(medium.order)]))


def cell(
    indices: RefractiveIndices,
    medium: Medium,
    harmonics: Harmonics,
    around: Surroundings,
    has_ideal_faces: bool,
    meter: Meter,
) -> Scattering:
    """The scattering matrix of the liquid crystal, for the rays of `around`, one for each order."""
    rays, modes = around.rays, _inner_modes(around)
    wavelength = rays.wavelength[0].item()

    def layer(k: int) -> Slab:
        return cell_slab(indices, medium, slice(k, k + 1), Rays.of(wavelength, 0.0, 0.0))

    def pieces() -> Iterator[Scattering]:
        fields, grown = modes, 0.0
        if has_ideal_faces:
            fields = _ideal_face(layer(0), harmonics, around.outside[0]) @ fields
        for start, end in meter.over(distinct_layers(medium)):
            slab, k0_dz = layer(start), 2 * np.pi * medium.step * (end - start) / wavelength
            growth = k0_dz * berreman.bounds(slab, rays.slant.max())[0]
            parts = max(math.ceil(growth / _MOST_GROWTH), 1)
            maxwell = _maxwell_matrix(_permittivity(slab, harmonics), rays.lateral[:, 0])
            transfer = expm(1j * k0_dz / parts * maxwell)
            if grown + growth > _MOST_GROWTH:
                yield interface(fields, modes)
                fields, grown = modes, 0.0
            if parts > 1:
                yield interface(transfer @ modes, modes).repeated(parts)
            else:
                fields, grown = transfer @ fields, grown + growth
        if has_ideal_faces:
            last = _ideal_face(layer(len(medium.order) - 1), harmonics, around.outside[0])
            fields = np.linalg.solve(last, fields)
        yield interface(fields, modes)

    return joined(pieces())
