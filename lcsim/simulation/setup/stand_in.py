"""A coarse mesh on which `lcsim check` tries a config whose own mesh is too large to build."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.cell.build import axes_of, build_geometry
from lcsim.inputs.config.schema import Config
from lcsim.inputs.expressions import Expression, Term
from lcsim.inputs.sections.mesh import GRID_DIMENSION
from lcsim.mesh import shapes
from lcsim.mesh.simplices import Geometry, embed
from lcsim.simulation.setup.case import Case, case_on
from lcsim.simulation.setup.limits import check_limits
from lcsim.simulation.setup.size import Size
from lcsim.tensors import Array

# Up to the first number of cells the mesh itself is built. A stand-in has about the second.
_MOST_BUILT, _STAND_IN = 3e6, 5e4
# The edges of regions and electrodes are sought among so many of an axis's lines, and so many kept.
_MOST_SEARCHED, _MOST_EDGES, _SWEEPS = 20_000, 12, 3


@dataclass
class _TooLarge(Exception):
    size: Size
    of_file: Geometry | None


def _places(config: Config) -> list[Expression]:
    given = [each.where for each in config.dielectrics.values()]
    return list(filter(None, given + [each.where for each in config.electrodes.values()]))


def _gaps(term: Term) -> Iterator[Callable[[Array], Array]]:
    """The left side less the right of each comparison in a formula, at points (..., 3)."""
    if term.operation in ("<", "<=", ">", ">="):

        def gap(xyz: Array) -> Array:
            variables = dict(zip("xyz", np.moveaxis(xyz, -1, 0), strict=True), t=0.0)
            with np.errstate(all="ignore"):
                left, right = (each.evaluate(variables) for each in term.arguments)
                return np.nan_to_num(np.broadcast_to(left - right, xyz.shape[:-1]))

        yield gap
    for argument in term.arguments:
        yield from _gaps(argument)


def _crossings(gap: Callable[[Array], Array], samples: Array, centres: list[Array]) -> list[Array]:
    """For each axis, after which of its `centres` a gap changes its sign.

    It is sought on the lines through the gap's least and greatest value, which a small shape holds.
    `centres` are places (n, 3) along each axis.
    """
    found = [np.empty(0, dtype=int)] * len(centres)
    for sign in (1, -1):
        point = samples[(sign * gap(samples)).argmin()]
        for sweep in range(_SWEEPS + 1):
            for axis, along in enumerate(centres):
                line = np.where(np.ptp(along, axis=0) > 0, along, point)
                values = sign * gap(line)
                if sweep < _SWEEPS:
                    point = line[values.argmin()]
                else:
                    found[axis] = np.union1d(found[axis], np.flatnonzero(np.diff(values < 0)))
    return found


def _grid(config: Config, size: Size) -> Geometry:
    """Some of the true grid's lines, with those at which a comparison in a `where` changes."""
    mesh, axes = config.mesh, axes_of(config.mesh)
    lower, upper = np.array([mesh.lower, mesh.upper])

    def lines(most: float) -> list[Array]:
        numbers = (np.linspace(0, n, int(min(n, most)) + 1).round() / n for n in size.counts)
        return [lower[k] + (upper[k] - lower[k]) * each for k, each in enumerate(numbers)]

    ticks = lines((_STAND_IN / math.factorial(len(axes))) ** (1 / len(axes)))
    fine, edges = lines(_MOST_SEARCHED), [list[float]() for _ in axes]
    samples = embed(np.stack(np.meshgrid(*ticks), -1).reshape(-1, len(axes)), axes)
    centres = [
        embed((own[1:, None] + own[:-1, None]) / 2, (a,)) for own, a in zip(fine, axes, strict=True)
    ]
    for gap in (gap for where in _places(config) for gap in _gaps(where.term)):
        for k, after in enumerate(_crossings(gap, samples, centres)):
            edges[k] += fine[k][after[:_MOST_EDGES] + 1].tolist()
    kept = ([*dict.fromkeys(own)][: 2 * _MOST_EDGES] for own in edges)
    return shapes.grid_through([*map(np.union1d, ticks, kept)], mesh.plane)


def _coarse(config: Config, large: _TooLarge) -> Geometry:
    mesh = config.mesh
    if large.of_file:
        return large.of_file
    if mesh.type in GRID_DIMENSION:
        return _grid(config, large.size)
    assert mesh.center and mesh.radius
    return shapes.disk(mesh.center, mesh.radius, round((_STAND_IN / 1.5) ** 0.5), mesh.plane)


def case_to_check(config: Config) -> Case:
    """It has `stands_for` if its mesh is a stand-in. All ranks call this together."""

    def refuse_large(of_file: Geometry | None, refine: int) -> None:
        size = Size.of(config.mesh, of_file, refine)
        with parallel.together():
            check_limits(config, size)
        if size.cells > _MOST_BUILT and (refine or not of_file):
            raise _TooLarge(size, of_file)

    try:
        return case_on(config, build_geometry(config, (), refuse_large))
    except _TooLarge as large:
        geometry, size = _coarse(config, large), large.size
    try:
        case = case_on(config, geometry)
    except InputError as error:
        caveat = (
            f" This was found on a coarser mesh of {len(geometry.cells):,} cells, which may miss a "
            "very small region or electrode. A run checks it on the true mesh."
        )
        raise InputError(f"{error}{caveat * bool(_places(config))}") from None
    # Whether a `where` follows the mesh's lines cannot be told on other lines.
    warnings = [each for each in case.layout.warnings if "cuts through cells" not in each]
    return replace(case, layout=replace(case.layout, warnings=warnings), stands_for=size)
