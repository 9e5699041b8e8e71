"""Fits to curves that lcsim did not make."""

import json
import re
import tarfile
from functools import partial

import numpy as np
import pytest
from oseen_frank import Planar, tilt_and_capacitance
from support import EPS_PAR, EPS_PERP, GAMMA1, K11, K22, K33, ROOT, cell, cli, last, table, write

import lcsim
from lcsim.errors import InputError, Stopped
from lcsim.inputs.config.reader import load_config, load_document
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.fit.forward import Experiment
from lcsim.studies.fit.inputs import Inputs
from lcsim.studies.fit.job import Fitting
from lcsim.studies.fit.request import Request
from lcsim.studies.fit.steady import SteadyModel

TRUTH = {"material.K11": K11, "material.K33": K33, "material.eps_par": EPS_PAR}


def planar(cells=200, **material):
    config = cell("volts", tilt=0, cells=cells) | {"constants": {"volts": 0}, "output": {}}
    config["mesh"]["upper"] = 10
    return config | {"material": {"name": "5CB"} | material}


def curve(path, volts, noise=0.0, seed=0):
    values = np.array(
        [tilt_and_capacitance(v, K11, K33, EPS_PAR, EPS_PERP, 1e-5)[1] for v in volts]
    )
    values += noise * np.random.default_rng(seed).normal(size=len(values))
    np.savetxt(
        path, np.column_stack([volts, values]), delimiter=",", header="constants.volts,capacitance"
    )
    return path


def fit(config, data, free, folder, stop=None, say=lambda text: None):
    inputs = Inputs(load_document(config), Request([data], list(free)), folder)
    return Fitting(inputs, stop or StopRequests(), say).run().record


def test_constants_come_back_from_half_as_much_again(tmp_path):
    config = write(
        tmp_path / "cell.yaml", planar(K11=1.5 * K11, K33=0.5 * K33, eps_par=1.5 * EPS_PAR)
    )
    data = curve(tmp_path / "curve.csv", np.linspace(0.3, 3, 12))
    cli("fit", config, "--data", data, "--free", ",".join(TRUTH), "-o", tmp_path / "fit")
    found = json.loads((tmp_path / "fit" / "fit.json").read_text())
    assert found["values"] == pytest.approx(TRUTH, rel=0.01, abs=0) and not found["warnings"]
    assert (
        found["values"]["material.K33"]
        == load_config(tmp_path / "fit" / "fitted.yaml").material.K33
    )


@pytest.mark.parametrize("seeds", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_errors_cover_the_truth_on_noisy_data(tmp_path, seeds):
    scores = []
    for seed in range(seeds):
        data = curve(tmp_path / "curve.csv", np.linspace(0.9, 3, 12), 2e-8, seed)
        found = fit(planar(), data, TRUTH, tmp_path / str(seed))
        scores += [(found["values"][key] - TRUTH[key]) / found["errors"][key] for key in TRUTH]
    assert (
        np.abs(scores).max() < 4
        and (0.6 if seeds > 10 else 0.1) < np.sqrt(np.mean(np.square(scores))) < 2
    )


@pytest.mark.parametrize("linear", ["auto", "multigrid"])
def test_derivatives_equal_differences(tmp_path, linear):
    config = cell(
        1.4,
        tilt="pretilt",
        twist=30,
        cells=40,
        anchoring={"type": "weak", "strength": 1e-4, "tilt": 3, "twist": 40},
    )
    config |= {"constants": {"pretilt": 4}, "solver": {"linear": linear, "tolerance": 1e-11}}
    config["boundary"]["bottom"]["anchoring"] = "initial"
    config["output"]["probes"]["mid"] = 0.51  # at a node it would have a kink
    (tmp_path / "data.csv").write_text("capacitance,probe_mid_tilt,transmission\n1,1,1\n")
    (data,) = Inputs(load_document(config), Request([tmp_path / "data.csv"], []), tmp_path).tables
    values = {
        "material.K11": K11,
        "material.eps_perp": 7.0,
        "constants.pretilt": 4.0,
        "mesh.upper": 1.0,
    }
    values |= {
        "boundary.top.anchoring.strength": 1e-4,
        "boundary.top.potential": 1.4,
        "material.n_e": 1.71,
    }
    model = SteadyModel(Experiment(load_document(config), data, StopRequests(), tmp_path), values)

    def nudged(key, size):
        return values | {key: values[key] * (1 + size)}

    model.at(values)
    derivatives = model.derivatives(values, [partial(nudged, key) for key in values])
    differences = np.array(
        [(model.at(nudged(key, 1e-3)) - model.at(nudged(key, -1e-3))) / 2e-3 for key in values]
    )
    assert (np.abs(derivatives - differences) < 1e-3 * np.abs(differences).max(axis=0)).all()


def test_keys_that_act_alike_are_named_and_so_is_one_that_does_nothing(tmp_path):
    data = curve(tmp_path / "curve.csv", [0.1, 0.3, 0.5, 0.6])
    warnings = " ".join(
        fit(planar(20), data, ["eps_perp", "mesh.upper", "K22"], tmp_path / "fit")["warnings"]
    )
    assert (
        "cannot tell material.eps_perp and mesh.upper" in warnings
        and "hardly depend on material.K22" in warnings
    )


def test_a_poor_fit_and_a_bound_are_reported(tmp_path):
    data = curve(tmp_path / "curve.csv", np.linspace(0.5, 3, 8))
    found = fit(planar(eps_par=12), data, ["material.K11=5 pN:9 pN"], tmp_path / "fit")
    assert found["values"]["material.K11"] == pytest.approx(5e-12, rel=1e-3, abs=0)
    assert "poor" in found["warnings"][0] and "bound" in found["warnings"][-1]


def test_a_coarse_mesh_is_said_to_shift_the_values(tmp_path):
    data = curve(tmp_path / "curve.csv", np.linspace(0.9, 3, 8))
    found = fit(planar(cells=50), data, TRUTH, tmp_path / "fit")
    shift = float(re.search(r"shifts material.K33 by about (.*?)%", found["warnings"][0])[1])
    assert shift == pytest.approx(100 * abs(found["values"]["material.K33"] / K33 - 1), rel=0.2)


def test_other_data_with_the_same_errors_are_another_fit(tmp_path):
    (data := tmp_path / "data.csv").write_text("volts,capacitance,sigma\n0.1,6.2e-6,1e-8\n")
    found = fit(planar(10), data, ["eps_perp"], tmp_path / "fit")
    assert found["errors"]["material.eps_perp"] == pytest.approx(7 * 1e-8 / 6.2e-6, rel=0.01)
    data.write_text("volts,capacitance,sigma\n0.1,7.2e-6,1e-8\n")
    with pytest.raises(InputError, match="other data"):
        fit(planar(10), data, ["eps_perp"], tmp_path / "fit")


def test_a_viscosity_from_a_transient(tmp_path):
    times = np.linspace(0, 5, 11)
    twists = 2 * np.exp(-1e-3 * times * np.pi**2 * K22 / (GAMMA1 * 1e-12))
    np.savetxt(
        tmp_path / "decay.txt",
        np.column_stack([times, twists]),
        header="Time (ms)  probe_mid_twist",
    )
    config = cell(tilt=0, twist="2 * sin(pi * z)", cells=50) | {"time": {"end": 0.005}}
    found = fit(
        config | {"material": {"name": "5CB", "gamma1": 0.12}},
        tmp_path / "decay.txt",
        ["gamma1"],
        tmp_path / "fit",
    )
    assert found["values"]["material.gamma1"] == pytest.approx(GAMMA1, rel=0.01)


def test_a_stopped_fit_goes_on_and_another_is_refused(tmp_path):
    data, stop, said = curve(tmp_path / "curve.csv", [1, 1.5, 2]), StopRequests(), []

    def stop_soon(text):
        said.append(text)
        stop.signal_number = 15 * (len(said) == 2)

    with pytest.raises(Stopped):
        fit(planar(K11=9e-12), data, ["K11"], tmp_path / "fit", stop, stop_soon)
    found = fit(planar(K11=9e-12), data, ["K11"], tmp_path / "fit", say=said.append)
    assert said[3] == said[1] and found["values"]["material.K11"] == pytest.approx(
        K11, rel=0.01, abs=0
    )
    with pytest.raises(InputError, match="--overwrite"):
        fit(planar(K11=9e-12), data, ["K33"], tmp_path / "fit")


@pytest.mark.slow
def test_a_fit_fixes_the_order_and_its_config_reproduces_it(tmp_path):
    """In a thin cell at a high voltage, a free order would raise the permittivity by 1%."""
    truth, volts = Planar(thickness=1e-6), [2, 4, 6]
    measured = truth.capacitance(truth.tilts(volts))
    data, config = tmp_path / "curve.csv", truth.config(400, eps_par=17)
    np.savetxt(data, np.c_[volts, measured], delimiter=",", header="volts,capacitance")
    found = fit(config, data, ["eps_par"], tmp_path / "fixed")
    assert found["values"]["material.eps_par"] == pytest.approx(19, rel=5e-4)
    assert "is held fixed" in found["read"]["material.fixed_order"][0]
    again = lcsim.run(tmp_path / "fixed" / "fitted.yaml", tmp_path / "run", set="constants.volts=6")
    model = float(table(tmp_path / "fixed" / "fit.csv")[-1]["capacitance_fit"])
    assert last(again, "capacitance") == pytest.approx(model, rel=2e-5, abs=0)
    config["material"]["fixed_order"] = False
    found = fit(config, data, ["eps_par"], tmp_path / "free")
    assert found["values"]["material.eps_par"] < 0.997 * 19


@pytest.mark.parametrize(
    ("settings", "free", "reason"),
    [
        (["material.coherence_length=20 nm"], "K11", "gives a coherence_length"),
        ([], "material.b", "material.b varies"),
        (["material.a=-1e4 * cold", "constants.cold=1"], "cold", "constants.cold varies"),
        (["initial.order=0.4"], "K11", "gives initial.order"),
        (
            ["mesh={type: rectangle, plane: xz, upper: [10, 1000], cells: [1, 100], unit: nm}"],
            "K11",
            "would pin any defect",
        ),
        (["scheme.lump_bulk=false"], "K11", "needs scheme.lump_bulk"),
    ],
)
def test_a_fit_that_needs_a_free_order_keeps_it_and_says_why(tmp_path, settings, free, reason):
    request = Request([curve(tmp_path / "curve.csv", [1, 2])], [free])
    inputs = Inputs(load_document(planar(), settings), request, tmp_path)
    assert reason in inputs.read()["material.fixed_order"][0]
    assert not inputs.sources[0].case.plan.physics.has_fixed_order


def test_a_fit_fixes_the_order_unless_told_otherwise(tmp_path):
    request = Request([curve(tmp_path / "curve.csv", [1, 2])], ["K11"])
    for settings in ([], ["material.fixed_order=false"]):
        inputs = Inputs(load_document(planar(), settings), request, tmp_path)
        assert inputs.sources[0].case.plan.physics.has_fixed_order == (not settings)


def test_a_fit_that_an_earlier_release_finished_or_began(tmp_path):
    with tarfile.open(ROOT / "tests" / "data" / "fit-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    config, data = (tmp_path / f"capacitance_cell.{kind}" for kind in ("yaml", "csv"))
    free, folder, said = ["K11=5 pN:20 pN", "K33"], tmp_path / "fit", []
    old = json.loads((folder / "fit.json").read_text())["values"]
    output = cli("fit", config, "--data", data, "--free", ",".join(free), "-o", folder)
    assert "complete already" in output and f"{old['material.K11']:.5g}" in output
    (folder / "fit.json").unlink()
    found = fit(config, data, free, folder, say=said.append)
    assert "Going on" in said[0] and found["values"] == pytest.approx(old, rel=0.01, abs=0)
    assert not load_config(folder / "fitted.yaml").has_fixed_order
    anew = Inputs(load_document(config), Request([data], free), folder, overwrite=True)
    assert anew.sources[0].case.config.has_fixed_order


def test_a_long_sweep_finds_every_state_and_interpolates_its_derivatives(tmp_path):
    """Without a pretilt, a state that is sought from the one before may stay flat."""
    volts = np.linspace(0.5, 2.5, 90)
    document, values = load_document(planar(100)), {"material.K11": K11}
    (data,) = Inputs(document, Request([curve(tmp_path / "c.csv", volts)], []), tmp_path).tables
    model = SteadyModel(Experiment(document, data, StopRequests(), tmp_path), values)
    assert model.at(values)[0] == pytest.approx(data.series[0].values, rel=2e-3, abs=0)
    assert model.holds(values)
    ((derivatives,),) = model.derivatives(values, [lambda size: {"material.K11": K11 * (1 + size)}])
    stiffer = [
        tilt_and_capacitance(v, 1.0001 * K11, K33, EPS_PAR, EPS_PERP, 1e-5)[1] for v in volts
    ]
    exact = (stiffer - data.series[0].values) / 1e-4
    assert np.abs(derivatives - exact).max() < 0.01 * np.abs(exact).max()
