"""Preconditioned conjugate gradients for Gauss's law: the potential that belongs to a given Q."""

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.outcome import Outcome
from lcsim.numerics.solvers.preconditioners.blocks import BlockPreconditioner

_MOST_ITERATIONS = 2000


def solve_potential(
    problem: Problem, preconditioner: BlockPreconditioner, tolerance: float, gain: float = 0.0
) -> Outcome:
    """By conjugate gradients, until the error is under `tolerance`, or `gain` times the first."""
    if not preconditioner.has_potential:
        return Outcome(True, 1, 0.0)
    domain, u = problem.domain, problem.x[: problem.domain.owned, problem.fields.u]
    direction, previous, error = np.zeros(len(u)), 1.0, np.inf
    residual, scale = problem.gauss_residual().copy(), problem.scales()["u"]
    for iteration in range(1, _MOST_ITERATIONS + 1):
        correction = preconditioner.potential_correction(residual)
        product = domain.dot(residual, correction)
        if not np.isfinite(product):
            return Outcome(False, iteration, np.inf)
        largest = float(domain.max(np.abs(correction).max(initial=0)))
        scale = max(scale, largest * (iteration == 1))  # sources may raise u from nothing
        error = largest / scale
        tolerance = max(tolerance, gain * error * (iteration == 1))
        if error <= tolerance:
            return Outcome(True, iteration, error)
        direction, previous = correction + product / previous * direction, product
        image = problem.gauss_action(direction)
        curvature = -domain.dot(direction, image)
        if not curvature > 0:
            break
        u += product / curvature * direction
        residual += product / curvature * image
    return Outcome(False, iteration, error)
