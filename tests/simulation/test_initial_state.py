"""A config's initial state, without a run."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT, all_terms, cli, example, write

import lcsim
from lcsim.errors import InputError
from lcsim.optics import Bench
from lcsim.simulation.setup import memory

TWISTED = {
    "mesh": {"type": "interval", "cells": 200, "upper": 5, "unit": "um"},
    "initial": {"twist": "90 * z / 5"},
}
INDICES = {"n_o": 1.5, "n_e": 1.6}
STEP = {"time": {"end": 1e-3, "steps": 1}}
WALLED = all_terms(2) | {
    "mesh": {"type": "rectangle", "cells": 6, "periodic": ["x"]},
    "dielectrics": {"post": {"permittivity": 3, "where": "x > 0.5 and y > 2/3"}},
    "initial": {"twist": "70 * x + 20 * y", "noise": 5},
    "boundary": {
        "bottom": {"potential": 0, "anchoring": {"twist": "40 * x + 100 * t"}},
        "top": {"potential": 1, "anchoring": "initial"},
        "post": {"anchoring": "homeotropic"},
    },
}
RANDOM = all_terms(1) | {"initial": {"random": 3, "tilt": 20}, "scheme": {"degree": 2}}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("config", [WALLED, RANDOM], ids=["walled", "random"])
def test_it_is_the_first_snapshot_of_a_run(config, tmp_path):
    run, state = lcsim.run(config | STEP, tmp_path), lcsim.initial_state(config)
    assert np.abs(state.nodal("Q", 0) - run.nodal("Q", 0)).max() < 1e-14
    assert state.is_periodic == run.is_periodic and state.info["read"] == run.info["read"]
    assert state.times.tolist() == [0] and np.isnan(state.u()).all()
    later = lcsim.initial_state(config | {"initial": {"from": tmp_path}}, set="boundary=null")
    assert np.abs(later.nodal("Q", 0) - run.nodal("Q", -1)).max() < 1e-14


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["manufactured", "radial_disk", "saturn_ring", "pixel_3d"])
def test_so_it_is_for_the_examples(name, tmp_path):
    settings = ["time={end: 0}", "mesh.adapt=false"]
    run = lcsim.run(example(name), tmp_path, set=settings)
    state = lcsim.initial_state(example(name), set=settings[1:])
    assert np.abs(state.nodal("Q", 0) - run.nodal("Q", 0)).max() < 1e-13


@pytest.mark.parametrize("section", ["material", "optics"])
def test_indices_alone_give_the_curve_of_gooch_and_tarry(section):
    state = lcsim.initial_state(TWISTED | {section: INDICES})
    u = 2 * 5 * 0.1 / 0.45
    exact = 1 - np.sin(np.pi / 2 * np.hypot(1, u)) ** 2 / (1 + u**2)
    assert Bench(state, wavelength=450e-9).light(0).transmission == pytest.approx(exact, abs=1e-4)
    assert not state.info["warnings"] and not state.units.counts_steps
    shown = state.config.as_yaml()
    assert not any(word in shown for word in ("K11", "eps", "gamma1", "parameters", "time:"))


@pytest.mark.parametrize(
    ("more", "words"),
    [({"material": INDICES}, "material.K11, .* material.name"), ({}, "a 'material', such as")],
)
def test_a_run_says_what_it_lacks(more, words, tmp_path):
    with pytest.raises(InputError, match=f"A run needs a 'time' section.*{words}.*lcsim optics"):
        lcsim.run(TWISTED | more, tmp_path)


def test_a_pattern_is_said_back_and_firedrake_is_not_imported(tmp_path):
    (tmp_path / "turn.csv").write_text("z,twist (deg),energy\n0,0,1\n2.5,30,1\n5,60,1\n")
    config = TWISTED | {"initial": {"file": "turn.csv"}, "optics": INDICES}
    config["boundary"] = {"top": {"potential": "2 V"}}
    path = write(tmp_path / "cell.yaml", config)
    said = cli("check", path)
    assert "turn.csv" in said and "can be imaged" in said and "but not run" in said
    code = f"import lcsim, sys; s = lcsim.initial_state({str(path)!r}); print(s.director()[-1, 0])"
    code += "; assert not {'firedrake', 'ufl', 'petsc4py'} & {*sys.modules}"
    printed = subprocess.check_output([sys.executable, "-c", code], env=ENVIRONMENT)
    assert abs(float(printed)) == pytest.approx(0.5)


def test_what_acts_only_in_a_run_is_named():
    with pytest.warns(UserWarning, match="mesh.adapt: acts only in a run"):
        state = lcsim.initial_state(TWISTED, set={"material": "5CB", "mesh.adapt": True})
    assert len(state.points) == 201


def test_only_the_memory_of_the_mesh_counts(monkeypatch):
    monkeypatch.setattr(memory, "memory_available", lambda: 1e8)
    assert lcsim.initial_state(TWISTED).status == "complete"
    with pytest.raises(InputError, match="mesh.cells: .* even without a run"):
        lcsim.initial_state(TWISTED, set="mesh.cells=1e9")
