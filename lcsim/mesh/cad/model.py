"""A body's true shape. Its faces are what facets lie on: curves in 2D, and surfaces in 3D."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lcsim.mesh.cad.patches import Patches
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry, boundary_of, in_chunks
from lcsim.tensors import Array

if TYPE_CHECKING:
    from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class CadModel:
    # By number. Flat faces need no patches, and are missing.
    faces: dict[int, Patches]
    curves: dict[int, Patches]
    # In 3D, the numbers of the curves around each face.
    rims: dict[int, set[int]]
    corners: Array
    # Points that are nearer to each other than this are the same.
    resolution: float

    @property
    def is_curved(self) -> bool:
        return bool(self.faces) or any(curve.is_curved for curve in self.curves.values())

    @cached_property
    def _corner_tree(self) -> "KDTree":
        return tree_of(self.corners)

    def is_corner(self, points: Array) -> Array:
        if not len(self.corners):
            return np.zeros(len(points), dtype=bool)
        return self._corner_tree.query(points)[0] < self.resolution

    def on_face(self, face: int, points: Array) -> Array:
        return in_chunks(self.faces[face].nearest, points) if face in self.faces else points

    def projected(self, points: Array, faces: dict[int, Array]) -> Array:
        """The points, with those of each face's facets moved onto that face, or onto its rim."""
        found, on_rims = points.copy(), defaultdict(list)
        for face, facets in faces.items():
            if face in self.faces:
                own = np.unique(facets)
                found[own] = self.on_face(face, points[own])
            for vertex in np.unique(boundary_of(facets)) if face in self.rims else ():
                on_rims[vertex].append(face)
        between = defaultdict(list)
        for vertex, meeting in on_rims.items():
            between[tuple(meeting)].append(vertex)
        for key, vertices in between.items():
            shared = set.intersection(*(self.rims[face] for face in key))
            curves, own = [self.curves[number] for number in sorted(shared)], points[vertices]
            if curves and (self.faces.keys() & key or any(each.is_curved for each in curves)):
                choices = np.array([curve.nearest(own) for curve in curves])
                best = np.linalg.norm(choices - own, axis=2).argmin(axis=0)
                found[vertices] = choices[best, np.arange(len(own))]
        return np.where(self.is_corner(points)[:, None], points, found)

    def gaps(self, points: Array, faces: dict[int, Array]) -> tuple[Array, Array]:
        """The edges on the faces, and how far each is off at its start, within, and at its end."""
        facets, axes = np.concatenate([*faces.values()]), tuple(range(points.shape[1]))
        walls = Geometry(points, facets, axes, faces=faces)
        edges = walls.edges
        # Not the middle, where an edge may cross a curve that is shaped like an S.
        trials = np.concatenate([points, 0.6 * points[edges[:, 0]] + 0.4 * points[edges[:, 1]]])
        away = np.linalg.norm(self.projected(trials, walls.refined().faces) - trials, axis=1)
        return edges, np.column_stack([away[edges[:, 0]], away[len(points) :], away[edges[:, 1]]])
