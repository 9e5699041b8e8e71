"""Optics, defects, export, plots and the report."""

import json
import math
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from support import ENVIRONMENT, FIRST, all_terms, cell, cli, example, table
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

import lcsim
from lcsim.errors import InputError
from lcsim.exports.destination import Destination
from lcsim.exports.job import Export
from lcsim.optics import Bench
from lcsim.plots.defects import trace_defects
from lcsim.plots.fields import PlaneView, profile_angles
from lcsim.plots.runs import plot_run
from lcsim.results.analysis.defects import disclination_lines, point_defects
from lcsim.results.analysis.switching import transitions

N_O, N_E = 1.53, 1.71


def transmission(run, index=-1, **setup):
    return Bench(run, **setup).light(index).transmission


def gooch_tarry(thickness, wavelength):
    """A 90° twisted cell between parallel polarisers."""
    u = 2 * (N_E - N_O) * thickness / wavelength
    return math.sin(math.pi / 2 * math.hypot(1, u)) ** 2 / (1 + u * u)


@pytest.mark.parametrize(("tilt", "twist"), [(0, 45), (0, 20), (40, 70)])
def test_a_uniform_slab(simulate, tilt, twist):
    run = simulate(cell(tilt=tilt, twist=twist, cells=4))
    effective = 1 / math.hypot(
        math.cos(math.radians(tilt)) / N_E, math.sin(math.radians(tilt)) / N_O
    )
    for wavelength in (450e-9, 633e-9):
        expected = (
            math.sin(math.radians(2 * twist)) ** 2
            * math.sin(math.pi * (effective - N_O) * 1e-6 / wavelength) ** 2
        )
        assert transmission(run, wavelength=wavelength).item() == pytest.approx(expected, abs=1e-6)


def test_a_twisted_cell_follows_gooch_and_tarry(simulate):
    run = simulate(cell(tilt=0, twist="90 * z", cells=50))
    for thickness in (0.5e-6, 1e-6, 2.646e-6, 4e-6):
        found = transmission(run, analyser=0, thickness=thickness).item()
        assert found == pytest.approx(gooch_tarry(thickness, 550e-9), abs=1e-3)


def test_white_light_passes_a_homeotropic_cell_unchanged(simulate):
    image = Bench(simulate(cell(tilt=90, cells=4)), analyser=60, wavelength="white").light()
    assert image.transmission.item() == pytest.approx(0.25) and np.ptp(image.colour) < 1e-4


def test_a_micrograph_of_a_3d_cell(simulate, tmp_path):
    run = simulate(
        all_terms(3),
        initial={"twist": "90 * x", "order": 0.5},
        mesh__cells=[24, 1, 1],
        time__end=0.02,
    )
    flags = ["--n-o", N_O, "--n-e", N_E, "--thickness", 1, "--pixels", 24, "--time", 0]
    cli("optics", run.path, *flags, "-o", tmp_path)
    picture = np.load(tmp_path / "micrograph.npz")
    expected = np.sin(np.pi * picture["x"]) ** 2 * math.sin(math.pi * 0.18 / 0.55) ** 2
    assert np.abs(picture["transmission"] - expected).max() < 1e-3
    with pytest.raises(InputError, match="--n-o"):
        transmission(run)


def test_rise_and_fall_times_of_exponentials():
    t = np.linspace(0, 40, 4001)
    rise, fall = transitions(t, np.where(t < 15, 1 - np.exp(-t), np.exp(-(t - 15) / 2)), [0, 15])
    assert (rise.kind, fall.kind) == ("rise", "fall")
    assert [rise.duration, fall.duration] == pytest.approx([math.log(9), 2 * math.log(9)], rel=1e-3)


def test_a_switch_between_two_snapshots_does_not_spoil_the_rise_before_it():
    t = np.arange(0, 40.1, 0.5)
    signal = np.where(t < 15.25, 1 - np.exp(-t / 2), np.exp(-np.abs(t - 15.25) / 0.3))
    rise, _ = transitions(t, signal, [0, 15.25])
    assert rise.duration == pytest.approx(2 * math.log(9), rel=0.01) and rise.is_monotonic


def test_a_switching_that_is_cut_short_is_marked():
    t = np.linspace(0, 1, 101)
    brief, whole = (transitions(t, np.exp(-rate * t), [0])[0] for rate in (2, 7))
    assert whole.is_complete and not brief.is_complete


def test_a_signal_that_swings_is_timed_until_it_settles():
    (change,) = transitions(np.arange(5.0), np.array([0, 1, -1, 0, 1.0]), [0])
    assert change.duration == pytest.approx(3.8) and not change.is_monotonic


def test_the_voltage_curve_of_a_continued_sweep(tmp_path):
    cli(
        "sweep",
        example("twisted_nematic"),
        "--vary=constants.volts=0,1.5,3",
        "--set=initial.tilt=0",
        "-o",
        tmp_path,
    )
    cli("optics", tmp_path)
    curve = [float(row["transmission"]) for row in table(tmp_path / "optics" / "transmission.csv")]
    assert (
        curve[0] == pytest.approx(1 - gooch_tarry(2.646e-6, 550e-9), abs=1e-3)
        and curve[0] > curve[1] > curve[2]
    )
    before, after = (lcsim.load(tmp_path / f"constants.volts={volts}") for volts in (1.5, 3))
    assert np.allclose(after.Q(0), before.Q(-1))


def test_a_disk_with_radial_anchoring_relaxes_to_two_half_defects(simulate, tmp_path):
    """From a centred +1 defect, which is in balance but unstable."""
    start = {"director": ["x", "y"], "order": "tanh(10 * hypot(x, y))"}
    run = simulate(example("radial_disk"), mesh__cells=30, initial=start, time={"steady": True})
    first, final = point_defects(run, 0), point_defects(run, -1)
    assert first.charges.tolist() == [1] and np.allclose(first.positions, 0)
    assert final.charges.tolist() == [0.5, 0.5] and np.abs(final.positions.sum(axis=0)).max() < 0.03
    # As the cores shrink, they tend to the radius 5^(−1/4).
    assert np.linalg.norm(final.positions, axis=1) == pytest.approx(5**-0.25, abs=0.03)
    trace_defects(run, tmp_path)
    assert [float(row["charge"]) for row in table(tmp_path / "defects.csv")][-2:] == [0.5, 0.5]


def test_a_pair_annihilates_and_the_total_charge_stays(simulate):
    start = {"twist": "90/pi * (atan2(y - 0.01, x - 0.31) - atan2(y - 0.01, x + 0.31))"}
    run = simulate(
        example("radial_disk"),
        mesh__cells=30,
        initial=start,
        boundary={},
        time={"end": 0.5, "tolerance": 0.03},
    )
    history = [point_defects(run, index) for index in range(len(run.times))]
    assert history[0].charges.tolist() == [-0.5, 0.5] and np.allclose(
        history[0].positions[:, 0], [-0.31, 0.31], atol=0.05
    )
    assert all(found.charges.sum() == 0 for found in history) and len(history[-1].charges) == 0


def test_a_smooth_state_of_negative_order_has_no_defects(simulate):
    start = {"director": ["cos(x + y)", "sin(x + y)", 1], "order": -0.5}
    with pytest.warns(UserWarning, match="order is negative"):
        run = simulate(all_terms(2, d=3), initial=start, scheme="bdf2", truncation="none")
    assert len(point_defects(run, 0).charges) == 0


def test_a_disclination_line_for_paraview(simulate, tmp_path):
    start = {
        "twist": "90/pi * atan2(y - 0.52, x - 0.43)",
        "order": "tanh(3 * hypot(y - 0.52, x - 0.43))",
    }
    run = simulate(all_terms(3), initial=start, mesh__cells=6, time__end=0.02)
    lines = disclination_lines(run, 0)
    assert lines.count == 1 and lines.length == pytest.approx(1, abs=0.05)
    assert np.abs(lines.points[:, :2] - [0.43, 0.52]).max() < 0.02
    trace_defects(run, tmp_path)
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "lines" / "000000.vtu"))
    reader.Update()
    assert reader.GetOutput().GetNumberOfCells() == len(lines.segments)


def test_export_to_a_regular_grid(simulate, tmp_path):
    config = all_terms(3) | {
        "initial": {"director": [1, 2, 2], "order": 0.6},
        "boundary": {"all": {"potential": "x + 2*y - z"}},
    }
    run = simulate(config, time__end=0.02)
    Export(run, 0, [3, 4, 5], Destination(tmp_path / "g", tmp_path, "")).fields(False)
    data, reader = np.load(tmp_path / "g.npz"), vtkXMLImageDataReader()
    z, y, x = np.meshgrid(data["z"], data["y"], data["x"], indexing="ij")
    assert data["n"].shape == (5, 4, 3, 3) and np.allclose(data["n"], [1 / 3, 2 / 3, 2 / 3])
    assert np.allclose(data["potential"], x + 2 * y - z) and np.allclose(
        data["Q"], 0.6 / 9 * np.array([-2, 1, 1, 2, 2, 4])
    )
    reader.SetFileName(str(tmp_path / "g.vti"))
    reader.Update()
    image = reader.GetOutput()
    assert image.GetDimensions() == (3, 4, 5) and image.GetSpacing() == pytest.approx(
        (1 / 2, 1 / 3, 1 / 4)
    )
    assert np.array_equal(
        vtk_to_numpy(image.GetPointData().GetArray("potential")), data["potential"].ravel()
    )


def test_the_export_for_nemaktis_has_the_whole_birefringence(simulate, tmp_path):
    """Nemaktis takes the array Q for (3 n nᵀ − I)/2, in the order xx, yy, zz, xy, xz, yz."""
    run = simulate(cell(tilt=30, twist=60, cells=4))
    cli("export", run.path, "-o", tmp_path / "cell")
    found = {}
    for name in ("cell", "cell-nemaktis"):
        reader = vtkXMLImageDataReader()
        reader.SetFileName(str(tmp_path / f"{name}.vti"))
        reader.Update()
        found[name] = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("Q"))
    x, y, z = 3**0.5 / 4, 3 / 4, 1 / 2
    expected = 1.5 * np.array([x * x, y * y, z * z, x * y, x * z, y * z]) - [0.5, 0.5, 0.5, 0, 0, 0]
    assert np.allclose(found["cell-nemaktis"], expected)
    assert np.allclose(found["cell"], expected * 0.6274 / 1.5, atol=1e-4)


def test_director_lines_point_along_the_director(simulate):
    run = simulate(all_terms(2), initial={"twist": 30, "order": 1})
    axes = PlaneView(run, [0]).figure([0]).axes[0]
    along = np.diff(axes.collections[0].get_segments(), axis=1)[:, 0]
    assert (
        np.allclose(along[:, 1] / along[:, 0], math.tan(math.radians(30)))
        and axes.get_xlabel() == "$x$"
    )


def test_profiles_pass_through_the_vertical_without_a_jump():
    tilt = np.linspace(10, 170, 33)
    n = (
        np.column_stack([np.cos(np.radians(tilt)), 0 * tilt, np.sin(np.radians(tilt))])
        * (-1) ** np.arange(33)[:, None]
    )
    assert np.allclose(profile_angles(n), [tilt, 0 * tilt])


@pytest.mark.parametrize("dimension", [1, 3])
def test_plots_of_a_line_and_a_slice_keep_users_text_as_text(simulate, tmp_path, dimension):
    run = simulate(
        all_terms(dimension),
        output__probes={r"_$\bad{$, ok": [0.5, 0.5, 0.5]},
        truncation__type="arctan" if dimension == 1 else "smooth_clip",
    )
    paths = plot_run(run, tmp_path, [0, 0.1], "x=0.2", animate=dimension == 1)
    assert all(
        np.asarray(Image.open(path).convert("L")).std() > 10
        for path in paths
        if path.suffix != ".pdf"
    )
    assert dimension == 3 or Image.open(paths[-1]).n_frames == len(run.times)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


def test_all_commands_on_results_work_without_firedrake(simulate):
    run = simulate(
        FIRST, mesh__cells=6, time__end=0.5, output__probes={"<script>x</script>": [0, 0]}
    )
    script = """
import sys
sys.modules.update(dict.fromkeys(["firedrake", "ufl", "petsc4py", "pyop2"]))
from lcsim.cli import app
for words in sys.argv[2:]:
    app([words.split()[0], sys.argv[1], *words.split()[1:]], standalone_mode=False)
"""
    commands = [
        "plot",
        "optics --n-o 1.5 --n-e 1.7 --thickness 2 --wavelength white",
        "defects",
        "export",
        "report",
    ]
    subprocess.run(
        [sys.executable, "-c", script, run.path, *commands],
        env=ENVIRONMENT,
        check=True,
        capture_output=True,
    )
    assert json.loads((run.path / "optics" / "optics.json").read_text())["transmission"] > 0
    tags = Page((run.path / "report.html").read_text("utf-8")).tags
    assert all(
        value.startswith("data:")
        for _, found in tags
        for key, value in found.items()
        if key in ("src", "href")
    )
    assert [tag for tag, _ in tags].count("script") == 1
    assert next(found for tag, found in tags if tag == "input")["max"] == str(len(run.times) - 1)
    (run.path / "plots" / "mine.png").write_text("mine")
    lcsim.run(FIRST, run.path, set={"mesh.cells": 4, "time.end": 0.01}, overwrite=True)
    assert [path.name for path in run.path.rglob("*.png")] == ["mine.png"]
