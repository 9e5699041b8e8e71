"""A coarse mesh on which `lcsim check` tries a config whose own mesh is too large to build."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.cell.build import axes_of, build_geometry
from lcsim.inputs.config.schema import Config
from lcsim.inputs.expressions import Expression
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
_MOST_SEARCHED, _MOST_EDGES = 20_000, 24


@dataclass
class _TooLarge(Exception):
    size: Size
    of_file: Geometry | None


def _places(config: Config) -> list[Expression]:
    given = [each.where for each in config.dielectrics.values()]
    return list(filter(None, given + [each.where for each in config.electrodes.values()]))


def _grid(config: Config, size: Size) -> Geometry:
    """Some of the true grid's lines, with those between which a `where` changes."""
    mesh, axes = config.mesh, axes_of(config.mesh)
    lower, upper = np.array([mesh.lower, mesh.upper])
    kept = (_STAND_IN / math.factorial(len(axes))) ** (1 / len(axes))

    def lines(axis: int, most: float) -> Array:
        count = size.counts[axis]
        numbers = np.linspace(0, count, int(min(count, most)) + 1).round()
        return lower[axis] + (upper[axis] - lower[axis]) * numbers / count

    coarse, ticks = [lines(axis, kept) for axis in range(len(axes))], []
    for axis, own in enumerate(coarse):
        fine = lines(axis, _MOST_SEARCHED)
        samples = [*coarse[:axis], (fine[1:] + fine[:-1]) / 2, *coarse[axis + 1 :]]
        xyz = embed(np.stack(np.meshgrid(*samples, indexing="ij"), -1).swapaxes(0, axis), axes)
        changes = np.zeros(len(fine) - 2)
        for where in _places(config):
            is_in = where(xyz.reshape(-1, 3)).reshape(len(xyz), -1) != 0
            changes += (is_in[1:] != is_in[:-1]).sum(axis=1)
        edges = np.argsort(-changes, kind="stable")[: min(np.count_nonzero(changes), _MOST_EDGES)]
        ticks.append(np.union1d(own, fine[1:-1][edges]))
    return shapes.grid_through(ticks, mesh.plane)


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
