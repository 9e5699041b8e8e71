"""Moving the vertices of walls onto their true shape, without crushing the cells beside them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lcsim.exchange import Lookup
from lcsim.mesh import periodicity
from lcsim.mesh.parts import Excerpt
from lcsim.mesh.simplices import Geometry, in_chunks
from lcsim.tensors import Array

# The least part of its volume that a cell keeps.
_CRUSHED = 0.3
# How many layers of cells around a crushed one give way.
_LAYERS = 6
# A wall is missed by a vertex, and by an edge, that is this part of the edge's length away from it.
_VERTEX_OFF, _EDGE_OFF = 0.02, 0.2


def _harmonic(geometry: Geometry, moves: Array, is_free: Array) -> Array:
    """With each free vertex moving as its neighbours do. Short edges are the stiffer springs."""
    from scipy.sparse import coo_matrix, csgraph, linalg

    excerpt = Excerpt(geometry, [geometry.edges[is_free[geometry.edges].any(axis=1)]])
    (edges,), found = excerpt.sets, excerpt.taken(np.where(is_free[:, None], 0, moves))
    points, is_free = excerpt.taken(geometry.points), excerpt.taken(is_free)
    if len(edges):
        stiffness = 1 / (np.diff(points[edges], axis=1)[:, 0] ** 2).sum(axis=1)
        springs = coo_matrix((stiffness, tuple(edges.T)), (len(points),) * 2)
        rows = csgraph.laplacian(springs + springs.T).tocsr()[is_free]
        found[is_free] = linalg.splu(rows[:, is_free].tocsc()).solve(-(rows @ found))
    return excerpt.returned(found, moves)


def snapped(geometry: Geometry, targets: Array, is_held: Array, periodic_axes: list[int]) -> Array:
    """The vertices, as near to their targets as the cells allow. Those not held may give way."""
    points, cells, moves = geometry.points, geometry.cells, targets - geometry.points
    moves[np.abs(moves) < 1e-13 * geometry.extent.max()] = 0
    if not (ranks := geometry.ranks).any(moves):
        return points
    master = periodicity.masters(geometry, points, periodic_axes)
    of_masters = Lookup(ranks, geometry.node_ids(1), master)
    for axis in periodic_axes:
        moves[periodicity.on_end_planes(geometry, np.arange(len(points))[:, None], axis), axis] = 0

    def volumes(at: Array) -> Array:
        return in_chunks(lambda some: np.linalg.det(at[some[:, 1:]] - at[some[:, :1]]), cells)

    before = volumes(points)
    for attempt in range(60):
        moves = of_masters(moves)
        is_crushed = volumes(points + moves) / before < _CRUSHED
        if not ranks.any(is_crushed):
            return points + moves
        near = geometry.marked(cells[is_crushed])
        if attempt:
            moves[ranks.combined(master, near, np.maximum)] /= 2
            continue
        for _ in range(_LAYERS):
            near = geometry.marked(cells[geometry.touching(near)])
        if ranks.any(is_free := near & ~is_held):
            moves = _harmonic(geometry, moves, is_free)
    return points


def _walls(geometry: Geometry) -> tuple[Excerpt, Array, dict[int, Array]]:
    """The vertices and the facets of the faces, whose rims only the whole of each can show."""
    excerpt = Excerpt(geometry, [*geometry.faces.values()])
    faces = dict(zip(geometry.faces, excerpt.sets, strict=True))
    return excerpt, excerpt.taken(geometry.points), faces


def missed_walls(geometry: Geometry) -> list[str]:
    """A warning, if the mesh has not come to lie on its true shape. It needs no cells."""
    if not (geometry.cad and geometry.cad.is_curved and geometry.faces):
        return []
    (_, points, faces), found = _walls(geometry), []
    if len(points):
        edges, gaps = geometry.cad.gaps(points, faces)
        lengths = np.linalg.norm(np.diff(points[edges], axis=1), axis=2)
        excess = (gaps / lengths / [_VERTEX_OFF, _EDGE_OFF, _VERTEX_OFF]).max(axis=1)
        if excess[worst := excess.argmax()] >= 1:
            place = geometry.place(points[edges[worst]].mean(axis=0))
            found.append(
                f"the mesh misses the true shape of the wall near {place}, by "
                f"{gaps[worst].max():.2g} in its unit. Make the script's mesh finer on that wall."
            )
    return geometry.ranks.gather(found)[0]


def _repeating_axes(geometry: Geometry, targets: Array) -> list[int]:
    """Those along which the body could be periodic, before the move and after it."""
    found = []
    for axis in range(geometry.dimension):
        with suppress(ValueError):
            before, after = (
                periodicity.masters(replace(geometry, points=at), at, [axis])
                for at in (geometry.points, targets)
            )
            found += [axis] * (not geometry.ranks.any(before != after))
    return found


def refined_on_cad(geometry: Geometry, times: int = 1, warns: bool = True) -> Geometry:
    """With every edge halved so often, and the new vertices on the true shape, if that is known."""
    cad = geometry.cad
    for _ in range(times):
        geometry = geometry.refined()
        if cad and cad.is_curved and geometry.faces:
            excerpt, points, faces = _walls(geometry)
            moved = cad.projected(points, faces) if len(points) else points
            targets = excerpt.returned(moved, geometry.points)
            groups = [geometry.exterior, *geometry.faces.values(), *geometry.sides.values()]
            is_held = geometry.marked(np.concatenate(groups))
            points = snapped(geometry, targets, is_held, _repeating_axes(geometry, targets))
            geometry = replace(geometry, points=points)
    missed = missed_walls(geometry) if times and warns else []
    return replace(geometry, warnings=(*geometry.warnings, *missed)) if missed else geometry
