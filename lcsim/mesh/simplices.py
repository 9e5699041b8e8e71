"""A simplicial mesh as plain arrays, and the operations on it that need no finite elements."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from lcsim.exchange import ALONE, Ranks
from lcsim.tensors import Array

if TYPE_CHECKING:
    from lcsim.mesh.cad.model import CadModel

# How a simplex splits when its edges are halved, in the node order of `Geometry.nodes_of`.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]]
    + [[4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]],
}


_CHUNK = 1 << 13


def in_chunks(function: Callable[[Array], Array], rows: Array) -> Array:
    """`function` of the rows, some at a time, to save memory."""
    starts = range(0, len(rows) or 1, _CHUNK)
    return np.concatenate([function(rows[i : i + _CHUNK]) for i in starts])


def edge_pairs(corners: int) -> list[tuple[int, int]]:
    return list(combinations(range(corners), 2))


def row_keys(simplices: Array) -> Array:
    """One comparable value per simplex, whatever the order of its corners."""
    rows = np.ascontiguousarray(np.sort(simplices, axis=1), dtype=">i8")
    return rows.view(f"V{8 * rows.shape[1]}").ravel()


def rows_in(simplices: Array, others: Array) -> Array:
    return np.isin(row_keys(simplices), row_keys(others))


def faces_of(cells: Array) -> Array:
    """Every facet of every cell: rows k·n to (k + 1)·n omit corner k."""
    return np.concatenate([np.delete(cells, k, axis=1) for k in range(cells.shape[1])])


def boundary_of(cells: Array) -> Array:
    """The facets that belong to exactly one of the cells."""
    faces = np.sort(faces_of(cells), axis=1)
    faces = faces[np.lexsort(faces.T)]
    differs = np.concatenate([[True], (faces[1:] != faces[:-1]).any(axis=1), [True]])
    return faces[(differs[:-1] & differs[1:])[: len(faces)]]


def measures(points: Array, simplices: Array) -> Array:
    """Their lengths, areas or volumes, in a space of any dimension."""
    spans = points[simplices[:, 1:]] - points[simplices[:, :1]]
    squares = np.abs(np.linalg.det(spans @ spans.swapaxes(1, 2)))
    return np.sqrt(squares) / math.factorial(spans.shape[1])


def determinants(spans: Array) -> Array:
    """Written out, which is several times as fast as LAPACK on so many small matrices."""
    if spans.shape[1] == 1:
        return spans[:, 0, 0]
    if spans.shape[1] == 2:
        return spans[:, 0, 0] * spans[:, 1, 1] - spans[:, 0, 1] * spans[:, 1, 0]
    (a, b, c), (d, e, f), (g, h, i) = spans.transpose(1, 2, 0)
    return a * (e * i - f * h) + b * (f * g - d * i) + c * (d * h - e * g)


def inverses(spans: Array) -> Array:
    """Likewise."""
    if spans.shape[1] == 1:
        return 1 / spans
    if spans.shape[1] == 2:
        adjugates = spans[:, ::-1, ::-1].swapaxes(1, 2) * [[1, -1], [-1, 1]]
        return adjugates / determinants(spans)[:, None, None]
    rows = spans.transpose(1, 0, 2)
    cofactors = np.stack([np.cross(rows[k - 2], rows[k - 1]) for k in range(3)], axis=2)
    return cofactors / determinants(spans)[:, None, None]


def moved_rigidly(points: Array, motion: Array) -> Array:
    """The motion is a matrix that acts on (x, 1)."""
    return points @ motion[:-1, :-1].T + motion[:-1, -1]


def embed(vectors: Array, axes: tuple[int, ...]) -> Array:
    """Mesh coordinates, or vectors along the mesh, as (x, y, z)."""
    xyz = np.zeros((*vectors.shape[:-1], 3))
    xyz[..., list(axes)] = vectors
    return xyz


@dataclass(frozen=True)
class Meshed:
    """The .msh file that a script gave, and the name under which results keep it."""

    name: str
    content: bytes


@dataclass(frozen=True)
class Geometry:
    """Nodes are the vertices, followed for degree 2 by the midpoints of `edges`.

    This is a whole mesh. What goes through `ranks`, and the methods about numbers and counts, hold
    for one rank's `Part` too.
    """

    points: Array
    cells: Array
    # Which of x, y, z each mesh coordinate is.
    axes: tuple[int, ...]
    sides: dict[str, Array] = field(default_factory=dict)
    regions: dict[str, Array] = field(default_factory=dict)
    # A physical group's number, as text, to its name.
    side_numbers: dict[str, str] = field(default_factory=dict)
    region_numbers: dict[str, str] = field(default_factory=dict)
    sides_cover_exterior: bool = False
    # Sides that run through cells instead of between them, each with a place where it does.
    loose_sides: dict[str, str] = field(default_factory=dict)
    meshed: Meshed | None = None
    # Of a script whose mesh is to change: its true shape, and the facets on each face of that.
    cad: CadModel | None = None
    faces: dict[int, Array] = field(default_factory=dict)
    # Of a file: phrases on what its reader did and left out, and sentences on what looks wrong.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Groups that the first release named otherwise, or, with "", did not read.
    former_names: dict[str, str] = field(default_factory=dict)
    # Its vertices before each refinement.
    coarser_counts: tuple[int, ...] = ()

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def ranks(self) -> Ranks:
        """Those among which it is shared out."""
        return ALONE

    @cached_property
    def bounds(self) -> Array:
        """The lower and the upper corner of the whole mesh's box."""
        return self.ranks.bounds(self.points)

    @property
    def extent(self) -> Array:
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def vertex_count(self) -> int:
        return len(self.points)

    @cached_property
    def cell_count(self) -> int:
        return self.ranks.count(self.cells)

    @property
    def cell_ids(self) -> Array:
        """Their numbers in the whole mesh."""
        return np.arange(len(self.cells))

    def node_ids(self, degree: int) -> Array:
        return np.arange(len(self.points) + (len(self._sorted_edge_codes) if degree > 1 else 0))

    def positions_in(self, side: str) -> Array:
        """Of its facets, in the whole mesh's side."""
        return np.arange(len(self.sides[side]))

    def agreed(self, values: Array, operation: np.ufunc, degree: int = 1) -> Array:
        """Values at the nodes, combined over the ranks that have each."""
        return values

    def is_own(self, degree: int) -> Array:
        """Per node, whether it counts on this rank. Each does on one."""
        own = np.full(len(self.node_ids(degree)), self.ranks.rank, dtype=np.int32)
        return self.agreed(own, np.minimum, degree) == own

    def is_counted(self, facets: Array) -> Array:
        """The same for facets."""
        return np.ones(len(facets), dtype=bool)

    def marked(self, simplices: Array, degree: int = 1) -> Array:
        """Per node, whether it is on one of any rank's simplices."""
        is_on = np.zeros(len(self.node_ids(degree)), dtype=bool)
        is_on[self.nodes_of(simplices, degree)] = True
        return self.agreed(is_on, np.maximum, degree)

    def as_first_read(self, groups: dict[str, Array]) -> dict[str, Array]:
        """The groups under their former names, so that the first release's runs can resume."""
        former = {self.former_names.get(name, name): own for name, own in groups.items()}
        return {name: own for name, own in former.items() if name or name in groups}

    @cached_property
    def exterior(self) -> Array:
        if self.sides_cover_exterior:
            return np.concatenate(list(self.sides.values()))
        return boundary_of(self.cells)

    def first_outer_facet(self) -> Array:
        return self.exterior[:1]

    def touching(self, vertices: Array, least: int = 1) -> Array:
        """Which cells have at least so many of these vertices as corners."""
        marked = np.zeros(len(self.points), dtype=np.int8)
        marked[vertices] = 1
        return in_chunks(lambda cells: marked[cells].sum(axis=1) >= least, self.cells)

    def boundary(self, chosen: Array) -> Array:
        """That of the cells for which `chosen` is true."""
        return self._boundary_within(chosen, self.exterior)

    def _boundary_within(self, chosen: Array, outside: Array) -> Array:
        is_outer = np.zeros(len(self.points), dtype=bool)
        is_outer[self.cells[~chosen]] = is_outer[outside] = True
        facets = boundary_of(self.cells[chosen & self.touching(is_outer, self.dimension)])
        return facets[is_outer[facets].all(axis=1)]

    def _edge_codes(self, simplices: Array) -> Array:
        pairs = np.array(edge_pairs(simplices.shape[1]), dtype=int).reshape(-1, 2)
        ends = np.sort(simplices[:, pairs], axis=-1).astype(np.int64)
        return ends[..., 0] * len(self.points) + ends[..., 1]

    @cached_property
    def _sorted_edge_codes(self) -> Array:
        return np.unique(in_chunks(lambda cells: np.unique(self._edge_codes(cells)), self.cells))

    @property
    def edges(self) -> Array:
        return np.stack(np.divmod(self._sorted_edge_codes, len(self.points)), axis=1)

    def nodes(self, degree: int) -> Array:
        if degree == 1:
            return self.points
        return np.concatenate([self.points, self.points[self.edges].mean(axis=1)])

    def nodes_of(self, simplices: Array, degree: int) -> Array:
        """Each simplex's corners, then for degree 2 its midpoints in `edge_pairs` order."""
        if degree == 1:
            return simplices

        def with_midpoints(corners: Array) -> Array:
            midpoints = np.searchsorted(self._sorted_edge_codes, self._edge_codes(corners))
            return np.concatenate([corners, len(self.points) + midpoints], axis=1, dtype=np.int32)

        return in_chunks(with_midpoints, simplices)

    def centres(self, simplices: Array) -> Array:
        return embed(self.points[simplices].mean(axis=1), self.axes)

    def place(self, point: Array) -> str:
        """For a message."""
        point = np.where(np.abs(point) < 1e-9 * self.extent.max(), 0, point)
        return ", ".join(f"{'xyz'[k]} = {x:.3g}" for k, x in zip(self.axes, point, strict=True))

    def spans(self, simplices: Array) -> Array:
        """The vectors from each simplex's first corner to its others."""
        return self.points[simplices[:, 1:]] - self.points[simplices[:, :1]]

    def _determinants(self) -> Array:
        return in_chunks(lambda cells: determinants(self.spans(cells)), self.cells)

    def volumes(self) -> Array:
        return np.abs(self._determinants()) / math.factorial(self.dimension)

    def oriented_cells(self) -> Array:
        """With two corners swapped where that makes the signed volume positive."""
        cells, inverted = self.cells.copy(), self._determinants() < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
        return cells

    def normals(self, facets: Array) -> Array:
        """Unit normals as (x, y, z), of either sign."""
        spans = self.spans(facets)
        if self.dimension == 3:
            normal = np.cross(spans[:, 0], spans[:, 1])
        elif self.dimension == 2:
            normal = spans[:, 0, ::-1] * [1, -1]
        else:
            normal = np.ones((len(facets), 1))
        return embed(normal / np.linalg.norm(normal, axis=1, keepdims=True), self.axes)

    def vertices_before(self, refinements: int) -> int:
        """How many it had before it was `refined` so often. Those still come first."""
        return (*self.coarser_counts, self.vertex_count)[-1 - refinements]

    def refined(self) -> Geometry:
        """The mesh with every edge halved."""

        def split(simplices: Array) -> Array:
            corners = simplices.shape[1]
            return self.nodes_of(simplices, 2)[:, _CHILDREN[corners]].reshape(-1, corners)

        n = 2**self.dimension  # children of a cell
        sides = {name: split(facets) for name, facets in self.sides.items()}
        regions = {k: (own[:, None] * n + np.arange(n)).ravel() for k, own in self.regions.items()}
        faces = {number: split(facets) for number, facets in self.faces.items()}
        points, cells = self.nodes(2), split(self.cells)
        groups = {"sides": sides, "regions": regions, "faces": faces}
        counts = (*self.coarser_counts, self.vertex_count)
        return self._refined(points=points, cells=cells, coarser_counts=counts, **groups)

    def _refined(self, **changes: object) -> Geometry:
        return replace(self, **changes)  # type: ignore[arg-type]
