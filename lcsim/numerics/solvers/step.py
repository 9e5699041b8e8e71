"""The nonlinear solve of a time step: Anderson acceleration, then L-BFGS, then Newton's method."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lcsim.inputs.method import Method
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.arnoldi import can_be_factorised
from lcsim.numerics.solvers.gauss import solve_potential
from lcsim.numerics.solvers.nonlinear.anderson import Anderson
from lcsim.numerics.solvers.nonlinear.lbfgs import LBFGS
from lcsim.numerics.solvers.nonlinear.newton import Newton
from lcsim.numerics.solvers.outcome import Outcome
from lcsim.numerics.solvers.preconditioners.blocks import BlockPreconditioner
from lcsim.numerics.solvers.preconditioners.director import DirectorPreconditioner
from lcsim.numerics.solvers.preconditioners.rotation import Rotations
from lcsim.tensors import Array

_LONGEST_NEWTON_RUN = 32
_ROUGHLY = 1e-2
# Where there is a choice, a shorter step is cheaper than a long struggle, or than a Jacobian.
_ITERATIONS_BEFORE_A_RETRY = 10
_RETRIES_BEFORE_NEWTON = 4
# Its iterations cost a small part of Newton's.
_LBFGS_ITERATIONS_PER_NEWTON = 20
_FAILED = Outcome(False, 0, 1.0)


class StepSolver:
    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method = problem, method
        # L-BFGS and the reduced Hessian know how to move Q and eliminate u, and nothing more.
        self._has_lbfgs = method.rotates_director and not problem.fields.others
        needs_factors = method.descends and not self._has_lbfgs
        self.only_newton = needs_factors or method.factorises(problem.domain.scale)
        self.newton_steps = self._retries = 0
        # A run of steps that go straight to Newton's method, and how many of them remain.
        self._newton_run = self._newton_left = 0
        self._floating = problem.floating.now
        self._has_stalled_on_defects = False

    def update_parameters(self) -> None:
        """After the coefficients have changed."""
        if "preconditioner" in vars(self):
            self.preconditioner.follow_step(evolving=False)

    def _follow_connections(self) -> None:
        """A conductor that is connected or let go changes the unknowns, and so every matrix."""
        if self._floating != self.problem.floating.now:
            self._floating = self.problem.floating.now
            for name in ("preconditioner", "anderson", "lbfgs", "newton"):
                vars(self).pop(name, None)

    @cached_property
    def rotations(self) -> Rotations:
        return Rotations(self.problem)

    @cached_property
    def preconditioner(self) -> BlockPreconditioner:
        if self.method.rotates_director:
            return DirectorPreconditioner(self.problem, self.method, self.rotations)
        return BlockPreconditioner(self.problem, self.method)

    @cached_property
    def anderson(self) -> Anderson:
        return Anderson(self.problem, self.method, self.preconditioner)

    @cached_property
    def lbfgs(self) -> LBFGS:
        assert isinstance(self.preconditioner, DirectorPreconditioner)
        return LBFGS(self.problem, self.method, self.preconditioner)

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.problem, self.method, self.moved)

    def moved(self, x: Array, update: Array) -> Array:
        """x + update, with the director rotated where the bulk energy is stiff."""
        return self.rotations.moved(x, update) if self.method.rotates_director else x + update

    def solve_potential(self, tolerance: float | None = None) -> Outcome:
        self._follow_connections()
        tolerance = tolerance or max(self.method.tolerance / 1000, 1e-14)
        outcome = solve_potential(self.problem, self.preconditioner, tolerance)
        self.problem.update_copies()
        return outcome

    def solve(self) -> Outcome:
        """From the guess in `problem.x`, to the solution there."""
        self._follow_connections()
        if self.only_newton or (self.method.rotates_director and self._have_potentials_moved()):
            # After a jump of a potential the guess has all of it across one cell, which might
            # throw the director there into a false solution.
            self.solve_potential(_ROUGHLY)
        if self.only_newton or self._newton_left:
            outcome = self._by_newton(0)
        elif self.method.follows_defects and self._has_lbfgs:
            outcome = self._with_defects()
        else:
            outcome = self._by_anderson()
        self.problem.update_copies()
        return outcome

    def _have_potentials_moved(self) -> bool:
        problem, u = self.problem, self.problem.fields.u
        held = problem.constraints.fixed[:, u]
        return problem.domain.any(problem.x[held, u] != problem.x_old[held, u])

    def _with_defects(self) -> Outcome:
        """To shift a core is a thousand times softer than the preconditioner has it.

        Anderson's method then needs steps that move a core by a hundredth of its size, and L-BFGS
        does not. So after one stall, L-BFGS takes all the steps on this mesh.
        """
        spent = 0
        if not self._has_stalled_on_defects:
            guess = self.problem.x.copy()
            if (outcome := self.anderson.solve()).converged:
                return outcome
            self._has_stalled_on_defects, spent = True, outcome.iterations
            self.problem.x[:] = guess
        if not (outcome := self._by_lbfgs()).converged and not self.method.can_retry:
            self._restart()
            return self._by_newton(spent + outcome.iterations, restarted=True)
        return replace(outcome, iterations=spent + outcome.iterations)

    def _by_anderson(self) -> Outcome:
        outcome = self.anderson.solve()
        if outcome.converged:
            self._newton_run = self._retries = 0
            return outcome
        is_too_large = bool(self.problem.flow) and not can_be_factorised(self.problem)
        if is_too_large or (self.method.can_retry and self._retries < _RETRIES_BEFORE_NEWTON):
            self._retries += 1
            return outcome
        if self._has_lbfgs:
            self._restart()
            if (found := self._by_lbfgs()).converged:
                return replace(found, iterations=outcome.iterations + found.iterations)
        # Each stall in a row doubles that run.
        self._newton_run = self._newton_left = min(2 * self._newton_run or 1, _LONGEST_NEWTON_RUN)
        if not outcome.error < 1e-2:
            self._restart()
        return self._by_newton(outcome.iterations, restarted=not outcome.error < 1e-2)

    def _by_lbfgs(self) -> Outcome:
        """An implicit step minimises the energy plus its viscous term, however long it is."""
        self.lbfgs.reset()
        outcome = self.lbfgs.run(_LBFGS_ITERATIONS_PER_NEWTON * self.method.max_iterations)
        return outcome if not outcome.converged or self.solve_potential().converged else _FAILED

    def _restart(self) -> None:
        problem = self.problem
        np.copyto(problem.x, problem.x_old, where=~problem.constraints.fixed)
        self.solve_potential()

    def _by_newton(self, spent: int, restarted: bool = False) -> Outcome:
        self.newton_steps += 1
        self._newton_left = max(self._newton_left - 1, 0)
        can_retry = self.method.can_retry
        outcome = self.newton.solve(_ITERATIONS_BEFORE_A_RETRY if can_retry else None)
        if not (outcome.converged or restarted or can_retry):  # the extrapolated guess may mislead
            spent += outcome.iterations
            self._restart()
            outcome = self.newton.solve()
        return replace(outcome, iterations=spent + outcome.iterations)
