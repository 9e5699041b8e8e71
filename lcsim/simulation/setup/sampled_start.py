"""Whether the mesh can hold the initial director, where that is a result and not a guess."""

from collections.abc import Iterator

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.inputs.cell.nodal import initial_values
from lcsim.mesh.sampling import largest_outside_cores, shape_functions, some_of
from lcsim.tensors import director_and_order, to_matrices

_MOST_CELLS = 5000
# In degrees.
_MOST_ERROR = 0.5
# Of a cell's corners. They are uneven, so that no symmetry hides a whole turn.
_WEIGHTS = np.array([1.0, 2.718, 1.414, 1.732])


def warnings_about_sampling(layout: Layout) -> Iterator[str]:
    if not layout.start.orientation.is_oriented:
        return
    geometry, filled = layout.geometry, np.flatnonzero(layout.region == LIQUID_CRYSTAL)
    cells = geometry.cells[some_of(filled, _MOST_CELLS // layout.ranks.size + 1)]
    weights = _WEIGHTS[: cells.shape[1]] / _WEIGHTS[: cells.shape[1]].sum()
    nodes = layout.xyz[layout.nodes_of(cells)]
    at_nodes = initial_values(layout, nodes.reshape(-1, 3))
    at_nodes = at_nodes.reshape(*nodes.shape[:2], at_nodes.shape[1])
    held = shape_functions(weights[None], layout.degree)[0] @ at_nodes
    given = initial_values(layout, weights @ layout.xyz[cells])
    one, other = (director_and_order(to_matrices(q))[0] for q in (held, given))
    angles = np.degrees(np.arccos(np.abs((one * other).sum(axis=1)).clip(0, 1)))
    # Each rank's sample stands for all of its own cells.
    spans = geometry.spans(cells) * (len(filled) / max(len(cells), 1)) ** (1 / geometry.dimension)
    angles, spans = map(np.concatenate, zip(*layout.ranks.gather((angles, spans)), strict=True))
    if (error := largest_outside_cores(angles, spans)) > _MOST_ERROR:
        problem = (
            f"the mesh is too coarse for this director, and misses it by {error:.2g}° between its "
            "vertices. Refine the mesh along each axis on which the director turns"
        )
        yield layout.document.message(layout.start.key, problem)
