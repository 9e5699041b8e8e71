"""The reduced Hessian, a Schur complement with u eliminated, applied without a matrix."""

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import ModeAnalysis, pseudorandom
from lcsim.numerics.solvers.preconditioners.director import DirectorPreconditioner
from lcsim.tensors import Array

_MOST_ITERATIONS = 2000
# A mode that grows can hide only if the random start has less than this of it.
_THOROUGH = 1e-6
_MOST_SWEEPS = 25
# Of a mode's rate, roughly.
_ACCURACY = 0.01


class ReducedHessian:
    """Changes and forces are owned rows like the state's, with nothing in the column of u."""

    def __init__(
        self, problem: Problem, preconditioner: DirectorPreconditioner, following: float = 1e-4
    ) -> None:
        """`following` is the error with which u follows a change of Q."""
        self.problem, self.preconditioner, self._following = problem, preconditioner, following
        self._dot, self._u = problem.domain.dot, problem.fields.u

    def action(self, change: Array) -> Array:
        """That of the whole Hessian, with u not eliminated."""
        return self.problem.jacobian_action(change)

    def force(self, change: Array) -> Array:
        force = self.action(change)
        if self.preconditioner.has_potential:
            following = change.copy()
            following[:, self._u] = self._potential(force[:, self._u].copy())
            force = self.action(following)
        force[:, self._u] = 0
        return force.copy()

    def _potential(self, residual: Array) -> Array:
        """The change of u that cancels a residual of Gauss's law, by conjugate gradients."""
        u, direction = np.zeros((2, len(residual)))
        first, previous = 0.0, 1.0
        for _ in range(_MOST_ITERATIONS):
            correction = self.preconditioner.potential_correction(residual)
            product = self._dot(residual, correction)
            first = first or product
            if not product > self._following**2 * first:
                break
            direction, previous = correction + product / previous * direction, product
            image = self.problem.gauss_action(direction)
            length = -product / self._dot(direction, image)
            u += length * direction
            residual += length * image
        return u

    def precondition(self, force: Array) -> Array:
        return self.preconditioner.q_change(force)

    def negative_curvature(self, modes: ModeAnalysis, shift: float) -> tuple[Array, bool]:
        """A change that grows faster than at the rate `shift`, and whether there is one.

        Conjugate gradients cannot solve for a random force without meeting such a direction.
        Otherwise their solution is returned, in which the softest modes stand out.
        """
        force = pseudorandom(self.problem) * np.sqrt(modes.mass)
        force[:, self._u] = 0
        solution, direction = np.zeros((2, *force.shape))
        first, previous = 0.0, 1.0
        for _ in range(_MOST_ITERATIONS):
            correction = self.precondition(force)
            product = self._dot(force, correction)
            first = first or product
            if not product > _THOROUGH**2 * first:
                break
            direction, previous = correction + product / previous * direction, product
            image = self.force(direction) + shift * modes.mass * direction
            if not (curvature := self._dot(direction, image)) > 0:
                return direction, True
            solution += product / curvature * direction
            force -= product / curvature * image
        return solution, False

    def lowest(self, modes: ModeAnalysis, starts: Array, least_rate: float) -> tuple[Array, Array]:
        """As many modes as `starts`, and their rates, by Knyazev's LOBPCG.

        Rates under `least_rate` are not told apart.
        """
        domain, count = self.problem.domain, len(starts)
        basis, forces = starts, np.array([self.force(each) for each in starts])
        for sweep in range(_MOST_SWEEPS + 1):
            flat, flat_forces = basis.reshape(len(basis), -1), forces.reshape(len(basis), -1)
            rates, mixes = modes.ritz(basis, domain.sum(flat @ flat_forces.T))
            rates, mixes = rates[:count], mixes[:, :count]
            count = len(rates)
            found, images = (np.tensordot(mixes.T, each, 1) for each in (basis, forces))
            is_open, corrections = np.zeros(count, dtype=bool), []
            for k, rate in enumerate(rates):
                correction = self.precondition(gap := images[k] - rate * modes.mass * found[k])
                is_open[k] = self._dot(gap, correction) > _ACCURACY * max(abs(rate), least_rate)
                corrections += [correction] * int(is_open[k])
            if sweep == _MOST_SWEEPS or not is_open.any():
                break
            trend = mixes[count:, is_open].T[: None if sweep else 0]
            fresh = np.array([self.force(each) for each in corrections])
            forces = np.concatenate([images, fresh, np.tensordot(trend, forces[count:], 1)])
            basis = np.concatenate([found, corrections, np.tensordot(trend, basis[count:], 1)])
        return found, rates
