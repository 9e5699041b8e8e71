"""Regular grids, and a run's fields on them, as optics packages take them."""

import math
from collections.abc import Iterator

import numpy as np

from lcsim.errors import InputError
from lcsim.mesh.sampling import Samples
from lcsim.results.gridded import Gridded, Piece
from lcsim.results.meshes import SavedMesh
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order, uniaxial

MAX_GRID_POINTS = 30_000_000
SIX_ENTRIES = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
_NINE_ENTRIES = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


def check_grid_size(shape: list[int], flags: str) -> None:
    if np.prod(shape, dtype=float) > MAX_GRID_POINTS:
        raise InputError(f"the grid would have over {MAX_GRID_POINTS} points. Lower {flags}.")


def grid_points(mesh: SavedMesh, ticks: list[Array]) -> Array:
    """Mesh coordinates of the grid with these x, y and z, with x running fastest."""
    z, y, x = np.meshgrid(*ticks[::-1], indexing="ij")
    return np.stack([(x, y, z)[axis].ravel() for axis in mesh.axes], axis=1)


def points_in_pieces(mesh: SavedMesh, ticks: list[Array]) -> Iterator[Array]:
    """Those of `grid_points`, a few at a time."""
    shape, at_once = [len(axis) for axis in ticks[::-1]], mesh.points_at_once
    for start in range(0, count := math.prod(shape), at_once):
        places = np.unravel_index(np.arange(start, min(start + at_once, count)), shape)[::-1]
        yield np.stack([ticks[axis][places[axis]] for axis in mesh.axes], axis=1)


def ticks_over(mesh: SavedMesh, shape: list[int] | None) -> list[Array]:
    """The x, y and z of a grid from end to end of a mesh, in the mesh's unit."""
    if shape is None:
        spacing = (mesh.extent.prod() / mesh.vertex_count) ** (1 / mesh.dimension)
        shape = [max(2, round(length / spacing)) for length in mesh.extent]
    elif len(shape) == 3:
        shape = [shape[axis] for axis in mesh.axes]
    if len(shape) != mesh.dimension or min(shape) < 2:
        raise InputError(f"--shape needs {mesh.dimension} number(s) of points, each 2 or more.")
    check_grid_size(shape, "--shape")
    ticks = [np.zeros(1)] * 3
    for axis, along, count in zip(mesh.axes, mesh.bounds.T, shape, strict=True):
        ticks[axis] = np.linspace(along.min(), along.max(), count)
    return ticks


def in_file_unit(run: Run, ticks: list[Array]) -> tuple[list[Array], list[float]]:
    """The ticks and their steps, in µm if the mesh has a unit."""
    if run.config.mesh.unit:
        ticks = [axis * (run.config.mesh.length_unit / 1e-6) for axis in ticks]
    return ticks, [axis[1] - axis[0] if len(axis) > 1 else 1.0 for axis in ticks]


class SampledQ:
    """Q between the nodes, which is zero outside the liquid crystal."""

    def __init__(self, run: Run, index: int) -> None:
        self._nodal = run.rows("Q", index)
        self._sizes = self._nodal.mapped(lambda Q: np.linalg.norm(Q, axis=(1, 2)))

    def __call__(self, samples: Samples) -> Array:
        Q = samples.values(self._nodal)
        # Interpolating between two directors lowers the order, which is an artefact. Restore it.
        size, wanted = np.linalg.norm(Q, axis=(1, 2)), samples.values(self._sizes)
        return Q * (samples.inside * wanted / np.maximum(size, 1e-300))[:, None, None]


def _in_space(Q: Array) -> Array:
    if Q.shape[-1] == 3:
        return Q
    director, order = director_and_order(Q)
    return uniaxial(np.pad(director, ((0, 0), (0, 1))), order)


def in_bulk_orders(run: Run, Q: Array) -> Array:
    """Scaled to be n nᵀ − I/3 where the liquid crystal has its bulk order."""
    if run.config.material:
        return Q / run.config.coefficients.order(3)
    # A dimensionless order says nothing about the birefringence.
    director, order = director_and_order(Q)
    return uniaxial(director, 1.0 * (order > 0))


def _field_pieces(run: Run, index: int, ticks: list[Array], for_nemaktis: bool) -> Iterator[Piece]:
    mesh, sampled, u = run.mesh(index), SampledQ(run, index), run.rows("u", index)
    has_potential = not np.isnan(u.between(0, 1)).all()
    for points in points_in_pieces(mesh, ticks):
        in_q = mesh.locate(points)
        Q = _in_space(sampled(in_q))
        director, order = director_and_order(Q)
        piece = {"n": director, "order": order, "Q": Q[:, *SIX_ENTRIES]}
        if for_nemaktis:
            piece["Q"] = 1.5 * in_bulk_orders(run, piece["Q"][:, _NINE_ENTRIES])[:, *SIX_ENTRIES]
        if has_potential:
            anywhere = mesh.locate(points, in_dielectrics=True) if mesh.has_dielectrics else in_q
            piece["potential"] = np.where(anywhere.inside, anywhere.values(u), np.nan)
        yield piece | {"domain_mask": np.where(in_q.inside, 1.0, -1.0)}


def fields(run: Run, index: int, shape: list[int] | None, for_nemaktis: bool = False) -> Gridded:
    """A state that was not run has no potential."""
    ticks = ticks_over(run.mesh(index), shape)
    return Gridded(*in_file_unit(run, ticks), _field_pieces(run, index, ticks, for_nemaktis))
