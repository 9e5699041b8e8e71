"""The figures of `lcsim optics`."""

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from lcsim.mesh.simplices import boundary_of
from lcsim.optics import Bench, Light
from lcsim.optics.colour import on_a_screen
from lcsim.optics.far_field import BRIGHT_ORDER, FocalSpot
from lcsim.optics.viewing_cone import AZIMUTHS, INCIDENCES, ViewingCone
from lcsim.plots import style
from lcsim.results.analysis.switching import Transition
from lcsim.results.files import TableRow
from lcsim.tensors import Array

_CONTRASTS = [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000]


def seen_name(bench: Bench) -> str:
    return "reflection" if bench.setup.is_mirrored else "transmission"


def _title(bench: Bench, index: int) -> str:
    return f"{style.moment(bench.run, index)}\n{bench.setup.describe()}"


def _colour_strip(axes: Axes, x: Array, colours: Array, top: float) -> None:
    """Above a curve that reaches up to `top`, the colour that the eye sees at each x."""
    heights = [1.02 * top, 1.1 * top]
    axes.pcolormesh(x, heights, on_a_screen(np.array([colours] * 2)), shading="gouraud", zorder=2)
    axes.set_ylim(0, 1.1 * top)


def _bounds(*ticks: Array) -> list[float]:
    return [end for t in ticks for end in (1.5 * t[0] - 0.5 * t[1], 1.5 * t[-1] - 0.5 * t[-2])]


def _outline(bench: Bench, index: int) -> Path:
    """The liquid crystal as seen from above."""
    found = []
    for piece in bench.run.mesh(index).pieces():
        if len(cells := piece.liquid_crystal):
            shadows = cells if cells.shape[1] == 3 else boundary_of(cells)
            found.append(piece.geometry.points[shadows, :2])
    corners = np.concatenate(found)
    is_clockwise = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    corners[is_clockwise] = corners[is_clockwise, ::-1]
    return Path.make_compound_path_from_polys(corners)


def _show(axes: Axes, bench: Bench, index: int, values: Array, **look: object) -> AxesImage:
    """A map. The rim of the liquid crystal is cut along the mesh, and not along the pixels."""
    from scipy.ndimage import distance_transform_edt

    x, y, _ = bench.ticks
    look |= {"origin": "lower", "extent": _bounds(x, y), "interpolation": "bicubic"}
    is_empty = bench.is_empty(index)
    axes.set(xlabel=style.length_label(bench.run, 0), ylabel=style.length_label(bench.run, 1))
    if bench.solver.diffraction or not is_empty.any():
        return axes.imshow(values, **look)
    inner, outer = (
        tuple(distance_transform_edt(m, False, False, True)) for m in (is_empty, ~is_empty)
    )
    axes.imshow(values[outer], **look)
    shown = axes.imshow(values[inner], **look)
    shown.set_clip_path(_outline(bench, index), axes.transData)
    return shown


def micrograph(bench: Bench, light: Light, index: int) -> Figure:
    drawn = style.figure(5.4, 4.6)
    axes = drawn.subplots()
    if light.colour is not None:
        exposure = max(1, int(0.9 / max(light.colour.max(), 1e-3)))
        _show(axes, bench, index, on_a_screen(exposure * light.colour))
        if exposure > 1:
            axes.text(0.02, 0.02, f"exposure × {exposure}", color="white", transform=axes.transAxes)
    else:
        shown = _show(
            axes, bench, index, light.seen, cmap="gray", vmin=0, vmax=max(light.seen.max(), 1e-6)
        )
        drawn.colorbar(shown, label=seen_name(bench), shrink=0.85)
    axes.set_title(_title(bench, index), fontsize="medium")
    return drawn


def profile(bench: Bench, light: Light, index: int) -> Figure:
    drawn, top = style.figure(), max(1.0, light.seen.max())
    axes = style.chart(drawn.subplots(), style.length_label(bench.run, 0), seen_name(bench))
    axes.plot(light.x, light.seen[0])
    axes.set_ylim(0, 1.1 * top)
    if light.colour is not None:
        _colour_strip(axes, light.x, light.colour[0], top)
    axes.set_title(_title(bench, index), fontsize="medium")
    return drawn


def _range(values: Array) -> tuple[float, float]:
    """Wide enough that a uniform map does not show its rounding as a pattern."""
    low, high = float(values.min()), float(values.max())
    slack = max(0.02 * max(abs(low), abs(high), 1) - (high - low), 0) / 2
    return low - slack, high + slack


def maps(bench: Bench, light: Light, index: int) -> Figure:
    """The retardation, the phase and the Stokes parameters, across the cell."""
    own = {"retardation (nm)": light.retardation, "phase (rad)": light.phase}
    stokes = {f"$S_{k}$": values for k, values in enumerate(light.stokes)}
    if len(light.y) == 1:
        drawn = style.figure(5.5, 6.5)
        panels, across = drawn.subplots(3, sharex=True), style.length_label(bench.run, 0)
        for axes, (label, values) in zip(panels, own.items(), strict=False):
            style.chart(axes, "", label).plot(light.x, values[0])
            low, high = _range(values)
            axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
        style.chart(panels[2], across, "Stokes parameters")
        for label, values in stokes.items():
            panels[2].plot(light.x, values[0], label=label)
        panels[2].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    else:
        drawn = style.figure(11, 6)
        panels = drawn.subplots(2, 3, sharex=True, sharey=True).ravel()
        for axes, (label, values) in zip(panels, (own | stokes).items(), strict=True):
            look = {"cmap": "RdBu_r", "vmin": -1.0, "vmax": 1.0}
            if label in own or label == "$S_0$":
                low, high = _range(values)
                look = {"cmap": "viridis", "vmin": low, "vmax": high}
            drawn.colorbar(_show(axes, bench, index, values, **look), shrink=0.85)
            axes.set_title(label, fontsize="medium")
            axes.label_outer()
    drawn.suptitle(_title(bench, index).replace("\n", ";  "), fontsize="medium")
    return drawn


def response(bench: Bench, signal: Array, changes: list[Transition], colours: Array) -> Figure:
    run, drawn = bench.run, style.figure()
    factor, label = style.time_axis(run)
    axes = style.chart(drawn.subplots(), label, seen_name(bench))
    axes.plot(factor * run.times, signal, marker=".", markersize=3)
    for change, colour in zip(changes[:4], style.COLOURS[1:], strict=False):
        text = f"{change.kind} {style.duration(run, change.duration, 3)}"
        span = factor * change.early, factor * (change.early + change.duration)
        axes.axvspan(*span, color=colour, alpha=0.2, linewidth=0, label=text)
        axes.axvline(factor * change.start, color="grey", linestyle=":", linewidth=1)
    if changes:
        drawn.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    axes.set_ylim(0, 1.05)
    if len(colours):
        _colour_strip(axes, factor * run.times, colours, 1)
    axes.set_title(bench.setup.describe(), fontsize="medium")
    return drawn


def spectrum(bench: Bench, nanometres: Array, columns: dict[str, Array], index: int) -> Figure:
    drawn = style.figure()
    axes = style.chart(drawn.subplots(), "wavelength (nm)", "part of the light")
    for name in ("transmission", "reflection", "absorption"):
        if np.abs(columns[name]).max() > 1e-9:
            axes.plot(nanometres, columns[name], label=name)
    axes.set_ylim(0, 1.05)
    parts = ["p", "s"] * bool(bench.setup.slant and columns["reflection"].any())
    if np.abs(columns["reflection_left"] - columns["reflection_right"]).max() > 0.01:
        parts = ["left", "right"]
    for part, dashes in zip(parts, ("--", ":"), strict=False):
        look = {"linestyle": dashes, "color": "black", "linewidth": 1}
        axes.plot(nanometres, columns[f"reflection_{part}"], label=f"reflected, {part}", **look)
    if axes.lines:
        drawn.legend(loc="outside lower center", ncols=3 - (len(axes.lines) == 4), frameon=False)
    light = bench.setup.describe().split(", ")
    axes.set_title(
        f"{style.moment(bench.run, index)}\n{', '.join(light[:2] + light[3:])}", fontsize="medium"
    )
    return drawn


def viewing_cone(cone: ViewingCone) -> Figure:
    """The contrast, or the brightness of a lone state."""
    drawn, setup = style.figure(5.8, 5), cone.on.bench.for_a_cone().setup
    axes, values = drawn.add_subplot(projection="polar"), cone.contrast.clip(1e-3, 1e6)
    look = {"levels": _CONTRASTS, "norm": colors.LogNorm(1, _CONTRASTS[-1]), "extend": "both"}
    scale = {"label": "contrast ratio", "ticks": _CONTRASTS}
    title = f"bright: {cone.on.name};  dark: {cone.off.name}"
    if cone.on is cone.off:
        values, title, look = cone.bright.round(9), cone.on.name, {"levels": 12}
        scale = {"label": seen_name(cone.on.bench), "ticks": ticker.MaxNLocator(5)}
    around, closed = np.radians([*AZIMUTHS, 360]), np.column_stack([values, values[:, 0]])
    palette = colormaps["viridis"].with_extremes(under="lightgrey")  # where contrast is inverted
    shown = axes.contourf(around, INCIDENCES, closed, cmap=palette, **look)
    axes.set_rticks(
        INCIDENCES[4::4], [f"{angle:g}°" for angle in INCIDENCES[4::4]], fontsize="small"
    )
    for label in axes.get_yticklabels():
        label.set_path_effects([withStroke(linewidth=2, foreground="white")])
    axes.grid(alpha=0.4, color="white", linewidth=0.6)
    drawn.colorbar(shown, shrink=0.8, pad=0.08, format="%g", **scale)
    light = ", ".join(setup.describe().split(", ")[:3]) + ", laminated" * bool(setup.stack.sheets)
    axes.set_title(f"{title}\n{light}", fontsize="medium")
    return drawn


def orders(bench: Bench, passing: list[TableRow], returning: list[TableRow], index: int) -> Figure:
    sets = {"reflected" if bench.setup.is_mirrored else "transmitted": passing}
    if not bench.setup.is_mirrored and sum(row["efficiency"] for row in returning) >= BRIGHT_ORDER:
        sets["reflected"] = returning
    keys = "order_x", "order_y", "efficiency"
    tables = np.array([[[row[key] for row in rows] for key in keys] for rows in sets.values()])
    (m, n), brightest = tables[0, :2], tables[:, 2].max(axis=0)
    reach = np.abs([m, n])[:, brightest > 2e-3 * brightest.max()].max(initial=3) + 0.6
    drawn = style.figure(8, 3.8) if len(sets) > 1 else style.figure()
    panels = drawn.subplots(1, len(sets), sharey=True, squeeze=False)[0]
    for axes, name, efficiency in zip(panels, sets, tables[:, 2], strict=True):
        if n.any():
            style.chart(axes, f"{name} order along $x$", "order along $y$")
            sizes = 4 + 400 * efficiency**0.5
            shown = axes.scatter(m, n, sizes, efficiency, vmin=0, vmax=brightest.max())
            axes.set(ylim=(-reach, reach), aspect="equal")
            axes.yaxis.get_major_locator().set_params(integer=True)
        else:
            bars = style.chart(axes, f"{name} order", "efficiency").bar(m, efficiency)
            labels = [f"{e:.2f}" * int(e >= 0.01) for e in efficiency]
            axes.bar_label(bars, labels, fontsize="small")
            axes.set_ylim(0, 1.08)
        axes.set_xlim(-reach, reach)
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.label_outer()
    if n.any():
        drawn.colorbar(shown, ax=panels, label="efficiency")
    drawn.suptitle(_title(bench, index), fontsize="medium")
    return drawn


def focal_spot(bench: Bench, spot: FocalSpot, index: int) -> Figure:
    drawn = style.figure(9, 3.6)
    along, across = drawn.subplots(1, 2, width_ratios=[3, 2])
    look = {"origin": "lower", "cmap": "inferno", "vmin": 0, "interpolation": "bicubic"}
    shown = along.imshow(
        spot.section.T, extent=_bounds(spot.distances, spot.x), aspect="auto", **look
    )
    along.set(xlabel="distance from the cell (µm)", ylabel="$x$ (µm)")
    along.set_xlim(sorted(along.get_xlim()))  # the light goes to the right
    drawn.colorbar(shown, label="intensity" * (len(spot.y) > 1))
    if len(spot.y) > 1:
        across.imshow(spot.intensity, extent=_bounds(spot.x, spot.y), **look)
        across.set(xlabel="$x$ (µm)", ylabel="$y$ (µm)")
    else:
        style.chart(across, "$x$ (µm)", "intensity").plot(spot.x, spot.intensity[0])
    across.set_title(
        f"{'virtual, ' * (spot.distance < 0)}at {spot.distance:.4g} µm: {spot.width:.3g} µm wide",
        fontsize="medium",
    )
    along.set_title(_title(bench, index).replace("\n", ";  "), fontsize="medium")
    return drawn
