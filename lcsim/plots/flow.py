"""Pictures of the fluid's motion: streamlines, profiles and histories."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcsim.plots import style
from lcsim.results.run import Run
from lcsim.tensors import Array

# Slower than this part of the run's fastest, a flow is only what the solver leaves.
_STILL = 1e-4
_STREAM_COLOUR = "#0b3fd1"


def speed_scale(run: Run) -> tuple[float, str]:
    """The factor from a velocity to the unit in which it is drawn, and that unit."""
    if not run.config.material:
        return 1.0, ""
    fastest = run.diagnostics["max_speed"].max()
    return (1e6, "µm/s") if fastest < 2e-3 else (1e3, "mm/s")


def pressure_label(run: Run) -> str:
    return style.with_unit("pressure", "Pa" * bool(run.config.material))


def streamlines(axes: Axes, run: Run, bounds: Array, velocity: Array) -> None:
    """`velocity` has the components in the plane, at the centres of rows of pixels, or NaN."""
    speed = np.hypot(*np.moveaxis(velocity, -1, 0))
    if not np.nanmax(speed, initial=0) > _STILL * run.diagnostics["max_speed"].max():
        return
    x, y = (
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip(bounds.reshape(2, 2), speed.shape[::-1], strict=True)
    )
    widths = 0.15 + 1.6 * np.nan_to_num(speed / np.nanmax(speed))
    u, v = np.ma.masked_invalid(np.moveaxis(velocity, -1, 0))
    axes.streamplot(x, y, u, v, density=0.7, color=_STREAM_COLOUR, linewidth=widths, arrowsize=0.7)


def profiles(run: Run, indices: list[int]) -> Figure:
    """Across an interval."""
    drawn, (factor, unit) = style.figure(9, 3.4), speed_scale(run)
    panels = drawn.subplots(1, 3)
    labels = [style.with_unit(f"$v_{letter}$", unit) for letter in "xy"] + [pressure_label(run)]
    for axes, label in zip(panels, labels, strict=True):
        style.chart(axes, style.length_label(run, 2), label)
    panels[1].sharey(panels[0])
    for index in indices:
        mesh = run.mesh(index)
        filled = np.unique(mesh.cells[mesh.liquid_crystal])
        filled = filled[np.argsort(mesh.points[filled, 0])]
        curves = [*(factor * run.velocity(index)[filled, :2]).T, run.pressure(index)[filled]]
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(mesh.points[filled, 0], curve, label=style.moment(run, index))
    drawn.legend(handles=panels[0].lines, loc="outside upper center", ncols=6, frameon=False)
    return drawn


def history(run: Run) -> Figure:
    rows, (seconds, label), (factor, unit) = run.diagnostics, style.time_axis(run), speed_scale(run)
    forces = [name for name in rows if name.startswith("force_")]
    drawn, time = style.figure(7, 3 + 2.2 * bool(forces)), seconds * rows["time"]
    panels = drawn.subplots(1 + bool(forces), sharex=True, squeeze=False)[:, 0]
    style.chart(panels[0], "", style.with_unit("velocity", unit))
    speeds = {"fastest": "max_speed"} | {f"mean $v_{c}$": f"mean_v{c}" for c in "xyz"[: run.d]}
    for probe in run.plan.output.probes:
        speeds |= {f"$v_{c}$ at {style.literal(probe)}": f"probe_{probe}_v{c}" for c in "xyz"}
    for title, name in speeds.items():
        if np.abs(rows[name]).max() >= 1e-3 * rows["max_speed"].max():
            panels[0].plot(time, factor * rows[name], label=title)
    for axes in panels[1:]:
        newtons = ["N/m²", "N/m", "N"][run.dimension - 1] * bool(run.config.material)
        style.chart(axes, "", style.with_unit("force on the wall", newtons))
        for name in forces:
            wall, letter = name.removeprefix("force_").rsplit("_", 1)
            axes.plot(time, rows[name], label=f"{style.literal(wall)}, along ${letter}$")
    for axes in panels:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    panels[-1].set_xlabel(label)
    return drawn
