"""A restored state with its fluid, for the rates that its modes have with flow."""

from dataclasses import replace

from lcsim.errors import SolverError
from lcsim.inputs.config.schema import Config
from lcsim.inputs.method import choose_method
from lcsim.inputs.plan import Plan, fluid_of
from lcsim.inputs.sections.numerics import Time
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.arnoldi import FlowModes
from lcsim.numerics.solvers.eigenvalues.modes import elastic_rate
from lcsim.numerics.solvers.eigenvalues.spectrum import Spectrum, classified
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.evolution import settle_flow

# Steps so many times the slowest elastic time keep a neutral mode from running away.
_LONG_STEP, _STEPS = 100.0, 3


class FlowingState:
    """`still` is the problem without flow, which keeps Q and u. All ranks use it together."""

    def __init__(self, still: Problem, plan: Plan, config: Config) -> None:
        self.still, physics = still, replace(plan.physics, fluid=fluid_of(config))
        self.problem = Problem(still.domain, physics, plan.discretisation)
        in_time = config.model_copy(update={"time": Time(end=1.0)})
        self.solver = StepSolver(self.problem, choose_method(in_time))
        self.is_stirred = config.is_stirred

    def _follow(self) -> None:
        self.problem.take_state_of(self.still)
        if self.is_stirred:
            settle_flow(self.problem, self.solver)

    def spectrum(self, count: int, without_flow: Spectrum) -> Spectrum:
        self._follow()
        assert self.problem.flow
        growth = -without_flow.rates[0] * self.problem.flow.contrast
        rates, shapes = FlowModes(self.problem, self.solver.method).lowest(count, growth)
        found = classified(self.still, rates.real, shapes[..., : self.still.fields.width])
        return replace(found, frequencies=rates.imag if self.is_stirred else None)

    def equilibrate(self) -> None:
        """By Newton's method, which also stays at an unstable state."""
        self._follow()
        for _ in range(_STEPS):
            self.problem.set_step(
                _LONG_STEP / elastic_rate(self.problem), None, [self.problem.x.copy()]
            )
            if not self.solver.newton.solve().converged:
                raise SolverError("Newton's method did not find the same steady flow there.")
        self.problem.update_copies()
        self.still.take_state_of(self.problem)
