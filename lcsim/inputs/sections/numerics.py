"""The sections that say how to compute and what to keep."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Field, WithJsonSchema, model_validator

from lcsim.inputs.document import RawMapping, fold
from lcsim.inputs.sections.values import (
    Count,
    CountOrZero,
    KeyProblem,
    NotNegative,
    Number,
    Point,
    Positive,
    Section,
)

MAX_STEPS = 1_000_000_000
# Without `max_dt`, no adaptive step is longer than the run over this.
FEWEST_STEPS = 20

SchemeName = Literal["convex_splitting", "discrete_gradient", "bdf2"]
Scalar = Annotated[str | float | None, WithJsonSchema({})]


class Time(Section):
    """How far to go, and in which steps."""

    end: NotNegative | None = None
    """The last time. With fixed steps, a whole number of them. 0 gives the initial state alone."""
    dt: Positive | None = None
    """The step, or the first step of an adaptive run."""
    steps: Count | None = None
    """The number of steps, in place of `dt`."""
    adaptive: bool | None = None
    """Choose each step by its error. Default: on if neither `dt` nor `steps` is given."""
    tolerance: Positive = 1e-3
    """The error that an adaptive step may make, as a part of its own change of Q."""
    max_dt: Positive | None = None
    """The longest adaptive step. Default: a twentieth of `end`."""
    follow_order: bool | None = None
    """Let adaptive steps follow the order's own fast relaxation. Default: off for a material."""
    steady: bool = False
    """Find a stable equilibrium instead of following the dynamics."""
    averaged: bool = False
    """Let waveforms act by their mean square, so that steps need not follow their periods."""

    @model_validator(mode="after")
    def _settle_step(self) -> Time:
        if self.steady:
            self.end = self.dt = self.steps = self.adaptive = None
            return self
        if self.end is None:
            if not (self.dt and self.steps):
                raise ValueError("give 'end', or 'steady: true'")
            self.end = self.steps * self.dt
        if self.end == 0:
            self.adaptive = not (self.dt or self.steps) if self.adaptive is None else self.adaptive
            self.steps = None
            return self
        if self.steps:
            if self.dt and not math.isclose(self.steps * self.dt, self.end, rel_tol=1e-9):
                raise KeyProblem("steps", "times 'dt' is not 'end'. Give only one of dt and steps")
            self.dt, self.steps = self.dt or self.end / self.steps, None
        if self.adaptive is None:
            self.adaptive = self.dt is None
        if not self.adaptive:
            self._check_whole(self.end)
        return self

    def _check_whole(self, end: float) -> None:
        if self.dt is None:
            raise ValueError("fixed steps need 'dt' or 'steps'")
        count = end / self.dt
        if count > MAX_STEPS:
            raise KeyProblem("dt", f"gives {count:.3g} steps; the limit is 1e9. Make it larger")
        if count < 1 - 1e-7:
            problem = f"is {self.dt:g}, which is longer than end = {end:g}. Check the units of both"
            raise KeyProblem("dt", problem)
        if abs(count - round(count)) > 1e-7 + 1e-12 * count:
            whole = math.ceil(count)
            problem = f"{end:g} is not a whole number of steps of dt = {self.dt:g}"
            fix = f"Use 'end: {whole * self.dt:.12g}', or 'steps: {whole}' in place of dt"
            raise KeyProblem("end", f"{problem} (it is {count:.9g}). {fix}")

    @property
    def step_count(self) -> int | None:
        """Known only for fixed steps."""
        return round(self.end / self.dt) if self.end and self.dt and not self.adaptive else None


class Scheme(Section):
    """The discretisation."""

    shorthand = "type"

    type: SchemeName | None = None
    """Default: `convex_splitting` for parameters, `bdf2` for a material."""
    beta1: Number | None = None
    """Convex splitting. Default: max(|b|, a), the least that the paper's lemma allows."""
    beta2: Number | None = None
    """Convex splitting. Default: max(|b|, c)."""
    coupling: Literal["secant", "lagged"] = "secant"
    """`lagged` takes T′(Qⁿ) for the secant, and does not keep the energy identity."""
    boundary_data: Literal["interpolate", "project"] = "interpolate"
    """`project` takes boundary and initial data from their L² projections, as the paper does."""
    degree: Count = 1
    """The degree of the elements: 1 or 2."""
    quadrature: Count | None = None
    """The degree of the quadrature rule. Default: 2·degree + 2; 2·degree for a material."""
    lump_bulk: bool | None = None
    """Integrate the bulk energy at the nodes, with equal weights. Default: on for a material."""

    @model_validator(mode="after")
    def _supported(self) -> Scheme:
        if self.degree > 2:
            raise KeyProblem("degree", "must be 1 or 2")
        if self.quadrature and not 2 * self.degree <= self.quadrature <= 12:
            raise KeyProblem("quadrature", f"must lie between {2 * self.degree} and 12")
        return self


class Solver(Section):
    """How each step's equations are solved."""

    shorthand = "type"

    type: Literal["auto", "newton"] = "auto"
    """`auto` iterates without a Jacobian, and turns to Newton's method where that stalls."""
    tolerance: Positive = 1e-9
    """The nonlinear error allowed in Q and in u, relative to their largest values."""
    max_iterations: Count = 50
    """The most iterations that one method may take in a step."""
    linear: Literal["auto", "direct", "multigrid"] = "auto"
    """Factorisations or multigrid. `auto` picks by size, dimension and ranks."""
    petsc_options: dict[str, Scalar] = {}
    """Passed to PETSc: plain for Newton's SNES, with `q_` or `u_` for the blocks of `auto`."""


class Output(Section):
    """What is written. The first and the last state always get a snapshot."""

    every: CountOrZero | None = None
    """Steps between snapshots; 0 for none.
    Default: 10; 3 (1 in 1D) for a material's adaptive steps, and 0 with `interval` or `times`."""
    interval: Positive | None = None
    """A snapshot at each multiple of this time."""
    times: Point = []
    """Snapshots at these times. Adaptive steps land on them; fixed steps take the nearest."""
    vtk: bool = True
    """Write each snapshot for ParaView too."""
    probes: Annotated[dict[str, Point], WithJsonSchema({"type": ["object", "array"]})] = {}
    """Points whose director, order and potential join the diagnostics: a list, or by name."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        lists = {k: v for k, v in data.items() if fold(k) == "probes" and isinstance(v, list)}
        return data | {k: {str(i): point for i, point in enumerate(v)} for k, v in lists.items()}


class Checkpoint(Section):
    """When the state is saved for `--resume`. A run that ends or is stopped always saves it."""

    every: CountOrZero = 0
    """Every so many steps; 0 for never."""
    seconds: Positive = 600.0
    """After this much wall-clock time since the last one."""
    keep: Count = 3
    """How many to keep."""


class Convergence(Section):
    """Defaults for `lcsim convergence`."""

    refine: Literal["space", "time"] | None = Field(None, alias="in")
    """What is refined."""
    levels: list[Count] = []
    """Cells in the first direction, or numbers of steps. For a mesh file: 1, 2, 4, ..."""
    reference: Count | None = None
    """The level of the reference run. Default: 4 times the finest; none with `exact`."""
    reference_steps: Count | None = None
    """In space: the reference's number of steps, if not that of the levels."""
    reference_scheme: SchemeName | None = None
    """The reference's scheme, if not that of the levels."""
    measure: Literal["integrate", "interpolate"] = "integrate"
    """`interpolate` first moves each solution to the reference mesh, as the paper does."""


class Sweep(Section):
    """Defaults for `lcsim sweep`."""

    vary: dict[str, list[Scalar] | str] = {}
    """Dotted keys, each with `START:STOP:STEP` or a list of values."""
    continuation: bool = False
    """Start each point from the result of the one before."""
