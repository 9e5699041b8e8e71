"""Time integration of the gradient flow."""

from collections.abc import Iterator

import numpy as np

from lcsim.errors import InputError, SolverError
from lcsim.inputs.plan import AdaptiveSteps, FixedSteps
from lcsim.inputs.sections.numerics import Output
from lcsim.inputs.sections.signals import nudged
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.controllers import (
    AdaptiveController,
    FixedController,
    Proposal,
    StepController,
)
from lcsim.numerics.stepping.evolution import Evolution, State, failure, settle_potential
from lcsim.numerics.stepping.history import History
from lcsim.tensors import Array


class Dynamics(Evolution):
    def __init__(self, history: History, steps: FixedSteps | AdaptiveSteps, output: Output) -> None:
        super().__init__(history)
        self.steps, self.output = steps, output

    @property
    def data_time(self) -> float:
        time = self.history.time
        return nudged(time, before=False) if self.history.memory.get("past_jump") else time

    def _controller(self, problem: Problem, solver: StepSolver) -> StepController:
        if isinstance(self.steps, FixedSteps):
            return FixedController(self.steps, self.output, problem, self.history)
        follows_defects = solver.method.follows_defects
        return AdaptiveController(self.steps, self.output, problem, self.history, follows_defects)

    def states(self, problem: Problem, solver: StepSolver, energy: Energy) -> Iterator[State]:
        history, controller = self.history, self._controller(problem, solver)
        while not controller.is_done():
            step, proposal = history.step + 1, controller.propose()
            time, dt = proposal.time, proposal.dt
            outcome, halfway = self._attempt(problem, solver, controller, proposal)
            if not outcome.converged:
                if controller.shorten():
                    continue
                raise failure(outcome, step, time, controller.fix)
            if not controller.accepts(time, halfway):
                continue
            self._note_charges(problem)
            if proposal.ends_before:
                yield State(step, time, dt, outcome.iterations, is_before_switch=True)
                self._switch(problem, solver, step, proposal)
                self._note_charges(problem)
            history.step, history.memory["past_jump"] = step, float(proposal.looks_past)
            history.push(time, problem.x, restart=proposal.switches)
            if len(history.states) == 2:  # the flow may have jumped, so it is not extrapolated
                np.copyto(history.states[0], problem.x, where=problem.fields.is_rate)
            is_at_output = controller.is_at_output(proposal)
            yield State(
                step, time, dt, outcome.iterations, controller.is_done(), True, is_at_output
            )

    def _correct(self, problem: Problem, solver: StepSolver) -> None:
        """The last step is solved again. Or else the next one would relax what the transfer has
        left rough, and take that for an error of its own."""
        times, states, rough = self.history.times, self.history.states, problem.x.copy()
        if len(times) < 2:
            return
        problem.set_time(times[-2], times[-1])
        problem.weight.set(0)
        solver.solve_potential()
        earlier = [state + problem.x - states[-1] for state in states[:-1]]
        problem.set_step(
            times[-1] - times[-2], times[1] - times[0] if len(times) > 2 else None, earlier
        )
        # A midpoint rule overshoots by as much as it corrects.
        share = problem.scheme.centre if solver.solve().converged else 0.0
        if share < 1:
            problem.x[:] = rough + share * (problem.x - rough) if share else rough

    def _attempt(
        self, problem: Problem, solver: StepSolver, controller: StepController, proposal: Proposal
    ) -> tuple[Outcome, Array | None]:
        """Also returns the state after the controller's half step, if it wants one."""
        halfway = None
        controller.guess(proposal.time, problem.x)
        if half_step := controller.half_step(proposal):
            self._begin_step(problem, half_step)
            if not (outcome := solver.solve()).converged:
                return outcome, None
            halfway = problem.x.copy()
        self._begin_step(problem, proposal)
        return solver.solve(), halfway

    def _begin_step(self, problem: Problem, proposal: Proposal) -> None:
        history = self.history
        problem.set_step(proposal.dt, history.last_dt, history.states)
        try:
            problem.set_time(self.data_time, proposal.time, proposal.ends_before)
        except InputError as error:  # it was finite at the start, so this is a failure of the run
            where = f"at step {history.step + 1}, t = {proposal.time:g}"
            raise SolverError(f"{where}: {error}") from None

    def _switch(self, problem: Problem, solver: StepSolver, step: int, proposal: Proposal) -> None:
        before, time = problem.x.copy(), proposal.time
        problem.set_time(time, nudged(time, before=False) if proposal.looks_past else time)
        problem.applied_old.set_time(time, before=True)
        np.copyto(problem.x, before, where=problem.fields.is_rate)  # the flow is that of the step
        settle_potential(problem, solver, step, time)
        problem.x_old[:] = before
