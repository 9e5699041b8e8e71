"""Schedules and indices from files, what is said back, and warnings about absurd numbers."""

import numpy as np
import pytest
from sheets import write_workbook
from support import assert_same, cell, cli, write

import lcsim
from lcsim import examples
from lcsim.errors import InputError
from lcsim.inputs.config.overrides import as_settings
from lcsim.inputs.config.reader import load_config
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.plausibility import implausible_values
from lcsim.simulation.setup.readback import as_record, readings

ORIGIN = np.zeros((1, 3))


def volts(path, times, **keys):
    potential = load_config(cell({"file": str(path), **keys})).boundary["top"].potential
    return [potential(ORIGIN, t).item() for t in times]


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("Time (ms);U (mV)\n0;500\n2;1500,0\n4;0\n", {}, [0.5, 1.5, 0]),
        ("TIME (MS),VOLTAGE (MV)\n0,500\n2,1500\n4,0\n", {}, [0.5, 1.5, 0]),
        ("U (V),time_ms\n0.5,0\n1.5,2\n0,4\n", {}, [0.5, 1.5, 0]),
        ("t (ms),U\n0,0\n2,2\n4,0\n", {"between": "linear"}, [1, 1, 0]),
        ("t (ms),U\n0,0\n2,2\n2,5\n4,5\n", {}, [1, 5, 5]),
        ("t (ms),U\n-2,7\n-1,1\n2,2\n", {}, [1, 2, 2]),
        ("t (ms),gate,pixel\n0,9,1\n2,9,3\n", {"column": "Pixel"}, [1, 3, 3]),
        ("t (ms),U (Vpp)\n0,2\n2,6\n", {"waveform": "square"}, [1, 3, 3]),
        ("Units,mV\nt,U\n0,500\n2,0\n", {"unit": "mV", "time_unit": "ms"}, [0.5, 0, 0]),
        ("peak\nt (ms),U\n0,4\n", {"unit": "V peak-to-peak", "waveform": "square"}, [2, 2, 2]),
    ],
)
def test_a_schedule_from_a_file(tmp_path, text, keys, expected):
    (tmp_path / "drive.csv").write_text(text)
    assert volts(tmp_path / "drive.csv", [1e-3, 3e-3, 5e-3], **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t (ms),gate,pixel\n0,9,1\n", "which of its columns to take: gate, pixel"),
        ("t (ms),U (Vpp)\n0,2\n", "peak-to-peak values.*'waveform'"),
        ("t (ms),Vpp\n0,2\n", "peak-to-peak values"),
        ("t (ms),I (mA)\n0,2\n", "wrong kind"),
        ("t (ms),U\n0,1\n5,2\n1,0\n", "goes back at line 4"),
        ("Duration (ms),U\n10,0\n40,3\n", "how long each value lasts"),
        ("# all voltages in mV\nt (ms),U\n0,50\n", "Give 'unit: mV'"),
        ("Horizontal Units,ms\nt,U (V)\n0,1\n5,2\n", "Give 'time_unit: ms'"),
        ("All peak-to-peak\nt (ms),U (V)\n0,6\n", "'unit: V peak-to-peak'"),
        ("t (ms),U\n0,0\n10,3\n50,off\n", "line 4 has a word"),
        ("t (ms),U\n1,1\n", "Add a row for t = 0"),
        ("0,1\n1,2\n", "no name"),
    ],
)
def test_a_schedule_that_is_unclear_is_refused(tmp_path, text, words):
    (tmp_path / "drive.csv").write_text(text)
    with pytest.raises(InputError, match=f"boundary.top.potential.file: .*{words}"):
        volts(tmp_path / "drive.csv", [])


def test_a_run_from_a_workbook_equals_the_typed_one_and_needs_it_no_more(simulate, tmp_path):
    book = write_workbook(tmp_path / "drive.ods", A=[["t (ms)", "U (V)"], [0, 2], [1, 0]])
    config, in_time = cell({"file": str(book)}), {"time": {"end": 0.0015}}
    run = simulate(config | in_time)
    assert_same(run, simulate(cell({0: 2, 0.001: 0}) | in_time), 1e-12)
    assert "'U' is 0 to 2 V" in run.info["read"]["boundary.top.potential"]
    write_workbook(book, A=[["t (ms)", "U (V)"], [0, 3], [1, 0]])
    with pytest.raises(InputError, match="boundary.top.potential"):
        lcsim.run(config | in_time, run.path, resume=True)
    book.unlink()
    assert lcsim.load(run.path).config.boundary["top"].potential.times == (0, 0.001)


@pytest.mark.parametrize(("header", "scale"), [("λ (nm)", 1000), ("wl", 1), ("Wavelength", 1000)])
def test_indices_from_a_workbook(tmp_path, header, scale):
    rows = [[scale * w, 1.6 + 0.02 / w**2, 1.5 + 0.005 / w**2] for w in (0.45, 0.55, 0.6, 0.7)]
    book = write_workbook(
        tmp_path / "E.xlsx", cold=[[header, "ne", "n_o"], *rows], warm=[[1, 2]] * 3
    )
    table = {"file": str(book), "sheet": "cold"}
    material = load_config(
        cell() | {"material": {"name": "5CB", "n_o": table, "n_e": table}}
    ).material
    assert [material.n_o(500e-9), material.n_e(500e-9)] == pytest.approx([1.52, 1.68])


def test_the_other_index_is_not_taken_for_want_of_the_right_one(tmp_path):
    (path := tmp_path / "n.csv").write_text("wavelength (nm),no\n450,1.55\n650,1.52\n")
    with pytest.raises(InputError, match="it has only no"):
        load_config(cell() | {"material": {"name": "5CB", "n_e": {"file": str(path)}}})


def test_regions_sides_and_electrodes_are_said_with_their_sizes(tmp_path):
    config = cell() | {
        "mesh": {
            "type": "rectangle",
            "plane": "xz",
            "upper": [4, 3],
            "cells": [4, 3],
            "unit": "um",
        },
        "material": {"name": "5CB", "K11": "7 pN"},
        "dielectrics": {"glass": {"permittivity": 6, "where": "z < 1"}},
        "boundary": {},
        "electrodes": {"strip": {"side": "top", "where": "x > 1", "potential": 1}},
    }
    said = as_record(readings(prepare(load_config(config))))
    assert said["numbers"] == ["K11 = 7e-12 N"]
    assert said["regions"] == [
        "the liquid crystal: area 8 µm², x from 0 to 4, z from 1 to 3",
        "glass (a dielectric): area 4 µm², x from 0 to 4, z from 0 to 1",
    ]
    assert "left: length 3 µm, x = 0, z from 0 to 3" in said["sides"]
    assert said["electrodes"] == ["strip: length 3 µm, x from 1 to 4, z = 3"]
    assert said["regions"][1] in cli("check", write(tmp_path / "cell.yaml", config))


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        (
            "boundary.top.anchoring",
            {"type": "weak", "tilt": 2, "strength": 5},
            "strength: is 5 J/m²",
        ),
        ("material.K11", 1e-7, "K11: is 1e-07 N"),
        ("material.eps_par", 0.6, "eps_par: is 0.6"),
        ("material.gamma1", 78, "gamma1: is 78 Pa s"),
        ("material.n_e", 17, "n_e: is 17"),
        ("material.n_e", 1.4, "below n_o"),
        ("boundary.top.potential", 800, "800 V across 6 µm"),
        ("boundary.top.potential", {0: 1, 0.5: "-1600 * t"}, "1600 V across 6 µm"),
        ("boundary.top.potential", {"waveform": "sine", "amplitude": 900, "frequency": 9}, "900 V"),
        ("magnetic_field", [0, 0, 5000], "5e+03 T"),
        ("optics", {"below": [{"type": "glass", "n": 15}]}, "below.0.n: is 15"),
    ],
)
def test_an_absurd_number_gets_a_warning(key, value, words):
    settings = {"mesh.upper": 6, "material.delta_chi": 1e-6, "time": {"end": 1}, key: value}
    (warning,) = implausible_values(prepare(load_config(cell(), as_settings(settings))))
    assert words in warning


@pytest.mark.parametrize("name", ["planar_cell", "lens", "pixel_3d", "vertical_alignment"])
def test_real_cells_get_none(name):
    assert not implausible_values(prepare(load_config(examples.FOLDER / f"{name}.yaml")))


def test_a_negation_that_yaml_would_drop_is_refused():
    with pytest.raises(InputError, match="negation as 'not'"):
        load_config(cell(), ["initial.twist=! (z < 0.25)"])


def test_setting_one_key_keeps_the_word_that_stood_for_its_section():
    settings = ["solver.tolerance=1e-7", "boundary.top.anchoring.strength=1e-4"]
    config = load_config(cell(anchoring="homeotropic") | {"solver": "newton"}, settings)
    assert (config.solver.type, config.boundary["top"].anchoring.type) == ("newton", "homeotropic")


def test_an_angle_that_a_setting_takes_away_is_named():
    config = cell() | {"initial": {"director": [0, 1, 0]}}
    (warning,) = warnings_for(prepare(load_config(config, ["initial.tilt=5"])))
    assert "the twist is 0" in warning
    assert not warnings_for(prepare(load_config(config, ["initial.tilt=5", "initial.twist=90"])))
