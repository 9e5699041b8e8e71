"""The equations, against identities, exact solutions and symmetries."""

from itertools import islice

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FIRST, all_terms, assert_same, imbalance, last

from lcsim.errors import InputError
from lcsim.inputs.cell.placement import place
from lcsim.inputs.config.reader import load_config
from lcsim.mesh.sampling import Locator
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.initial import set_initial_state
from lcsim.numerics.stepping.evolution import settle_potential
from lcsim.numerics.stepping.history import History
from lcsim.simulation.driver import evolution_of
from lcsim.simulation.equations import Equations
from lcsim.simulation.setup.case import prepare

SCHEMES = ["convex_splitting", "discrete_gradient"]
TRUNCATIONS = ["smooth_clip", "arctan", "radial", "none"]
IDENTITY_CASES = [(2, 2, scheme, truncation) for scheme in SCHEMES for truncation in TRUNCATIONS]
IDENTITY_CASES += [(3, 3, "convex_splitting", "smooth_clip"), (3, 3, "discrete_gradient", "radial")]
IDENTITY_CASES += [(1, 3, "convex_splitting", "arctan"), (2, 3, "bdf2", "none")]
EVERY_CASE = [(3, 3, scheme, truncation) for scheme in SCHEMES for truncation in TRUNCATIONS]
SLOW_CASES = [
    pytest.param(*case, marks=pytest.mark.slow) for case in EVERY_CASE if case not in IDENTITY_CASES
]


@pytest.mark.parametrize(("dimension", "d", "scheme", "truncation"), IDENTITY_CASES + SLOW_CASES)
def test_the_energy_identity_with_all_terms_on(simulate, dimension, d, scheme, truncation):
    run = simulate(all_terms(dimension, d), scheme__type=scheme, truncation__type=truncation)
    rows, Q = run.diagnostics, run.Q(-1)
    assert imbalance(run) < 1e-8
    assert rows["dissipation"][1:].min() > 1e-4 and np.abs(rows["boundary_work"][1:]).min() > 1e-3
    if scheme != "bdf2":
        assert (rows["numerical_dissipation"][1:] > 0).all() == (scheme == "convex_splitting")
    assert Q.shape[1:] == (d, d) and np.array_equal(Q, Q.swapaxes(1, 2))
    assert np.abs(np.trace(Q, axis1=1, axis2=2)).max() < 1e-15
    values, vectors = np.linalg.eigh(Q)
    assert last(run, "max_entry") == pytest.approx(np.abs(Q).max())
    assert last(run, "max_eigenvalue") == pytest.approx(values.max())
    assert last(run, "mean_angle") == pytest.approx(
        np.degrees(np.arccos(np.abs(vectors[:, 0, -1]))).mean()
    )
    if truncation == "none":
        assert last(run, "min_permittivity") == pytest.approx(2.5 + 0.7 * values.min())


def test_the_lagged_coupling_breaks_the_identity_and_the_run_says_so(simulate):
    with pytest.warns(UserWarning, match="energy balance is off.*lagged"):
        assert imbalance(simulate(all_terms(2), scheme__coupling="lagged")) > 1e-6


def test_the_energies_of_linear_fields(simulate):
    """For Q = [[x, 2y], [2y, −x]]: |∇Q|² = 10, div Q = (3, 0) and ∂i Qjk ∂k Qji = 1."""
    config = all_terms(2) | {"initial": {"Q": [["x", "2*y"], ["2*y", "-x"]]}, "truncation": "none"}
    run = simulate(
        config,
        boundary={"all": {"potential": "4*x"}},
        parameters__A0=2,
        mesh__cells=1,
        parameters__eps2=0.1,
    )
    start = {name: column[0] for name, column in run.diagnostics.items()}
    bulk = -0.15 * 2 * (1 / 3 + 4 / 3) + 4 * (1 / 5 + 8 / 9 + 16 / 5) + 2
    assert start["elastic"] == pytest.approx((10 + 0.6 * 9 + 0.3 * 1) / 2)
    assert start["bulk"] == pytest.approx(bulk)
    assert start["electric"] == pytest.approx(-2.5 * 8 - 0.1 * 8 / 2 - 0.3 * 12)
    assert start["stability_functional"] == pytest.approx(
        bulk + (1 - 4 * 0.02 * 0.3) * 10 / 4 + 2.5 * 16 / 6
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dt", [0.01, 10])
def test_energy_never_rises_under_a_constant_potential(simulate, scheme, dt):
    boundary = {"all": {"potential": "3*x*y + x", "anchoring": "initial"}}
    run = simulate(
        all_terms(2), boundary=boundary, time={"dt": dt, "steps": 20}, scheme__type=scheme
    )
    energy = run.diagnostics["energy"]
    assert np.diff(energy).max() < 1e-10 and energy[-1] < energy[0] - 1e-3


@pytest.mark.parametrize(
    ("scheme", "truncation", "order"),
    [("convex_splitting", "smooth_clip", 1), ("discrete_gradient", "radial", 2)],
)
def test_a_uniform_state_follows_its_ode(simulate, scheme, truncation, order):
    """dS/dt = −aS + bS²/3 − 2cS³/3, with no potential given anywhere."""
    config = all_terms(3) | {"initial": {"director": [1, 2, 3], "order": 0.8}, "boundary": {}}
    exact = solve_ivp(
        lambda t, S: 0.3 * S - 4 * S**2 / 3 - 8 * S**3 / 3, (0, 0.2), [0.8], rtol=1e-12, atol=1e-14
    )
    errors = []
    for steps in (80, 160):
        run = simulate(
            config,
            time={"end": 0.2, "steps": steps},
            scheme__type=scheme,
            truncation__type=truncation,
            mesh__cells=1,
        )
        errors.append(np.abs(run.order(-1) - exact.y[0, -1]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)
    assert np.abs(run.u(-1)).max() < 1e-9


@pytest.mark.parametrize(("truncation", "rotates"), [("radial", True), ("smooth_clip", False)])
def test_radial_results_rotate_with_the_problem(simulate, truncation, rotates):
    """The disk's mesh maps to itself under a turn by 60°."""

    def turned(degrees):
        constants = {
            "angle": degrees,
            "C": "cos(angle*pi/180)",
            "S": "sin(angle*pi/180)",
            "p": "C*x + S*y",
            "q": "C*y - S*x",
        }
        config = all_terms(2) | {"mesh": {"type": "disk", "cells": 4}, "constants": constants}
        config["initial"] = {"twist": "angle + 40*p + 20*q", "order": 1.2}
        config["boundary"] = {"rim": {"potential": "3*p + p*q", "anchoring": "initial"}}
        return simulate(config, truncation__type=truncation)

    plain, other = turned(0), turned(60)
    rotation = np.array([[0.5, -(3**0.5) / 2], [3**0.5 / 2, 0.5]])
    image = np.linalg.norm((plain.points @ rotation.T)[:, None] - other.points, axis=2).argmin(
        axis=1
    )
    gap = np.abs(rotation @ plain.Q(-1) @ rotation.T - other.Q(-1)[image]).max()
    assert gap < 1e-6 if rotates else gap > 1e-3


def test_a_schedule_switches_at_its_step(simulate):
    run = simulate(
        all_terms(2),
        boundary={"all": {"potential": {0: 1, 0.33: "5*t"}}},
        time={"end": 0.36, "dt": 0.03},
        output__every=1,
    )
    assert 11 * 0.03 < 0.33
    assert [run.u(step)[0] for step in (10, 11, 12)] == pytest.approx([1, 1.65, 1.8])
    assert np.array_equal(run.times, np.arange(13) * 0.03) and imbalance(run) < 1e-8


def test_projected_boundary_data(simulate):
    """On a uniform grid the L² projection of z² is z² − h²/6 at every node."""
    config = all_terms(1) | {"boundary": {"all": {"potential": "(1 + t) * z^2"}}}
    run = simulate(config, scheme__boundary_data="project", truncation__type="arctan")
    assert run.u(-1)[[0, -1]] == pytest.approx(
        1.1 * (np.array([0, 1]) - 1 / (6 * 12**2)), abs=1e-12
    )
    assert imbalance(run) < 1e-8


def test_anchoring_that_moves_does_work_that_the_balance_counts(simulate):
    run = simulate(
        all_terms(2),
        boundary={"left": {"anchoring": {"type": "strong", "twist": "300*t", "order": 1}}},
    )
    assert np.abs(run.director(-1)[0]) == pytest.approx([3**0.5 / 2, 0.5])
    assert imbalance(run) < 1e-8 < np.abs(last(run, "boundary_work"))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"solver__linear": "multigrid"},
        {"solver__type": "newton", "solver__linear": "multigrid"},
    ],
    ids=["direct", "multigrid", "newton-multigrid"],
)
def test_every_solver_gives_newtons_answer(simulate, changes):
    newton = simulate(FIRST, time__end=0.3, solver__type="newton", solver__tolerance=1e-12)
    run = simulate(FIRST, time__end=0.3, **changes)
    assert_same(run, newton)
    assert imbalance(run) < 1e-8 and newton.diagnostics["iterations"][1:].max() <= 4
    assert run.info["newton_steps"] == (30 if "solver__type" in changes else 0)


def test_a_stalled_iteration_falls_back_to_newton(simulate):
    hard = {
        "parameters__L1": 0.001,
        "parameters__eps3": 0,
        "time__dt": 0.5,
        "mesh__cells": 10,
        "constants__amplitude": 25,
    }
    run = simulate(FIRST, **hard)
    assert run.info["newton_steps"] > 0 and imbalance(run) < 1e-8
    assert_same(run, simulate(FIRST, solver__type="newton", **hard))


def test_petsc_options_pass_through(simulate, capfd):
    simulate(
        FIRST,
        time__end=0.02,
        solver={"type": "newton", "petsc_options": {"snes_converged_reason": None}},
    )
    assert capfd.readouterr().out.count("solve converged") == 2
    with pytest.warns(UserWarning, match="did not use .*: u_pc_tpye"):
        simulate(FIRST, time__end=0.02, solver__petsc_options={"u_pc_tpye": "lu"})
    with pytest.raises(InputError, match="petsc_options.*no_such_method"):
        simulate(FIRST, time__end=0.02, solver__petsc_options={"u_pc_type": "no_such_method"})


def test_the_equations_can_be_built_again_on_another_mesh_in_mid_run(simulate):
    """The result is that of two runs, the second started from the first, and nothing compiles."""
    config = all_terms(2) | {"boundary": {"all": {"potential": "2*x*y"}}}
    case, history = prepare(load_config(config)), History()
    evolution, coarse = (
        evolution_of(case.plan, history),
        Equations.on(Domain(case.layout), case.plan),
    )
    set_initial_state(coarse.problem, None)
    evolution.start(coarse.problem, coarse.solver)
    list(islice(evolution.states(coarse.problem, coarse.solver, coarse.monitor.energy), 2))
    layout = place(case.config, case.layout.geometry.refined())
    fine = Equations.on(Domain(layout), case.plan)
    assert fine.problem.form.signature() == coarse.problem.form.signature()
    samples = Locator(case.layout.geometry).locate(layout.nodes[fine.problem.domain.ids])
    fine.problem.x[:] = samples.values(coarse.problem.x[np.argsort(coarse.problem.domain.ids)])
    fine.problem.set_time(history.time, history.time)
    settle_potential(fine.problem, fine.solver, history.step, history.time)
    history.push(history.time, fine.problem.x, restart=True)
    fine.monitor.go_on_from(evolution.restore(fine.problem), {})
    states = evolution.states(fine.problem, fine.solver, fine.monitor.energy)
    rows = [fine.monitor.measure(state) for state in states]
    first = simulate(config, time__end=0.04)
    second = simulate(config, time__end=0.06, mesh__refine=1, initial={"from": first.path})
    assert [row["step"] for row in rows] == [3, 4, 5]
    assert [row["energy"] for row in rows] == pytest.approx(second.diagnostics["energy"][1:])
    assert max(abs(row["balance_error"]) for row in rows) < 1e-8
