"""The energy term of each weakly anchoring surface."""

import math
from functools import partial
from typing import Literal

import numpy as np
import ufl

from lcsim import parallel
from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.layout import Anchor
from lcsim.inputs.plan import Physics
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import Parameter, at_facet_corners, nodal_array
from lcsim.numerics.fem.runtime import fd
from lcsim.physics import energies
from lcsim.physics.cone import ConicalAnchoring
from lcsim.physics.fields import Density, Expr, matrix_of
from lcsim.physics.terms import Term
from lcsim.tensors import director_and_order, to_components, to_matrices, uniaxial

# Degrees. A cone this near to the normal or to the surface is taken for that.
_NARROWEST_CONE = 0.01
# Facets that differ by over 40° meet in a true edge.
_SHARP = math.sin(math.radians(20)) ** 2
# The part of a cone's order below which it lets go of the director.
_MELTED = 0.1


def cone_of(angle: float | None) -> Literal["normal", "cone", "plane"]:
    if (angle or 0) > 90 - _NARROWEST_CONE:
        return "plane"
    return "cone" if (angle or 0) > _NARROWEST_CONE else "normal"


class Surface:
    def __init__(self, domain: Domain, physics: Physics, number: int, anchor: Anchor) -> None:
        self.domain, d, axes = domain, physics.d, domain.layout.geometry.axes
        self._nodes = np.flatnonzero(domain.local(domain.layout.is_on(anchor.facets)))
        # The preferred Q, or the dyad of the easy axis less I/d, and then the order.
        self._data = fd.Function(domain.vector_space(3 if d == 2 else 6))
        self._numbers = {
            name: Parameter(f"{name}{number}")
            for name in ("strength", "polar", "azimuthal", "cone")
        }
        self._cone = {name: Parameter(f"{name}{number}") for name in ("angular", "floor")}
        nu = fd.FacetNormal(domain.mesh)
        self._normal = ufl.as_vector([nu[axes.index(k)] if k in axes else 0 for k in range(d)])
        self.update_parameters(physics, anchor)

    def update_parameters(self, physics: Physics, anchor: Anchor) -> None:
        self.anchor, given, layout = anchor, anchor.anchoring, self.domain.layout
        values, nodes = nodal_array(self._data), self._nodes
        with parallel.together():
            if given.is_oriented:
                values[nodes, :-1] = nodal.oriented_values(
                    layout, anchor, self.domain.xyz[nodes], 0
                )
            else:
                values[nodes, -1] = nodal.surface_order(layout, anchor, self.domain.xyz[nodes])
        if given.has_two_strengths:
            easy, order = director_and_order(to_matrices(values[nodes, :-1]))
            values[nodes] = np.column_stack([to_components(uniaxial(easy, 1.0)), order])
        for name in ("strength", "polar", "azimuthal"):
            W = (given.strength or 0.0) if getattr(given, name) is None else getattr(given, name)
            # W is defined at the bulk order. An isotropic bulk has none to offer.
            self._numbers[name].set(
                physics.coefficients.surface_strength(W) / (physics.order or 1) ** 2
            )
        self._numbers["cone"].set(math.cos(math.radians(given.angle or 0)))
        if cone_of(given.angle) == "cone":
            assert given.strength and given.angle and given.order
            S, W = given.order.constant, physics.coefficients.surface_strength(given.strength)
            # A surface that prefers no order has no director to hold.
            self._cone["angular"].set(W * bool(S) / math.sin(math.radians(2 * given.angle)) ** 2)
            self._cone["floor"].set(_MELTED * abs(S or _MELTED))

    def _rounded_normal(self) -> Expr:
        """No director lies in all the facets around a node, so their own normals would lock it."""
        domain, layout, d = self.domain, self.domain.layout, len(self._normal)
        nodes, found = self._nodes, nodal.mean_normals(layout, self.anchor)
        normals, scatter = (domain.local(each)[nodes] for each in found)
        is_round = (scatter > 1e-12) & (scatter < _SHARP)
        if not domain.any(is_round):
            return self._normal
        # The projection on the mean normal; at an edge or where all is flat, the identity.
        parts = nodal_array(field := fd.Function(domain.vector_space(len(self._data))))
        parts[nodes, :-1] = to_components(uniaxial(normals, 1.0)) * is_round[:, None]
        parts[nodes, -1] = np.where(is_round, 1 / d, 1)
        projection = ufl.as_matrix(matrix_of(field, d)) + field[len(field) - 1] * ufl.Identity(d)
        normal = projection * self._normal
        return normal / ufl.sqrt(ufl.dot(normal, normal))

    def _density_and_stiffness(self) -> tuple[Density, Expr]:
        given, d = self.anchor.anchoring, len(self._normal)
        leaves_a_choice = given.has_two_strengths or given.type in ("degenerate_planar", "conical")
        normal = self._rounded_normal() if leaves_a_choice else self._normal
        stiffness, polar, azimuthal, _ = self._numbers.values()
        matrix, order = ufl.as_matrix(matrix_of(self._data, d)), self._data[len(self._data) - 1]
        if given.has_two_strengths:
            easy = matrix + ufl.Identity(d) / d
            density = partial(energies.two_way_anchoring, polar, azimuthal, order, easy, normal)
            return density, ufl.sqrt(polar * azimuthal) / 2 + (polar + azimuthal) / 16
        if given.type == "degenerate_planar" or cone_of(given.angle) == "plane":
            return partial(energies.planar_anchoring, stiffness, order, normal), stiffness / 8
        if not given.is_oriented:
            matrix = order * (ufl.outer(normal, normal) - ufl.Identity(d) / d)
        return partial(energies.oriented_anchoring, stiffness, matrix), stiffness / 2

    def _conical_term(self, ds: ufl.Measure) -> Term:
        stiffness, d, layout = self._numbers["strength"], len(self._normal), self.domain.layout
        cone = ConicalAnchoring(
            angular=self._cone["angular"],
            radial=stiffness * (d - 1) / (2 * d),  # as firmly as oriented anchoring holds the order
            cosine=self._numbers["cone"],
            order=self._data[len(self._data) - 1],
            floor=self._cone["floor"],
            normal=self._rounded_normal(),
        )
        # Between two nodes on the cone, a linear Q is off it. That would resist a turn around it.
        if layout.degree == 1 and layout.geometry.dimension > 1:
            ds = ds(scheme=at_facet_corners(self.domain.space))
        else:
            ds = ds(degree=2 * layout.degree)
        return Term(
            "surface",
            cone.density,
            ds,
            secant=cone.secant,
            rotational_stiffness=lambda f: stiffness / 8,
        )

    def term(self) -> Term:
        facets = self.domain.surface_measure(self.anchor.facets)
        if cone_of(self.anchor.anchoring.angle) == "cone":
            return self._conical_term(facets)
        density, rotational_stiffness = self._density_and_stiffness()
        ds = facets(degree=2 * self.domain.layout.degree)
        return Term("surface", density, ds, rotational_stiffness=lambda f: rotational_stiffness)
