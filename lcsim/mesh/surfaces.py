"""The smooth sheets that a mesh's walls and interfaces consist of, and their true shapes.

A script says what they are. A bare mesh does not say which of its bends are meant. A bend beside
a flat part is, and so is a sharp one. The others are taken for the curvature of a smooth sheet,
unless that would make the sheet much longer or larger.
"""

import numpy as np

from lcsim.mesh import quadrics
from lcsim.mesh.simplices import Geometry, faces_of, measures, row_keys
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

    def in_planes(self, vertices: float = np.inf) -> Array:
        """Which simplices are in a flat part with an inner vertex, among the first so many."""
        is_bent = self.bend > _STRAIGHT
        flat = self.components(~is_bent)
        is_inner = ~np.isin(self._simplices, self.corners[is_bent]) & (self._simplices < vertices)
        return np.isin(flat, flat[is_inner.any(axis=1)])

    def creases(self) -> Array:
        """Which of them are bends that are meant."""
        is_beside_a_plane = self.in_planes()[self.pairs].any(axis=1)
        return (self.bend > SHARP) | (self.bend > _STRAIGHT) & is_beside_a_plane


def most_growth(dimension: int) -> float:
    """The part by which a guess may lengthen a wall, or enlarge it: 1% in each direction."""
    return 0.01 * (dimension - 1)


def _growth(points: Array, facets: Array, ridges: Ridges, is_smooth: Array) -> Array:
    """Of each facet's measure, were it rounded. An arc of θ is θ²/24 longer than its chord."""
    squares = np.radians(ridges.bend[is_smooth]).repeat(2) ** 2
    in_facets = np.bincount(ridges.pairs[is_smooth].ravel(), squares, len(facets))
    return measures(points, facets) * in_facets / (48 if facets.shape[1] == 2 else 16)


def _quadric_of(points: Array, facets: Array) -> Array:
    """Or zeros, if facets cross between its branches: a zigzag's vertices lie on two lines."""
    quadric = quadrics.through(points[np.unique(facets)])
    normals = points[facets] @ quadric[:-1, :-1] + quadric[-1, :-1]
    products = normals @ normals.swapaxes(1, 2)
    return quadric * (products.min() >= -1e-6 * products.max())


def find_sheets(points: Array, facets: Array) -> tuple[Array, Array]:
    """The sheet of each facet, and the quadric of each sheet."""
    if points.shape[1] == 1:
        return np.arange(len(facets)), np.zeros((len(facets), 2, 2))
    ridges = Ridges(points, facets)

    def sheets(is_smooth: Array) -> tuple[Array, Array]:
        sheet = ridges.components(is_smooth)
        own = (facets[sheet == k] for k in range(sheet.max() + 1))
        return sheet, np.array([_quadric_of(points, each) for each in own])

    sheet, shapes = sheets(is_smooth := ~ridges.creases())
    growth = np.bincount(sheet, _growth(points, facets, ridges, is_smooth))
    allowed = most_growth(points.shape[1]) * np.bincount(sheet, measures(points, facets))
    is_rough = (growth > allowed) & ~shapes.any(axis=(1, 2))
    is_kept = is_rough[sheet[ridges.pairs[:, 0]]] & (ridges.bend > _STRAIGHT)
    return sheets(is_smooth & ~is_kept) if is_kept.any() else (sheet, shapes)


def sheets_of(geometry: Geometry, facets: Array) -> tuple[Array, Array, Array]:
    """As `find_sheets`, but a script's faces are sheets as they are. Also each sheet's face."""
    points, cad, keys = geometry.points, geometry.cad, row_keys(facets)
    order, sheet, shapes = np.argsort(keys), np.full(len(facets), -1), []
    ordered = keys[order]
    faces: list[int] = []
    for face, own in geometry.faces.items():
        rows = order[np.searchsorted(ordered, row_keys(own)).clip(max=len(keys) - 1)]
        if cad and keys[rows[0]] == row_keys(own[:1])[0]:  # or else it bounds nothing
            sheet[rows], curved = len(faces), cad.faces.get(face)
            shapes.append(curved.quadric if curved else quadrics.through(points[np.unique(own)]))
            faces.append(face)
    if (is_bare := sheet < 0).any():
        guessed, their_shapes = find_sheets(points, facets[is_bare])
        sheet[is_bare] = len(shapes) + guessed
        shapes += list(their_shapes)
    return sheet, np.array(shapes), np.array(faces + [-1] * (len(shapes) - len(faces)))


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
            points[vertices] = quadrics.nearest(shape, points[vertices], steps=1)
    return points
