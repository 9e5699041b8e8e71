"""Viscosities and walls as a config gives them, and what is made of a run with flow."""

import json

import numpy as np
import pytest
from flowing import LESLIE, slab, switched, widened
from hypothesis import given
from hypothesis import strategies as st
from support import cli, write

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.inputs.viscosities import Leslie
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.flow_readback import flow_facts
from lcsim.tensors import basis

NAMED = slab() | {"material": {"name": "5CB"}}


def leslie_of(*settings, config=NAMED):
    return load_config(config, list(settings)).material.viscosities


def test_every_form_gives_the_same_set():
    typed = "material.leslie=[-6.0 mPa s, -81.2 cP, -0.036 P, 65.2 mPa s, 0.064, -20.8 mPa s]"
    shear = {"gamma1": 77.6, "eta_a": 32.6, "eta_b": 20.4, "eta_c": 105.2, "eta_12": -6}
    assert leslie_of(typed) == pytest.approx(LESLIE["5CB"])
    assert leslie_of(*(f"material.{k}={v} mPa s" for k, v in shear.items())) == pytest.approx(
        LESLIE["5CB"]
    )
    assert leslie_of() == pytest.approx(np.multiply(LESLIE["5CB"], 77.7 / 77.6))
    assert leslie_of("material=MBBA").gamma1 == pytest.approx(0.109)
    assert leslie_of("material={name: E7, leslie: estimate}").gamma1 == pytest.approx(0.2036)


@pytest.mark.parametrize(
    "material", ["5CB", "{name: E7, leslie: estimate}", json.dumps(slab()["material"])]
)
def test_the_stored_config_keeps_the_set(tmp_path, material):
    case = prepare(load_config(NAMED, [f"material={material}"]))
    (tmp_path / "stored.yaml").write_text(case.config.as_yaml(), "utf-8")
    assert load_config(tmp_path / "stored.yaml").as_dict() == case.config.as_dict()
    origin = {"5": "commonly quoted", "{n": "an estimate", '{"': "as given"}
    assert next(v for k, v in origin.items() if material.startswith(k)) in flow_facts(case)[0]


@given(st.lists(st.floats(-1, 1, allow_subnormal=False), min_size=5, max_size=5))
def test_a_set_passes_just_when_no_motion_gains_energy(numbers):
    """From the eigenvalues of the whole quadratic form in N and A."""
    a1, a2, a4, a5, S = numbers[0], numbers[1] - 0.5, 2 * numbers[2] + 1, numbers[3], 0.6
    leslie = Leslie(a1, a2, a2 + 1, a4, a5, a5 + 2 * a2 + 1)
    mu1, mu2, beta1, beta4, beta56 = leslie.for_order(S, 3)
    Q, E = S * np.diag([-1, -1, 2]) / 3, basis(3)
    along, unit = np.einsum("ij,aij->a", Q, E), np.eye(5)
    strain = beta4 * unit + beta1 * np.outer(along, along)
    strain += beta56 * np.einsum("ij,ajk,bki->ab", Q, E, E)
    least = np.linalg.eigvalsh(np.block([[mu1 * unit, mu2 / 2 * unit], [mu2 / 2 * unit, strain]]))[
        0
    ]
    assert abs(least) < 1e-9 or (least > 0) == (not list(leslie.flaws()))


SECTION = "mesh={type: rectangle, plane: xz, upper: [4, 4], cells: 4, unit: um}"


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (["material=E7"], "five viscosities.*leslie: estimate"),
        (["material.leslie=[-6e-3, -81e-3, -3.6e-3, 65e-3, 64e-3, 21e-3]"], "Parodi"),
        (["material.leslie=[0, 81e-3, 3e-3, 65e-3, -20e-3, 64e-3]"], "γ1 = α3 − α2 > 0"),
        (["material.leslie=[0, -81e-3, -3e-3, 5e-3, 64e-3, -20e-3]"], r"2α4 \+ α5 \+ α6 > γ2²/γ1"),
        ([f"material.leslie={LESLIE['5CB']}", "material.gamma1=0.09"], "gamma1.*α3 − α2"),
        ([f"material.leslie={LESLIE['5CB']}", "material.eta_c=0.1"], "alternative.*eta_c: 0.1052"),
        (["material.leslie=[1, 2, 3, 4, 5]"], "Give six"),
        (["material.eta_1=0.1"], "numbered in two ways"),
        (["material.eta_b=0.001"], "negative.*along the flow"),
        (["boundary.top.velocity=[0, 0, 1e-6]"], "across itself"),
        (["boundary.top.velocity=[0, 0, 1e-6 * sin(t)]", "time={end: 1}"], "across itself"),
        (["boundary.top.velocity=[1e-6, 0]"], "has 2 components"),
        (["boundary.top.velocity=[1 V, 0, 0]"], "a velocity"),
        (["flow.pressure_gradient=[0, 0, 1]"], "does not repeat along z"),
        (["flow={pressure_gradient: [1, 0, 0], sealed: x}"], "which is sealed"),
        (["flow.pressure_gradient=[1, 0, 0]", "boundary={all: slip}"], "no wall to hold"),
        ([SECTION, "boundary={all: open}"], "no solid wall"),
        (
            ["mesh={type: disk, cells: 6, unit: um}", "boundary={rim: slip}", "output={}"],
            "only flat",
        ),
    ],
)
def test_nonsense_is_refused_by_its_cause(settings, said):
    with pytest.raises(InputError, match=said):
        prepare(load_config(NAMED | {"flow": {}}, settings))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (["material.eta_b=0.105", "material.eta_c=0.02"], "swapped"),
        (["constants={d: 4 um}", "boundary.top.velocity=[0.001 * d, 0, 0]"], "d counts in um"),
    ],
)
def test_likely_slips_are_warned_of(settings, said):
    assert said in " ".join(warnings_for(prepare(load_config(NAMED, settings))))


def test_a_velocity_without_flow_is_not_passed_over():
    case = prepare(load_config(slab(velocity=[1e-6, 0, 0], flow=False)))
    assert "no effect without 'flow: true'" in warnings_for(case)[0]


@pytest.fixture
def transient(simulate, tmp_path):
    """A config, and its capacitance if gamma1 is 0.1 and eta_c is 0.115."""
    config = slab("MBBA", 16, volts=9, initial={"tilt": 88}, time={"dt": 5e-4, "end": 0.015})
    config["material"] = {"name": "MBBA", "fixed_order": True}
    truth = simulate(config, material__gamma1=0.1, material__eta_c=0.115).diagnostics
    rows = zip(truth["time"], truth["capacitance"], strict=True)
    (data := tmp_path / "trace.csv").write_text(
        "time (s),capacitance (F/m^2)\n" + "".join(f"{t},{c}\n" for t, c in rows)
    )
    return config, data


def test_a_fit_without_flow_finds_too_low_a_viscosity_and_says_why(transient, tmp_path):
    config, data = transient
    found = lcsim.fit(config, tmp_path / "fit", data=data, free="gamma1", set=["flow=false"])
    assert "backflow is left out" in found.record["notes"][-1]
    assert found.values["material.gamma1"] < 0.095


@pytest.mark.slow
def test_a_fit_with_flow_finds_two_viscosities(transient, tmp_path):
    config, data = transient
    found = lcsim.fit(config, tmp_path / "fit", data=data, free="gamma1,eta_c")
    assert found.values["material.gamma1"] == pytest.approx(0.1, rel=0.005)
    assert found.values["material.eta_c"] == pytest.approx(0.115, rel=0.02)


def test_verify_puts_an_error_bar_on_the_flow(simulate):
    run = simulate(slab(cells=8, initial={"tilt": 0}, flow={"pressure_gradient": [-1, 0, 0]}))
    found = lcsim.verify(run).quantities["mean_vx"]
    exact = 4e-6**2 / 12 / Leslie(*LESLIE["5CB"]).miesowicz.eta_b
    assert found["error"] == pytest.approx(abs(found["value"] - exact), rel=0.3, abs=0)
    assert found["best"] == pytest.approx(exact, rel=1e-3, abs=0)


def test_the_flow_is_in_the_files_the_pictures_and_the_report(tmp_path):
    config = widened(switched("planar", cells=8)[0], [4]) | {"time": {"dt": 1e-3, "steps": 2}}
    config["output"] = {"probes": {"low": [0, 0, 1]}}
    run = lcsim.run(write(tmp_path / "cell.yaml", config), out := tmp_path / "out")
    at_probe = (run.points == [0, 1]).all(axis=1)
    assert run.velocity()[at_probe, 0] == pytest.approx(run.diagnostics["probe_low_vx"][-1])
    assert b'Name="velocity"' in (text := run.folder.vtk(2).read_bytes()) and b'"pressure"' in text
    cli("plot", out), cli("report", out)
    assert {"velocity.png", "pressure.png", "flow.png"} <= {
        each.name for each in out.rglob("*.png")
    }
    assert "fastest flow" in (out / "report.html").read_text("utf-8")
