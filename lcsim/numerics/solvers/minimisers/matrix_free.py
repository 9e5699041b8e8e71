"""Minimisation by L-BFGS, which leaves a saddle along a direction of negative curvature."""

from dataclasses import replace

import numpy as np

from lcsim.numerics.fem.internals import return_free_memory
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.hessian import ReducedHessian
from lcsim.numerics.solvers.eigenvalues.modes import Eigenmode, ModeAnalysis
from lcsim.numerics.solvers.minimisers.base import PERTURBATION, ROUNDING, Minimiser
from lcsim.numerics.solvers.nonlinear.lbfgs import LONGEST_MOVE
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.tensors import Array

# Iterations between two looks at the energy. Each such block is a row of the diagnostics.
_INNER_ITERATIONS = 20
_MOST_TRIALS = 6
_MOST_PERTURBATIONS = 6


class MatrixFreeMinimiser(Minimiser):
    def __init__(
        self, problem: Problem, solver: StepSolver, energy: Energy, modes: ModeAnalysis
    ) -> None:
        super().__init__(problem, solver, energy, modes)
        self.lbfgs = solver.lbfgs
        self.hessian = ReducedHessian(problem, self.lbfgs.preconditioner)
        self._soft = np.zeros_like(self.x)

    def reset(self) -> None:
        self.lbfgs.reset()

    def descend(self) -> tuple[Outcome, bool]:
        self.problem.weight.set(0)
        start, (energy, magnitude) = self.x.copy(), self.energy()
        for trial in range(_MOST_TRIALS):
            self.lbfgs.longest_move = LONGEST_MOVE / 4**trial
            outcome = self.lbfgs.run(_INNER_ITERATIONS)
            is_sound = np.isfinite(outcome.error) and self.solver.solve_potential().converged
            if is_sound and self.energy()[0] <= energy + ROUNDING * magnitude:
                break
            self.restore(start)
            self.reset()
        else:
            return replace(outcome, converged=False), False
        if not outcome.converged:
            return replace(outcome, converged=True), False
        self.reset()
        return_free_memory()
        self._soft, is_saddle = self.hessian.negative_curvature(self.modes, self.least_shift)
        if is_saddle:
            return replace(outcome, converged=self._leave_saddle(self._soft)), False
        return outcome, True

    def _leave_saddle(self, direction: Array) -> bool:
        """Off a saddle, along the mode that grows fastest."""
        (mode,), _ = self.hessian.lowest(self.modes, direction[None], self.least_shift)
        perturbation = (
            PERTURBATION * self.size * self.modes.signed(mode / self.problem.norms(mode)["Q"])
        )
        start, (energy, magnitude) = self.x.copy(), self.energy()
        return any(
            self.try_step(start, sign * perturbation / 4**k, energy - ROUNDING * magnitude)
            for k in range(_MOST_PERTURBATIONS)
            for sign in (1, -1)
        )

    def lowest_modes(self) -> list[Eigenmode]:
        modes = self.modes
        starts = np.array([self._soft, *modes.translations(), *modes.free_rotations()])
        if not self.problem.norms(self._soft)["Q"]:  # no node is free
            return []
        return_free_memory()
        return modes.described(*self.hessian.lowest(modes, starts, 10 * self.least_shift))
