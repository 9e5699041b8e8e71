"""What holds the fluid on each part of the liquid crystal's boundary."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.layout import Layout, Wall
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.conditions import describe_point
from lcsim.mesh.simplices import rows_in
from lcsim.tensors import Array

# Of a curved wall's speed. Its flat facets do not quite have its normal.
_MOST_ACROSS = 0.2
_TIMES_TRIED = 7


def at_rest(layout: Layout) -> Array:
    """The facets that neither slide, slip nor are open. A sheet inside the fluid is solid too."""
    sheets = [each.facets for each in layout.anchors]
    sheets += [c.facets[layout.has_q[c.facets].all(axis=1)] for c in layout.conductors]
    solid = np.concatenate([layout.wall, *sheets])
    return solid[~rows_in(solid, np.concatenate([solid[:0], *(w.facets for w in layout.walls)]))]


def normal_axes(layout: Layout, wall: Wall) -> Array:
    """For each facet of a side that slips, which of x, y and z is its normal."""
    return np.abs(layout.geometry.normals(wall.facets)).argmax(axis=1)


def unheld_axes(layout: Layout) -> list[int]:
    """Those along which no wall keeps the fluid from drifting as a whole."""
    if layout.ranks.count(at_rest(layout)) or any(wall.velocity for wall in layout.walls):
        return []
    held = [layout.ranks.union(normal_axes(layout, wall)) for wall in layout.walls]
    return [axis for axis in range(layout.d) if not any(axis in each for each in held)]


def _times(wall: Wall, end: float) -> Iterator[float]:
    switches = {time for each in wall.velocity for time in each.times}
    yield from sorted(switches)
    if any(each.varies_in_time for each in wall.velocity):
        yield from np.linspace(0, end, _TIMES_TRIED)[1:] * 0.97


def _check_tangential(layout: Layout, wall: Wall, end: float) -> None:
    ranks, geometry, key = layout.ranks, layout.geometry, (*wall.key, "velocity")
    centres, normals = geometry.centres(wall.facets), geometry.normals(wall.facets)[:, : layout.d]
    is_flat = np.ptp(ranks.bounds(np.abs(normals)), axis=0).max() < 1e-9
    for t in _times(wall, end):
        velocity = nodal.wall_velocity(layout, wall, centres, t)
        across, speed = np.abs((velocity * normals).sum(axis=1)), np.linalg.norm(velocity, axis=1)
        most = (1e-6 if is_flat else _MOST_ACROSS) * ranks.max(speed.max(initial=0))
        if (across > most).any():
            problem = f"moves the wall across itself at {describe_point(centres[across.argmax()])}"
            fix = "A wall can only slide. To pump the fluid, use flow.pressure_gradient"
            raise layout.document.error(key, f"{problem}. {fix}")


def _check_sides(layout: Layout, config: Config) -> None:
    ranks, has_solid = layout.ranks, any(wall.velocity for wall in layout.walls)
    has_solid |= bool(ranks.count(at_rest(layout)))
    for wall in layout.walls:
        key, normals = (*wall.key, "flow"), np.abs(layout.geometry.normals(wall.facets))
        if wall.velocity:
            _check_tangential(layout, wall, config.time.end or 0.0)
        elif ranks.any(~rows_in(wall.facets, layout.wall)):
            raise config.error(key, "lies inside the liquid crystal, where it is solid. Remove it")
        elif wall.kind == "slip" and ranks.any(normals.max(axis=1) < 1 - 1e-9):
            problem = "only flat sides that face along x, y or z can slip"
            raise config.error(key, f"{problem}. Turn the mesh, or let this side hold the fluid")
        elif wall.kind == "open" and not has_solid:
            problem = "with an open side and no solid wall, nothing holds the fluid in its place"
            raise config.error(key, f"{problem}. Let one side be a wall")


def _check_directions(layout: Layout, config: Config) -> None:
    assert config.flow
    axes, unheld = layout.geometry.axes, unheld_axes(layout)
    ends = [axis for k, axis in enumerate(axes) if k not in layout.periodic_axes]
    gradient = config.flow.pressure_gradient or []
    pushed = [axis for axis, value in enumerate(gradient) if value]
    sealed = ["xyz".index(letter) for letter in config.flow.sealed]
    for axis in sorted(set(sealed) & set(ends)):
        problem = f"the cell does not repeat along {'xyz'[axis]}, so its sides decide the flux"
        raise config.error(("flow", "sealed"), f"{problem}. Leave {'xyz'[axis]} out")
    for axis in sorted(set(pushed) & set(ends)):
        if not any(wall.kind == "open" for wall in layout.walls):
            problem = f"the cell does not repeat along {'xyz'[axis]}, and no side is open"
            fix = "If the fluid should pass that way, make the two ends periodic or open"
            raise config.error(("flow", "pressure_gradient"), f"{problem}. {fix}")
    for axis in pushed:
        if axis in sealed or axis in unheld:
            why = "is sealed" if axis in sealed else "has no wall to hold the fluid back"
            problem = f"cannot push along {'xyz'[axis]}, which {why}. Change one of the two"
            raise config.error(("flow", "pressure_gradient"), problem)


def with_walls(layout: Layout, config: Config, walls: list[Wall]) -> Layout:
    """All ranks call this together, inside `parallel.together()`."""
    layout = replace(layout, walls=walls, flows=True)
    _check_sides(layout, config)
    _check_directions(layout, config)
    return layout
