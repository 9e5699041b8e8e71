"""What the two minimisers of the energy, damped Newton and L-BFGS, have in common."""

from abc import ABC, abstractmethod

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import Eigenmode, ModeAnalysis
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.tensors import Array

# Off a saddle, relative to the size of Q.
PERTURBATION = 0.1
# Of an energy, relative to the size of its terms.
ROUNDING = 1e-13


class Minimiser(ABC):
    def __init__(
        self, problem: Problem, solver: StepSolver, energy: Energy, modes: ModeAnalysis
    ) -> None:
        self.problem, self.solver, self.energy, self.modes = problem, solver, energy, modes
        self.x = problem.x[: problem.domain.owned]
        # A mode that grows more slowly counts as neutral. Never zero: a symmetry, such as rotating
        # a free sample, makes the Hessian singular.
        self.least_shift = 1e-3 * modes.elastic_rate / np.pi**2
        # The weight of the viscous term, for those that damp their moves by it.
        self.shift = 1e4 * self.least_shift

    @abstractmethod
    def descend(self) -> tuple[Outcome, bool]:
        """Move `problem.x` once. Also says whether it is at a minimum now."""

    @abstractmethod
    def lowest_modes(self) -> list[Eigenmode]:
        """At a minimum that has just been reached."""

    @abstractmethod
    def reset(self) -> None:
        """After `problem.x` was put near another minimum."""

    @property
    def size(self) -> float:
        return max(self.problem.scales()["Q"], abs(self.problem.physics.order))

    def restore(self, start: Array) -> None:
        self.x[:] = start
        self.problem.update_copies()

    def try_step(self, start: Array, update: Array, ceiling: float) -> bool:
        """Make a move, unless it ends at an energy above the ceiling."""
        self.x[:] = self.solver.moved(start, update)
        if self.solver.solve_potential().converged and self.energy()[0] <= ceiling:
            return True
        self.restore(start)
        return False
