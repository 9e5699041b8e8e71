"""Relaxation rates, thresholds and branches, against Oseen–Frank theory."""

import json

import numpy as np
import pytest
from oseen_frank import tilt_and_capacitance
from scipy.optimize import brentq
from support import (
    EPS_PAR,
    EPS_PERP,
    GAMMA1,
    K11,
    K22,
    K33,
    cell,
    cli,
    example,
    table,
    threshold,
    write,
)

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_document
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.equilibria.bifurcations import ThresholdSearch
from lcsim.studies.equilibria.restored import spectrum_of

SPLAY, TWIST = (np.pi**2 * K / (GAMMA1 * 1e-12) for K in (K11, K22))
VOLTS, HELD = "boundary.top.potential", {"dt": 1e-9, "steps": 1}
# The order is then all but rigid, as the theory has it.
RIGID = {"name": "5CB", "a": -8.67e5, "b": 2.133e8, "c": 1.733e8}


def spectrum(run, count=4):
    return spectrum_of(run, -1, count)


def search(config, key, low, high):
    return ThresholdSearch(
        load_document(config), key, (low, high), StopRequests(), lambda text: None
    )


def test_twist_and_splay_relax_at_their_rates(simulate):
    found = spectrum(simulate(cell(tilt=0)))
    assert found.rates == pytest.approx([TWIST, SPLAY, 4 * TWIST, 4 * SPLAY], rel=5e-4)
    assert not found.is_neutral.any()


@pytest.mark.parametrize(("ratio", "growing"), [(0.8, 0), (1.5, 1), (2.5, 2), (3.5, 3)])
def test_the_rate_falls_with_the_square_of_the_voltage(simulate, ratio, growing):
    found = spectrum(simulate(cell(float(ratio * threshold(K11)), tilt=0), time=HELD), 5)
    assert (
        found.rates[0] == pytest.approx(SPLAY * (1 - ratio**2), rel=3e-3)
        and found.grows.sum() == growing
    )


def test_the_potential_follows_the_mode(simulate):
    """The last of a switching decays at the lowest rate of splay, which u changes by a tenth."""
    config = cell(1.2) | {"time": {"end": 0.012, "tolerance": 1e-5}}
    rows, found = simulate(config).diagnostics, spectrum(rest := simulate(cell(1.2)))
    gap = np.abs(rows["probe_mid_tilt"] - rest.diagnostics["probe_mid_tilt"][-1])
    late = (gap < 0.1) & (gap > 1e-3)
    assert (
        np.abs(found.rates / -np.polyfit(rows["time"][late], np.log(gap[late]), 1)[0] - 1).min()
        < 0.02
    )


def test_a_free_azimuth_is_neutral(simulate):
    found = spectrum(simulate(cell(8, tilt=90), material="MBBA"))
    assert found.is_neutral.tolist() == [True, False, False, False] and not found.grows.any()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_3d_cell_without_factors(simulate, tmp_path, ranks):
    config = cell(0.3, tilt=0) | {"output": {"vtk": False}}
    config["mesh"] = {
        "type": "box",
        "upper": [0.3, 0.3, 1],
        "cells": [3, 3, 24],
        "unit": "um",
        "periodic": ["x", "y"],
    }
    run = lcsim.run(config, tmp_path)
    assert "is stable" in cli("stability", run.path, "--modes", 2, ranks=ranks)
    rates = [float(row["rate"]) for row in table(tmp_path / "stability.csv")]
    assert rates == pytest.approx([TWIST, SPLAY * (1 - (0.3 / threshold(K11)) ** 2)], rel=0.005)
    assert (tmp_path / "stability" / "mode-2.vtu").exists()


@pytest.mark.parametrize(("tilt", "axis", "K"), [(0, 2, K11), (0, 1, K22), (90, 0, K33)])
def test_the_three_thresholds_in_about_ten_solves(tilt, axis, K):
    config = cell(tilt=tilt) | {"field": [0, 0, 0], "boundary": {"all": {"anchoring": "initial"}}}
    found = search(config, f"field.{axis}", 0, 2e6)
    assert (
        found.threshold().value == pytest.approx(1e6 * threshold(K), rel=1e-3)
        and found.continuation.solves <= 10
    )


def test_a_turn_against_weak_anchoring_is_no_symmetry():
    """Its mode is all but a uniform rotation, and as slow as one near the threshold."""
    config = cell(tilt=0, cells=40, anchoring={"type": "weak", "tilt": 0, "strength": 2e-6})
    ratio = brentq(lambda v: 1 / np.tan(np.pi * v / 2) - np.pi * v * K11 / 2e-12, 0.01, 1)
    found = search(config, VOLTS, 0, 0.5).threshold()
    assert found.value == pytest.approx(ratio * threshold(K11), rel=1e-3)


def test_at_a_switch_the_state_keeps_the_drive_before(simulate):
    run = simulate(cell({0: 2, 0.02: 0}), time={"end": 0.021}, output__times=[0.02])
    rates = lcsim.stability(run, modes=2, time=0.02).rates
    assert rates == pytest.approx(spectrum(simulate(cell(2)), 2).rates, rel=1e-3)


def test_a_twisted_cell():
    config = cell(tilt=0, twist="90 * z") | {"material": RIGID}
    expected = threshold(K11 + (K33 - 2 * K22) / 4)
    assert search(config, VOLTS, 0, 2).threshold().value == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("key", ["material.pitch", "mesh.upper", "constants.turn"])
def test_a_frustrated_cholesteric(key):
    """The range is searched from its stable end, and the key may size the mesh."""
    config = cell(tilt=90) | {"material": RIGID | {"pitch": "turn"}, "output": {}}
    config["constants"] = {"turn": "1 um"}
    ends, expected = {
        "material.pitch": ((5e-7, 2e-6), 2e-6 * K22 / K33),
        "mesh.upper": ((0.5, 2), K33 / (2 * K22)),
        "constants.turn": ((0.5, 2), 2 * K22 / K33),
    }[key]
    assert search(config, key, *ends).threshold().value == pytest.approx(expected, rel=1e-3)


def test_a_pretilt_leaves_no_threshold_and_the_error_says_so():
    with pytest.raises(InputError, match="stays stable.*pretilt"):
        search(cell(tilt=2, cells=40), VOLTS, 0, 2).threshold()


def test_the_folds_of_a_supertwisted_cell(simulate):
    """Between them lies an unstable branch, and beyond each a descent jumps to the other."""
    config = cell(tilt=5, twist="270 * z", cells=60)
    config["material"] = {"name": "5CB", "pitch": 1.4e-6, "K33": 1.6e-11, "eps_par": 12}
    diagram = search(config, VOLTS, 1, 4).branches()
    upper, lower = (row[VOLTS] for row in diagram.bifurcations if row["kind"] == "fold")
    between = [row for row in diagram.rows if row["growing"]]
    assert (
        lower < upper
        and all(lower - 1e-6 <= row[VOLTS] <= upper + 1e-6 for row in between)
        and len(between) > 2
    )

    def tilt(volts, start):
        run = simulate(
            config, **{VOLTS.replace(".", "__"): volts, "initial__from": str(start.path)}
        )
        return run.diagnostics["probe_mid_tilt"][-1]

    low, high = (simulate(config, boundary__top__potential=v) for v in (upper - 0.02, 4))
    assert tilt(1.003 * upper, low) - tilt(0.997 * upper, low) > 20
    assert tilt(1.003 * lower, high) - tilt(0.997 * lower, high) > 20


def test_the_command_draws_both_arms_of_a_pitchfork(tmp_path):
    config, out = write(tmp_path / "cell.yaml", cell(tilt=0, cells=50)), tmp_path / "out"
    cli("threshold", config, "--vary", f"{VOLTS}=0.5 V:1.1", "--branches", "-o", out)
    found = json.loads((out / "threshold.json").read_text())
    assert found["key"] == VOLTS and found["value"] == pytest.approx(threshold(K11), rel=1e-3)
    ends = {row["branch"]: row for row in table(out / "branches.csv")}.values()
    tilts, growing = np.array(
        sorted((float(r["probe_mid_tilt"]), int(r["growing"])) for r in ends)
    ).T
    tilt, _ = tilt_and_capacitance(1.1, K11, K33, EPS_PAR, EPS_PERP, 1e-6)
    assert tilts == pytest.approx([-tilt, 0, tilt], abs=0.15) and growing.tolist() == [0, 1, 0]
    refusal = cli("threshold", config, "--vary", f"{VOLTS}=0:3", "-o", out, status=2)
    assert "another threshold" in refusal


def test_a_threshold_on_two_ranks_without_factors(tmp_path):
    config = cell(tilt=0) | {"solver": {"linear": "multigrid"}}
    config["mesh"] |= {"type": "rectangle", "plane": "xz", "upper": [0.2, 1], "cells": [3, 40]}
    config["mesh"]["periodic"] = ["x"]
    config = write(tmp_path / "cell.yaml", config)
    cli("threshold", config, "--vary", f"{VOLTS}=0.7:1.1", "-o", tmp_path / "out", ranks=2)
    found = json.loads((tmp_path / "out" / "threshold.json").read_text())
    assert found["value"] == pytest.approx(threshold(K11), rel=1e-3)


def test_the_papers_centre_flips_without_losing_stability(simulate):
    settings = {"boundary__all__potential": "strength * x", "time": {"steady": True}}
    runs = [
        simulate(example("freedericksz"), constants__strength=s, **settings) for s in (7.44, 7.46)
    ]
    below, above = (run.Q()[np.linalg.norm(run.points, axis=1).argmin(), 0, 0] for run in runs)
    # With no order there, twisting it costs what the lowest elastic mode does, 2π², or more.
    assert below < 0 < above and spectrum(runs[0], 1).rates[0] == pytest.approx(
        2 * np.pi**2, rel=0.03
    )
