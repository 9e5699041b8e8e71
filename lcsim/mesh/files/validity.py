"""Checks that a mesh is conforming: no cells overlap, and they share nodes wherever they touch.

Across parts that only touch, nothing passes: the run would end well, with a wrong field.
"""

import numpy as np

from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import Geometry, faces_of
from lcsim.tensors import Array

JOIN = (
    "Join them: in Gmsh, with BooleanFragments of all parts, or with Coherence and shared curves "
    "and surfaces in the built-in kernel"
)
# A gap under this part of the mesh's size is rounding, unless the facets are as small.
_GAP, _GAP_OF_FACET = 1e-6, 1e-3


def _place(point: Array, geometry: Geometry) -> str:
    plain = np.where(np.abs(point) < 1e-5 * geometry.extent.max(), 0, point)
    return "(" + ", ".join(f"{coordinate:.4g}" for coordinate in plain) + ")"


def _unjoined(geometry: Geometry, cells: Array, what: str, point: Array, fix: str) -> ValueError:
    def name(cell: int) -> str:
        holders = [(len(own), name) for name, own in geometry.regions.items() if cell in own]
        return f"'{min(holders)[1]}'" if holders else "a part without a name"

    first, second = sorted(map(name, cells))
    parts = f"its parts {first} and {second}"
    if first == second:
        parts = f"two parts of {first}" if first.startswith("'") else "two of its parts"
    return ValueError(f"{parts} {what} near {_place(point, geometry)}, and are not joined. {fix}")


def check_conforming(geometry: Geometry, fix: str) -> None:
    """`fix` says how to join parts, which depends on the mesher."""
    longest = np.abs(geometry.spans(geometry.cells)).max(axis=(1, 2))
    flat = geometry.volumes() < 1e-13 * longest**geometry.dimension
    if flat.any():
        place = _place(geometry.points[geometry.cells[flat.argmax()]].mean(axis=0), geometry)
        raise ValueError(f"it has a cell without volume near {place}. Mesh it again")
    faces = np.sort(faces_of(geometry.cells), axis=1)
    order = np.lexsort(faces.T)
    faces, owner, opposite = faces[order], order % len(geometry.cells), geometry.cells.T.flat[order]
    repeats = np.concatenate([[False], (faces[1:] == faces[:-1]).all(axis=1), [False]])
    is_outer = ~(repeats[:-1] | repeats[1:])
    _check_outside_is_empty(geometry, faces[is_outer], owner[is_outer], opposite[is_outer], fix)
    if coincident := tree_of(geometry.points).query_pairs(1e-10 * geometry.extent.max()):
        nodes = min(coincident)
        cells = np.array([(geometry.cells == node).any(axis=1).argmax() for node in nodes])
        raise _unjoined(geometry, cells, "touch", geometry.points[nodes[0]], fix)
    # Cells that share a facet lie on its two sides, so a third is one too many.
    side = np.sign(np.linalg.det(geometry.spans(np.column_stack([faces, opposite]))))
    is_folded = repeats[1:-1] & ((side[1:] == side[:-1]) | repeats[2:])
    if is_folded.any():
        i = is_folded.argmax()
        pair = [i, i + 1] if side[i] == side[i + 1] else [i + (side[i] != side[i + 2]), i + 2]
        centre = geometry.points[faces[i]].mean(axis=0)
        fix += ". If it is one part, a cell is inverted there: mesh it finer"
        raise _unjoined(geometry, owner[pair], "overlap", centre, fix)


def _check_outside_is_empty(
    geometry: Geometry, facets: Array, owner: Array, inner: Array, fix: str
) -> None:
    """Just outside the boundary of a conforming mesh, there is no cell."""
    corners, normals = geometry.points[facets], geometry.normals(facets)[:, list(geometry.axes)]
    heights = ((corners[:, 0] - geometry.points[inner]) * normals).sum(axis=1)
    sizes = np.maximum(np.abs(heights), np.ptp(corners, axis=1).max(axis=1))
    gaps = np.minimum(_GAP * geometry.extent.max(), _GAP_OF_FACET * sizes) * np.sign(heights)
    count = facets.shape[1]
    # Off centre, to stay off the lines of symmetry; then near each corner.
    shares = np.vstack([1 + np.arange(count) / 7, 0.05 + np.eye(count)])
    on_facets = (shares / shares.sum(axis=1, keepdims=True)) @ corners
    outside = on_facets + (gaps[:, None] * normals)[:, None]
    found = Locator(geometry).locate(outside.swapaxes(0, 1).reshape(-1, geometry.dimension))
    hits = np.flatnonzero(found.inside)
    if not len(hits):
        return
    deep = hits[found.barycentric[hits].min(axis=1) > 0.05]
    hit = (deep if len(deep) else hits)[0]
    cells = np.array([owner[hit % len(facets)], found.cells[hit]])
    raise _unjoined(geometry, cells, "overlap" if len(deep) else "touch", found.points()[hit], fix)


def first_loose_facet(geometry: Geometry, centres: Array) -> str:
    """The first of these centres of facets that lies inside the mesh, in words. Empty for none."""
    if not len(centres):
        return ""
    inside = Locator(geometry).locate(centres).inside
    return _place(centres[inside.argmax()], geometry) if inside.any() else ""
