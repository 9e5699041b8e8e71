"""`initial.noise`: a small random turn of the director at each node."""

import numpy as np

from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.sections.conditions import Noise
from lcsim.tensors import Array, to_components, to_matrices


def with_noise(layout: Layout, noise: Noise, ids: Array, q: Array) -> Array:
    """Of Q at the nodes that have these numbers."""
    from scipy.spatial.transform import Rotation

    d, angle = layout.d, np.radians(noise.amplitude)
    # A stream of its own, since a random start may have the same seed.
    drawn = nodal.drawn([noise.seed, 1], 8, ids)
    axes = drawn[:, :3] * ([0, 0, 1] if d == 2 else 0.5**0.5)
    turns = Rotation.from_rotvec(angle * axes).as_matrix()[:, :d, :d]
    turned = to_components(turns @ to_matrices(q) @ turns.swapaxes(1, 2))
    # A turn leaves an isotropic Q as it is, so what is missing of the order gets noise directly.
    bulk = (abs(layout.bulk_order) or 1.0) * ((d - 1) / d) ** 0.5
    missing = np.maximum(bulk - np.linalg.norm(q, axis=1, keepdims=True), 0)
    return turned + angle * missing * drawn[:, 3 : 3 + q.shape[1]] / q.shape[1] ** 0.5
