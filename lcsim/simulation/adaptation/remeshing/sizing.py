"""From a mesh and the sizes wanted on it to the new mesh, in any dimension."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lcsim.mesh import surfaces
from lcsim.mesh.cad.model import CadModel
from lcsim.mesh.neighbours import tree_of
from lcsim.simulation.adaptation.remeshing import metrics, mmg
from lcsim.simulation.adaptation.remeshing.bisection import bisected
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.remeshing.periodic import PeriodicCut
from lcsim.tensors import Array

# From points to the metric there.
Sizes = Callable[[Array], Array]

# Edges this far from their wanted length, either way, are worth another pass.
_MISFIT = 2.5
# So are edges that sag from their wall by so many Hausdorff distances, up to so many passes.
_SAG, _PASSES = 4.0, 4
_MOST_HALVINGS = 12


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
    """How near the facets must stay to curved walls. A script may draw one as many faces."""
    is_curved = np.isin(mesh.sheet, np.flatnonzero(surfaces.is_curved(mesh.shapes)))
    facets, wall = mesh.facets[is_curved], mesh.sheet[is_curved]
    if (is_drawn := np.isin(wall, np.flatnonzero(mesh.face >= 0))).any():
        ridges = surfaces.Ridges(mesh.points, facets[is_drawn])
        wall[is_drawn] = len(mesh.shapes) + ridges.components(ridges.valence >= 2)
    widths = (np.ptp(mesh.points[facets[wall == k]], axis=(0, 1)).max() for k in np.unique(wall))
    return tolerance / 4 * min(widths, default=mesh.geometry.extent.max())


def _along_walls(mesh: LabelledMesh, sizes: Sizes, distance: float, cad: CadModel) -> Sizes | None:
    """Finer sizes, if edges sag from the true shape: MMG sees no curve between two vertices."""
    edges, gaps = cad.gaps(mesh.points, mesh.faces)
    # Shorter edges do not help where the cells keep their ends from the wall.
    sags = gaps[:, 1] - 2 * gaps[:, ::2].max(axis=1)
    if not (is_long := sags > _SAG * distance).any():
        return None
    ends, sags = mesh.points[edges[is_long]], sags[is_long]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    wanted = (lengths * np.sqrt(distance / sags).clip(0.25)).clip(_SAG * distance)
    middles = tree_of(ends.mean(axis=1))

    def finer(points: Array) -> Array:
        away, edge = middles.query(points)
        size = wanted[edge] + (away - 0.6 * lengths[edge]).clip(0)
        on_walls = np.eye(points.shape[1]) / size[:, None, None] ** 2
        return metrics.intersection(sizes(points), on_walls)

    return finer


def _with_room_for_a_cut(mesh: LabelledMesh, sizes: Sizes, axes: list[int]) -> LabelledMesh:
    """With the edges halved that are long beside a period. Frozen, they would hold all the rest."""
    periods = mesh.geometry.extent[axes]
    for _ in range(_MOST_HALVINGS):
        edges, metric = mesh.geometry.edges, sizes(mesh.points)
        across = (np.sqrt(metric[:, axes, axes]) * periods).min(axis=1)[edges].min(axis=1)
        is_long = metrics.lengths(mesh.points, edges, metric) > np.maximum(across / 3, _MISFIT)
        if not is_long.any():
            break
        mesh = bisected(mesh, is_long, axes)
    return mesh


def _by_mmg(
    mesh: LabelledMesh,
    sizes: Sizes,
    distance: float,
    periodic_axes: list[int],
    cad: CadModel | None,
) -> LabelledMesh:
    def once(mesh: LabelledMesh, places: Array, frozen: Array) -> LabelledMesh:
        is_corner = cad.is_corner(places) if cad else np.zeros(len(places), dtype=bool)
        return mmg.remeshed(mesh, sizes(places), distance, frozen, is_corner)

    if not periodic_axes:
        return once(mesh, mesh.points, np.zeros(len(mesh.facets), bool))
    mesh, cut = _with_room_for_a_cut(mesh, sizes, periodic_axes), PeriodicCut(mesh, periodic_axes)
    for attempt in range(len(periodic_axes) + 1):  # each is frozen along another cut
        edges = mesh.geometry.edges
        misfits = np.abs(np.log(metrics.lengths(mesh.points, edges, sizes(mesh.points))))
        if attempt and (misfits > np.log(_MISFIT)).mean() < 0.005:
            break
        joined, frozen = cut.joined(mesh, cut.best_cut(mesh, edges, misfits**4))
        mesh = cut.parted(once(joined, cut.wrapped(joined.points), frozen))
    return mesh


def remesh(
    mesh: LabelledMesh,
    sizes: Sizes,
    tolerance: float,
    periodic_axes: list[int],
    cad: CadModel | None = None,
) -> LabelledMesh:
    if mesh.points.shape[1] == 1:
        return _interval(mesh, sizes)
    distance = _hausdorff_distance(mesh, tolerance)
    for _ in range(_PASSES):
        mesh = _by_mmg(mesh, sizes, distance, periodic_axes, cad).rounded(cad, periodic_axes)
        if not (cad and cad.is_curved and mesh.faces):
            break
        if not (finer := _along_walls(mesh, sizes, distance, cad)):
            break
        sizes = finer
    return mesh
