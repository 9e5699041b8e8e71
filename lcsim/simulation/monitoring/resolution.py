"""Whether the mesh resolves the director and its defects. The energy balance cannot tell."""

from collections.abc import Iterator

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.inputs.plan import Checks
from lcsim.inputs.sections.conditions import describe_point
from lcsim.numerics.scheme.defects import WIDEST_CELL, cells_at_defects
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.evolution import State
from lcsim.tensors import Array, director_and_order, to_matrices

# In degrees between neighbouring nodes. A helix with 18° a cell has its pitch 3% too long.
_LARGEST_TURN = 20.0


class Resolution:
    def __init__(self, checks: Checks) -> None:
        self.checks = checks
        # The worst of each kind so far, with words on where it was.
        self._turn = self._pin = (0.0, "")

    def inspect(self, problem: Problem, state: State) -> None:
        """All ranks call this together."""
        domain, Q = problem.domain, to_matrices(problem.x[:, problem.fields.Q])
        inside, when = domain.region == LIQUID_CRYSTAL, f", t = {state.time:g}" * (state.dt > 0)
        core = problem.physics.coefficients.coherence_length(problem.physics.d)
        faces, sizes = cells_at_defects(problem, self.checks.adapts, least_order=0.5)
        rotations = np.empty(0)
        nodes = domain.cell_nodes[inside]
        if self.checks.watches_resolution:
            n = director_and_order(Q)[0][nodes]
            cosines = np.abs(n @ n.swapaxes(1, 2)).min(axis=(1, 2), initial=1)
            rotations = np.degrees(np.arccos(cosines)) / domain.layout.degree
            # Within a core that the mesh resolves, the director may turn as it likes.
            rotations[np.ptp(domain.xyz[nodes], axis=1).max(axis=1) < WIDEST_CELL * core] = 0

        def worst(values: Array, simplices: Array) -> list[tuple[float, str]]:
            found = (0.0, "")
            if len(values):
                place = domain.xyz[simplices[values.argmax()]].mean(axis=0).round(12)
                found = float(values.max()), describe_point(place) + when
            return parallel.gather_all(found)

        self._turn = max([self._turn, *worst(rotations, nodes)])
        self._pin = max([self._pin, *worst(sizes, faces)])

    def warnings(self) -> Iterator[str]:
        if self._pin[0] > WIDEST_CELL:
            yield (
                "this run holds defects that are pinned to the mesh, so their places are no "
                f"result, nor are their energy and speed. The one near {self._pin[1]} lies in a "
                f"cell of {self._pin[0]:.3g} coherence lengths, and they move only in cells of 2 "
                f"or less. {self.checks.pinning_fix}."
            )
        elif self._turn[0] > _LARGEST_TURN:
            yield (
                f"the director turns by {self._turn[0]:.0f}° from one node to the next near "
                f"{self._turn[1]}: the mesh is too coarse there, and the result may be wrong. "
                f"{self.checks.coarseness_fix}."
            )
