"""Quadrilaterals, hexahedra, prisms and pyramids as simplices, with no new vertices.

This is the pulling triangulation. All vertices are ranked. A quadrilateral face is cut from its
first vertex, and a cell becomes a cone from its first vertex over the faces that lack it. So
neighbours cut a shared face alike.
"""

import numpy as np

from lcsim.tensors import Array

_FACES = {
    "hexahedron": ["0321", "4567", "0154", "1265", "2376", "3047"],
    "wedge": ["021", "345", "0143", "1254", "2035"],
    "pyramid": ["0321", "014", "124", "234", "304"],
}
# Ranking by height along a skew direction does not depend on how a file numbers its nodes, and
# cuts periodic sides alike.
_SKEW = np.array([1, 0.7548776662466927, 0.5698402909980532])


def _triangles(faces: Array, first: Array) -> Array:
    """(faces, triangles, 3), fanning out from the corner at position `first` of each."""
    count = faces.shape[1]
    turned = np.take_along_axis(faces, (first[:, None] + np.arange(count)) % count, axis=1)
    return turned[:, [[0, k, k + 1] for k in range(1, count - 1)]]


def _quadrilaterals(points: Array, corners: Array) -> Array:
    first = (points[corners] @ _SKEW).argmin(axis=1)
    xyz = points[_triangles(corners, first)]
    normals = np.cross(xyz[:, :, 1] - xyz[:, :, 0], xyz[:, :, 2] - xyz[:, :, 0])
    # A quadrilateral that is not convex has only one diagonal inside it.
    folds = (normals[:, 0] * normals[:, 1]).sum(axis=1) < 1e-6 * (normals**2).sum(axis=(1, 2))
    return _triangles(corners, first + folds)


def split(kind: str, points: Array, corners: Array) -> tuple[Array, Array]:
    """The simplices, and for each the row of `corners` that it is a part of."""
    if kind == "quad":
        simplices = _quadrilaterals(points, corners).reshape(-1, 3)
        parents = np.arange(len(corners)).repeat(2)
    elif kind in _FACES:
        heights = points[corners] @ _SKEW
        apex = corners[np.arange(len(corners)), heights.argmin(axis=1)]
        faces = [list(map(int, face)) for face in _FACES[kind]]
        fans = [_triangles(corners[:, face], heights[:, face].argmin(axis=1)) for face in faces]
        bases = np.concatenate(fans, axis=1)
        parents = np.arange(len(corners)).repeat(bases.shape[1])
        simplices = np.column_stack([apex[parents], bases.reshape(-1, 3)])
    else:
        return corners, np.arange(len(corners))
    # This drops the faces at the apex, and what is left of a cell written with a repeated corner.
    is_proper = (np.diff(np.sort(simplices, axis=1), axis=1) != 0).all(axis=1)
    return simplices[is_proper], parents[is_proper]
