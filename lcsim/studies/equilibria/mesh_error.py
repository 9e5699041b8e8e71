"""The discretisation error of a threshold, from a second search with the cells halved."""

from dataclasses import dataclass

from lcsim.errors import InputError, SolverError
from lcsim.simulation.adaptation.transfer import refined_state
from lcsim.studies.equilibria.bifurcations import Bifurcation, ThresholdSearch
from lcsim.studies.equilibria.continuation import Increment, Point
from lcsim.studies.refinements import mesh_ratio
from lcsim.studies.richardson import extrapolate

# An error that gets a warning, as a part of the threshold.
_LARGE = 0.01
# The search locates a threshold about so well.
_SEARCH_ERROR = 2e-5


@dataclass(frozen=True)
class MeshError:
    error: float | None = None
    best: float | None = None
    warning: str | None = None
    finer: Bifurcation | None = None


def _stable_start(coarse: ThresholdSearch, fine: ThresholdSearch) -> Point | None:
    """The last of the coarse search's stable states that is stable on the fine mesh too."""
    for point in reversed(coarse.stable_points):
        values = {coarse.key: coarse.continuation.value(point.fraction)}
        coarse.cell.set(values)
        fine.cell.set(values)
        x = refined_state(coarse.cell.problem, fine.cell.layout, point.x)
        found = fine.continuation.solve(x, point.fraction, Increment(0 * x, 0.0), None, None)
        if found and not found.growing:
            return found
    return None


def mesh_error(coarse: ThresholdSearch, found: Bifurcation) -> MeshError:
    """All ranks call this together."""
    doubt = f"so {found.value:.4g} may come from the mesh alone. Refine it, and widen the range."
    try:
        fine = coarse.on_finer_mesh()
        if (start := _stable_start(coarse, fine)) is None:
            return MeshError(warning=f"on a finer mesh the range has no such stable state, {doubt}")
        if (again := fine.first_instability(start)) is None:
            return MeshError(
                warning=f"on a finer mesh the state stays stable in the range, {doubt}"
            )
    except (InputError, SolverError) as failure:
        return MeshError(warning=f"the mesh's error is unknown, as a finer mesh failed: {failure}")
    limit = extrapolate([found.value, again.value], mesh_ratio(coarse.cell.layout))
    error, warning = max(limit.error, _SEARCH_ERROR * abs(found.value)), None
    best = found.value + limit.correction
    if error > _LARGE * abs(found.value):
        warning = (
            f"the mesh is too coarse for this threshold: with the cells halved it moves from "
            f"{found.value:.4g} to {again.value:.4g}, and it tends to about {best:.3g}. "
            "Use more cells, or scheme.degree: 2."
        )
    return MeshError(error, best, warning, again)
