"""`mesh.refine` follows the curves and surfaces of a script, and says where it cannot."""

import json

import numpy as np
import pytest
from bodies import LENS, PLAIN, TORUS, Body, disk, groove, rho, zigzag

from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.mesh.files.gmsh.cad import without_cad
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.fingerprints import fingerprint

SCALED = Body(
    'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1000}; Mesh.ScalingFactor = 1e-3;\n'
    "Mesh.ElementOrder = 2; Mesh.MeshSizeMax = 600; Mesh 2; Exit;",
    lambda p: rho(p) - 1,
    np.pi,
)
HEXAHEDRA = Body(
    "Point(1) = {1, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2}; Transfinite Curve{1} = 3;\n"
    "ring[] = Extrude{{0, 0, 1}, {0, 0, 0}, Pi / 2}{Curve{1}; Layers{4}; Recombine;};\n"
    "Extrude{0, 0, 1}{Surface{ring[1]}; Layers{2}; Recombine;}",
    lambda p: np.abs([rho(p) - 1, rho(p) - 2, p[:, 2] - 1, *p.T]).min(axis=0),
    0.75 * np.pi,
)


@pytest.mark.parametrize(
    ("body", "accuracy"),
    [
        (SCALED, 1e-9),
        (LENS, 1e-9),
        (HEXAHEDRA, 1e-9),
        pytest.param(TORUS, 1e-5, marks=pytest.mark.slow),
    ],
)
def test_the_volume_converges_at_second_order_to_the_true_one(body, accuracy, tmp_path):
    cases = [body.case(tmp_path, refine=times) for times in (1, 2)]
    coarse, fine = (case.layout.geometry.volumes().sum() - body.volume for case in cases)
    assert coarse / fine == pytest.approx(4, rel=0.03)
    assert body.gap(cases[1].layout.geometry) < accuracy and not warnings_for(cases[1])


def test_periodic_sides_still_match(tmp_path):
    body = groove()
    layout = body.case(tmp_path, refine=3, periodic=["x"]).layout
    assert (
        body.gap(layout.geometry) < 1e-5 and (layout.master != np.arange(len(layout.nodes))).any()
    )


def test_straight_walls_are_refined_as_ever(tmp_path):
    drawn, bare = (zigzag(20).case(tmp_path, is_bare, refine=1) for is_bare in (False, True))
    assert fingerprint(drawn.layout.geometry) == fingerprint(bare.layout.geometry)
    assert not warnings_for(drawn)


def test_a_wall_that_cannot_be_reached_is_named(tmp_path):
    """The first mesh has vertices on the crests alone."""
    (warning,) = warnings_for(groove(0.1, waves=4, facets=4).case(tmp_path, refine=2))
    assert "misses the true shape of the wall" in warning


@pytest.mark.parametrize("refine", [1, 2])
def test_a_bare_polygon_is_said_to_stay_one(tmp_path, refine):
    (warning,) = warnings_for(disk(12).case(tmp_path, is_bare=True, refine=refine))
    assert "mesh.refine" in warning and "meet at 30°" in warning
    assert not warnings_for(disk(48).case(tmp_path, is_bare=True, refine=refine))


def test_a_built_in_disk_is_told_to_take_more_cells():
    mesh = {"type": "disk", "cells": 4, "refine": 1, "unit": "um"}
    (warning,) = warnings_for(prepare(load_config(PLAIN | {"mesh": mesh})))
    assert "raise mesh.cells" in warning


@pytest.mark.parametrize("is_kept", [True, False])
def test_a_run_that_began_on_flat_facets_goes_on_with_them(tmp_path, is_kept):
    """Version 0.2 kept the mesh without its shape, and 0.1 did not keep it."""
    config = PLAIN | {"mesh": disk(12).mesh(tmp_path, refine=1)}
    meshed = prepare(load_config(config)).layout.geometry.meshed
    flat = fingerprint(disk(12).case(tmp_path, is_bare=True, refine=1).layout.geometry)
    record = {"format": "lcsim-run", "format_version": 1, "mesh_fingerprint": flat}
    (tmp_path / "run.json").write_text(json.dumps(record))
    if is_kept:
        (tmp_path / meshed.name).write_bytes(without_cad(meshed.content))
    assert fingerprint(prepare(load_config(config), search_path=[tmp_path]).layout.geometry) == flat


def test_a_damaged_shape_is_refused(tmp_path):
    config = load_config(PLAIN | {"mesh": disk(12).mesh(tmp_path, refine=1)})
    meshed = prepare(config).layout.geometry.meshed
    (tmp_path / meshed.name).write_bytes(meshed.content[:-300])
    with pytest.raises(InputError, match="mesh.path.*damaged. Delete"):
        prepare(config, search_path=[tmp_path])
