"""The preconditioner for a stiff bulk energy, which treats rotations of the director apart.

For rotations the Hessian is close to one scalar matrix, as in the paper's model, which is solved
for each axis. For the remainder of Q the bulk energy dominates, node by node.
"""

from functools import cached_property

import numpy as np

from lcsim.inputs.method import Method
from lcsim.numerics.fem.assembly import Vector
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.preconditioners.blocks import Block, BlockPreconditioner, Operator
from lcsim.numerics.solvers.preconditioners.rotation import Rotations
from lcsim.tensors import Array

# The matrix is rebuilt when its local part has changed by more than this factor.
_STALE = 2.5
# Where a node's elastic stiffness is this many times its bulk one, the mesh resolves the
# coherence length, and the remainder of Q is no longer a local matter.
_RESOLVED = 12.0


class DirectorPreconditioner(BlockPreconditioner):
    cycles = 1

    def __init__(self, problem: Problem, method: Method, rotations: Rotations) -> None:
        super().__init__(problem, method)
        self.rotations, c, domain = rotations, problem.model.coefficients, problem.domain
        self._parts, self._solved = rotations.new_parts(), rotations.new_parts()
        self._weights = domain.nodal_volumes
        self._curvatures = c.bulk_curvatures(problem.physics.d)
        self._diagonal = self._local = np.zeros(domain.owned)
        self._blocks: list[Block] = []
        # Nothing is softer than the longest elastic mode, if only because of rounding.
        self._softest = c.L1 * (np.pi / domain.layout.geometry.extent.max()) ** 2
        self._across = c.L1 * (np.pi / domain.layout.thickness) ** 2

    @cached_property
    def _operator(self) -> Operator:
        return Operator(self.problem, next(field for field in self.fields if field.name == "Q"))

    @cached_property
    def _rotational_stiffness(self) -> Vector | None:
        problem, test = self.problem, fd.TestFunction(self.problem.domain.space)
        terms = problem.model.terms
        form = sum(
            t.rotational_stiffness(problem.new) * test * t.measure
            for t in terms
            if t.rotational_stiffness
        )
        return Vector(problem.domain, form) if form != 0 else None

    def _held(self) -> Array:
        """The rotational stiffness of the director at each node, from fields and surfaces."""
        problem, domain = self.problem, self.problem.domain
        if self._rotational_stiffness is None:
            return np.zeros(domain.owned)
        domain.update_ghosts(problem.x)
        holding = self._rotational_stiffness()
        domain.collect_ghosts(holding)
        return np.where(problem.is_fixed("Q"), 0, holding[: domain.owned, 0])

    def follow_step(self, evolving: bool = True) -> None:
        super().follow_step(evolving)
        if not evolving:
            return
        problem, domain, held = self.problem, self.problem.domain, self._held()
        mass = max(problem.model.coefficients.viscosity * problem.weight.array[0], self._softest)
        local = held + (mass + self._across) * self._weights
        is_off = (local > _STALE * self._local) | (self._local > _STALE * local)
        if domain.count(is_off) > 0.02 * domain.offsets[-1] or not self._blocks:
            self._local = local
            self._rebuild(mass, held)

    def _rebuild(self, mass: float, held: Array) -> None:
        axes, is_free = self.rotations.axes, ~self.problem.is_fixed("Q")
        self._operator.update(mass)
        if not self._blocks:
            self._blocks = [self._block(self._operator, self._parts[:axes], self._solved[:axes])]
        self._diagonal = self._blocks[0].refresh(held)
        bulk = 2 * self._curvatures[:, 3].prod() ** 0.5 * self._weights * is_free
        is_resolved = is_free & (self._diagonal - held - mass * self._weights > _RESOLVED * bulk)
        if len(self._blocks) == 1 and self.problem.domain.any(is_resolved):
            self._blocks.append(
                self._block(self._operator, self._parts[axes:], self._solved[axes:])
            )
        if len(self._blocks) == 2:
            self._blocks[1].refresh(held + bulk)

    def solve_parts(self, parts: Array) -> Array:
        """The approximate inverse of the Hessian, on `Rotations`' parts. The array is reused."""
        if parts is not self._parts:
            self._parts[:] = parts
        for block in self._blocks:
            block.apply()
        if len(self._blocks) == 1:
            rest, quotient = self._parts[self.rotations.axes :], self._solved[self.rotations.axes :]
            self.rotations.divide(rest, self._diagonal, self._weights, self._curvatures, quotient)
        return self._solved

    def _solve(self, force: Array) -> Array:
        """Into Q's rows of `_target`."""
        solved = self.solve_parts(self.rotations.split(force, self._parts))
        return self.rotations.join(solved, self._target[self.fields.Q])

    def q_change(self, force: Array) -> Array:
        """The same, from rows like the state's to new ones."""
        return self.fields.alone("Q", self._solve(force).T)

    def correct_field(self, name: str, residual: Array) -> None:
        if name == "Q":
            np.negative(change := self._solve(residual), out=change)
        else:
            super().correct_field(name, residual)
