"""Moving the vertices of walls onto their true shape, without crushing the cells beside them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lcsim.mesh import periodicity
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

    edges = geometry.edges[is_free[geometry.edges].any(axis=1)]
    stiffness = 1 / (geometry.spans(edges)[:, 0] ** 2).sum(axis=1)
    springs = coo_matrix((stiffness, tuple(edges.T)), (len(moves),) * 2)
    rows = csgraph.laplacian(springs + springs.T).tocsr()[is_free]
    found = np.where(is_free[:, None], 0, moves)
    found[is_free] = linalg.splu(rows[:, is_free].tocsc()).solve(-(rows @ found))
    return found


def snapped(geometry: Geometry, targets: Array, is_held: Array, periodic_axes: list[int]) -> Array:
    """The vertices, as near to their targets as the cells allow. Those not held may give way."""
    points, cells, moves = geometry.points, geometry.cells, targets - geometry.points
    moves[np.abs(moves) < 1e-13 * geometry.extent.max()] = 0
    if not moves.any():
        return points
    master = periodicity.masters(geometry, points, periodic_axes)
    for axis in periodic_axes:
        moves[periodicity.on_end_planes(geometry, np.arange(len(points))[:, None], axis), axis] = 0

    def volumes(at: Array) -> Array:
        return in_chunks(lambda some: np.linalg.det(at[some[:, 1:]] - at[some[:, :1]]), cells)

    before = volumes(points)
    for attempt in range(60):
        moves = moves[master]
        is_crushed = volumes(points + moves) / before < _CRUSHED
        if not is_crushed.any():
            return points + moves
        near = np.isin(np.arange(len(points)), cells[is_crushed])
        if attempt:
            moves[master[near]] /= 2
            continue
        for _ in range(_LAYERS):
            near[cells[geometry.touching(near)]] = True
        if (is_free := near & ~is_held).any():
            moves = _harmonic(geometry, moves, is_free)
    return points


def missed_walls(geometry: Geometry) -> list[str]:
    """A warning, if the mesh has not come to lie on its true shape. It needs no cells."""
    if not (geometry.cad and geometry.cad.is_curved and geometry.faces):
        return []
    edges, gaps = geometry.cad.gaps(geometry.points, geometry.faces)
    lengths = np.linalg.norm(geometry.spans(edges), axis=2)
    excess = (gaps / lengths / [_VERTEX_OFF, _EDGE_OFF, _VERTEX_OFF]).max(axis=1)
    if excess[worst := excess.argmax()] < 1:
        return []
    place = geometry.place(geometry.points[edges[worst]].mean(axis=0))
    return [
        f"the mesh misses the true shape of the wall near {place}, by {gaps[worst].max():.2g} in "
        "its unit. Make the script's mesh finer on that wall."
    ]


def _repeating_axes(geometry: Geometry, targets: Array) -> list[int]:
    """Those along which the body could be periodic, before the move and after it."""
    found = []
    for axis in range(geometry.dimension):
        with suppress(ValueError):
            before, after = (
                periodicity.masters(replace(geometry, points=at), at, [axis])
                for at in (geometry.points, targets)
            )
            found += [axis] * np.array_equal(before, after)
    return found


def refined_on_cad(geometry: Geometry, times: int = 1) -> Geometry:
    """With every edge halved so often, and the new vertices on the true shape, if that is known."""
    cad = geometry.cad
    for _ in range(times):
        geometry = geometry.refined()
        if cad and cad.is_curved:
            targets = cad.projected(geometry.points, geometry.faces)
            groups = [geometry.exterior, *geometry.faces.values(), *geometry.sides.values()]
            is_held = np.isin(np.arange(len(targets)), np.concatenate(groups))
            points = snapped(geometry, targets, is_held, _repeating_axes(geometry, targets))
            geometry = replace(geometry, points=points)
    missed = missed_walls(geometry) if times else []
    return replace(geometry, warnings=(*geometry.warnings, *missed)) if missed else geometry
