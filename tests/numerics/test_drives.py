"""Data that change in time: steps must see all of them, and averages must be right."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import GAMMA1, K11, cell, imbalance, last

from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.inputs.drives.intervals import INTERVALS, Range
from lcsim.inputs.drives.variation import Drives
from lcsim.inputs.expressions import ARITY, NUMPY, Expression
from lcsim.results.analysis.switching import switching_times
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare

ORIGIN = np.zeros((1, 3))
OPERATORS = [name for name in NUMPY if name not in ARITY and name not in ("neg", "not")]


def formulas(inner):
    calls = st.sampled_from(sorted(ARITY)).flatmap(
        lambda name: st.lists(inner, min_size=ARITY[name], max_size=ARITY[name]).map(
            lambda arguments: f"{name}({', '.join(arguments)})"
        )
    )
    operations = st.tuples(inner, st.sampled_from(OPERATORS), inner)
    return calls | operations.map("({0[0]} {0[1]} {0[2]})".format) | inner.map("(not {})".format)


STARTS = st.integers(-300, 300).map(lambda n: n / 100)
LEAVES = st.sampled_from(["t", "(3*t - 2)", "(1 - t)", "(-t)", "(2 + 0*x)", "(x - 3)"])


@given(
    st.recursive(LEAVES, formulas, max_leaves=6),
    STARTS,
    st.integers(1, 3000).map(lambda n: n / 1000),
)
def test_bounds_hold_every_value_and_flag_every_jump(text, start, length):
    term, times = Expression.of(f"{text} + 0*t").term, start + np.linspace(0, length, 2001)
    with np.errstate(all="ignore"):
        values = term.evaluate({"t": times, "x": 0.0})
        low, high, jumps = term.evaluate({"t": Range(times[0], times[-1]), "x": 0.0}, INTERVALS)
    if np.isfinite(values).all():
        slack = 1e-9 * (1 + np.abs(values).max())
        assert low - slack <= values.min() and values.max() <= high + slack
        is_stepped = 1 < len(np.unique(values)) < 4 and np.ptp(values) > 0.5
        assert jumps or not is_stepped or "min" in text or "max" in text or "pow" in text


def drives_of(potential):
    case = prepare(load_config(cell(potential, cells=2) | {"time": {"end": 1}}))
    return Drives(case.layout, case.plan.physics.coefficients)


@pytest.mark.parametrize(
    ("potential", "is_nearly_linear"),
    [
        ("sin(2*pi*16*t)", False),
        ("3 * exp(-((t - 0.4321) / 1e-9)^2)", False),
        ("t + 0.3 / (1 + (t - 0.7)^2 * 1e14)", False),
        ("1000 + max(0, 1 - 1e6 * abs(t - 0.3))", False),
        ("tanh((t - 0.99) * 1e5)", False),
        ("z * (mod(t, 0.25) > 0.24999)", False),
        ("sqrt(abs(t - 0.6) - 0.01)", False),
        ({"waveform": "triangle", "amplitude": 1, "frequency": 64}, False),
        ("5 * t", True),
        ("sin(t)^2 + cos(t)^2 + t - t", True),
        ("sin(0.01 * (t - 0.511)) / (0.01 * (t - 0.511))", True),
        ("2 + 1e-5 * sin(1000 * t)", True),
    ],
)
def test_what_the_ends_of_a_step_would_hide(potential, is_nearly_linear):
    assert drives_of(potential).is_nearly_linear(0, 1, 1e-3) == is_nearly_linear


@pytest.mark.parametrize(
    ("potential", "jump"),
    [
        ("sign(sin(2*pi*1000*t))", 0.1005),
        ("floor(7*t)", 1 / 7),
        ("abs(t - 0.5) < 1e-9", 0.5 - 1e-9),
        ("where(t^2 < 0.5, 0, sign(sin(100*t)))", 0.5**0.5),
        ("floor(1e7 * t) / 1e7", math.inf),
    ],
)
def test_jumps_are_found_however_they_are_written(potential, jump):
    assert drives_of(potential).first_jump(0.1, 1, 1e-3) == pytest.approx(jump, rel=1e-13)


def late(name, start):
    pulse = f"exp(-((t - {start} - 5e-4) / 1.5e-4)^2)"
    potentials = {
        "sine": f"(t > {start}) * 2 * sin(2*pi*4000*t)",
        "pulse": f"2.5 * {pulse}",
        "sign": f"(1 + sign(sin(2*pi*25*(t - {start})))) * (mod(t, 0.01) < 3e-4)",
        "ramp": f"max(0, 3 - 1e4 * abs(t - {start} - 3e-4))",
    }
    if name == "field":
        sides = {"all": {"anchoring": "initial"}}
        return cell(cells=30) | {"boundary": sides, "field": [0, 0, f"3e6 * {pulse}"]}
    if name == "anchoring":
        return cell(cells=30, anchoring={"tilt": f"5 + 60 * {pulse}"})
    return cell(potentials[name], cells=30)


@pytest.mark.parametrize("name", ["sine", "pulse", "sign", "ramp", "field", "anchoring"])
def test_adaptive_steps_agree_with_fine_ones_after_a_long_rest(simulate, name):
    """The reference is the same drive without the rest before it, in short fixed steps."""
    run = simulate(late(name, 0.02), time={"end": 0.021, "max_dt": 0.021, "tolerance": 3e-3})
    fine = simulate(late(name, 0), time={"end": 0.001, "steps": 500}, output__every=0)
    assert last(run, "probe_mid_tilt") == pytest.approx(last(fine, "probe_mid_tilt"), abs=0.2)
    assert last(run, "probe_mid_tilt") > 10 and imbalance(run) < 1e-8
    assert not run.info["warnings"] and not fine.info["warnings"]


def test_a_square_wave_written_with_sign_lands_on_its_edges(simulate):
    wave = {"waveform": "square", "amplitude": 1.5, "frequency": 5000}
    typed, written = (
        simulate(cell(v, cells=20), time={"end": 5e-4, "tolerance": 0.01})
        for v in (wave, "1.5 * sign(sin(2*pi*5000*t))")
    )
    rows = written.diagnostics
    edges = np.isin(rows["time"], [1e-4, 2e-4, 3e-4, 4e-4])
    assert np.sign(rows["probe_mid_potential"][edges]).tolist() == [-1, 1, -1, 1]
    assert last(written, "probe_mid_tilt") == pytest.approx(last(typed, "probe_mid_tilt"), abs=0.05)
    assert imbalance(written) < 1e-8


def test_anchoring_that_jumps_does_work_and_dissipates_nothing_by_it(simulate):
    jumping = {"tilt": "5 + 15 * (mod(t, 0.01) > 0.0099)"}
    run = simulate(cell(cells=20, anchoring=jumping), time={"end": 0.0105, "tolerance": 0.01})
    rows = run.diagnostics
    (on,) = np.flatnonzero(rows["time"] == 0.0099)
    assert rows["boundary_work"][on] == pytest.approx(rows["energy"][on], rel=1e-6, abs=0)
    assert imbalance(run) < 1e-8 and not run.info["warnings"]
    # The pulse diffuses in from both walls, as a sine series.
    n, time = np.arange(1, 20, 2), np.pi**2 * K11 / (GAMMA1 * 1e-12) * 1e-4
    series = 60 / np.pi / n * (1 - np.exp(-(n**2) * time)) * np.exp(-5 * n**2 * time)
    assert last(run, "probe_mid_tilt") == pytest.approx(
        5 + series @ np.sin(n * np.pi / 2), abs=0.05
    )


def wave(shape="sine", amplitude=1, frequency=1e6, **more):
    return {"waveform": shape, "amplitude": amplitude, "frequency": frequency, **more}


def test_a_waveform_in_a_schedule_and_its_phase():
    entries = {0: 1, 1: wave("square", 2, 1, phase=-90, duty=0.25), 3: wave("sine", 3, 2, phase=90)}
    config = load_config(cell(entries))
    signal = config.signals[1]
    assert [signal(ORIGIN, t)[0] for t in (0.9, 1, 1.25, 1.5, 3)] == pytest.approx(
        [1, -2, 2, -2, 3]
    )
    assert [signal.next_switch(t) for t in (0, 1, 1.25, 2.5, 3)] == [1, 1.25, 1.5, 3, math.inf]
    assert switching_times(config, 4) == [0, 1, 3]
    assert load_config(config.as_dict()).as_dict() == config.as_dict()
    with pytest.raises(InputError, match=r"top.potential.1.amplitud: unknown key. Did you mean"):
        load_config(cell({0: 0, 1: {"waveform": "sine", "amplitud": 1}}))


def averaged(*potentials, **sections):
    sides = dict(zip(["bottom", "top", "left"], potentials, strict=False))
    config = cell() | {"mesh": {"type": "rectangle", "cells": 2, "unit": "um"}, "output": {}}
    config["boundary"] = {side: {"potential": value} for side, value in sides.items()}
    return prepare(load_config(config | {"time": {"steady": True, "averaged": True}} | sections))


@pytest.mark.parametrize(
    ("potentials", "steady"),
    [
        ([0, wave("sine", 2)], [0, 2**0.5]),
        ([wave("triangle", 3), 0], [3**0.5, 0]),
        ([1, wave("square", 2, offset=2, duty=0.25)], [1, 1 + (9 / 4 + 3 / 4) ** 0.5]),
        ([wave(), wave(phase=180)], [0, 2**0.5]),
        ([wave(), wave(phase=60)], [0, 0.5**0.5]),
        ([wave("square"), wave("square", phase=45)], [0, 1]),
        ([wave(), wave(frequency=1e6 * math.pi)], [0, 1]),
        ([wave("square"), wave(frequency=3e6)], [0, (1.5 - 4 / (3 * math.pi)) ** 0.5]),
        ([0, wave("square", 2), wave("square", 1, phase=180)], [0, 2, -1]),
        ([wave(), wave(), wave()], [0, 0, 0]),
    ],
)
def test_the_steady_voltages_that_stand_for_waveforms(potentials, steady):
    layout = averaged(*potentials).layout
    assert [c.potential(ORIGIN, 0)[0] for c in layout.conductors] == pytest.approx(steady)
    assert not layout.warnings


FLEXO = {"material": {"name": "5CB", "e_flexo": 1e-11}}


@pytest.mark.parametrize(
    ("potentials", "sections", "cause"),
    [
        ([0, wave(), wave(phase=120)], {}, "changes its shape"),
        ([0, wave(), wave(frequency=2e6)], {}, "changes its shape"),
        ([0, wave(), 1], {}, "changes its shape"),
        ([], {"field": [wave(), wave(phase=90), 0]}, "changes its shape"),
        ([wave(), wave(frequency=1e6 + 1)], {}, "beats at a frequency of 1,"),
        (["x", wave()], {}, "bottom is a formula"),
        ([0, "sin(1e6 * t)"], {}, "not on a formula"),
        ([0, wave(offset=0.1)], FLEXO, "flexoelectric"),
    ],
)
def test_what_cannot_be_averaged_is_refused(potentials, sections, cause):
    with pytest.raises(InputError, match=f"time.averaged: .*{cause}"):
        averaged(*potentials, **sections)


def test_an_average_says_what_it_leaves_out():
    polar = averaged(0, wave(), **FLEXO)
    assert "flexoelectric response drops out" in warnings_for(polar)[0]
    assert polar.config.coefficients.eps3 == 0 != averaged(0, 1, **FLEXO).config.coefficients.eps3
    assert "would follow" in warnings_for(averaged(0, wave(frequency=50)))[0]
    assert not warnings_for(averaged(0, wave("square", frequency=50)))


def test_an_averaged_run_agrees_with_one_that_follows_the_waves(simulate):
    config = cell({0: 0, 1e-4: wave("sine", 2, 2e4, phase=100), 5e-4: 0}, cells=20)
    config["boundary"]["bottom"]["potential"] = wave("square", 1, 2e4)
    followed, mean = (
        simulate(config, time={"end": 6e-4, "tolerance": 0.01, "averaged": averaging})
        for averaging in (False, True)
    )
    assert last(mean, "probe_mid_tilt") == pytest.approx(last(followed, "probe_mid_tilt"), abs=0.3)
    assert last(mean, "probe_mid_tilt") > 20 and last(mean, "step") < last(followed, "step") / 4


def test_an_averaged_steady_state_is_that_of_the_rms_voltage(simulate):
    run = simulate(cell(wave("sine", 2**0.5)), time__averaged=True)
    assert last(run, "probe_mid_tilt") == pytest.approx(44.801, abs=0.05)
