"""Energy minimisation under the data of t = 0. A state's time counts the steps."""

from collections.abc import Iterator
from dataclasses import replace

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.minimisers.equilibrium import EquilibriumSolver
from lcsim.numerics.solvers.outcome import Energy
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.evolution import Evolution, State, failure

_MOST_ITERATIONS = 2000
_NEARLY = 2e-5
_FIX = "Start nearer to the equilibrium, refine the mesh, or follow the dynamics instead"


class Relaxation(Evolution):
    @property
    def data_time(self) -> float:
        return 0.0

    def _correct(self, problem: Problem, solver: StepSolver) -> None:
        self.history.memory["at_equilibrium"] = 0.0

    def states(self, problem: Problem, solver: StepSolver, energy: Energy) -> Iterator[State]:
        history, descent = self.history, EquilibriumSolver(problem, solver, energy)
        problem.set_time(0.0, 0.0)
        descent.minimiser.shift = history.memory.get("shift", descent.minimiser.shift)
        first = history.step
        while not history.memory.get("at_equilibrium"):
            step = history.step + 1
            problem.hold_still()
            outcome, arrived = descent.iterate()
            if not outcome.converged or step - first > _MOST_ITERATIONS:
                raise failure(outcome, step, step, _FIX)
            history.step, self.warnings = step, descent.warnings
            history.memory |= {"shift": descent.minimiser.shift, "at_equilibrium": float(arrived)}
            history.push(float(step), problem.x, restart=True)
            state = State(step, float(step), 0.0, outcome.iterations, arrived, arrived)
            yield replace(state, is_nearly_at_rest=outcome.error < _NEARLY)
