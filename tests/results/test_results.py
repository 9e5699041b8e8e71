"""The results folder and the commands around a run."""

import json
import shutil
import subprocess
import sys
import tarfile

import h5py
import numpy as np
import pytest
from support import ENVIRONMENT, FIRST, ROOT, SMALL, all_terms, assert_same, cli, write
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import lcsim
from lcsim.errors import InputError, SolverError
from lcsim.examples import catalogue
from lcsim.inputs.config.reader import load_config
from lcsim.results import vtk
from lcsim.results.files import reserve, storage_errors
from lcsim.simulation.setup.case import prepare

TINY = {"mesh.cells": 4, "time.end": 0.04}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "ré sults"
    return folder, cli("run", FIRST, "-o", folder, *SMALL)


def read_vtu(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def test_a_run_prints_hypotheses_plain_lines_and_a_summary(finished):
    output = finished[1]
    assert "\x1b" not in output and "warning" not in output and output.count("ε3 = 0") == 1
    assert all(
        text in output
        for text in (
            "2.5 > 1.064",
            "note: the paper's convergence result assumes ε3 = 0, and here it is 0.01.",
            "step 20  t = 0.2  energy",
            "closes to",
        )
    )


def test_the_folder_is_as_documented_and_h5py_alone_reads_it(finished):
    run = lcsim.load(finished[0])
    assert (
        run.times == pytest.approx([0, 0.05, 0.1, 0.15, 0.2])
        and len(run.diagnostics["energy"]) == 21
    )
    assert (run.points.shape, run.cells.shape, run.Q(-1).shape, run.u(-1).shape) == (
        (81, 2),
        (128, 3),
        (81, 2, 2),
        (81,),
    )
    record = json.loads((run.path / "run.json").read_text())
    assert (record["status"], record["ranks"], record["format_version"]) == ("complete", 1, 1)
    assert record["timings"]["total"] > 0 and "firedrake" in record["versions"]
    with (
        h5py.File(run.path / "snapshots" / "000020.h5") as file,
        h5py.File(run.path / "mesh.h5") as mesh,
    ):
        x, y = mesh["points"][()].T
        assert file.attrs["time"] == 0.2 and file.attrs["format_version"] == 1
        assert file["u"][()][x == 0.5] == pytest.approx(
            10 * np.sin(0.4 * np.pi + 0.2) * np.sin(np.pi * y[x == 0.5])
        )


def test_the_saved_config_repeats_the_run(finished, simulate):
    assert_same(simulate(finished[0] / "config.yaml"), lcsim.load(finished[0]), 1e-13)


@pytest.mark.parametrize("degree", [1, 2])
def test_vtk_reads_the_fields(simulate, degree):
    config = all_terms(2) | {
        "initial": {"twist": 30, "order": 0.8},
        "boundary": {"all": {"potential": "2*x - y"}},
    }
    run = simulate(config, scheme={"degree": degree, "type": "discrete_gradient"})
    grid = read_vtu(run.path / "vtk" / "000000.vtu")
    data = {
        name: vtk_to_numpy(grid.GetPointData().GetArray(name))
        for name in ("Q", "director", "order", "biaxiality", "potential", "field")
    }
    assert data["potential"] == pytest.approx(
        vtk_to_numpy(grid.GetPoints().GetData()) @ [2, -1, 0], abs=1e-9
    )
    assert np.allclose(data["field"], [-2, 1, 0]) and np.allclose(
        data["director"], [3**0.5 / 2, 0.5, 0]
    )
    assert np.allclose(data["order"], 0.8) and np.allclose(data["Q"][:, 0], 0.2)
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    assert vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Area")) == pytest.approx(
        np.full(72, 1 / 72)
    )


GMSH_BOX = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMin = 0.5;\n'
HEXAGON = 1.5 * 3**0.5


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("mesh", "volume", "centre"),
    [
        ({"type": "interval", "cells": 3, "upper": 2}, 2, [0, 0, 1]),
        ({"type": "rectangle", "cells": 2, "upper": [2, 1]}, 2, [1, 0.5, 0]),
        ({"type": "rectangle", "cells": 2, "plane": "xz"}, 1, [0.5, 0, 0.5]),
        ({"type": "disk", "cells": 2, "center": [1, 2]}, HEXAGON, [1, 2, 0]),
        ({"type": "box", "cells": 2, "upper": [1, 2, 3]}, 6, [0.5, 1, 1.5]),
        ({"type": "file", "path": "box.geo", "refine": 1}, 1, [0.5, 0.5, 0.5]),
    ],
    ids=["interval", "rectangle", "xz", "disk", "box", "file"],
)
def test_paraview_integrates_a_volume_and_a_field(tmp_path, mesh, volume, centre, degree):
    (tmp_path / "box.geo").write_text(GMSH_BOX)
    config = write(tmp_path / "cell.yaml", all_terms(3) | {"mesh": mesh, "boundary": {}})
    layout = prepare(load_config(config, [f"scheme.degree={degree}"])).layout
    fields = {"potential": layout.xyz @ [1, 2, 3]}
    vtk.write_mesh(tmp_path / "out.vtu", layout.geometry, degree, fields)
    integrate = vtkIntegrateAttributes()
    integrate.SetInputData(read_vtu(tmp_path / "out.vtu"))
    integrate.Update()
    totals, name = (
        integrate.GetOutput(),
        ["Length", "Area", "Volume"][layout.geometry.dimension - 1],
    )
    assert totals.GetCellData().GetArray(name).GetValue(0) == pytest.approx(volume)
    assert totals.GetPointData().GetArray("potential").GetValue(0) == pytest.approx(
        volume * np.dot(centre, [1, 2, 3])
    )


def test_space_is_checked_without_posix_fallocate(tmp_path, monkeypatch):
    monkeypatch.delattr("os.posix_fallocate")
    assert lcsim.run(FIRST, tmp_path, set=TINY).status == "complete"
    with pytest.raises(InputError, match="disk is full"), storage_errors(tmp_path):
        reserve(tmp_path / "huge", 2 * shutil.disk_usage(tmp_path).free)


def test_results_are_not_touched_without_overwrite_and_that_spares_the_users_files(tmp_path):
    lcsim.run(FIRST, tmp_path, set=TINY)
    mine = [
        tmp_path / "notes.txt",
        tmp_path / "snapshots" / "mine.h5",
        tmp_path / "checkpoints" / "keep.txt",
    ]
    for path in mine:
        path.write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match="--overwrite"):
        lcsim.run(FIRST, tmp_path, set=TINY)
    with pytest.raises(InputError, match="initial.from"):
        lcsim.run(FIRST, tmp_path, set=TINY | {"initial.from": "nowhere"}, overwrite=True)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert lcsim.run(
        FIRST, tmp_path, set=TINY | {"time.end": 0.02}, overwrite=True
    ).steps.tolist() == [0, 2]
    assert (
        all(path.read_text() == "mine" for path in mine)
        and not (tmp_path / "vtk" / "000004.vtu").exists()
    )


def test_a_users_own_config_yaml_is_never_overwritten(tmp_path):
    path = write(tmp_path / "config.yaml", all_terms(2))
    with pytest.raises(InputError, match="would be overwritten"):
        lcsim.run(path, tmp_path, overwrite=True)


def test_a_step_that_does_not_converge_stops_with_status_3(tmp_path):
    output = cli("run", FIRST, "-o", tmp_path, *SMALL, "--set", "solver.max_iterations=1", status=3)
    assert "step 1, t = 0.01" in output and "time.dt" in output
    assert lcsim.load(tmp_path).steps.tolist() == [0]


@pytest.mark.parametrize("potential", ["sqrt(0.055 - t)", "x * 10^(200 * (t > 0.055))"])
def test_a_nan_stops_the_run_and_keeps_the_results(tmp_path, potential):
    with pytest.raises(SolverError, match="step 6, t = 0.06.*NaN"):
        lcsim.run(FIRST, tmp_path, set={"mesh.cells": 4, "boundary.all.potential": potential})
    run = lcsim.load(tmp_path)
    assert run.status == "failed" and run.steps.tolist() == [0, 5] and np.isfinite(run.Q(-1)).all()


def test_a_full_disk_harms_nothing_and_the_run_resumes(finished, tmp_path):
    """A limit on the size of files fails writes as a full disk does, and needs no root."""

    lcsim.run(FIRST, tmp_path, set={"mesh.cells": 8, "time.end": 0.1, "output.every": 5})
    code = "import resource, lcsim.numerics.fem.runtime, lcsim.cli as c; "
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (900000, 900000)); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "run", FIRST, "-o", tmp_path, "--resume", *SMALL],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.rglob("*.partial")) and np.isfinite(lcsim.load(tmp_path).Q(-1)).all()
    resumed = lcsim.run(FIRST, tmp_path, set=SMALL[1::2], resume=True)
    assert_same(resumed, lcsim.load(finished[0]))


def test_a_folder_that_cannot_be_written_gives_a_clear_error():
    with pytest.raises(InputError, match="cannot write /proc/lcsim.*-o"):
        lcsim.run(FIRST, "/proc/lcsim", set=TINY)


def test_initial_from_another_run_on_the_same_and_on_another_mesh(simulate):
    source = simulate(all_terms(2))
    same, finer = (
        simulate(all_terms(2), initial={"from": source.path}, mesh__cells=n) for n in (6, 12)
    )
    assert np.allclose(same.Q(0), source.Q(-1), atol=1e-15)
    fine, coarse = finer.Q(0).reshape(13, 13, 2, 2), source.Q(-1).reshape(7, 7, 2, 2)
    assert np.allclose(fine[::2, ::2], coarse) and np.allclose(
        fine[1::2, ::2], (coarse[1:] + coarse[:-1]) / 2
    )
    with pytest.raises(InputError, match="beyond"):
        simulate(all_terms(2), initial={"from": source.path}, mesh__upper=[2, 1])


def test_a_newer_format_is_refused(finished, tmp_path):
    shutil.copytree(finished[0], tmp_path / "run")
    record = tmp_path / "run" / "run.json"
    record.write_text(record.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(InputError, match="Upgrade"):
        lcsim.load(tmp_path / "run")


def test_results_and_checkpoints_of_format_1_still_open(tmp_path, simulate):
    with tarfile.open(ROOT / "tests" / "data" / "format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    assert lcsim.load(tmp_path / "run").steps.tolist() == [0, 2]
    resumed = lcsim.run(
        tmp_path / "run" / "config.yaml", tmp_path / "run", set={"time.end": 0.04}, resume=True
    )
    assert resumed.info["jobs"] == 2
    assert_same(resumed, simulate(FIRST, mesh__cells=4, time__end=0.04, output__every=2))


def test_an_e7_run_of_format_1_resumes_with_the_indices_that_it_began_with(tmp_path):
    """It has a .geo too, whose mesh that release did not keep."""
    with tarfile.open(ROOT / "tests" / "data" / "format-1-e7.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    config, longer = tmp_path / "cell.yaml", {"time.end": 4e-4}
    resumed = lcsim.run(config, tmp_path / "run", set=longer, resume=True)
    fresh = lcsim.run(config, tmp_path / "fresh", set=longer)
    assert resumed.info["jobs"] == 2 and resumed.config.material.n_e == 1.7287
    assert (fresh.config.material.n_o, fresh.config.material.n_e) == (1.5261, 1.7497)
    assert np.abs(resumed.Q(-1) - fresh.Q(-1)).max() < 1e-7
    assert "642 nm" in cli("optics", tmp_path / "run", "--thickness=1")
    with pytest.raises(InputError, match="material.n_e"):
        lcsim.run(config, tmp_path / "run", set={"material.n_e": 1.8}, resume=True)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_of_format_2_opens_and_resumes_on_the_mesh_that_it_had_reached(tmp_path, ranks):
    """Commit 417985d wrote it. Run straight to t = 0.06, that commit ends at the energy below."""
    with tarfile.open(ROOT / "tests" / "data" / "format-2.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    run = lcsim.load(folder := tmp_path / "run")
    assert run.info["format_version"] == 2 and run.steps.tolist() == [0, 20, 26]
    assert [len(run.Q(index)) for index in range(3)] == [220, 220, 216]
    cli("run", tmp_path / "cell.yaml", "-o", folder, "--resume", "--set=time.end=0.06", ranks=ranks)
    resumed = lcsim.load(folder)
    assert resumed.info["jobs"] == 2 and resumed.info["relative_balance_error"] < 1e-8
    assert resumed.diagnostics["step"].tolist() == list(range(31))
    assert resumed.diagnostics["energy"][-1] == pytest.approx(5.1633604833, rel=1e-8)


def test_init_lists_copies_and_keeps_edits(tmp_path):
    listing = cli("init")
    assert all(name in listing for name in catalogue())
    cli("init", "colloid", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["colloid.geo", "colloid.yaml"]
    (tmp_path / "colloid.yaml").write_text("edited")
    assert "--overwrite" in cli("init", "colloid", cwd=tmp_path, status=2)
    assert (tmp_path / "colloid.yaml").read_text() == "edited"


def test_version_and_doctor():
    assert lcsim.__version__ in cli("--version")
    report = cli("doctor")
    assert "MISSING" not in report and all(
        part in report for part in ("MPI", "parallel HDF5", "MUMPS", "compiler")
    )
