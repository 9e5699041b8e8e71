"""The errors that `verify`, `threshold`, `stability` and every run state, beside the true ones."""

import json
import shutil

import known_answers as known
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FIRST, cli, write

import lcsim
from lcsim.errors import InputError, Stopped
from lcsim.studies.richardson import SAFETY, extrapolate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_honest(found, answers):
    for name, answer in answers.items():
        own = found.quantities[name]
        true = abs(own["value"] - answer)
        assert true / 1.5 < own["error"] < 2 * true, name
        assert abs(own["best"] - answer) < true / 3, name


@given(st.integers(-5, 5), st.floats(0.01, 5), st.sampled_from([-1, 1]), st.floats(0.5, 4))
def test_three_values_show_their_own_order(limit, size, sign, order):
    found = extrapolate([limit + sign * size / 2 ** (order * k) for k in range(3)], 1 / 4)
    assert found.correction == pytest.approx(-sign * size)
    assert found.error == pytest.approx(SAFETY * size) and not found.diverges


def test_values_that_do_not_converge_are_marked_and_keep_an_error():
    assert extrapolate([0, 1, 2], 1 / 4).diverges
    assert extrapolate([0, 1, 0.2], 1 / 4).error >= 0.8
    assert extrapolate([3, 3, 3], 1 / 4).error == 0


@pytest.mark.parametrize(
    ("problem", "source"),
    [
        (known.splayed(16), "mesh"),
        (known.slipping_helix(40), "mesh"),
        (known.decaying_twist(100, steps=8), "steps"),
        (known.with_enlarged_core(100), "core"),
    ],
)
def test_the_error_is_the_true_one_and_the_advice_reaches_its_accuracy(problem, source, tmp_path):
    config, answers = problem
    found = lcsim.verify(lcsim.run(config, tmp_path / "first"), accuracy=5e-4)
    assert_honest(found, answers)
    assert found.dominant == source and not found.different_state
    better = lcsim.run(config, tmp_path / "better", set=found.settings)
    for name, answer in answers.items():
        error = abs(better.diagnostics[name][-1] - answer)
        assert error < 5e-4 * (found.quantities[name]["scale"] or np.degrees(1))


@pytest.mark.parametrize("levels", [1, 2])
def test_it_allows_for_the_slow_convergence_at_electrode_edges(levels, tmp_path):
    config, answers = known.comb(16, width=3)
    assert_honest(lcsim.verify(lcsim.run(config, tmp_path), levels=levels), answers)


def test_a_state_that_the_mesh_alone_made_is_the_first_line(tmp_path):
    """Three cells lower the threshold of 0.775 V to under the voltage."""
    config = known.layer(3, {"tilt": 0}, volts=0.76)
    assert abs(lcsim.run(config, tmp_path).diagnostics["probe_p_tilt"][-1]) > 5
    found = lcsim.verify(tmp_path)
    assert "uniform along z" in found.different_state and found.settings is None
    assert cli("verify", tmp_path).startswith("A different state: on a finer mesh")
    cli("report", tmp_path)
    assert 'class="warning">A different state' in (tmp_path / "report.html").read_text()


def test_a_random_start_is_repeated_as_it_was(tmp_path):
    config = known.layer(40, {"random": 3}, bottom="free", top="free")
    config["material"] = {"name": "5CB"}
    run = lcsim.run(config | {"time": {"end": 1e-9, "steps": 2}}, tmp_path)
    lcsim.verify(run, levels=1)
    assert np.allclose(lcsim.load(tmp_path / "verify" / "mesh-2").Q(0)[::2], run.Q(0))


def test_optical_numbers_get_errors_until_the_run_goes_on(tmp_path):
    config, answers = known.switching(30)
    lcsim.run(config, tmp_path)
    assert "retardation" not in lcsim.verify(tmp_path, levels=1).quantities
    cli("optics", tmp_path)
    found = lcsim.verify(tmp_path, levels=1)
    assert_honest(found, answers)
    recorded = json.loads((tmp_path / "optics" / "optics.json").read_text())
    assert found.quantities["transmission"]["value"] == pytest.approx(recorded["transmission"])
    longer = lcsim.run(config, tmp_path, set={"time.end": 0.021}, resume=True)
    assert "verify.json" in (tmp_path / "STALE.txt").read_text()
    again = lcsim.verify(tmp_path, levels=1).quantities
    assert "retardation" not in again
    assert again["capacitance"]["value"] == longer.diagnostics["capacitance"][-1]
    assert lcsim.load(tmp_path / "verify" / "mesh-2").times[-1] == pytest.approx(0.021)


def test_it_forecasts_stops_resumes_and_agrees_on_two_ranks(tmp_path):
    config, _ = known.decaying_twist(16, steps=8)
    run = lcsim.run(config, tmp_path / "run")
    assert "4 more run(s)" in lcsim.verify(run, dry_run=True).verdict
    assert not (run.path / "verify").exists()
    with pytest.raises(Stopped, match="The same command goes on"):
        lcsim.verify(run, walltime=1e-3)
    assert not (run.path / "verify.json").exists()
    serial = lcsim.verify(run).quantities
    cli("run", write(tmp_path / "cell.yaml", config), "-o", tmp_path / "two", "--verify", ranks=2)
    parallel = json.loads((tmp_path / "two" / "verify.json").read_text())["quantities"]
    for name in ("energy", "probe_p_twist"):
        assert parallel[name]["error"] == pytest.approx(serial[name]["error"], rel=1e-3)
    estimates = (
        lcsim.load(each).info["error_in_Q"]["last"] for each in (run.path, tmp_path / "two")
    )
    assert next(estimates) == pytest.approx(next(estimates), rel=1e-5)


def test_a_start_from_another_run_is_named_and_does_not_change_with_that_run(tmp_path):
    config, _ = known.decaying_twist(16, steps=4)
    lcsim.run(config, tmp_path / "first")
    run = lcsim.run(config | {"initial": {"from": tmp_path / "first"}}, tmp_path / "second")
    lcsim.run(config, tmp_path / "first", set={"initial.twist": 0}, overwrite=True)
    found = lcsim.verify(run, levels=1)
    assert any("is taken as exact" in each for each in found.warnings)
    assert np.allclose(lcsim.load(run.path / "verify" / "steps-2").Q(0), run.Q(0))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundary.top.potential": {0: 0, 1.01e-4: 9, 1.02e-4: 0}}, "changes too fast"),
        ({"dielectrics.film": {"permittivity": 3, "where": "z < 0.13"}}, "cuts through cells"),
    ],
)
def test_an_error_that_the_richer_runs_share_is_named(changes, words, tmp_path):
    config = known.layer(8, {"tilt": 5}, volts=0, bottom="free")
    run = lcsim.run(config | {"time": {"end": 4e-4, "steps": 4}}, tmp_path, set=changes)
    found = lcsim.verify(run, levels=1)
    assert words in found.warnings[0] and found.settings is None and "Mind" in found.verdict


def test_a_state_that_only_the_limit_makes_unstable_is_in_doubt(tmp_path):
    """The pitch is just under that at which the unwound state is lost, and 16 cells keep it."""
    config, _, answer = known.unwinding_threshold(8)
    run = lcsim.run(config, tmp_path, set={"material.pitch": 0.997 * answer})
    found = lcsim.verify(run, levels=1)
    assert not found.different_state and "tends to below zero" in found.warnings[-1]


def test_a_charge_that_is_only_rounding_is_no_part_of_the_verdict(tmp_path):
    """By Gauss's law, an electrode that is the whole boundary has no net charge."""
    run = lcsim.run(FIRST, tmp_path, set={"mesh.cells": 4, "time.end": 0.02})
    found = lcsim.verify(run, levels=1)
    assert found.quantities["charge_all"]["scale"] is None and "charge" not in found.verdict


def test_what_cannot_be_verified_is_refused(tmp_path):
    config, _ = known.decaying_twist(8, steps=4)
    with pytest.raises(Stopped):
        lcsim.run(config, tmp_path, walltime=1e-3)
    with pytest.raises(InputError, match="not complete.*--resume"):
        lcsim.verify(tmp_path)
    lcsim.run(config, tmp_path, resume=True)
    with pytest.raises(InputError, match="--accuracy"):
        lcsim.verify(tmp_path, accuracy=5)
    (tmp_path / "verify").mkdir()
    (tmp_path / "verify" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        lcsim.verify(tmp_path)
    shutil.rmtree(tmp_path / "verify")
    with pytest.raises(InputError, match="initial.time.*'from'"):
        lcsim.run(config, tmp_path / "other", set={"initial.time": 0})


@pytest.mark.parametrize("problem", [known.splay_threshold(5), known.unwinding_threshold(20)])
def test_a_threshold_states_its_error(problem, tmp_path):
    config, vary, answer = problem
    found = lcsim.threshold(config, tmp_path, vary=vary, verify=True)
    true = abs(found.value - answer)
    assert true < found.error < 1.6 * true and abs(found.best - answer) < true / 4
    assert json.loads((tmp_path / "threshold.json").read_text())["error"] == found.error
    assert any("too coarse" in each for each in found.warnings) == (found.error > 0.01 * answer)
    skipped = lcsim.threshold(config, tmp_path, vary=vary, verify=False)
    assert skipped.error is None and "skipped" in skipped.notes[0]


def test_rates_state_their_errors(tmp_path):
    found = lcsim.stability(lcsim.run(known.layer(8, {"tilt": 0}), tmp_path), modes=2, verify=True)
    true = found.rates - np.pi**2 * np.array([known.K22, known.K11]) / (known.GAMMA1 * 1e-12)
    assert np.all((true < found.errors) & (found.errors < 1.5 * true))


def test_studies_give_the_warnings_of_a_run(tmp_path):
    config = known.layer(6, {"twist": "90 * z"}, "volts") | {"constants": {"volts": 0}}
    run = lcsim.run(config, tmp_path / "run")
    (warning,) = run.info["warnings"]
    assert warning.startswith("the mesh is too coarse: the error in Q")
    start = warning.partition(" near ")[0]
    assert any(start in each for each in lcsim.stability(run, verify=False).warnings)
    found = lcsim.threshold(config, tmp_path / "threshold", vary="volts=0:2", verify=False)
    assert any("the error in Q" in each for each in found.warnings)


@pytest.mark.parametrize(("degree", "cells"), [(1, 40), (1, 160), (2, 20), (2, 40)])
def test_a_runs_estimate_is_near_its_true_error_in_q(degree, cells, simulate):
    run = simulate(known.layer(cells, {"twist": "300 * z"}), scheme__degree=degree)
    z = np.linspace(0, 1, 5001)
    n = np.column_stack([np.cos(np.radians(300 * z)), np.sin(np.radians(300 * z)), 0 * z])
    exact = run.plan.physics.order * (n[:, :, None] * n[:, None] - np.eye(3) / 3)
    found = run.locator.locate(z[:, None]).values(run.nodal("Q", -1))
    true = np.linalg.norm(found - exact) / np.linalg.norm(exact)
    assert true / 2 < run.info["error_in_Q"]["last"] < 2 * true
