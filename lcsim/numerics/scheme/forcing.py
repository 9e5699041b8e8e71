"""The forcing under which a config's `exact` block solves the equations."""

import numpy as np
import ufl

from lcsim.inputs.expressions import Expression
from lcsim.numerics.fem.assembly import Vector
from lcsim.numerics.fem.internals import Parameter
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.flow import Flow
from lcsim.numerics.scheme.model import Model
from lcsim.physics import symbolic
from lcsim.physics.fields import Expr, Fields
from lcsim.tensors import Array, basis


class Forcing:
    """The weak form of the equations at the exact solution.

    In weak form it needs no second derivatives, and includes the data of free and insulating sides.
    """

    def __init__(self, model: Model, test: Fields, centre: float, flow: Flow | None) -> None:
        self.model, self.domain, self.centre = model, model.domain, centre
        self.time_of_q, self.time_of_u = Parameter("time_of_q"), Parameter("time_of_u")
        clock = ufl.variable(self.time_of_q)
        for_q, for_u = self._exact(clock), self._exact(self.time_of_u)
        rate = for_q.times(0).replaced(Q=ufl.diff(for_q.Q, clock))
        rate += for_q.only(model.fields.rates)
        form = sum(term.force(rate, test) * term.measure for term in model.dissipations_at(for_q))
        for each in flow.forces(for_q, rate, test).integrals() if flow else ():
            form += each.integrand() * model.dx
        for term in model.terms:
            force = term.force(for_q, test.only(["Q"])) + term.force(for_u, test.only(["u"]))
            form += force * term.measure(degree=model.discretisation.quadrature)
        self._vector = Vector(self.domain, form)
        self.load = np.zeros_like(self._vector.values)

    def _exact(self, t: Expr) -> Fields:
        physics, axes = self.model.physics, self.domain.layout.geometry.axes
        assert physics.exact is not None
        position = fd.SpatialCoordinate(self.domain.mesh)
        variables = {
            name: position[axes.index(k)] if k in axes else 0.0 for k, name in enumerate("xyz")
        } | {"t": t}
        try:
            Q = physics.exact.matrix(physics.d, variables, symbolic.UFL)
            u = physics.exact.u.term.evaluate(variables, symbolic.UFL)
            flow = (physics.exact.pressure or Expression.of(0), *(physics.exact.velocity or []))
            p, *v = (each.term.evaluate(variables, symbolic.UFL) for each in flow)
        except KeyError as error:
            problem = f"the function {error} cannot be differentiated. Use smooth functions"
            raise self.domain.layout.document.error(("exact",), problem) from None
        q = [ufl.inner(ufl.as_matrix(Q), ufl.as_matrix(each.tolist())) for each in basis(physics.d)]
        c = physics.coefficients
        given = {
            "Q": q,
            "u": [u],
            "p": [p / c.stress_unit],
            "v": [each / c.length_unit for each in v],
        }
        return self.model.fields.symbolic(given, axes)

    def update(self, start: float, end: float) -> Array:
        self.time_of_q.set(start + self.centre * (end - start))
        self.time_of_u.set(end)
        self.load[:] = self._vector()
        self.domain.collect_ghosts(self.load)
        return self.load
