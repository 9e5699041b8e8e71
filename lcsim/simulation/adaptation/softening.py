"""How wide a core an electric field allows. A wider core makes the order softer."""

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.tensors import Array

# The part by which the strongest field may move the order, while defects find their places.
_MOST_SHIFT = 0.2


def widest_core(layout: Layout, u: Array, coherence_voltage: float) -> float:
    """The order moves by (ξ/ξ_E)² of itself, where ξ_E is the electric coherence length."""
    cells = layout.geometry.cells[layout.region == LIQUID_CRYSTAL]
    drops = u[cells[:, 1:], None] - u[cells[:, :1], None]
    strongest = np.linalg.norm(np.linalg.solve(layout.geometry.spans(cells), drops), axis=1).max()
    return float(_MOST_SHIFT**0.5 * coherence_voltage / strongest) if strongest else np.inf
