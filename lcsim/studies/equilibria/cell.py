"""A config's equilibria in memory, as some of its keys are varied."""

from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.config.overrides import with_overrides
from lcsim.inputs.document import Document
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.initial import set_initial_state
from lcsim.numerics.scheme.surfaces import cone_of
from lcsim.numerics.solvers.eigenvalues.modes import ModeAnalysis, elastic_rate
from lcsim.numerics.solvers.eigenvalues.spectrum import Eigensolver
from lcsim.numerics.solvers.linearised import LinearisedSolver
from lcsim.numerics.solvers.minimisers.damped_newton import BANDED, WITH_INERTIA, DampedNewton
from lcsim.numerics.stepping.evolution import State, settle_potential
from lcsim.numerics.stepping.history import History
from lcsim.numerics.stepping.relaxation import Relaxation
from lcsim.results.diagnostics import Row
from lcsim.results.unsaved import UnsavedRun, mesh_of
from lcsim.simulation.equations import Equations
from lcsim.simulation.monitoring.checks import RunChecks
from lcsim.simulation.setup.case import Case
from lcsim.simulation.setup.inheritance import from_other_run
from lcsim.studies.equilibria.cases import Cases, Perturbation, Values
from lcsim.tensors import Array

# As a part of the slowest elastic rate. It keeps a symmetry from making the Hessian singular.
_SHIFT = 1e-7
_MOST_FROM_NEARBY = 8
# Below the first size of a Newton step, the chord method takes over; it stops below the second.
_CHORD, _LAST_STEP = 0.03, 3e-6


def _structure_of(case: Case) -> tuple[object, ...]:
    """All that decides which terms the equations have, and where. The rest is numbers."""
    layout, physics, c = case.layout, case.plan.physics, case.plan.physics.coefficients
    arrays = [layout.nodes, layout.region, layout.conductor_of, layout.anchor_of]
    arrays += [anchor.facets for anchor in layout.anchors]
    arrays += [layout.probes.barycentric, layout.probes.nodes] if layout.probes else []
    present = [value != 0 for value in (c.chiral, c.saddle, c.eps3, c.eps4)]
    cones = [cone_of(anchor.anchoring.angle) for anchor in layout.anchors]
    weak = [(a.is_weak, a.anchoring.has_two_strengths) for a in layout.anchors]
    fields = bool(layout.field), bool(layout.magnetic_field)
    forms = physics.is_quartic, physics.has_fixed_order
    return [each.tobytes() for each in arrays], present, cones, weak, fields, forms


class _Solvers:
    """Equations and their solvers, which serve any case of the same structure."""

    def __init__(self, structure: tuple[object, ...], case: Case) -> None:
        self.structure, self.equations = structure, Equations.on(Domain(case.layout), case.plan)
        self.mesh, self.is_linearised = mesh_of(case.layout), False

    @cached_property
    def linear(self) -> LinearisedSolver:
        return LinearisedSolver(self.equations.solver)

    @cached_property
    def eigensolver(self) -> Eigensolver:
        return Eigensolver(self.linear)

    @cached_property
    def newton(self) -> DampedNewton:
        problem, solver = self.equations.problem, self.equations.solver
        scale, energy = problem.domain.scale, self.equations.monitor.energy
        factors = BANDED if (scale.dimension, scale.ranks) == (1, 1) else WITH_INERTIA
        return DampedNewton(problem, solver, energy, ModeAnalysis(problem), factors)


class Cell:
    """All ranks call each method together.

    States are whole arrays in the layout's order, so that they outlive a change of the mesh's size.
    """

    def __init__(
        self,
        document: Document,
        values: Values,
        search_path: tuple[Path, ...] = (),
        perturb: Perturbation | None = None,
    ) -> None:
        self.document = with_overrides(document, ["time.steady=true"])
        self.cases = Cases(self.document, search_path, perturb)
        self.case = self.cases.of(values)
        if self.case.plan.adaptation:
            problem = (
                "states are compared node by node here, so the mesh must stay. "
                "Remove it, and give a mesh that is fine enough as it is"
            )
            raise self.case.config.error(("mesh", "adapt"), problem)
        self._refuse_stirring(self.case)
        self.values = dict(values)
        self._built: list[_Solvers] = []
        self._build()

    @staticmethod
    def _refuse_stirring(case: Case) -> None:
        if case.config.is_stirred:
            problem = (
                "this follows equilibria, and a fluid that is sheared, pumped or active has none. "
                "Use lcsim sweep, and lcsim stability on its points; or fit a run in time"
            )
            raise case.config.error(("flow",), problem)

    def _build(self) -> None:
        """The last equations are kept too, as finite differences switch between two."""
        structure = _structure_of(self.case)
        built = next((each for each in self._built if each.structure == structure), None)
        if built is None:
            built = _Solvers(structure, self.case)
        else:
            built.equations.update_parameters(self.case.layout, self.case.plan)
        self._built = [built, *(each for each in self._built if each is not built)][:2]
        self.equations = built.equations
        self.problem, self.solver = built.equations.problem, built.equations.solver

    @property
    def eigensolver(self) -> Eigensolver:
        return self._built[0].eigensolver

    @property
    def layout(self) -> Layout:
        return self.case.layout

    def set(self, values: Values, case: Case | None = None) -> None:
        """The state must be loaded again afterwards. `case` is that of the values, if known."""
        if values == self.values:
            return
        self._refuse_stirring(case := case or self.cases.of(values))
        if not np.array_equal(case.layout.geometry.cells, self.layout.geometry.cells):
            raise InputError(
                f"{', '.join(values)}: changing this changes the mesh's cells, and states are "
                "compared node by node. Give mesh.cells in place of mesh.size, or vary another key."
            )
        self.case, self.values = case, dict(values)
        self._build()

    def whole(self, rows: Array) -> Array:
        return self.problem.domain.everywhere(rows)

    def own(self, whole: Array) -> Array:
        domain = self.problem.domain
        return whole[domain.ids[: domain.owned]]

    @property
    def state(self) -> Array:
        return self.whole(self.problem.x)

    def start(self) -> None:
        """From the config's `initial`."""
        with parallel.together():
            inherited = from_other_run(self.case)
        set_initial_state(self.problem, inherited)
        self.load(self.state)

    def load(self, state: Array, change: Array | None = None, settles: bool = True) -> None:
        """With the present conditions imposed on it, and if it `settles` with u solved for."""
        problem = self.problem
        problem.x[:] = state[problem.domain.ids]
        if change is not None:
            problem.x[: problem.domain.owned] = self.solver.moved(self.own(state), self.own(change))
        problem.constraints.impose_on_a_new_mesh(problem.x, 0.0)
        problem.set_time(0.0, 0.0)
        problem.update_copies()
        problem.hold_still()
        if settles:
            settle_potential(problem, self.solver, 0, 0.0)

    def descend_from_nearby(self) -> bool:
        """By Newton's method, without damping or a look at the softest modes. Says if it arrived.

        It goes on only while the energy is convex, and falls, so that it can end only at a minimum.
        """
        if not self.solver.only_newton:
            return False
        newton = self._built[0].newton
        newton.reset()
        for step in range(_MOST_FROM_NEARBY):
            self.problem.hold_still()
            outcome, _ = newton.descend()
            is_undamped = outcome.converged and outcome.iterations == 1
            # A field softens the Hessian only through the order, which the first step relaxes.
            is_near = is_undamped and step > 0 and outcome.error < _CHORD
            arrived = is_near and newton.polish(_LAST_STEP)
            if arrived or not is_undamped:
                break
        self.problem.weight.set(0)
        return arrived

    def descend(self) -> list[str]:
        """To a stable equilibrium. Returns warnings about it."""
        relaxation = Relaxation(History())
        relaxation.start(self.problem, self.solver)
        for _ in relaxation.states(self.problem, self.solver, self.equations.monitor.energy):
            pass
        self.problem.weight.set(0)
        return relaxation.warnings

    def residual(self) -> Array:
        return self.whole(self.problem.residual())

    def linearise(self) -> None:
        for built in self._built:
            built.is_linearised = built is self._built[0]
        self._built[0].linear.update(_SHIFT * elastic_rate(self.problem))

    def newton_step(self, residual: Array) -> Array:
        """The change that cancels a residual, by the equations as they were last linearised."""
        if not self._built[0].is_linearised:  # they have a new term or mesh
            self.linearise()
        return -self.whole(self._built[0].linear.solve(self.own(residual)))

    def residual_change(self, state: Array, values: Values) -> Array:
        """What other values, very near the present ones, do to the residual of a state."""
        present = self.values
        self.load(state, settles=False)
        before = self.residual()
        self.set(values)
        self.load(state, settles=False)
        after = self.residual()
        self.set(present)
        self.load(state, settles=False)
        return after - before

    def row(self) -> Row:
        self.problem.hold_still()
        return self.equations.monitor.measure(State(0, 0.0, 0.0, 0, is_result=True))

    def warnings(self) -> list[str]:
        """Those that a steady run would give of the present state."""
        checks = RunChecks(self.case.plan.checks, self.equations.monitor)
        return checks.about_equilibrium(self.row())

    def as_run(self) -> UnsavedRun:
        fields = self.problem.fields.split(self.whole(self.problem.observed(slice(None))))
        return UnsavedRun(self.case.config, self._built[0].mesh, fields)
