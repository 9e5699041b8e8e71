"""The preconditioner's blocks for the flow, which follow those of Q in a lower triangle.

Each component of v gets the Laplacian. The pressure's Schur complement is that of Stokes flow at
short waves, and that of lubrication theory at the long waves of a thin cell.
"""

from collections.abc import Callable

import numpy as np
import ufl
from ufl import dot, grad

from lcsim.numerics.fem.assembly import Matrix, Vector
from lcsim.numerics.fem.internals import Parameter, nodal_array
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.preconditioners.blocks import Block
from lcsim.physics import dissipations
from lcsim.physics.fields import Expr, Fields, variation
from lcsim.tensors import Array

# From a matrix, the prefix of its options, and the rows that it reads and writes.
MakeBlock = Callable[[Matrix, str, Array, Array], Block]
# A mass that makes a Laplacian regular, beside its stiffness at the longest wave.
_REGULAR = 0.05
# By trial, the weights of v's Laplacian and of the pressure's two parts, beside the mean viscosity.
_VISCOUS, _SHORT_WAVES, _LONG_WAVES = 1.4, 1.15, 1.9


class StokesBlocks:
    """Its matrices hold no viscosity and no step, so they are built once."""

    def __init__(self, problem: Problem, make_block: MakeBlock) -> None:
        assert problem.flow
        self.problem, self.flow, self.domain = problem, problem.flow, problem.domain
        domain, d, self._make_block = self.domain, problem.physics.d, make_block
        self._is_free = ~problem.fixed[:, self.flow.v].T
        self._forces, self._velocities = np.zeros((2, d, domain.owned))
        self._least = _REGULAR * (np.pi / domain.layout.geometry.extent.max()) ** 2
        is_alike = not domain.any(self._is_free != self._is_free[0])
        groups = [slice(0, d)] if is_alike else [slice(k, k + 1) for k in range(d)]
        self._viscous = [
            self._laplacian(
                ufl.Identity(domain.scale.dimension),
                ~self._is_free[own.start],
                "v_",
                self._forces[own],
                self._velocities[own],
            )
            for own in groups
        ]
        # What a uniform force drives along each axis.
        self._forces[:] = self.flow.weights * self._is_free
        self._drifts = self._solved().copy()
        self._rows = np.zeros((2, 1, domain.owned))
        self._lubrication = self._lubrication_block()
        self._per_volume = 1 / np.where(domain.nodal_volumes, domain.nodal_volumes, np.inf)
        self._couplings()

    def _laplacian(self, weight: Expr, fixed: Array, prefix: str, *rows: Array) -> Block:
        model, space = self.problem.model, self.domain.space
        trial, test, least = (
            fd.TrialFunction(space),
            fd.TestFunction(space),
            Parameter("least", self._least),
        )
        form = dot(weight * grad(trial), grad(test)) * model.dx_pressure
        mean = ufl.tr(weight) / self.domain.scale.dimension
        form += least * mean * trial * test * model.dx_nodal
        block = self._make_block(Matrix(self.domain, form, fixed[:, None]), prefix, *rows)
        block.refresh()
        return block

    def _solved(self) -> Array:
        for block in self._viscous:
            block.apply()
        return self._velocities

    def _lubrication_block(self) -> Block | None:
        """Its weight is the speed at which a unit force drives the fluid between the walls."""
        domain, flow = self.domain, self.flow
        if not domain.any(flow.walls.is_solid):
            return None
        speed = fd.Function(domain.space)
        nodal_array(speed)[: domain.owned, 0] = self._drifts.max(axis=0).clip(0)
        domain.update_ghosts(nodal_array(speed))
        weight = speed * ufl.Identity(domain.scale.dimension) + flow.permeability * flow.eta
        self._is_held = self.problem.is_fixed("p") & ~flow.gauge.fixed[: domain.owned]
        self._is_held |= flow.walls.is_open[: domain.owned]
        return self._laplacian(weight, self._is_held, "p_", *self._rows)

    def _couplings(self) -> None:
        """How a change of Q drives the fluid, and how one of v compresses it."""
        problem, domain, d = self.problem, self.domain, self.problem.physics.d
        count = problem.fields.Q.stop - problem.fields.Q.start
        turn, velocity = (fd.Function(domain.vector_space(n)) for n in (count, d))
        self._turn, self._velocity = nodal_array(turn), nodal_array(velocity)
        rate = problem.fields_of({"Q": [problem.weight * turn[k] for k in range(count)]})
        tested = fd.TestFunction(domain.vector_space(d))
        test = problem.fields_of({"v": [tested[k] for k in range(d)]})

        def coupling(rates: Fields) -> Expr:
            return dissipations.rotational_in_flow(problem.model.p, problem.centre, rates)

        self._stirring = Vector(domain, variation(coupling, rate, test) * problem.model.dx_pressure)
        moved = problem.fields_of({"v": [velocity[k] for k in range(d)]})
        divergence = ufl.tr(moved.grad_v) * fd.TestFunction(domain.space)
        self._divergence = Vector(domain, divergence * problem.model.dx_pressure)

    def _applied(self, vector: Vector, nodal: Array, components: Array) -> Array:
        nodal[: self.domain.owned] = components.T
        self.domain.update_ghosts(nodal)
        self.domain.collect_ghosts(values := vector())
        return values[: self.domain.owned].T

    def correct(self, residual: Array, target: Array) -> None:
        """`target` has a row for each component of the state, and the change of Q already."""
        problem, flow, gauge, owned = self.problem, self.flow, self.flow.gauge, self.domain.owned
        forces = residual[:, flow.v].T + self._applied(
            self._stirring, self._turn, target[problem.fields.Q]
        )
        np.multiply(forces, self._is_free, out=self._forces)
        velocity = np.multiply(self._solved(), -1 / (_VISCOUS * flow.viscosity), out=target[flow.v])
        if flow.seals:
            weights, drifts = flow.weights[:, None], self._drifts.T
            fluxes = weights * (problem.x[:owned, flow.v] + velocity.T)
            velocity -= (drifts * flow.seals.ratios(fluxes, weights * drifts)).T
        gap = residual[:, flow.p] - self._applied(self._divergence, self._velocity, velocity)[0]
        gap[problem.is_fixed("p")] = 0
        # The held node's equation is what the others of its pool leave over.
        is_held, pool = gauge.fixed[:owned], gauge.pool[:owned]
        gap[is_held] = -gauge.sums(gap)[pool[is_held]]
        pressure = _SHORT_WAVES * gap * self._per_volume
        if self._lubrication:
            np.multiply(gap, ~self._is_held, out=self._rows[0, 0])
            self._lubrication.apply()
            pressure += _LONG_WAVES * self._rows[1, 0]
        pressure -= gauge.sums(pressure * is_held)[pool]
        target[flow.p] = np.where(problem.is_fixed("p"), 0, flow.viscosity * pressure)
