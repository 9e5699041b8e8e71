"""Noise that breaks a symmetry, and the warning of a run that a symmetry holds on a saddle."""

import re

import numpy as np
import pytest
from oseen_frank import tilt_and_capacitance
from support import EPS_PAR, EPS_PERP, GAMMA1, K11, K33, cell, cli, last, threshold, write

import lcsim
from lcsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HELD = {"dt": 1e-9, "steps": 1}


def growth_time(run):
    found = re.search(r"unstable state.* about ([-+.e0-9]*[0-9])", " ".join(run.info["warnings"]))
    return found and float(found[1])


def test_noise_turns_the_director_by_its_amplitude_and_keeps_the_order(simulate):
    config = cell(tilt=0, cells=2000) | {"time": HELD}
    run = simulate(config, initial__noise="0.035 rad")
    turns = np.degrees(np.arccos(np.abs(run.director(0)[:, 0]).clip(max=1)))
    assert np.sqrt(np.mean(turns**2)) == pytest.approx(2, rel=0.04)
    assert np.ptp(run.order(0)) < 1e-12 and "seed 0" in run.info["read"]["initial.noise"][0]
    config["initial"]["noise"] = 2
    other = simulate(config, initial__noise__seed=1)
    assert other.config.initial.noise.amplitude == 2
    assert np.abs(other.Q(0) - run.Q(0)).max() > 0.01


@pytest.mark.parametrize("start", ["tilt", "random", "from"])
def test_anchoring_to_any_start_stays_free_of_noise(simulate, start):
    config = cell(cells=20) | {"time": HELD}
    if start != "tilt":
        config["initial"] = {start: 3 if start == "random" else str(simulate(config).path)}
    plain, noisy = simulate(config), simulate(config, initial__noise=3)
    is_wall = np.isin(plain.points[:, 0], (0, 1))
    assert np.array_equal(plain.Q()[is_wall], noisy.Q()[is_wall])
    assert np.abs(plain.Q(0) - noisy.Q(0))[~is_wall].max(axis=(1, 2)).min() > 0


def test_an_isotropic_start_gets_noise_too(simulate):
    run = simulate(cell(cells=20), time=HELD, initial__order=0, initial__noise=1)
    assert 0.005 < np.abs(run.Q(0)).max() < 0.03


@pytest.mark.parametrize("noise", [-1, 45, True, "x", {"seed": 1}, "1 V"])
def test_bad_noise_is_refused(simulate, noise):
    with pytest.raises(InputError, match="initial.noise"):
        simulate(cell(), initial__noise=noise)


def test_a_planar_cell_over_its_threshold_warns_unless_noise_switches_it(simulate):
    config = cell(1.5, tilt=0) | {"time": {"end": 0.02}}
    config["material"] = {"name": "5CB", "a": -8.67e5, "b": 2.133e8, "c": 1.733e8}  # as in theory
    rate = np.pi**2 * K11 / (GAMMA1 * 1e-12) * ((1.5 / threshold(K11)) ** 2 - 1)
    assert growth_time(simulate(config)) == pytest.approx(1 / rate, rel=0.03)
    noisy = simulate(config, initial__noise=1)
    tilt, _ = tilt_and_capacitance(1.5, K11, K33, EPS_PAR, EPS_PERP, 1e-6)
    assert abs(last(noisy, "probe_mid_tilt")) == pytest.approx(tilt, abs=0.1)
    assert not growth_time(noisy)


@pytest.mark.parametrize(("ratio", "warns"), [(0.97, False), (1.03, True)])
def test_the_warning_begins_at_the_threshold(simulate, ratio, warns):
    run = simulate(cell(float(ratio * threshold(K11)), tilt=0), time={"end": 0.02})
    assert bool(growth_time(run)) == warns


def test_it_warns_at_the_edge_of_a_wave_and_of_a_pulse_that_has_ended(simulate):
    rate = np.pi**2 * K11 / (GAMMA1 * 1e-12) * ((1.5 / threshold(K11)) ** 2 - 1)
    wave = {"waveform": "square", "amplitude": 1.5, "frequency": 1000}
    run = simulate(cell(wave, tilt=0), time={"end": 0.01})
    assert growth_time(run) == pytest.approx(1 / rate, rel=0.03)
    run = simulate(cell({0: 0, 0.01: 1.5, 0.02: 0}, tilt=0), time={"end": 0.021})
    assert growth_time(run) == pytest.approx(1 / rate, rel=0.03)
    assert "until the switch at t = 0.02 s" in run.info["warnings"][0]
    brief = simulate(cell({0: 0, 0.01: 1.5, 0.0103: 0}, tilt=0), time={"end": 0.021})
    assert not growth_time(brief)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"scheme__type": "discrete_gradient", "time": {"end": 0.005, "dt": 1e-4}},
        {"boundary__top__potential": {0: 1.5, 0.001: "floating"}, "time": {"end": 0.01}},
    ],
)
def test_it_warns_with_a_ringing_order_and_with_a_floating_plate(simulate, changes):
    rate = np.pi**2 * K11 / (GAMMA1 * 1e-12) * ((1.5 / threshold(K11)) ** 2 - 1)
    assert growth_time(simulate(cell(1.5, tilt=0), **changes)) == pytest.approx(1 / rate, rel=0.03)


@pytest.mark.slow
def test_it_warns_under_convex_splitting(simulate):
    """The paper's model with a stiff order, in a square whose threshold is 2π."""
    config = {
        "mesh": {"type": "rectangle", "cells": 24},
        "parameters": {"a": -1e4, "b": 0, "c": 2e4, "L1": 1, "eps1": 100, "eps2": 1},
        "truncation": "none",
        "initial": {"twist": 0},
        "boundary": {"all": {"anchoring": "initial", "potential": "10 * y"}},
        "time": {"end": 0.2, "dt": 0.01},
    }
    assert growth_time(simulate(config)) == pytest.approx(1 / (50 - 2 * np.pi**2), rel=0.03)
    assert not growth_time(simulate(config, boundary__all__potential="6 * y"))


@pytest.mark.slow
def test_a_free_azimuth_and_a_moving_state_get_no_warning(simulate):
    free = simulate(cell(8, tilt=90), material="MBBA", time={"end": 0.05}, initial__noise=1)
    assert abs(last(free, "probe_mid_tilt")) < 45 and not growth_time(free)
    assert not growth_time(simulate(cell(1.5, tilt=2), time={"end": 5e-4}))


@pytest.mark.slow
def test_the_same_noise_and_warning_on_two_ranks(simulate, tmp_path):
    config = cell(1.5, tilt=0) | {"time": {"end": 0.005}}
    config["mesh"] |= {"type": "rectangle", "plane": "xz", "cells": 12, "periodic": "x"}
    path = write(tmp_path / "cell.yaml", config)
    cli("run", path, "-o", tmp_path / "flat", ranks=2)
    assert growth_time(lcsim.load(tmp_path / "flat")) == growth_time(simulate(config)) > 0
    cli("run", path, "-o", tmp_path / "noisy", "--set", "initial.noise=2", ranks=2)
    run = simulate(config, initial__noise=2)
    assert np.array_equal(lcsim.load(tmp_path / "noisy").Q(0), run.Q(0))
    assert np.array_equal(*(run.Q(0)[run.points[:, 0] == x] for x in (0, 1)))
