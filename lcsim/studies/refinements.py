"""A config with a finer mesh or shorter steps, and the part of the error that each leaves."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.config.reader import validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import RawMapping
from lcsim.inputs.sections.numerics import FEWEST_STEPS
from lcsim.mesh.simplices import boundary_of

# A check is made unasked if it takes at most so many times as long as the command, or seconds.
_MOST_TIMES, _ALWAYS_WITHIN = 3.0, 15.0

Edit = Callable[[RawMapping], None]


def edited(config: Config, *edits: Edit) -> Config:
    data = config.as_dict()
    for edit in edits:
        edit(data)
    return validate(replace(config.document, data=data))


def halve_cells(data: RawMapping) -> None:
    """An adapting mesh's config must be settled, so that it has its tolerance and budget."""
    mesh = data["mesh"]
    if adapt := mesh.get("adapt"):
        adapt["tolerance"] /= 4
        adapt |= {"min_size": adapt["min_size"] / 2} if "min_size" in adapt else {}
        # Room for a 3D mesh. A core that the budget had enlarged is held by the caller.
        adapt["max_vertices"] *= 8
    elif "cells" in mesh:  # a disk so gets new vertices on its true rim
        rings = mesh["type"] == "disk"
        mesh["cells"] = [2 * (count + rings * (count % 2)) for count in mesh["cells"]]
    else:
        mesh["refine"] += 1


def halve_steps(data: RawMapping) -> None:
    if (given := data["time"]).get("adaptive"):
        given["tolerance"] /= 2 ** order_in_time(data["scheme"]["type"])
        given["max_dt"] = given.get("max_dt", given["end"] / FEWEST_STEPS) / 2
    if "dt" in given:
        given["dt"] /= 2


def with_finer_mesh(config: Config) -> Config:
    return edited(config, halve_cells)


def order_in_time(scheme: str | None) -> int:
    return 1 if scheme == "convex_splitting" else 2


def has_electrode_edges(layout: Layout) -> bool:
    """Whether an electrode ends elsewhere than in a corner of the cell. E is singular there."""
    points = layout.geometry.points
    if layout.geometry.dimension == 1:
        return False
    slack = 1e-9 * layout.geometry.extent
    faces = ((points < points.min(0) + slack) | (points > points.max(0) - slack)).sum(axis=1)
    ends = (boundary_of(each.facets) for each in layout.conductors if len(each.facets))
    return any(np.any(faces[each] < 2) for each in ends)


def mesh_ratio(layout: Layout) -> float:
    """The part of the error that should be left when the cells are halved."""
    return 1 / 2 if has_electrode_edges(layout) else 1 / 2 ** (layout.degree + 1)


class Allowance:
    """Whether a command's check of its mesh is worth its time. Make it when the command begins."""

    def __init__(self, is_asked: bool | None) -> None:
        self._is_asked, self._began = is_asked, time.monotonic()

    def reason_to_skip(self, seconds: float) -> str | None:
        """For a check that may take so long. All ranks call this together, and agree."""
        spent = time.monotonic() - self._began
        seconds, spent = parallel.on_root(lambda: (seconds, spent))
        if self._is_asked is False:
            return "it was switched off"
        if self._is_asked or seconds <= max(_MOST_TIMES * spent, _ALWAYS_WITHIN):
            return None
        return f"it would take about {seconds / spent:.0f} times as long. Add --verify for it"
