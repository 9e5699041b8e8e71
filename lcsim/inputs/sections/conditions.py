"""The sections that give fields: orientations, the initial state and what holds on each side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from lcsim.inputs.document import Raw, RawMapping, fold
from lcsim.inputs.expressions import NUMPY, Expression, Operations, Value
from lcsim.inputs.sections.mesh import plain_unit
from lcsim.inputs.sections.signals import Potential
from lcsim.inputs.sections.values import (
    CountOrZero,
    FilePath,
    Formula,
    KeyProblem,
    NotNegative,
    Number,
    Positive,
    Section,
    StaticFormula,
)

_ZERO = Expression.of(0)


class Orientation(Section):
    """A field of Q, given in one of four ways."""

    director: list[Formula] | None = None
    """A direction n, normalised for you: Q = order (n nᵀ − I/d)."""
    tilt: Formula | None = None
    """Degrees out of the x–y plane."""
    twist: Formula | None = None
    """Degrees from x, about z."""
    order: Formula | None = None
    """The scalar order S. Default: the uniaxial minimiser of the bulk energy."""
    Q: list[list[Formula]] | None = None
    """The matrix itself, symmetric and trace-free."""
    file: FilePath | None = None
    """A director, angles or Q in a table, on a grid (`.npz`, `.vti`) or on a mesh (`.vtu`)."""
    unit: Literal["m", "mm", "um", "nm"] | None = None
    """Of the file's coordinates. Default: what the file says, or else the mesh's."""
    axes: str | None = None
    """The order of the indices of a NumPy file's arrays, such as `xyz`. Default: `zyx`."""
    columns: dict[str, str] | None = None
    """What the file's columns or arrays are, such as `{theta: tilt rad, energy: ignore}`."""
    sheet: str | None = None
    """The name of the sheet, if the file is a workbook."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        def words(value: Raw) -> Raw:
            return " ".join(map(str, value)) if isinstance(value, list) else value

        def prepared(key: str, value: Raw) -> Raw:
            if key == "columns" and isinstance(value, list):  # by their numbers
                value = dict(enumerate(value, 1))
            if key == "columns" and isinstance(value, dict):
                return {str(name): words(meaning) for name, meaning in value.items()}
            if key == "unit":
                return plain_unit(value)
            return _to_name(value) if key == "sheet" else value

        return {key: prepared(fold(key), value) for key, value in data.items()}

    @model_validator(mode="after")
    def _one_way(self) -> Orientation:
        ways = [self.director, self.tilt or self.twist, self.Q, self.file]
        if sum(way is not None for way in ways) > 1:
            choices = "'director', 'tilt' and 'twist', 'Q' or 'file'"
            raise ValueError(f"give one of {choices}, not several")
        for key in ("unit", "axes", "columns", "sheet"):
            if self.file is None and getattr(self, key):
                problem = (
                    "is about a 'file' only. Formulas take degrees, and x, y and z in the mesh's "
                    "unit: convert to those, and then remove it"
                )
                raise KeyProblem(key, problem)
        if self.Q is not None and self.order is not None:
            problem = "the matrix Q holds the order already. Multiply it in, or give a 'director'"
            raise KeyProblem("order", problem)
        return self

    @property
    def is_oriented(self) -> bool:
        ways = (self.director, self.tilt, self.twist, self.Q, self.file)
        return any(way is not None for way in ways)

    @property
    def varies_in_time(self) -> bool:
        entries = [entry for row in self.Q or [] for entry in row]
        formulas = [*(self.director or []), self.tilt, self.twist, self.order, *entries]
        return any(formula.varies_in_time for formula in formulas if formula)

    def check_size(self, d: int) -> None:
        if self.director is not None and len(self.director) != d:
            problem = f"has {len(self.director)} components, but d = {d}. Give {d}"
            problem += ", along x, y and z" if d == 3 else ", along x and y"
            raise KeyProblem("director", problem)
        if self.Q is not None and [len(row) for row in self.Q] != [d] * d:
            raise KeyProblem("Q", f"with d = {d}, Q needs {d} rows of {d} components")
        if d == 2 and self.tilt and self.tilt.constant != 0:
            problem = "with d = 2 the director lies in the x–y plane. Use twist, or set d to 3"
            raise KeyProblem("tilt", problem)

    def matrix(
        self, d: int, variables: Mapping[str, Value], operations: Operations = NUMPY
    ) -> list[list[Value]]:
        """The entries of Q, as arrays or as symbols, according to `operations`."""

        def value(formula: Expression | None) -> Value:
            return (formula or _ZERO).term.evaluate(variables, operations)

        if self.Q is not None:
            return [[value(entry) for entry in row] for row in self.Q]
        if self.director is not None:
            n = [value(component) for component in self.director]
        else:
            sin, cos = operations["sin"], operations["cos"]
            tilt, twist = (value(angle) * (np.pi / 180) for angle in (self.tilt, self.twist))
            n = [cos(tilt) * cos(twist), cos(tilt) * sin(twist), sin(tilt)][:d]
        order, square = value(self.order), sum(component * component for component in n)
        dyad = [[operations["/"](a * b, square) for b in n] for a in n]
        return [[order * (dyad[i][j] - (i == j) / d) for j in range(d)] for i in range(d)]

    def values(self, d: int, xyz: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Q at points, (n, d, d). Raises a KeyProblem where it is no valid Q-tensor."""
        Q = np.empty((len(xyz), d, d))
        with np.errstate(all="ignore"):
            for i, row in enumerate(self.matrix(d, dict(zip("xyz", xyz.T, strict=True), t=t))):
                for j, entry in enumerate(row):
                    Q[:, i, j] = entry
        if self.order:
            Q[self.order(xyz, t) == 0] = 0  # a defect's core needs no direction
        broken = ~np.isfinite(Q).all(axis=(1, 2))
        if broken.any():
            raise self._why_not_finite(xyz[broken][:1], t)
        flaw = np.maximum(np.abs(Q - Q.swapaxes(1, 2)).max(axis=(1, 2)), np.abs(Q.trace(0, 1, 2)))
        if self.Q is not None and (flaw > 1e-9 * np.abs(Q).max(initial=0)).any():
            where = describe_point(xyz[flaw.argmax()])
            problem = f"is not symmetric and trace-free: off by {flaw.max():.3g} at {where}"
            raise KeyProblem("Q", f"{problem}. Correct it; write thirds as 1/3")
        return Q

    def _why_not_finite(self, point: np.ndarray, t: float) -> KeyProblem:
        where = describe_point(point[0])
        for name in ("order", "tilt", "twist", "director"):
            given = getattr(self, name) or []
            formulas = given if isinstance(given, list) else [given]
            if not all(np.isfinite(formula(point, t)).all() for formula in formulas):
                return KeyProblem(name, f"is not finite at {where}. Guard it with where(...)")
        if self.director:
            problem = f"is zero at {where}, so it has no direction. Change it, or let order vanish"
            return KeyProblem("director", problem)
        return KeyProblem("Q", f"is not finite at {where}. Guard it with where(...)")


def describe_point(xyz: np.ndarray) -> str:
    return "(x, y, z) = ({:g}, {:g}, {:g})".format(*xyz)


class Random(Section):
    """An independent random director at each node."""

    shorthand = "seed"

    seed: CountOrZero = 0
    """The same seed gives the same state, on any number of ranks."""


class Noise(Section):
    """A small random turn of the director at each node, to break a symmetry."""

    shorthand = "amplitude"

    amplitude: NotNegative
    """The root mean square of the turn, in degrees. At most 30."""
    seed: CountOrZero = 0
    """The same seed gives the same noise, on any number of ranks."""

    @model_validator(mode="after")
    def _is_small(self) -> Noise:
        if self.amplitude > 30:
            problem = f"is {self.amplitude:g}°, which would leave little of the start"
            raise KeyProblem("amplitude", f"{problem}. Give 30 or less, or use initial.random")
        return self


class Initial(Orientation):
    """The state at t = 0."""

    random: Random | None = None
    """Start from random directors: `{seed: 1}`, or just the seed."""
    source: FilePath | None = Field(None, alias="from")
    """Start from the last snapshot of this results folder, on the same or another mesh."""
    time: NotNegative | None = None
    """With `from`: take the snapshot nearest to this time of that run, in place of its last."""
    noise: Noise | None = None
    """Added to any start: `{amplitude: 1, seed: 2}`, or just the amplitude in degrees."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        data = super().prepare(data)
        keys = {fold(key): key for key in data}
        if "random" in keys:
            flag = str(data[keys["random"]]).lower()
            # A null removes a key, but a lone `random: null` can only ask for a random start.
            others = {name for name, key in keys.items() if data[key] is not None}
            is_alone = others <= {"random", "seed", "order"}
            if flag in ("true", "yes") or (flag == "none" and is_alone):
                data[keys["random"]] = {"seed": data.pop(keys.get("seed", "seed"), 0)}
            elif flag in ("false", "no", "none"):
                del data[keys["random"]]
        return data

    @model_validator(mode="after")
    def _says_something(self) -> Initial:
        if not (self.is_oriented or self.random or self.source):
            raise ValueError("give 'director', 'tilt' and 'twist', 'Q', 'file', 'random' or 'from'")
        if self.time is not None and not self.source:
            problem = "chooses a snapshot of 'from'; every run begins at t = 0"
            raise KeyProblem("time", f"{problem}. Add 'from', or remove it")
        return self


class Exact(Orientation):
    """A manufactured solution. The forcing, the start and the boundary data follow from it."""

    u: Formula
    """The exact potential."""
    velocity: list[Formula] | None = None
    """With `flow`: the exact velocity, as d components."""
    pressure: Formula | None = None
    """With `flow`: the exact pressure. Default: 0."""

    @model_validator(mode="after")
    def _has_q(self) -> Exact:
        if self.file or not self.is_oriented:
            raise ValueError("give the exact Q, as 'Q', 'director', or 'tilt' and 'twist'")
        return self


class Anchoring(Orientation):
    """How a surface holds the liquid crystal."""

    shorthand = "type"

    type: Literal[
        "free", "initial", "strong", "weak", "homeotropic", "degenerate_planar", "conical"
    ] = "strong"
    """`strong` and `weak` take an orientation. The others refer to the normal."""
    strength: Positive | None = None
    """The Rapini–Papoular W, in J/m² for a material. Without it, `homeotropic` is strong."""
    polar: NotNegative | None = None
    """For `weak`: the W against tilting to or from the surface. Default: `strength`."""
    azimuthal: NotNegative | None = None
    """For `weak`: the W against rotation within the surface. Default: `strength`."""
    angle: Number | None = None
    """For `conical`: degrees from the normal."""

    @property
    def is_weak(self) -> bool:
        return self.strength is not None or self.has_two_strengths

    @property
    def has_two_strengths(self) -> bool:
        return self.polar is not None or self.azimuthal is not None

    @model_validator(mode="after")
    def _fits_type(self) -> Anchoring:
        self._check_orientation()
        self._check_strengths()
        if self.angle is None and self.type == "conical":
            raise KeyProblem("angle", "is missing. Give the cone's, in degrees from the normal")
        if self.angle is not None and self.type != "conical":
            problem = "belongs to 'type: conical'. Give a single easy axis by 'tilt' and 'twist'"
            raise KeyProblem("angle", problem)
        if not 0 <= (self.angle or 0) <= 90:
            raise KeyProblem("angle", "is in degrees from the normal. Give one from 0 to 90")
        if self.type != "strong" and self.varies_in_time:
            raise ValueError(
                "only strong anchoring may depend on t. Use 'type: strong' without a strength, "
                "or make a run for each stage, with initial.from"
            )
        is_degenerate = self.type in ("degenerate_planar", "conical")
        if is_degenerate and self.order and self.order.constant is None:
            raise KeyProblem("order", f"is one number for {self.type.replace('_', ' ')} anchoring")
        return self

    def _check_orientation(self) -> None:
        if self.is_oriented and self.type not in ("strong", "weak"):
            fix = f"To hold the one given, use 'type: {'weak' if self.is_weak else 'strong'}'"
            raise ValueError(f"{self.type} anchoring takes no orientation. {fix}")
        if not self.is_oriented and self.type in ("strong", "weak"):
            raise ValueError(
                f"{self.type} anchoring needs an orientation: director, tilt, twist, Q or file. "
                "Or give a 'type' that refers to the normal, such as homeotropic"
            )

    def _check_strengths(self) -> None:
        if self.type in ("homeotropic", "degenerate_planar", "conical"):
            fix = f"Give {self.type} anchoring its one W as 'strength'"
        else:
            fix = "Use 'type: weak'" + ", with the easy axis" * (not self.is_oriented)
        for key, other in (("polar", self.azimuthal), ("azimuthal", self.polar)):
            if getattr(self, key) is not None and self.type != "weak":
                raise KeyProblem(key, f"belongs to weak anchoring. {fix}")
            if getattr(self, key) is None and other is not None and self.strength is None:
                raise KeyProblem(key, "is missing. Give both polar and azimuthal, or a 'strength'")
        if not self.is_weak and self.type in ("weak", "degenerate_planar", "conical"):
            units = "in J/m² for a material, and otherwise in the units of L1 per length"
            raise ValueError(f"{self.type} anchoring needs a 'strength': {units}")
        if self.strength and self.type in ("free", "initial", "strong"):
            raise KeyProblem("strength", f"{self.type} anchoring has none. {fix}")


class Side(Section):
    """What holds on one side. `periodic`, `insulating`, `slip` or `open` may stand for it all."""

    shorthand = "periodic"

    potential: Potential | None = None
    """A number, expression, schedule, waveform or `floating`. Without it the side insulates."""
    anchoring: Anchoring | None = None
    """`initial`, `homeotropic`, `free` or a mapping. Without it the side is free."""
    velocity: list[Potential] | None = None
    """With `flow`: how the wall slides, as d components in m/s. Each has a potential's forms."""
    flow: Literal["no_slip", "slip", "open"] | None = None
    """With `flow`: what the side does to the fluid. Default: `no_slip`, a solid wall."""
    insulating: bool = False
    """Says that the lack of a potential is meant."""
    periodic: bool = False
    """Joins the side to the one opposite."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        if len(data) == 1 and fold(data.get("periodic")) in ("periodic", "insulating"):
            return {fold(data["periodic"]): True}
        if len(data) == 1 and fold(data.get("periodic")) in ("slip", "open"):
            return {"flow": data["periodic"]}
        for key, value in data.items():
            if fold(key) == "potential" and fold(value) == "insulating":
                return {**data, key: None, "insulating": True}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Side:
        if self.periodic and (self.potential or self.anchoring):
            fix = "Keep either those or 'periodic'"
            raise ValueError(f"a periodic side has no potential or anchoring. {fix}")
        if self.periodic and (self.velocity or self.flow):
            raise ValueError(
                "the fluid passes through a periodic side. Remove 'velocity' and 'flow'"
            )
        if self.velocity and self.flow in ("slip", "open"):
            raise KeyProblem(
                "velocity", f"drags no fluid with 'flow: {self.flow}'. Keep one of them"
            )
        if any(component.schedule.ever_floats for component in self.velocity or []):
            raise KeyProblem("velocity", "cannot float. For a free surface, write 'flow: slip'")
        self.insulating = self.insulating and self.potential is None
        return self


def _to_name(value: Raw) -> Raw:
    return str(value) if isinstance(value, int) else value


class Electrode(Section):
    """A conductor on a side, or on a part of one."""

    side: Annotated[str, BeforeValidator(_to_name)]
    """The side that it lies on."""
    potential: Potential
    """As for a side."""
    where: StaticFormula | None = None
    """It covers the facets whose centres satisfy this, such as `x < 2`. Default: the whole side."""


class Dielectric(Section):
    """A region that carries the potential but holds no liquid crystal."""

    shorthand = "permittivity"

    permittivity: Positive
    """Relative to vacuum with a material; in the units of eps1 otherwise."""
    where: StaticFormula | None = None
    """It fills the cells whose centres satisfy this. Default: the physical group of its name."""
