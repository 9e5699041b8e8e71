"""The error norm of adaptive time steps."""

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.preconditioners.rotation import Rotations
from lcsim.tensors import Array

# Under this part of the bulk's order, the order has a motion of its own, and is followed.
_DISORDERED = 0.75
# The patch around a core has cells of under so many coherence lengths.
_PATCH_CELLS = 3.0


class ErrorNorm:
    """The fourth-power mean over the liquid crystal.

    The largest value would let one node at an electrode's edge set the steps, the more so the finer
    the mesh. A mean square would overlook a small pixel in a large cell.
    """

    def __init__(self, problem: Problem, follows_order: bool) -> None:
        self.problem, domain = problem, problem.domain
        self._weights = domain.nodal_volumes / domain.sum(domain.nodal_volumes.sum())
        self._rotations = None if follows_order else Rotations(problem)
        self._thickness = domain.layout.thickness

    def _is_disordered(self, rotations: Rotations, x: Array) -> Array:
        q = x[: self.problem.domain.owned, self.problem.fields.Q]
        is_low = np.einsum("ij,ij->i", q, q) <= (_DISORDERED * rotations.bulk_size) ** 2
        return is_low & ~self.problem.is_fixed("Q")

    def first_step(self, x: Array, otherwise: float) -> float:
        """A long implicit step would hold a disordered start still, though it is unstable."""
        problem, rotations = self.problem, self._rotations
        if rotations and not problem.domain.any(self._is_disordered(rotations, x)):
            return otherwise
        return min(otherwise, problem.model.coefficients.order_time(problem.physics.d) / 8)

    def response_time(self) -> float:
        """About that of the director, in the present field. Zero if the order is followed."""
        problem, thickness = self.problem, self._thickness
        field = problem.scales()["u"] / thickness + float(np.linalg.norm(problem.applied.electric))
        flux = problem.domain.max(np.linalg.norm(problem.applied.magnetic, axis=1).max(initial=0))
        rate = problem.model.coefficients.response_rate(
            problem.physics.d, thickness, field, float(flux)
        )
        return 1 / rate if self._rotations else 0.0

    def _squares(self, change: Array) -> Array:
        """Other fields that evolve count as Q does, each relative to its own scale."""
        problem, squares = self.problem, self._squares_of_q(change)
        for name in (name for name in problem.fields.evolving if name != "Q"):
            own, scales = change[: problem.domain.owned, problem.fields[name]], problem.scales()
            squares += (own**2).sum(axis=1) * (scales["Q"] / scales[name]) ** 2
        return squares

    def _squares_of_q(self, change: Array) -> Array:
        if self._rotations is None:
            return (change[: self.problem.domain.owned, self.problem.fields.Q] ** 2).sum(axis=1)
        rotations = self._rotations
        parts = rotations.split(change, rotations.new_parts()) ** 2
        rests = parts[rotations.axes :].sum(axis=0) * self._is_disordered(rotations, self.problem.x)
        return parts[: rotations.axes].sum(axis=0) + rests

    def is_mostly_in_cores(self, change: Array) -> bool:
        """On a mesh that is as fine as a core only around cores."""
        problem, domain = self.problem, self.problem.domain
        if self._rotations is None:
            return False
        size = _PATCH_CELLS * problem.model.coefficients.coherence_length(problem.physics.d)
        is_fine = domain.nodal_volumes < size**domain.scale.dimension
        parts = self._weights * self._squares(change) ** 2
        inside, outside = domain.sum(np.array([parts[is_fine].sum(), parts[~is_fine].sum()]))
        return bool(inside > outside)

    def __call__(self, *changes: Array) -> list[float]:
        means = np.array([self._weights @ self._squares(change) ** 2 for change in changes])
        return (self.problem.domain.sum(means) ** 0.25).tolist()
