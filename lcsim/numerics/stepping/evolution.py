"""The interface that steady runs and runs in time share: a generator of states."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.errors import SolverError
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.history import History

# As a part of the time in which the director responds.
_INSTANT = 1e-5


@dataclass(frozen=True)
class State:
    """Its fields are in the problem until the next state is asked for."""

    step: int
    time: float
    dt: float
    iterations: int
    is_last: bool = False
    # A start may be rough, and the way to an equilibrium is of no account.
    is_result: bool = False
    # Whether a snapshot was asked for at its time.
    is_at_output: bool = False
    # The instant before the data jump. The same step follows, with the new data.
    is_before_switch: bool = False
    # Whether only the last digits of an equilibrium are still to come.
    is_nearly_at_rest: bool = False


class Evolution(ABC):
    """All that lasts from one state to the next is in `history`.

    So between two states, `states` may be dropped and called anew, with a problem on another mesh.
    """

    def __init__(self, history: History) -> None:
        self.history = history
        # Warnings about the last state.
        self.warnings: list[str] = []

    @property
    @abstractmethod
    def data_time(self) -> float:
        """The time whose data the last state has."""

    @abstractmethod
    def states(self, problem: Problem, solver: StepSolver, energy: Energy) -> Iterator[State]:
        """Those after the last of the history."""

    def prepare(self, problem: Problem, solver: StepSolver) -> int:
        """Give the Q in `problem.x` the potential of t = 0."""
        problem.set_time(0.0, 0.0)
        problem.domain.update_ghosts(problem.x)
        return settle_potential(problem, solver, 0, 0.0)

    def settle(self, problem: Problem, solver: StepSolver) -> None:
        """Make the history, just moved to this problem's mesh, obey the equations there."""
        history, time = self.history, self.data_time
        problem.x[:] = history.states[-1]
        self._recall_charges(problem)
        problem.constraints.impose_on_a_new_mesh(problem.x, time)
        # Any difference between the states at an anchored node would be extrapolated for ever.
        is_held = problem.constraints.fixed & (problem.fields.is_evolving | problem.fields.is_rate)
        is_held &= ~problem.domain.is_copy[:, None]
        for state in history.states:
            state[is_held] = problem.x[is_held]
        self._correct(problem, solver)
        problem.set_time(time, time)
        settle_potential(problem, solver, history.step, history.time)
        correction = problem.x - history.states[-1]
        history.states = [*(state + correction for state in history.states[:-1]), problem.x.copy()]

    @abstractmethod
    def _correct(self, problem: Problem, solver: StepSolver) -> None:
        """That part of `settle` which depends on the kind of evolution."""

    def start(self, problem: Problem, solver: StepSolver) -> State:
        """Step 0, from the Q in `problem.x`."""
        iterations = self.prepare(problem, solver)
        self._note_charges(problem)
        settle_flow(problem, solver)
        self.history.push(0.0, problem.x)
        return State(0, 0.0, 0.0, iterations)

    def _note_charges(self, problem: Problem) -> None:
        """Those that conductors would keep, were they disconnected next."""
        if problem.floating.ever:
            problem.floating.note_charges(problem.local_charges())
            self.history.memory |= {f"charge{k}": q for k, q in problem.floating.charges.items()}

    def _recall_charges(self, problem: Problem) -> None:
        memory, floating = self.history.memory, problem.floating
        floating.charges = {k: memory.get(f"charge{k}", 0.0) for k in floating.ever}

    def restore(self, problem: Problem) -> State:
        """Put the last state of the history into the problem."""
        self._recall_charges(problem)
        problem.set_time(self.data_time, self.data_time)
        problem.x[:] = problem.x_old[:] = problem.x_base[:] = self.history.states[-1]
        return State(self.history.step, self.history.time, 0.0, 0)


def failure(outcome: Outcome, step: int, time: float, fix: str) -> SolverError:
    what = "a value turned NaN or infinite"
    if np.isfinite(outcome.error):
        what = (
            f"the solver did not converge (error {outcome.error:.1e} "
            f"after {outcome.iterations} iterations)"
        )
    return SolverError(f"at step {step}, t = {time:g}, {what}. {fix}.")


def settle_potential(problem: Problem, solver: StepSolver, step: int, time: float) -> int:
    """Solve for u with Q held still."""
    problem.hold_still()
    outcome = solver.solve_potential()
    if not outcome.converged:
        raise failure(outcome, step, time, "Check the potentials, and that ε1 > |ε2 T(Q)|")
    return outcome.iterations


def settle_flow(problem: Problem, solver: StepSolver) -> None:
    """Give the state the flow of its instant, and the rate of Q that goes with that.

    It is that of a step in which the director hardly moves. If that fails, the flow stays.
    """
    if not problem.flow:
        return
    c, start, is_rate = problem.model.coefficients, problem.x.copy(), problem.fields.is_rate
    gap = problem.domain.layout.gap
    rate = c.response_rate(problem.physics.d, gap, problem.scales()["u"] / gap)
    problem.set_step(_INSTANT / max(rate, problem.scales()["v"] / gap), None, [start])
    if not solver.solve().converged:
        problem.x[:] = start
    change = np.where(problem.fields.is_evolving, problem.x - start, 0)
    problem.x[:] = np.where(is_rate, problem.x, start)
    problem.x_old[:] = problem.x_base[:] = problem.x - change
