"""L-BFGS on the energy with u eliminated. It needs residuals only, and descends from anywhere.

Its history is kept as rotations and remainders (see `rotation`). As changes of Q, an old rotation
would point into the stiff directions once the director has moved on.
"""

from collections import deque

import numpy as np

from lcsim.inputs.method import Method
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.gauss import solve_potential
from lcsim.numerics.solvers.outcome import Outcome
from lcsim.numerics.solvers.preconditioners.director import DirectorPreconditioner
from lcsim.tensors import Array

_MEMORY = 8
_MOST_TRIALS = 12
# u follows Q but for this part of its change, which spoils the gradient by less.
_LAG = 0.03
# The most that one iteration may change Q, relative to its size.
LONGEST_MOVE = 0.5
# Below this error, so many iterations without a gain mean that rounding has been reached.
_ROUNDING, _PATIENCE = 1e-6, 30


class LBFGS:
    def __init__(
        self, problem: Problem, method: Method, preconditioner: DirectorPreconditioner
    ) -> None:
        self.problem, self.method, self.preconditioner = problem, method, preconditioner
        self.rotations, self.x = preconditioner.rotations, problem.x[: problem.domain.owned]
        # Each has a step, the change of the gradient over it, and their product.
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        self._components = np.zeros((self.rotations.components, len(self.x)))
        self.longest_move, self._dot, self._Q = LONGEST_MOVE, problem.domain.dot, problem.fields.Q
        self.reset()

    def reset(self) -> None:
        self._pairs.clear()
        self._best, self._since_best = np.inf, 0

    def _gradient(self) -> Array:
        solve_potential(self.problem, self.preconditioner, self.method.tolerance / 1000, _LAG)
        return self.rotations.split(self.problem.residual(), self.rotations.new_parts())

    def _direction(self, gradient: Array) -> Array:
        work, weights = -gradient, []
        for step, change, product in reversed(self._pairs):
            weights.append(self._dot(step, work) / product)
            work -= weights[-1] * change
        work[:] = self.preconditioner.solve_parts(work)
        for step, change, product in self._pairs:
            work += (weights.pop() - self._dot(change, work) / product) * step
        return work

    def _search(
        self, gradient: Array, direction: Array, update: Array, longest: float
    ) -> tuple[float, Array]:
        """Moves to where the slope has flattened. Energies would drown in their rounding."""
        start, first = self.x.copy(), self._dot(gradient, direction)
        low, low_slope, length, high = 0.0, first, min(1.0, longest), np.inf
        for trial in range(1, _MOST_TRIALS + 1):
            self.x[:, self._Q] = self.rotations.moved(start, length * update)[:, self._Q]
            found = self._gradient()
            slope = self._dot(found, direction)
            is_short = slope < 0.9 * first and length < longest
            if trial == _MOST_TRIALS or (slope <= -0.7 * first and not is_short):
                break
            if is_short:
                low, low_slope = length, slope
                length = min(4 * length, longest, (length + high) / 2)
            else:
                part = low_slope / (low_slope - slope) if np.isfinite(slope) else 0.1
                high, length = length, low + max(part, 0.1) * (length - low)
        return length, found

    def run(self, iterations: int) -> Outcome:
        """From the state in the problem. A second call goes on with what the first has learnt."""
        problem, gradient = self.problem, self._gradient()
        self.preconditioner.follow_step()
        size, error = max(problem.scales()["Q"], self.rotations.bulk_size), np.inf
        for iteration in range(1, iterations + 1):
            direction = self._direction(gradient)
            if not self._dot(gradient, direction) < 0:
                self._pairs.clear()
                direction = self._direction(gradient)
            update = problem.fields.alone("Q", self.rotations.join(direction, self._components).T)
            error = float(problem.norms(update)["Q"] / size)
            if not np.isfinite(error):
                break
            self._since_best += 1
            if error < self._best / 2:
                self._best, self._since_best = error, 0
            if error <= self.method.tolerance or (
                error < _ROUNDING and self._since_best > _PATIENCE
            ):
                return Outcome(True, iteration, error)
            length, found = self._search(gradient, direction, update, self.longest_move / error)
            step, change, gradient = length * direction, found - gradient, found
            if (product := self._dot(step, change)) > 0:
                self._pairs.append((step, change, product))
            else:  # the energy is concave here
                self._pairs.clear()
        return Outcome(False, iteration, error)
