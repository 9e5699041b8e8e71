"""Point defects in 2D and disclination lines in 3D, by the winding around each triangle."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.mesh.simplices import boundary_of, faces_of, row_keys
from lcsim.mesh.singularities import EDGES, cores_in, is_pierced, planar
from lcsim.results import vtk
from lcsim.results.analysis.hedgehogs import charge_within
from lcsim.results.meshes import MeshPiece, SavedMesh
from lcsim.results.rows import Rows
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order

# A ring no wider than so many cells, or so many coherence lengths, may be the core of a point.
_POINT_IN_CELLS, _POINT_IN_CORES = 4, 40


@dataclass(frozen=True)
class Defects:
    positions: Array
    charges: Array


@dataclass(frozen=True)
class Lines:
    points: Array
    segments: Array

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points[self.segments], axis=1), axis=-1).sum())

    @property
    def count(self) -> int:
        return len(np.unique(self.line_of))

    @property
    def line_of(self) -> Array:
        """For each point, the number of its line."""
        from scipy.sparse import coo_matrix, csgraph

        shape = (len(self.points),) * 2
        graph = coo_matrix((np.ones(len(self.segments)), tuple(self.segments.T)), shape)
        return csgraph.connected_components(graph, directed=False)[1]


def _winding(phase: Array, triangles: Array) -> Array:
    """Turns of the phase around each triangle. Neighbours agree on each edge, so none is lost."""
    total = np.zeros(len(triangles))
    for i, j in EDGES:
        low, high = np.sort(triangles[:, [i, j]], axis=1).T
        turn = (phase[high] - phase[low] + np.pi) % (2 * np.pi) - np.pi
        total += np.where(triangles[:, i] == low, turn, -turn)
    return np.round(total / (2 * np.pi))


def _prolate(Q: Rows) -> Rows:
    """Where the order is negative throughout, the axis of Q is its last eigenvector."""
    is_oblate = sum(each.sum() for each in Q.mapped(np.linalg.det).blocks()) < 0
    return Q.mapped(np.negative) if is_oblate and Q.between(0, 1).shape[-1] == 3 else Q


def _ordered_cells(piece: MeshPiece, order: Array) -> Array:
    """Where Q is zero to rounding, as on an isotropic boundary, its phase is noise."""
    cells = piece.liquid_crystal
    return cells[(order[cells] > 1e-12).sum(axis=1) >= cells.shape[1] - 1]


def _on_the_outside(mesh: SavedMesh, vertices: Array) -> Array:
    """Which of a few vertices are."""
    if not vertices.size:
        return np.zeros(vertices.shape, dtype=bool)
    all_cells = mesh.rows("cells").blocks()
    around = np.concatenate([cells[np.isin(cells, vertices).any(axis=1)] for cells in all_cells])
    return np.isin(vertices, boundary_of(around))


def point_defects(run: Run, index: int) -> Defects:
    if run.dimension != 2:
        raise InputError(f"{run.path} is a 1D run, which has no defects. Give a 2D or 3D run.")
    mesh, nodal, found = run.mesh(index), _prolate(run.at_vertices("Q", index)), []
    for piece in mesh.pieces():
        director, order = director_and_order(Q := nodal[piece.vertex_ids])
        triangles = _ordered_cells(piece, order)
        handedness = np.sign(np.linalg.det(piece.geometry.spans(triangles)))
        charges = handedness * _winding(np.angle(planar(Q, *run.axes)), triangles) / 2
        # With d = 3 the phase also winds where the director merely leaves the plane.
        winds = charges != 0 if run.d == 2 else is_pierced(director, triangles)
        own = triangles[winds]
        cores = cores_in(Q[own], piece.geometry.points[own])
        found.append((cores, charges[winds], piece.vertex_ids[own], order[own] <= 1e-12))
    positions, charges, corners, on_wall = map(np.concatenate, zip(*found, strict=True))
    on_wall[on_wall] = _on_the_outside(mesh, corners[on_wall])
    positions, charges = (each[~on_wall.any(axis=1)] for each in (positions, charges))
    # A core on a vertex is shared by the triangles around it.
    places = np.round(positions / mesh.extent.max(), 9) + 0.0
    _, first, group = np.unique(places, axis=0, return_index=True, return_inverse=True)
    merged = np.bincount(group.ravel(), charges, len(first)) + 0.0
    real = (merged != 0) | (np.bincount(group.ravel(), minlength=len(first)) == 1)
    return Defects(positions[first][real], merged[real])


def disclination_lines(run: Run, index: int) -> Lines:
    mesh, Q, found = run.mesh(index), _prolate(run.at_vertices("Q", index)), []
    for piece in mesh.pieces():
        director, order = director_and_order(Q[piece.vertex_ids])
        faces = faces_of(cells := _ordered_cells(piece, order))
        pierced = np.flatnonzero(is_pierced(director, faces))
        # A line that enters a cell leaves it, so in the order of their cells the faces pair up.
        pierced = pierced[np.argsort(pierced % max(len(cells), 1), kind="stable")]
        found.append(piece.vertex_ids[faces[pierced]])
    faces = np.concatenate(found)
    _, first, ends = np.unique(row_keys(faces), return_index=True, return_inverse=True)
    return Lines(cores_in(Q[faces[first]], mesh.rows("points")[faces[first]]), ends.reshape(-1, 2))


def lines_and_points(run: Run, index: int) -> tuple[Lines, Defects]:
    """In 3D. A small ring that the director wraps as it would a point counts as that point."""
    lines, mesh, Q = disclination_lines(run, index), run.mesh(index), _prolate(run.rows("Q", index))
    line_of, is_line = lines.line_of, np.ones(len(lines.points), dtype=bool)
    centres: list[Array] = []
    charges, sizes = [], np.zeros(0)
    if len(lines.points):
        found = mesh.locate(lines.points)
        sizes = np.abs(found.geometry.spans(found.geometry.cells[found.cells])).max(axis=(1, 2))
    for number in np.unique(line_of):
        points = lines.points[line_of == number]
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        radius = np.linalg.norm(points - centre, axis=1).max()
        cell = sizes[line_of == number].max()
        if 2 * radius > max(_POINT_IN_CELLS * cell, _POINT_IN_CORES * run.coherence_length(index)):
            continue
        radii = (1.3 * radius + margin * cell for margin in (2, 1))
        if charge := next(filter(None, (charge_within(mesh, Q, centre, r) for r in radii)), 0):
            is_line[line_of == number] = False
            # On a coarse mesh, one ring may show as several that lie side by side.
            if all(np.linalg.norm(centre - other) > radius + cell for other in centres):
                centres.append(centre)
                charges.append(float(charge))
    segments = (np.cumsum(is_line) - 1)[lines.segments[is_line[lines.segments[:, 0]]]]
    hedgehogs = Defects(np.reshape(centres, (-1, 3)), np.array(charges))
    return Lines(lines.points[is_line], segments), hedgehogs


def write_lines(run: Run, history: list[Lines], folder: Path) -> list[Path]:
    paths = [folder / "lines" / f"{step:06d}.vtu" for step in run.steps]
    for path, lines in zip(paths, history, strict=True):
        vtk.write_unstructured(path, lines.points, lines.segments, 1, {})
    vtk.write_collection(folder / "defects.pvd", zip(run.times, paths, strict=True))
    return [folder / "defects.pvd", *paths]
