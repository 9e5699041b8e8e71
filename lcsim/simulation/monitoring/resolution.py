"""Whether the mesh resolves Q and its defects. The energy balance cannot tell."""

from collections.abc import Iterator

import numpy as np

from lcsim import parallel
from lcsim.inputs.plan import Checks
from lcsim.inputs.sections.conditions import describe_point
from lcsim.numerics.scheme.defects import WIDEST_CELL, cells_at_defects
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.evolution import State
from lcsim.results.files import JsonObject
from lcsim.simulation.monitoring.error_estimate import estimate_error

# A helix reaches this error at 9° a cell, where its pitch is 1% too long.
_LARGEST_ERROR = 0.01
# An estimate costs about as much as a step.
_STEPS_BETWEEN_ESTIMATES = 25
# A Q that has melted is measured against this part of the bulk's order.
_LEAST_ORDER = 0.3
# Cells with less than this part of the bulk's |Q| are in a core, which the test of pinning judges.
_MELTED = 0.9


def _when(state: State) -> str:
    return f", t = {state.time:g}" * (state.dt > 0)


class Resolution:
    def __init__(self, checks: Checks) -> None:
        self.checks = checks
        # The estimates of the error in Q, as run.json has them.
        self.estimates: JsonObject = {}
        # The widest cell at a defect so far, with words on where it was.
        self._pin = (0.0, "")

    def measure_error(self, problem: Problem, state: State) -> None:
        """If it is due. All ranks call this together."""
        if not state.is_last and (state.step % _STEPS_BETWEEN_ESTIMATES or not state.step):
            return
        order, d, q = abs(problem.physics.order), problem.physics.d, problem.x[:, problem.fields.Q]
        melted = _MELTED * order * (1 - 1 / d) ** 0.5
        found = estimate_error(problem.domain, q, _LEAST_ORDER * order, melted)
        beside_cores = max(self.estimates.get("beside_cores", 0.0), found.beside_cores)
        self.estimates["beside_cores"] = beside_cores
        self.estimates["last"] = found.rms
        if found.rms >= self.estimates.get("largest", 0.0):
            where = describe_point(np.array(found.place)) + _when(state)
            self.estimates |= {"largest": found.rms, "local": found.largest, "where": where}

    def find_pinned_defects(self, problem: Problem, state: State) -> None:
        """All ranks call this together."""
        faces, sizes = cells_at_defects(problem, self.checks.adapts, least_order=0.5)
        found = (0.0, "")
        if len(sizes):
            place = problem.domain.xyz[faces[sizes.argmax()]].mean(axis=0).round(12)
            found = float(sizes.max()), describe_point(place) + _when(state)
        self._pin = max(self._pin, parallel.largest(found))

    def warnings(self) -> Iterator[str]:
        found = self.estimates
        if self._pin[0] > WIDEST_CELL:
            yield (
                "this run holds defects that are pinned to the mesh, so their places are no "
                f"result, nor are their energy and speed. The one near {self._pin[1]} lies in a "
                f"cell of {self._pin[0]:.3g} coherence lengths, and they move only in cells of 2 "
                f"or less. {self.checks.pinning_fix}."
            )
        elif self.checks.watches_resolution and found.get("beside_cores", 0) > _LARGEST_ERROR:
            yield (
                f"the mesh is too coarse: the error in Q is about {found['largest']:.1%}, and "
                f"{found['local']:.0%} near {found['where']}. Other results may be further off, "
                f"and an instability may be missed. {self.checks.coarseness_fix}."
            )
