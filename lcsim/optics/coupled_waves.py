"""Maxwell's equations in a periodic cell, for a set of Fourier harmonics and a full tensor.

This is the rigorous coupled-wave analysis (RCWA). The libraries for it take no ε_xz or ε_yz, which
any tilted director has. A field is ψ = (Ex, Hy, Ey, −Hx), each with an entry for every harmonic.
"""

from collections.abc import Callable, Iterator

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
# Layers are alike that differ by no more than the rounding of single precision.
_ALIKE = 5e-7
# The entries of matrices that are worked on at a time, so that they stay in the cache.
_AT_ONCE = 40_000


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


def _pivoted(
    tensor: Array, inverted: Callable[[Array], Array], times: Callable[[Array, Array], Array]
) -> Array:
    """Swaps the roles of E_x and D_x in a (3, 3, ...) tensor of numbers or of matrices, or back."""
    inverse = inverted(tensor[0, 0])
    row, column = times(inverse, tensor[0, 1:]), tensor[1:, 0]
    found = np.empty_like(tensor)
    found[0, 0], found[0, 1:], found[1:, 0] = inverse, -row, times(column, inverse)
    found[1:, 1:] = tensor[1:, 1:] - times(column[:, None], row)
    return found


def _permittivity(slab: Slab, harmonics: Harmonics) -> Array:
    """(3, 3, layers, n, n). Across a wall normal to x, D_x is continuous and E_x is not. So on a
    cross-section the series are taken of the continuous fields, by Li's rules."""
    axis = np.array(slab.axis, dtype=float)[:, :, 0]
    across, along = (
        each[:, 0].astype(np.result_type(each, float)) for each in (slab.across, slab.along)
    )
    tensor = across * np.eye(3)[..., None, None] + (along - across) * axis[:, None] * axis
    if not harmonics.is_along_x:
        return harmonics.convolution(tensor)
    swapped = _pivoted(tensor, np.reciprocal, np.multiply)
    return _pivoted(harmonics.convolution(swapped), np.linalg.inv, np.matmul)


def _maxwell_matrices(permittivity: Array, lateral: Array) -> Array:
    """The Δ of dψ/dz = i k0 Δ ψ in each layer, for harmonics with these (kx + i ky)/k0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = permittivity
    none, x, y = np.zeros_like(xx), lateral.real[:, None], lateral.imag[:, None]
    one = none + np.eye(len(lateral))
    Ez = -np.linalg.inv(zz) @ np.block([zx, x * one, zy, y * one])
    Hz = np.block([-y * one, none, x * one, none])
    rows = [
        np.block([none, one, none, none]) + x * Ez,
        np.block([xx, none, xy, none]) + xz @ Ez + y * Hz,
        np.block([none, none, none, one]) + y * Ez,
        np.block([yx, none, yy, none]) + yz @ Ez - x * Hz,
    ]
    return np.concatenate(rows, axis=1)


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


def distinct_layers(medium: Medium) -> Array:
    """The first of each run of layers that are alike, and so count as one."""
    order, director = np.nan_to_num(medium.order, nan=-1), medium.director
    turn = np.abs(np.cross(director[:, 1:], director[:, :-1], axis=0)).max(axis=0) * (order[1:] > 0)
    change = np.maximum(turn, np.abs(np.diff(order, axis=0))).max(axis=1)
    return np.flatnonzero(np.append(True, change > _ALIKE))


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

    def slab_of(layers: Array | list[int]) -> Slab:
        some = Medium(medium.director[:, layers], medium.order[layers], medium.step)
        return cell_slab(indices, some, slice(None), Rays.of(wavelength, 0.0, 0.0))

    def transfers() -> Iterator[tuple[Array, int, float]]:
        """For each run of layers: the matrix of one of its equal parts, their number, and the
        power of e by which a wave may grow across them all."""
        starts = distinct_layers(medium)
        k0_dz = 2 * np.pi * medium.step / wavelength * np.diff(starts, append=len(medium.order))
        at_once = max(min(_AT_ONCE // len(modes) ** 2, _AT_ONCE // medium.order.shape[1]), 1)
        for first in meter.over(range(0, len(starts), at_once)):
            slab, depths = slab_of(starts[first : first + at_once]), k0_dz[first : first + at_once]
            growths = depths * berreman.bounds(slab, rays.slant.max())[0]
            parts = np.ceil(growths / _MOST_GROWTH).clip(1).astype(int)
            maxwell = _maxwell_matrices(_permittivity(slab, harmonics), rays.lateral[:, 0])
            steps = expm(1j * (depths / parts)[:, None, None] * maxwell)
            yield from zip(steps, parts.tolist(), growths.tolist(), strict=True)

    def pieces() -> Iterator[Scattering]:
        fields, grown = modes, 0.0
        if has_ideal_faces:
            fields = _ideal_face(slab_of([0]), harmonics, around.outside[0]) @ fields
        for transfer, parts, growth in transfers():
            if grown + growth > _MOST_GROWTH:
                yield interface(fields, modes)
                fields, grown = modes, 0.0
            if parts > 1:
                yield interface(transfer @ modes, modes).repeated(parts)
            else:
                fields, grown = transfer @ fields, grown + growth
        if has_ideal_faces:
            fields = np.linalg.solve(
                _ideal_face(slab_of([-1]), harmonics, around.outside[0]), fields
            )
        yield interface(fields, modes)

    return joined(pieces())
