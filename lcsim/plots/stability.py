"""The figures and ParaView files of modes, and the figure of a bifurcation diagram."""

import math
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lcsim.plots import style
from lcsim.plots.fields import PlaneView
from lcsim.results import vtk
from lcsim.results.files import TableRow
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order, to_matrices


def _turn(Q: Array, change: Array) -> tuple[Array, Array]:
    """The director, and its change to first order."""
    n, order = director_and_order(Q)
    pull = np.einsum("pij,pj->pi", change, n)
    return n, (pull - n * (pull * n).sum(axis=1, keepdims=True)) / np.maximum(
        order, 0.3 * order.max() + 1e-300
    )[:, None]


def _entries(change: Array) -> dict[str, Array]:
    pairs = zip(*np.triu_indices(change.shape[-1]), strict=True)
    return {rf"$\delta Q_{{{'xyz'[i]}{'xyz'[j]}}}$": change[:, i, j] for i, j in pairs}


def modes(run: Run, index: int, shapes: Array, titles: list[str]) -> Figure:
    """Along an interval, the entries of each change of Q. Else its largest, under the director."""
    changes, mesh = [_entries(each) for each in to_matrices(shapes)], run.mesh(index)
    if run.geometry.dimension > 1:
        largest = [
            max(entries, key=lambda name: np.abs(entries[name]).sum()) for entries in changes
        ]
        fields = [
            entries[name] / np.abs(entries[name]).max()
            for entries, name in zip(changes, largest, strict=True)
        ]
        labels = [f"{title}\n{name}" for title, name in zip(titles, largest, strict=True)]
        return PlaneView(run, [index]).of_fields(
            index, fields, labels, "change, as a part of its largest"
        )
    across = min(len(shapes), 3)
    drawn = style.figure(3.3 * across + 1.4, 2.5 * math.ceil(len(shapes) / across) + 0.3)
    panels = drawn.subplots(
        math.ceil(len(shapes) / across), across, sharey=True, squeeze=False
    ).ravel()
    z = mesh.geometry.nodes(mesh.degree)[:, 0]
    for axes, entries, title in zip(panels, changes, titles, strict=False):
        style.chart(axes, style.length_label(run, 2), "").set_title(title, fontsize="medium")
        for name, values in entries.items():
            axes.plot(
                np.sort(z),
                values[np.argsort(z)],
                label=name,
                alpha=1 if np.abs(values).max() > 0.01 else 0.15,
            )
    for axes in panels[len(shapes) :]:
        axes.remove()
    handles = [
        Line2D([], [], color=line.get_color(), label=line.get_label()) for line in panels[0].lines
    ]
    drawn.legend(handles=handles, loc="outside right center", frameon=False)
    return drawn


def write_modes(run: Run, index: int, shapes: Array, paths: list[Path]) -> None:
    mesh, Q, pad = run.mesh(index), run.nodal("Q", index), (0, 3 - run.d)
    for change, path in zip(to_matrices(shapes), paths, strict=True):
        n, turn = _turn(Q, change)
        arrays = {
            "director": np.pad(n, ((0, 0), pad)),
            "director_change": np.pad(turn, ((0, 0), pad)),
        }
        arrays |= {
            "Q_change": np.pad(change, ((0, 0), pad, pad)),
            "size": np.linalg.norm(change, axis=(1, 2)),
        }
        vtk.write_mesh(path, mesh.geometry, mesh.degree, [arrays])


def _is_stable(ends: tuple[TableRow, TableRow]) -> bool:
    """A stretch is as that end is which lies farther from a change of stability."""
    return max((row["rate"] for row in ends), key=abs) > 0


def diagram(rows: list[TableRow], bifurcations: list[TableRow], key: str) -> Figure:
    """Against a probe's angle if one varies, and else against the distance from the start."""
    angles = [
        name for name in rows[0] if name.startswith("probe_") and name.endswith(("_tilt", "_twist"))
    ]
    column = next((name for name in angles if np.ptp([row[name] for row in rows]) > 1), "amplitude")
    label = (
        "distance of $Q$ from the start"
        if column == "amplitude"
        else f"{column.replace('_', ' ')} (°)"
    )
    drawn = style.figure(6, 4.2)
    axes = style.chart(drawn.subplots(), style.literal(key.removeprefix("constants.")), label)
    looks = {True: ("-", style.COLOURS[0], "stable"), False: ("--", style.COLOURS[1], "unstable")}
    legend = {}
    for _, branch in groupby(rows, lambda row: row["branch"]):
        for is_stable, stretch in groupby(pairwise(branch), _is_stable):
            (first, _), *_ = own = list(stretch)
            points = [(row[key], row[column]) for row in (first, *(end for _, end in own))]
            line, colour, name = looks[is_stable]
            (legend[name],) = axes.plot(*zip(*points, strict=True), line, color=colour)
    for row in bifurcations:
        marker = "s" if row["kind"] == "fold" else "o"
        (legend[row["kind"]],) = axes.plot(
            row[key], row[column], marker, color="black", markersize=5
        )
    drawn.legend(legend.values(), legend, loc="outside upper center", ncols=4, frameon=False)
    return drawn
