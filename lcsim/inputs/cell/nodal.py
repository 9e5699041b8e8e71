"""The values that a config's conditions take at points, checked as they are computed."""

import numpy as np

from lcsim.inputs.cell.layout import Anchor, Layout, Wall
from lcsim.inputs.cell.patterns import in_file_coordinates, placement_of
from lcsim.inputs.document import Key
from lcsim.inputs.patterns.pattern import pattern_in
from lcsim.inputs.sections.conditions import Orientation, describe_point
from lcsim.inputs.sections.signals import Schedule, constantly
from lcsim.inputs.sections.values import KeyProblem, blame
from lcsim.mesh.simplices import in_chunks
from lcsim.tensors import Array, director_and_order, to_components, uniaxial

_DRAWN_AT_ONCE = 1 << 15


def signal_values(
    layout: Layout, key: Key, signal: Schedule, xyz: Array, t: float, before: bool = False
) -> Array:
    values = signal(xyz, t, before)
    if not np.isfinite(values).all():
        where = describe_point(xyz[~np.isfinite(values)][0])
        problem = f"is not finite (NaN or infinite) at {where}, t = {t:g}. Guard it with where(...)"
        raise layout.document.error(key, problem)
    return values


def wall_velocity(layout: Layout, wall: Wall, xyz: Array, t: float, before: bool = False) -> Array:
    """In the mesh's unit of length."""
    components = [
        signal_values(layout, (*wall.key, "velocity", i), signal, xyz, t, before)
        for i, signal in enumerate(wall.velocity)
    ]
    return np.column_stack(components) / wall.length_unit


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
            xyz = layout.xyz[layout.is_on(anchor.facets)]
    notes, placed = pattern.notes, placement_of(layout, orientation, pattern, xyz)
    unused = [f"not used: {', '.join(notes.unused)}"] * bool(notes.unused)
    warnings = [f"{warning}." for warning in notes.warnings + placed.warnings]
    return notes.facts + placed.facts + unused, warnings


def initial_values(layout: Layout, xyz: Array) -> Array:
    """The components of the initial orientation. An exact solution supplies its own."""
    with blame(layout.document, *layout.start.key):
        return to_components(_matrices(layout, layout.start.orientation, xyz, 0.0))


def drawn(seed: int | list[int], width: int, ids: Array) -> Array:
    """These rows of one stream of normal numbers, so that the ranks do not matter."""
    stream, order = np.random.default_rng(seed), np.argsort(ids)
    found, wanted = np.empty((len(ids), width)), ids[order]
    for start in range(0, ids.max(initial=-1) + 1, _DRAWN_AT_ONCE):
        own = slice(*np.searchsorted(wanted, [start, start + _DRAWN_AT_ONCE]))
        rows = min(_DRAWN_AT_ONCE, wanted[-1] + 1 - start)
        found[order[own]] = stream.normal(size=(rows, width))[wanted[own] - start]
    return found


def random_values(layout: Layout, ids: Array, xyz: Array) -> Array:
    """At the nodes that have these numbers and places."""
    initial = layout.start.given
    assert initial and initial.random
    if initial.order is None:
        order = np.array(layout.bulk_order)
    else:
        order = signal_values(layout, ("initial", "order"), constantly(initial.order), xyz, 0)
    n = drawn(initial.random.seed, layout.d, ids)
    return to_components(uniaxial(n / np.linalg.norm(n, axis=1, keepdims=True), order))


def surface_order(layout: Layout, anchor: Anchor, xyz: Array) -> Array:
    assert anchor.anchoring.order is not None
    order = constantly(anchor.anchoring.order)
    return signal_values(layout, (*anchor.key, "order"), order, xyz, 0.0)


def mean_normals(layout: Layout, anchor: Anchor) -> tuple[Array, Array]:
    """Per node, that of the facets around it, or zeros; and the mean sin² of their angles to it."""
    d, geometry = layout.d, layout.geometry
    facets = anchor.facets[geometry.is_counted(anchor.facets)]
    # Averaging νν spares us their signs. The last column counts the facets.
    dyads = uniaxial(geometry.normals(facets)[:, :d], 1.0).reshape(len(facets), d * d)
    sums = np.zeros((len(layout.nodes), d * d + 1))
    np.add.at(sums, layout.nodes_of(facets), np.column_stack([dyads, np.ones(len(dyads))])[:, None])
    sums = geometry.agreed(sums, np.add, layout.degree)
    touched, normals, scatter = sums[:, -1] > 0, np.zeros((len(sums), d)), np.zeros(len(sums))
    values, axes = np.linalg.eigh((sums[touched, :-1] / sums[touched, -1:]).reshape(-1, d, d))
    normals[touched], scatter[touched] = axes[..., -1], 1 - 1 / d - values[:, -1]
    return normals, scatter


def homeotropic_values(layout: Layout, anchor: Anchor, normals: Array, xyz: Array) -> Array:
    return to_components(uniaxial(normals, surface_order(layout, anchor, xyz)))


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
