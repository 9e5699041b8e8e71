"""Incompressible Stokes flow in the equations of a step, beside the dissipations that couple it.

The velocity and the pressure have the elements of Q. The pressure is stabilised by local
projection: only the part of ∇p that no continuous field has is penalised. Penalising
all of ∇p would let fluid leak along a thin cell whose elements are long.
"""

from functools import cached_property

import numpy as np
import ufl

from lcsim.inputs.cell.walls import unheld_axes
from lcsim.numerics.fem.assembly import Vector
from lcsim.numerics.fem.internals import Parameter, nodal_array
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.boundary import Constraints
from lcsim.numerics.scheme.model import Model
from lcsim.numerics.scheme.walls import Gauge, Seals, Walls
from lcsim.physics import dissipations
from lcsim.physics.fields import Expr, Fields, variation
from lcsim.tensors import Array

# In an interval the fluid cannot cross the layers, and the least penalty picks the smooth pressure.
_IN_AN_INTERVAL = 1e-6
# A drag that keeps the factors regular where no wall holds the fluid, beside its viscous force.
_DRAG = 1e-6


class Flow:
    """Rows are those of the state, and the pressure is the part that drives the flow."""

    def __init__(self, model: Model, constraints: Constraints) -> None:
        self.model, self.domain, self.fields = model, model.domain, model.fields
        assert isinstance(walls := constraints.of["v"], Walls)
        assert isinstance(gauge := constraints.of["p"], Gauge)
        self.walls, self.gauge, domain = walls, gauge, self.domain
        self.v, self.p = self.fields["v"], self.fields["p"].start
        self._fixed = constraints.fixed[: domain.owned]
        self.eta, self._gap = Parameter("eta"), Parameter("gap")
        self.update_parameters()
        # The integral of each owned node's basis function over the fluid.
        self.weights = self.assembled(fd.TestFunction(domain.space) * model.dx)[:, 0]
        self.weights[domain.is_copy[: domain.owned]] = 0
        self.volume = float(domain.sum(self.weights.sum()))
        self._pool_volumes = np.maximum(gauge.sums(self.weights), 1e-300)
        self.closed_axes = sorted({*self.fluid.sealed, *unheld_axes(domain.layout)})
        self.seals = Seals(domain, self.closed_axes) if self.closed_axes else None
        # On each owned node, the force that stops the net flux of its body of fluid.
        self.sealing_forces = np.zeros((domain.owned if self.seals else 0, model.physics.d))
        self._projection = _Projection(self) if domain.scale.dimension > 1 else None
        # Whether `complete` adds nothing to a change.
        self.is_sparse = not (self._projection or self.closed_axes)

    def update_parameters(self) -> None:
        physics = self.model.physics
        assert physics.fluid
        self.fluid = physics.fluid
        least, most = physics.fluid.viscosities.shear_viscosities(physics.order, physics.d)
        # The one viscosity that comes nearest to all of them, and their spread.
        self.viscosity, self.contrast = (least * most) ** 0.5, most / least
        self.eta.set(self.viscosity)
        self._gap.set(self.domain.layout.gap)

    def assembled(self, form: ufl.Form) -> Array:
        """The owned rows of a linear form that is needed once."""
        self.domain.collect_ghosts(values := Vector(self.domain, form)())
        return values[: self.domain.owned].copy()

    @property
    def permeability(self) -> Expr:
        """Of each cell, h²/4η along each axis, with no h much beyond the thickness of the fluid."""
        n, degree = self.domain.scale.dimension, self.domain.layout.degree
        J = ufl.Jacobian(self.domain.mesh)
        # The inverse of the sum of e eᵀ over the reference cell's edges: 1 for a unit edge.
        metric = ufl.as_matrix(((np.eye(n) + 1) / 2).tolist())
        sizes = J * ufl.inv(degree**2 * metric + 2 * J.T * J / self._gap**2) * J.T
        return (_IN_AN_INTERVAL if n == 1 else 1.0) / (4 * self.eta) * sizes

    def _along_the_mesh(self, gradient: Expr) -> Expr:
        return ufl.as_vector([gradient[k] for k in self.domain.layout.geometry.axes])

    def forces(self, state: Fields, flow: Fields, test: Fields) -> ufl.Form:
        """The pressure's and the drives', and the constraint. `flow` has v and p."""
        form = -dissipations.compression_power(flow, test) * self.model.dx_pressure
        form -= dissipations.compression_power(test, flow) * self.model.dx_pressure
        for power in self.model.powers(state):
            form -= variation(power.density, flow, test) * power.measure
        return form

    def penalty(self, flow: Fields, test: Fields) -> ufl.Form:
        slope, tested = map(self._along_the_mesh, (flow.grad_p, test.grad_p))
        slope -= self._projection.mean if self._projection else 0 * slope
        return -ufl.dot(self.permeability * slope, tested) * self.model.dx_penalty

    def prepare(self, x: Array) -> None:
        """Before the residual of a state is assembled."""
        if self._projection:
            self._projection.follow(x[: self.domain.owned, self.p])

    def drag(self, flow: Fields, test: Fields) -> ufl.Form:
        length = Parameter("length", self.domain.layout.geometry.extent.max())
        return _DRAG * self.eta / length**2 * ufl.dot(flow.v, test.v) * self.model.dx_nodal

    def mean_velocity(self, x: Array) -> Array:
        return self.domain.sum(self.weights @ x[: self.domain.owned, self.v]) / self.volume

    def complete(self, rows: Array, x: Array, is_change: bool = False) -> None:
        """Adds what no cell can assemble alone to the owned rows of a residual or its change."""
        if self._projection and is_change:
            self.prepare(x)
            rows[:, self.p] += self._projection.divergence()
        if self.gauge.count and not is_change:
            # A sliding wall's facets let a little through. That is spread over the pool.
            leak = (
                self.gauge.sums(np.where(self._is_fluid, rows[:, self.p], 0)) / self._pool_volumes
            )
            rows[:, self.p] -= self.weights * leak[self.gauge.pool[: len(rows)]]
        if seals := self.seals:
            is_free, weights = ~self._fixed[:, self.v], self.weights[:, None]
            force = weights * seals.ratios(rows[:, self.v] * is_free, weights * is_free)
            if not is_change:
                self.sealing_forces[:] = force
            excess = seals.ratios(weights * x[: self.domain.owned, self.v], weights)
            rows[:, self.v] += self.viscosity / self._gap.array[0] ** 2 * weights * excess - force

    @property
    def _is_fluid(self) -> Array:
        return ~self.domain.is_copy[: self.domain.owned]

    def least_scales(self) -> dict[str, float]:
        """Those of the flow that a director makes as it relaxes."""
        c, gap = self.model.coefficients, self.domain.layout.gap
        rate = c.L1 / c.viscosity * (np.pi / gap) ** 2
        return {"v": 0.1 * rate * gap / np.pi, "p": 0.1 * rate * self.viscosity}

    def scales_in_a_step(self, weight: float) -> dict[str, float]:
        """Those of a flow that would change Q by its own size. The pressure acts only through v."""
        return {
            "v": 0.3 * weight * self.domain.layout.gap / np.pi,
            "p": 20 * weight * self.viscosity,
        }

    def _mean_pressures(self, x: Array) -> Array:
        return self.gauge.sums(self.weights * x[: self.domain.owned, self.p]) / self._pool_volumes

    @cached_property
    def _areas(self) -> Array:
        """Each owned node's share of the fluid's boundary, along its outward normal."""
        tested = fd.TestFunction(self.domain.vector_space(self.model.physics.d))
        axes = enumerate(self.domain.layout.geometry.axes)
        areas = self.assembled(sum(tested[a].dx(k) for k, a in axes) * self.model.dx_pressure)
        return areas * self._is_fluid[:, None]

    def force_of_the_gauge(self, x: Array) -> Array:
        """What the owned rows of the residual gain if the pressure's mean is made zero."""
        return self._mean_pressures(x)[self.gauge.pool[: self.domain.owned], None] * self._areas

    def observe(self, values: Array, nodes: Array | slice, x: Array) -> None:
        """Rows of the state into the config's units, with a pressure whose mean is zero."""
        values[:, self.p] -= self._mean_pressures(x)[self.gauge.pool[nodes]]
        values[:, self.p] *= self.model.coefficients.stress_unit
        values[:, self.v] *= self.model.coefficients.length_unit


class _Projection:
    """The continuous field `mean` that is nearest to ∇p, with a lumped mass."""

    def __init__(self, flow: Flow) -> None:
        domain, n = flow.domain, flow.domain.scale.dimension
        self.domain, dx = domain, flow.model.dx_penalty
        pressure, self.mean = fd.Function(domain.space), fd.Function(domain.vector_space(n))
        self._flow, self._pressure = flow, nodal_array(pressure)
        # The viscosity cancels here, so this stays true if it changes.
        weight, square = flow.permeability * flow.eta, fd.TestFunction(domain.vector_space(n * n))
        entries = ufl.as_vector([weight[i, j] for i in range(n) for j in range(n)])
        masses = flow.assembled(ufl.dot(entries, square) * flow.model.dx_nodal).reshape(-1, n, n)
        is_fluid = domain.nodal_volumes > 0
        self._inverses = np.zeros_like(masses)
        self._inverses[is_fluid] = np.linalg.inv(masses[is_fluid])
        slopes = ufl.dot(weight * ufl.grad(pressure), fd.TestFunction(domain.vector_space(n)))
        self._moments = Vector(domain, slopes * dx)

    def follow(self, pressure: Array) -> None:
        domain, owned, mean = self.domain, self.domain.owned, nodal_array(self.mean)
        self._pressure[:owned, 0] = pressure
        domain.update_ghosts(self._pressure)
        domain.collect_ghosts(moments := self._moments())
        np.einsum("nij,nj->ni", self._inverses, moments[:owned], out=mean[:owned])
        domain.update_ghosts(mean)

    @cached_property
    def _divergence(self) -> Vector:
        flux = self._flow.permeability * self.mean
        tested = ufl.grad(fd.TestFunction(self.domain.space))
        return Vector(self.domain, ufl.dot(flux, tested) * self._flow.model.dx_penalty)

    def divergence(self) -> Array:
        """Its part of the pressure's rows, which a Jacobian's matrix lacks."""
        self.domain.collect_ghosts(rows := self._divergence())
        return rows[: self.domain.owned, 0]
