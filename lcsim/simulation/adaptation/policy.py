"""Whether the mesh should change, and to what sizes and what core, within the budget."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.inputs.plan import Adaptation
from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import moved_rigidly
from lcsim.mesh.surfaces import Ridges
from lcsim.numerics.scheme.state import FieldSet
from lcsim.results.hdf5 import read_mesh
from lcsim.simulation.adaptation.cores import UNIFORM_CELLS, Cores, CoreSizeField
from lcsim.simulation.adaptation.estimate import Estimate
from lcsim.simulation.adaptation.recovery import Recovery
from lcsim.simulation.adaptation.remeshing import metrics
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.remeshing.mmg import RemeshingFailed
from lcsim.simulation.adaptation.remeshing.sizing import remesh
from lcsim.simulation.adaptation.softening import widest_core
from lcsim.tensors import Array

# From one mesh to the next, the most that the core shrinks, and that edges shrink and grow.
_SHRINKING, _REFINING, _COARSENING = 2.5, 4.0, 3.0
# The part of the budget to aim for, as the remesher meets a metric only roughly.
_AIM = 0.85
# The part of the edges that may be longer than wanted, by this factor.
_OUTLIERS, _TOO_LONG = 0.005, 1.9
# The remesher knows the sizes only at the vertices that it is given.
_PASSES_AFTER_A_TURN = 3
_CLOSE_TO_TRUE_CORE, _SLACK_AT_START = 1.25, 4.0


@dataclass(frozen=True, eq=False)
class AdaptedMesh:
    """A mesh, with what it was made for."""

    labelled: LabelledMesh
    # The coherence length in use, and the points around which the mesh is fine enough for it.
    core: float
    centres: Array
    # How many times the tolerance had to be raised to stay within the budget.
    slack: float = 1.0

    @classmethod
    def first(cls, layout: Layout, core: float) -> "AdaptedMesh":
        return cls(LabelledMesh.of(layout), core, np.empty((0, layout.geometry.dimension)))

    def turned(self, motion: Array) -> "AdaptedMesh":
        """By a rigid motion that keeps every wall and condition in its place."""
        labelled = replace(self.labelled, points=moved_rigidly(self.labelled.points, motion))
        return replace(self, labelled=labelled, centres=moved_rigidly(self.centres, motion))

    def as_arrays(self) -> dict[str, Array]:
        """Beside the points, cells and regions that every saved mesh has."""
        names = "facets", "holds", "sheet", "shapes", "face"
        own = {name: getattr(self.labelled, name) for name in names}
        return own | {name: np.array(getattr(self, name)) for name in ("core", "centres", "slack")}

    @classmethod
    def saved_in(cls, path: Path) -> "AdaptedMesh":
        mesh = read_mesh(path)
        own = mesh["adaptation"]
        core, centres, slack = (own.pop(name) for name in ("core", "centres", "slack"))
        labelled = LabelledMesh(mesh["points"], mesh["cells"], mesh["region"], **own)
        return cls(labelled, float(core), centres, float(slack))


@dataclass(frozen=True)
class Observation:
    """The whole state, in the layout's order."""

    fields: FieldSet
    x: Array
    scales: dict[str, float]
    # What the last step did to the state, if it is on its way in time.
    change: Array | None = None
    is_start: bool = False
    # Whether a minimisation is still far from its end.
    is_descending: bool = False
    # Whether it lies on a turned copy of the mesh, which is then fine in the wrong places.
    is_turned: bool = False
    # Whether its defects are put down to the mesh, so that they get no patches.
    has_false_cores: bool = False


class TargetMesh:
    """The mesh that suits a state."""

    def __init__(
        self, rules: Adaptation, made: AdaptedMesh, layout: Layout, observed: Observation
    ) -> None:
        self.rules, self.made, self.layout, self.observed = rules, made, layout, observed
        self.geometry = layout.geometry
        self._estimate = Estimate(layout, observed.fields, observed.x, observed.scales)
        self._q = observed.x[:, observed.fields.Q]
        has_cores = rules.resolves_cores and not observed.has_false_cores
        self.cores = Cores.of(layout, self._q, 0.05 * abs(layout.bulk_order) * has_cores or np.inf)
        core = self._bearable(self._next_core())
        self.core = rules.core if core < _CLOSE_TO_TRUE_CORE * rules.core else core
        # A minimisation soon leaves its start, so there only the defects need a fine mesh.
        is_provisional = observed.is_start and rules.is_steady and len(self.cores)
        self.slack = _SLACK_AT_START if is_provisional else 1.0
        self._fit_budget(_AIM * rules.max_vertices)

    @property
    def size(self) -> float:
        """Of the smallest cells."""
        return max(self.core * self.rules.cells_per_core, self.rules.min_size)

    @property
    def _only_refines(self) -> bool:
        """While minimising, a wall squeezed into one cell would vanish, as splay turns to bend."""
        return self.rules.is_steady and not len(self.cores)

    @property
    def has_left_refinement(self) -> bool:
        """Whether a defect is no longer well within the mesh that was made for it."""
        if not (len(self.cores) and len(self.made.centres)):
            return bool(len(self.cores))
        size = self.made.core * self.rules.cells_per_core
        away = CoreSizeField(self.layout, self.made.centres).distances(self.cores.places).max()
        return bool(away > max(UNIFORM_CELLS[self.geometry.dimension] / 4, 1.6) * size)

    def _next_core(self) -> float:
        """At rest, defects find their places with a large core, and keep them as it shrinks."""
        rules, made = self.rules, self.made
        if not len(self.cores):
            return rules.core
        least = max(rules.core, rules.min_size / rules.cells_per_core)
        resolved = float(np.median(self.cores.widths)) / rules.cells_per_core
        if rules.is_steady and not len(made.centres):
            return max(least, self._mobile_core(), resolved / _REFINING)
        if rules.is_steady and self.observed.is_start:
            return max(least, min(self._mobile_core(), made.core), made.core / _SHRINKING)
        if rules.is_steady and self.has_left_refinement:
            return made.core
        if not len(made.centres):
            return max(least, resolved / _REFINING)
        return max(least, made.core / _SHRINKING)

    def _bearable(self, core: float) -> float:
        """No wider than the field allows, unless `min_size` demands it."""
        rules, u = self.rules, self.observed.x[:, self.observed.fields.u]
        if core <= rules.core:
            return core
        widest = widest_core(self.layout, u, rules.coherence_voltage)
        return min(core, max(widest, rules.core, rules.min_size / rules.cells_per_core))

    def _mobile_core(self) -> float:
        """Large enough to cross the cell in a few meshes, yet small beside anything in it."""
        layout, size = self.layout, self.layout.thickness
        if len(layout.wall):
            ridges = Ridges(self.made.labelled.points, layout.wall)
            part = ridges.components(ridges.valence >= 2)
            corners = (self.geometry.points[layout.wall[part == k]] for k in np.unique(part))
            size = min(size, *(np.ptp(each, axis=(0, 1)).max() for each in corners))
        if self.geometry.dimension == 3:
            # A wide core lowers a line's tension, which would open a hedgehog into a ring.
            size = min(size, self.cores.widths.sum() / 8)
        return size / 100

    def _centres(self) -> Array:
        """Those of the fine mesh. In time they extend ahead of a defect, so as not to pin it."""
        places, change = self.cores.places, self.observed.change
        if change is None or not len(places):
            return places
        count, n = len(self.geometry.points), self.geometry.dimension
        recovery = Recovery(self.geometry, self.layout.region == LIQUID_CRYSTAL)
        gradients = recovery.gradients(self._q[:count])
        ahead = self.cores.directions(
            self.geometry, gradients, change[:count, self.observed.fields.Q]
        )
        leads = np.linspace(0, UNIFORM_CELLS[n] * self.size, round(UNIFORM_CELLS[n]) + 1)
        return np.concatenate([places + lead * ahead for lead in leads])

    def _set_metrics(self) -> None:
        self.centres = self._centres()
        finest = self.rules.finest * self.core * self.rules.cells_per_core
        shortest = max(finest, self.rules.min_size)
        self._smooth = self._estimate.metric(self.slack * self.rules.tolerance, shortest)
        metric = self._with_cores(self.geometry.points, self._smooth, self.centres)
        self.vertices = metrics.vertices_wanted(self.geometry, metric)

    def _with_cores(self, points: Array, metric: Array, centres: Array) -> Array:
        if not len(centres):
            return metric
        around_cores = CoreSizeField(self.layout, centres).metric(points, self.size)
        return metrics.intersection(metric, around_cores)

    def _fit_budget(self, budget: float) -> None:
        """Raises the tolerance or widens the core, whichever takes most of the vertices."""
        self._set_metrics()
        for _ in range(60):
            if self.vertices <= budget:
                return
            is_smooth = metrics.vertices_wanted(self.geometry, self._smooth) > 0.6 * budget
            if is_smooth or not len(self.cores):
                self.slack *= 1.4
            if len(self.cores) and (not is_smooth or self.slack > 8):
                self.core *= 1.2
            self._set_metrics()

    def misfit(self) -> float:
        """About how many times too long the worst edges are."""
        edges, points = self.geometry.edges, self.geometry.points
        # The patch ahead of a defect is there to be used up, and is not missed before then.
        needed = self._with_cores(points, self._smooth, self.cores.places)
        lengths = metrics.lengths(points, edges, needed)
        # Those at electrodes' rims are too few to show among all.
        at_rims = lengths[np.isin(edges, self._estimate.rims).any(axis=1)]
        worst_rim = np.quantile(at_rims, 0.8) if len(at_rims) else 0
        return float(max(np.quantile(lengths, 1 - _OUTLIERS), worst_rim))

    def needs_remeshing(self, first_misfit: float, first_vertices: float) -> bool:
        """Given the misfit and the vertices wanted when the present mesh was new."""
        if self.observed.is_descending or (self._only_refines and self.observed.is_start):
            return not len(self.cores) and self.misfit() > max(_TOO_LONG, 1.25 * first_misfit)
        is_worthwhile = self.core < 0.7 * self.made.core or self.core == self.rules.core
        shrinks = self.core < 0.99 * self.made.core and is_worthwhile
        if self.observed.is_start and self.rules.is_steady and len(self.made.centres):
            return shrinks
        return (
            shrinks
            or self.has_left_refinement
            or (self.rules.is_steady and self.made.slack > 2 * self.slack)
            or self.vertices < 0.55 * first_vertices
            or self.misfit() > max(_TOO_LONG, 1.25 * first_misfit)
        )

    def remeshed(self) -> AdaptedMesh:
        """Raises RemeshingFailed."""
        budget = self.rules.max_vertices
        for _ in range(5):
            labelled = self._remeshed()
            if len(labelled.points) <= budget:
                return AdaptedMesh(labelled, self.core, self.centres, self.slack)
            self._fit_budget(_AIM * self.vertices * budget / len(labelled.points))
        raise RemeshingFailed(f"no mesh of this body has as few as {budget} vertices")

    def _remeshed(self) -> LabelledMesh:
        smooth = self._smooth
        has_room = len(self.geometry.points) < self.rules.max_vertices / 2
        if has_room and (self.observed.is_start or self.observed.is_descending):
            growth = 1.0 if self._only_refines else _COARSENING
            smooth = metrics.intersection(smooth, metrics.of_mesh(self.geometry) / growth**2)
        logarithms = np.round(64 * metrics.mapped(np.log, smooth)) / 64
        locator = Locator(self.geometry)

        def sizes(points: Array) -> Array:
            interpolated = metrics.mapped(np.exp, locator.locate(points).values(logarithms))
            return self._with_cores(points, interpolated, self.centres)

        tolerance = self.slack * self.rules.tolerance
        mesh = self.made.labelled
        for _ in range(_PASSES_AFTER_A_TURN if self.observed.is_turned else 1):
            mesh = remesh(mesh, sizes, tolerance, self.layout.periodic_axes, self.geometry.cad)
        return mesh
