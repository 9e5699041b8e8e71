"""The built-in meshes."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from lcsim.mesh.simplices import Geometry, boundary_of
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


def grid(
    lower: Sequence[float], upper: Sequence[float], cells: Sequence[int], plane: str = "xy"
) -> Geometry:
    """An interval, a rectangle or a box."""
    ticks = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, cells, strict=True)]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(cells))
    index = np.arange(len(points), dtype=np.int32).reshape([n + 1 for n in cells])
    sides = {
        name: _split_boxes(np.asarray(index.take(end, axis)))
        for axis, names in enumerate(SIDE_NAMES[len(cells)])
        for name, end in zip(names, (0, -1), strict=True)
    }
    axes = mesh_axes(len(cells), plane)
    return Geometry(points, _split_boxes(index), axes, sides, sides_cover_exterior=True)


def disk(center: Sequence[float], radius: float, cells: int, plane: str = "xy") -> Geometry:
    """Rings of 6, 12, 18, ... vertices, which give nearly equilateral triangles."""
    from scipy.spatial import Delaunay

    rings = (cells + 1) // 2
    circles = [k * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)]
    flat = np.concatenate([[0], *circles]) / rings
    points = np.stack([flat.real, flat.imag], axis=1)
    triangles = Delaunay(points).simplices.astype(np.int32)
    sides = {"rim": boundary_of(triangles)}
    points = np.asarray(center) + radius * points
    return Geometry(points, triangles, mesh_axes(2, plane), sides, sides_cover_exterior=True)
