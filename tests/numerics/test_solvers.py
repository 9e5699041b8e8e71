"""The solvers that need no Jacobian, against the one that factorises it."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from support import (
    ENVIRONMENT,
    K11,
    assert_same,
    cell,
    cli,
    example,
    imbalance,
    last,
    threshold,
    write,
)

import lcsim
from lcsim.inputs.config.reader import load_config
from lcsim.inputs.method import choose_method
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.nonlinear.anderson import Anderson
from lcsim.numerics.solvers.preconditioners.rotation import Rotations
from lcsim.results.analysis.description import duration
from lcsim.simulation.setup.case import prepare
from lcsim.tensors import to_components, to_matrices, uniaxial

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")
IN_TIME, AT_REST = {"dt": 2e-4, "steps": 3}, {"steady": True}


def pixel(cells, width=8):
    """A strip electrode on an insulator, with periodic sides and one weak surface."""
    lower, upper = [0, 0, -1][-len(cells) :], [width, width, 3][-len(cells) :]
    mesh = {"type": "box", "periodic": ["x", "y"]}
    if len(cells) == 2:
        mesh = {"type": "rectangle", "plane": "xz", "periodic": "x"}
    weak = {"type": "weak", "strength": 1e-4, "tilt": 2, "twist": 70}
    return {
        "mesh": mesh | {"lower": lower, "upper": upper, "cells": cells, "unit": "um"},
        "material": "5CB",
        "dielectrics": {"nitride": {"permittivity": 7, "where": "z < 0"}},
        "initial": {"tilt": "2 + 20 * sin(pi * z / 3)", "twist": "70 - 40 * sin(pi * z / 3)"},
        "boundary": {
            "bottom": {"potential": 0},
            "nitride": {"anchoring": "initial"},
            "top": {"anchoring": weak},
        },
        "electrodes": {"strip": {"side": "nitride", "where": f"x < {width / 2}", "potential": 2}},
        "time": IN_TIME,
        "output": {"vtk": False},
    }


def assert_same_end(run, other):
    assert np.abs(run.Q(-1) - other.Q(-1)).max() < 1e-6
    assert np.abs(run.u(-1) - other.u(-1)).max() < 1e-6


@pytest.mark.parametrize("time", [IN_TIME, AT_REST], ids=["in time", "at rest"])
@pytest.mark.parametrize(
    ("config", "changes"),
    [
        (pixel([32, 24]), {}),
        (pixel([8, 16], width=20), {}),
        (pixel([6, 4, 8]), {}),
        pytest.param(pixel([8, 8]), {"scheme__degree": 2}, marks=pytest.mark.slow),
    ],
    ids=["2d", "flat cells", "3d", "degree 2"],
)
def test_a_material_gets_newtons_answer(simulate, config, changes, time):
    newton = simulate(config, time=time, solver="newton", **changes)
    for linear in ["multigrid"] + ["direct"] * (time is IN_TIME):
        run = simulate(config, time=time, solver={"linear": linear}, **changes)
        assert_same_end(run, newton)
        assert run.info["newton_steps"] == 0 < newton.info["newton_steps"]
        assert imbalance(run) < 1e-8


def test_our_cycles_give_the_answer_of_petscs_own(simulate):
    """An option for a block hands its cycle to PETSc."""
    config = pixel([12, 10, 8]) | {"solver": {"linear": "multigrid"}}
    theirs = {"q_pc_mg_cycle_type": "v", "u_pc_mg_cycle_type": "v"}
    run, other = simulate(config), simulate(config, solver__petsc_options=theirs)
    assert_same(run, other)
    assert run.diagnostics["iterations"][1:].sum() < 1.3 * other.diagnostics["iterations"][1:].sum()


def test_iterations_hardly_grow_with_the_mesh(simulate):
    coarse, fine = (simulate(pixel([n, n])).diagnostics["iterations"][1:] for n in (16, 64))
    assert fine.mean() < 1.5 * coarse.mean() < 40


def test_a_step_far_longer_than_the_switching_needs_no_jacobian(simulate):
    run = simulate(pixel([16, 16]), time={"dt": 1.0, "steps": 5})
    assert run.info["newton_steps"] == 0
    assert_same_end(run, simulate(pixel([16, 16]), time=AT_REST))


@pytest.mark.parametrize(
    "time",
    [{"end": 1e-4}, pytest.param(AT_REST, marks=pytest.mark.slow)],
    ids=["in time", "at rest"],
)
def test_three_ranks_get_the_answer_of_one(simulate, tmp_path, time):
    config = pixel([6, 4, 8]) | {"time": time}
    cli("run", write(tmp_path / "pixel.yaml", config), "-o", tmp_path / "three", ranks=3)
    run, alone = lcsim.load(tmp_path / "three"), simulate(config)
    assert_same_end(run, alone) if time is AT_REST else assert_same(run, alone, 1e-6)


@pytest.mark.parametrize(("factor", "turns"), [(0.99, False), (1.01, True)])
def test_a_descent_without_factors_ends_only_where_it_is_stable(simulate, factor, turns):
    run = simulate(cell(factor * threshold(K11), tilt=0), solver={"linear": "multigrid"})
    assert run.info["newton_steps"] == 0
    assert (
        abs(last(run, "probe_mid_tilt")) > 3 if turns else abs(last(run, "probe_mid_tilt")) < 1e-3
    )


def test_a_descent_without_factors_frees_a_wall_and_warns_of_a_soft_mode(simulate):
    iterative = {"linear": "multigrid"}
    run = simulate(cell(5, tilt="8 - 16 * z"), solver=iterative)
    assert abs(last(run, "probe_mid_tilt")) > 89 and run.info["newton_steps"] == 0
    with pytest.warns(UserWarning, match="too soft to judge"):
        simulate(cell(0.9995 * threshold(K11), tilt=0), solver=iterative)


def test_a_quench_ends_uniform(simulate):
    """open-Qmin reaches the same −0.223036 a site, which is the least bulk energy."""
    config = {
        "mesh": {"type": "box", "upper": [6, 6, 6], "cells": 6, "periodic": ["x", "y", "z"]},
        "parameters": {"a": -1, "b": "2.12/0.172", "c": "1.73/0.172", "L1": 4.64}
        | {"eps1": 1, "eps2": 0},
    }
    run = simulate(config, initial={"random": 1}, time=AT_REST)
    assert last(run, "energy") / 6**3 == pytest.approx(-0.223036, abs=1e-6)
    assert run.info["newton_steps"] == 0 and not run.info["warnings"]


def test_a_cycle_takes_150_steps_to_within_a_fifth_of_a_degree(simulate):
    rough, fine = (
        simulate(example("planar_cell"), output__every=0, **changes).diagnostics
        for changes in ({}, {"time__tolerance": 2e-5})
    )
    expected = np.interp(rough["time"], fine["time"], fine["probe_middle_tilt"])
    assert rough["step"][-1] <= 150 and np.abs(rough["probe_middle_tilt"] - expected).max() < 0.2


def test_the_order_is_followed_only_when_asked_for(simulate):
    config = cell(cells=4, anchoring="free") | {"initial": {"tilt": 0, "order": 0.55}}
    passed, followed = (
        simulate(config, time={"end": 1e-3, "follow_order": target}) for target in (None, True)
    )
    assert passed.diagnostics["dt"][1] > 1e-6 > 100 * followed.diagnostics["dt"][1]
    assert last(passed, "probe_mid_order") == pytest.approx(last(followed, "probe_mid_order"))
    assert not passed.info["warnings"]


def test_a_small_pretilt_delays_the_switching_as_theory_says(simulate):
    """The tilt grows at the rate ((V/Vc)² − 1)/τ, so each decade less of it costs the same time."""

    def delay(tilt):
        config = cell(2, tilt=f"{tilt} * sin(pi * z)", cells=50) | {"time": {"end": 0.01}}
        rows = simulate(config).diagnostics
        rising = rows["probe_mid_tilt"] < 60
        return np.interp(np.log(20), np.log(rows["probe_mid_tilt"][rising]), rows["time"][rising])

    rate = ((2 / threshold(K11)) ** 2 - 1) * np.pi**2 * K11 / (0.0777 * 1e-12)
    assert delay(0.01) - delay(1) == pytest.approx(np.log(100) / rate, rel=0.03)


def test_a_turn_keeps_the_order_and_the_parts_make_the_whole():
    case, random = prepare(load_config(cell(cells=10))), np.random.default_rng(0)
    problem = Problem(Domain(case.layout), case.plan.physics, case.plan.discretisation)
    n, push = random.normal(size=(2, 11, 3))
    n /= np.linalg.norm(n, axis=1, keepdims=True)
    push -= n * (n * push).sum(axis=1, keepdims=True)
    problem.x[:, :5], turns = to_components(uniaxial(n, 0.6)), Rotations(problem)
    dyads = n[:, :, None] * push[:, None]
    change = np.pad(to_components(dyads + dyads.swapaxes(1, 2)), ((0, 0), (0, 1)))
    moved = turns.moved(problem.x, change)
    assert np.allclose(np.linalg.eigvalsh(to_matrices(moved[:, :5])), [-0.2, -0.2, 0.4])
    assert np.allclose(turns.moved(problem.x, 1e-6 * change), problem.x + 1e-6 * change, 0, 1e-10)
    rows = random.normal(size=(11, 6))
    assert np.allclose(
        turns.join(turns.split(rows, turns.new_parts()), np.zeros((5, 11))).T, rows[:, :5]
    )


def test_long_times_read_as_hours_and_minutes():
    assert [duration(t) for t in (42, 200, 7500)] == ["42 s", "3 min 20 s", "2 h 05 min"]


def test_a_first_run_says_that_it_compiles_and_promises_no_time(tmp_path, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "PYOP2_CACHE_DIR", str(tmp_path / "cache"))
    first, second = (cli("run", example("planar_cell"), "-o", tmp_path / name) for name in "ab")
    assert "compiling kernel" in first and "compiling" not in second and "remaining" not in first


@pytest.mark.parametrize(("floor", "reached"), [(0, 1e-9), (3e-8, 3e-8)])
def test_slow_progress_is_not_taken_for_rounding(floor, reached):
    """Corrections that halve until they are small, and then fall by an eighth, down to a floor."""
    sizes = (max(1e-5 / 2**k, 2e-7 * 0.88**k, floor) for k in range(100))
    anderson = object.__new__(Anderson)
    anderson.method = replace(choose_method(load_config(cell())), tolerance=1e-9)
    anderson.problem = anderson.preconditioner = Mock()
    anderson._mixer = Mock(units=np.ones(1), update=lambda correction: next(sizes))
    anderson._scales = anderson._margin = 1.0
    anderson._slowness, anderson._stokes = 1, None
    outcome = anderson._iterate()
    assert outcome.converged and outcome.error <= reached
