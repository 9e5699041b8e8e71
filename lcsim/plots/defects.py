"""The pictures and tables of `lcsim defects`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lcsim.plots import style
from lcsim.plots.fields import PlaneView
from lcsim.plots.overlays import MARKERS, Overlays, mark_defects
from lcsim.results.analysis.defects import (
    Defects,
    Lines,
    lines_and_points,
    point_defects,
    write_lines,
)
from lcsim.results.analysis.tracks import link
from lcsim.results.files import write_table
from lcsim.results.run import Run
from lcsim.tensors import Array

Summary = tuple[list[str], list[list[float]], list[Path]]


def _tracks_figure(run: Run, history: list[Defects], tracks: list[Array]) -> Figure:
    """The last state, with the ways that the defects have come."""
    last = len(history) - 1
    drawn = PlaneView(run, [last], overlays=Overlays(defects=True)).figure([last])
    axes, numbers, legend = drawn.axes[0], np.concatenate(tracks), {}
    positions = np.concatenate([found.positions for found in history])
    charges = np.concatenate([found.charges for found in history])
    for number in np.unique(numbers):
        way = positions[numbers == number]
        wraps = np.flatnonzero((np.abs(np.diff(way, axis=0)) > run.extent / 2).any(axis=1))
        marker, colour, label = MARKERS[int(np.sign(charges[numbers == number][0]))]
        way = np.insert(way, wraps + 1, np.nan, axis=0)
        (legend[label],) = axes.plot(
            *way.T, marker=marker, color=style.COLOURS[colour], ms=2.5, lw=1
        )
    if legend:
        axes.legend(legend.values(), legend, loc="upper right", fontsize="small", markerscale=2.5)
    return drawn


def _write_points(run: Run, history: list[Defects], folder: Path) -> tuple[list[Array], list[Path]]:
    """Returns the tracks, and the paths."""
    columns = ["time", *("xyz"[axis] for axis in run.axes), "charge"]
    tracks = link(history, run.extent, np.array(run.is_periodic))
    rows = [
        dict(zip(["track", *columns], [int(track), time, *position, charge], strict=True))
        for time, found, numbers in zip(run.times, history, tracks, strict=True)
        for position, charge, track in zip(found.positions, found.charges, numbers, strict=True)
    ]
    write_table(folder / "defects.csv", columns, rows)
    write_table(
        folder / "tracks.csv", ["track", *columns], sorted(rows, key=lambda row: row["track"])
    )
    return tracks, [folder / "defects.csv", folder / "tracks.csv"]


def _in_2d(run: Run, folder: Path) -> Summary:
    history = [point_defects(run, index) for index in range(len(run.times))]
    tracks, paths = _write_points(run, history, folder)
    summary = [
        [time, len(found.charges), float(found.charges.sum())]
        for time, found in zip(run.times, history, strict=True)
    ]
    paths += style.save(_tracks_figure(run, history, tracks), folder / "defects")
    return ["time", "defects", "total_charge"], summary, paths


def _lines_figure(run: Run, lines: Lines, points: Defects) -> Figure:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    drawn = style.figure(5.4, 4.8)
    axes = drawn.add_subplot(projection="3d")
    if len(lines.segments):
        axes.add_collection3d(
            Line3DCollection(lines.points[lines.segments], colors=style.COLOURS[1], linewidths=2)
        )
    mark_defects(axes, points)
    for k, name in enumerate("xyz"):
        limits = tuple(run.mesh().bounds[:, k])
        axes.set(**{f"{name}lim": limits, f"{name}label": style.length_label(run, k)})
    axes.set_box_aspect(run.extent, zoom=0.85)
    axes.set_title(f"defects, {style.moment(run, -1)}", fontsize="medium")
    return drawn


def _in_3d(run: Run, folder: Path) -> Summary:
    history = [lines_and_points(run, index) for index in range(len(run.times))]
    summary = [
        [time, lines.count, lines.length, len(points.charges)]
        for time, (lines, points) in zip(run.times, history, strict=True)
    ]
    paths = [
        *_write_points(run, [points for _, points in history], folder)[1],
        *style.save(_lines_figure(run, *history[-1]), folder / "defects"),
        *write_lines(run, [lines for lines, _ in history], folder),
    ]
    return ["time", "lines", "length", "points"], summary, paths


def trace_defects(run: Run, folder: Path) -> Summary:
    """Writes the files, and returns the summary's columns and rows with their paths."""
    run.require_snapshots()
    columns, rows, paths = _in_3d(run, folder) if run.dimension == 3 else _in_2d(run, folder)
    write_table(
        folder / "summary.csv", columns, [dict(zip(columns, row, strict=True)) for row in rows]
    )
    return columns, rows, [folder / "summary.csv", *paths]
