"""A weak field turns a texture whose defects the mesh would hold."""

import numpy as np
import pytest
from support import cli, last, write

import lcsim
from lcsim.inputs.config.reader import load_config
from lcsim.results.analysis.defects import point_defects
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.torque import rotations_of
from lcsim.simulation.setup.case import prepare

MATERIAL = {"name": "5CB", "K11": 6e-12, "K22": 6e-12, "K33": 6e-12, "delta_chi": 1.4e-6}
DROPLET = """SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.2;
Physical Volume("lc") = {1}; Physical Surface("wall") = {1};
"""


def pair(degrees, **mesh):
    """Two +½ defects on the x axis of a disk. The director between them is along y."""
    return {
        "mesh": {"type": "disk", "radius": 1, "cells": 20, "unit": "um", **mesh},
        "material": MATERIAL | {"coherence_length": 5e-8},
        "magnetic_field": [f"0.1 * {f}({degrees} * pi / 180)" for f in ("cos", "sin")] + [0],
        "initial": {"twist": "(atan2(y - 0.01, x - 0.61) + atan2(y - 0.01, x + 0.6)) * 90 / pi"},
        "boundary": {"rim": {"anchoring": "homeotropic"}},
        "time": {"steady": True},
        "output": {"vtk": False, "every": 0},
    }


def misalignment(run, degrees):
    """From the line across the field, on which the pair lets the most director lie along it."""
    x, y = np.diff(point_defects(run, -1).positions, axis=0)[0]
    return abs((np.degrees(np.arctan2(y, x)) - degrees) % 180 - 90)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [30, 0])
def test_a_pair_in_a_disk_lies_across_the_field(simulate, degrees):
    """At 0° it starts from the maximum of the energy, where there is no torque."""
    run = simulate(pair(degrees, adapt=True))
    assert misalignment(run, degrees) < 2 and not run.info["warnings"]
    assert run.info["relative_balance_error"] < 1e-8
    assert not lcsim.stability(run, modes=1, verify=False).has_torque


def test_it_does_so_on_two_ranks(tmp_path):
    cli("run", write(tmp_path / "pair.yaml", pair(60, adapt=True)), "-o", tmp_path / "run", ranks=2)
    run = lcsim.load(tmp_path / "run")
    assert misalignment(run, 60) < 2


def test_it_takes_few_meshes(simulate):
    """On one rank, where a run repeats exactly. On several, the meshes differ from run to run."""
    run = simulate(pair(60, adapt=True))
    assert misalignment(run, 60) < 2 and np.count_nonzero(run.diagnostics["transfer"]) <= 4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pair_that_the_mesh_holds_is_not_called_stable(simulate):
    run = simulate(pair(45))
    found = lcsim.stability(run, modes=1, verify=False)
    assert misalignment(run, 45) > 20 and not found.grows.any() and not found.is_stable
    (warning,) = (each for each in found.warnings if "torque" in each)
    angle = float(warning.partition("turns by ")[2].partition("°")[0])
    assert angle == pytest.approx(misalignment(run, 45), abs=3)


def test_a_texture_with_the_symmetry_of_its_body_is_left_alone(simulate):
    escaped = {"director": ["2 * x", "2 * y", "1 - x^2 - y^2"]}
    changes = {"material": MATERIAL, "initial": escaped, "magnetic_field": [1e-3, 0, 0]}
    run = simulate(pair(20, adapt=True) | changes)
    assert not run.info["warnings"]
    assert not lcsim.stability(run, modes=1, verify=False).has_torque


@pytest.mark.parametrize(
    ("sections", "count"),
    [
        ({}, 1),
        ({"electrodes": {"a": {"side": "rim", "where": "x > 0.5", "potential": 1}}}, 0),
        ({"mesh": {"type": "rectangle", "cells": 8, "unit": "um"}, "boundary": {}}, 0),
    ],
)
def test_only_turns_that_keep_the_body_and_its_conditions_are_tried(sections, count):
    layout = prepare(load_config(pair(0) | sections)).layout
    assert len(rotations_of(LabelledMesh.of(layout))) == count


@pytest.mark.slow
def test_a_bipolar_droplet_turns_along_the_field(simulate, tmp_path):
    (tmp_path / "droplet.geo").write_text(DROPLET)
    mesh = {"type": "file", "path": str(tmp_path / "droplet.geo"), "unit": "um", "adapt": True}
    run = simulate(
        pair(0) | {"mesh": mesh, "material": MATERIAL, "magnetic_field": [0.3, 0, 0.3]},
        initial={"director": ["-x * z", "-y * z", "1.01 - z^2"]},
        boundary={"wall": {"anchoring": {"type": "degenerate_planar", "strength": 3e-4}}},
        output__probes={"c": [0, 0, 0]},
    )
    along = (last(run, "probe_c_nx") + last(run, "probe_c_nz")) / np.sqrt(2)
    assert abs(along) > np.cos(np.radians(2))
