"""What may be drawn over the fields: the mesh, the electrodes and the defects."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from lcsim.inputs.cell.build import build_geometry
from lcsim.inputs.cell.placement import place
from lcsim.mesh.simplices import faces_of
from lcsim.plots import style
from lcsim.results.analysis.defects import Defects, lines_and_points, point_defects
from lcsim.results.run import Run
from lcsim.tensors import Array

# The axis across a slice of a 3D run, and the position on it.
Cut = tuple[int, float] | None

MARKERS = {1: ("o", 1, "positive"), -1: ("^", 0, "negative"), 0: ("s", 2, "twist")}


@dataclass(frozen=True)
class Overlays:
    mesh: bool = False
    electrodes: bool = False
    defects: bool = False


PLAIN = Overlays()


def _crossings(corners: Array, cut: Cut) -> Array:
    """Where simplices cross the plane: a point for a segment, and a segment for a triangle."""
    if cut is None:
        return corners
    axis, position = cut
    above = corners[..., axis] > position
    if not above.any():  # the plane is the top itself
        above = corners[..., axis] >= position
    first, second = np.triu_indices(corners.shape[1], 1)
    simplex, edge = np.nonzero(above[:, first] != above[:, second])
    start, end = corners[simplex, first[edge]], corners[simplex, second[edge]]
    share = (position - start[:, axis]) / (end - start)[:, axis]
    points = np.delete(start + share[:, None] * (end - start), axis, axis=1)
    return points.reshape(-1, corners.shape[1] - 1, 2)


@lru_cache(maxsize=1)
def _placed_electrodes(run: Run) -> list[Array]:
    geometry = build_geometry(run.config, [run.path])
    return [geometry.points[each.facets] for each in place(run.config, geometry).conductors]


def _electrodes(run: Run, index: int) -> list[Array]:
    """The corners of each one's facets. Results on a fixed mesh leave that to their config."""
    mesh = run.mesh(index)
    if not run.config.mesh.adapt:
        return _placed_electrodes(run)
    return [mesh.points[facets] for facets in mesh.content.get("electrodes", {}).values()]


def mark_defects(axes: Axes, found: Defects) -> None:
    for sign, (marker, colour, _) in MARKERS.items():
        places = found.positions[np.sign(found.charges) == sign]
        axes.plot(*places.T, marker, color=style.COLOURS[colour], ms=8, markeredgecolor="white")


def _defects(axes: Axes, run: Run, index: int, cut: Cut) -> None:
    if cut is None:
        return mark_defects(axes, point_defects(run, index))
    lines, points = lines_and_points(run, index)
    places = _crossings(lines.points[lines.segments], cut)[:, 0]
    axes.plot(*places.T, "D", color=style.COLOURS[3], ms=6, markeredgecolor="white")
    near = np.abs(points.positions[:, cut[0]] - cut[1]) < 0.05 * run.extent[cut[0]]
    mark_defects(axes, Defects(np.delete(points.positions[near], cut[0], 1), points.charges[near]))


def draw_over(axes: Axes, run: Run, index: int, cut: Cut, overlays: Overlays) -> None:
    mesh = run.mesh(index)
    axes.set_autoscale_on(False)
    for geometry in (piece.geometry for piece in mesh.pieces()) if overlays.mesh else ():
        if cut and not geometry.bounds[0, cut[0]] <= cut[1] <= geometry.bounds[1, cut[0]]:
            continue
        simplices = geometry.edges if cut is None else faces_of(geometry.cells)
        lines = list(_crossings(geometry.points[simplices], cut))
        axes.add_collection(LineCollection(lines, colors="0.25", linewidths=0.15, zorder=1.5))
    for corners in _electrodes(run, index) if overlays.electrodes else []:
        if cut and (in_plane := np.isclose(corners[..., cut[0]], cut[1]).all(axis=1)).any():
            flat = np.delete(corners[in_plane], cut[0], axis=2)
            axes.add_collection(PolyCollection(list(flat), color=style.COLOURS[4], alpha=0.5, lw=0))
        lines = list(_crossings(corners, cut))
        axes.add_collection(
            LineCollection(lines, colors=style.COLOURS[4], lw=3, clip_on=False, zorder=3)
        )
    if overlays.defects:
        _defects(axes, run, index, cut)
