"""Everything that is bound to one mesh, built in one step."""

from dataclasses import dataclass

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.plan import Plan
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.step import StepSolver
from lcsim.simulation.monitoring.monitor import Monitor


@dataclass(frozen=True)
class Equations:
    problem: Problem
    solver: StepSolver
    monitor: Monitor

    @classmethod
    def on(cls, domain: Domain, plan: Plan) -> "Equations":
        """On a second mesh this compiles nothing, so it can be done in mid-run."""
        problem = Problem(domain, plan.physics, plan.discretisation)
        solver = StepSolver(problem, plan.method)
        monitor = Monitor(problem, solver, plan.stepping.first, adapts=plan.adaptation is not None)
        return cls(problem, solver, monitor)

    def update_parameters(self, layout: Layout, plan: Plan) -> None:
        """To a config that differs in numbers alone, which is far cheaper than building anew."""
        self.problem.update_parameters(layout, plan.physics)
        self.solver.update_parameters()
