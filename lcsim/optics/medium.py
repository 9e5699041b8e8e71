"""The liquid crystal as the light meets it: a director and an order, in layers and pixels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.mesh.simplices import Geometry
from lcsim.results.analysis.grid import grid_points
from lcsim.results.meshes import SavedMesh
from lcsim.tensors import Array, director_and_order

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


def _entries_and_order(Q: Array, bulk_order: float | None) -> Array:
    order, pad = director_and_order(Q)[1], (0, 3 - Q.shape[-1])
    order = order / bulk_order if bulk_order else 1.0 * (order > 0)
    entries = np.pad(Q, (*[(0, 0)] * (Q.ndim - 2), pad, pad))[..., *_ENTRIES]
    return np.concatenate([entries, order[..., None]], axis=-1)


def _cells_of_grid(geometry: Geometry, planes: Array, ticks: list[Array]) -> Array:
    """The cell at each point, or −1, by rasterising tetrahedra along the grid's columns in z."""
    x, y, z = ticks
    corners = geometry.points[geometry.cells]
    least, most = corners.min(axis=1).T, corners.max(axis=1).T
    low = np.stack([np.searchsorted(x, least[0]), np.searchsorted(y, least[1])])
    high = np.stack([np.searchsorted(x, most[0], "right"), np.searchsorted(y, most[1], "right")])
    found, counts = np.full(len(z) * len(y) * len(x), -1, dtype=np.int32), (high - low).prod(axis=0)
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
        found[layer * len(x) * len(y) + pixel] = cell[hit].repeat(lengths)
    return found.reshape(len(z), -1)


class Sampler:
    """Values of nodal fields on a grid, which is found in the mesh once."""

    def __init__(self, mesh: SavedMesh, ticks: list[Array]) -> None:
        self.mesh, self.ticks, geometry = mesh, ticks, mesh.geometry
        self.shape = (len(ticks[2]), len(ticks[0]) * len(ticks[1]))
        self.dtype = np.float32 if np.prod(self.shape) > _MANY else np.float64
        self._is_rastered = geometry.dimension == 3 and mesh.degree == 1
        if self._is_rastered:
            self._filled = Geometry(mesh.points, mesh.cells[mesh.liquid_crystal], geometry.axes)
            corners = np.insert(mesh.points[self._filled.cells], 0, 1.0, axis=2)
            # For each cell, from (1, x, y, z) to the weights of its corners.
            self._planes = np.linalg.inv(corners)
            self._cells = _cells_of_grid(self._filled, self._planes, ticks)
            self.inside = self._cells >= 0
        else:
            self._samples = mesh.q_locator.locate(grid_points(geometry, ticks))
            self.inside = self._samples.inside.reshape(self.shape)

    def layers(self, nodal: Array) -> Iterator[tuple[slice, Array]]:
        """Some layers at a time, each as (columns, layers, pixels)."""
        if not self._is_rastered:
            yield slice(None), self._samples.values(nodal).T.reshape(-1, *self.shape)
            return
        maps = (self._planes @ nodal[self._filled.cells]).astype(self.dtype)
        x, y = (each.ravel().astype(self.dtype)[:, None] for each in np.meshgrid(*self.ticks[:2]))
        for k, (height, cells) in enumerate(zip(self.ticks[2].tolist(), self._cells, strict=True)):
            own = maps[cells]
            values = own[:, 0] + x * own[:, 1] + y * own[:, 2] + height * own[:, 3]
            yield slice(k, k + 1), np.ascontiguousarray(values.T)[:, None]

    def medium(self, Q: Array, bulk_order: float | None, thickness: float) -> Medium:
        """Between nodes only the director is taken from Q, as interpolation lowers its order.

        Without a `bulk_order`, the order is taken to be the bulk's wherever there is any.
        """
        director, found = np.empty((3, *self.shape), self.dtype), np.empty(self.shape, self.dtype)
        for layers, values in self.layers(_entries_and_order(Q, bulk_order)):
            director[:, layers], found[layers] = _leading_vector(*values[:5]), values[5]
        return self._medium(director, found, bulk_order, thickness)

    def side_by_side(self, Q: Array, bulk_order: float | None, thickness: float) -> Medium:
        """Of a 1D cell, with a pixel for each state. Q is (nodes, states, d, d)."""
        values = np.moveaxis(self._samples.values(_entries_and_order(Q, bulk_order)), -1, 0).copy()
        return self._medium(_leading_vector(*values[:5]), values[5], bulk_order, thickness)

    def _medium(
        self, director: Array, order: Array, bulk_order: float | None, thickness: float
    ) -> Medium:
        if bulk_order is None:
            order = np.ceil(order - 1e-6).clip(0, 1)
        order[np.broadcast_to(~self.inside, order.shape)] = np.nan
        return Medium(director, order, thickness / self.shape[0])
