"""A grid over the liquid crystal alone, with square pixels, for programs that send light up z."""

from dataclasses import dataclass

import numpy as np

from lcsim.errors import InputError
from lcsim.results.analysis.grid import check_grid_size
from lcsim.results.run import Run
from lcsim.tensors import Array

# By the mesh's dimension.
_FEWEST_LAYERS = (200, 100, 64)
_SLACK = 1e-6


@dataclass(frozen=True)
class Slab:
    # Where the mesh is sampled, in its own unit.
    ticks: list[Array]
    # The rest is in µm.
    placed: list[Array]
    pixel: float
    layer: float
    warnings: list[str]


def _steps_of_mesh(run: Run, index: int) -> Array:
    """About the mesh's own spacing along each of its axes."""
    mesh = run.mesh(index)
    corners = mesh.sampled_cells(100_000)
    return np.median(np.ptp(corners, axis=1), axis=0) / mesh.degree


def _asked(axes: tuple[int, ...], shape: list[int] | None, spare: int) -> dict[int, int]:
    """The intervals along each axis. There are `spare` more points than those."""
    if shape is None:
        return {}
    if len(shape) not in (len(axes), 3):
        raise InputError(f"--shape needs {len(axes)} number(s) of points, or NX,NY,NZ.")
    counts = dict(zip(axes if len(shape) < 3 else range(3), shape, strict=True))
    counts = {axis: count for axis, count in counts.items() if axis in (*axes, 2)}
    if min(counts.values()) < 2:
        raise InputError("--shape needs 2 or more points along z and along each axis of the mesh.")
    return {axis: count - spare for axis, count in counts.items()}


def _fitting(widths: list[float], step: float) -> int:
    """Pixels along the first width, of about this size, that fill both widths if any do."""
    counts = np.arange(least := max(round(widths[0] / step), 2), 2 * least + 1)
    across = counts * widths[-1] / widths[0]
    fits = np.abs(across - across.round()) < _SLACK
    return int(counts[fits.argmax()])


def slab_of(
    run: Run, index: int, shape: list[int] | None, thickness: float | None, at_centres: bool
) -> Slab:
    """Its points are the centres of voxels, or else their corners. `thickness` is in metres."""
    mesh, config, spare = run.mesh(index), run.config, int(not at_centres)
    axes, filled = mesh.axes, mesh.filled_box
    middle = dict(zip(axes, (filled.min(axis=0) + filled.max(axis=0)) / 2, strict=True))
    extent = dict(zip(axes, np.ptp(filled, axis=0).tolist(), strict=True))
    lateral, to_um = [axis for axis in axes if axis < 2], config.mesh.length_unit / 1e-6
    if lateral and not config.mesh.unit:
        raise InputError(
            f"{run.path} has no mesh.unit, so a pixel has no size in µm. Export a config that "
            "has one; 'initial: {from: DIR}' there takes a run's state."
        )
    if not (thickness or 2 in axes and config.mesh.unit):
        raise InputError(
            f"{run.path} has no thickness in real units. Give --set 'optics.thickness=5 um'."
        )
    own = dict(zip(axes, _steps_of_mesh(run, index).tolist(), strict=True))
    asked, warnings = _asked(axes, shape, spare), []
    layers = max(round(extent.get(2, 0) / own.get(2, 1)), _FEWEST_LAYERS[len(axes) - 1])
    counts, steps = {2: asked.get(2, layers)}, {}
    steps[2] = extent.get(2, 0) / counts[2]
    layer = thickness * 1e6 / counts[2] if thickness else steps[2] * to_um
    if lateral:
        widths = [extent[axis] for axis in lateral]
        first = asked.get(lateral[0]) or _fitting(widths, min(own[axis] for axis in lateral))
        steps |= dict.fromkeys(lateral, widths[0] / first)
        counts |= {axis: max(int(extent[axis] / steps[axis] + _SLACK), 1) for axis in lateral}
    if len(lateral) == 2:
        if asked.get(1, counts[1]) != counts[1]:
            raise InputError(
                f"--shape: the pixels must be square, so {counts[0] + spare} points along x "
                f"need {counts[1] + spare} along y. Give that."
            )
        if abs((covered := counts[1] * steps[1]) / extent[1] - 1) > 10 * _SLACK:
            warnings.append(
                f"square pixels cover {covered * to_um:.5g} of the {extent[1] * to_um:.5g} µm "
                "along y. If the cell repeats along y, choose a --shape whose pixels fill it."
            )
    check_grid_size([count + spare for count in counts.values()], "--shape")
    pixel = steps[lateral[0]] * to_um if lateral else 1.0
    ticks, placed = [np.zeros(1)] * 3, [np.zeros(1)] * 3
    for axis, count in counts.items():
        offsets = np.arange(count + spare) - (count + spare - 1) / 2
        ticks[axis] = middle.get(axis, 0) + steps[axis] * offsets
        placed[axis] = ticks[axis] * to_um if axis < 2 else (offsets + count / 2) * layer
    return Slab(ticks, placed, pixel, layer, warnings)
