"""From a mesh and the sizes wanted on it to the new mesh, in any dimension."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lcsim.mesh import surfaces
from lcsim.simulation.adaptation.remeshing import metrics, mmg
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.remeshing.periodic import PeriodicCut
from lcsim.tensors import Array

# From points to the metric there.
Sizes = Callable[[Array], Array]

# Edges this far from their wanted length, either way, are worth another pass.
_MISFIT = 2.5


def _interval(mesh: LabelledMesh, sizes: Sizes) -> LabelledMesh:
    """Equidistribution: equal lengths in the metric, between one facet and the next."""
    ends, order = mesh.points[mesh.facets[:, 0], 0], np.argsort(mesh.points[:, 0])
    z, spans = mesh.points[order, 0], np.sort(mesh.points[mesh.cells, 0], axis=1)
    fine = np.interp(np.arange(8 * len(z) - 7) / 8, np.arange(len(z)), z)
    wanted, growth = sizes(fine[:, None])[:, 0, 0] ** -0.5, np.log(mmg.GRADATION) / 2 * fine
    wanted = np.minimum.accumulate(wanted - growth) + growth
    wanted = np.minimum.accumulate((wanted + growth)[::-1])[::-1] - growth
    arclength = np.concatenate([[0], np.cumsum(2 * np.diff(fine) / (wanted[1:] + wanted[:-1]))])
    ticks, regions = [ends.min(keepdims=True)], []
    for low, high in pairwise(np.sort(ends)):
        first, last = np.interp([low, high], fine, arclength)
        region = mesh.region[spans[:, 0] == low]  # none in a gap between two pieces
        count = max(round(last - first), 2) if len(region) else 1
        inner = np.interp(np.linspace(first, last, count + 1)[1:-1], arclength, fine)
        ticks.append(np.append(inner, high))
        regions += [region[0] if len(region) else -1] * count
    z, is_cell = np.concatenate(ticks), np.array(regions) >= 0
    return replace(
        mesh,
        points=z[:, None],
        cells=(np.flatnonzero(is_cell)[:, None] + [0, 1]).astype(np.int32),
        region=np.array(regions, dtype=np.int32)[is_cell],
        facets=np.searchsorted(z, ends)[:, None],
    )


def _hausdorff_distance(mesh: LabelledMesh, tolerance: float) -> float:
    """How near the facets must stay to curved sheets."""
    curved = np.intersect1d(np.flatnonzero(surfaces.is_curved(mesh.shapes)), mesh.sheet)
    widths = [np.ptp(mesh.points[np.unique(mesh.facets[mesh.sheet == k])], 0).max() for k in curved]
    return tolerance / 4 * min(widths, default=mesh.geometry.extent.max())


def remesh(
    mesh: LabelledMesh, sizes: Sizes, tolerance: float, periodic_axes: list[int]
) -> LabelledMesh:
    if mesh.points.shape[1] == 1:
        return _interval(mesh, sizes)
    distance, metric = _hausdorff_distance(mesh, tolerance), sizes(mesh.points)
    if not periodic_axes:
        return mmg.remeshed(mesh, metric, distance, np.zeros(len(mesh.facets), bool)).rounded()
    cut = PeriodicCut(mesh, periodic_axes)
    for attempt in range(len(periodic_axes) + 1):  # each is frozen along another cut
        edges = mesh.geometry.edges
        misfits = np.abs(np.log(metrics.lengths(mesh.points, edges, sizes(mesh.points))))
        if attempt and (misfits > np.log(_MISFIT)).mean() < 0.005:
            break
        joined, frozen = cut.joined(mesh, cut.best_cut(mesh, edges, misfits**4))
        metric = sizes(cut.wrapped(joined.points))
        mesh = cut.parted(mmg.remeshed(joined, metric, distance, frozen))
    return mesh.rounded()
