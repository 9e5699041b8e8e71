"""The energy terms and dissipations of a plan. A new term is entered here, and nowhere else."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from itertools import combinations

import ufl

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.inputs.config.coefficients import Coefficients
from lcsim.inputs.plan import Discretisation, Physics
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import Parameter
from lcsim.numerics.scheme import unknowns
from lcsim.numerics.scheme.state import Field, FieldSet
from lcsim.numerics.scheme.surfaces import Surface
from lcsim.physics import dissipations, energies
from lcsim.physics.fields import Density, Expr, Fields, Symbols
from lcsim.physics.terms import Term
from lcsim.physics.truncation import OPERATORS
from lcsim.results.record import ENERGIES


class Model:
    physics: Physics
    coefficients: Coefficients

    def __init__(self, domain: Domain, physics: Physics, discretisation: Discretisation) -> None:
        self.domain, self.physics, self.discretisation = domain, physics, discretisation
        self.coefficients = physics.coefficients
        self.fields = FieldSet(unknowns.FIELDS + unknowns.OF_FLOW * bool(physics.fluid), physics.d)
        self._parameters = {name: Parameter(name, value) for name, value in self._values().items()}
        # No material has an L3.
        self.p: Symbols = Symbols(self._parameters | ({"L3": 0} if physics.has_frank_terms else {}))
        self.truncation = OPERATORS[physics.truncation.type](self.p.R, self.p.steepness)
        # Every rule is shared by the equations and the monitor, or the balance would not close.
        self.regions = [domain.region_measure(k) for k in range(len(physics.permittivities) + 1)]
        self._cells, self._degree = self.regions[LIQUID_CRYSTAL], domain.layout.degree
        self.dx = self._cells(degree=discretisation.quadrature)
        self.dx_nodal = self._cells(scheme=domain.nodal_rule)
        self.dx_gradients = self._cells(degree=2 * self._degree - 2)
        self.dx_pressure = self._cells(degree=2 * self._degree - 1)
        self.dx_penalty = self._cells(degree=1) if self._degree == 1 else self.dx_nodal
        # The isotropic permittivity of each region.
        dielectrics = (self._parameters[f"permittivity{k}"] for k in range(1, len(self.regions)))
        self.permittivities: list[Parameter] = [self.p.eps1, *dielectrics]
        weak = [anchor for anchor in domain.layout.anchors if anchor.is_weak]
        self._surfaces = [Surface(domain, physics, *each) for each in enumerate(weak)]
        self.terms = self._volume_terms() + [surface.term() for surface in self._surfaces]
        self.terms += [t for f in self.fields for t in self._own(f, f"energy_{f.name}", f.energy)]
        self.dissipations = [
            term for f in self.fields for term in self._own(f, "dissipation", f.dissipation)
        ]
        # The columns of the energy that this model has.
        self.columns = list(dict.fromkeys([*ENERGIES, *(term.column for term in self.terms)]))

    def dissipations_at(self, state: Fields) -> list[Term]:
        """With flow they depend on the Q of a state."""
        if not self.physics.fluid:
            return self.dissipations
        p, is_exact = self.p, bool(self.physics.exact)
        dx = self.dx if is_exact else self._cells(degree=1 if self._degree == 1 else 4)

        def beyond_still_fluid(rate: Fields) -> Expr:
            in_flow = dissipations.rotational_in_flow(p, state, rate)
            return in_flow - dissipations.rotational(p, rate)

        # In a linear cell the flow acts at the centre. What Q's own friction has beyond that of
        # the centre is positive, so the sum is too.
        return self.dissipations + [
            Term("dissipation", beyond_still_fluid, dx),
            Term("viscous_dissipation", partial(dissipations.viscous, p, state), dx),
        ]

    def powers(self, state: Fields) -> list[Term]:
        """What drives the fluid from within. Each is linear in the velocity."""
        if not (self.physics.fluid and self.physics.fluid.is_stirred):
            return []
        return [
            Term(
                "active_work", partial(dissipations.active_power, self.p, state), self.dx_pressure
            ),
            Term("pumping_work", partial(dissipations.pumping_power, self.p), self.dx_pressure),
        ]

    def _own(self, field: Field, column: str, density: Callable[..., Expr] | None) -> list[Term]:
        """A density that a field declares, over the regions that it lives in."""
        if not density:
            return []
        regions = self.regions if field.in_dielectrics else [self._cells]
        degree = self.discretisation.quadrature
        own = partial(density, self.p)
        if density is field.dissipation:  # which is quadratic
            degree = min(degree, 2 * self._degree)
            if field.name == "Q" and self._degree == 1 and self.discretisation.lumps_bulk:
                return self._at_nodes_and_centres(column, own)
        rules = (cells(degree=degree) for cells in regions)
        return [Term(column, own, dx) for dx in rules]

    def _at_nodes_and_centres(self, column: str, density: Density) -> list[Term]:
        """An exact rule for a square of nodal values, of which most needs no loop over cells."""
        if self.physics.exact:  # its forcing depends on the position
            return [Term(column, density, self._cells(degree=2))]
        share, nodes = (
            1 / (self.domain.scale.dimension + 2),
            self.domain.lumped_measure(LIQUID_CRYSTAL),
        )
        return [
            Term(column, lambda f: share * density(f), nodes),
            Term(column, lambda f: (1 - share) * density(f), self._cells(degree=1)),
        ]

    def _values(self) -> dict[str, float | list[float]]:
        physics, c = self.physics, self.coefficients
        beta1, beta2 = (beta * c.bulk_scale for beta in self.discretisation.splitting)
        values = asdict(c) | {"beta1": beta1, "beta2": beta2, "order": physics.order}
        values["core"] = min(c.coherence_length(physics.d), 1e100)
        values |= {"R": physics.truncation.R, "steepness": physics.truncation.steepness}
        if fluid := physics.fluid:
            _, mu2, *betas = fluid.viscosities
            values |= dict(zip(("beta_1", "beta_4", "beta_56"), betas, strict=True), mu2=mu2)
            values |= {"activity": fluid.activity, "pressure_gradient": [*fluid.pressure_gradient]}
        return values | {
            f"permittivity{k}": value for k, value in enumerate(physics.permittivities, 1)
        }

    def update_parameters(self, physics: Physics) -> None:
        """Other numbers in the same terms, with the conditions of the domain's present layout."""
        self.physics, self.coefficients = physics, physics.coefficients
        for name, value in self._values().items():
            self._parameters[name].set(value)
        weak = [anchor for anchor in self.domain.layout.anchors if anchor.is_weak]
        for surface, anchor in zip(self._surfaces, weak, strict=True):
            surface.update_parameters(physics, anchor)

    def _volume_terms(self) -> list[Term]:
        p = self.p
        dx_bulk = self.dx
        if self.discretisation.lumps_bulk:
            dx_bulk = self.domain.lumped_measure(LIQUID_CRYSTAL)
        explicit = partial(energies.bulk_explicit_part, p)
        bulk = energies.bulk_as_squares if self.physics.has_fixed_order else energies.bulk
        terms = [
            Term("elastic", partial(energies.elastic, p), self.dx_gradients),
            Term("bulk", partial(bulk, p), dx_bulk, degree=4, explicit_part=explicit),
        ]
        if self.discretisation.sees_into_cells:
            for sign, dx in ((1, self._cells(degree=1)), (-1, self.dx_nodal)):
                density = partial(energies.bulk_in_small_cells, p, self._edges(), sign)
                terms.append(Term("bulk", density, dx, degree=4))
        layout = self.domain.layout
        if layout.conductors or layout.field or self.coefficients.is_polar:
            terms += self._electric_terms()
        if layout.magnetic_field:
            rotational_stiffness = partial(energies.magnetic_stiffness, p)
            terms.append(
                Term(
                    "magnetic",
                    partial(energies.magnetic, p),
                    self.dx,
                    rotational_stiffness=rotational_stiffness,
                )
            )
        return terms + (self._frank_terms() if self.physics.has_frank_terms else [])

    def _rule_for(self, values: int, gradients: int) -> ufl.Measure:
        """For a product of so many fields and gradients. In linear cells, the centre is enough."""
        exact = values * self._degree + gradients * (self._degree - 1)
        return self._cells(degree=1 if self._degree == 1 else min(exact, 4))

    def _frank_terms(self) -> list[Term]:
        """What Oseen–Frank theory needs beyond `elastic`. One with no coefficient is left out."""
        p, c, terms = self.p, self.coefficients, []
        losing: list[tuple[float, Density]] = [(1, partial(energies.elastic, p))]

        def add(energy: Callable[..., Expr], values: int, gradients: int, loss: float = 0) -> None:
            rule = self._rule_for(values, gradients)
            terms.append(Term("elastic", partial(energy, p), rule, degree=values + gradients))
            losing.extend([(loss, terms[-1].density)] * bool(loss))

        if self.physics.is_quartic:
            add(energies.quartic_splay_and_bend, 2, 2, loss=2.5)
            add(energies.quartic_twist, 2, 2, loss=4)
        else:
            add(energies.cubic_elastic, 1, 2)
        if c.chiral:
            add(energies.chiral, 1, 1, loss=2)
        if c.saddle:
            add(energies.saddle_splay, 0, 2)
        if self.discretisation.corrects_chords:
            correction = partial(energies.chord_correction, p, self._edges(), losing)
            degree = 6 if self.physics.is_quartic else 4
            terms.append(Term("elastic", correction, self._cells(degree=1), degree=degree))
        return terms

    def _electric_terms(self) -> list[Term]:
        p = self.p
        coupling = partial(energies.anisotropic_dielectric, p, self.truncation)
        rotational_stiffness = partial(energies.dielectric_stiffness, p)
        is_linear = self._degree == 1 and self.physics.truncation.type == "none"
        dx = self._cells(degree=1) if is_linear else self.dx
        terms = [
            Term(
                "electric",
                coupling,
                dx,
                secant=self._coupling,
                rotational_stiffness=rotational_stiffness,
            )
        ]
        if self.coefficients.eps3 or not self.physics.has_frank_terms:
            terms.append(Term("electric", partial(energies.polarisation, p), self.dx_gradients))
        if self.coefficients.eps4:
            # It is linear in u and quadratic in Q, so the midpoint gives its discrete gradient.
            terms.append(
                Term("electric", partial(energies.polarisation_difference, p), self._rule_for(1, 2))
            )
        for permittivity, cells in zip(self.permittivities, self.regions, strict=True):
            dx = cells(degree=2 * self._degree - 2)
            terms.append(Term("electric", partial(energies.isotropic_dielectric, permittivity), dx))
        return terms

    def _edges(self) -> list[Expr]:
        """The cell's edges, as vectors in x, y and z."""
        axes, jacobian = self.domain.layout.geometry.axes, ufl.Jacobian(self.domain.mesh)
        corners = [ufl.zero(3)] + [
            ufl.as_vector([jacobian[axes.index(k), j] if k in axes else 0 for k in range(3)])
            for j in range(len(axes))
        ]
        return [second - first for first, second in combinations(corners, 2)]

    def _coupling(self, old: Fields, new: Fields, direction: Fields) -> Expr:
        if self.discretisation.lags_coupling:
            new = new.replaced(Q=old.Q)
        return energies.dielectric_secant(self.p, self.truncation, old, new, direction)
