"""The coefficients of the equations, and how a material in SI units maps to them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lcsim.inputs.sections.material import Material, uniaxial_bulk_energy, uniaxial_order
from lcsim.tensors import Array

VACUUM_PERMITTIVITY = 8.8541878128e-12
VACUUM_PERMEABILITY = 1.25663706212e-6
# What a fixed order multiplies a, b and c by.
STIFFENING = 1000.0


@dataclass(frozen=True)
class Coefficients:
    """Lengths are in the mesh's unit, and times and potentials in the config's."""

    a: float
    b: float
    c: float
    A0: float
    L1: float
    L2: float
    L3: float
    eps1: float
    eps2: float
    eps3: float
    cubic: float = 0.0
    chiral: float = 0.0
    saddle: float = 0.0
    # Of the quartic elastic terms.
    splay: float = 0.0
    twist: float = 0.0
    bend: float = 0.0
    # Of the polarisation that e1 − e3 adds.
    eps4: float = 0.0
    chi: float = 0.0
    viscosity: float = 1.0
    # One internal unit of force and of length, in SI for a material.
    force_unit: float = 1.0
    length_unit: float = 1.0
    # What a relative permittivity of 1 is internally.
    vacuum: float = 1.0
    # What a, b and c have been multiplied by, to change the coherence length or fix the order.
    bulk_scale: float = 1.0

    def order(self, d: int) -> float:
        return uniaxial_order(self.a, self.b, self.c, d)

    @property
    def is_polar(self) -> bool:
        return bool(self.eps3 or self.eps4)

    def stiffness(self, d: int) -> float:
        """The one elastic constant that comes nearest to all of them."""
        stiffest = self.L1 + max(self.splay, self.twist, self.bend) / 2
        return math.sqrt(self.L1 * stiffest) + max(self.L2 + self.L3, 0) / d

    @property
    def stress_unit(self) -> float:
        """In Pa for a material. Times are in seconds, so it is that of a viscosity too."""
        return self.force_unit / self.length_unit**2

    def energy_unit(self, dimension: int) -> float:
        """J in 3D; J/m for a cross-section; J/m² for an interval."""
        return self.force_unit * self.length_unit ** (dimension - 2)

    def response_rate(self, d: int, thickness: float, field: float, flux: float = 0.0) -> float:
        """About how fast the director of a cell follows an electric and a magnetic field."""
        coupling = abs(self.eps2) * field**2 + abs(self.chi) * flux**2
        torque = coupling / (2 * abs(self.order(d) or 1))
        return (self.L1 * (math.pi / thickness) ** 2 + torque) / self.viscosity

    def bulk_curvatures(self, d: int) -> Array:
        """Of the bulk energy, along a uniaxial Q and towards biaxiality: a row for each.

        A row has a quadratic in |Q|, lowest power first, and half its value at the bulk order.
        """
        slope = math.copysign(1, self.order(d)) * self.b * math.sqrt(2 / 3) * (d == 3)
        rows = np.array([[self.a, -slope, 3 * self.c], [self.a, slope, self.c]])
        at_rest = rows @ (abs(self.order(d)) * math.sqrt((d - 1) / d)) ** np.arange(3)
        return np.column_stack([rows, np.maximum(at_rest, 0) / 2])

    def order_time(self, d: int) -> float:
        """How long a small change of the order takes to relax."""
        stiffness = float(2 * self.bulk_curvatures(d)[0, 3])
        return self.viscosity / stiffness if stiffness else math.inf

    def coherence_length(self, d: int) -> float:
        """Over which the order heals, in the mesh's unit. A core is a few times as wide."""
        return math.sqrt(self.L1 * self.order_time(d) / self.viscosity)

    def with_coherence_length(self, length: float, d: int) -> "Coefficients":
        own = self.coherence_length(d)
        return self.with_bulk_times(1.0 if length == own else (own / length) ** 2)

    def with_bulk_times(self, factor: float) -> "Coefficients":
        scaled = ("a", "b", "c", "A0", "bulk_scale")
        return replace(self, **{name: factor * getattr(self, name) for name in scaled})

    def surface_strength(self, strength: float) -> float:
        return strength * self.length_unit / self.force_unit


def _elastic_coefficients(m: Material, S: float, force: float) -> dict[str, float]:
    unit = S**2 * force
    if m.is_quartic:
        least = min(m.K11, m.K22, m.K33)
        frank = {"splay": m.K11, "twist": m.K22, "bend": m.K33, "saddle": m.saddle_splay}
        excess = {name: (K - least) / unit for name, K in frank.items()}
        return {"L1": least / (2 * unit), "L2": 0.0} | excess
    return {
        "L1": (m.K33 - m.K11 + 3 * m.K22) / (6 * S**2 * force),
        "L2": (m.K11 - m.K22) / unit,
        "cubic": (m.K33 - m.K11) / (2 * S**3 * force),
        "saddle": (m.saddle_splay - m.K22) / unit,
    }


def from_material(material: Material, length_unit: float) -> Coefficients:
    """Match Oseen–Frank theory at Q = S (n nᵀ − I/3), with K11 as the unit of force."""
    m, force = material, material.K11
    S = uniaxial_order(m.a, m.b, m.c, 3)
    a, b, c = (value * length_unit**2 / force for value in (m.a, m.b, m.c))
    vacuum = VACUUM_PERMITTIVITY / force
    wavenumber = 2 * math.pi * length_unit / m.pitch if m.pitch else 0.0
    e1, e3 = m.flexoelectricity
    physical = Coefficients(
        a=a,
        b=b,
        c=c,
        A0=-uniaxial_bulk_energy(a, b, c, 3, S),
        L3=0.0,
        **_elastic_coefficients(m, S, force),
        chiral=m.K22 * wavenumber / (S**2 * force),
        eps1=vacuum * (m.eps_par + 2 * m.eps_perp) / 3,
        eps2=vacuum * (m.eps_par - m.eps_perp) / S,
        # The paper's field is +∇u and a laboratory's is −∇u, which flips this one term.
        eps3=-(e3 + (e1 - e3) / 3) / (S * force),
        eps4=-(e1 - e3) / (S**2 * force),
        chi=(m.delta_chi or 0.0) * length_unit**2 / (VACUUM_PERMEABILITY * S * force),
        viscosity=m.gamma1 * length_unit**2 / (2 * S**2 * force),
        force_unit=force,
        length_unit=length_unit,
        vacuum=vacuum,
    )
    if m.fixed_order:
        return physical.with_bulk_times(STIFFENING)
    if m.coherence_length is None:
        return physical
    return physical.with_coherence_length(m.coherence_length / length_unit, 3)
