"""The figures of waves in the plane of a 1D cell: neutral curves, rates by period, and a mode."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcsim.plots import style
from lcsim.plots.stability import mode_components
from lcsim.results import vtk
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order

# Columns of the picture of a mode, which shows two periods.
_PHASES = 97
# A potential under this part of the cell's, or of 1, for a unit change of Q is rounding.
_NO_POTENTIAL = 1e-6

Curve = Sequence[tuple[float, float | None]]
Mark = tuple[float, float] | None


@dataclass(frozen=True)
class WaveMode:
    """The change of each field is the real part of its nodal values times exp(i k·x)."""

    period: float
    direction: float | None
    Q: Array
    u: Array


def _by_period(points: Curve, mark: Mark, unit: str, label: str, title: str) -> tuple[Figure, Axes]:
    drawn, (periods, values) = style.figure(6, 4.2), np.array(points, dtype=float).T
    axes = style.chart(drawn.subplots(), style.with_unit("period", unit), label)
    axes.plot(periods, values, ".-", markersize=3, label="waves")
    axes.set(xscale="log", xlim=(periods[0] / 1.05, periods[-1] * 1.05))
    axes.set_title(title, fontsize="medium")
    span, plain = periods[-1] / periods[0], ticker.StrMethodFormatter("{x:g}")
    ticks = ticker.LogLocator(subs=(1, 2, 5) if span < 2000 else (1,))
    axes.xaxis.set(major_locator=ticks if span > 8 else ticker.AutoLocator(), major_formatter=plain)
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    if mark:
        name = f"{mark[1]:.4g} at {mark[0]:.4g} {unit}".strip()
        axes.plot(*mark, "o", color="black", markersize=5, label=name)
    return drawn, axes


def _with_uniform(drawn: Figure, axes: Axes, level: float | None) -> Figure:
    if level is not None:
        axes.axhline(level, linestyle="--", color=style.COLOURS[1], label=f"uniform: {level:.4g}")
    drawn.legend(loc="outside lower center", ncols=3, frameon=False)
    return drawn


def neutral_curve(
    points: Curve, first: Mark, uniform: float | None, key: str, unit: str, title: str
) -> Figure:
    label = f"threshold of {style.literal(key.removeprefix('constants.'))}"
    return _with_uniform(*_by_period(points, first, unit, label, title), uniform)


def dispersion(
    run: Run, points: Curve, softest: tuple[float, float], uniform: float | None, title: str
) -> Figure:
    label = style.with_unit("rate of decay", "1/s" * bool(run.units.time))
    drawn, axes = _by_period(points, softest, run.units.length, label, title)
    axes.axhline(0, color="black", linewidth=0.8)
    # Short waves decay so fast that they would flatten the rest.
    least, rates = min(softest[1], uniform or 0, 0), np.array(points, dtype=float)[:, 1]
    top = max(3 * abs(softest[1]), 2 * abs(uniform or 0), np.quantile(rates, 0.3))
    if top < rates.max():
        axes.set_ylim(least - 0.05 * (top - least), top)
    return _with_uniform(drawn, axes, uniform)


def _section(run: Run, index: int, mode: WaveMode, title: str) -> Figure:
    """The plane of z and the wave vector."""
    Q, mesh = run.nodal("Q", index), run.mesh(index)
    z, across = mesh.geometry.nodes(mesh.degree)[:, 0], np.linspace(0, 2 * mode.period, _PHASES)
    rising, phases = np.argsort(z), np.exp(2j * np.pi * across / mode.period)
    filled = rising[Q[rising].any(axis=(1, 2)) | mode.Q[rising].any(axis=(1, 2))]
    change = (mode.Q[filled, None] * phases[:, None, None]).real.reshape(-1, 3, 3)
    components = mode_components(Q[filled].repeat(_PHASES, axis=0), change, is_profile=False)
    largest = max(np.abs(each).max() for each in components.values())
    fields = {name: np.full((len(z), _PHASES), np.nan) for name in components}
    for name, values in components.items():
        fields[name][filled] = values.reshape(-1, _PHASES) / largest
    if (volts := np.abs(mode.u).max()) > _NO_POTENTIAL * max(np.ptp(run.nodal("u", index)), 1):
        size = f"{volts / largest:.2g} {run.units.potential}".strip()
        fields[f"potential / {size}"] = (mode.u[:, None] * phases).real / volts
    drawn = style.figure(8, 2.3 * ((len(fields) + 1) // 2) + 0.8)
    panels = style.panels(drawn, len(fields), 2)
    for axes, (name, values) in zip(panels, fields.items(), strict=True):
        look = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "shading": "gouraud", "rasterized": True}
        colours = axes.pcolormesh(across, z[rising], values[rising], **look)
        axes.set_title(name, fontsize="medium")
    name = {0.0: "$x$", 90.0: "$y$"}.get(mode.direction or 0, "distance along the wave vector")
    drawn.supxlabel(style.with_unit(name, run.units.length), fontsize="medium")
    drawn.supylabel(style.length_label(run, 2), fontsize="medium")
    drawn.suptitle(style.literal(title), fontsize="medium")
    drawn.colorbar(colours, ax=panels, label="change, as a part of its largest")
    return drawn


def write_mode(run: Run, index: int, mode: WaveMode, title: str, stem: Path) -> list[Path]:
    """A mode's size and phase are arbitrary, so its largest entry of Q is made 1."""
    sizes, mesh = np.abs(mode.Q).ravel(), run.mesh(index)
    largest = mode.Q.flat[np.argmax(sizes > (1 - 1e-4) * sizes.max())]
    mode = WaveMode(mode.period, mode.direction, mode.Q / largest, mode.u / largest)
    arrays = {"director": director_and_order(run.nodal("Q", index))[0]}
    for name, change in (("Q", mode.Q), ("u", mode.u)):
        arrays |= {f"{name}_change_cos": change.real, f"{name}_change_sin": -change.imag}
    vtk.write_mesh(path := stem.with_suffix(".vtu"), mesh.geometry, mesh.degree, arrays)
    return [*style.save(_section(run, index, mode, title), stem), path]
