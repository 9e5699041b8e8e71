"""The permittivity and the director on a grid, from results and from configs."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import EPS_PAR, EPS_PERP, all_terms, cell, write
from typer.testing import CliRunner
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import lcsim
from lcsim.cli import app, screen
from lcsim.errors import InputError
from lcsim.results import gridded, meshes

NAMES = ["eps_xx", "eps_yy", "eps_zz", "eps_xy", "eps_xz", "eps_yz"]
DYAD = np.array([1, 4, 4, 2, 2, 4]) / 9
IDENTITY = np.array([1, 1, 1, 0, 0, 0])
COATED = {
    "mesh": {"type": "box", "cells": [2, 2, 4], "upper": [3000, 2000, 4000], "unit": "nm"},
    "material": {"name": "5CB", "n_o": 1.5, "n_e": 1.7},
    "initial": {"director": [1, 2, 2]},
    "dielectrics": {"resin": {"permittivity": 3.5, "where": "z > 3000"}},
}
TWISTED = {
    "mesh": {"type": "interval", "cells": 100, "upper": 5, "unit": "um"},
    "material": {"n_o": 1.5, "n_e": 1.6},
    "initial": {"twist": "270 * z / 5"},
}
FLAT = {"mesh": {"type": "rectangle", "cells": 12, "lower": [-1, -1], "unit": "um"}}
HERE = Path("results/cell/export")


@pytest.fixture(autouse=True)
def _in_small_pieces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(meshes, "_POINTS_AT_ONCE", 47)
    monkeypatch.setattr(gridded, "_ROWS_AT_ONCE", 9)


def export(source, *flags):
    source = write(Path("cell.yaml"), source) if isinstance(source, dict) else source
    screen.console.cache_clear()
    done = CliRunner().invoke(app, ["export", *map(str, (source, *flags))], catch_exceptions=False)
    screen.console.cache_clear()
    assert done.exit_code == 0, done.output
    return done.output


def image(path):
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def array(found, name):
    values = vtk_to_numpy(found.GetPointData().GetArray(name))
    return values.reshape(*found.GetDimensions()[::-1], *values.shape[1:])


def tensors(path):
    file = np.load(path)
    return np.stack([file[name] for name in NAMES], axis=-1)


def test_the_optical_tensor_of_a_dye_in_every_format():
    flags = ["--permittivity", "optical", "--wavelength", 632.8, "--shape", "4,3,7"]
    said = export(COATED, *flags, "--set", "material.k_e=0.02", "--set", "optics.inclusions=1.4")
    stem = HERE / "initial-permittivity-632.8nm"
    found = tensors(f"{stem}.npz")
    assert np.allclose(found[:5], 1.5**2 * IDENTITY + ((1.7 + 0.02j) ** 2 - 1.5**2) * DYAD)
    assert np.allclose(found[5:], 1.4**2 * IDENTITY) and "exp(-iwt)" in said
    vti = image(f"{stem}.vti")
    assert vti.GetSpacing() == pytest.approx((1, 1, 4 / 6))
    assert "exp(-iwt)" in vti.GetFieldData().GetAbstractArray("convention").GetValue(0)
    with h5py.File(f"{stem}.h5") as file:
        assert file.attrs["wavelength_nm"] == 632.8 and file["z"][-1] == pytest.approx(4)
        for k, name in enumerate(NAMES):
            for part, values in (("real", found.real), ("imag", found.imag)):
                assert np.array_equal(file[f"{name}_{part}"], values[..., k])
                assert np.array_equal(array(vti, f"{name}_{part}"), values[..., k])


def test_the_static_tensor_has_each_dielectrics_own():
    export(COATED, "--permittivity", "static", "--shape", "2,2,7", "-o", "eps.npz")
    found = tensors("eps.npz")
    assert np.allclose(found[:5], EPS_PERP * IDENTITY + (EPS_PAR - EPS_PERP) * DYAD)
    assert np.allclose(found[5:], 3.5 * IDENTITY)
    export(COATED | {"dielectrics": {}}, "--permittivity", "static", "-o", "disk.npz",
           "--set", "mesh={type: disk, radius: 1, cells: 6, unit: um}")  # fmt: skip
    assert np.isnan(tensors("disk.npz")[0, 0, 0]).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    ["smooth_clip", *(pytest.param(k, marks=pytest.mark.slow) for k in ("arctan", "radial"))],
)
def test_the_static_tensor_is_the_solvers_own(kind):
    config = all_terms(2) | {"initial": {"twist": 25, "order": 0.9}, "time": {"end": 0}}
    run = lcsim.run(config, "run", set=f"truncation.type={kind}")
    export("run", "--permittivity", "static", "-o", "eps.npz")
    xx, yy, _, xy, *_ = tensors("eps.npz")[0, 2, 2]
    least = np.linalg.eigvalsh([[xx, xy], [xy, yy]])[0]
    assert least == pytest.approx(run.diagnostics["min_permittivity"][0], rel=1e-10)


def test_dtmms_layers_give_the_curve_of_gooch_and_tarry():
    said = export(TWISTED, "--director", "dtmm", "--set", "initial.twist=90*z/5")
    file, light = np.load(HERE / "initial-director-dtmm.npz"), np.array([1, 0j])
    for n, pixels in zip(file["director"][:, 0, 0, :2], file["thickness"], strict=True):
        lag = 2 * np.pi * 0.1 * pixels * file["pixelsize"] / 450
        light = light + (np.exp(1j * lag) - 1) * n * (n @ light)
    u = 2 * 5 * 0.1 / 0.45
    exact = np.sin(np.pi / 2 * np.hypot(1, u)) ** 2 / (1 + u**2)
    assert abs(light[0]) ** 2 == pytest.approx(exact, abs=1e-4) and "no=1.5, ne=1.6" in said


def test_dtmm_gets_square_pixels_the_liquid_crystal_alone_and_the_square_of_the_order():
    bulk = lcsim.initial_state(COATED).order().max()
    export(COATED, "--director", "dtmm", "--set", f"initial.order={bulk / 2}", "-o", "n.npz")
    file = np.load("n.npz")
    assert np.array(file["mask"].shape[1:]) * file["pixelsize"] == pytest.approx([2000, 3000])
    assert file["thickness"].sum() * file["pixelsize"] == pytest.approx(3000)
    assert file["mask"].all() and np.allclose(np.linalg.norm(file["director"], axis=-1), 1 / 4)


def test_nemaktis_gets_a_director_without_jumps_from_plate_to_plate():
    config = COATED | {"initial": {"twist": "0.05 * (x + y + z)"}}
    said = export(config, "--director", "nemaktis", "--shape", "7,5,9", "--set", "mesh.cells=8")
    found = image(HERE / "initial-director-nemaktis.vti")
    n = array(found, "n")
    assert found.GetSpacing() == pytest.approx((0.5, 0.5, 3 / 8)) and "jumps" not in said
    assert all(np.linalg.norm(np.diff(n, axis=axis), axis=-1).max() < 0.6 for axis in range(3))
    assert np.allclose(array(found, "Q")[..., 3], 1.5 * n[..., 0] * n[..., 1])
    half = FLAT | {"initial": {"twist": "90 / pi * atan2(y - 0.01, x - 0.02)"}}
    assert "jumps" in export(half, "--director", "nemaktis", "--set", "optics.thickness=2 um",
                             "--shape", "7,7,2")  # fmt: skip


def test_a_configs_fields_have_no_potential_and_outlive_its_run():
    config = cell(cells=4) | {"time": {"end": 0}}
    assert "no potential" in export(config)
    assert "potential" not in np.load(HERE / "initial.npz")
    for overwrite in (False, True):
        lcsim.run("cell.yaml", overwrite=overwrite)
    export("results/cell")
    assert np.array_equal(np.load(HERE / "initial.npz")["Q"], np.load(HERE / "000000.npz")["Q"])


def test_another_export_of_the_same_name_is_kept():
    flags = ["--permittivity", "optical", "--shape"]
    export(TWISTED, *flags, 3)
    assert "kept" not in export(TWISTED, *flags, 3) and len([*HERE.iterdir()]) == 3
    assert "550nm-earlier-1.h5" in export(TWISTED, *flags, 4)
    assert len(tensors(HERE / "initial-permittivity-550nm-earlier-1.npz")) == 3
    export(TWISTED, *flags, 5, "--overwrite")
    export(TWISTED, *flags, 6, "-o", HERE / "initial-permittivity-550nm.npz")
    assert len([*HERE.iterdir()]) == 6


@pytest.mark.parametrize(
    ("config", "flags", "words"),
    [
        (TWISTED, "--permittivity static", "material.eps_par: is missing"),
        (TWISTED, "--permittivity optic", "Did you mean 'optical'"),
        (TWISTED, "--permittivity optical --set optics.wavelength=white", "white light has no one"),
        (TWISTED, "--permittivity optical --wavelength 0.55", "--wavelength: give nanometres"),
        (TWISTED, "--permittivity static --wavelength 550", "acts only with"),
        (TWISTED, "--director dtmm -o n.vti", "Use .npz"),
        (TWISTED, "--director dtmm --nemaktis", "Give one"),
        (TWISTED, "--time 1", "has only t = 0"),
        (COATED, "--director dtmm --shape 6,6,6", "need 4 along y"),
        (FLAT | {"initial": {"twist": 0}}, "--director dtmm", "optics.thickness"),
        (FLAT | {"initial": {"twist": 0}}, "--permittivity optical", "no refractive indices"),
        (all_terms(3), "--director nemaktis", "no mesh.unit"),
    ],
)
def test_what_cannot_be_exported_is_refused(config, flags, words):
    with pytest.raises(InputError, match=words):
        export(config, *flags.split())
    assert not Path("results").exists()


def test_a_grid_is_never_whole_in_memory(monkeypatch):
    monkeypatch.setattr(meshes, "_POINTS_AT_ONCE", 1000)
    monkeypatch.setattr(gridded, "_ROWS_AT_ONCE", 1000)
    export(TWISTED, "--permittivity", "optical", "--shape", 2)
    tracemalloc.start()
    export(TWISTED, "--permittivity", "optical", "--shape", 100_000, "--overwrite")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (HERE / "initial-permittivity-550nm.npz").stat().st_size / 2
