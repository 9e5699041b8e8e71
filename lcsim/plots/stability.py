"""The figures and ParaView files of modes, and the figure of a bifurcation diagram."""

import math
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lcsim.plots import style
from lcsim.plots.fields import PlaneView, profile_angles
from lcsim.plots.studies import probe_angles
from lcsim.results import vtk
from lcsim.results.files import TableRow
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order, to_matrices

# A mode counts as a turn of the director if that is this part of its squared norm.
_MOSTLY = 0.9


def _turn(Q: Array, change: Array) -> tuple[Array, Array]:
    """The director, and its change to first order. Both have three components."""
    n, order = director_and_order(Q)
    pull = np.einsum("pij,pj->pi", change, n)
    pull -= n * (pull * n).sum(axis=1, keepdims=True)
    turn = pull / np.maximum(order, 0.3 * order.max() + 1e-300)[:, None]
    pad = ((0, 0), (0, 3 - n.shape[1]))
    return np.pad(n, pad), np.pad(turn, pad)


def mode_components(Q: Array, change: Array, is_profile: bool) -> dict[str, Array]:
    """How the director turns; or if the mode is no turn, how the entries of Q change."""
    (n, turn), order = _turn(Q, change), director_and_order(Q)[1]
    if 2 * np.sum((order[:, None] * turn) ** 2) < _MOSTLY * np.sum(change**2):
        pairs = zip(*np.triu_indices(change.shape[-1]), strict=True)
        return {rf"$\delta Q_{{{'xyz'[i]}{'xyz'[j]}}}$": change[:, i, j] for i, j in pairs}
    x, y, z = np.cross(n, turn).T  # the rotation, which is the same for n and −n
    if not is_profile:
        return {"turn about $x$": x, "turn about $y$": y, "turn about $z$": z}
    tilt, twist = np.radians(profile_angles(n))
    # Without the cosine, a director near the vertical would seem to twist without bound.
    sideways = z * np.cos(tilt) - (x * np.cos(twist) + y * np.sin(twist)) * np.sin(tilt)
    return {"tilt": x * np.sin(twist) - y * np.cos(twist), "twist × cos(tilt)": sideways}


def _scaled(components: dict[str, Array]) -> dict[str, Array]:
    """A mode's size and sign are arbitrary, so its largest value is made 1."""
    values = np.concatenate(list(components.values()))
    return {name: each / values[np.abs(values).argmax()] for name, each in components.items()}


def modes(run: Run, index: int, shapes: Array, titles: list[str]) -> Figure:
    """Along an interval, all components of each mode. Else its largest, under the director."""
    Q, mesh, label = run.nodal("Q", index), run.mesh(index), "change, as a part of its largest"
    if run.dimension > 1:
        fields, labels = list[Array](), []
        for change, title in zip(to_matrices(shapes), titles, strict=True):
            components = mode_components(Q, change, is_profile=False)
            name = max(components, key=lambda name: np.abs(components[name]).sum())
            fields += _scaled({name: components[name]}).values()
            labels.append(f"{title}\n{name}")
        return PlaneView(run, [index]).of_fields(index, fields, labels, label)
    z, across = mesh.geometry.nodes(mesh.degree)[:, 0], min(len(shapes), 3)
    rising = np.array([k for k in np.argsort(z) if Q[k].any() or shapes[:, k].any()])
    drawn = style.figure(3.3 * across + 1.4, 2.6 * math.ceil(len(shapes) / across) + 0.5)
    panels = style.panels(drawn, len(shapes), across)
    for axes, change, title in zip(panels, to_matrices(shapes), titles, strict=True):
        style.chart(axes, style.length_label(run, 2), "").set_title(title, fontsize="medium")
        for name, values in _scaled(mode_components(Q[rising], change[rising], True)).items():
            axes.plot(z[rising], values, label=name)
        axes.legend(frameon=False, fontsize="small", ncols=1 + len(axes.lines) // 4)
    drawn.supylabel(label, fontsize="medium")
    return drawn


def write_modes(run: Run, index: int, shapes: Array, paths: list[Path]) -> None:
    mesh, Q, pad = run.mesh(index), run.nodal("Q", index), (0, 3 - run.d)
    for change, path in zip(to_matrices(shapes), paths, strict=True):
        n, turn = _turn(Q, change)
        arrays = {
            "director": n,
            "director_change": turn,
            "Q_change": np.pad(change, ((0, 0), pad, pad)),
            "size": np.linalg.norm(change, axis=(1, 2)),
        }
        vtk.write_mesh(path, mesh.geometry, mesh.degree, arrays)


def _is_stable(ends: tuple[TableRow, TableRow]) -> bool:
    """A stretch is as that end is which lies farther from a change of stability."""
    return max((row["rate"] for row in ends), key=abs) > 0


def diagram(rows: list[TableRow], bifurcations: list[TableRow], key: str) -> Figure:
    """Against a probe's angle if one varies, and else against the distance from the start."""
    column, label = "amplitude", "distance of $Q$ from the start"
    if angles := [name for name in probe_angles(rows) if np.ptp([row[name] for row in rows]) > 1]:
        column, label = angles[0], f"{angles[0].replace('_', ' ')} (°)"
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
