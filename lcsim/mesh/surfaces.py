"""The smooth sheets that a mesh's walls and interfaces consist of, and their true shapes.

A mesh does not say which of its bends are meant. A bend beside a flat part is, and so is a sharp
one. The others are taken for the curvature of a smooth sheet.
"""

import numpy as np

from lcsim.mesh.simplices import faces_of, row_keys
from lcsim.tensors import Array

SHARP = 50.0  # degrees
_STRAIGHT = 1e-4


class Ridges:
    """Where simplices that form a curve or a surface meet: at vertices, or along edges."""

    def __init__(self, points: Array, simplices: Array) -> None:
        faces, count = faces_of(simplices), len(simplices)
        keys = row_keys(faces)
        order = np.argsort(keys, kind="stable")
        _, first, self.valence = np.unique(keys[order], return_index=True, return_counts=True)
        sides = order[np.stack([first, first + self.valence - 1])]
        self.corners, self.pairs = faces[sides[0]], sides.T % count
        arms = points[simplices.T.ravel()[sides]] - points[self.corners[:, 0]]
        if faces.shape[1] == 2:
            along = points[self.corners[:, 1]] - points[self.corners[:, 0]]
            arms -= along * ((arms * along).sum(axis=2) / (along**2).sum(axis=1))[..., None]
        arms /= np.linalg.norm(arms, axis=2, keepdims=True)
        chord = np.linalg.norm(arms.sum(axis=0), axis=1).clip(max=2)
        # In degrees. A rim, or a line where three sheets meet, counts as folded over.
        self.bend = np.where(self.valence == 2, np.degrees(2 * np.arcsin(chord / 2)), 180)
        self._simplices = simplices

    def components(self, joining: Array) -> Array:
        """A number for each simplex, which those linked by these ridges share."""
        from scipy.sparse import coo_matrix, csgraph

        shape = (len(self._simplices),) * 2
        graph = coo_matrix((np.ones(joining.sum()), tuple(self.pairs[joining].T)), shape)
        return csgraph.connected_components(graph, directed=False)[1]

    def creases(self) -> Array:
        """Which of them are bends that are meant."""
        is_bent = self.bend > _STRAIGHT
        flat = self.components(~is_bent)
        has_inner_vertex = ~np.isin(self._simplices, self.corners[is_bent]).all(axis=1)
        is_in_a_plane = np.isin(flat, flat[has_inner_vertex])
        return (self.bend > SHARP) | is_bent & is_in_a_plane[self.pairs].any(axis=1)


def _homogeneous(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


def _quadric(points: Array) -> Array:
    """The matrix A of the one plane or quadric (x, 1)·A(x, 1) = 0 through the points, or zeros."""
    size, centre, scale = points.shape[1] + 1, points.mean(axis=0), np.ptp(points, axis=0).max()
    change = np.eye(size)
    change[:-1] = (change[:-1] - np.outer(centre, change[-1])) / scale
    local = _homogeneous(points[:: len(points) // 2000 + 1]) @ change.T
    rows, columns = np.triu_indices(size)
    for terms in (columns == size - 1, columns >= 0):
        i, j, found = rows[terms], columns[terms], np.zeros((size, size))
        if len(local) < len(i) + (2 if terms.all() else -1):
            break
        _, spread, directions = np.linalg.svd(np.linalg.qr(local[:, i] * local[:, j], mode="r"))
        spread = np.append(spread, 0)[: len(i)] / spread[0]
        if spread[-1] < 1e-7 and spread[-2] > 1e-4:
            found[i, j] = directions[-1]
            return change.T @ (found + found.T) @ change
    return np.zeros((size, size))


def find_sheets(points: Array, facets: Array) -> tuple[Array, Array]:
    """The sheet of each facet, and the quadric of each sheet."""
    if points.shape[1] == 1:
        return np.arange(len(facets)), np.zeros((len(facets), 2, 2))
    ridges = Ridges(points, facets)
    sheet = ridges.components(~ridges.creases())
    own = (points[np.unique(facets[sheet == k])] for k in range(sheet.max() + 1))
    return sheet, np.array([_quadric(each) for each in own])


def is_curved(shapes: Array) -> Array:
    """A sheet of no known shape counts as curved."""
    return np.asarray(shapes[:, :-1, :-1].any(axis=(1, 2)) | ~shapes.any(axis=(1, 2)))


def on_shapes(points: Array, facets: Array, sheet: Array, shapes: Array) -> Array:
    """The points, projected onto their sheets' quadrics; alternately, where sheets cross."""
    points = points.copy()
    known = [k for k in np.unique(sheet) if k < len(shapes) and shapes[k].any()]
    members = [np.unique(facets[sheet == k]) for k in known]
    for _ in range(8):
        for shape, vertices in zip(shapes[known], members, strict=True):
            x = _homogeneous(points[vertices])
            Ax = x @ shape
            value, normal = (Ax * x).sum(axis=1), 2 * Ax[:, :-1]
            points[vertices] -= normal * (value / (normal**2).sum(axis=1).clip(1e-300))[:, None]
    return points
