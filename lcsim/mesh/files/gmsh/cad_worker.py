"""The worker's second job: Gmsh's curves and surfaces, as Lagrange patches that outlive it.

A face is what facets lie on: a curve in 2D, and a surface in 3D. A face that has no true shape, or
one that its mesh does not lie on, is left out.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, product

import gmsh
import numpy as np

Array = np.ndarray

# Relative to the size of a curve or a surface.
_FLAT, _ACCURACY = 1e-10, 1e-9
# The most triangles on curved surfaces, for each degree. More triangles are smaller ones.
_DEGREES = {4: 1500, 3: 6000, 2: np.inf}


def _lattice(dimension: int, degree: int) -> Array:
    steps = product(range(degree + 1), repeat=dimension)
    return np.array([each for each in steps if sum(each) <= degree]) / degree


def _is_flat(points: Array, dimension: int) -> bool:
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[dimension:].sum() <= _FLAT * spread[0])


def _elements(dimension: int, tag: int) -> Iterator[Array]:
    """The tags of their corners."""
    kinds, _, nodes = gmsh.model.mesh.getElements(dimension, tag)
    for kind, tags in zip(kinds, nodes, strict=True):
        _, _, _, size, _, corners = gmsh.model.mesh.getElementProperties(kind)
        yield tags.reshape(-1, size)[:, :corners].astype(np.int64)


def _curve(tag: int, vertices: Array) -> Array:
    """Quartic patches, halved until they are accurate. A straight line has only one."""

    def at(parameters: Array) -> Array:
        return gmsh.model.getValue(1, tag, parameters.ravel()).reshape(*parameters.shape, 3)

    (low,), (high,) = gmsh.model.getParametrizationBounds(1, tag)
    outline = at(np.linspace(low, high, 2 if gmsh.model.getType(1, tag) == "Line" else 998))
    if _is_flat(np.concatenate([outline, vertices]), 1):
        return np.linspace(outline[0], outline[-1], 5)[None]
    nodes, trials = _lattice(1, 4).ravel(), np.array([0.09, 0.38, 0.62, 0.91])
    weights = np.vander(trials, 5) @ np.linalg.inv(np.vander(nodes))
    starts, width = np.linspace(low, high, 32, endpoint=False), (high - low) / 32
    found: list[Array] = []
    while len(starts):
        patches, truth = (at(starts[:, None] + width * each) for each in (nodes, trials))
        errors = np.abs(weights @ patches - truth).max(axis=(1, 2))
        is_good = errors <= _ACCURACY * np.ptp(outline, axis=0).max()
        is_good |= len(found) > 20 or len(starts) > 20_000
        found.append(patches[is_good])
        width /= 2
        starts = np.concatenate([starts[~is_good], starts[~is_good] + width])
    return np.concatenate(found)


def _is_plane(tag: int, vertices: Array) -> bool:
    if gmsh.model.getType(2, tag) != "Plane":
        low, high = gmsh.model.getParametrizationBounds(2, tag)
        grid = np.stack(np.meshgrid(*np.linspace(low, high, 30).T), axis=-1)
        samples = gmsh.model.getValue(2, tag, grid.ravel()).reshape(-1, 3)
        vertices = np.concatenate([vertices, samples])
    return _is_flat(vertices, 2)


def _surface(tag: int, triangles: Array, lattice: Array) -> Array:
    """A patch over each triangle."""
    flat = np.column_stack([1 - lattice.sum(axis=1), lattice]) @ triangles
    size = np.ptp(triangles, axis=(0, 1)).max()
    keys = np.round((flat.reshape(-1, 3) - flat[0, 0]) / size, 11) + 0.0
    _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    nearest, _ = gmsh.model.getClosestPoint(2, tag, flat.reshape(-1, 3)[first].ravel())
    patches = nearest.reshape(-1, 3)[copies.ravel()].reshape(flat.shape)
    if not (np.abs(patches - flat).max(axis=(1, 2)) < np.ptp(triangles, axis=1).max(axis=1)).all():
        raise ValueError("the projection has gone astray")
    return patches


def _is_corner(point: int, top: int) -> bool:
    """A spline's control points are none, and nor are the poles of a sphere."""
    curves = gmsh.model.getAdjacencies(0, point)[0]
    if top == 2 or not len(curves):
        return bool(len(curves))
    surfaces = {each for curve in curves for each in gmsh.model.getAdjacencies(1, curve)[0]}
    return len(surfaces) != 1 or gmsh.model.getType(2, surfaces.pop()) not in ("Sphere", "Torus")


def _stacked(patches: dict[int, Array], nodes: int) -> tuple[Array, Array]:
    owners = np.repeat([*patches], [len(each) for each in patches.values()]).astype(int)
    return np.concatenate([np.empty((0, nodes, 3)), *patches.values()]), owners


def sampled() -> dict[str, Array]:
    """Of the model that has just been meshed. Entities are numbered from 0, by dimension."""
    model, top = gmsh.model, gmsh.model.getDimension()
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    tags, points = tags[order].astype(np.int64), coordinates.reshape(-1, 3)[order]
    entities = {d: [tag for _, tag in model.getEntities(d)] for d in range(3)}

    def simplices(dimension: int, tag: int, is_doubled: bool = False) -> Array:
        """Which diagonal will split a quadrilateral is not known yet, so it may take both."""
        found = [np.empty((0, dimension + 1), dtype=int)]
        for block in _elements(dimension, tag):
            parts = [*combinations(range(block.shape[1]), dimension + 1)]
            found += [block[:, part] for part in parts[:: 1 if is_doubled else 2]]
        return np.searchsorted(tags, np.concatenate(found))

    def with_a_shape(dimension: int) -> Iterator[tuple[int, int, Array]]:
        for number, tag in enumerate(entities[dimension]):
            is_mesh_only = model.getType(dimension, tag).startswith(("Discrete", "Partition"))
            if not is_mesh_only and len(own := simplices(dimension, tag)):
                yield number, tag, points[own]

    curves, surfaces, curved = {}, {}, []
    for number, tag, corners in with_a_shape(1):
        with suppress(Exception):  # the only type that Gmsh raises
            curves[number] = _curve(tag, corners.reshape(-1, 3))
    for number, tag, corners in with_a_shape(2) if top == 3 else ():
        with suppress(Exception):
            if _is_plane(tag, corners.reshape(-1, 3)):
                surfaces[number] = corners[:0]
            else:
                curved.append((number, tag, corners))
    count = sum(len(corners) for _, _, corners in curved)
    lattice = _lattice(2, next(degree for degree, most in _DEGREES.items() if count <= most))
    for number, tag, corners in curved:
        with suppress(Exception):
            surfaces[number] = _surface(tag, corners, lattice)

    faces = surfaces if top == 3 else curves
    facets = {k: simplices(top - 1, entities[top - 1][k], is_doubled=True) for k in faces}
    used, renumbered = np.unique(np.concatenate([*facets.values()]), return_inverse=True)
    face_of = {tag: number for number, tag in enumerate(entities[2])}
    rims = [(face_of[s], k) for k in curves for s in model.getAdjacencies(1, entities[1][k])[0]]
    true_corners = [model.getValue(0, tag, []) for tag in entities[0] if _is_corner(tag, top)]
    curve_nodes, curve = _stacked(curves, 5)
    surface_nodes, surface = _stacked({k: v for k, v in surfaces.items() if len(v)}, len(lattice))
    scale = gmsh.option.getNumber("Mesh.ScalingFactor")
    return {
        "points": scale * points[used],
        "facets": renumbered.reshape(-1, top),
        "face": np.repeat([*facets], [len(each) for each in facets.values()]),
        "corners": scale * np.reshape(true_corners, (-1, 3)),
        "rims": np.array(rims if top == 3 else [], dtype=int).reshape(-1, 2),
        "curve": curve,
        "curve_nodes": scale * curve_nodes,
        "curve_lattice": _lattice(1, 4),
        "surface": surface,
        "surface_nodes": scale * surface_nodes,
        "surface_lattice": lattice,
    }
