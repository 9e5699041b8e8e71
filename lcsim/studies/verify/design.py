"""Which richer runs measure a run's errors: finer meshes, shorter steps and smaller cores."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import RawMapping
from lcsim.inputs.sections.numerics import FEWEST_STEPS
from lcsim.results.files import JsonObject
from lcsim.results.run import Run
from lcsim.simulation.setup.case import Case
from lcsim.studies import refinements
from lcsim.studies.refinements import Edit, halve_cells, halve_steps
from lcsim.studies.verify.quantities import Census
from lcsim.tensors import Array

MESH, STEPS, CORE = "mesh", "steps", "core"
# The name that the run itself has in a series.
ORIGINAL = ""
_OWN_CORE = "own-core"
# A second halving shows the order of convergence. It is made if it costs no more than so many
# nodes times steps, which is some seconds. A steady run counts as so many steps.
_CHEAP, _STEPS_AT_REST = 2e6, 50
_MOST_TIMES = 12
_SETUP_SECONDS_A_NODE = 2e-4


@dataclass(frozen=True)
class Member:
    name: str
    config: Config
    # As a multiple of the original run's.
    cost: float


@dataclass(frozen=True)
class Series:
    """Runs that differ in one source of error, which halves from each to the next."""

    source: str
    names: list[str]
    # The part of the error that a halving should leave.
    ratio: float


class Design:
    def __init__(self, run: Run, case: Case, optics: JsonObject, levels: int | None) -> None:
        self.run, self.case, self.optics, self._levels = run, case, optics, levels
        self.members: dict[str, Member] = {}
        self.series = [self._finer_meshes()]
        if not run.units.counts_steps:
            self.series.append(self._shorter_steps())
        if self.enlargement > 1 and run.config.material:
            self.series.append(self._smaller_cores())

    @cached_property
    def times(self) -> Array:
        """Those at which the runs are compared, up to the end."""
        times = self.run.diagnostics["time"]
        if self.run.units.counts_steps:
            return times[-1:]
        count = min(_MOST_TIMES, math.ceil(len(times) / 5))
        return times[np.linspace(0, len(times) - 1, count + 1).round().astype(int)[1:]]

    @property
    def vertices(self) -> int:
        """Of the run's largest mesh."""
        rows = self.run.diagnostics
        return int(rows["vertices"].max()) if "vertices" in rows else len(self.run.points)

    @cached_property
    def has_defects(self) -> bool:
        run = self.run
        last = len(run.times) - 1
        some = {last} if run.units.counts_steps else {0, min(1, last), last // 2, last}
        return any(Census.of(run, index) for index in some)

    @cached_property
    def core(self) -> float:
        """The largest coherence length that the results have, in the mesh's unit."""
        run = self.run
        indices = [-1] if run.units.counts_steps else range(len(run.times))
        return max(run.coherence_length(index) for index in indices)

    @cached_property
    def enlargement(self) -> float:
        """How many times that is the material's own; or 1."""
        plan = self.case.plan
        own = plan.checks.own_core / plan.physics.coefficients.length_unit
        factor = self.core / (own or (plan.adaptation.core if plan.adaptation else self.core))
        return factor if factor > 1.01 else 1.0

    @property
    def _can_run_own_core(self) -> bool:
        return bool(self.enlargement > 1 and self.run.config.material and not self.has_defects)

    def _with_core(self, factor: float) -> Edit:
        def edit(data: RawMapping) -> None:
            length = factor * self.core * self.case.config.mesh.length_unit
            data["material"]["coherence_length"] = length if factor * self.enlargement > 1 else None

        return edit

    def _start(self, data: RawMapping) -> None:
        """An equilibrium starts from the run's. Random or inherited starts might not repeat."""
        initial, is_steady = data.get("initial", {}), self.run.units.counts_steps
        if is_steady or {"random", "noise", "from"} & set(initial):
            initial |= {"from": str(self.run.path.resolve()), "time": None if is_steady else 0}
            initial.pop("noise", None)

    def _snapshots(self, data: RawMapping) -> None:
        """Only at the times that are compared, unless switching times are read off them all."""
        output, time = data["output"], data["time"]
        times = {*self.times.tolist(), self.optics.get("time", 0.0)}
        if self.optics.get("transitions"):
            times |= {*output["times"]}
        else:
            output["every"], interval = 0, output.pop("interval", None)
            if interval and time.get("adaptive"):  # it has kept the steps short
                time["max_dt"] = min(time.get("max_dt", time["end"] / FEWEST_STEPS), interval)
        end = time.get("end", 0.0) * (1 - 1e-9)
        output |= {"vtk": False, "times": sorted(each for each in times if 0 < each < end)}

    def _add(self, name: str, cost: float, *edits: Edit) -> str:
        holds_core = self.enlargement > 1 and self.case.config.material
        first = [self._start, self._snapshots, *([self._with_core(1)] if holds_core else [])]
        self.members[name] = Member(
            name, refinements.edited(self.case.config, *first, *edits), cost
        )
        return name

    def _halvings(self, growth: float) -> range:
        """For runs whose cost grows by this factor with each."""
        rows = self.run.diagnostics
        nodes = self.vertices * self.run.degree**self.run.geometry.dimension
        work = nodes * (_STEPS_AT_REST if self.run.units.counts_steps else rows["step"][-1])
        return range(1, 1 + (self._levels or 1 + bool(work * growth**2 <= _CHEAP)))

    def _finer_meshes(self) -> Series:
        growth, ratio = 2**self.run.geometry.dimension, refinements.mesh_ratio(self.case.layout)
        if self.case.plan.adaptation:
            # The cells of a core shrink as the fourth root of the tolerance.
            ratio = 1 / 2 if self.has_defects else max(ratio, 1 / 4)
        # The mesh's error depends on the core, so it is measured with the true one if that can be.
        first, edits = (
            (_OWN_CORE, [self._with_core(0)]) if self._can_run_own_core else (ORIGINAL, [])
        )
        names = [
            self._add(f"mesh-{2**k}", growth**k, *edits, *[halve_cells] * k)
            for k in self._halvings(growth)
        ]
        return Series(MESH, [first, *names], ratio)

    def _shorter_steps(self) -> Series:
        names = [self._add(f"steps-{2**k}", 2**k, *[halve_steps] * k) for k in self._halvings(2)]
        order = refinements.order_in_time(self.case.config.scheme.type)
        return Series(STEPS, [ORIGINAL, *names], 1 / 2**order)

    def _smaller_cores(self) -> Series:
        """Without defects, or near it, the true core can be run itself."""
        if self._can_run_own_core:
            return Series(CORE, [ORIGINAL, self._add(_OWN_CORE, 1, self._with_core(0))], 0.0)
        growth = 2**self.run.geometry.dimension
        half = self._add("core-half", growth, halve_cells, self._with_core(1 / 2))
        if self.enlargement <= 2:
            return Series(CORE, ["mesh-2", half], 0.0)
        double = self._add("core-double", growth, halve_cells, self._with_core(2))
        return Series(CORE, [double, "mesh-2", half], 1.0)

    def seconds(self) -> float:
        """A forecast of what all members will take."""
        spent = self.run.info["timings"]
        parts = ["solve", "monitor", *["output"] * bool(self.optics.get("transitions"))]
        solving = sum(spent.get(name, 0.0) for name in parts)
        per_step = solving / max(self.run.diagnostics["step"][-1] - 1, 1)
        setup = 5 * per_step + _SETUP_SECONDS_A_NODE * self.vertices
        return sum(1 + each.cost * (solving + setup) for each in self.members.values())
