"""A narrow strip of a cell, made periodic, on which `rcwa` can check a cell too large for it."""

from typing import NamedTuple

import numpy as np

from lcsim.optics.grid import Grid
from lcsim.optics.medium import Medium
from lcsim.optics.texture import dyads


class Strip(NamedTuple):
    grid: Grid
    medium: Medium
    # The whole cell's variation from pixel to pixel, in the mean square, over that of the strip.
    share: float


def roughest_strip(medium: Medium, grid: Grid, width: float, layers: int) -> Strip:
    """The row or column, up to `width` metres long, in which the cell varies the most.

    Its mirror image follows it, so that it repeats without a step.
    """
    count = min(layers, len(medium.order))
    kept = ((np.arange(count) + 0.5) * len(medium.order) / count).astype(int)
    some = kept[:: count // 8 + 1]
    values = dyads(medium.director[:, some], np.nan_to_num(medium.order[some]))
    values, found = values.reshape(-1, *grid.shape), []
    pixels = np.arange(medium.order.shape[1]).reshape(grid.shape)
    for axis in (k for k in (0, 1) if grid.shape[k] > 1):
        steps = (np.diff(values, axis=axis + 1) ** 2).sum(axis=0) / grid.spacing[axis] ** 2
        steps, rows = (each if axis else each.T for each in (steps, pixels))
        length = int(np.clip(round(width / grid.spacing[axis]), 1, steps.shape[1]))
        windows = np.lib.stride_tricks.sliding_window_view(steps, length, axis=1).mean(axis=2)
        row, start = np.unravel_index(windows.argmax(), windows.shape)
        found.append((windows.max(), axis, rows[row, start : start + length + 1], steps.mean()))
    roughness, axis, chosen, _ = max(found, key=lambda each: each[0])
    chosen, ticks = np.append(chosen, chosen[::-1]), [np.zeros(1)] * 3
    ticks[1 - axis] = np.arange(len(chosen)) * grid.spacing[axis] / grid.unit
    narrow, step = medium.columns(chosen), medium.step * len(medium.order) / count
    return Strip(
        Grid(ticks, grid.unit, (True, True), (slice(None), slice(None))),
        Medium(narrow.director[:, kept], narrow.order[kept], step),
        float(sum(each[3] for each in found) / (roughness or 1)),
    )
