"""Whether the bulk of a cell has the order at which the material's constants were given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.mesh import periodicity
from lcsim.mesh.neighbours import distances_within
from lcsim.mesh.simplices import embed
from lcsim.numerics.scheme.defects import cells_at_defects
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.evolution import State
from lcsim.tensors import Array, director_and_order, to_matrices

# The order is off if it differs by the first part, in the second part of the volume.
_TOLERANCE, _SHARE = 0.01, 0.1
# In coherence lengths. A surface's hold on the order dies away exponentially, but a defect's as
# 1/r²: it is 1% at 9 from a half defect, and at 25 from a hedgehog.
_SURFACE_LAYER, _CORE = 5, 25
# Under this part of the bulk's order, a node lies in a core.
_MELTED = 0.75
# The time that a start with another order gets to relax, in the order's relaxation times.
_SETTLING = 1000


@dataclass(frozen=True)
class Departure:
    # Relative to the given order, as a mean over where it is off.
    size: float
    # The part of the liquid crystal that this is.
    share: float
    is_rise: bool
    given: float
    fix: str

    def warning(self, when: str = "") -> str:
        """`when` may name the time or the setting, as in ' at t = 0.1'."""
        return (
            f"the order is {self.size:.1%} {'above' if self.is_rise else 'below'} the "
            f"{self.given:.3g} at which the material's constants were given, in {self.share:.0%} "
            f"of the liquid crystal{when}. The elastic constants, permittivities and birefringence "
            f"move with it, by amounts that rest on a, b and c. {self.fix}."
        )


def _is_near(problem: Problem, places: Array, lengths: float) -> Array:
    """For each owned node, whether it is within so many coherence lengths of any rank's places."""
    domain, physics, geometry = problem.domain, problem.physics, problem.domain.layout.geometry
    copies = periodicity.with_copies(
        geometry, places[:, geometry.axes], domain.layout.periodic_axes
    )
    places = embed(copies, geometry.axes)
    reach = lengths * physics.coefficients.coherence_length(physics.d)
    return np.isfinite(distances_within(domain.ranks, places, domain.xyz[: domain.owned], reach))


def _cores(problem: Problem) -> Array:
    """This rank's places in the cores of defects. A point defect pierces no face, but it melts."""
    domain = problem.domain
    faces, _ = cells_at_defects(problem, is_stretched=False, least_order=0.05)
    places = [domain.xyz[faces].mean(axis=1)]
    if domain.layout.geometry.dimension > 1:
        _, order = director_and_order(to_matrices(problem.x[: domain.owned, problem.fields.Q]))
        is_melted = (order < _MELTED * problem.physics.order) & (domain.nodal_volumes > 0)
        places.append(domain.xyz[: domain.owned][is_melted])
    return np.concatenate(places)


def _fix(problem: Problem, has_defects: bool) -> str:
    if problem.physics.has_fixed_order:
        return "That is in spite of material.fixed_order: check the fields, the pitch and a, b, c"
    if problem.physics.coefficients.bulk_scale < 0.99:
        return (
            "The enlarged cores make the order softer than the material's own: lower "
            "material.coherence_length, or give an adapting mesh more vertices"
        )
    if has_defects:
        return "Check that those are your material's own. A fixed order would pin the defects"
    return "For Oseen–Frank behaviour, set material.fixed_order: true, and no coherence_length"


def departure_of(problem: Problem) -> Departure | None:
    """That of the present state, if a material's order is off. All ranks call this together."""
    domain, layout, given = problem.domain, problem.domain.layout, problem.physics.order
    if not problem.physics.has_frank_terms:  # no constants were given at an order
        return None
    q, volumes = problem.x[: domain.owned, problem.fields.Q], domain.nodal_volumes
    change = np.sqrt(1.5 * np.einsum("ij,ij->i", q, q)) / given - 1
    is_off = np.abs(change) > _TOLERANCE
    whole, off = domain.sum(np.array([volumes.sum(), volumes @ is_off]))
    if off <= _SHARE * whole:
        return None
    cores = _cores(problem)
    # A core only lowers the order, so it is no excuse for a rise.
    is_off &= (change > 0) | ~_is_near(problem, cores, _CORE)
    for anchor in layout.anchors:
        surface = domain.xyz[domain.local(layout.is_on(anchor.facets))]
        is_off &= ~_is_near(problem, surface, _SURFACE_LAYER)
    weights = volumes * is_off
    sums = np.array([weights.sum(), weights @ np.abs(change), weights @ change])
    off, size, net = domain.sum(sums).tolist()
    if off <= _SHARE * whole:
        return None
    return Departure(
        size / off, off / whole, net > 0, given, _fix(problem, domain.any(len(cores) > 0))
    )


class BulkOrder:
    """The largest departure in a run."""

    def __init__(self) -> None:
        self._worst: tuple[Departure, str] | None = None
        self._settled_at = 0.0

    def inspect(self, problem: Problem, state: State) -> None:
        """All ranks call this together, with the start too."""
        is_settled = state.is_last or state.time >= self._settled_at
        if not state.is_result:
            if state.step == 0 and departure_of(problem):
                order_time = problem.physics.coefficients.order_time(problem.physics.d)
                self._settled_at = _SETTLING * order_time
        elif is_settled and (found := departure_of(problem)):
            worst = self._worst[0].size * self._worst[0].share if self._worst else 0.0
            if found.size * found.share > worst:
                self._worst = found, f" at t = {state.time:g}" * (state.dt > 0)

    def warnings(self) -> Iterator[str]:
        if self._worst:
            departure, when = self._worst
            yield departure.warning(when)
