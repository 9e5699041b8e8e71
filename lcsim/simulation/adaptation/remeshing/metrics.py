"""Metrics: at each vertex a symmetric, positive matrix in which the wanted edges have length 1."""

from collections.abc import Callable

import numpy as np

from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array

# The vertices of a regular mesh of unit edges, in a unit of volume.
_DENSITY = {1: 1.0, 2: 1.2, 3: 1.7}


def mapped(function: Callable[[Array], Array], matrices: Array) -> Array:
    """With the function applied to the eigenvalues of each, which come in rising order."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[:, None]) @ vectors.swapaxes(1, 2)


def intersection(first: Array, second: Array) -> Array:
    """The metric intersection: in every direction, edges as short as either asks for."""
    root = np.linalg.cholesky(first)
    inverse = np.linalg.inv(root)
    larger = mapped(lambda values: values.clip(1), inverse @ second @ inverse.swapaxes(1, 2))
    return root @ larger @ root.swapaxes(1, 2)


def lengths(points: Array, edges: Array, metric: Array) -> Array:
    spans = points[edges[:, 1]] - points[edges[:, 0]]
    first, second = (np.einsum("ei,eij,ej->e", spans, metric[ends], spans) for ends in edges.T)
    return (first * second) ** 0.25


def vertices_wanted(geometry: Geometry, metric: Array) -> float:
    density = np.exp(np.linalg.slogdet(metric)[1][geometry.cells].mean(axis=1) / 2)
    return _DENSITY[geometry.dimension] * float(geometry.volumes() @ density)


def at_vertices(geometry: Geometry, per_cell: Array, weights: Array) -> Array:
    """The weighted mean over the cells around each vertex; zero where all weights are."""
    from scipy.sparse import csc_matrix

    cells, corners = geometry.cells.shape
    entries = weights.repeat(corners), geometry.cells.ravel(), corners * np.arange(cells + 1)
    around = csc_matrix(entries, (len(geometry.points), cells))
    totals = (around @ np.ones(cells)).clip(1e-300)[:, None]
    return (around @ per_cell.reshape(cells, -1) / totals).reshape(-1, *per_cell.shape[1:])


def of_mesh(geometry: Geometry) -> Array:
    """The metric in which the mesh's own cells are about regular, with unit edges."""
    corners = geometry.points[geometry.cells]
    offsets = corners - corners.mean(axis=1, keepdims=True)
    logarithms = mapped(lambda values: -np.log(2 * values), offsets.swapaxes(1, 2) @ offsets)
    return mapped(np.exp, at_vertices(geometry, logarithms, np.ones(len(corners))))
