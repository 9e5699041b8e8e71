"""Meshes that are too large to build: what `check` says of them, and the limits of a run."""

import re

import numpy as np
import pytest
from support import cell, cli, write

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.simulation.setup import memory
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.readback import as_record, readings
from lcsim.simulation.setup.stand_in import case_to_check

WIRE = {
    "mesh": {"type": "box", "lower": [0, 0, -0.1], "upper": [100, 100, 3.9], "unit": "um"}
    | {"cells": [2000, 2000, 40], "periodic": ["x", "y"]},
    "material": "5CB",
    "dielectrics": {"film": {"permittivity": 7, "where": "z < 0"}},
    "initial": {"tilt": 2},
    "boundary": {"bottom": {"potential": 0}, "film": {"anchoring": "initial"}},
    "electrodes": {"wire": {"side": "film", "where": "41 < x < 41.2", "potential": 3}},
    "time": {"end": 0.01},
}


def test_a_billion_cells_are_checked_without_being_built(tmp_path):
    text = cli("check", write(tmp_path / "wire.yaml", WIRE))
    assert "960,000,000 cells" in text and "164,164,041 vertices" in text
    assert "was not built" in text and "64-bit" in text and "is valid" in text
    fewest = int(re.search(r"at least ([\d,]+) with 2 GB", text)[1].replace(",", ""))
    case = case_to_check(load_config(WIRE))
    needs = [memory.memory_needed(case.config, case.size, n).busiest for n in (fewest - 1, fewest)]
    assert needs[0] > 2e9 >= needs[1] and 300 < fewest < 3000


def test_the_stand_in_has_a_thin_film_and_a_narrow_wire_at_their_true_sizes():
    read = as_record(readings(case_to_check(load_config(WIRE))))
    assert read["electrodes"][0].startswith("wire: area 20 µm², x from 41 to 41.2")
    assert "film (a dielectric): volume 1000 µm³" in read["regions"][1]


@pytest.mark.parametrize(
    ("where", "area", "tolerance"),
    [("37 < x < 38 and 61 < y < 62", 1, 1e-9), ("hypot(x - 37.15, y - 61.35) < 0.3", 0.283, 0.3)],
)
def test_it_finds_a_small_patch(where, area, tolerance):
    read = as_record(readings(case_to_check(load_config(WIRE, [f"electrodes.wire.where={where}"]))))
    assert float(read["electrodes"][0].split()[2]) == pytest.approx(area, rel=tolerance)


def test_a_probe_on_an_interface_is_in_the_liquid_crystal(simulate):
    config = cell(cells=4) | {"dielectrics": {"lid": {"permittivity": 3, "where": "z > 0.5"}}}
    config["boundary"]["top"] = {"potential": 0}
    probes = {"on": [0.3, 0.7, 0.5], "corner": [0, 0, 0.5], "in": [0.5, 0.5, 0.9]}
    rows = simulate(config, mesh__type="box", time={"end": 0}, output__probes=probes).diagnostics
    assert [rows["probe_on_tilt"][0], rows["probe_corner_tilt"][0]] == pytest.approx([5, 5])
    assert np.isnan([rows["probe_in_tilt"][0], rows["probe_in_twist"][0]]).all()


def test_a_file_that_is_shared_out_between_two_refinements(tmp_path):
    """On three ranks, the cuts part the children of one cell."""
    (tmp_path / "ring.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 3}; Disk(2) = {0, 0, 0, 1};\n'
        "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};\n"
        'Physical Surface("lc") = {3}; Mesh.MeshSizeMax = 0.8;\n'
    )
    config = cell() | {"boundary": {}, "output": {}, "time": {"end": 0}}
    config["mesh"] = {"type": "file", "path": "ring.geo", "unit": "um", "refine": 2}
    cli("run", write(tmp_path / "ring.yaml", config), "-o", tmp_path / "out", ranks=3)
    assert lcsim.load(tmp_path / "out").geometry.volumes().sum() == pytest.approx(8 * np.pi, 2e-3)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("boundary.roof={potential: 1}", "unknown side 'roof'"),
        ("output.probes.far=[0, 0, 9]", "outside the mesh"),
        ("initial.tilt=1 / (z - 3.9)", "not finite"),
        ("mesh.cells=[20000, 20000, 40]", "number at most 2.15e"),
        ("mesh.adapt=true", "at most 10,000,000"),
    ],
)
def test_its_faults_are_still_found(setting, said):
    with pytest.raises(InputError, match=said):
        case_to_check(load_config(WIRE, [setting]))


@pytest.mark.parametrize(
    "mesh",
    [
        "{type: disk, cells: 26000, unit: um}",
        "{type: rectangle, cells: 22, refine: 10, unit: um}",
        "{type: interval, cells: 1e9, unit: um}",
    ],
)
def test_every_shape_has_a_stand_in(mesh):
    case = case_to_check(load_config(cell(), [f"mesh={mesh}", "boundary={}", "output={}"]))
    assert case.size.cells == pytest.approx(1e9, rel=0.02) and len(case.layout.nodes) < 1e5


def test_a_mesh_beyond_the_remesher_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(memory, "memory_available", lambda: 1e15)
    with pytest.raises(InputError, match="mesh.cells.*one rank remakes all of it"):
        prepare(load_config(cell(), ["mesh={type: box, cells: 300, unit: um, adapt: true}"]))
    case = prepare(load_config(cell(), ["mesh.adapt.max_vertices=1e9"]))
    assert case.plan.adaptation.max_vertices == 10_000_000
    assert "stops growing at 10,000,000" in "".join(warnings_for(case))
