"""The built-in meshes. Given several ranks, each makes its own part alone."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from lcsim.exchange import ALONE, Ranks
from lcsim.mesh.parts import Part, Scattered, emptied, is_shared_out
from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array

SIDE_NAMES = {
    1: [("bottom", "top")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def mesh_axes(dimension: int, plane: str) -> tuple[int, ...]:
    return {1: (2,), 2: (0, 1) if plane == "xy" else (0, 2), 3: (0, 1, 2)}[dimension]


def _split_boxes(index: Array) -> Array:
    """Kuhn's triangulation: a simplex for each edge path from a box's lowest corner to its highest.

    In 2D this cuts every square from lower left to upper right, as the paper's meshes are cut.
    """
    simplices = []
    for order in permutations(range(index.ndim)):
        window = [slice(None, -1)] * index.ndim
        corners = [index[tuple(window)].ravel()]
        for axis in order:
            window[axis] = slice(1, None)
            corners.append(index[tuple(window)].ravel())
        simplices.append(np.stack(corners, axis=1))
    return np.stack(simplices, axis=1).reshape(-1, index.ndim + 1)


def _numbers(ranges: Sequence[range], shape: Sequence[int]) -> Array:
    """Those that a block's entries have in a whole array of this shape."""
    found = np.zeros((), dtype=np.int64)
    for own, size in zip(ranges, shape, strict=True):
        found = found[..., None] * size + np.arange(own.start, own.stop)
    return found


def _simplex_numbers(boxes: Sequence[range], shape: Sequence[int]) -> Array:
    each = math.factorial(len(shape))
    return (_numbers(boxes, shape).reshape(-1, 1) * each + np.arange(each)).ravel()


def _block(cells: Sequence[int], ranks: Ranks) -> list[range]:
    """This rank's boxes along each axis, by halving the longest again and again."""
    boxes, first, count = [range(n) for n in cells], 0, ranks.size
    while count > 1:
        axis, lower = int(np.argmax([len(own) for own in boxes])), count // 2
        cut = round(len(boxes[axis]) * lower / count)
        if ranks.rank < first + lower:
            boxes[axis], count = boxes[axis][:cut], lower
        else:
            boxes[axis], first, count = boxes[axis][cut:], first + lower, count - lower
    return boxes


def grid(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    plane: str = "xy",
    ranks: Ranks = ALONE,
) -> Geometry:
    """An interval, a rectangle or a box."""
    ticks = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, cells, strict=True)]
    return grid_through(ticks, plane, ranks)


def grid_through(ticks: Sequence[Array], plane: str = "xy", ranks: Ranks = ALONE) -> Geometry:
    """The same, with its lines at these places along each axis."""
    cells, dimension = [len(each) - 1 for each in ticks], len(ticks)
    is_part = is_shared_out(math.factorial(dimension) * math.prod(cells), dimension, ranks)
    boxes = _block(cells, ranks if is_part else ALONE)
    lines = [range(own.start, own.stop + 1) for own in boxes]
    own_ticks = (each[own.start : own.stop] for each, own in zip(ticks, lines, strict=True))
    points = np.stack(np.meshgrid(*own_ticks, indexing="ij"), axis=-1).reshape(-1, dimension)
    index = np.arange(len(points), dtype=np.int32).reshape([len(own) for own in lines])
    sides, numbering = {}, {}
    for axis, names in enumerate(SIDE_NAMES[dimension]):
        across = [[*each[:axis], *each[axis + 1 :]] for each in (boxes, cells)]
        for name, end in zip(names, (0, -1), strict=True):
            kept = slice(None if lines[axis][end] == -end * cells[axis] else 0)
            sides[name] = _split_boxes(np.asarray(index.take(end, axis)))[kept]
            numbering[name] = _simplex_numbers(*across)[kept]  # type: ignore[arg-type]
    whole = points, _split_boxes(index), mesh_axes(dimension, plane), sides
    if not is_part:
        return Geometry(*whole, sides_cover_exterior=True)
    return Part(
        *whole,
        sides_cover_exterior=True,
        among=ranks,
        vertex_numbers=_numbers(lines, [n + 1 for n in cells]).ravel(),
        cell_numbers=_simplex_numbers(boxes, cells),
        side_numbering=numbering,
    )


def _on_ring(ring: Array | int, position: Array) -> Array:
    """The numbers of vertices. The centre is ring 0."""
    return np.where(ring > 0, 1 + 3 * ring * (ring - 1) + position % np.maximum(6 * ring, 1), 0)


def _disk_points(numbers: Array, rings: int) -> Array:
    ring = np.searchsorted(_on_ring(np.arange(1, rings + 1), np.array(0)), numbers, side="right")
    position = numbers - _on_ring(ring, np.array(0))
    flat = ring * np.exp(2j * np.pi * position / np.maximum(6 * ring, 1)) / rings
    return np.stack([flat.real, flat.imag], axis=1)


def _disk_triangles(numbers: Array) -> Array:
    """Delaunay's: each edge of a ring joins the next ring's vertex nearest to its middle."""
    outer = np.sqrt(numbers // 6).astype(np.int64) + 1
    position = numbers - 6 * (outer - 1) ** 2
    is_inner = position >= 6 * outer
    position -= 6 * outer * is_inner
    ring, other = outer - is_inner, outer - ~is_inner
    apex = ((2 * position + 1) * other + ring) // (2 * ring)
    corners = _on_ring(ring, position), _on_ring(ring, position + 1), _on_ring(other, apex)
    return np.stack(corners, axis=1).astype(np.int32)


def disk(
    center: Sequence[float], radius: float, cells: int, plane: str = "xy", ranks: Ranks = ALONE
) -> Geometry:
    """Rings of 6, 12, 18, ... vertices, which give nearly equilateral triangles."""
    rings = (cells + 1) // 2
    ranks = ranks if is_shared_out(6 * rings**2, 2, ranks) else ALONE
    counts = 1 + 3 * rings * (rings + 1), 6 * rings**2, 6 * rings
    vertices, triangles, edges = (np.arange(*ranks.share(n).indices(n)) for n in counts)
    points = np.asarray(center) + radius * _disk_points(vertices, rings)
    rim = np.sort(_on_ring(rings, edges[:, None] + [0, 1]), axis=1).astype(np.int32)
    arrays = points, _disk_triangles(triangles), mesh_axes(2, plane), {"rim": rim}
    own = Geometry(*arrays, sides_cover_exterior=True)
    if ranks.size == 1:
        return own
    scattered = Scattered(points, vertices, own.cells, triangles, {"rim": (rim, edges)}, {}, {})
    return scattered.gathered_into_parts(ranks, emptied(own))
