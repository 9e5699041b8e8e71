"""The search for a stable equilibrium: a minimiser, and then a test of its lowest eigenmodes.

Either minimiser ends only where the energy, with u eliminated, is convex. A minimum that holds a
domain wall is put to a further test: see `walls`.
"""

from collections.abc import Iterator

import numpy as np

from lcsim.numerics.scheme.defects import has_free_defects
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import Eigenmode, ModeAnalysis
from lcsim.numerics.solvers.minimisers.base import Minimiser
from lcsim.numerics.solvers.minimisers.damped_newton import DampedNewton
from lcsim.numerics.solvers.minimisers.matrix_free import MatrixFreeMinimiser
from lcsim.numerics.solvers.minimisers.walls import WallSearch, moving_walls
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.tensors import Array

_MOST_AFTER_A_HOP = 30
# As a part of the slowest elastic rate. The error of the mesh may be as large.
_TOO_SOFT = 3e-3


class EquilibriumSolver:
    def __init__(self, problem: Problem, solver: StepSolver, energy: Energy) -> None:
        self.problem, self.solver, self.energy = problem, solver, energy
        self.modes = ModeAnalysis(problem)
        way = DampedNewton if solver.only_newton else MatrixFreeMinimiser
        self.minimiser: Minimiser = way(problem, solver, energy, self.modes)
        # Warnings about the equilibrium that was reached.
        self.warnings: list[str] = []

    def iterate(self) -> tuple[Outcome, bool]:
        """Lower the energy of `problem.x`. Also says whether it is a stable equilibrium now."""
        outcome, arrived = self.minimiser.descend()
        if not outcome.converged and isinstance(self.minimiser, MatrixFreeMinimiser):
            self.minimiser = DampedNewton(self.problem, self.solver, self.energy, self.modes)
            outcome, arrived = self.minimiser.descend()
        self.solver.newton_steps += isinstance(self.minimiser, DampedNewton)
        # On a mesh that lets defects move, their modes are rightly soft.
        if not arrived or has_free_defects(self.problem):
            return outcome, arrived
        modes = self.lowest_modes()
        walk = WallSearch(self, walls) if (walls := moving_walls(modes)) else None
        if walk and walk.has_gained:
            self.minimiser.reset()
            return outcome, False
        self.warnings = self._warnings(modes, bool(walk and walk.is_loose))
        return outcome, True

    def lowest_modes(self) -> list[Eigenmode]:
        return self.minimiser.lowest_modes()

    def relax_from(self, start: Array, update: Array) -> Iterator[bool]:
        """A few iterations. After each, whether an equilibrium has been reached."""
        problem, minimiser = self.problem, self.minimiser
        owned, problem.x[:] = problem.domain.owned, start
        minimiser.reset()
        if not minimiser.try_step(
            start[:owned], np.where(problem.fixed, 0, update[:owned]), np.inf
        ):
            return
        for _ in range(_MOST_AFTER_A_HOP):
            outcome, arrived = minimiser.descend()
            yield arrived
            if arrived or not outcome.converged:
                return

    def _warnings(self, modes: list[Eigenmode], is_loose: bool) -> list[str]:
        unsure = "Refine the mesh, start from a slightly different state, or follow the dynamics."
        if is_loose:
            return [
                "a wall or defect stays wherever it is put: the softest mode is too soft to judge "
                f"on this mesh, so its place is no result. {unsure}"
            ]
        rates = [abs(mode.rate) / self.modes.elastic_rate for mode in modes if not mode.is_rotation]
        if min(rates, default=np.inf) < _TOO_SOFT:
            return [
                "the softest mode is too soft to judge whether this state is stable: it relaxes "
                f"at {min(rates):.1e} of the slowest elastic rate. Unless it "
                f"is a symmetry of the cell, the state is near a threshold. {unsure}"
            ]
        return []
