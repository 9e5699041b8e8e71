"""What a config decides, as the few typed values that each layer needs.

Whether there is a material, and whether the run is steady, is asked here and answered once.
"""

import math
from dataclasses import dataclass, replace

from lcsim.inputs.config.coefficients import STIFFENING, Coefficients, from_material
from lcsim.inputs.config.schema import Config
from lcsim.inputs.method import Method, choose_method
from lcsim.inputs.sections.conditions import Exact
from lcsim.inputs.sections.material import Truncation
from lcsim.inputs.sections.mesh import MOST_ADAPTED_VERTICES
from lcsim.inputs.sections.numerics import FEWEST_STEPS, Checkpoint, Output
from lcsim.inputs.viscosities import QianSheng

# The order that gets a warning, as a multiple of the bulk's.
_HIGHEST_ORDER, _HIGHEST_SOFTENED_ORDER = 1.15, 1.03
# Steps shorter than so many relaxation times of the order are taken to be meant to follow it.
_BRIEF = 20
# The size of a core's cells in coherence lengths, in 1D, 2D and 3D, for a tolerance of 0.002.
_CORE_CELLS = (0.7, 0.7, 1.3)


@dataclass(frozen=True)
class Fluid:
    """In internal units."""

    viscosities: QianSheng
    activity: float
    pressure_gradient: tuple[float, ...]
    # Those of x, y and z along which there is no net flux.
    sealed: tuple[int, ...]
    # Whether anything but the director drives it.
    is_stirred: bool
    # Zero for the paper's model, which has none. It bears on no result.
    density: float


@dataclass(frozen=True)
class Physics:
    """The continuous equations, in internal units."""

    d: int
    coefficients: Coefficients
    truncation: Truncation
    # Of each dielectric, in the order of the layout's regions.
    permittivities: tuple[float, ...]
    # Whether the elastic energy has the cubic and chiral terms that Oseen–Frank theory needs.
    has_frank_terms: bool
    is_quartic: bool
    exact: Exact | None
    # Whether a, b and c are stiffened, so that the order stays the bulk's.
    has_fixed_order: bool
    # None without flow, and in an equilibrium, where the fluid rests.
    fluid: Fluid | None = None

    @property
    def order(self) -> float:
        """That of the bulk."""
        return self.coefficients.order(self.d)


@dataclass(frozen=True)
class Discretisation:
    # A key of `scheme.schemes.SCHEMES`.
    scheme: str
    # The β1 and β2 of convex splitting, in internal units.
    splitting: tuple[float, float]
    quadrature: int
    lumps_bulk: bool
    corrects_chords: bool
    # Whether a lumped bulk energy also counts at the centres of cells as small as a core.
    sees_into_cells: bool
    lags_coupling: bool
    projects_data: bool


@dataclass(frozen=True)
class FixedSteps:
    dt: float
    count: int

    @property
    def first(self) -> float:
        return self.dt

    @property
    def end(self) -> float:
        return self.dt * self.count


@dataclass(frozen=True)
class AdaptiveSteps:
    end: float
    # Zero if the config leaves it open.
    first: float
    longest: float
    tolerance: float
    # Whether errors of the order count, beside those of the director.
    follows_order: bool


@dataclass(frozen=True)
class Steady:
    """No dynamics, but a descent to equilibrium."""

    first: float = 0.0


Stepping = FixedSteps | AdaptiveSteps | Steady


@dataclass(frozen=True)
class Adaptation:
    """Lengths are in the mesh's unit."""

    tolerance: float
    max_vertices: int
    min_size: float
    # The coherence length that the config asks for, and the size of a core's cells in those.
    core: float
    cells_per_core: float
    is_steady: bool
    # The shortest edge for anything else, as a part of a core's.
    finest: float
    # With a fixed order, a defect has no core to resolve.
    resolves_cores: bool
    # A field times its electric coherence length. Infinite if the order may move freely.
    coherence_voltage: float = math.inf


@dataclass(frozen=True)
class Checks:
    """What the measurements are held to, and what to advise where they fail."""

    balance_fix: str
    permittivity_fix: str
    pinning_fix: str
    adapts: bool
    # Whether a truncation may be lacking that would keep the permittivity positive.
    may_need_truncation: bool = False
    # The rest is for real cells. The order is checked from this row on.
    highest_order: float | None = None
    first_result: int = 1
    watches_resolution: bool = False
    coarseness_fix: str = ""
    timing_fix: str = ""
    # A stricter limit on the order, for while the coherence length is over the material's own.
    highest_softened_order: float | None = None
    own_core: float = 0.0
    # The likely viscosities of a run in time that leaves flow out.
    omitted_flow: QianSheng | None = None


@dataclass(frozen=True)
class Units:
    """Of the results. Each is empty where the values have no dimension."""

    length: str = ""
    time: str = ""
    energy: str = ""
    potential: str = ""
    # Whether what stands as the time counts iterations.
    counts_steps: bool = False


@dataclass(frozen=True)
class Plan:
    physics: Physics
    discretisation: Discretisation
    method: Method
    stepping: Stepping
    checks: Checks
    units: Units
    output: Output
    checkpoint: Checkpoint
    adaptation: Adaptation | None

    def with_core(self, length: float) -> "Plan":
        """With another coherence length, in the mesh's unit."""
        physics = self.physics
        coefficients = physics.coefficients.with_coherence_length(length, physics.d)
        return replace(self, physics=replace(physics, coefficients=coefficients))


def make_plan(config: Config, dimension: int) -> Plan:
    """For a config that is settled on a mesh of this dimension."""
    c = config.coefficients
    permittivities = tuple(each.permittivity * c.vacuum for each in config.dielectrics.values())
    is_real = bool(config.material)
    is_quartic = bool(config.material and config.material.is_quartic)
    terms = is_real, is_quartic, config.exact, config.has_fixed_order
    fluid = fluid_of(config) if config.solves_for_flow else None
    return Plan(
        Physics(config.d, c, config.truncation, permittivities, *terms, fluid),
        _discretisation(config, dimension),
        choose_method(config),
        _stepping(config),
        _checks(config),
        _units(config, dimension),
        config.output,
        config.checkpoint,
        _adaptation(config, dimension),
    )


def fluid_of(config: Config) -> Fluid:
    flow, c = config.flow, config.coefficients
    assert flow
    gradient = flow.pressure_gradient or [0.0] * config.d
    return Fluid(
        config.viscosities,
        flow.activity / c.stress_unit,
        tuple(each * c.length_unit / c.stress_unit for each in gradient),
        tuple(sorted({"xyz".index(letter) for letter in flow.sealed})),
        config.is_stirred,
        flow.density * c.length_unit**2 / c.stress_unit * bool(config.material),
    )


def _coherence_voltage(config: Config) -> float:
    c = config.coefficients
    if not (config.material and c.eps2):
        return math.inf
    return math.sqrt(2 * c.L1 * c.order(3) / abs(c.eps2))


def _adaptation(config: Config, dimension: int) -> Adaptation | None:
    if (given := config.mesh.adapt) is None:
        return None
    assert given.tolerance and given.max_vertices
    core, is_steady = config.coefficients.coherence_length(config.d), config.time.steady
    # Unevenness of the mesh acts on a core as a force, which must stay far below the true one.
    cells = _CORE_CELLS[dimension - 1] * config.scheme.degree * (given.tolerance / 0.002) ** 0.25
    # In a real material nothing is thinner than its own core, but the paper's fields are stronger.
    finest = STIFFENING**0.5 if config.has_fixed_order else 1.0 if config.material else 0.1
    return Adaptation(
        given.tolerance,
        min(given.max_vertices, MOST_ADAPTED_VERTICES),
        given.min_size or 0.0,
        core,
        min(cells, 2.0 * config.scheme.degree),
        is_steady,
        finest,
        resolves_cores=not config.has_fixed_order,
        coherence_voltage=_coherence_voltage(config),
    )


def _discretisation(config: Config, dimension: int) -> Discretisation:
    scheme, c = config.scheme, config.coefficients
    assert scheme.type and scheme.quadrature
    per_volume = c.length_unit**2 / c.force_unit * (scheme.type == "convex_splitting")
    has_chords = bool(config.material and scheme.lump_bulk and scheme.degree == 1)
    has_small_cells = bool(config.mesh.adapt) and not config.has_fixed_order
    return Discretisation(
        scheme="descent" if config.time.steady else scheme.type,
        splitting=((scheme.beta1 or 0) * per_volume, (scheme.beta2 or 0) * per_volume),
        quadrature=scheme.quadrature,
        lumps_bulk=bool(scheme.lump_bulk),
        corrects_chords=has_chords,
        sees_into_cells=has_chords and dimension == 3 and has_small_cells,
        lags_coupling=scheme.coupling == "lagged",
        projects_data=scheme.boundary_data == "project",
    )


def _stepping(config: Config) -> Stepping:
    time = config.time
    if time.end == 0:
        return FixedSteps(time.dt or 0.0, 0)
    if time.dt and time.step_count:
        return FixedSteps(time.dt, time.step_count)
    if time.end:
        longest = time.max_dt or time.end / FEWEST_STEPS
        follows = time.follow_order
        if follows is None:
            follows = not config.material or longest < _BRIEF * config.coefficients.order_time(3)
        follows |= config.scheme.type != "bdf2"  # the others cannot step over it
        return AdaptiveSteps(time.end, time.dt or 0.0, longest, time.tolerance, follows)
    return Steady()


def _checks(config: Config) -> Checks:
    c, time, balance_fix = config.coefficients, config.time, "Lower solver.tolerance"
    adapts = bool(config.mesh.adapt)
    more = "Raise mesh.adapt.max_vertices, or lower its tolerance" if adapts else ""
    if config.mesh.adapt and config.mesh.adapt.min_size:
        more = "Lower mesh.adapt.min_size, or else raise its max_vertices"
    if config.scheme.coupling == "lagged":
        balance_fix = "The lagged coupling does not keep the identity; 'secant' does"
    if not config.material:
        is_bounded = not c.eps2 or c.eps1 > abs(c.eps2) * config.truncation.bound(config.d)
        fix = "Use a truncation with ε1 > |ε2|R, or a weaker field"
        free = "Set mesh.adapt: true, or widen the cores by dividing a, b and c by one factor"
        return Checks(balance_fix, fix, more or free, adapts, may_need_truncation=not is_bounded)
    unscaled = {"coherence_length": None, "fixed_order": None}
    own = from_material(config.material.model_copy(update=unscaled), 1.0)
    may_be_softened = config.mesh.adapt or c.bulk_scale < 1
    free = more or "Set mesh.adapt: true, or enlarge the cores with material.coherence_length"
    if config.has_fixed_order:
        free = "A fixed order leaves them no core: set material.fixed_order: false"
        free += ", and mesh.adapt: true" * (not adapts)
    real = Checks(
        balance_fix,
        "The order has left its physical range: weaken the field, or check 'order'",
        free,
        adapts,
        highest_order=min(_HIGHEST_ORDER * c.order(3), 1),
        # An adapting mesh has an estimate of its own, unless it is told to stay coarse.
        watches_resolution=not config.mesh.adapt or bool(config.mesh.adapt.min_size),
        coarseness_fix=more or "Refine it, or set mesh.adapt: true",
        highest_softened_order=_HIGHEST_SOFTENED_ORDER * c.order(3) if may_be_softened else None,
        own_core=own.coherence_length(3),
    )
    if time.steady:
        return replace(real, first_result=-1)
    fix = "Lower time.tolerance" if time.adaptive else "Set time.adaptive: true"
    fix += ", with scheme.type: bdf2" * (config.scheme.type != "bdf2")
    return replace(real, timing_fix=fix, omitted_flow=None if config.flow else config.viscosities)


def _units(config: Config, dimension: int) -> Units:
    plain = Units((config.mesh.unit or "").replace("u", "µ"), counts_steps=config.time.steady)
    if not config.material:
        return plain
    return replace(plain, time="s", energy=["J/m²", "J/m", "J"][dimension - 1], potential="V")
