"""Cells that switch, against independent solvers of Ericksen and Leslie's equations."""

import numpy as np
import pytest
from flowing import BACKFLOW, LESLIE, REST, at, flow_imbalance, slab, switched, widened
from support import assert_same, cli, write

import lcsim

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")


@pytest.mark.parametrize("case", BACKFLOW)
def test_the_tilt_with_and_without_flow(simulate, case):
    (config, times), (_, with_flow, without) = switched(case), BACKFLOW[case]
    run, still = simulate(config), simulate(config, flow=False)
    assert at(run, "probe_mid_tilt", times) == pytest.approx(with_flow, abs=0.4)
    assert at(still, "probe_mid_tilt", times) == pytest.approx(without, abs=0.4)
    assert flow_imbalance(run) < 1e-8 and not run.info["warnings"]
    assert (run.info["format_version"], still.info["format_version"]) == (3, 1)
    assert "backflow is left out" in still.info["notes"][-1] and not run.info["notes"]


def test_a_run_without_flow_says_about_how_much_that_matters(simulate):
    """Flow makes the bend cell 2.7 times as fast, plain cells 4 to 14%, and a twist no faster."""

    def estimate(config):
        return simulate(config, flow=False).info["backflow_speed_up"]

    assert 1.8 < estimate(switched("bend")[0]) < 3.5
    assert 1.04 < estimate(switched("planar")[0]) < 1.2
    bend = switched("bend", cells=24)[0] | {"time": {"dt": 1e-4, "steps": 2}}
    assert estimate(widened(bend, [2], width=0.3)) == pytest.approx(estimate(bend), rel=0.05)
    twist = slab(initial={"twist": "40 * sin(pi * z / 4)"}, time={"end": 0.02})
    assert estimate(twist) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "across"),
    [
        ("vertical", [3]),
        pytest.param("twisted", [2, 2], marks=pytest.mark.slow),
        ("planar", [2, 2]),
    ],
)
def test_a_section_and_a_box_give_the_same(simulate, case, across):
    config, times = switched(case, cells=120 if case == "twisted" else 60)
    run = simulate(widened(config, across, width=0.3))
    assert at(run, "probe_mid_tilt", times) == pytest.approx(BACKFLOW[case][1], abs=0.4)
    assert flow_imbalance(run) < 1e-8 and run.info["newton_steps"] == 0


def test_a_small_tilt_grows_as_linear_theory_says(simulate):
    """8.17-fold in 5 ms. A scheme that lags the flow by a step gets about 5."""
    config = slab("MBBA", volts=9, initial={"tilt": 89.99})
    run = simulate(config, time={"end": 5e-3, "tolerance": 1e-4})
    assert (90 - run.diagnostics["probe_mid_tilt"][-1]) / 0.01 == pytest.approx(8.17, rel=0.01)


def test_a_pure_twist_drives_no_flow(simulate):
    config = slab(initial={"twist": "60 * sin(pi * z / 4)"}, time={"end": 0.02})
    run = simulate(config)
    assert run.diagnostics["max_speed"].max() < 1e-12
    assert_same(run, simulate(config, flow=False), 1e-6)


def test_a_sealed_cell_has_no_net_flux_and_is_the_middle_of_a_long_closed_one(simulate):
    """Its elements are ten times as long as it is thick, and must not leak."""
    config, _ = switched("bend", cells=24)
    config |= {
        "time": {"dt": 2e-4, "steps": 4},
        "output": {"vtk": False, "probes": {"q": [400, 0, 1]}},
    }
    config["boundary"]["top"]["potential"] = 4
    free, sealed = simulate(config), simulate(config, flow={"sealed": "x"})
    closed = simulate(widened(config, [20], width=800), mesh__periodic=[])
    speed = np.abs(free.diagnostics["probe_q_vx"][-1])
    assert abs(free.diagnostics["mean_vx"][-1]) > 0.5 * speed
    assert np.abs(sealed.diagnostics["mean_vx"]).max() < 1e-8 * speed
    assert (
        abs(closed.diagnostics["probe_q_vx"][-1] - sealed.diagnostics["probe_q_vx"][-1])
        < 0.01 * speed
    )
    assert max(flow_imbalance(sealed), flow_imbalance(closed)) < 1e-8


def pixel(cells):
    """With a dielectric, a strip electrode, a weak surface and a wall that slides."""
    weak = {"type": "weak", "strength": 1e-4, "tilt": 2, "twist": 70}
    return {
        "mesh": {"type": "rectangle", "plane": "xz", "periodic": "x", "unit": "um"}
        | {"lower": [0, -1], "upper": [8, 3], "cells": cells},
        "material": "5CB",
        "flow": {"sealed": ["x"]},
        "dielectrics": {"film": {"permittivity": 7, "where": "z < 0"}},
        "initial": {"tilt": "2 + 20 * sin(pi * z / 3)", "twist": "70 - 40 * sin(pi * z / 3)"},
        "boundary": {
            "bottom": {"potential": 0},
            "film": {"anchoring": "initial"},
            "top": {"anchoring": weak, "velocity": [{0: "50 um/s", 4e-4: 0}, 1e-5, 0]},
        },
        "electrodes": {"strip": {"side": "film", "where": "x < 4", "potential": 2}},
        "time": {"dt": 2e-4, "end": 8e-4},
        "output": {"every": 1},
    }


def test_the_iteration_gets_newtons_answer(simulate):
    run, newton = simulate(pixel([16, 12])), simulate(pixel([16, 12]), solver="newton")
    assert_same(run, newton, 1e-6)
    for ours, its in ((run.velocity(), newton.velocity()), (run.pressure(), newton.pressure())):
        assert np.abs(ours - its).max() < 1e-5 * np.abs(its).max()
    assert run.info["newton_steps"] == 0 and flow_imbalance(run) < 1e-8
    assert not run.velocity()[run.points[:, 1] < 0].any()


def test_it_resumes_on_three_ranks(simulate, tmp_path):
    path, alone = write(tmp_path / "pixel.yaml", pixel([16, 12])), simulate(pixel([16, 12]))
    lcsim.run(path, tmp_path / "out", set=["time.end=2e-4"])
    cli("run", path, "-o", tmp_path / "out", "--resume", ranks=3)
    run = lcsim.load(tmp_path / "out")
    assert_same(run, alone, 1e-6)
    for column in ("max_speed", "force_top_x", "force_top_y", "wall_work"):
        expected = alone.diagnostics[column]
        assert run.diagnostics[column] == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
    assert np.abs(run.pressure() - alone.pressure()).max() < 1e-5 * np.abs(alone.pressure()).max()


def test_iterations_stay_flat_under_refinement_and_in_long_cells(simulate):
    def iterations(length, cells):
        tilt = f"45 + 35 * sin(pi * z / 4) * cos(2 * pi * x / {length})"
        config = slab(
            "MBBA", cells[1], volts=5, initial={"tilt": tilt}, time={"dt": 2e-4, "steps": 3}
        )
        run = simulate(widened(config, cells[:1], length))
        assert run.info["newton_steps"] == 0
        return run.diagnostics["iterations"][1:].mean()

    counts = [iterations(8, [16, 8]), iterations(8, [64, 32]), iterations(400, [64, 16])]
    assert max(counts) < 1.5 * min(counts)


def test_an_adapting_mesh_and_an_averaged_drive(simulate):
    config, times = switched("twisted", cells=20)
    wave = {"waveform": "square", "amplitude": 5, "frequency": 1e4}
    config["boundary"]["top"]["potential"] = {0: wave, REST: 0}
    run = simulate(config, mesh__adapt=True, time__averaged=True)
    assert at(run, "probe_mid_tilt", times) == pytest.approx(BACKFLOW["twisted"][1], abs=0.4)
    assert np.count_nonzero(run.diagnostics["transfer"]) and flow_imbalance(run) < 1e-8


def test_a_section_adapts_with_a_sliding_wall(simulate):
    config = pixel([8, 8]) | {"time": {"end": 5e-3, "tolerance": 0.01}}
    config["initial"] = {"tilt": 2, "twist": 70}
    run = simulate(config, mesh__adapt={"tolerance": 0.02, "max_vertices": 400})
    assert np.count_nonzero(run.diagnostics["transfer"]) and flow_imbalance(run) < 1e-8
    on_top = run.velocity()[run.points[:, 1] > 3 - 1e-9]
    assert on_top == pytest.approx(np.tile([0, 1e-5, 0], (len(on_top), 1)))


def test_backflow_speeds_up_the_relaxation_of_bend_by_what_theory_says(simulate):
    """Between plates, k = 2ξ/d has ξ − tan ξ = −ξ (1 − A)/A, with A = α2²/(γ1 ηc)."""
    from scipy.optimize import brentq

    _, a2, a3, a4, a5, _ = LESLIE["MBBA"]
    gamma1, A = a3 - a2, 2 * a2**2 / ((a3 - a2) * (a4 + a5 - a2))
    xi = brentq(lambda xi: np.tan(xi) - xi / A, 0.1, np.pi / 2 - 1e-9)
    expected = 7.45e-12 * (2 * xi / 4e-6) ** 2 / (gamma1 * (1 - A))
    found = lcsim.stability(simulate(slab("MBBA", initial={"tilt": 90})), modes=3)
    assert found.rates[:2] == pytest.approx([expected] * 2, rel=2e-3)


def test_the_bend_cells_retardation_switches_in_the_time_of_the_reference(simulate):
    """From 10 to 90%. The reference's 0.2° are 1% of the swing, and so 4.5% of such a time."""

    def duration(flow):
        config = switched("bend")[0] | {"flow": flow, "time": {"end": REST + 0.03}}
        run = simulate(config, output={"vtk": False, "every": 1})
        after, order = np.flatnonzero(run.times >= REST), np.argsort(run.points[:, 0])
        upright = np.array([run.director(k)[order, 2] ** 2 for k in after])
        delay = np.trapezoid((upright / 1.54**2 + (1 - upright) / 1.72**2) ** -0.5, axis=1)
        done = (delay - delay[0]) / (delay[-1] - delay[0])
        return np.diff(np.interp([0.1, 0.9], done, run.times[after]))[0]

    fast, slow = duration(True), duration(False)
    assert [fast, slow] == pytest.approx([2.3e-3, 6.2e-3], rel=0.045)
    assert slow / fast == pytest.approx(2.7, abs=0.05)
