"""Advice is safe to follow to the letter, and nothing that is typed is dropped without a word."""

import json
import re
import shutil

import pytest
import yaml
from support import FIRST, cell, example, write
from typer.testing import CliRunner

import lcsim
from lcsim.cli import app, screen
from lcsim.cli.simulating import sweep
from lcsim.errors import InputError, Stopped
from lcsim.examples import catalogue
from lcsim.inputs.cell.build import axes_of
from lcsim.inputs.config.reader import load_config, load_document
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.unused_keys import unused_keys
from lcsim.studies import convergence
from lcsim.studies.sweep import grid

SINE = "{waveform: sine, amplitude: 1, frequency: 1000"
SECTION = "mesh={type: rectangle, cells: 2, plane: xz, unit: um}"


def ready(*settings, source=None):
    return prepare(load_config(source or cell(cells=4), settings))


def refusal(*settings, source=None):
    with pytest.raises(InputError) as caught:
        ready(*settings, source=source)
    return str(caught.value)


def command(*arguments):
    """In this process. Returns all that it printed, or raises its error."""
    screen.console.cache_clear()
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.mark.parametrize(
    ("setting", "wrong", "right"),
    [
        ("mesh.unit=cm", "Did you mean", "Give the lengths in"),
        ("mesh.periodic=xy", "Did you mean", "[x, y]"),
        ("material=8CB", "Did you mean", "give K11"),
        ("material=MLC-6609", "Did you mean", "give K11"),
        ("material.gamma2=-0.08", "Did you mean", "Choose from"),
        ("material.K13=1e-12", "Did you mean", "Choose from"),
        ("material.delta_eps=11.5", "delta_chi", "eps_par and eps_perp"),
        ("material.eps_a=11.5", "Did you mean", "eps_par and eps_perp"),
        ("material.delta_n=0.18", "delta_chi", "n_o and n_e"),
        ("material.eps_perpendicular=7", "eps_par", "'eps_perp'"),
        ("boundary.top.anchoring={tilt: 2, azimuth: 45}", "Did you mean", "'twist'"),
        ("boundary.top.anchoring={polar_angle: 88}", "Did you mean", "90° less"),
        ("boundary.top.anchoring=homogeneous", "homeotropic", "{twist: 0, tilt: 0}"),
        (f"boundary.top.potential={SINE}, amplitude_pp: 2}}", "Did you mean", "peak"),
        (f"boundary.top.potential={SINE}, angular_frequency: 2}}", "Did you mean", "over 2π"),
        (
            f"boundary.top.potential={SINE.replace('sine', 'cosine')}}}",
            "Did you",
            "90 to its phase",
        ),
        ("time.step=1", "Did you mean", "'dt'"),
        ("material.half_pitch=1e-6", "Did you mean", "Choose from"),
        ("mesh.adapt.max_size=1", "Did you mean", "Choose from"),
        ("optics.wavelength_nm=550", "Did you mean", "Choose from"),
        ("time={end: 15 ms, dt: 1}", "end: 1", "Check the units"),
    ],
)
def test_no_other_thing_is_offered_for_what_was_typed(setting, wrong, right):
    problem = refusal(setting).removeprefix(f"--set {setting}")
    assert right in problem and wrong not in problem


@pytest.mark.parametrize(
    ("key", "typed", "unit", "meant"),
    [("K11", 6.2, "pN", 6.2e-12), ("K11", 1.1e-6, "dyn", 1.1e-11), ("e_flexo", -5, "pC/m", -5e-12)],
)
def test_a_number_in_another_unit_is_cured_by_naming_that(key, typed, unit, meant):
    assert unit in refusal(f"material.{key}={typed}")
    material = ready(f"material.{key}={typed} {unit}").config.material
    assert getattr(material, key) == pytest.approx(meant, abs=0)


@pytest.mark.parametrize("strength", ["", ", strength: 1e-4"])
def test_a_pretilt_on_a_homeotropic_side_survives_the_advice(strength):
    side = f"boundary.top.anchoring={{type: homeotropic, tilt: 88{strength}}}"
    kind = re.search(r"use 'type: (\w+)'", refusal(side))[1]
    found = ready(side, f"boundary.top.anchoring.type={kind}").config.boundary["top"].anchoring
    assert found.tilt.constant == 88 and found.is_weak == bool(strength)


def test_a_degenerate_side_is_not_told_to_take_an_easy_axis():
    side = "boundary.top.anchoring={type: degenerate_planar, polar: 1e-4}"
    assert "as 'strength'" in refusal(side) and "type: weak" not in refusal(side)
    assert ready(side.replace("polar", "strength")).layout.anchors[1].is_weak


def test_a_wrong_periodic_direction_is_told_the_meshs_own():
    assert "only along x and z" in refusal(SECTION, "mesh.periodic=y")


def test_a_steady_run_that_cannot_average_is_not_sent_in_a_circle():
    drive = [f"boundary.top.potential={SINE}, offset: 1}}", "material.e1=1e-11"]
    assert "set time.averaged: true" in warnings_for(ready(*drive))[0]
    problem = refusal(*drive, "time.averaged=true")
    assert "Remove 'averaged', and give time.end in place of time.steady" in problem
    followed = ready(*drive, "time={end: 0.01}")
    assert not warnings_for(followed) and followed.config.coefficients.is_polar


@pytest.mark.parametrize("nothing", ["null", "none", "false"])
def test_a_random_start_that_is_switched_off_is_off(nothing):
    assert ready("initial.random=3", f"initial.random={nothing}").config.initial.random is None


def test_a_lone_random_still_asks_for_a_random_start():
    assert ready("initial={random: null}").config.initial.random.seed == 0


@pytest.mark.parametrize(
    ("key", "text", "meant"),
    [
        ("end", "5ms:15ms:5ms", [0.005, 0.01, 0.015]),
        ("end", "1e1 us:2e1 us:1e1 us", [1e-5, 2e-5]),
        ("end", "1e-3:2e-3:1e-3", [1e-3, 2e-3]),
    ],
)
def test_a_range_keeps_its_unit(tmp_path, key, text, meant):
    document = load_document(cell(), ["time={end: 1}"])
    points = grid.points(document, [f"time.{key}={text}"], tmp_path, False)
    assert [grid.config_of(document, point).time.end for point in points] == meant


def test_a_range_has_one_unit_which_zero_does_not_need():
    assert grid.values_of("key", "0:1V:0.5V") == ["0 V", "0.5 V", "1 V"]
    for text in ("1:20:5ms", "500us:2ms:500us"):
        with pytest.raises(InputError, match="in one unit"):
            grid.values_of("key", text)


def idle(tmp_path, *changes, settings=()):
    """The keys that are named, with the changes written into the file."""
    path = write(tmp_path / "cell.yaml", load_document(cell(cells=4), changes).data)
    return [text.split(": ")[1] for text in unused_keys(ready(*settings, source=path).config)]


FREE = "boundary={}"
IN_TIME = "time={end: 40 ms}"
EXACT = "exact={twist: 0, u: z}"
IDLE = [
    (["time.end=1"], "time.end"),
    (["time={end: 1, dt: 0.1, tolerance: 0.01}"], "time.tolerance"),
    (["time={end: 1, steps: 5, max_dt: 0.01}"], "time.max_dt"),
    (["time={end: 1, follow_order: false}", "scheme=discrete_gradient"], "time.follow_order"),
    (["output.interval=1"], "output.interval"),
    ([IN_TIME, "output.times=[10, 20]"], "output.times"),
    ([IN_TIME, "output.interval=5"], "output.interval"),
    ([IN_TIME, "boundary.top.potential={0: 3, 20: 0}"], "boundary.top.potential"),
    ([IN_TIME, "boundary.top.potential={0: 3, 20 ms: 0}"], None),
    ([f"boundary.top.potential={SINE}, duty: 0.2}}"], "boundary.top.potential.duty"),
    ([f"boundary.top.potential={SINE.replace('sine', 'square')}, duty: 0.2}}"], None),
    (["mesh.plane=xz"], "mesh.plane"),
    (["truncation={type: none, R: 3}"], "truncation.R"),
    (["truncation={type: radial, R: 3, steepness: 9}"], "truncation.steepness"),
    (["scheme.beta1=8"], "scheme.beta1"),
    (["material={name: E7, e_flexo: 1e-11, e1: 0, e3: 0}"], "material.e_flexo"),
    (["material={name: E7, e_flexo: 1e-11, e1: 0}"], None),
    ([FREE, "initial={tilt: 5, random: 1}"], "initial.tilt"),
    ([FREE, "initial={tilt: 5, from: earlier}"], "initial.tilt"),
    (["initial={tilt: 5, from: earlier}"], None),  # the sides are anchored at that tilt
    (["initial={order: 0.3, from: earlier}"], "initial.order"),
    (["initial={order: 0.3, random: 1}"], None),
    (["initial={random: 1, from: earlier}"], "initial.random"),
    ([IN_TIME, EXACT], "initial"),
    (["boundary.top.insulating=true"], "boundary.top.insulating"),
    (["boundary.top.anchoring={type: initial, order: 0.3}"], "boundary.top.anchoring.order"),
    (["boundary.top.anchoring={type: weak, tilt: 2, strength: 1e-4, polar: 1e-3, azimuthal: 0}"],
     "boundary.top.anchoring.strength"),
    (["optics.illuminant=A"], "optics.illuminant"),
    (["optics.azimuth=45"], "optics.azimuth"),
    (["optics.focus=1 um"], "optics.focus"),
    (["optics={focus: 1 um, na: 0.5, wavelength: white, illuminant: A}"], None),
    (["optics.above=[{type: c_plate, retardation: 1e-7, angle: 45}]"], "optics.above.0.angle"),
    (["optics={polariser: 0, polarizer: 45}"], "optics.polariser"),
    (["optics.above=[{type: glass, n: 1.5, n_o: 1.6}]"], "optics.above.0.n"),
    (["output={}", "mesh={type: disk, cells: 4, unit: um, center: [0, 0], centre: [1, 0]}", FREE],
     "mesh.center"),
    (["convergence={in: time, reference_steps: 100}"], "convergence.reference_steps"),
    ([IN_TIME, EXACT, "initial=null", "convergence={reference_scheme: bdf2}"],
     "convergence.reference_scheme"),
]  # fmt: skip


@pytest.mark.parametrize(("changes", "key"), IDLE, ids=[changes[-1] for changes, _ in IDLE])
def test_a_key_without_effect_is_named(tmp_path, changes, key):
    assert idle(tmp_path, *changes) == ([key] if key else [])


def test_overriding_a_file_draws_no_warning_but_an_idle_setting_does(tmp_path):
    assert not idle(tmp_path, IN_TIME, settings=["time.steady=true"])
    assert not idle(tmp_path, FREE, settings=["initial.from=earlier"])
    assert not idle(tmp_path, "optics.polariser=0", settings=["optics.polarizer=45"])
    assert idle(tmp_path, settings=["time.end=1"]) == ["time.end"]


@pytest.mark.parametrize("name", catalogue())
def test_no_example_has_an_idle_key_nor_has_its_stored_config(name):
    config = load_config(example(name))
    settled = config.settled(axes_of(config.mesh) or (0, 1, 2))
    stored = load_config(yaml.safe_load(settled.as_yaml()))
    assert not [*unused_keys(settled), *unused_keys(stored)]


@pytest.fixture(scope="module")
def slab(simulate):
    """A stored cross-section, with an objective in its config."""
    config = cell(tilt=0, twist=45) | {"optics": {"na": 0.5, "pixels": 16, "layers": 8}}
    config["mesh"] = {"type": "rectangle", "cells": 2, "plane": "xz", "unit": "um"}
    return simulate(config).path


@pytest.fixture
def optics(slab, monkeypatch):
    monkeypatch.setattr("lcsim.plots.style.save", lambda *arguments, **options: [])
    return lambda *flags: command("optics", slab, *flags)


def test_a_length_after_a_flag_may_have_its_unit(slab, optics):
    def found(*flags):
        optics(*flags)
        return json.loads((slab / "optics" / "optics.json").read_text())

    plain = found("--thickness=0.5", "--wavelength=633")
    with_units = found("--thickness=500 nm", "--wavelength=0.633um")
    assert plain["retardation"] == pytest.approx(500 * 0.18)
    assert with_units["transmission"] == pytest.approx(plain["transmission"])
    with pytest.raises(InputError, match="--focus is in µm.*write 2e-06m"):
        optics("--focus=2e-6")
    with pytest.raises(InputError, match="write 5e-07m"):
        optics("--thickness=5e-7")
    assert found("--thickness=5e-07m")["retardation"] == pytest.approx(plain["retardation"])


@pytest.mark.parametrize("flag", ["--spectrum=400:700:2:5", "--thickness=2,5", "--focus=nan"])
def test_a_flag_that_cannot_be_read_is_named(optics, flag):
    with pytest.raises(InputError, match=flag.split("=")[0]):
        optics(flag)


def test_flags_of_optics_without_effect_are_named(optics):
    said = optics("--focus=1", "--azimuth=45", "--set=optics.na=null", "--set=optics.harmonics=3")
    assert all(f"{name} has no effect" in said for name in ("--focus", "--azimuth", "harmonics"))


def test_flags_of_plot_without_effect_are_named(slab, monkeypatch):
    monkeypatch.setattr("lcsim.plots.runs.plot_run", lambda *arguments: [])
    said = command("plot", slab, "--slice=y", "--column=energy")
    assert "--slice has no effect" in said and "--column has no effect" in said


def test_export_takes_the_present_folder(slab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command("export", slab, "-o", ".")
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".npz", ".vti", ".vti"]


def test_a_steady_study_names_the_steps_that_it_cannot_take():
    study = "convergence={in: space, levels: [2], reference_steps: 5}"
    with pytest.raises(InputError, match="reference_steps: has no meaning"):
        convergence.plan(load_document(cell(), [study]))


def test_overwrite_is_offered_only_with_its_cost(slab, tmp_path):
    folder = shutil.copytree(slab, tmp_path / "run")
    for options in ({}, {"resume": True, "set": {"material.K11": 7e-12}}):
        with pytest.raises(InputError, match="delete .* with --overwrite"):
            lcsim.run(slab / "config.yaml", folder, **options)
    (folder / "diagnostics.csv").write_text("step,time\n0,oops\n")
    with pytest.raises(InputError, match="--overwrite, which deletes"):
        lcsim.load(folder)


def test_a_sweep_shows_its_values_and_when_stopped_names_no_flag_that_it_lacks(tmp_path, capsys):
    screen.console.cache_clear()
    with pytest.raises(Stopped, match="The same command goes on") as caught:
        sweep(
            config=FIRST,
            vary=["parameters.eps3=0,5"],
            stride=2,
            output=tmp_path,
            settings=["mesh.cells=2"],
            walltime="0:00",
        )
    said = "".join(capsys.readouterr())
    assert "--resume" not in str(caught.value)
    assert "parameters.eps3 takes 0; 5" in said and "--stride has no effect" in said
