"""A file's Q as a function of position: multilinear on a grid, or else linear on simplices."""

from dataclasses import replace
from functools import lru_cache
from math import prod
from pathlib import Path

import numpy as np

from lcsim.inputs.patterns.columns import settle_meanings
from lcsim.inputs.patterns.content import Hints
from lcsim.inputs.patterns.orientation import orientation_in
from lcsim.inputs.patterns.points import coordinates_in, distinct_rows
from lcsim.inputs.patterns.readers import read_content
from lcsim.inputs.sections.conditions import Orientation, describe_point
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array, director_and_order, uniaxial

# A point is covered if it is within so many of the file's own spacings of its data.
_REACH = 1.0


class Pattern:
    """It is constant along the axes in which the file does not extend."""

    def __init__(self, path: Path, hints: Hints) -> None:
        content = read_content(path, hints)
        settle_meanings(content, hints)
        xyz, self.unit = coordinates_in(content, hints)
        tensors = orientation_in(content, hints)
        distinct = distinct_rows(content, hints, xyz, tensors)
        self.notes, self.is_unplaced = content.notes, content.is_unplaced
        self.has_order, self._cells = tensors.has_order, content.cells
        self._is_uniaxial = tensors.is_uniaxial
        # For advice. The numbers are not kept twice.
        self.columns = [replace(each, values=each.values[:0].copy()) for each in content.columns]
        rows = slice(None) if distinct is None or content.cells is not None else distinct
        xyz, Q, self._is_valid = xyz[rows], tensors.Q[rows], tensors.is_valid[rows]
        # |Q| is interpolated too, since linear interpolation shrinks a Q that rotates.
        self._values = np.column_stack([Q.reshape(-1, 9), np.linalg.norm(Q, axis=(1, 2))])
        self._is_flat = self.has_order and not Q[:, 2].any()  # 2 × 2 matrices
        sizes = self._values[Q.any(axis=(1, 2)), 9] * (2 if self._is_flat else 1.5) ** 0.5
        self.typical_order = float(np.median(sizes)) if len(sizes) else 0.0
        self.low, self.high = xyz.min(axis=0), xyz.max(axis=0)
        extent = self.high - self.low
        self.axes = tuple(np.flatnonzero(extent > 1e-9 * extent.max()).tolist())
        self._points = xyz[:, self.axes]
        size = extent.max()
        self._ticks = [np.unique(np.round(along / size, 9)) * size for along in self._points.T]
        self.shape, self.count = [len(ticks) for ticks in self._ticks], len(xyz)
        most = self.count * (3 if self._cells is None else 1)
        self.is_grid = prod(self.shape) <= most and (distinct is not None or len(self.axes) == 1)

    def _on_grid(self, points: Array) -> tuple[Array, Array]:
        """The values, and how far each point is from the data, in spacings."""
        from scipy.interpolate import RegularGridInterpolator

        table = np.zeros((*map(len, self._ticks), 11))
        pairs = list(zip(self._ticks, self._points.T, strict=True))
        index = tuple(np.searchsorted((t[1:] + t[:-1]) / 2, along) for t, along in pairs)
        table[index] = np.column_stack([self._values, self._is_valid])
        ends = np.array([[t[0], t[-1], t[1] - t[0], t[-1] - t[-2]] for t in self._ticks]).T
        found = RegularGridInterpolator(self._ticks, table)(points.clip(ends[0], ends[1]))
        beyond = np.maximum((ends[0] - points) / ends[2], (points - ends[1]) / ends[3]).max(axis=1)
        if (is_bare := found[:, -1] < 1e-6).any():  # at a wall that the grid cuts
            spacing = [np.diff(t).max() for t in self._ticks]
            tree = tree_of(self._points[self._is_valid] / spacing)
            gap, nearest = tree.query(points[is_bare] / spacing)
            found[is_bare, :-1], found[is_bare, -1] = self._values[self._is_valid][nearest], 1
            beyond[is_bare] = np.maximum(beyond[is_bare], gap / 2)
        return found[:, :-1] / found[:, -1:], beyond

    def _on_mesh(self, points: Array) -> tuple[Array, Array]:
        cells = self._cells
        if cells is None or cells.shape[1] != len(self.axes) + 1:
            from scipy.spatial import Delaunay, QhullError

            try:
                cells = Delaunay(self._points).simplices
            except QhullError:
                raise ValueError(
                    "its points lie on a slanting line or plane, and fill no region. Leave out a "
                    "coordinate, as 'ignore' in 'columns', for it to hold all along that axis"
                ) from None
        geometry = Geometry(self._points, cells, self.axes)
        volumes = geometry.volumes()
        is_whole = np.asarray(self._is_valid)[cells].all(axis=1)
        usable = np.flatnonzero((volumes > 1e-9 * volumes.mean()) & is_whole)
        if not len(usable):
            raise ValueError("too few of its points have an orientation to interpolate between")
        samples = Locator(geometry, 1, usable).locate(points)
        widths = np.linalg.norm(geometry.spans(cells[samples.cells]), axis=2).min(axis=1)
        gaps = np.linalg.norm(samples.points() - points, axis=1)
        return samples.values(self._values), gaps / widths

    def _uncovered(self, point: Array) -> ValueError:
        problem = f"it does not cover the mesh: it has nothing near {describe_point(point)}"
        axes = list(self.axes)
        if ((self.low <= point) & (point <= self.high))[axes].all() and not self._is_valid.all():
            return ValueError(
                f"{problem}, where its values are missing or marked as no liquid crystal. Fill "
                "them in, or give the mesh a hole or a dielectric there"
            )
        spans = (f"{'xyz'[k]} from {self.low[k]:g} to {self.high[k]:g}" for k in axes)
        fix = "Extend it" + ", or give its unit of length as 'unit'" * (self.unit is None)
        return ValueError(f"{problem}, and has {', '.join(spans)}. {fix}")

    def __call__(self, xyz: Array, d: int) -> Array:
        """Q at points, in the file's own coordinates. Raises a ValueError where it has none."""
        points = xyz[:, self.axes]
        if not (self.axes and len(points)):
            found = self._values[self._is_valid][:1].repeat(len(points), axis=0)
            beyond = np.zeros(len(points))
        elif self.is_grid:
            found, beyond = self._on_grid(points)
        else:
            found, beyond = self._on_mesh(points)
        if beyond.max(initial=0) > _REACH * (1 + 1e-6):
            raise self._uncovered(xyz[beyond.argmax()])
        Q = found[:, :9].reshape(-1, 3, 3)
        Q *= (found[:, 9] / np.linalg.norm(Q, axis=(1, 2)).clip(1e-300))[:, None, None]
        if self.has_order and self._is_uniaxial:  # the mean of two directors' Q is biaxial
            Q = uniaxial(director_and_order(Q)[0], 1.5**0.5 * found[:, 9])
        if d == 3 and self._is_flat:
            n, order = director_and_order(Q[:, :2, :2])
            return uniaxial(np.pad(n, ((0, 0), (0, 1))), order)
        if d == 2 and np.abs(Q[:, 2, :2]).max(initial=0) > 1e-3 * np.abs(Q).max(initial=0):
            problem = "its director leaves the x–y plane, which d = 2 cannot hold"
            raise ValueError(f"{problem}. Set d to 3")
        Q = (Q + Q.swapaxes(1, 2))[:, :d, :d] / 2
        return Q - Q.trace(0, 1, 2)[:, None, None] * np.eye(d) / d


@lru_cache(maxsize=4)
def _read(path: Path, hints: Hints, stamp: tuple[int, int]) -> Pattern:
    with np.errstate(all="ignore"):  # a missing value is NaN, and is dealt with by name
        return Pattern(path, hints)


def hints_of(given: Orientation) -> Hints:
    columns = tuple((given.columns or {}).items())
    return Hints(given.axes, given.unit, given.sheet, columns, given.order is not None)


def pattern_in(given: Orientation) -> Pattern:
    assert given.file
    try:
        status = given.file.stat()
        return _read(given.file, hints_of(given), (status.st_mtime_ns, status.st_size))
    except OSError as error:
        problem = f"{error.strerror}. Check the path; it is relative to the config"
        raise ValueError(problem) from None
