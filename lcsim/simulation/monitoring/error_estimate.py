"""An estimate of the error in Q by derivative recovery, after Zienkiewicz and Zhu (1987).

A cell's highest derivative is constant. Its gap to the mean over the cells around each corner
shows the next derivative, and with that the error of interpolation at the cell's centre.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.mesh import simplices
from lcsim.mesh.simplices import edge_pairs
from lcsim.numerics.fem.domain import Domain
from lcsim.tensors import Array

# By degree. In 1D these make the estimate h²|Q″|/8 and 0.008 h³|Q‴|, the classical bounds.
_FACTOR = {1: 0.5, 2: 0.064}
_CELLS_AT_ONCE = 1 << 11


@dataclass(frozen=True)
class ErrorEstimate:
    """As parts of the root mean square of |Q|."""

    rms: float = 0.0
    largest: float = 0.0
    place: tuple[float, ...] = (0.0, 0.0, 0.0)
    # The part of `rms` that lies outside the cores of defects.
    beside_cores: float = 0.0


@dataclass(frozen=True)
class _Cells:
    corners: Array
    # (cells, corners, dimension), from the centre.
    arms: Array
    volumes: Array
    # The gradient or the Hessian, (cells, its entries, components of Q).
    derivatives: Array


def _hessians(domain: Domain, cells: Array, q: Array, inverses: Array) -> Array:
    """From the second difference along each edge."""
    n, reference = inverses.shape[1], domain.reference_nodes
    weights = np.column_stack([1 - reference.sum(axis=1), reference])
    values, at_corner = q[domain.cell_nodes[cells]], weights.argmax(axis=0)
    along = np.zeros((len(cells), n + 1, n + 1, q.shape[1]))
    for i, j in edge_pairs(n + 1):
        middle = (weights[:, i] * weights[:, j]).argmax()
        ends = values[:, at_corner[i]] + values[:, at_corner[j]]
        along[:, i, j] = along[:, j, i] = 4 * (ends - 2 * values[:, middle])
    on_spans = (along[:, :1, 1:] + along[:, 1:, :1] - along[:, 1:, 1:]) / 2
    hessians = np.einsum("cka,clb,cabq->cklq", inverses, inverses, on_spans, optimize=True)
    return hessians.reshape(len(cells), n * n, -1)


def _batches(domain: Domain, q: Array) -> Iterator[_Cells]:
    filled, corner_nodes = np.flatnonzero(domain.region == LIQUID_CRYSTAL), domain.corner_nodes
    for start in range(0, len(filled), _CELLS_AT_ONCE):
        cells = filled[start : start + _CELLS_AT_ONCE]
        corners, points = corner_nodes[cells], domain.vertices[domain.cell_vertices[cells]]
        spans = points[:, 1:] - points[:, :1]
        inverses = simplices.inverses(spans)
        if domain.layout.degree == 1:
            derivatives = inverses @ (q[corners[:, 1:]] - q[corners[:, :1]])
        else:
            derivatives = _hessians(domain, cells, q, inverses)
        arms = points - points.mean(axis=1, keepdims=True)
        yield _Cells(corners, arms, np.abs(simplices.determinants(spans)), derivatives)


def _recovered(domain: Domain, batches: Iterator[_Cells], width: int) -> Array:
    """At each vertex, the mean derivative of the cells around it, across ranks and periods."""
    from scipy.sparse import csc_matrix

    sums = np.zeros((domain.size, width + 1))
    for cells in batches:
        count, corners = cells.corners.shape
        nodes, rows = np.unique(cells.corners, return_inverse=True)
        entries = cells.volumes.repeat(corners), rows.ravel(), corners * np.arange(count + 1)
        values = np.column_stack([cells.derivatives.reshape(count, -1), np.ones(count)])
        sums[nodes] += csc_matrix(entries, (len(nodes), count)) @ values
    domain.collect_ghosts(sums)
    domain.update_ghosts(sums)
    return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1)


def _errors(cells: _Cells, recovered: Array, q: Array, degree: int) -> Array:
    count, corners, _ = cells.arms.shape
    arms = cells.arms
    if degree == 2:
        arms = (arms[..., None] * arms[:, :, None]).reshape(count, corners, -1)
    gaps = recovered[cells.corners].reshape(*arms.shape, -1) - cells.derivatives[:, None]
    remainders = np.einsum("cnk,cnkq->cnq", arms, gaps)
    errors = _FACTOR[degree] * np.linalg.norm(remainders, axis=2).mean(axis=1)
    if degree == 1:
        # With a cell or two across, recovery sees nothing; but a rotating Q shrinks between nodes.
        values = q[cells.corners]
        sizes = np.linalg.norm(values, axis=2).mean(axis=1)
        errors = np.maximum(errors, sizes - np.linalg.norm(values.mean(axis=1), axis=1))
    return errors


def estimate_error(domain: Domain, q: Array, least_size: float, melted: float) -> ErrorEstimate:
    """`q` has Q at all local nodes, and under `melted` in cores. All ranks call this together."""
    layout, batches = domain.layout, _batches(domain, q)
    recovered = _recovered(domain, batches, layout.geometry.dimension**layout.degree * q.shape[1])
    squares, sums, worst = (q * q).sum(axis=1), np.zeros(4), (0.0, (0.0, 0.0, 0.0))
    for cells in _batches(domain, q):
        errors = _errors(cells, recovered, q, layout.degree)
        sizes = squares[cells.corners].mean(axis=1)
        beside = errors**2 * (squares[cells.corners].min(axis=1) >= melted**2)
        sums += np.array([errors**2, beside, sizes, np.ones(len(errors))]) @ cells.volumes
        place = domain.xyz[cells.corners[errors.argmax()]].mean(axis=0).round(12)
        worst = max(worst, (float(errors.max()), tuple(place.tolist())))
    error, outside, size, volume = domain.sum(sums).tolist()
    largest, place = parallel.largest(worst)
    scale = max(math.sqrt(size / volume), least_size) or 1.0
    rms, beside_cores = (math.sqrt(each / volume) / scale for each in (error, outside))
    return ErrorEstimate(rms, largest / scale, place, beside_cores)
