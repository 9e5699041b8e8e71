"""`initial.from`: the last state of another run, on this run's mesh."""

import numpy as np

from lcsim.errors import InputError
from lcsim.results.run import Run
from lcsim.simulation.setup.case import Case
from lcsim.tensors import Array, to_components


def from_other_run(case: Case) -> Array | None:
    """The last Q of `initial.from`, at every node. It is read before that folder could change."""
    config, layout = case.config, case.layout
    if config.exact or not (config.initial and config.initial.source):
        return None
    key = ("initial", "from")
    try:
        run = Run(config.initial.source)
        q = to_components(run.nodal("Q", index := run.index_at(config.initial.time)))
    except InputError as error:
        raise config.error(key, str(error)) from None
    if run.d != config.d:
        raise config.error(key, f"that run has d = {run.d}, and this one {config.d}. Match them")
    if not set(run.geometry.axes) <= set(layout.geometry.axes):
        raise config.error(key, "that run's mesh extends along an axis that this one lacks")
    # A run of lower dimension is extended along the other axes.
    points = layout.xyz[:, list(run.geometry.axes)]
    if run.config.mesh.unit and config.mesh.unit:
        points = points * (config.mesh.length_unit / run.config.mesh.length_unit)
    mesh = run.mesh(index)
    if np.array_equal(points, mesh.geometry.nodes(run.degree)):
        return q
    samples = mesh.q_locator.locate(points[layout.has_q])
    # Two meshes of one curved boundary differ a little.
    stray = np.linalg.norm(samples.points() - points[layout.has_q], axis=1).max()
    if stray > np.abs(mesh.geometry.spans(mesh.cells)).max() / 2:
        problem = f"this mesh reaches {stray:.3g} beyond that run's. Use one within it"
        raise config.error(key, problem)
    values = np.zeros((len(points), q.shape[1]))
    values[layout.has_q] = samples.values(q)
    return values
