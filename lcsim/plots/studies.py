"""The pictures of a convergence study and of a sweep."""

import math
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcsim.errors import InputError, suggestion
from lcsim.plots import style
from lcsim.results.files import TableRow, read_table
from lcsim.results.record import ENERGIES
from lcsim.results.run import Run
from lcsim.results.study import read_study

_LABELS = {"mean_angle": "mean angle from $x$ (°)", "max_entry": "largest entry of $Q$"}


def convergence_figure(rows: list[TableRow], refine: str) -> Figure:
    drawn, size = style.figure(8, 3.6), np.array([float(row["size"]) for row in rows])
    label = "mesh size $h$" if refine == "space" else r"time step $\Delta t$"
    for axes, field in zip(drawn.subplots(1, 2), "Qu", strict=True):
        style.chart(axes, label, f"error in ${field}$")
        for norm, marker in (("H1", "o"), ("L2", "s")):
            error = np.array([float(row[f"{field}_{norm}"]) for row in rows])
            if not (error > 0).all():
                continue
            (line,) = axes.loglog(size, error, marker=marker, label=f"${norm[0]}^{norm[1]}$")
            if (order := round(float(rows[-1][f"{field}_{norm}_rate"] or 0))) > 0:
                guide = 0.6 * error[-1] * (size / size[-1]) ** order
                axes.loglog(size, guide, ":", color=line.get_color(), label=f"slope {order}")
        axes.set_xticks(
            size, [f"{value:.3g}" for value in size], rotation=30 if len(size) > 4 else 0
        )
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        if axes.lines:
            axes.legend(frameon=False, fontsize="small", ncols=2)
    return drawn


def probe_angles(rows: list[TableRow]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    return [n for n in names if n.startswith("probe_") and n.endswith(("_tilt", "_twist"))]


def headline_columns(rows: list[TableRow]) -> list[str]:
    """What a sweep shows unless told. A probe's angles and the capacitance lead, if they vary."""

    def varies(name: str) -> bool:
        values = np.array([float(row[name]) for row in rows if row.get(name, "") != ""])
        values = values[np.isfinite(values)]
        return len(values) > 1 and np.ptp(values) > (1e-3 if name != "capacitance" else 0)

    special = [*filter(varies, probe_angles(rows))][:1] + [*filter(varies, ["capacitance"])]
    return [*special, "mean_angle", "energy", "max_entry"][:3]


def _as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def draw_against_keys(
    axes: Axes, rows: list[TableRow], keys: list[str], column: str, unit: str = ""
) -> None:
    """Against the key with the most values, with a line for each choice of the others."""
    along = max(reversed(keys), key=lambda key: len({row[key] for row in rows}))
    others = [key for key in keys if key != along]
    values = list(dict.fromkeys(row[along] for row in rows))
    numbers = [_as_number(value) for value in values]
    position = dict(zip(values, range(len(values)) if None in numbers else numbers, strict=True))
    if None in numbers:
        axes.set_xticks(range(len(values)), [style.literal(value) for value in values])
    name = _LABELS.get(column, style.literal(column.replace("_", " ")))
    style.chart(axes, style.literal(along.removeprefix("constants.")), style.with_unit(name, unit))
    groups: dict[str, list[TableRow]] = {}
    for row in rows:
        groups.setdefault(", ".join(f"{key} = {row[key]}" for key in others), []).append(row)
    for label, group in groups.items():
        y = [math.nan if row.get(column, "") == "" else float(row[column]) for row in group]
        x = [position[row[along]] for row in group]
        axes.plot(x, y, marker="o", markersize=4, label=style.literal(label))
    if failed := [position[row[along]] for row in rows if row["status"] == "failed"]:
        at_foot = axes.get_xaxis_transform()
        axes.plot(failed, [0.03] * len(failed), "rx", transform=at_foot, label="failed")
    if (others and len(groups) <= 10) or failed:
        axes.legend(frameon=False, fontsize="x-small")


def _unit(column: str, run: Run) -> str:
    if column.endswith(("_tilt", "_twist")):
        return "°"
    energy = run.units.energy
    if column == "capacitance" or column.startswith("charge_"):
        return energy.replace("J", "F" if column == "capacitance" else "C")
    return energy if column in ("energy", "magnetic", *ENERGIES) else ""


def sweep_figure(folder: Path, keys: list[str], columns: list[str] | None) -> Figure:
    rows = read_table(folder / "sweep.csv")
    done = next((folder / row["folder"] for row in rows if row["status"] == "complete"), None)
    if done is None:
        raise InputError(f"{folder} has no complete point to draw. Its sweep.csv says why.")
    numeric = [name for name in rows[0] if name not in ("status", "folder", "message", *keys)]
    for column in columns or []:
        if column not in numeric:
            raise InputError(f"--column: unknown column '{column}'. {suggestion(column, numeric)}")
    columns = columns or headline_columns(rows)
    drawn = style.figure(3.5 * len(columns) + 1, 3.4)
    for axes, column in zip(
        drawn.subplots(1, len(columns), squeeze=False)[0], columns, strict=True
    ):
        draw_against_keys(axes, rows, keys, column, _unit(column, Run(done)))
    return drawn


def plot_study(folder: Path, destination: Path, columns: list[str] | None = None) -> list[Path]:
    study = read_study(folder)
    if study["kind"] not in ("convergence", "sweep"):
        raise InputError(f"{folder} holds a {study['kind']}, whose pictures are in it already.")
    table = folder / f"{study['kind']}.csv"
    if not table.exists():
        raise InputError(f"{folder} has no {table.name} yet. Let the study finish.")
    if study["kind"] == "convergence":
        drawn = convergence_figure(read_table(table), study["refine"])
    else:
        drawn = sweep_figure(folder, list(study["points"][0]["values"]), columns)
    return style.save(drawn, destination / study["kind"])
