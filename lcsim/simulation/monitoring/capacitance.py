"""The small-signal capacitance between two conductors, with Q held still."""

import math

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.step import StepSolver

# The capacitance is stationary in the potential, so its error is the square of this.
_TOLERANCE = 1e-6


class Capacitance:
    def __init__(self, problem: Problem, solver: StepSolver, pair: list[int]) -> None:
        """Between the conductors at these positions. Any others float, and follow."""
        self.problem, self.solver, self._pair = problem, solver, pair
        self._nodes = [problem.constraints.electrodes.nodes[k] for k in pair]
        self._u = problem.x[:, problem.fields.u]
        # Without sources inside the cell, the charge is in proportion to the voltage.
        self._is_linear = not (problem.model.coefficients.is_polar or problem.forcing)
        # What one more volt on the second conductor adds to u. Each solve starts from the last.
        self._response = np.zeros(problem.domain.size)
        self._response[self._nodes[1]] = 1

    def __call__(self, charges: list[float]) -> float:
        """Given each conductor's charge. NaN if one of the two is no equipotential."""
        problem, nodes, u = self.problem, self._nodes, self._u
        bounds = [(sign * u[each]).max(initial=-np.inf) for each in nodes for sign in (1, -1)]
        high0, low0, high1, low1 = (problem.domain.max(np.array(bounds)) * [1, -1, 1, -1]).tolist()
        voltage, scale = high1 - high0, problem.scales()["u"]
        if not (0 <= high0 - low0 < 1e-9 * scale and 0 <= high1 - low1 < 1e-9 * scale):
            return math.nan
        if self._is_linear and abs(voltage) > 0.1 * scale:
            return charges[self._pair[1]] / voltage
        if set(self._pair) & set(problem.floating.now):
            return self._by_a_charge(1000 * scale * problem.model.coefficients.eps1)
        return self._by_a_signal(1000 * scale)

    def _by_a_signal(self, volts: float) -> float:
        """Gauss's law is affine in u, so a signal of any size is small."""
        problem = self.problem
        u, held, before = self._u, self._u.copy(), problem.local_charges()
        u += volts * self._response
        outcome = self.solver.solve_potential(_TOLERANCE)
        self._response = (u - held) / volts
        gained = problem.domain.sum(self._response @ (problem.local_charges() - before))
        u[:] = held
        return float(gained) / volts if outcome.converged else math.nan

    def _by_a_charge(self, charge: float) -> float:
        """The same, for a conductor that is disconnected."""
        problem, floating = self.problem, self.problem.floating
        u, held, charges = self._u, self._u.copy(), floating.charges
        signs = dict(zip(self._pair, (-1, 1), strict=True))
        floating.charges = {k: q + charge * signs.get(k, 0) for k, q in charges.items()}
        outcome = self.solver.solve_potential()
        gains = np.array([(u - held)[nodes].max(initial=-np.inf) for nodes in self._nodes])
        u[:], floating.charges = held, charges
        return charge / np.diff(problem.domain.max(gains)).item() if outcome.converged else math.nan
