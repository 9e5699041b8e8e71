"""The topological charge of a point defect in 3D, whose core is a tiny ring."""

from functools import cache

import numpy as np

from lcsim.mesh.simplices import Geometry
from lcsim.results.meshes import SavedMesh
from lcsim.results.rows import Rows
from lcsim.tensors import Array, director_and_order


@cache
def _sphere(count: int = 600) -> Geometry:
    """A Fibonacci lattice, with triangles that face outwards."""
    from scipy.spatial import ConvexHull

    z, around = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    points = np.column_stack([np.sqrt(1 - z * z) * f(around) for f in (np.cos, np.sin)] + [z])
    triangles = ConvexHull(points).simplices
    is_inward = np.linalg.det(points[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    return Geometry(points, triangles, (0, 1, 2))


def _oriented(director: Array, edges: Array) -> Array | None:
    """The director with signs that agree along every edge; None if a line defect forbids it."""
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(edges)), tuple(edges.T)), (len(director),) * 2)
    order, parents = csgraph.breadth_first_order(graph, 0, directed=False)
    for point in order[1:]:
        director[point] *= np.sign(director[point] @ director[parents[point]])
    return director if (np.sum(np.prod(director[edges], axis=1), axis=1) > 0).all() else None


def charge_within(mesh: SavedMesh, Q: Rows, centre: Array, radius: float) -> int:
    """How often the director on a sphere covers all directions; 0 if that cannot be told.

    n and −n have opposite signs. With n pointing outwards on the whole, a radial hedgehog has +1
    and a hyperbolic one −1.
    """
    sphere = _sphere()
    samples = mesh.locate(centre + radius * sphere.points)
    n = _oriented(director_and_order(samples.values(Q))[0], sphere.edges)
    if n is None or not samples.inside.all():
        return 0
    corners = n[sphere.cells] * (1 if np.vdot(n, sphere.points) >= 0 else -1)
    cosines = np.sum(corners * np.roll(corners, 1, axis=1), axis=(1, 2))
    return round(np.arctan2(np.linalg.det(corners), 1 + cosines).sum() / (2 * np.pi))
