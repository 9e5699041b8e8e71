"""Periodic boundary conditions: the master node of each node on opposite sides."""

import numpy as np

from lcsim.mesh.neighbours import nearest
from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array


def _on_plane(geometry: Geometry, coordinates: Array, axis: int, upper: bool) -> Array:
    plane = geometry.bounds[int(upper), axis]
    return np.abs(coordinates[..., axis] - plane) < 1e-8 * geometry.extent[axis]


def on_end_planes(geometry: Geometry, facets: Array, axis: int) -> Array:
    """Which facets lie on one of the two faces of the bounding box across a mesh axis."""
    corners = geometry.points[facets]
    low, high = (_on_plane(geometry, corners, axis, upper).all(axis=1) for upper in (False, True))
    return np.asarray(low | high)


def with_copies(geometry: Geometry, points: Array, axes: list[int]) -> Array:
    """The points, followed by their copies in the neighbouring periods along these mesh axes."""
    for axis in axes:
        period = np.eye(geometry.dimension)[axis] * geometry.extent[axis]
        points = np.concatenate([points, points + period, points - period])
    return points


def shortest(moves: Array, extent: Array, is_periodic: Array) -> Array:
    """Each move, to the nearest periodic copy of its end."""
    return moves - is_periodic * extent * (moves / extent).round()


def masters(geometry: Geometry, nodes: Array, axes: list[int]) -> Array:
    """For each node, its number, or that of the one it repeats at the lower ends of `axes`."""
    ranks, degree = geometry.ranks, 1 + geometry.ranks.any(len(nodes) > len(geometry.points))
    master, reach = geometry.node_ids(degree).copy(), 1e-7 * geometry.extent.max()
    for axis in axes:
        is_own = geometry.is_own(degree)
        low, high = (np.flatnonzero(_on_plane(geometry, nodes, axis, up)) for up in (False, True))
        moved = nodes[high] - np.eye(geometry.dimension)[axis] * geometry.extent[axis]
        distance, master[high] = nearest(ranks, nodes[low], master[low], moved, reach)
        if ranks.sum(is_own[low].sum() - is_own[high].sum()) or ranks.any(distance > reach):
            raise ValueError(
                f"the nodes on the two sides across {'xyz'[geometry.axes[axis]]} do not match. "
                "Mesh them alike: in Gmsh, with Periodic Curve or Periodic Surface"
            )
    return master
