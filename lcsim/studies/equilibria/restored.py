"""A saved state, put back into the equations for an analysis of its stability."""

from functools import cached_property

from lcsim import parallel
from lcsim.errors import InputError, SolverError
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import RawMapping
from lcsim.inputs.plan import make_plan
from lcsim.inputs.sections.numerics import Time
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.solvers.eigenvalues.arnoldi import can_be_factorised
from lcsim.numerics.solvers.eigenvalues.modes import elastic_rate
from lcsim.numerics.solvers.eigenvalues.spectrum import Eigensolver, Spectrum
from lcsim.numerics.solvers.linearised import LinearisedSolver
from lcsim.numerics.stepping.evolution import State, settle_potential
from lcsim.results.run import Run
from lcsim.simulation.adaptation.forces import Hold, hold_that_remains
from lcsim.simulation.adaptation.policy import AdaptedMesh
from lcsim.simulation.adaptation.torque import (
    angle_of,
    turn_that_remains,
)
from lcsim.simulation.adaptation.transfer import refined_state
from lcsim.simulation.equations import Equations
from lcsim.simulation.monitoring.checks import RunChecks
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare, search_path_of
from lcsim.studies.equilibria.flowing import FlowingState
from lcsim.studies.refinements import edited, mesh_ratio, with_finer_mesh

# A step so long settles the order, and is over before the director has moved.
_ORDER_TIMES = 30
# The shift is a part of the slowest elastic rate, and keeps a neutral mode from running away.
_MOST_NEWTON_STEPS, _NEWTON_SHIFT, _LAST_STEP = 12, 1e-3, 1e-4


class RestoredState:
    """A snapshot in the equations of a steady run: on its own mesh, or on a finer one."""

    def __init__(
        self, run: Run, index: int, config: Config, coarse: "RestoredState | None" = None
    ) -> None:
        self.run, self.index, step = run, index, run.steps[index]
        self.case = case = prepare(config, search_path=search_path_of(run.path))
        steady = Time(steady=True, averaged=case.config.time.averaged)
        at_rest = case.config.model_copy(update={"time": steady, "flow": None})
        plan, layout = make_plan(at_rest, case.layout.geometry.dimension), case.layout
        self._labelled, self.has_patches = None, False
        with parallel.together():
            nodes = len(run.nodal("u", index))
            if plan.adaptation:
                made = AdaptedMesh.saved_in(run.folder.mesh_at(step))
                plan, layout = plan.with_core(made.core), made.labelled.laid_out(layout)
                self._labelled, self.has_patches = made.labelled, bool(len(made.centres))
            elif not coarse and layout.nodes.shape != (nodes, run.geometry.dimension):
                raise case.config.error(
                    ("mesh", "path"), "is no longer the mesh of these results. Restore it"
                )
        self.plan, self.equations = plan, Equations.on(Domain(layout), plan)
        self.problem = problem = self.equations.problem
        self.time = t = 0.0 if run.units.counts_steps else float(run.times[index])
        x = problem.fields.join(lambda name: run.nodal(name, index))
        problem.x[:] = (refined_state(coarse.problem, layout, x) if coarse else x)[
            problem.domain.ids
        ]
        charges = (f"charge_{each.name}" for each in layout.conductors)
        charges_at = [run.diagnostics[name][step] / self.equations.monitor.unit for name in charges]
        problem.floating.charges = {k: charges_at[k] for k in problem.floating.ever}
        if coarse:
            problem.constraints.impose_on_a_new_mesh(problem.x, t)
        problem.set_time(t, t, before=t > 0)  # the state at a switch is that of the drive before
        settle_potential(problem, self.equations.solver, int(step), t)
        self.linear = LinearisedSolver(self.equations.solver)
        if run.config.material and (coarse or not run.units.counts_steps):
            _relax_order(self.linear)
        self.flowing = self._with_flow(coarse)

    def _with_flow(self, coarse: "RestoredState | None") -> FlowingState | None:
        config = self.case.config
        if not config.flow or (coarse and not coarse.flowing):
            return None
        if can_be_factorised(self.problem) or config.solver.linear == "direct":
            return FlowingState(self.problem, self.plan, config)
        if coarse or config.is_stirred:
            raise InputError(
                "rates with flow need the factors of the whole Jacobian, and "
                f"{self.problem.domain.scale.nodes:,} "
                "nodes are too many for that. Run it with solver.linear: direct if you have the "
                "memory, or on a coarser mesh."
            )
        return None

    def spectrum(self, count: int) -> Spectrum:
        found = Eigensolver(self.linear).lowest(1 if self.flowing else count)
        return self.flowing.spectrum(count, found) if self.flowing else found

    def warnings(self) -> list[str]:
        """Those that a run would give of this config and this state."""
        monitor = self.equations.monitor
        row = monitor.measure(State(0, 0.0, 0.0, 0, is_result=True))
        return warnings_for(self.case) + RunChecks(self.plan.checks, monitor).about_equilibrium(row)

    def turn_that_remains(self) -> float:
        return angle_of(turn_that_remains(self.equations, self.plan, self._labelled, self.time))

    def hold_that_remains(self) -> Hold | None:
        if not (self._labelled and self.has_patches):
            return None
        return hold_that_remains(self.equations, self.plan, self._labelled, self.time)

    @cached_property
    def finer(self) -> "RestoredState":
        """An adapted mesh has no config that repeats it, so it gets quadratic elements."""
        config = self.case.config
        if not self.plan.adaptation:
            return RestoredState(self.run, self.index, with_finer_mesh(config), self)
        if config.scheme.degree > 1:
            raise InputError("an adapted mesh of degree 2 has none. Use lcsim verify.")
        return RestoredState(self.run, self.index, edited(config, _with_degree_2), self)

    @property
    def mesh_ratio(self) -> float:
        return mesh_ratio(
            self.finer.problem.domain.layout if self.plan.adaptation else self.case.layout
        )

    def equilibrate(self) -> None:
        """By Newton's method, which unlike a descent also stays at a saddle."""
        if self.flowing and self.flowing.is_stirred:
            return self.flowing.equilibrate()
        problem, linear = self.problem, self.linear
        x = problem.x[: problem.domain.owned]
        for _ in range(_MOST_NEWTON_STEPS):
            linear.update(_NEWTON_SHIFT * elastic_rate(problem))
            change = -linear.solve(problem.residual())
            x[:] = linear.solver.moved(x, change)
            problem.update_copies()
            problem.hold_still()
            if problem.relative_norm(change) < _LAST_STEP:
                return
        raise SolverError("Newton's method did not find the same equilibrium there.")


def _with_degree_2(data: RawMapping) -> None:
    data["scheme"] |= {"degree": 2, "quadrature": None}


def _relax_order(linear: LinearisedSolver) -> None:
    """A field softens a turn through the order, which a brief run has not let it move yet."""
    problem = linear.problem
    x, c = problem.x[: problem.domain.owned], problem.model.coefficients
    linear.update(1 / (_ORDER_TIMES * c.order_time(problem.physics.d)))
    for _ in range(3):
        x[:] = linear.solver.moved(x, -linear.solve(problem.residual()))
    problem.update_copies()
    problem.hold_still()


def spectrum_of(run: Run, index: int, count: int) -> Spectrum:
    return RestoredState(run, index, run.config).spectrum(count)
