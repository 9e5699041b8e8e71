"""What was understood of a case's inputs. It is printed, and kept with the results."""

import math

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.inputs.cell.nodal import describe_pattern, patterns_of
from lcsim.inputs.document import Reading, dotted
from lcsim.mesh.simplices import in_chunks
from lcsim.simulation.setup.case import Case
from lcsim.simulation.setup.flow_readback import flow_facts
from lcsim.tensors import Array

_MOST_LISTED = 16
_MEASURES = ("", "length", "area", "volume")


def _size(case: Case, simplices: Array) -> str:
    """Its length, area or volume, and where it lies."""
    geometry, unit, dimension = case.layout.geometry, case.plan.units.length, simplices.shape[1] - 1
    if dimension < geometry.dimension:
        simplices = simplices[geometry.is_counted(simplices)]
    if not geometry.ranks.count(simplices):
        return "empty"

    def measures(some: Array) -> Array:
        spans = geometry.spans(some)
        return np.sqrt(np.abs(np.linalg.det(spans @ spans.swapaxes(1, 2))))

    is_corner = np.zeros(len(geometry.points), dtype=bool)
    is_corner[simplices] = True
    corners = geometry.ranks.bounds(geometry.points[is_corner])
    corners[np.abs(corners) < 1e-9 * geometry.extent.max()] = 0
    lows, highs = ([f"{each:.5g}" for each in end] for end in corners)
    parts = [
        f"{'xyz'[axis]} = {low}" if low == high else f"{'xyz'[axis]} from {low} to {high}"
        for axis, low, high in zip(geometry.axes, lows, highs, strict=True)
    ]
    if dimension:
        total = geometry.ranks.sum(in_chunks(measures, simplices).sum()) / math.factorial(dimension)
        power = ("", "", "²", "³")[dimension] * bool(unit)
        parts.insert(0, f"{_MEASURES[dimension]} {total:.5g} {unit}{power}".rstrip())
    return ", ".join(parts)


def _sized(case: Case, groups: dict[str, Array]) -> list[str]:
    lines = [f"{name}: {_size(case, each)}" for name, each in [*groups.items()][:_MOST_LISTED]]
    more = [*groups][_MOST_LISTED:]
    return lines + [f"and {len(more)} more: {', '.join(more[:50])}"] * bool(more)


def _is_internal(name: str) -> bool:
    """Abaqus/CAE makes such a set for each face of a surface."""
    return name.rpartition(".")[2].startswith("_")


def _regions(case: Case) -> list[str]:
    layout, geometry, dielectrics = case.layout, case.layout.geometry, case.config.dielectrics
    if not (dielectrics or case.config.mesh.path):
        return []
    filled = {"the liquid crystal": geometry.cells[layout.region == LIQUID_CRYSTAL]}
    for number, name in enumerate(dielectrics, 1):
        filled[f"{name} (a dielectric)"] = geometry.cells[layout.region == number]
    taken = {name.lower() for name in dielectrics}
    for name, cells in geometry.regions.items():
        if name.lower() not in taken and not _is_internal(name):
            is_liquid = not layout.ranks.any(layout.region[cells] != LIQUID_CRYSTAL)
            others = (layout.region == LIQUID_CRYSTAL).sum() - len(cells)
            if is_liquid and not layout.ranks.any(others):
                filled.pop("the liquid crystal", None)
            filled[name + " (liquid crystal)" * bool(is_liquid)] = geometry.cells[cells]
    return _sized(case, filled)


def _noise(case: Case) -> list[str]:
    given = case.layout.start.given
    if not (given and given.noise and given.noise.amplitude):
        return []
    size = f"{given.noise.amplitude:g}° (root mean square)"
    return [f"turns each free node's director by {size}, with the seed {given.noise.seed}"]


def readings(case: Case) -> list[Reading]:
    layout, path = case.layout, case.config.mesh.path
    electrodes = {c.name: c.facets for c in layout.conductors if c.key[:1] == ("electrodes",)}
    found = [
        *case.config.document.readings,
        *(
            Reading(dotted(key), [given.file.name, *describe_pattern(layout, given)[0]])
            for key, given in patterns_of(layout)
            if given.file
        ),
        Reading("initial.noise", _noise(case)),
        Reading("mesh.path", [path.name, *layout.geometry.notes] if path else []),
        Reading("regions", _regions(case)),
        Reading("sides", _sized(case, layout.sides)),
        Reading("electrodes", _sized(case, electrodes)),
        Reading("flow", flow_facts(case)),
    ]
    return [each for each in found if each.facts]


def as_record(found: list[Reading]) -> dict[str, list[str]]:
    return {each.subject: each.facts for each in found}
