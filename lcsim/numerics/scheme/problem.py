"""The nonlinear equations of one step, as a residual and its Jacobian."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import ufl

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.plan import Discretisation, Physics
from lcsim.numerics.fem.assembly import Linearisation, Matrix, Vector
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import Parameter, nodal_array
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.applied import AppliedFields
from lcsim.numerics.scheme.boundary import Constraints
from lcsim.numerics.scheme.flow import Flow
from lcsim.numerics.scheme.forcing import Forcing
from lcsim.numerics.scheme.model import Model
from lcsim.numerics.scheme.time_schemes import SCHEMES, rate_weights
from lcsim.physics.fields import Expr, Fields
from lcsim.tensors import Array


class Problem:
    """The unknown `x` has a row per node, and `fields` says which columns are whose.

    The rows of the residual for Q are the gradient flow, and the row for u is Gauss's law as the
    energy's derivative. So the Jacobian of a fully implicit scheme is a symmetric saddle point.
    """

    def __init__(self, domain: Domain, physics: Physics, discretisation: Discretisation) -> None:
        self.domain, self.physics = domain, physics
        self.model = Model(domain, physics, discretisation)
        self.fields, self.scheme = self.model.fields, SCHEMES[discretisation.scheme]()
        self.space = domain.vector_space(self.fields.width)
        self.functions = [fd.Function(self.space) for _ in range(3)]
        # The rate of a multistep scheme is a multiple of the way from `x_base`.
        self.x, self.x_old, self.x_base = map(nodal_array, self.functions)
        self.constraints = Constraints(domain, physics, self.fields, discretisation.projects_data)
        self.fixed = self.constraints.fixed[: domain.owned]
        self.floating = self.constraints.electrodes.floating
        self.fixed_entries = np.flatnonzero(self.fixed)
        self.weight = Parameter("rate_weight")
        self.applied, self.applied_old = (
            AppliedFields(domain, physics, n) for n in ("field", "field_old")
        )
        new, old, base = (self.fields_of(function) for function in self.functions)
        self.new, self.old = self.applied.acting_on(new), self.applied_old.acting_on(old)
        change = new - (base if self.scheme.is_multistep else old)
        self.rate = change.only(self.fields.evolving).times(self.weight) + new.only(
            self.fields.rates
        )
        self.test = self.fields_of(fd.TestFunction(self.space))
        # The state at the time of the rates.
        self.centre = new if self.scheme.centre == 1 else (old + new).times(0.5)
        self.dissipations = self.model.dissipations_at(self.centre)
        self.flow = Flow(self.model, self.constraints) if physics.fluid else None
        self.form = self._weak_form()
        self._residual = Vector(domain, self.form)
        self.forcing, self.moment = None, (0.0, False)
        if physics.exact:
            self.forcing = Forcing(self.model, self.test, self.scheme.centre, self.flow)

    def update_parameters(self, layout: Layout, physics: Physics) -> None:
        """Other numbers, for the same terms and with conditions in the same places."""
        self.domain.layout, self.physics = layout, physics
        self.model.update_parameters(physics)
        for applied in (self.applied, self.applied_old):
            applied.update_parameters(physics)
        if self.flow:
            self.flow.update_parameters()

    def fields_of(self, function: Expr | Mapping[str, Sequence[Expr]]) -> Fields:
        return self.fields.symbolic(function, self.domain.layout.geometry.axes)

    def is_fixed(self, name: str) -> Array:
        """For each owned node, whether a field is prescribed there."""
        return self.fixed[:, self.fields[name].start]

    def pin(self, name: str, nodes: Array) -> None:
        """Hold a field at these nodes of the layout too. Only before any matrix is made."""
        self.constraints.fixed[np.isin(self.domain.ids, nodes), self.fields[name]] = True
        self.fixed_entries = np.flatnonzero(self.fixed)

    def _weak_form(self) -> ufl.Form:
        evolving = self.test.only(self.fields.evolving)
        following = self.test.only(
            [f.name for f in self.fields if not (f.dissipation or f.is_rate)]
        )
        moving = evolving + self.test.only(self.fields.rates)
        form = sum(t.force(self.rate, moving) * t.measure for t in self.dissipations)
        if self.flow:
            form += self.flow.forces(self.centre, self.rate, moving)
            form += self.flow.penalty(self.rate, moving)
        for term in self.model.terms:
            force = self.scheme.force(term, self.old, self.new, evolving)
            form += (force + term.force(self.new, following)) * term.measure
        return form

    def hold_still(self) -> None:
        """Make the present state the old one too, with no rate."""
        self.x_old[:] = self.x_base[:] = self.x
        self.weight.set(0)

    @contextmanager
    def keeping_the_step(self) -> Iterator[None]:
        """For an analysis in mid-run, which may move the states and hold them still."""
        states, weight = (self.x, self.x_old, self.x_base), float(self.weight.array[0])
        kept = [each.copy() for each in states]
        yield
        for state, before in zip(states, kept, strict=True):
            state[:] = before
        self.weight.set(weight)

    def set_step(self, dt: float, previous_dt: float | None, states: Sequence[Array]) -> None:
        """From the last of the states."""
        weight, earlier = rate_weights(dt, previous_dt if self.scheme.is_multistep else None)
        self.weight.set(weight)
        self.x_old[:] = self.x_base[:] = states[-1]
        if earlier:
            self.x_base -= earlier / weight * (states[-1] - states[-2])

    def set_time(self, start: float, end: float, before: bool = False) -> None:
        """Impose the data for a step. With `before`, a switch at its end has not happened yet."""
        self.moment = end, before
        if self.constraints.reconnect(end, before):
            self.fixed_entries = np.flatnonzero(self.fixed)
            for name in ("jacobian_action", "gauss_action", "jacobian"):
                vars(self).pop(name, None)
        self.constraints.impose(self.x, end, before, end - (1 - self.scheme.centre) * (end - start))
        self.applied_old.set_time(start)
        self.applied.set_time(end, before)
        if self.forcing:
            self.forcing.update(start, end)

    def take_state_of(self, other: "Problem") -> None:
        """The fields that both have, and its data, from another problem on the same domain."""
        end, before = other.moment
        self.floating.charges = dict(other.floating.charges)
        for name in {f.name for f in self.fields} & {f.name for f in other.fields}:
            self.x[:, self.fields[name]] = other.x[:, other.fields[name]]
        self.set_time(end, end, before)
        self.update_copies()
        self.hold_still()

    def update_copies(self) -> None:
        """Of the state: its ghosts, its periodic copies, and all nodes of floating conductors."""
        self.floating.spread(self.x[:, self.fields.u])
        self.domain.update_ghosts(self.x)

    def residual(self) -> Array:
        """The owned rows, zero where the unknown is prescribed. The array is reused."""
        self.update_copies()
        if self.flow:
            self.flow.prepare(self.x)
        residual = self._residual()
        self.domain.collect_ghosts(residual)
        self.floating.collect(residual[:, self.fields.u], with_charges=True)
        if self.forcing:
            residual -= self.forcing.load
        if self.flow:
            self.flow.complete(residual[: self.domain.owned], self.x)
        residual.ravel()[self.fixed_entries] = 0
        return residual[: self.domain.owned]

    @cached_property
    def _gauss_form(self) -> ufl.Form:
        """Gauss's law alone, at a fraction of the cost of all."""
        test = self.fields_of({"u": [fd.TestFunction(self.domain.space)]})
        terms = (term for term in self.model.terms if term.column == "electric")
        return sum(term.force(self.new, test) * term.measure for term in terms)

    @cached_property
    def _gauss(self) -> Vector:
        return Vector(self.domain, self._gauss_form)

    @cached_property
    def jacobian_action(self) -> Linearisation:
        """The Jacobian's action."""
        change = fd.Function(self.space)
        form = ufl.derivative(self.form, self.functions[0], change)
        return Linearisation(self.domain, form, change, self.fixed, (self.floating, self.fields.u))

    @cached_property
    def gauss_action(self) -> Linearisation:
        """That of its block for u alone."""
        change = fd.Function(self.domain.space)
        form = ufl.derivative(self._gauss_form, self.functions[0][self.fields.u], change)
        return Linearisation(self.domain, form, change, self.is_fixed("u"), (self.floating, 0))

    def gauss_residual(self) -> Array:
        """The column of `residual` for u. The array is reused."""
        self.update_copies()
        residual = self._gauss()
        self.domain.collect_ghosts(residual)
        self.floating.collect(residual[:, 0], with_charges=True)
        owned = residual[: self.domain.owned, 0]
        if self.forcing:
            owned -= self.forcing.load[: self.domain.owned, self.fields.u]
        owned[self.is_fixed("u")] = 0
        return owned

    def local_charges(self) -> Array:
        """What this rank's cells add to the free charge at each node, prescribed ones too."""
        return -self._gauss()[:, 0]

    @cached_property
    def jacobian(self) -> Matrix:
        """Call it to assemble. It is compiled on first use, which most runs never reach."""
        form = self.form
        if self.flow and self.flow.closed_axes:
            form = form + self.flow.drag(self.rate, self.test)
        form = fd.derivative(form, self.functions[0])
        return Matrix(self.domain, form, self.fixed, (self.floating, self.fields.u))

    def norms(self, x: Array) -> dict[str, float]:
        """Each field's largest magnitude over all ranks; infinite if any value is NaN."""
        size = np.abs(x[: self.domain.owned].T, order="C").max(axis=1, initial=0)
        size = self.domain.max(np.where(np.isnan(size), np.inf, size))
        return {field.name: size[self.fields[field.name]].max() for field in self.fields}

    def scales(self) -> dict[str, float]:
        """What the errors of each field are relative to."""
        norms, c = self.norms(self.x), self.model.coefficients
        least = {field.name: field.least_scale(c) for field in self.fields}
        least |= self.flow.least_scales() if self.flow else {}
        return {name: max(norm, least[name]) for name, norm in norms.items()}

    def tolerated_scales(self) -> dict[str, float]:
        """The same for a solver. In a short step, an error of the flow hardly moves Q."""
        scales = self.scales()
        for name, scale in (
            self.flow.scales_in_a_step(self.weight.array[0]).items() if self.flow else ()
        ):
            scales[name] = min(max(scale, scales[name]), 1e3 * scales[name])
        return scales

    def relative_norm(self, change: Array, scales: Mapping[str, float] | None = None) -> float:
        norms, scales = self.norms(change), scales or self.scales()
        return float(np.max([norms[name] / scales[name] for name in norms]))

    def observed(self, nodes: Array | slice) -> Array:
        """Rows of the state as a user sees them: with the potential of a uniform applied field.

        All ranks call this together.
        """
        values = self.x[nodes].copy()
        if self.domain.layout.field:
            values[:, self.fields.u] -= (
                self.domain.xyz[nodes, : self.physics.d] @ self.applied.electric
            )
        if self.flow:
            self.flow.observe(values, nodes, self.x)
        return values
