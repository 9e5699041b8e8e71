"""A third field, declared in a few lines, goes through the whole program without other edits."""

import dataclasses

import numpy as np
import pytest
from support import all_terms, cell, last
from ufl import dot

import lcsim
from lcsim.errors import Stopped
from lcsim.numerics.scheme import unknowns
from lcsim.numerics.scheme.state import Field, Helmholtz

# ∂c/∂t = D Δc with c = 0 at the bottom and no flux through the top. Its slowest mode is the start.
D = 20.0
SOLUTE = Field(
    "c",
    energy=lambda p, f: D / 2 * dot(f.grad_c, f.grad_c),
    dissipation=lambda p, rate: rate.c**2 / 2,
    dirichlet={"bottom": lambda xyz, t: 0.0},
    initial=lambda xyz: np.sin(np.pi / 2 * xyz[:, 2]),
    block=lambda model: Helmholtz([D], friction=1),
)
RATE = D * (np.pi / 2) ** 2
# The director is at rest in it, so that only c can ask for short steps or a fine mesh.
STILL = cell(tilt=0, cells=40) | {"time": {"end": 0.05}, "output": {"vtk": True}}


@pytest.fixture
def declare(monkeypatch):
    released = list(unknowns.FIELDS)

    def add(field=SOLUTE, position=2):
        monkeypatch.setattr(unknowns, "FIELDS", [*released[:position], field, *released[position:]])

    return add


def error_of(run):
    exact = np.exp(-RATE * run.times[-1]) * np.sin(np.pi / 2 * run.points[:, 0])
    return np.abs(run.nodal("c", -1) - exact).max()


@pytest.mark.parametrize("solver", ["auto", "newton"])
def test_it_diffuses_under_the_control_of_steps_and_its_energy_balances(declare, simulate, solver):
    declare()
    run = simulate(STILL, solver__type=solver, time__max_dt=0.05)
    assert error_of(run) < 3e-3 and len(run.diagnostics["step"]) > 10
    energy = run.diagnostics["energy_c"]
    assert energy[-1] / energy[0] == pytest.approx(np.exp(-2 * RATE * 0.05), rel=0.06)
    assert run.info["relative_balance_error"] < 1e-8
    assert b'Name="c"' in run.folder.vtk(0).read_bytes()


@pytest.mark.parametrize(
    "config", [all_terms(1), cell(volts=2, cells=20) | {"time": {"end": 1e-3, "steps": 10}}]
)
def test_q_and_u_do_not_depend_on_which_columns_they_have(declare, simulate, config):
    plain = simulate(config)
    declare(position=0)
    run = simulate(config)
    assert np.abs(run.Q() - plain.Q()).max() < 1e-7 and np.abs(run.u() - plain.u()).max() < 1e-7
    assert last(run, "capacitance") == pytest.approx(last(plain, "capacitance"), rel=1e-7, abs=0)


def test_it_resumes_from_a_checkpoint(declare, simulate, tmp_path):
    declare()
    for _ in range(3):
        with pytest.raises(Stopped):
            lcsim.run(STILL, tmp_path, resume=True, walltime=0)
    resumed, whole = lcsim.run(STILL, tmp_path, resume=True), simulate(STILL)
    assert np.abs(resumed.nodal("c", -1) - whole.nodal("c", -1)).max() < 1e-7
    assert np.array_equal(resumed.diagnostics["step"], whole.diagnostics["step"])


def test_the_mesh_adapts_to_it_and_carries_it_over(declare, simulate):
    """A step at the bottom spreads as erfc(z / 2√(Dt))."""
    from scipy.special import erfc

    edge = {"bottom": lambda xyz, t: 1.0}
    declare(
        dataclasses.replace(SOLUTE, dirichlet=edge, initial=lambda xyz: np.exp(-xyz[:, 2] / 1e-3))
    )
    run = simulate(STILL, mesh__adapt=True, time__end=1e-4)
    z = run.points[:, 0]
    assert np.count_nonzero(run.diagnostics["transfer"]) and (z < 0.2).mean() > 0.4
    assert np.abs(run.nodal("c", -1) - erfc(z / (2 * (D * 1e-4) ** 0.5))).max() < 0.01


def test_it_comes_to_rest_and_has_its_own_modes(declare, simulate):
    declare(dataclasses.replace(SOLUTE, dirichlet={"bottom": lambda xyz, t: 3.0}))
    run = simulate(cell(tilt=0, cells=40), solver__linear="multigrid")
    assert run.nodal("c", -1) == pytest.approx(3)
    assert lcsim.stability(run.path, modes=2).rates == pytest.approx([RATE, 9 * RATE], rel=2e-3)
