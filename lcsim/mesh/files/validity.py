"""Checks that a mesh is conforming: no cells overlap, and they share nodes wherever they touch.

Across parts that only touch, nothing passes: the run would end well, with a wrong field.
"""

import numpy as np

from lcsim.exchange import ALONE
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import Geometry, faces_of, in_chunks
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


def _is_flat(geometry: Geometry) -> Array:
    longest = in_chunks(lambda some: np.abs(geometry.spans(some)).max(axis=(1, 2)), geometry.cells)
    return geometry.volumes() < 1e-13 * longest**geometry.dimension


def _sorted_faces(geometry: Geometry) -> tuple[Array, Array, Array, Array]:
    """All facets, each with its cell and that cell's other corner; and which equal the last."""
    faces = np.sort(faces_of(geometry.cells), axis=1)
    order = np.lexsort(faces.T)
    faces, owner, opposite = faces[order], order % len(geometry.cells), geometry.cells.T.flat[order]
    repeats = np.concatenate([[False], (faces[1:] == faces[:-1]).all(axis=1), [False]])
    return faces, owner, opposite, repeats


def _sides(geometry: Geometry, faces: Array, opposite: Array) -> Array:
    """On which side of each facet its cell lies."""
    cells = np.column_stack([faces, opposite])
    return in_chunks(lambda some: np.sign(np.linalg.det(geometry.spans(some))), cells)


def is_conforming(part: Geometry) -> bool:
    """Whether `check_conforming` would pass the whole mesh, as far as this rank can tell."""
    ranks, ids = part.ranks, part.node_ids(1)
    if ranks.any(_is_flat(part)):
        return False
    faces, _, opposite, repeats = _sorted_faces(part)
    side, is_rim = _sides(part, faces, opposite), ~(repeats[:-1] | repeats[1:])
    is_sound = not (repeats[1:-1] & ((side[1:] == side[:-1]) | repeats[2:])).any()
    # Each facet may have one cell on either side, on whatever ranks.
    keys, is_above = ids[faces], side > 0
    cells = ranks.combined(keys, np.column_stack([is_above, ~is_above]).astype(np.int8), np.add)
    is_outer = is_rim & (cells.sum(axis=1) == 1)
    outside, outer = (
        _just_outside(part, faces[is_outer], opposite[is_outer]),
        np.unique(faces[is_outer]),
    )
    is_sound &= bool(cells.max(initial=0) <= 1)
    del faces, opposite, keys, side, cells
    reach, tree, locator = 1e-10 * part.extent.max(), tree_of(part.points), Locator(part)
    lower, upper = ALONE.bounds(part.points) + [[-reach], [reach]]
    for probes, points, numbers in ranks.in_turn((outside, part.points[outer], ids[outer])):
        probes = probes[((lower <= probes) & (probes <= upper)).all(axis=1)]
        is_sound &= not (len(probes) and locator.locate(probes).inside.any())
        distances, rows = tree.query(points, distance_upper_bound=reach)
        is_sound &= bool((ids[rows[distances < np.inf]] == numbers[distances < np.inf]).all())
    return is_sound and not tree.query_pairs(reach)


def check_conforming(geometry: Geometry, fix: str) -> None:
    """`fix` says how to join parts, which depends on the mesher."""
    if (flat := _is_flat(geometry)).any():
        place = _place(geometry.points[geometry.cells[flat.argmax()]].mean(axis=0), geometry)
        raise ValueError(f"it has a cell without volume near {place}. Mesh it again")
    faces, owner, opposite, repeats = _sorted_faces(geometry)
    is_outer = ~(repeats[:-1] | repeats[1:])
    _check_outside_is_empty(geometry, faces[is_outer], owner[is_outer], opposite[is_outer], fix)
    if coincident := tree_of(geometry.points).query_pairs(1e-10 * geometry.extent.max()):
        nodes = min(coincident)
        cells = np.array([(geometry.cells == node).any(axis=1).argmax() for node in nodes])
        raise _unjoined(geometry, cells, "touch", geometry.points[nodes[0]], fix)
    # Cells that share a facet lie on its two sides, so a third is one too many.
    side = _sides(geometry, faces, opposite)
    is_folded = repeats[1:-1] & ((side[1:] == side[:-1]) | repeats[2:])
    if is_folded.any():
        i = is_folded.argmax()
        pair = [i, i + 1] if side[i] == side[i + 1] else [i + (side[i] != side[i + 2]), i + 2]
        centre = geometry.points[faces[i]].mean(axis=0)
        fix += ". If it is one part, a cell is inverted there: mesh it finer"
        raise _unjoined(geometry, owner[pair], "overlap", centre, fix)


def _just_outside(geometry: Geometry, facets: Array, inner: Array) -> Array:
    """Points beyond the facets, in several rounds over all of them."""
    corners, normals = geometry.points[facets], geometry.normals(facets)[:, list(geometry.axes)]
    heights = ((corners[:, 0] - geometry.points[inner]) * normals).sum(axis=1)
    sizes = np.maximum(np.abs(heights), np.ptp(corners, axis=1).max(axis=1))
    gaps = np.minimum(_GAP * geometry.extent.max(), _GAP_OF_FACET * sizes) * np.sign(heights)
    count = facets.shape[1]
    # Off centre, to stay off the lines of symmetry; then near each corner.
    shares = np.vstack([1 + np.arange(count) / 7, 0.05 + np.eye(count)])
    on_facets = (shares / shares.sum(axis=1, keepdims=True)) @ corners
    outside = on_facets + (gaps[:, None] * normals)[:, None]
    return outside.swapaxes(0, 1).reshape(-1, geometry.dimension)


def _check_outside_is_empty(
    geometry: Geometry, facets: Array, owner: Array, inner: Array, fix: str
) -> None:
    """Just outside the boundary of a conforming mesh, there is no cell."""
    found = Locator(geometry).locate(_just_outside(geometry, facets, inner))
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
