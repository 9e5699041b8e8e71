"""The `mesh` section."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, model_validator

from lcsim.inputs.document import Raw, RawMapping, fold
from lcsim.inputs.sections.values import (
    Count,
    CountOrZero,
    FilePath,
    KeyProblem,
    Point,
    Positive,
    Section,
    as_list,
    list_of,
)

METRES = {"m": 1.0, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
GRID_DIMENSION = {"interval": 1, "rectangle": 2, "box": 3}
# One rank remakes an adapting mesh, and needs about 100 GB for so many in 3D.
MOST_ADAPTED_VERTICES = 10_000_000
_KEYS_OF_TYPE = dict.fromkeys(GRID_DIMENSION, ("lower", "upper", "cells", "size")) | {
    "disk": ("radius", "center", "cells", "size"),
    "file": ("path",),
}
_Cells = Annotated[list[Count], BeforeValidator(as_list), list_of({"type": ["integer", "string"]})]
_Axis = Literal["x", "y", "z"]


def plain_unit(value: Raw) -> Raw:
    return "um" if value in ("µm", "μm", "micron") else value


def _as_section(value: Raw) -> Raw:
    if isinstance(value, dict | Adapt):
        return value
    if fold(value) not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError("expected true, false, or a mapping such as {max_vertices: 50000}")
    return {} if fold(value) in ("true", "yes", "on") else None


class Adapt(Section):
    """A mesh that follows the state. `adapt: true` takes the defaults."""

    tolerance: Positive | None = None
    """A cell's error in Q and u, over their variation. Default, 1D to 3D: 2e-4, 2e-3, 1e-2."""
    max_vertices: Count | None = None
    """The budget, up to 10 million. Default: 5,000 in 1D, 20,000 in 2D, 100,000 in 3D."""
    min_size: Positive | None = None
    """The shortest edge to aim for, in the mesh's unit. Default: what a defect's core needs."""

    @model_validator(mode="after")
    def _is_usable(self) -> Adapt:
        if self.tolerance and not 1e-7 <= self.tolerance <= 0.1:
            raise KeyProblem("tolerance", "must lie between 1e-7 and 0.1")
        if self.max_vertices and self.max_vertices < 20:
            raise KeyProblem("max_vertices", "leaves no room for a mesh. Give 20 or more")
        return self


class Mesh(Section):
    """The domain and its simplices."""

    type: Literal["rectangle", "box", "interval", "disk", "file"]
    """The shape."""
    lower: Point | None = None
    """The lower corner of a rectangle, box or interval. Default: the origin."""
    upper: Point | None = None
    """The upper corner. Default: 1 in each direction."""
    cells: _Cells | None = None
    """Cells in each direction, or one number for all. For a disk, across the diameter."""
    size: Positive | None = None
    """The edge length to aim for, in place of `cells`."""
    radius: Positive | None = None
    """A disk's radius. Default: 1."""
    center: Point | None = None
    """A disk's centre. Default: the origin."""
    path: FilePath | None = None
    """A Gmsh `.geo` or `.msh`, or an Abaqus, MED, XDMF, HDF5 or VTU file, relative to this one."""
    refine: CountOrZero = 0
    """Halve every edge this many times."""
    adapt: Annotated[Adapt | None, BeforeValidator(_as_section)] = None
    """Refine and coarsen as the state needs: `true`, or a mapping."""
    plane: Literal["xy", "xz"] = "xy"
    """The plane that a 2D mesh lies in."""
    periodic: Annotated[list[_Axis], BeforeValidator(as_list), list_of({"enum": list("xyz")})] = []
    """The directions in which opposite sides are joined."""
    unit: Literal["m", "mm", "um", "nm"] | None = None
    """The unit of the mesh's lengths and of x, y and z. A material needs it."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        return {
            "center" if fold(k) == "centre" else k: plain_unit(v) if fold(k) == "unit" else v
            for k, v in data.items()
        }

    @model_validator(mode="after")
    def _fits_type(self) -> Mesh:
        own = _KEYS_OF_TYPE[self.type]
        for key in {key for keys in _KEYS_OF_TYPE.values() for key in keys} - set(own):
            if getattr(self, key) is not None:
                usable = ", ".join([*own, *["refine"] * (self.type == "file")])
                raise KeyProblem(key, f"does not apply to type {self.type}. Use {usable}")
        if self.type == "file":
            if self.path is None:
                raise ValueError("a mesh from a file needs its 'path'")
        elif (self.cells is None) == (self.size is None):
            raise ValueError("give either 'cells' or 'size'")
        elif self.type == "disk":
            self.radius, self.center = self.radius or 1.0, self._sized("center", 2, 0.0)
            self._count_cells([2 * self.radius])
        else:
            dimension = GRID_DIMENSION[self.type]
            self.lower = self._sized("lower", dimension, 0.0)
            self.upper = self._sized("upper", dimension, 1.0)
            lengths = [high - low for low, high in zip(self.lower, self.upper, strict=True)]
            if not all(0 < length < math.inf for length in lengths):
                raise KeyProblem("upper", "must be above 'lower' in every direction")
            self._count_cells(lengths)
        return self

    def _sized(self, key: str, length: int, default: Raw) -> list[Raw]:
        values = getattr(self, key)
        if values is not None and len(values) != length:
            problem = f"has {len(values)} components, but type {self.type} needs {length}"
            raise KeyProblem(key, f"{problem}. Give {length}, and use no decimal comma")
        return values or [default] * length

    def _count_cells(self, lengths: list[float]) -> None:
        if self.size:
            self.cells = [max(1, round(min(length / self.size, 1e15))) for length in lengths]
            self.size = None
        if self.cells and len(self.cells) == 1:
            self.cells = self.cells * len(lengths)
        self._sized("cells", len(lengths), 1)

    @property
    def length_unit(self) -> float:
        return METRES[self.unit or "m"]
