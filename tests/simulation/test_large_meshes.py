"""Meshes that are too large to build: what `check` says of them, and the limits of a run."""

import re

import pytest
from support import cell, cli, write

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
