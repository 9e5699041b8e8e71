"""Point location by hierarchical spatial hashing, and finite element fields at those points."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry, edge_pairs
from lcsim.tensors import Array

_ON_BOUNDARY = 1e-9
# From a bin's indices to its key. Bins that share a key only add cells to try.
_STRIDES = np.array([1, 1 << 21, 1 << 42])


class Nodal(Protocol):
    """An array with a row for each node, or what stands for one."""

    def __getitem__(self, ids: Array, /) -> Array: ...


def evenly(count: int, most: int) -> Array:
    """Up to `most` of the indices below `count`, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def some_of(cells: Array, most: int) -> Array:
    """Drawn at random, since a stride could fall in step with a pattern, but always alike."""
    if len(cells) <= most:
        return cells
    return np.random.default_rng(0).choice(cells, most, replace=False)


def largest_outside_cores(values: Array, spans: Array) -> float:
    """Of values in cells, leaving out the tenth of their volume that defects' cores may fill."""
    volumes = np.abs(np.linalg.det(spans))
    return float(np.quantile(values, 0.9, weights=volumes, method="inverted_cdf"))


def shape_functions(barycentric: Array, degree: int) -> Array:
    if degree == 1:
        return barycentric
    first, second = np.array(edge_pairs(barycentric.shape[1])).T
    on_edges = 4 * barycentric[:, first] * barycentric[:, second]
    return np.concatenate([barycentric * (2 * barycentric - 1), on_edges], axis=1)


@dataclass(frozen=True)
class Samples:
    """Points, each placed in a cell. Those outside the mesh take a point of a cell nearby."""

    geometry: Geometry
    degree: int
    cells: Array
    barycentric: Array
    inside: Array

    @property
    def nodes(self) -> Array:
        return self.geometry.nodes_of(self.geometry.cells[self.cells], self.degree)

    @property
    def weights(self) -> Array:
        return shape_functions(self.barycentric, self.degree)

    def points(self) -> Array:
        corners = self.geometry.points[self.geometry.cells[self.cells]]
        return np.einsum("pc,pck->pk", self.barycentric, corners)

    def values(self, nodal: Nodal) -> Array:
        return np.einsum("pn,pn...->p...", self.weights, nodal[self.nodes])

    def gradients(self, nodal: Array) -> Array:
        """Shape (points, mesh dimension, ...)."""
        cells, position = np.unique(self.cells, return_inverse=True)
        inverse = np.linalg.inv(self.geometry.spans(self.geometry.cells[cells])).swapaxes(1, 2)
        gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)[position]
        if self.degree == 2:
            weight = self.barycentric[:, :, None]
            i, j = np.array(edge_pairs(gradients.shape[1])).T
            on_edges = 4 * (weight[:, i] * gradients[:, j] + weight[:, j] * gradients[:, i])
            gradients = np.concatenate([(4 * weight - 1) * gradients, on_edges], axis=1)
        return np.einsum("pnk,pn...->pk...", gradients, nodal[self.nodes])


@dataclass(frozen=True)
class Placed(Samples):
    """Samples that know what they need of a mesh, though their geometry may be only their cells."""

    # For each point, the whole mesh's numbers of its cell's nodes, and that cell's region.
    node_ids: Array
    region: Array

    @classmethod
    def of(
        cls,
        axes: tuple[int, ...],
        degree: int,
        corners: Array,
        barycentric: Array,
        inside: Array,
        node_ids: Array,
        region: Array,
    ) -> "Placed":
        own = apart(corners, axes)
        return cls(own, degree, np.arange(len(corners)), barycentric, inside, node_ids, region)

    @property
    def nodes(self) -> Array:
        return self.node_ids


def apart(corners: Array, axes: tuple[int, ...]) -> Geometry:
    """Cells that share no vertex, from their corners."""
    cells = np.arange(corners.shape[0] * corners.shape[1], dtype=np.int32)
    return Geometry(corners.reshape(-1, len(axes)), cells.reshape(corners.shape[:2]), axes)


def placed(geometry: Geometry, degree: int, region: Array, points: Array, near: Array) -> Placed:
    """A few points, each in one of any rank's cells `near`. All ranks get all."""
    cells = geometry.cells[near]
    nodes = geometry.node_ids(degree)[geometry.nodes_of(cells, degree)]
    own = geometry.cell_ids[near], geometry.points[cells], nodes, region[near]
    ids, *rest = map(np.concatenate, zip(*geometry.ranks.gather(own), strict=True))
    corners, nodes, region = (each[np.argsort(ids)] for each in rest)
    loose, lower = apart(corners, geometry.axes), geometry.bounds[0]
    found = Locator(loose, lower=lower).locate(points)
    k, weights = found.cells, found.barycentric
    if region[k].any() and not region.all():  # a point on an interface belongs to region 0
        wet = Locator(loose, cells=np.flatnonzero(region == 0), lower=lower).locate(points)
        k[wet.inside], weights[wet.inside] = wet.cells[wet.inside], wet.barycentric[wet.inside]
    return Placed.of(geometry.axes, degree, corners[k], weights, found.inside, nodes[k], region[k])


def cells_around(geometry: Geometry, points: Array) -> Array:
    """A few cells, among which are all that hold one of these few points."""
    is_near, slack = geometry.cell_ids == 0, 1e-8 * geometry.extent
    for point in points:
        beyond = np.hstack([geometry.points > point + slack, geometry.points < point - slack])
        sides = np.packbits(beyond, axis=1)[:, 0]
        is_near |= np.bitwise_and.reduce(sides[geometry.cells], axis=1) == 0
    return np.flatnonzero(is_near)


class _Bins:
    """A grid of bins that list the cells touching them. Only those in use are stored."""

    def __init__(self, cells: Array, low: Array, high: Array, width: Array) -> None:
        """`low` and `high` are the corners of each cell's bounding box."""
        self.width, shrink = width, 1e-9 * (high - low)
        first = self._index(low + shrink)
        widths = self._index(high - shrink) - first + 1
        sizes = widths.prod(axis=1)
        owner = np.repeat(np.arange(len(cells)), sizes)
        serial = np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        keys = (first @ _STRIDES[: len(width)])[owner]
        for axis in range(len(width)):
            serial, offset = np.divmod(serial, widths[owner, axis])
            keys += offset * _STRIDES[axis]
        order = np.argsort(keys, kind="stable")
        self.members = cells[owner[order]]
        self._keys, starts = np.unique(keys[order], return_index=True)
        self._starts = np.append(starts, len(order))

    def _index(self, points: Array) -> Array:
        return np.floor(np.clip(points / self.width, -1, 1e15)).astype(np.int64)

    def slots(self, points: Array) -> tuple[Array, Array]:
        """The range of `members` for each point."""
        keys = self._index(points) @ _STRIDES[: len(self.width)]
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return self._starts[found], self._starts[found + (self._keys[found] == keys)]


class Locator:
    """Finds the cell of a point. Each size of cell has its own bins, so grading costs little."""

    def __init__(
        self,
        geometry: Geometry,
        degree: int = 1,
        cells: Array | None = None,
        lower: Array | None = None,
    ) -> None:
        """The bins begin at `lower`, which settles the cell of a point that several have."""
        self.geometry, self.degree = geometry, degree
        self.subset = np.arange(len(geometry.cells)) if cells is None else cells
        simplices = geometry.cells[self.subset]
        corners = geometry.points[simplices]
        self.origins, self.inverses = corners[:, 0], np.linalg.inv(geometry.spans(simplices))
        self.lower = geometry.points.min(axis=0) if lower is None else lower
        low, high = corners.min(axis=1) - self.lower, corners.max(axis=1) - self.lower
        typical = np.median(high - low, axis=0)
        level = np.log2(((high - low) / typical).max(axis=1)).round()
        self._levels = [
            _Bins(np.flatnonzero(own := level == k), low[own], high[own], typical * 2**k)
            for k in np.unique(level)[::-1]
        ]

    def _barycentric(self, points: Array, cells: Array) -> Array:
        rest = np.einsum("pk,pkj->pj", points - self.origins[cells], self.inverses[cells])
        return np.concatenate([1 - rest.sum(axis=1, keepdims=True), rest], axis=1)

    def _search(self, points: Array, shift: Array, cells: Array, depth: Array) -> None:
        """Improves `cells` and `depth`: each point's least barycentric coordinate in its cell."""
        for bins in self._levels:
            open_ = np.flatnonzero(depth < -_ON_BOUNDARY)
            slot, end = bins.slots(points[open_] + shift - self.lower)
            while (more := (slot < end) & (depth[open_] < -_ON_BOUNDARY)).any():
                open_, slot, end = open_[more], slot[more], end[more]
                trial = self._barycentric(points[open_], bins.members[slot]).min(axis=1)
                better = trial > depth[open_]
                cells[open_[better]] = bins.members[slot[better]]
                depth[open_[better]], slot = trial[better], slot + 1

    def locate(self, points: Array) -> Samples:
        cells, depth = np.zeros(len(points), dtype=int), np.full(len(points), -np.inf)
        self._search(points, np.zeros(1), cells, depth)
        # A point on the edge of a bin may belong to a cell that only the next bin lists.
        missed, is_on_edge = np.flatnonzero(depth < -_ON_BOUNDARY), False
        for bins in self._levels:
            place = (points[missed] - self.lower) / bins.width
            is_on_edge |= (np.abs(place - place.round()) < 1e-7).any(axis=1)
        again = missed[is_on_edge]
        found = cells[again], depth[again]
        for nudge in product((-1, 1), repeat=self.geometry.dimension):
            self._search(points[again], 2e-7 * self._levels[-1].width * nudge, *found)
        cells[again], depth[again] = found
        if (lost := depth < -1).any():
            centres = self.geometry.points[self.geometry.cells[self.subset]].mean(axis=1)
            cells[lost] = tree_of(centres).query(points[lost])[1]
        barycentric = self._barycentric(points, cells).clip(min=0)
        barycentric /= barycentric.sum(axis=1, keepdims=True)
        inside = depth >= -_ON_BOUNDARY
        return Samples(self.geometry, self.degree, self.subset[cells], barycentric, inside)
