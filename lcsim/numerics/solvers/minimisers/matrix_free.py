"""Going downhill with no matrix: spells of L-BFGS, and at their end a search for a way on."""

from dataclasses import replace

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.hessian import Curvature
from lcsim.numerics.solvers.eigenvalues.modes import Mode, Modes
from lcsim.numerics.solvers.minimisers.base import PUSH, ROUNDING, Downhill
from lcsim.numerics.solvers.nonlinear.lbfgs import LONGEST_MOVE
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.tensors import Array

# Iterations between two looks at the energy. Each spell is a row of the diagnostics.
_SPELL = 20
_MOST_TRIALS = 6
_MOST_PUSHES = 6


class Iterated(Downhill):
    def __init__(self, problem: Problem, solver: StepSolver, energy: Energy, modes: Modes) -> None:
        super().__init__(problem, solver, energy, modes)
        self.minimiser = solver.minimiser
        self.curvature = Curvature(problem, self.minimiser.preconditioner)
        self._soft = np.zeros_like(self.x)

    def forget(self) -> None:
        self.minimiser.forget()

    def descend(self) -> tuple[Outcome, bool]:
        self.problem.weight.set(0)
        start, (energy, magnitude) = self.x.copy(), self.energy()
        for trial in range(_MOST_TRIALS):
            self.minimiser.longest_move = LONGEST_MOVE / 4**trial
            outcome = self.minimiser.run(_SPELL)
            is_sound = np.isfinite(outcome.error) and self.solver.solve_potential().converged
            if is_sound and self.energy()[0] <= energy + ROUNDING * magnitude:
                break
            self.go_back(start)
            self.forget()
        else:
            return replace(outcome, converged=False), False
        if not outcome.converged:
            return replace(outcome, converged=True), False
        self._soft, is_saddle = self.curvature.way_down(self.modes, self.least_shift)
        if is_saddle:
            self.forget()
            return replace(outcome, converged=self._push(self._soft)), False
        return outcome, True

    def _push(self, direction: Array) -> bool:
        """Off a saddle, along the mode that grows fastest."""
        (mode,), _ = self.curvature.lowest(self.modes, direction[None], self.least_shift)
        push = PUSH * self.size * self.modes.signed(mode / self.problem.sizes(mode)[0])
        start, (energy, magnitude) = self.x.copy(), self.energy()
        return any(
            self.attempt(start, sign * push / 4**k, energy - ROUNDING * magnitude)
            for k in range(_MOST_PUSHES)
            for sign in (1, -1)
        )

    def softest(self) -> list[Mode]:
        modes = self.modes
        starts = np.array([self._soft, *modes.translations(), *modes.free_rotations()])
        if not self.problem.sizes(self._soft)[0]:  # no node is free
            return []
        return modes.described(*self.curvature.lowest(modes, starts, 10 * self.least_shift))
