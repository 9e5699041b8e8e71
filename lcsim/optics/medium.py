"""The liquid crystal as the light meets it: a director and an order, in layers and pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lcsim.mesh.sampling import Samples
from lcsim.results.analysis.grid import grid_points
from lcsim.results.meshes import SavedMesh
from lcsim.results.rows import Rows, distinct
from lcsim.results.run import Run
from lcsim.tensors import Array

_ENTRIES = ([0, 1, 0, 0, 1], [0, 1, 1, 2, 2])
_AT_ONCE = 1 << 16
# From so many points on, single precision is worth its loss.
_MANY = 1_000_000


@dataclass(frozen=True)
class Medium:
    """Arrays are (layers, pixels), with x running fastest among the pixels."""

    director: Array  # (3, layers, pixels)
    # As a part of the bulk's. NaN where there is no liquid crystal.
    order: Array
    step: float  # metres

    def columns(self, chosen: slice | Array) -> "Medium":
        return Medium(self.director[..., chosen], self.order[:, chosen], self.step)


@dataclass(frozen=True)
class OrderScale:
    """From the order S of a run to the part of the given birefringence that it stands for."""

    # None if the order says nothing of the birefringence: without a unit, or with enlarged cores.
    bulk: float | None
    # A chiral energy raises the order of a helix, whose indices are yet the ones that were given.
    most: float

    @classmethod
    def of(cls, run: Run, index: int) -> "OrderScale":
        material, own_core = run.config.material, run.plan.checks.own_core
        if material and run.coherence_length(index) * run.config.mesh.length_unit < 1.01 * own_core:
            return cls(run.plan.physics.order, 1.0 if material.pitch else np.inf)
        return cls(None, 1.0)

    def __call__(self, order: Array) -> Array:
        return np.minimum(order / self.bulk, self.most) if self.bulk else 1.0 * (order > 0)

    def between_nodes(self, order: Array) -> Array:
        """Without a `bulk`, the order is the bulk's wherever there is any."""
        return order if self.bulk else np.ceil(order - 1e-6).clip(0, 1)


def _leading_vector(xx: Array, yy: Array, xy: Array, xz: Array, yz: Array) -> Array:
    """The director, in closed form: twenty times as fast as LAPACK on so many small matrices."""
    zz = -xx - yy
    radius = np.sqrt((xx * xx + yy * yy + zz * zz) / 6 + (xy * xy + xz * xz + yz * yz) / 3) + 1e-12
    volume = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    value = 2 * radius * np.cos(np.arccos((volume / (2 * radius**3)).clip(-1, 1)) / 3)
    a, b, c = value - xx, value - yy, value - zz
    # Each row of the cofactors of λI − Q lies along the vector. The longest is the most exact.
    first, second, third = b * c - yz * yz, a * c - xz * xz, a * b - xy * xy
    ab, ac, bc = xy * c + xz * yz, xz * b + xy * yz, yz * a + xy * xz
    row = np.where(first >= second, [first, ab, ac], [ab, second, bc])
    row = np.where(third > np.maximum(first, second), [ac, bc, third], row)
    length = np.sqrt((row * row).sum(axis=0))
    row[2] += length < 1e-30
    return row / np.where(length < 1e-30, 1, length)


def _entries_and_order(Q: Array, scale: OrderScale) -> Array:
    d, pad = Q.shape[-1], (0, 3 - Q.shape[-1])
    order = scale(np.linalg.eigvalsh(Q)[..., -1] * d / (d - 1))
    entries = np.pad(Q, (*[(0, 0)] * (Q.ndim - 2), pad, pad))[..., *_ENTRIES]
    return np.concatenate([entries, order[..., None]], axis=-1)


def _planes(corners: Array) -> Array:
    """For each cell, the matrix from (1, x, y, z) to the weights of its corners."""
    return np.linalg.inv(np.insert(corners, 0, 1.0, axis=2))


def _rasterise(corners: Array, ticks: list[Array]) -> Iterator[tuple[Array, Array]]:
    """Points of the grid, and which of these tetrahedra holds each, along the columns in z."""
    x, y, z = ticks
    least, most = (reduce(each, corners.T[:2].swapaxes(0, 1)) for each in (np.minimum, np.maximum))
    low = np.stack([np.searchsorted(x, least[0]), np.searchsorted(y, least[1])])
    high = np.stack([np.searchsorted(x, most[0], "right"), np.searchsorted(y, most[1], "right")])
    crossed = np.flatnonzero((high - low).prod(axis=0))
    low, high, planes = low[:, crossed], high[:, crossed], _planes(corners[crossed])
    counts = (high - low).prod(axis=0)
    # A face that is parallel to z bounds it from below, by plus or minus infinity.
    is_vertical = np.abs(planes[:, 3]) < 1e-9 * np.abs(planes[:, 1:]).max(axis=1)
    normal_z = np.where(is_vertical, 1e-20, planes[:, 3])
    heights = np.ascontiguousarray((-(planes[:, :3] + [[1e-9], [0], [0]]) / normal_z[:, None]).T)
    bounds = np.searchsorted(np.cumsum(counts), np.arange(_AT_ONCE, counts.sum(), _AT_ONCE))
    for batch in np.split(np.arange(len(counts)), bounds):
        # One entry for each column of the grid within each cell's bounding box.
        columns = counts[batch]
        cell = batch.repeat(columns)
        serial = np.arange(len(cell)) - (np.cumsum(columns) - columns).repeat(columns)
        j, i = np.divmod(serial, (high - low)[0, batch].repeat(columns))
        i, j = i + low[0, cell], j + low[1, cell]
        own = heights[..., batch].repeat(columns, axis=2)
        crossing = own[:, 0] + own[:, 1] * x[i] + own[:, 2] * y[j]
        is_floor = (normal_z[batch].T > 0).repeat(columns, axis=1)
        bottom = np.where(is_floor, crossing, -np.inf).max(axis=0)
        top = np.where(is_floor, np.inf, crossing).min(axis=0)
        hit = np.flatnonzero(bottom <= top)
        first = np.searchsorted(z, bottom[hit])
        lengths = np.searchsorted(z, top[hit], "right") - first
        layer = np.arange(lengths.sum()) + (first - np.cumsum(lengths) + lengths).repeat(lengths)
        pixel = (j * len(x) + i)[hit].repeat(lengths)
        yield layer * len(x) * len(y) + pixel, crossed[cell[hit].repeat(lengths)]


def _pieces(count: int, size: int = _AT_ONCE) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


class Sampler:
    """Values of nodal fields on a grid, which is found in the mesh once.

    It goes through the mesh in pieces, so what it holds grows with the grid alone.
    """

    def __init__(self, mesh: SavedMesh, ticks: list[Array]) -> None:
        self.mesh, self.ticks = mesh, ticks
        self.shape = (len(ticks[2]), len(ticks[0]) * len(ticks[1]))
        self.dtype = np.float32 if np.prod(self.shape) > _MANY else np.float64
        self._is_rastered = mesh.dimension == 3 and mesh.degree == 1
        self._samples: list[tuple[slice, Samples]] = []
        if self._is_rastered:
            self._raster()
            return
        for layers in _pieces(self.shape[0], max(4 * mesh.points_at_once // self.shape[1], 1)):
            points = grid_points(mesh, [*ticks[:2], ticks[2][layers]])
            self._samples.append((layers, mesh.locate(points)))
        self.inside = np.concatenate([s.inside for _, s in self._samples]).reshape(self.shape)

    def _raster(self) -> None:
        """Keeps only the cells that hold a point of the grid, and one for those outside."""
        found = np.full(np.prod(self.shape), -1, dtype=np.int32)
        corners, planes = [np.zeros((1, 4), dtype=np.int32)], [np.zeros((1, 4, 4))]
        for piece in self.mesh.pieces():
            for some in _pieces(len(piece.liquid_crystal)):
                cells = piece.liquid_crystal[some]
                places, before = piece.geometry.points[cells], sum(map(len, corners))
                for points, own in _rasterise(places, self.ticks):
                    used, rows = distinct(own) if len(own) else (own, own)
                    found[points], before = before + rows, before + len(used)
                    corners.append(piece.vertex_ids[cells[used]].astype(np.int32))
                    planes.append(_planes(places[used]))
        self._corners, self._planes = np.concatenate(corners), np.concatenate(planes)
        self._cells, self.inside = found.reshape(self.shape), (found >= 0).reshape(self.shape)

    def layers(self, nodal: Rows) -> Iterator[tuple[slice, Array]]:
        """Some layers at a time, each as (columns, layers, pixels)."""
        width = nodal.between(0, 1).shape[1]
        for layers, samples in self._samples:
            yield layers, samples.values(nodal).T.reshape(width, -1, self.shape[1])
        if not self._is_rastered:
            return
        maps = np.empty((len(self._corners), 4, width), self.dtype)
        for some in _pieces(len(maps)):
            maps[some] = self._planes[some] @ nodal[self._corners[some]]
        x, y = (each.ravel().astype(self.dtype)[:, None] for each in np.meshgrid(*self.ticks[:2]))
        heights = self.ticks[2].astype(self.dtype)[:, None, None]
        for layers in _pieces(self.shape[0], max(_AT_ONCE // 8 // self.shape[1], 1)):
            own = np.moveaxis(maps[self._cells[layers]], 2, 0)
            values = own[0] + x * own[1] + y * own[2] + heights[layers] * own[3]
            yield layers, np.ascontiguousarray(np.moveaxis(values, 2, 0))

    def of_snapshot(self, run: Run, index: int, thickness: float) -> Medium:
        """Between nodes only the director is taken from Q, as interpolation lowers its order."""
        scale = OrderScale.of(run, index)
        director, found = np.empty((3, *self.shape), self.dtype), np.empty(self.shape, self.dtype)
        nodal = run.rows("Q", index).mapped(lambda Q: _entries_and_order(Q, scale))
        for layers, values in self.layers(nodal):
            director[:, layers], found[layers] = _leading_vector(*values[:5]), values[5]
        return self._medium(director, found, scale, thickness)

    def side_by_side(self, Q: Array, scale: OrderScale, thickness: float) -> Medium:
        """Of a 1D cell, with a pixel for each state. Q is (nodes, states, d, d)."""
        nodal = _entries_and_order(Q, scale)
        values = np.moveaxis(
            np.concatenate([s.values(nodal) for _, s in self._samples]), -1, 0
        ).copy()
        return self._medium(_leading_vector(*values[:5]), values[5], scale, thickness)

    def _medium(self, director: Array, order: Array, scale: OrderScale, thickness: float) -> Medium:
        order = scale.between_nodes(order)
        order[np.broadcast_to(~self.inside, order.shape)] = np.nan
        return Medium(director, order, thickness / self.shape[0])
