"""New meshes keep the body: its volume, shape, regions, conditions and periodic sides."""

from dataclasses import replace

import numpy as np
import pytest
from support import cell

from lcsim.inputs.config.reader import load_config
from lcsim.mesh import shapes
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry, row_keys
from lcsim.numerics.scheme.state import FieldSet
from lcsim.numerics.scheme.unknowns import FIELDS
from lcsim.simulation.adaptation.remeshing import mmg
from lcsim.simulation.adaptation.remeshing.bisection import bisected
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.remeshing.sizing import remesh
from lcsim.simulation.adaptation.transfer import transferred
from lcsim.simulation.setup.case import prepare
from lcsim.tensors import to_components, to_matrices, uniaxial

PLAIN = {"material": "5CB", "initial": {"tilt": 0}, "time": {"steady": True}}


def layout_of(mesh, **sections):
    return prepare(load_config(PLAIN | {"mesh": mesh | {"unit": "um"}} | sections)).layout


def around(centre, finest, growth=0.4):
    def sizes(points):
        size = finest + growth * np.linalg.norm(points - centre, axis=1)
        return np.eye(len(centre)) / size[:, None, None] ** 2

    return sizes


def remeshed(layout, *sizes):
    labelled = LabelledMesh.of(layout)
    for each in sizes:
        labelled = remesh(labelled, each, 0.005, layout.periodic_axes)
    return labelled.laid_out(layout)


def area(layout, facets):
    spans = layout.geometry.spans(facets)
    return np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2))).sum()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_regions_electrodes_and_periodic_sides_survive(dimension):
    shape = ["interval", "rectangle", "box"][dimension - 1]
    mesh = {"type": shape, "cells": 8, "plane": "xz", "periodic": ["x", "y"][: dimension - 1]}
    where = ["z < 1", "x < 0.5", "x < 0.5 and 0.25 < y < 0.75"][dimension - 1]
    old = layout_of(
        mesh,
        dielectrics={"glass": {"permittivity": 5, "where": "z < 0.25"}},
        electrodes={"strip": {"side": "glass", "where": where, "potential": 1}},
        boundary={"top": {"potential": 0, "anchoring": "initial"}},
    )
    corner = np.array([0.0, 0.0, 0.6][-dimension:])

    def periodic(sizes):
        return lambda points: sizes(np.hstack([0.5 - np.abs(points[:, :-1] - 0.5), points[:, -1:]]))

    new = remeshed(old, periodic(around(corner, 0.03)), periodic(around(corner, 0.02)))
    for region in (0, 1):
        before, after = (
            each.geometry.volumes()[each.region == region].sum() for each in (old, new)
        )
        assert after == pytest.approx(before, rel=1e-12)
    for before, after in zip(
        old.conductors + old.anchors, new.conductors + new.anchors, strict=True
    ):
        assert area(new, after.facets) == pytest.approx(area(old, before.facets), rel=1e-12)
    # Refined on the periodic sides themselves, whose nodes `laid_out` has matched.
    assert np.sort(np.linalg.norm(new.nodes - corner, axis=1))[dimension] < 0.06


def test_points_are_found_once_kernels_have_turned_denormals_off(simulate):
    simulate(cell(cells=4))
    points = np.column_stack([np.arange(100) > 80, np.linspace(0, 0.01, 100)])
    assert tree_of(points).query(points)[1].tolist() == list(range(100))


def test_a_mesh_also_gets_coarser():
    old = layout_of({"type": "rectangle", "cells": 40, "periodic": ["x", "y"]})
    assert len(remeshed(old, around(np.zeros(2), 0.15, 0)).nodes) < len(old.nodes) / 8


def test_a_disk_gets_rounder():
    old = layout_of({"type": "disk", "radius": 2, "cells": 6, "center": [1, 0]})
    new = remeshed(old, around(np.zeros(2), 0.05, 0))
    assert np.allclose(np.linalg.norm(new.nodes[new.wall] - [1, 0], axis=2), 2, rtol=1e-9)
    assert new.geometry.volumes().sum() == pytest.approx(4 * np.pi, rel=3e-4)


def test_a_sphere_of_a_script_gets_rounder(tmp_path):
    (tmp_path / "ball.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {-2, -2, -2, 4, 4, 4}; Sphere(2) = {0, 0, 0, 1};\n'
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;}; Mesh.MeshSizeMax = 0.5;\n"
    )
    old = layout_of({"type": "file", "path": str(tmp_path / "ball.geo")})
    new = remeshed(old, around(np.zeros(3), 0.02, 0.15))
    before, after = (abs(64 - each.geometry.volumes().sum() - 4 / 3 * np.pi) for each in (old, new))
    radii = np.linalg.norm(new.nodes[new.wall], axis=2)
    assert after < before / 4 and np.allclose(radii[radii < 1.5], 1, atol=1e-6)


def test_a_shallow_kink_stays_a_kink():
    """Even after its sides have each been coarsened to one edge."""
    layout, flat = layout_of({"type": "rectangle", "cells": 8}), shapes.grid([0, 0], [1, 1], [8, 8])
    points = flat.points + np.outer(flat.points[:, 1] * np.abs(flat.points[:, 0] - 0.5), [0, 0.2])
    roofed = Geometry(points, flat.cells, flat.axes, flat.sides, sides_cover_exterior=True)
    old = replace(layout, geometry=roofed, nodes=points)
    new = remeshed(old, around(np.zeros(2), 2.0, 0), around(np.zeros(2), 0.03, 0))
    assert new.geometry.volumes().sum() == pytest.approx(1.05, rel=1e-12)


def test_a_transfer_keeps_the_order_and_does_not_flatten_a_profile():
    old = layout_of({"type": "rectangle", "cells": 10})
    new = remeshed(old, around(np.zeros(2), 0.04, 0))

    def state(layout):
        x, y = layout.nodes.T
        angle = 1.5 * np.sin(np.pi * x) * np.sin(np.pi * y)
        n = np.column_stack([np.cos(angle), np.sin(angle), 0 * x])
        return np.column_stack([to_components(uniaxial(n, 0.6)), x + y])

    (moved,) = transferred(old, new, FieldSet(FIELDS, 3), [state(old)], stiff_size=0.01)
    assert np.allclose(np.linalg.eigvalsh(to_matrices(moved[:, :5])), [-0.2, -0.2, 0.4])
    assert np.abs(moved - state(new)).mean() < 1e-3


def test_a_remesher_that_dies_is_replaced():
    layout, sizes = layout_of({"type": "rectangle", "cells": 4}), around(np.zeros(2), 0.1)
    mmg._worker().kill()
    with pytest.raises(mmg.RemeshingFailed):
        remeshed(layout, sizes)
    assert len(remeshed(layout, sizes).nodes) != len(layout.nodes)


@pytest.mark.parametrize(("shape", "periodic"), [("rectangle", ["x"]), ("box", ["x", "y"])])
def test_halving_any_edges_leaves_a_mesh_with_matching_sides(shape, periodic):
    old = layout_of({"type": shape, "cells": 2, "periodic": periodic})
    mesh, random = LabelledMesh.of(old), np.random.default_rng(0)
    for _ in range(3):
        mesh = bisected(mesh, random.random(len(mesh.geometry.edges)) < 0.3, old.periodic_axes)
    # With degree 2, the edges of the two sides must match too.
    new = mesh.laid_out(replace(old, degree=2))
    assert len(mesh.cells) > 5 * len(old.geometry.cells)
    assert new.geometry.volumes().sum() == pytest.approx(1, rel=1e-12)
    assert np.array_equal(*(np.sort(row_keys(f)) for f in (mesh.facets, new.geometry.exterior)))
    assert area(new, new.wall) == pytest.approx(area(old, old.wall), rel=1e-12)
