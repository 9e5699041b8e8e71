"""The values that a config's conditions take at points, checked as they are computed."""

import numpy as np

from lcsim.inputs.cell.layout import Anchor, Layout
from lcsim.inputs.cell.patterns import in_file_coordinates, placement_of
from lcsim.inputs.document import Key
from lcsim.inputs.patterns.pattern import pattern_in
from lcsim.inputs.sections.conditions import Orientation, describe_point
from lcsim.inputs.sections.signals import Schedule, constantly
from lcsim.inputs.sections.values import KeyProblem, blame
from lcsim.mesh.simplices import in_chunks
from lcsim.tensors import Array, director_and_order, to_components, uniaxial


def signal_values(
    layout: Layout, key: Key, signal: Schedule, xyz: Array, t: float, before: bool = False
) -> Array:
    values = signal(xyz, t, before)
    if not np.isfinite(values).all():
        where = describe_point(xyz[~np.isfinite(values)][0])
        problem = f"is not finite (NaN or infinite) at {where}, t = {t:g}. Guard it with where(...)"
        raise layout.document.error(key, problem)
    return values


def _matrices(layout: Layout, given: Orientation, xyz: Array, t: float) -> Array:
    if given.file is None:
        return given.values(layout.d, xyz, t)
    try:
        pattern = pattern_in(given)
        Q = pattern(in_file_coordinates(layout, pattern, xyz), layout.d)
    except ValueError as error:
        raise KeyProblem("file", f"cannot use {given.file}: {error}") from None
    if pattern.has_order and given.order is None:
        return Q
    order = given.order(xyz, t) if given.order else layout.bulk_order
    return uniaxial(director_and_order(Q)[0], order)


def patterns_of(layout: Layout) -> list[tuple[Key, Orientation]]:
    """The orientations that come from files."""
    given = [(layout.start.key, layout.start.orientation)]
    given += [(anchor.key, anchor.anchoring) for anchor in layout.anchors]
    return [(key, orientation) for key, orientation in given if orientation.file]


def describe_pattern(layout: Layout, orientation: Orientation) -> tuple[list[str], list[str]]:
    """How a file was read, in short lines, and sentences about what may not be as meant."""
    pattern = pattern_in(orientation)
    xyz = layout.xyz[layout.has_q]
    for anchor in layout.anchors:
        if anchor.anchoring is orientation:
            xyz = layout.xyz[np.unique(layout.nodes_of(anchor.facets))]
    notes, placed = pattern.notes, placement_of(layout, orientation, pattern, xyz)
    unused = [f"not used: {', '.join(notes.unused)}"] * bool(notes.unused)
    warnings = [f"{warning}." for warning in notes.warnings + placed.warnings]
    return notes.facts + placed.facts + unused, warnings


def initial_values(layout: Layout, xyz: Array) -> Array:
    """The components of the initial orientation. An exact solution supplies its own."""
    with blame(layout.document, *layout.start.key):
        return to_components(_matrices(layout, layout.start.orientation, xyz, 0.0))


def random_values(layout: Layout, nodes: Array) -> Array:
    """Drawn for the whole mesh, so that the ranks do not matter."""
    initial = layout.start.given
    assert initial and initial.random
    if initial.order is None:
        order = np.array(layout.bulk_order)
    else:
        xyz = layout.xyz[nodes]
        order = signal_values(layout, ("initial", "order"), constantly(initial.order), xyz, 0)
    n = np.random.default_rng(initial.random.seed).normal(size=(len(layout.nodes), layout.d))[nodes]
    return to_components(uniaxial(n / np.linalg.norm(n, axis=1, keepdims=True), order))


def surface_order(layout: Layout, anchor: Anchor, xyz: Array) -> Array:
    assert anchor.anchoring.order is not None
    order = constantly(anchor.anchoring.order)
    return signal_values(layout, (*anchor.key, "order"), order, xyz, 0.0)


def mean_normals(layout: Layout, anchor: Anchor, nodes: Array) -> tuple[Array, Array]:
    """Of the facets around each node, and their scatter: the mean sin² of their angles to it."""
    d = layout.d
    normals = layout.geometry.normals(anchor.facets)[:, :d]
    touched, position = np.unique(layout.nodes_of(anchor.facets), return_inverse=True)
    dyads = np.zeros((len(touched), d, d))  # averaging νν spares us their signs
    np.add.at(dyads, position.reshape(len(normals), -1), uniaxial(normals, 1.0)[:, None])
    dyads /= np.bincount(position.ravel())[:, None, None]
    values, axes = np.linalg.eigh(dyads[np.searchsorted(touched, nodes)])
    return axes[..., -1], 1 - 1 / d - values[:, -1]


def homeotropic_values(layout: Layout, anchor: Anchor, nodes: Array) -> Array:
    directors, _ = mean_normals(layout, anchor, nodes)
    return to_components(uniaxial(directors, surface_order(layout, anchor, layout.xyz[nodes])))


def oriented_values(layout: Layout, anchor: Anchor, xyz: Array, t: float) -> Array:
    with blame(layout.document, *anchor.key):
        return to_components(_matrices(layout, anchor.anchoring, xyz, t))


def check_values(layout: Layout) -> None:
    """Evaluate every condition once, so that a bad one is refused before anything is written."""
    start, xyz = layout.start, layout.xyz[layout.has_q]
    if start.orientation.is_oriented:
        in_chunks(lambda some: initial_values(layout, some)[:0], xyz)
    if start.given and start.given.random and start.given.order:
        signal_values(layout, ("initial", "order"), constantly(start.given.order), xyz, 0)
    signals = [
        (conductor.key, conductor.potential, layout.xyz[layout.conductor_of == position])
        for position, conductor in enumerate(layout.conductors)
    ]
    for i, signal in enumerate(layout.field):
        signals.append((("field", i), signal, np.zeros((1, 3))))
        if signal.varies_in_space:
            raise layout.document.error(("field", i), "is uniform, and may depend on t alone")
    signals += [(("magnetic_field", i), b, xyz) for i, b in enumerate(layout.magnetic_field)]
    for key, signal, xyz in signals:
        for t in signal.times:
            signal_values(layout, key, signal, xyz, t)
    for anchor in layout.anchors:
        xyz = layout.xyz[np.unique(layout.nodes_of(anchor.facets))]
        if anchor.anchoring.is_oriented:
            oriented_values(layout, anchor, xyz, 0.0)
        elif anchor.anchoring.order:
            surface_order(layout, anchor, xyz)
