"""The paper's experiments, against an independent NumPy implementation."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT, FIRST, ROOT, example, imbalance, table

import lcsim
from lcsim.errors import SolverError

REFERENCE = table(ROOT / "validation" / "experiments.csv")
# The mesh barely resolves the layers of the truncation runs, so quadrature moves them more.
TOLERANCES = dict.fromkeys(["constant_director", "increasing_field", "freedericksz"], 1e-4)
TOLERANCES |= {"truncation_a": 0.02, "truncation_b": 0.02}


@pytest.mark.parametrize("name", TOLERANCES)
def test_the_reference_rows(simulate, name):
    run, rows = simulate(example(name)), [row for row in REFERENCE if row["experiment"] == name]
    steps = [round(float(row["time"]) / 0.01) for row in rows]
    for column in ("elastic", "bulk", "electric", "max_entry", "max_eigenvalue"):
        expected = np.array([float(row[column]) for row in rows])
        assert (
            np.abs(run.diagnostics[column][steps] - expected).max()
            <= TOLERANCES[name] * np.abs(expected).max()
        )
    assert imbalance(run) < 1e-8


@pytest.mark.parametrize(("strength", "axis"), [(7, 1), (8, 0)])
def test_the_centre_flips_between_strengths_7_and_8(simulate, strength, axis):
    run = simulate(example("freedericksz"), constants__strength=strength)
    assert abs(run.director(-1)[np.abs(run.points).sum(axis=1).argmin(), axis]) > 0.99


@pytest.mark.slow
def test_the_long_truncation_run_passes_the_level_at_which_truncation_matters(simulate):
    run = simulate(example("truncation_long"))
    assert run.diagnostics["max_entry"][-1] == pytest.approx(3.86, rel=0.02)
    assert run.diagnostics["min_permittivity"].min() > 0 and imbalance(run) < 1e-8


def test_without_truncation_the_permittivity_fails_and_the_results_are_kept(tmp_path):
    with pytest.raises(SolverError, match=r"at step \d+, t = .*permittivity.*truncation"):
        lcsim.run(example("no_truncation"), tmp_path)
    run = lcsim.load(tmp_path)
    assert run.status == "failed" and run.times[-1] == run.diagnostics["time"][-1] < 100
    assert run.diagnostics["min_permittivity"][-1] < 0.25


def test_a_plain_firedrake_script_gets_the_same_fields(simulate, tmp_path):
    script = [
        sys.executable,
        ROOT / "benchmarks" / "baseline.py",
        "2",
        "8",
        "20",
        tmp_path / "plain.npz",
    ]
    subprocess.run(script, env=ENVIRONMENT, check=True, capture_output=True)
    run, plain = simulate(FIRST, mesh__cells=8, time__end=0.2), np.load(tmp_path / "plain.npz")
    order = np.lexsort(plain["points"].round(9).T[::-1])
    assert np.abs(run.Q(-1)[:, 0] - plain["q"][order]).max() < 1e-7
    assert np.abs(run.u(-1) - plain["u"][order]).max() < 1e-7
