"""Minimisation by a damped Newton method (Levenberg–Marquardt), with an inertia test.

Each iteration is a Newton step with the viscous term, at a weight `shift`, added to the Hessian.
The weight is raised until the step lowers the energy and the matrix has as many negative
eigenvalues as there are free potentials, which is when the energy, with u eliminated, is convex.
So the iteration can end only at a minimum, and at a saddle it finds a way down.
"""

import numpy as np

from lcsim.inputs.method import PetscOptions
from lcsim.numerics.fem.runtime import PETSc
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import Eigenmode, ModeAnalysis, pseudorandom
from lcsim.numerics.solvers.minimisers.base import PERTURBATION, ROUNDING, Minimiser
from lcsim.numerics.solvers.nonlinear.newton import factorisation
from lcsim.numerics.solvers.options import Options
from lcsim.numerics.solvers.outcome import Energy, Outcome
from lcsim.numerics.solvers.step import StepSolver
from lcsim.tensors import Array

# MUMPS tells the inertia only with these settings.
WITH_INERTIA = {**factorisation(symmetric=True), "mat_mumps_icntl_13": 1, "mat_mumps_icntl_24": 1}
# LDLᵀ without pivoting, on one rank. On the band of a 1D cell it is several times as fast.
BANDED: PetscOptions = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_mat_ordering_type": "rcm",
    "pc_factor_shift_type": "none",
}
_FACTOR = 4.0
_MOST_TRIALS = 40
# Relative to the size of Q.
_LONGEST_MOVE = 1.0


class DampedNewton(Minimiser):
    def __init__(
        self,
        problem: Problem,
        solver: StepSolver,
        energy: Energy,
        modes: ModeAnalysis,
        factors: PetscOptions = WITH_INERTIA,
    ) -> None:
        super().__init__(problem, solver, energy, modes)
        domain, self.last_error = problem.domain, np.inf
        self.free_potentials = domain.count(~problem.is_fixed("u"))
        self.options = Options(solver.method, factors)
        self.ksp = PETSc.KSP().create(domain.comm)
        self.ksp.setOptionsPrefix(self.options.prefix)
        self._solution, self._right = problem.jacobian.mat.createVecs()
        self._factored_at = self.x.copy()

    def _is_convex(self) -> bool:
        self.problem.weight.set(self.shift)
        self.ksp.setOperators(self.problem.jacobian())
        with self.options.active():
            self.ksp.setFromOptions()
            self.ksp.setUp()
        if self.ksp.getPC().getFailedReason():
            return False
        return self.ksp.getPC().getFactorMatrix().getInertia()[0] == self.free_potentials

    def _solve(self, right: Array) -> Array:
        self._right.array[:] = right.ravel()
        self.ksp.solve(self._right, self._solution)
        return np.where(self.problem.fixed, 0, self._solution.array_r.reshape(self.x.shape))

    def _softest_mode(self, residual: Array) -> Array:
        """By inverse iteration, and pointing to lower energy."""
        problem, domain = self.problem, self.problem.domain
        mode = pseudorandom(problem)
        for _ in range(12):
            mode *= problem.fields.is_evolving
            mode = self._solve(mode)
            mode /= problem.norms(mode)["Q"]
        return -mode if domain.dot(mode, residual) > 0 else mode

    def lowest_modes(self) -> list[Eigenmode]:
        return self.modes.lowest_modes(self._solve, self.least_shift)

    def reset(self) -> None:
        self.shift, self.last_error = self.least_shift, np.inf

    def descend(self) -> tuple[Outcome, bool]:
        problem, start = self.problem, self.x.copy()
        self._factored_at = start
        problem.weight.set(0)
        residual, scales = problem.residual().copy(), problem.scales()
        size = self.size
        energy, magnitude = self.energy()
        ceiling, was_concave = energy + ROUNDING * magnitude, False
        for trial in range(1, _MOST_TRIALS + 1):
            if not self._is_convex():
                self.shift, was_concave = self.shift * _FACTOR, True
                continue
            update = -self._solve(residual)
            length, error = problem.norms(update)["Q"], problem.relative_norm(update, scales)
            if was_concave and length < 0.1 * PERTURBATION * size:
                perturbation = PERTURBATION * size * self._softest_mode(residual)
                if any(
                    self.try_step(
                        start, update + perturbation / 4**k, energy - ROUNDING * magnitude
                    )
                    for k in range(3)
                ):
                    self.last_error = np.inf
                    return Outcome(True, trial, error), False
            reach = _LONGEST_MOVE * max(size, 0.5)
            if np.isfinite(error) and self.try_step(
                start, update * reach / max(length, reach), ceiling
            ):
                return Outcome(True, trial, error), self._settle(error, was_concave)
            self.shift *= _FACTOR
        return Outcome(False, _MOST_TRIALS, self.last_error), False

    def polish(self, tolerance: float) -> bool:
        """By the chord method, with the last factors. Says if its steps fell quickly enough."""
        problem, last = self.problem, self.last_error
        problem.weight.set(0)
        transported, before = self.solver.rotations.transported, self._factored_at
        while last > tolerance:
            # The director has turned since. In the old frame, a turn would change the stiff order.
            force = transported(problem.residual(), self.x, before)
            update = transported(-self._solve(force), before, self.x)
            if not (error := problem.relative_norm(update)) < last / 10:
                return False
            self.x[:], last = self.solver.moved(self.x.copy(), update), error
        problem.update_copies()
        return True

    def _settle(self, error: float, was_concave: bool) -> bool:
        at_rounding = 0.5 * self.last_error < error < 1e-6
        small = error <= self.solver.method.tolerance or at_rounding
        stable = self.shift <= self.least_shift
        precondition = self.shift / (2 if was_concave else _FACTOR**2 if error < 1e-2 else _FACTOR)
        self.shift, self.last_error = max(precondition, self.least_shift), error
        return small and stable
