"""`initial.from`: the last state of another run, on this run's mesh."""

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.cell.layout import Layout
from lcsim.results.meshes import SavedMesh
from lcsim.results.rows import Rows
from lcsim.results.run import Run
from lcsim.simulation.setup.case import Case
from lcsim.tensors import Array, basis, to_components


def from_other_run(case: Case) -> Array | None:
    """The last Q of `initial.from`, at every node. It is read before that folder could change.

    All ranks call this, inside `parallel.together()`. Each reads the rows that it needs.
    """
    config, layout = case.config, case.layout
    if config.exact or not (config.initial and config.initial.source):
        return None
    key = ("initial", "from")
    try:
        run = Run(config.initial.source)
        q = run.rows("Q", index := run.index_at(config.initial.time)).mapped(to_components)
    except InputError as error:
        raise config.error(key, str(error)) from None
    if run.d != config.d:
        raise config.error(key, f"that run has d = {run.d}, and this one {config.d}. Match them")
    if not set(run.axes) <= set(layout.geometry.axes):
        raise config.error(key, "that run's mesh extends along an axis that this one lacks")
    # A run of lower dimension is extended along the other axes.
    points = layout.xyz[:, list(run.axes)]
    if run.config.mesh.unit and config.mesh.unit:
        points = points * (config.mesh.length_unit / run.config.mesh.length_unit)
    mesh = run.mesh(index)
    if not layout.ranks.any(not _is_the_same(layout, points, mesh, q)):
        return q[layout.ids]
    filled, values = np.flatnonzero(layout.has_q), np.zeros((len(points), len(basis(run.d))))
    stray, furthest = 0.0, points[:0]
    for some in np.array_split(filled, len(filled) // mesh.points_at_once + 1):
        if len(some):
            values[some] = (samples := mesh.locate(points[some])).values(q)
            gaps = np.linalg.norm(samples.points() - points[some], axis=1) * ~samples.inside
            if gaps.max() > stray:
                stray, furthest = gaps.max(), points[some[[gaps.argmax()]]]
    # Two meshes of one curved boundary differ a little.
    sizes = (np.abs(each.geometry.spans(each.geometry.cells)).max() for each in mesh.pieces())
    if stray and all(stray > size / 2 for size in sizes):
        stray = float(np.linalg.norm(mesh.locate(furthest).points() - furthest))
        unit = f" {run.units.length}".rstrip()
        problem = (
            f"this mesh reaches at least {stray:.3g}{unit} beyond that run's. Use one within it"
        )
        raise config.error(key, problem)
    return values


def _is_the_same(layout: Layout, points: Array, mesh: SavedMesh, q: Rows) -> bool:
    """As far as this rank's nodes tell."""
    if q.count != layout.node_count:
        return False
    is_vertex, places = layout.ids < mesh.vertex_count, mesh.rows("points")
    found = np.empty_like(points)
    found[is_vertex] = places[layout.ids[is_vertex]]
    if not is_vertex.all():
        edges = mesh.rows("edges")[layout.ids[~is_vertex] - mesh.vertex_count]
        found[~is_vertex] = places[edges].mean(axis=1)
    return np.array_equal(points, found)
