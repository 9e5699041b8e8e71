"""A config with a little more pretilt, thickness or resolution, or with weaker anchoring.

Each raises an InputError for a cell that it cannot perturb.
"""

import re
from collections.abc import Callable
from functools import wraps

from lcsim.errors import InputError
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Raw, RawMapping
from lcsim.mesh.shapes import mesh_axes
from lcsim.studies.equilibria.cases import Perturbation
from lcsim.studies.refinements import edited, halve_cells, halve_steps

# About how well each is known of a test cell: in degrees, as a part, and in J/m².
PRETILT, THICKNESS, STRONG = 1.0, 0.02, 5e-4
_ORIENTATION = ("director", "tilt", "twist", "order", "Q")
_ORIENTATION_FILE = ("file", "unit", "axes", "sheet", "columns")
_FIELDS = ("constants", "initial", "boundary", "electrodes", "dielectrics", "magnetic_field")


def _perturbation(edit: Callable[[RawMapping], None]) -> Perturbation:
    @wraps(edit)
    def perturb(config: Config) -> Config:
        return edited(config, edit)

    return perturb


def _anchorings(data: RawMapping) -> list[RawMapping]:
    """Of the sides that are not free."""
    found = (side["anchoring"] for side in data["boundary"].values() if "anchoring" in side)
    return [each for each in found if each["type"] != "free"]


def _tilt(orientation: RawMapping) -> None:
    """Away from the plane, or from the normal if that is nearer."""
    if director := orientation.pop("director", None):
        x, y, z = (f"({each})" for each in director)
        orientation["tilt"] = f"atan2({z}, hypot({x}, {y})) * 180 / pi"
        orientation["twist"] = f"atan2({y}, {x}) * 180 / pi"
    if not {"tilt", "twist"} & set(orientation):
        raise InputError("the orientation is not given by angles")
    tilt = f"({orientation.get('tilt', 0)})"
    sign = f"where(abs({tilt}) < 45, 1, -1) * where({tilt} < -1e-9, -1, 1)"
    orientation["tilt"] = f"{tilt} + {PRETILT} * {sign}"


@_perturbation
def with_more_pretilt(data: RawMapping) -> None:
    anchorings = _anchorings(data)
    for anchoring in anchorings:
        if anchoring["type"] == "homeotropic" and data["mesh"]["type"] == "interval":
            kind = "weak" if "strength" in anchoring else "strong"
            anchoring |= {"type": kind, "tilt": 90, "twist": data["initial"].get("twist", 0)}
    oriented = [each for each in anchorings if each["type"] in ("strong", "weak")]
    follows_start = any(each["type"] == "initial" for each in anchorings)
    if not (oriented or follows_start):
        raise InputError("no side has an easy axis")
    for orientation in oriented + [data["initial"]] * follows_start:
        _tilt(orientation)


@_perturbation
def with_weaker_anchoring(data: RawMapping) -> None:
    if not (anchorings := _anchorings(data)):
        raise InputError("no side is anchored")
    for anchoring in anchorings:
        if anchoring["type"] == "initial":
            keys = _ORIENTATION + _ORIENTATION_FILE
            anchoring |= {k: v for k, v in data["initial"].items() if k in keys}
        if strengths := {"strength", "polar", "azimuthal"} & set(anchoring):
            anchoring |= {key: anchoring[key] / 2 for key in strengths}
        else:
            kind = "homeotropic" if anchoring["type"] == "homeotropic" else "weak"
            anchoring |= {"type": kind, "strength": STRONG}


def _stretched(value: Raw, key: str = "") -> Raw:
    if isinstance(value, dict):
        if "file" in value or "from" in value:
            raise InputError("a file's places cannot be stretched")
        return {name: _stretched(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_stretched(item) for item in value]
    is_formula = isinstance(value, str) and key != "side"
    return re.sub(r"\b[zZ]\b", f"(z / {1 + THICKNESS})", value) if is_formula else value


@_perturbation
def thicker(data: RawMapping) -> None:
    """All is stretched along z."""
    mesh, probes = data["mesh"], data["output"]["probes"]
    if "upper" not in mesh or (mesh["type"] == "rectangle" and mesh["plane"] != "xz"):
        raise InputError("the mesh is no built-in one along z")
    for point in (mesh["lower"], mesh["upper"], *probes.values()):
        point[-1] *= 1 + THICKNESS
    if "thickness" in data.get("optics", {}):
        data["optics"]["thickness"] *= 1 + THICKNESS
    data |= {name: _stretched(data[name]) for name in _FIELDS if name in data}


def finer(dimension: int) -> Perturbation:
    """With the cells and the steps halved."""

    def perturb(config: Config) -> Config:
        settled = (
            config.settled(mesh_axes(dimension, config.mesh.plane)) if config.mesh.adapt else config
        )
        return edited(settled, halve_cells, halve_steps)

    return perturb
