"""The Python interface, as a script uses it."""

import json

import numpy as np
import pytest
import yaml
from oseen_frank import Planar
from support import EPS0, EPS_PERP, FIRST, GAMMA1, K11, K22, cell, example, threshold

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_document
from lcsim.results.analysis.description import wall_time
from lcsim.simulation.observer import Observer

VOLTS = "boundary.top.potential"


def test_the_released_names_keep_their_import_paths():
    from lcsim.errors import SolverError, Stopped
    from lcsim.optics import Bench
    from lcsim.results.run import Run

    assert (SolverError.exit_status, Stopped.exit_status) == (3, 75)
    assert callable(Run.director) and hasattr(Bench, "doubts")


def test_a_sweep_takes_an_array_and_returns_columns(tmp_path):
    found = lcsim.sweep(cell(tilt=0, cells=4), tmp_path, vary={"mesh.upper": np.array([1.0, 2.0])})
    assert found.keys == ["mesh.upper"] and not found.failed
    assert found["mesh.upper"].tolist() == [1, 2] and all(path.exists() for path in found.files)
    assert lcsim.load(found.path / found.rows[1]["folder"]).points.max() == 2
    assert "energy" in found and found["status"].tolist() == ["complete"] * 2
    with pytest.raises(KeyError, match="Did you mean 'energy'"):
        found["energi"]


def test_a_failed_point_of_a_sweep_warns_and_is_no_number(tmp_path):
    with pytest.warns(UserWarning, match="1 of 2 points failed"):
        found = lcsim.sweep(cell(0.1, tilt=0), tmp_path, vary="mesh.cells=4,-4")
    assert found.failed == ["mesh.cells=-4"] and np.isnan(found["energy"][1])
    assert found["capacitance"][0] == pytest.approx(EPS0 * EPS_PERP / 1e-6, rel=1e-3)


def test_convergence_returns_rates_and_names_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = lcsim.convergence(
        example("manufactured"), refine="space", levels=[8, 16], set="time={end: 0.01, steps: 4}"
    )
    assert str(found.path) == "results/manufactured-in-space" and found.reference is None
    assert found["u_H1_rate"][1] == pytest.approx(1, abs=0.1)


def test_stability_returns_the_rates_of_twist_and_splay(simulate):
    found = lcsim.stability(simulate(cell(tilt=0)), modes=2)
    exact = [np.pi**2 * K / (GAMMA1 * 1e-12) for K in (K22, K11)]
    assert found.is_stable and found.rates == pytest.approx(exact, rel=2e-3)
    with pytest.raises(InputError, match="--modes"):
        lcsim.stability(found.path, modes=0)


def test_a_threshold_is_that_of_freedericksz(tmp_path):
    found = lcsim.threshold(cell(tilt=0), tmp_path, vary=f"{VOLTS}=0:2")
    assert found.value == pytest.approx(threshold(K11), rel=2e-3) and found.kind == "pitchfork"
    assert json.loads((tmp_path / "threshold.json").read_text())["value"] == found.value


def test_a_fit_returns_si_values_and_tells_its_observer(tmp_path):
    truth, volts, told = Planar(), np.linspace(0.5, 4, 8), []
    columns = np.transpose([volts, 1e8 * truth.capacitance(truth.tilts(volts))])
    np.savetxt(tmp_path / "c.csv", columns, delimiter=",", header="V (V),C (pF)", comments="")

    class Listener(Observer):
        def on_readings(self, readings):
            told.append(str(readings))

        def on_warning(self, text):
            told.append(text)

    found = lcsim.fit(
        truth.config(100, K11="10 pN"), tmp_path / "fit",
        data=tmp_path / "c.csv", free="K11", area="1 cm2", observer=Listener(),
    )  # fmt: skip
    assert found.values == {"material.K11": pytest.approx(truth.K11, rel=0.01, abs=0)}
    assert "c.csv" in told[0] and set(found.warnings) <= set(told)


@pytest.mark.parametrize("thickness", [5, 50, 500])
def test_a_threshold_voltage_does_not_depend_on_the_thickness(thickness, tmp_path):
    config = cell(tilt=0) | {"output": {"vtk": False}}
    found = lcsim.threshold(config, tmp_path, vary=f"{VOLTS}=0:2", set={"mesh.upper": thickness})
    assert found.value == pytest.approx(threshold(K11), rel=2e-4)


def test_numpy_values_stand_for_plain_ones(tmp_path):
    config = cell(tilt=0) | {"output": {"probes": np.array([0.5, 1.5])}}
    config["mesh"] |= {"cells": np.array([4]), "upper": np.float32(2)}
    run = lcsim.run(config, tmp_path, set={"initial.director": np.array([0, 1, 0])})
    assert run.points[:, 0].tolist() == [0, 0.5, 1, 1.5, 2]
    assert np.abs(run.director()[:, 1]) == pytest.approx(1)
    assert yaml.safe_dump(load_document(config).data)


def test_arguments_that_would_be_misread_are_refused(simulate, tmp_path):
    from lcsim.optics import Bench

    run = simulate(cell(cells=4))
    for call, words in [
        (lambda: lcsim.fit(cell(), tmp_path, data="c.csv", free={"K11": (1, 2)}), "is a dict"),
        (lambda: lcsim.threshold(cell(), tmp_path, vary={VOLTS: (0, 2)}), "is a dict"),
        (lambda: lcsim.run(run.config, tmp_path), "config.yaml"),
        (lambda: Bench(run.path).spectrum([450, 550]), "in metres"),
        (lambda: Bench(run, oblique=True).cone([100], [0]), "less than 90"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def test_an_unknown_argument_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(TypeError, match="overwite"):
        lcsim.run(FIRST, tmp_path / "run", overwite=True)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        ([0.13, 0.14, 0.11, 0.56], "0.6 s (setup 0.1 s, solve 0.2 s, monitor 0.1 s, output 0.2 s)"),
        ([9.3, 0.37, 0.12, 12.6], "13 s (setup 9 s, solve 1 s, monitor 0 s, output 3 s)"),
    ],
)
def test_the_times_of_a_summary_add_up(seconds, text):
    assert (
        wall_time(dict(zip(("setup", "solve", "monitor", "total"), seconds, strict=True))) == text
    )
