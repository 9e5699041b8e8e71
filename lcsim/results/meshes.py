"""A saved mesh, as `Run.mesh` returns it. A large one is read whole only if that is asked for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim.exchange import ALONE
from lcsim.mesh.sampling import Locator, Placed
from lcsim.mesh.simplices import Geometry
from lcsim.results.files import JsonObject
from lcsim.results.hdf5 import opened, read_mesh
from lcsim.results.rows import Rows, distinct
from lcsim.tensors import Array

CELLS_AT_ONCE = 1 << 18
_POINTS_AT_ONCE = 1 << 16
# So few points are worth a search of every piece, to find what is nearest to those outside.
_FEW_POINTS = 4


@dataclass(frozen=True)
class MeshPiece:
    """Consecutive cells, with the vertices that they have."""

    geometry: Geometry
    region: Array
    # The whole mesh's numbers of those vertices, ascending.
    vertex_ids: Array

    @cached_property
    def liquid_crystal(self) -> Array:
        return self.geometry.cells[self.region == 0]


class SavedMesh:
    """It also unpacks, as `points, cells = run.mesh(i)`."""

    def __init__(self, content: JsonObject, path: Path | None = None) -> None:
        """With a path, the content has the file's attributes alone."""
        self._facts, self._path = content, path
        self.d, self.degree = int(content["d"]), int(content["degree"])
        self.axes = tuple(map(int, content["axes"]))
        self.dimension = len(self.axes)
        self.vertex_count, self.cell_count = (self.rows(k).count for k in ("points", "cells"))
        # The box around each piece that has been read, with room for a cell.
        self._boxes: dict[int, Array] = {}

    @classmethod
    def stored(cls, path: Path) -> SavedMesh:
        with opened(path) as file:
            is_large, facts = len(file["cells"]) > CELLS_AT_ONCE, dict(file.attrs)
        return cls(facts, path) if is_large else cls(read_mesh(path))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.points, self.cells))

    def __getitem__(self, position: int) -> Array:
        return (self.points, self.cells)[position]

    @cached_property
    def content(self) -> JsonObject:
        return read_mesh(self._path) if self._path else self._facts

    @property
    def points(self) -> Array:
        return self.content["points"]

    @property
    def cells(self) -> Array:
        return self.content["cells"]

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.points, self.cells, self.axes)

    @cached_property
    def liquid_crystal(self) -> Array:
        """The indices of the cells that are no dielectric."""
        return np.flatnonzero(self.content["region"] == 0)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.geometry, self.degree)

    @cached_property
    def q_locator(self) -> Locator:
        """Finds points in the liquid crystal alone."""
        if not self.has_dielectrics:
            return self.locator
        return Locator(self.geometry, self.degree, self.liquid_crystal)

    # What follows never holds all of a large mesh.

    def rows(self, name: str) -> Rows:
        return Rows.stored(self._path, name) if self._path else Rows.of(self._facts[name])

    @cached_property
    def bounds(self) -> Array:
        return ALONE.bounds(np.concatenate([*map(ALONE.bounds, self.rows("points").blocks())]))

    @property
    def extent(self) -> Array:
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def has_dielectrics(self) -> bool:
        return any(each.any() for each in self.rows("region").blocks())

    @cached_property
    def filled_box(self) -> Array:
        """The lower and the upper corner of the box around the liquid crystal."""
        if not self.has_dielectrics:
            return self.bounds
        own = (piece for piece in self.pieces() if len(piece.liquid_crystal))
        boxes = [ALONE.bounds(p.geometry.points[p.geometry.marked(p.liquid_crystal)]) for p in own]
        return ALONE.bounds(np.concatenate(boxes))

    def sampled_cells(self, most: int) -> Array:
        """The corners of up to about so many cells of the liquid crystal, at even steps."""
        filled = sum(int((each == 0).sum()) for each in self.rows("region").blocks())
        step, passed, found = filled // most + 1, 0, []
        for piece in self.pieces():
            found.append(piece.geometry.points[piece.liquid_crystal[-passed % step :: step]])
            passed += len(piece.liquid_crystal)
        return np.concatenate(found)

    @property
    def _starts(self) -> range:
        return range(0, self.cell_count, CELLS_AT_ONCE if self._path else self.cell_count)

    def _piece(self, start: int) -> MeshPiece:
        if not self._path:
            return MeshPiece(self.geometry, self.content["region"], np.arange(self.vertex_count))
        own = start, start + CELLS_AT_ONCE
        ids, cells = distinct(self.rows("cells").between(*own))
        geometry = Geometry(self.rows("points")[ids], cells, self.axes)
        return MeshPiece(geometry, self.rows("region").between(*own), ids)

    def pieces(self) -> Iterator[MeshPiece]:
        return map(self._piece, self._starts)

    def _node_ids(self, piece: MeshPiece, cells: Array) -> Array:
        corners = piece.vertex_ids[cells]
        if self.degree == 1:
            return corners
        local = piece.geometry.nodes_of(cells, 2)[:, cells.shape[1] :] - len(piece.vertex_ids)
        codes = piece.vertex_ids[piece.geometry.edges].astype(np.int64) @ [self.vertex_count, 1]
        # The stored edges are sorted, so an edge's number is how many come before it.
        stored = (each @ [self.vertex_count, 1] for each in self.rows("edges").blocks())
        numbers = sum(np.searchsorted(each, codes) for each in stored)
        return np.column_stack([corners, self.vertex_count + np.asarray(numbers)[local]])

    @property
    def points_at_once(self) -> int:
        """How many to give `locate` in one call, each of which may go through all pieces."""
        return _POINTS_AT_ONCE * min(len(self._starts), 8)

    def locate(self, points: Array, in_dielectrics: bool = False) -> Placed:
        """Points outside the liquid crystal, or the mesh, take a point of a cell nearby.

        In a large mesh, one that is further out than a cell may take any.
        """
        if not self._path:
            found = (self.locator if in_dielectrics else self.q_locator).locate(points)
            return Placed(
                **vars(found), node_ids=found.nodes, region=self._facts["region"][found.cells]
            )
        count, width = len(points), self.dimension + 1
        gaps, inside = np.full(count, np.inf), np.zeros(count, dtype=bool)
        corners, barycentric = np.zeros((count, width, width - 1)), np.zeros((count, width))
        nodes = np.zeros((count, width if self.degree == 1 else width * (width + 1) // 2), int)
        region = np.zeros(count, dtype=np.int32)
        for start in self._starts:
            if start in self._boxes and not self._near(start, points, gaps).any():
                continue
            piece = self._piece(start)
            geometry = piece.geometry
            ends = geometry.points[geometry.cells.T]
            low, high = ends.min(axis=0), ends.max(axis=0)
            size = (high - low).max(axis=0)
            self._boxes[start] = geometry.bounds + [-size, size]
            open_ = np.flatnonzero(self._near(start, points, gaps))
            if not (len(open_) and (is_usable := (piece.region == 0) | in_dielectrics).any()):
                continue
            lower, upper = ALONE.bounds(points[open_]) + [-size, size]
            is_near = is_usable & ((low <= upper) & (lower <= high)).all(axis=1)
            del ends, low, high
            chosen = np.flatnonzero(is_near if is_near.any() and count > _FEW_POINTS else is_usable)
            locator, cells = Locator(geometry, 1, chosen), np.full(count, -1, dtype=np.int32)
            for some in np.array_split(open_, len(open_) // _POINTS_AT_ONCE + 1):
                found = locator.locate(points[some])
                gap = np.linalg.norm(found.points() - points[some], axis=1) * ~found.inside
                own = some[is_better := gap < gaps[some]]
                gaps[own], inside[own] = gap[is_better], found.inside[is_better]
                cells[own], barycentric[own] = found.cells[is_better], found.barycentric[is_better]
            simplices = geometry.cells[cells[own := cells >= 0]]
            corners[own], region[own] = geometry.points[simplices], piece.region[cells[own]]
            nodes[own] = self._node_ids(piece, simplices)
        if (is_lost := gaps == np.inf).any():
            first = self.locate(points[is_lost][:1], in_dielectrics)
            corners[is_lost], barycentric[is_lost] = first.geometry.points, first.barycentric
            nodes[is_lost], region[is_lost] = first.nodes, first.region
        return Placed.of(self.axes, self.degree, corners, barycentric, inside, nodes, region)

    def _near(self, start: int, points: Array, gaps: Array) -> Array:
        """Which points a piece may hold, or be nearest to."""
        lower, upper = self._boxes[start]
        is_within = ((lower <= points) & (points <= upper)).all(axis=1)
        return (gaps > 0) & (is_within | (len(points) <= _FEW_POINTS))
