"""One rank's part of a mesh, which knows the numbers that its vertices and cells have in the whole.

Those numbers are what results and random draws go by, and do not depend on the number of ranks.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lcsim.exchange import Lookup, Ranks, Route
from lcsim.mesh.simplices import Geometry, boundary_of, faces_of, row_keys, rows_in
from lcsim.tensors import Array

K = TypeVar("K")

# With fewer cells than this for each rank, every rank keeps the whole mesh.
LEAST_CELLS_A_RANK = 50
# Facets by the whole mesh's numbers of their corners, and their positions in their set.
Numbered = tuple[Array, Array]


def is_shared_out(cells: float, dimension: int, ranks: Ranks) -> bool:
    """PETSc builds an interval on one rank only."""
    return ranks.size > 1 and dimension > 1 and cells >= LEAST_CELLS_A_RANK * ranks.size


@dataclass(frozen=True, kw_only=True)
class Part(Geometry):
    """All ranks make one together, and call its methods together.

    Each cell is on one rank. A vertex or a facet is on every rank that has a cell with it.
    """

    among: Ranks
    # Both ascend, so whatever is sorted here is in the order that it has in the whole.
    vertex_numbers: Array
    cell_numbers: Array
    # The position of each facet in its side.
    side_numbering: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Now, since a message about one rank's fault may need them.
        _ = self.bounds, self.vertex_count, self.cell_count

    @property
    def ranks(self) -> Ranks:
        return self.among

    @property
    def cell_ids(self) -> Array:
        return self.cell_numbers

    def positions_in(self, side: str) -> Array:
        return self.side_numbering[side]

    @cached_property
    def vertex_count(self) -> int:
        return int(self.ranks.max(self.vertex_numbers.max(initial=-1))) + 1

    @cached_property
    def _edge_numbers(self) -> Array:
        """Their ranks among all edges, sorted as `edges` are."""
        ranks, ends = self.ranks, self.vertex_numbers[self.edges].astype(np.int64)
        route = Route(ranks, ranks.holders(ends[:, 0], self.vertex_count))
        codes, place = np.unique(route.send(ends @ [self.vertex_count, 1]), return_inverse=True)
        return route.reply(place + sum(ranks.gather(len(codes))[: ranks.rank]))

    def node_ids(self, degree: int) -> Array:
        if degree == 1:
            return self.vertex_numbers
        return np.concatenate([self.vertex_numbers, self.vertex_count + self._edge_numbers])

    @cached_property
    def _rim(self) -> Array:
        """This part's own boundary. Only there can it meet another."""
        return boundary_of(self.cells)

    def agreed(self, values: Array, operation: np.ufunc, degree: int = 1) -> Array:
        found, nodes = values.copy(), np.unique(self.nodes_of(self._rim, degree))
        found[nodes] = self.ranks.combined(self.node_ids(degree)[nodes], values[nodes], operation)
        return found

    def _over_facets(self, facets: Array, values: Array, operation: np.ufunc) -> Array:
        keys = np.sort(self.vertex_numbers[facets], axis=1).astype(np.int64)
        return self.ranks.combined(keys, values, operation)

    def is_counted(self, facets: Array) -> Array:
        own = np.full(len(facets), self.ranks.rank)
        return self._over_facets(facets, own, np.minimum) == own

    def _boundary(self, own: Array) -> Array:
        """From the boundary of this rank's share of some cells."""
        facets = np.concatenate([own, self._rim[~rows_in(self._rim, own)]])
        cells = self._over_facets(facets, 1 * (np.arange(len(facets)) < len(own)), np.add)
        return facets[cells == 1]

    @cached_property
    def exterior(self) -> Array:
        if self.sides_cover_exterior:
            return np.concatenate(list(self.sides.values()))
        return self._boundary(self._rim)

    def boundary(self, chosen: Array) -> Array:
        return self._boundary(self._boundary_within(chosen, self._rim))

    def first_outer_facet(self) -> Array:
        if self.sides_cover_exterior:
            name = next(iter(self.sides))
            return self.sides[name][self.side_numbering[name] == 0]
        own = self.vertex_numbers[self.exterior]
        firsts = self.ranks.gather(own[np.argsort(row_keys(own))[:1]].tolist())
        return self.exterior[(own == min(filter(None, firsts))).all(axis=1)]

    def _refined(self, **changes: object) -> Geometry:
        def children(numbers: Array, count: int) -> Array:
            return (numbers[:, None] * count + np.arange(count)).ravel()

        n = 2**self.dimension
        return replace(
            self,
            **changes,  # type: ignore[arg-type]
            vertex_numbers=self.node_ids(2),
            cell_numbers=children(self.cell_numbers, n),
            side_numbering={k: children(own, n // 2) for k, own in self.side_numbering.items()},
        )


def bisected(ranks: Ranks, centres: Array, sizes: Array) -> Array:
    """A rank for each cell, by recursive coordinate bisection. `sizes` is a typical cell's.

    Each box is cut across the axis along which it has most cells.
    """
    first, total = np.zeros(len(centres), dtype=int), ranks.size
    # By the first rank of each box, how many ranks it has.
    members = np.bincount([0], [total], total).astype(int)
    # Cells in one plane get an order, so that a cut can pass between them.
    places = centres / sizes
    places += 1e-4 * (places @ np.sqrt([2.0, 3.0, 5.0])[: centres.shape[1]])[:, None]
    while (members > 1).any():
        ends = np.full((total, 2, centres.shape[1]), -1e300)
        np.maximum.at(ends[:, 0], first, -places)
        np.maximum.at(ends[:, 1], first, places)
        ends = ranks.max(ends)
        axes, boxes = ends.sum(axis=1).argmax(axis=1), np.arange(total)
        low, high = -ends[boxes, 0, axes], ends[boxes, 1, axes]
        along, lower = places[np.arange(len(first)), axes[first]], members // 2
        wanted = ranks.sum(np.bincount(first, minlength=total)) * lower / members.clip(1)
        for _ in range(30):
            cut = (low + high) / 2
            is_short = ranks.sum(np.bincount(first, along <= cut[first], total)) < wanted
            low, high = np.where(is_short, cut, low), np.where(is_short, high, cut)
        first = first + lower[first] * (along > high[first])
        split = np.flatnonzero(members > 1)
        members[split + lower[split]], members[split] = (members - lower)[split], lower[split]
    return first


@dataclass(frozen=True)
class Scattered:
    """A mesh whose rows lie on any ranks, as they were read or made. All go by their numbers."""

    points: Array
    vertex_numbers: Array
    cells: Array
    cell_numbers: Array
    # Every rank has all names, in one order.
    sides: Mapping[str, Numbered]
    regions: Mapping[str, Array]
    faces: Mapping[int, Numbered]

    @classmethod
    def of(cls, whole: Geometry) -> Scattered:
        def numbered(sets: Mapping[K, Array]) -> dict[K, Numbered]:
            return {name: (facets, np.arange(len(facets))) for name, facets in sets.items()}

        vertices, cells = (np.arange(len(each)) for each in (whole.points, whole.cells))
        groups = numbered(whole.sides), whole.regions, numbered(whole.faces)
        return cls(whole.points, vertices, whole.cells, cells, *groups)

    def _with_points(self, ranks: Ranks, cells: Array) -> tuple[Array, Array, Array]:
        """The numbers of these cells' vertices, their places, and the cells by rows of those."""
        numbers, local = np.unique(cells, return_inverse=True)
        points = Lookup(ranks, self.vertex_numbers, numbers)(self.points)
        return numbers.astype(np.int64), points, local.reshape(cells.shape).astype(np.int32)

    def _destinations(self, ranks: Ranks, cells: Array) -> Array:
        _, points, cells = self._with_points(ranks, cells)
        corners = points[cells]
        sizes = ranks.sum(np.ptp(corners, axis=1).sum(axis=0)) / ranks.count(cells)
        return bisected(ranks, corners.mean(axis=1), np.where(sizes > 0, sizes, 1))

    def gathered_into_parts(self, ranks: Ranks, like: Geometry) -> Part:
        """`like` has all that the whole mesh has besides its arrays."""
        count = ranks.count(self.cells)
        cells, share = ranks.in_order(self.cell_numbers, self.cells, count), ranks.share(count)
        route = Route(ranks, self._destinations(ranks, cells))
        cell_numbers = route.send(np.arange(share.start, share.stop))
        vertices, points, cells = self._with_points(ranks, route.send(cells))
        sets = [*self.sides.values(), *self.faces.values()]
        found = _facets_here(ranks, vertices, cells, sets)
        sides = dict(zip(self.sides, found, strict=False))
        faces = dict(zip(self.faces, found[len(sides) :], strict=True))
        rest = {each.name: getattr(like, each.name) for each in fields(Geometry)}
        rest |= {
            "points": points,
            "cells": cells,
            "sides": {name: facets for name, (facets, _) in sides.items()},
            "faces": {number: facets for number, (facets, _) in faces.items()},
            "regions": {
                name: np.flatnonzero(Lookup(ranks, own, cell_numbers)(np.ones(len(own), bool)))
                for name, own in self.regions.items()
            },
        }
        numbering = {name: positions for name, (_, positions) in sides.items()}
        return Part(
            **rest,
            among=ranks,
            vertex_numbers=vertices,
            cell_numbers=cell_numbers,
            side_numbering=numbering,
        )


def _facets_here(
    ranks: Ranks, vertices: Array, cells: Array, sets: list[Numbered]
) -> list[Numbered]:
    """Of each set, those that this rank's cells have, by its own rows of vertices."""
    corners = np.unique(np.concatenate([vertices[:0], *(facets.ravel() for facets, _ in sets)]))
    is_on = Lookup(ranks, corners, vertices)(np.ones(len(corners), dtype=bool))
    faces = faces_of(cells[is_on[cells].sum(axis=1) >= cells.shape[1] - 1])
    faces = vertices[np.unique(np.sort(faces[is_on[faces].all(axis=1)], axis=1), axis=0)]
    found = []
    for facets, positions in sets:
        rows = np.column_stack([positions, facets]).astype(np.int64)
        rows = Lookup(ranks, np.sort(facets, axis=1), faces)(rows, missing=-1)
        rows = rows[np.argsort(rows[:, 0])][(rows[:, 0] < 0).sum() :]
        found.append((np.searchsorted(vertices, rows[:, 1:]).astype(np.int32), rows[:, 0]))
    return found


def emptied(whole: Geometry) -> Geometry:
    """With all names and remarks, but no rows."""

    def without_rows(sets: Mapping[K, Array]) -> dict[K, Array]:
        return {name: rows[:0].copy() for name, rows in sets.items()}

    groups = {name: without_rows(getattr(whole, name)) for name in ("sides", "regions", "faces")}
    arrays = without_rows({"points": whole.points, "cells": whole.cells})
    return replace(whole, meshed=None, **arrays, **groups)  # type: ignore[arg-type]


class Excerpt:
    """Some facets or edges of a mesh, brought to the first rank for work that needs all of them.

    The other ranks get none. Of a whole mesh, every rank has it all already.
    """

    def __init__(self, geometry: Geometry, sets: list[Array]) -> None:
        self._ranks, self._own_ids = geometry.ranks, geometry.node_ids(1)
        self.ids, self.sets = self._own_ids, sets
        if self._ranks.size > 1:
            sent = (self._own_ids[rows] for rows in sets)
            held = [Route(self._ranks, np.zeros(len(rows), int)).send(rows) for rows in sent]
            held = [rows[np.unique(row_keys(rows), return_index=True)[1]] for rows in held]
            self.ids = np.unique(np.concatenate([rows.ravel() for rows in held]))
            self.sets = [np.searchsorted(self.ids, rows) for rows in held]

    def taken(self, per_vertex: Array) -> Array:
        if self._ranks.size == 1:
            return per_vertex
        return Lookup(self._ranks, self._own_ids, self.ids)(per_vertex)

    def returned(self, values: Array, elsewhere: Array) -> Array:
        """From its own vertices to this rank's."""
        if self._ranks.size == 1:
            return values
        lookup = Lookup(self._ranks, self.ids, self._own_ids)
        return np.where(lookup(np.ones((len(self.ids), 1), dtype=bool)), lookup(values), elsewhere)
