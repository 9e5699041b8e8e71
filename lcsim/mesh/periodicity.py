"""Periodic boundary conditions: the master node of each node on opposite sides."""

import numpy as np

from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array


def _on_plane(geometry: Geometry, coordinates: Array, axis: int, upper: bool) -> Array:
    along = geometry.points[:, axis]
    plane = along.max() if upper else along.min()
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
    """For each node, itself or the node at the lower ends of `axes` that it repeats."""
    master = np.arange(len(nodes))
    for axis in axes:
        low, high = (np.flatnonzero(_on_plane(geometry, nodes, axis, up)) for up in (False, True))
        moved = nodes[high] - np.eye(geometry.dimension)[axis] * geometry.extent[axis]
        distance, partner = tree_of(nodes[low]).query(moved)
        if len(low) != len(high) or distance.max() > 1e-7 * geometry.extent.max():
            raise ValueError(
                f"the nodes on the two sides across {'xyz'[geometry.axes[axis]]} do not match. "
                "Mesh them alike: in Gmsh, with Periodic Curve or Periodic Surface"
            )
        image = np.arange(len(nodes))
        image[high] = low[partner]
        master = image[master]
    return master
