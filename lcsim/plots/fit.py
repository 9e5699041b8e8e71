"""The figure of a fit: the data and the model, with the residuals below."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcsim.plots import style
from lcsim.tensors import Array

_ACROSS = 3
# Of more rows, only some are drawn, and the means of their residuals show what noise would hide.
_MOST_POINTS, _MEANS = 1500, 60


class Panel(NamedTuple):
    # Each is a name and a unit.
    abscissa: tuple[str, str]
    ordinate: tuple[str, str]
    x: Array
    measured: Array
    model: Array
    # For each row, the number of the curve that it lies on.
    curve: Array


def _label(name: str, unit: str) -> str:
    name = name.removeprefix("constants.").replace("_", " ").replace("@", " at ").replace(":", ": ")
    return style.with_unit(style.literal(name), style.literal(unit))


def _draw(panel: Panel, top: Axes, bottom: Axes) -> None:
    x, gaps = panel.x, panel.measured - panel.model
    style.chart(top, "", _label(*panel.ordinate)).tick_params(labelbottom=False)
    style.chart(bottom, _label(*panel.abscissa), "data − fit").axhline(0, color="grey", lw=0.8)
    bottom.sharex(top)
    for k in np.unique(panel.curve):
        own, colour = np.flatnonzero(panel.curve == k), style.COLOURS[k % len(style.COLOURS)]
        is_long = len(own) > 3 * _MEANS
        some, size = own[:: len(own) // _MOST_POINTS + 1], 1.5 if is_long else 4
        dots = {"marker": "o", "linestyle": "", "color": colour}
        top.plot(x[some], panel.measured[some], ms=size, fillstyle="none", label="data", **dots)
        bottom.plot(x[some], gaps[some], ms=0.75 * size, alpha=0.4 if is_long else 1, **dots)
        some = some[np.argsort(x[some], kind="stable")]
        line = colour if panel.curve.any() else style.COLOURS[1]
        top.plot(x[some], panel.model[some], color=line, label="fit")
        if is_long and len(own := own[np.isfinite(gaps[own])]) > _MEANS:
            stretches = np.array_split(own[np.argsort(x[own], kind="stable")], _MEANS)
            bottom.plot(
                *np.transpose([(x[s].mean(), gaps[s].mean()) for s in stretches]), color=line
            )
    top.legend(handles=top.lines[:2], frameon=False)


def fit(panels: list[Panel]) -> Figure:
    across, down = min(len(panels), _ACROSS), -(-len(panels) // _ACROSS)
    drawn = style.figure(1 + 4.5 * across, 4.8 * down)
    grid = drawn.add_gridspec(2 * down, across, height_ratios=[3, 1.2] * down)
    for k, panel in enumerate(panels):
        row, column = divmod(k, across)
        _draw(panel, *(drawn.add_subplot(grid[2 * row + j, column]) for j in (0, 1)))
    return drawn
