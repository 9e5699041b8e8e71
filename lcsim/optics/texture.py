"""What the director is like, as far as that decides the method and the grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from lcsim.mesh.sampling import evenly, largest_outside_cores, some_of
from lcsim.optics import jones
from lcsim.optics.grid import Grid
from lcsim.optics.indices import RefractiveIndices
from lcsim.optics.medium import Medium
from lcsim.optics.waves import Rays, cell_slabs
from lcsim.results.run import Run
from lcsim.tensors import Array

# The most harmonics that `rcwa` takes unasked: ±112 on a cross-section, and ±7 each way in 3D.
MOST_HARMONICS = 225
# And the most work, in layers times harmonics cubed. One core does about 5e6 in a second.
MOST_WORK = 4e8
_MOST_CELLS = 20_000
_PAIRS = np.triu_indices(3)


@dataclass(frozen=True)
class Texture:
    # Along x, y and z, in radians per unit of the mesh: how fast the director turns in all but a
    # negligible part of the cell.
    rates: Array
    # Whether the cell differs at all from one column to the next.
    varies_sideways: bool

    @classmethod
    def of(cls, run: Run, snapshots: list[int]) -> "Texture":
        rates, varies = np.zeros(3), False
        for index in snapshots:
            mesh, Q, found = run.mesh(index), run.rows("Q", index), []
            for piece in mesh.pieces():
                most = math.ceil(_MOST_CELLS * len(piece.region) / mesh.cell_count)
                filled = np.flatnonzero(piece.region == 0)
                cells = piece.geometry.cells[some_of(filled, most)]
                found.append((piece.geometry.spans(cells), Q[piece.vertex_ids[cells]]))
            spans, corners = map(np.concatenate, zip(*found, strict=True))
            corners = corners.reshape(*corners.shape[:2], -1)
            corners /= np.linalg.norm(corners, axis=2, keepdims=True) + 1e-300
            gradients = np.linalg.solve(spans, corners[:, 1:] - corners[:, :1])
            turning = np.linalg.norm(gradients, axis=2) / math.sqrt(2 * run.d / (run.d - 1))
            for axis, own in zip(mesh.axes, turning.T, strict=True):
                rates[axis] = max(rates[axis], largest_outside_cores(own, spans))
                varies |= axis != 2 and own.max() * mesh.extent.max() > 1e-3
        return cls(rates, bool(varies))


def dyads(director: Array, order: Array) -> Array:
    """The entries of order × n nᵀ, weighted to have its norm."""
    weights = np.where(np.equal(*_PAIRS), 1, 2**0.5).reshape(6, *[1] * order.ndim)
    return weights * order * director[_PAIRS[0]] * director[_PAIRS[1]]


def bragg_reflectance(columns: Medium, contrast: float, wavenumbers: tuple[float, float]) -> float:
    """The most that the columns would reflect at any spatial frequency in this range, in rad/m.

    It is Born's approximation for a director whose permittivities differ by this part of their
    mean. Fringes count, whether a pitch, a pattern or a slanted helix has made them; faces do not.
    """
    steps = np.nan_to_num(np.diff(dyads(columns.director, 1 + 0 * columns.order), axis=1))
    count = steps.shape[1]
    window = 2 * np.sin(np.pi * (np.arange(count) + 0.5) / count)[:, None] ** 2
    spectrum = fft.rfft(steps * window, 2 * count, axis=1)
    frequencies = 2 * np.pi * fft.rfftfreq(2 * count, columns.step)
    within = (wavenumbers[0] <= frequencies) & (frequencies <= wavenumbers[1])
    reflectance = (contrast / 4) ** 2 * (np.abs(spectrum) ** 2).sum(axis=0)
    # In a thin cell, the flank of a slower twist reaches this far without being a fringe.
    is_peak = reflectance >= np.maximum(np.roll(reflectance, 1, 0), np.roll(reflectance, -1, 0))
    return float((reflectance * is_peak)[within].max(axis=0, initial=0).mean())


def bandwidth(medium: Medium, shape: tuple[int, int]) -> tuple[int, int]:
    """The highest harmonics, along y and x, that hold 95% of the cell's variation along each."""
    layers = evenly(len(medium.order), 16)
    is_empty = np.isnan(order := medium.order[layers])
    values = [*dyads(medium.director[:, layers], np.where(is_empty, 0, order)), is_empty]
    spectrum = fft.fft2(np.array(values, float).reshape(-1, *shape), norm="forward")
    y, x = (
        int(above.size - above[::-1].searchsorted(0.05 * above[0])) if above[0] > 1e-12 else 0
        for above in _tails((np.abs(spectrum) ** 2).sum(axis=0) / len(layers))
    )
    return y, x


def _tails(spectrum: Array) -> Iterator[Array]:
    """Along y, then along x: the sum of a spectrum over the harmonics above each."""
    for axis, count in enumerate(spectrum.shape):
        harmonic = np.abs(fft.fftfreq(count, 1 / count)).round().astype(int)
        each = np.bincount(harmonic, spectrum.sum(axis=1 - axis))
        yield np.append(each[:0:-1].cumsum()[::-1], 0)


def expected_reach(
    indices: RefractiveIndices, medium: Medium, grid: Grid, wavelength: float, is_mirrored: bool
) -> Array:
    """The highest orders, along y and x, that a thin screen with the cell's phases would light."""
    ray, band = Rays.of(wavelength, 0.0, 0.0), np.array(bandwidth(medium, grid.shape))
    screen = jones.matrix(cell_slabs(indices, medium, ray), ray, medium.order.shape[1])[0]
    screen = screen.swapaxes(1, 2) @ screen if is_mirrored else screen
    spectrum = fft.fft2(screen.reshape(*grid.shape, 4), axes=(0, 1), norm="forward")
    lit = [np.argmax(above < 2e-3) for above in _tails((np.abs(spectrum) ** 2).sum(axis=2))]
    propagating = np.floor(indices.mean(wavelength) * np.array(grid.periods) / wavelength)
    return (np.maximum(np.minimum(lit, propagating + band), band + 1) * (band > 0)).astype(int)
