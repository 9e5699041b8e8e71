"""Q at t = 0 on the whole mesh, as a run's first snapshot has it, but without finite elements."""

from functools import partial

import numpy as np

from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.cell.noise import with_noise
from lcsim.mesh.simplices import in_chunks
from lcsim.tensors import Array, basis


def starting_q(layout: Layout, inherited: Array | None) -> Array:
    """The components at every node. `inherited` is the Q of another run, at the same nodes."""
    given, count = layout.start.given, len(layout.nodes)
    lives = layout.joined(layout.has_q) & (layout.master == np.arange(count))
    anchor_of, nodes = layout.joined(layout.anchor_of), np.flatnonzero(lives)
    q = np.zeros((count, len(basis(layout.d))))
    if inherited is not None:
        q[nodes] = inherited[nodes]
    elif given and given.random:
        q[nodes] = nodal.random_values(layout, nodes, layout.xyz[nodes])
    else:
        q[nodes] = in_chunks(partial(nodal.initial_values, layout), layout.xyz[nodes])
    for position, anchor in enumerate(layout.anchors):
        if not len(held := np.flatnonzero(lives & (anchor_of == position))):
            continue
        if anchor.anchoring.type == "homeotropic":
            held = held[layout.anchor_of[held] == position]
            normals = nodal.mean_normals(layout, anchor)[0][held]
            q[held] = nodal.homeotropic_values(layout, anchor, normals, layout.xyz[held])
        elif anchor.anchoring.type == "strong":
            q[held] = nodal.oriented_values(layout, anchor, layout.xyz[held], 0.0)
        elif given and given.is_oriented:
            q[held] = nodal.initial_values(layout, layout.xyz[held])
    free = np.flatnonzero(lives & (anchor_of < 0))
    if given and given.noise and given.noise.amplitude and len(free):
        q[free] = with_noise(layout, given.noise, free, q[free])
    return q[layout.master]
