"""L-BFGS on the energy with u eliminated. It needs residuals only, and descends from anywhere.

Its history is kept as rotations and remainders (see `rotation`). As changes of Q, an old rotation
would point into the stiff directions once the director has moved on.
"""

from collections.abc import Callable

import numpy as np

from lcsim.inputs.method import Method
from lcsim.numerics.fem.domain import Domain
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


class _Pairs:
    """The last steps, and the changes of the gradient over them.

    The two loops of the recursion work on their products, so each takes one sum over the ranks.
    Single precision is enough for a direction, and each row is scaled to keep it in range.
    """

    def __init__(self, domain: Domain, size: int) -> None:
        self._sum = domain.sum
        self._steps, self._changes = np.zeros((2, _MEMORY, size), dtype=np.float32)
        # Each step's product with each change that is no older, and its length over its change's.
        self._products, self._ratios = np.zeros((_MEMORY, _MEMORY)), np.zeros(_MEMORY)
        self._slots: list[int] = []  # oldest first

    def clear(self) -> None:
        self._slots = []

    def _with(self, rows: Array, vector: Array, size: float) -> Array:
        scaled = np.multiply(vector.ravel(), 1 / size, dtype=np.float32, casting="same_kind")
        return size * self._sum((rows[: len(self._slots)] @ scaled).astype(float))

    def _mix(self, rows: Array, weights: Array) -> Array:
        size = np.abs(weights).max() or 1.0
        return np.multiply(
            (weights / size).astype(np.float32) @ rows[: len(weights)], size, dtype=float
        )

    def add(self, step: Array, change: Array) -> None:
        pairs = (step, step), (change, change), (step, change)
        *squares, product = self._sum(np.array([np.vdot(*each) for each in pairs]))
        if not product > 0:  # the energy is concave here
            return self.clear()
        slot = self._slots.pop(0) if len(self._slots) == _MEMORY else len(self._slots)
        self._slots.append(slot)
        length, size = np.sqrt(squares)
        np.multiply(step.ravel(), 1 / length, out=self._steps[slot], casting="same_kind")
        np.multiply(change.ravel(), 1 / size, out=self._changes[slot], casting="same_kind")
        count = len(self._slots)
        self._products[:count, slot] = self._with(self._steps, self._changes[slot], 1.0)
        self._products[slot, slot], self._ratios[slot] = product / length / size, length / size
        # Those of the gradient and of a step, roughly.
        self._sizes = size, length

    def direction(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        if not (slots := self._slots):
            return -precondition(gradient)
        products, (first, second) = self._products, np.zeros((2, len(slots)))
        along = self._with(self._steps, gradient, self._sizes[0])
        for k in reversed(slots):
            first[k] = (along[k] - products[k, : len(slots)] @ first) / products[k, k]
        work = precondition(gradient - self._mix(self._changes, first).reshape(gradient.shape))
        along = self._with(self._changes, work, self._sizes[1])
        for k in slots:
            own = (along[k] + products[: len(slots), k] @ second) / products[k, k]
            second[k] = self._ratios[k] * first[k] - own
        found = self._mix(self._steps, -second).reshape(work.shape)
        found -= work
        return found


class LBFGS:
    def __init__(
        self, problem: Problem, method: Method, preconditioner: DirectorPreconditioner
    ) -> None:
        self.problem, self.method, self.preconditioner = problem, method, preconditioner
        self.rotations, self.x = preconditioner.rotations, problem.x[: problem.domain.owned]
        self._components = np.zeros((self.rotations.components, len(self.x)))
        self.longest_move, self._dot, self._Q = LONGEST_MOVE, problem.domain.dot, problem.fields.Q
        self.reset()

    def reset(self) -> None:
        """New pairs take no memory until they are filled."""
        self._pairs = _Pairs(self.problem.domain, self.rotations.new_parts().size)
        self._best, self._since_best = np.inf, 0

    def _gradient(self) -> Array:
        solve_potential(self.problem, self.preconditioner, self.method.tolerance / 1000, _LAG)
        return self.rotations.split(self.problem.residual(), self.rotations.new_parts())

    def _direction(self, gradient: Array) -> Array:
        return self._pairs.direction(gradient, self.preconditioner.solve_parts)

    def _search(
        self, first: float, direction: Array, update: Array, longest: float
    ) -> tuple[float, Array]:
        """Moves to where the `first` slope has flattened. Energies would drown in rounding."""
        start = self.x.copy()
        low, low_slope, length, high = 0.0, first, min(1.0, longest), np.inf
        for trial in range(1, _MOST_TRIALS + 1):
            change = update if length == 1 else length * update
            self.x[:, self._Q] = self.rotations.moved(start, change)[:, self._Q]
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
            if not (slope := self._dot(gradient, direction)) < 0:
                self._pairs.clear()
                slope = self._dot(gradient, direction := self._direction(gradient))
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
            length, found = self._search(slope, direction, update, self.longest_move / error)
            direction *= length
            self._pairs.add(direction, np.subtract(found, gradient, out=gradient))
            gradient = found
        return Outcome(False, iteration, error)
