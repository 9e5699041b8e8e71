"""The scalar order: how far it moves, and holding it fixed."""

import re

import numpy as np
import pytest
from oseen_frank import Planar
from support import EPS0, K11, cell, cli, imbalance, last, threshold, write

import lcsim
from lcsim.errors import InputError

# E7's bulk order, and the second derivative of its bulk energy by the order.
S, CURVATURE = 0.6, 2 / 3 * (6.4e4 - 2 * 1.28e6 * 0.6 / 3 + 2 * 0.8e6 * 0.6**2)
ORDER_IS_OFF = "at which the material's constants were given"


def helix(**material):
    config = cell(tilt=0, twist="360 * z / 0.4", cells=180)
    return config | {"material": {"name": "E7", "pitch": 4e-7} | material}


@pytest.mark.slow
def test_a_short_pitch_raises_the_order_and_the_run_says_how_far(simulate):
    with pytest.warns(UserWarning, match="above the 0.6 .* material.fixed_order: true") as caught:
        run = simulate(helix())
    said = float(re.search(r"order is (.*?)%", str(caught[0].message))[1])
    assert said == pytest.approx(100 * (last(run, "probe_mid_order") / S - 1), abs=0.3) and said > 3


def test_a_helix_of_fixed_order_has_franks_energy(simulate):
    run = simulate(helix(fixed_order=True))
    assert np.allclose(run.order(), S, rtol=1e-4) and not run.info["warnings"]
    frank = -5.18e-12 / 2 * (2 * np.pi / 4e-7) ** 2 * 1e-6
    assert last(run, "energy") == pytest.approx(frank, rel=1e-3)


def along_the_field(rise):
    """E7 in the field that raises its order by this part, to first order."""
    volts = 1e-6 * np.sqrt(3 * rise * CURVATURE * S**2 / (EPS0 * (19.54 - 5.17)))
    return cell(float(volts), tilt=90, cells=10) | {"material": {"name": "E7"}}


def test_the_warning_begins_at_one_per_cent(simulate):
    assert not simulate(along_the_field(0.009)).info["warnings"]
    with pytest.warns(UserWarning, match="order is 1.2% above .* in 90% of the liquid crystal"):
        simulate(along_the_field(0.0125))


@pytest.mark.slow
def test_cores_draw_no_warning_and_hide_no_rise_on_any_number_of_ranks(simulate, tmp_path):
    config = {
        "mesh": {"type": "disk", "radius": 1, "cells": 24, "unit": "um"},
        "material": {"name": "5CB", "coherence_length": 6e-8},
        "initial": {"twist": "10 + 20 * x * y"},
        "boundary": {"rim": {"anchoring": "homeotropic"}},
        "time": {"steady": True},
    }
    run = simulate(config)
    assert np.mean(run.order() < 0.99 * 0.627) > 0.2 and not run.info["warnings"]
    cli("run", write(tmp_path / "disk.yaml", config), "-o", tmp_path / "disk", ranks=2)
    assert not lcsim.load(tmp_path / "disk").info["warnings"]
    raised = {"twist": "atan2(y - 0.01, x - 0.02) * 90 / pi", "order": 0.65}
    with pytest.warns(UserWarning, match=r"order is 3\.\d% above .* enlarged cores"):
        simulate(config | {"boundary": {}, "initial": raised, "time": {"end": 1e-9, "dt": 1e-9}})
    with pytest.warns(UserWarning, match=ORDER_IS_OFF):
        alone = simulate(helix())
    cli("run", write(tmp_path / "helix.yaml", helix()), "-o", tmp_path / "helix", ranks=2)
    assert lcsim.load(tmp_path / "helix").info["warnings"] == alone.info["warnings"]


@pytest.mark.slow
def test_a_pulse_that_is_over_is_reported_but_not_a_start_that_relaxes(simulate):
    with pytest.warns(UserWarning) as told:
        simulate(cell({0: 10, 1e-4: 0}, tilt=90, cells=10), time={"end": 1e-3})
    assert any(re.search(r"order is 2\.\d% above .* at t = ", str(each.message)) for each in told)
    config = cell(cells=10, anchoring="free") | {"initial": {"tilt": 0, "order": 0.4}}
    run = simulate(config, time={"end": 2e-5, "follow_order": True})
    assert run.order(1).max() < 0.5 and not run.info["warnings"]


def test_a_surface_layer_draws_no_warning(simulate):
    config = cell(cells=50, anchoring={"tilt": 5, "order": 0.4})
    run = simulate(config, material__coherence_length=5e-8)
    assert np.mean(run.order() < 0.99 * run.order().max()) > 0.25 and not run.info["warnings"]


@pytest.mark.slow
def test_a_fixed_order_switches_as_oseen_and_frank_say_in_no_more_steps(simulate):
    truth = Planar(thickness=1e-6)
    config = truth.config(300) | {"constants": {"volts": 8}, "time": {"end": 1e-3}}
    fixed = simulate(config, material__fixed_order=True, time__tolerance=1e-4)
    with pytest.warns(UserWarning, match=ORDER_IS_OFF):
        free = simulate(config, time__tolerance=1e-4)
    (expected,) = truth.capacitance(truth.switching(8, [1e-3], count=800))
    assert last(fixed, "capacitance") == pytest.approx(expected, rel=1e-3, abs=0)
    assert last(free, "capacitance") > 1.005 * expected
    assert imbalance(fixed) < 1e-8 and not fixed.info["warnings"]
    assert fixed.diagnostics["iterations"].sum() < 1.2 * free.diagnostics["iterations"].sum()


@pytest.mark.slow
def test_a_thick_cell_of_fixed_order_leaves_its_saddle_and_has_franks_slowest_rate(simulate):
    config = cell(tilt=0) | {"material": {"name": "5CB", "fixed_order": True}}
    above, below = (
        simulate(config, mesh__upper=100, boundary__top__potential=float(part * threshold(K11)))
        for part in (1.02, 0.8)
    )
    assert np.abs(above.director()[:, 2]).max() > 0.1
    rate = (1 - 0.8**2) * np.pi**2 * K11 / (0.0777 * 1e-8)
    assert abs(lcsim.stability(below.path, modes=1).rates[0]) == pytest.approx(rate, rel=1e-3)


@pytest.mark.slow
def test_the_rounding_of_a_fixed_order_is_no_fault_of_the_balance_but_a_loose_solver_is(simulate):
    config = cell(2, tilt=1) | {"material": {"name": "5CB", "fixed_order": True}}
    assert not simulate(config, mesh__upper=200, time={"end": 100}).info["warnings"]
    with pytest.warns(UserWarning, match="energy balance is off"):
        simulate(config, mesh__upper=20, time={"end": 1}, solver__tolerance=1e-4)


def test_another_order_beside_a_fixed_one_is_pointed_out(simulate):
    with pytest.warns(UserWarning, match="anchoring.order: is not the bulk's"):
        simulate(cell(anchoring={"tilt": 5, "order": 0.4}), material__fixed_order=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"material__coherence_length": 1e-7}, "Keep coherence_length if defects must move"),
        ({"scheme": "convex_splitting", "time": {"end": 1e-3}}, "needs scheme.type: bdf2"),
        ({"scheme__lump_bulk": False}, "needs scheme.lump_bulk"),
    ],
)
def test_what_would_spoil_a_fixed_order_is_refused(simulate, changes, words):
    with pytest.raises(InputError, match=f"material.fixed_order: .*{words}"):
        simulate(cell(), material__fixed_order=True, **changes)
