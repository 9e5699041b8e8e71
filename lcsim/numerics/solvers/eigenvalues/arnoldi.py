"""The slowest modes of a state with flow, by block Arnoldi iteration with shift and invert.

The flow follows Q at once, so a mode is a change of Q alone. Under shear or activity the operator
is not symmetric, and rates may be complex.
"""

from dataclasses import replace

import numpy as np

from lcsim.errors import SolverError
from lcsim.inputs.method import Method
from lcsim.numerics.fem.runtime import PETSc
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import ModeAnalysis, pseudorandom
from lcsim.numerics.solvers.nonlinear.newton import flow_operators, linear_solver_for_flow
from lcsim.numerics.solvers.options import Options
from lcsim.tensors import Array

# By dimension: the nodes up to which the whole Jacobian is factorised without being asked for.
_MOST_NODES = {1: np.inf, 2: 150_000, 3: 15_000}
_SPARE, _MOST_BLOCKS = 3, 60
# Of a rate, relative to the larger of it and the slowest elastic one.
_ACCURACY = 1e-4


def can_be_factorised(problem: Problem) -> bool:
    return problem.domain.scale.nodes <= _MOST_NODES[problem.domain.scale.dimension]


class FlowModes:
    """All ranks use it together. It leaves the problem's step changed."""

    def __init__(self, problem: Problem, method: Method) -> None:
        if not problem.scheme.is_multistep:  # its rate has no base of its own
            implicit = replace(problem.model.discretisation, scheme="descent")
            problem, given = Problem(problem.domain, problem.physics, implicit), problem
            problem.take_state_of(given)
        self.problem, self.modes = problem, ModeAnalysis(problem)
        self._options = Options(method, linear_solver_for_flow(problem))
        self._ksp = PETSc.KSP().create(problem.domain.comm)
        self._ksp.setOptionsPrefix(self._options.prefix)
        self._solution, self._right = problem.jacobian.mat.createVecs()

    def _fastest_growth(self) -> float:
        """A rough bound, from the fields, the activity and the mean shear."""
        problem, flow, c = self.problem, self.problem.flow, self.problem.model.coefficients
        assert flow
        gap, norms = problem.domain.layout.gap, problem.norms(problem.x)
        field = norms["u"] / gap + float(np.linalg.norm(problem.applied.electric))
        flux = problem.domain.max(np.linalg.norm(problem.applied.magnetic, axis=1).max(initial=0))
        turning = c.response_rate(problem.physics.d, gap, field, float(flux))
        return turning + norms["v"] / gap + abs(flow.fluid.activity) * norms["Q"] / flow.viscosity

    def _factorise(self, shift: float) -> None:
        problem = self.problem
        problem.update_copies()
        problem.hold_still()
        problem.weight.set(shift)
        self._shift, self._at_rest = shift, problem.residual().copy()
        problem.jacobian()
        self._ksp.setOperators(*flow_operators(problem))
        with self._options.active():
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def _inverse(self, change: Array) -> Array:
        """A mode comes back divided by its rate plus the shift."""
        problem, owned = self.problem, self.problem.domain.owned
        size = problem.norms(change)["Q"] or 1.0
        # The residual is linear in the rate, so this difference is the friction's very force.
        problem.x_base[:owned] = problem.x[:owned] - change / size
        problem.domain.update_ghosts(problem.x_base)
        self._right.array[:] = (problem.residual() - self._at_rest).ravel() * (size / self._shift)
        self._ksp.solve(self._right, self._solution)
        if self._ksp.getConvergedReason() < 0:
            raise SolverError("the linearised equations of the flow could not be solved.")
        found = self._solution.array_r.reshape(change.shape)
        return np.where(problem.fixed | ~problem.fields.is_evolving, 0, found)

    def _orthonormal(self, block: Array, basis: Array) -> Array:
        """What is new in the block."""
        products = self.modes.products
        block = block / np.sqrt(products(block, block).diagonal().clip(1e-300))[:, None, None]
        for least in (1e-18, 0.1):
            block = block - np.tensordot(products(block, basis), basis, 1)
            sizes, axes = np.linalg.eigh(products(block, block))
            is_kept = sizes > max(least, 1e-13 * sizes.max(initial=0))
            block = np.tensordot((axes[:, is_kept] / np.sqrt(sizes[is_kept])).T, block, 1)
        return block

    def _near(self, shift: float, count: int) -> tuple[Array, Array] | None:
        self._factorise(shift)
        starts = (pseudorandom(self.problem, k) for k in range(count + _SPARE))
        block = np.array(
            [
                self._inverse(self._inverse(each * self.problem.fields.is_evolving))
                for each in starts
            ]
        )
        basis = images = block[:0]
        for _ in range(_MOST_BLOCKS):
            fresh = self._orthonormal(block, basis)
            block = np.array([self._inverse(each) for each in fresh]).reshape(fresh.shape)
            basis, images = np.concatenate([basis, fresh]), np.concatenate([images, block])
            values, mixes = np.linalg.eig(self.modes.products(basis, images))
            nearest = np.argsort(-np.abs(values))[: 2 * count + _SPARE]
            rates = 1 / values[nearest] - shift
            chosen = nearest[np.lexsort((-rates.imag, rates.real))[:count]]
            values, mixes = values[chosen], mixes[:, chosen]
            shapes = np.tensordot(mixes.T, basis, 1)
            gaps = np.tensordot(mixes.T, images, 1) - values[:, None, None] * shapes
            squares = sum(
                self.modes.products(each, each).diagonal() for each in (gaps.real, gaps.imag)
            )
            rates, errors = 1 / values - shift, np.sqrt(squares) / np.abs(values) ** 2
            if (errors <= _ACCURACY * np.maximum(np.abs(rates), self.modes.elastic_rate)).all():
                # Of a complex pair, one gives the real part of the shape and one the imaginary.
                return rates, np.where(rates.imag[:, None, None] < 0, shapes.imag, shapes.real)
        return None

    def lowest(self, count: int, growth: float = 0.0) -> tuple[Array, Array]:
        """Complex rates, by their real parts, and owned rows for each. A negative rate grows.

        `growth` is a rate at which a mode is expected to.
        """
        if not self.problem.domain.any(~self.problem.is_fixed("Q")):
            return np.empty(0), np.empty((0, *self.problem.fixed.shape))
        shift = max(self._fastest_growth(), growth)
        for _ in range(8):
            if (found := self._near(shift, count)) is None:
                break
            # One that grows far faster than the shift would seem to be among the last.
            if found[0][0].real > -shift / 2:
                return found
            shift = -4 * found[0][0].real
        raise SolverError("the eigensolver did not converge for this flow. Ask for fewer modes.")
