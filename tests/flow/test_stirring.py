"""Sliding walls, pressure gradients and activity, against exact solutions."""

import numpy as np
import pytest
from flowing import LESLIE, flow_imbalance, slab, widened
from support import example, last

import lcsim
from lcsim.errors import InputError, SolverError
from lcsim.results.analysis.defects import point_defects

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")
A1, A2, A3, A4, A5, A6 = LESLIE["5CB"]
ETA_A, ETA_B, ETA_C = A4 / 2, (A3 + A4 + A6) / 2, (A4 + A5 - A2) / 2
# So slow that the anchoring holds the director.
CREEP, GAP = 1e-9, 4e-6


@pytest.mark.parametrize(
    ("director", "viscosity"),
    [
        ([0, 1, 0], ETA_A),
        ([1, 0, 0], ETA_B),
        ([0, 0, 1], ETA_C),
        ([1, 0, 1], (ETA_B + ETA_C) / 2 + A1 / 4),
    ],
)
def test_a_held_director_has_miesowiczs_viscosities(simulate, director, viscosity):
    run = simulate(slab(cells=8, velocity=[CREEP, 0, 0], initial={"director": director}))
    assert last(run, "force_top_x") == pytest.approx(-viscosity * CREEP / GAP, rel=1e-4, abs=0)
    assert run.velocity()[:, 0] == pytest.approx(CREEP * run.points[:, 0] / 4, abs=1e-4 * CREEP)


def test_the_wall_does_the_work_that_the_fluid_dissipates(simulate):
    wave = {"waveform": "sine", "amplitude": "20 um/s", "frequency": 10}
    run = simulate(slab(cells=20, velocity=[wave, 0, 0], initial={"twist": 90}, time={"end": 0.1}))
    rows, expected = run.diagnostics, ETA_A * 20e-6**2 / GAP * 0.1 / 2
    for column in ("wall_work", "boundary_work", "viscous_dissipation", "dissipation"):
        share = 1 if column != "viscous_dissipation" else 1 - (A2 + A3) ** 2 / (2 * (A3 - A2) * A4)
        assert rows[column].sum() == pytest.approx(share * expected, rel=0.01, abs=0)
    # No energy is stored here, and one step's work is near the rounding of the bulk energy.
    assert np.abs(rows["balance_error"]).max() < 1e-8 * expected and not run.info["warnings"]


@pytest.mark.parametrize(("top", "mean"), [("no_slip", 1 / 12), ("slip", 1 / 3)])
@pytest.mark.parametrize("across", [[], [3]])
def test_poiseuille_flow_along_the_director(simulate, top, mean, across):
    config = slab(cells=40, initial={"tilt": 0}, flow={"pressure_gradient": ["-1 Pa/m", 0, 0]})
    config["boundary"]["top"]["flow"] = top
    run = simulate(widened(config, across) if across else config)
    assert last(run, "mean_vx") == pytest.approx(mean * GAP**2 / ETA_B, rel=2e-3, abs=0)


def test_a_sealed_shear_cell_builds_up_the_pressure_of_lubrication_theory(simulate):
    config = widened(slab(cells=16, velocity=[CREEP, 0, 0], initial={"twist": 90}), [40], 200)
    run = simulate(config, mesh__periodic=[], output__probes={"a": [80, 2], "b": [120, 2]})
    gradient = (last(run, "probe_b_pressure") - last(run, "probe_a_pressure")) / 40e-6
    assert gradient == pytest.approx(6 * ETA_A * CREEP / GAP**2, rel=0.01, abs=0)
    assert last(run, "probe_a_vx") == pytest.approx(-CREEP / 4, rel=0.02, abs=0)


def test_the_normal_force_on_a_lid_is_that_of_the_pressure_which_is_shown(simulate):
    """A creeping flow in a cavity has a pressure that is odd about the middle."""
    config = widened(slab(cells=16, velocity=[CREEP, 0, 0], initial={"twist": 90}), [64], 16)
    run = simulate(config, mesh__periodic=[])
    corner = np.abs(run.pressure()).max() * 16e-6
    assert abs(last(run, "force_top_z")) < 0.02 * corner


@pytest.mark.parametrize("across", [[], [4]])
def test_each_layer_of_a_sealed_cell_has_its_own_return_flow(simulate, across):
    config = slab(cells=100, thickness=10, velocity=[CREEP, 0, 0], initial={"twist": 90})
    config |= {"flow": {"sealed": "x"}, "dielectrics": {"g": {"permittivity": 4, "where": "4<z<6"}}}
    config["boundary"]["g"] = {"anchoring": "initial"}
    run = simulate(widened(config, across) if across else config, output={"vtk": False})
    force = last(run, "force_top_x") / (4e-6 if across else 1)
    assert force == pytest.approx(-4 * ETA_A * CREEP / GAP, rel=2e-3, abs=0)
    assert np.abs(run.velocity()[run.points[:, -1] < 5]).max() < 1e-4 * CREEP


def test_a_pressure_gradient_pumps_through_a_long_open_channel(simulate):
    config = widened(slab(cells=16, initial={"twist": 90}), [100], 200)
    config["boundary"] |= {"left": "open", "right": "open"}
    run = simulate(config, mesh__periodic=[], flow={"pressure_gradient": [-100, 0, 0]})
    assert last(run, "mean_vx") == pytest.approx(100 * GAP**2 / (12 * ETA_A), rel=0.02, abs=0)


def test_steps_follow_a_wall_that_the_director_does_not_feel(simulate):
    wave = {"waveform": "sine", "amplitude": 1e-7, "frequency": 100}
    run = simulate(slab(cells=8, velocity=[wave, 0, 0], initial={"twist": 90}, time={"end": 0.1}))
    work = ETA_A * 1e-14 / GAP * 0.1 / 2
    assert run.diagnostics["wall_work"].sum() == pytest.approx(work, rel=0.02, abs=0)


def test_open_ends_let_a_shear_flow_through(simulate):
    config = widened(slab(cells=8, velocity=[CREEP, 0, 0], initial={"twist": 90}), [40], 200)
    config["boundary"] |= {"left": "open", "right": "open"}
    run = simulate(config, mesh__periodic=[], output__probes={"a": [100, 1]})
    assert last(run, "probe_a_vx") == pytest.approx(CREEP / 4, rel=0.01, abs=0)


def test_a_spinning_disk_turns_as_a_rigid_body(simulate):
    config = {
        "mesh": {"type": "disk", "cells": 12, "unit": "um"},
        "material": "5CB",
        "flow": True,
        "initial": {"twist": 10},
        "boundary": {"rim": {"velocity": ["-1e-5 * y", "1e-5 * x", 0]}},
        "time": {"end": 0.05},
        "output": {"probes": {"p": [0.3, 0.2]}},
    }
    run = simulate(config)
    assert last(run, "probe_p_twist") == pytest.approx(10 + np.degrees(10 * 0.05), abs=0.05)
    assert last(run, "probe_p_vy") == pytest.approx(0.3e-5, rel=1e-3, abs=0)


def test_strong_shear_aligns_the_director(simulate):
    run = simulate(slab(cells=200, velocity=["20 mm/s", 0, 0]))
    assert last(run, "probe_mid_tilt") == pytest.approx(
        np.degrees(np.arctan((A3 / A2) ** 0.5)), abs=0.05
    )
    assert not run.info["warnings"]
    found = lcsim.stability(run, modes=2)
    assert not found.grows.any()


def test_a_tumbling_director_has_no_steady_flow(simulate):
    config = slab(cells=8, velocity=["1 mm/s", 0, 0])
    config["material"]["leslie"] = [-6e-3, -70e-3, 7e-3, 65e-3, 50e-3, -13e-3]
    for side in config["boundary"].values():
        del side["anchoring"]
    with pytest.raises(SolverError, match="no steady flow was found.*tumbles"):
        simulate(config)


def test_fast_oscillation_of_a_thick_cell_warns_of_inertia(simulate):
    wave = {"waveform": "sine", "amplitude": 1e-3, "frequency": 500}
    config = slab(cells=10, thickness=300, velocity=[wave, 0, 0], initial={"twist": 90})
    with pytest.warns(UserWarning, match="inertia would matter"):
        simulate(config, time={"end": 4e-3})


def channel(activity, **sections):
    """Of the paper's model with S = 1, 10 wide, and anchored along its walls."""
    return {
        "mesh": {"type": "rectangle", "upper": [0.5, 10], "cells": [2, 40], "periodic": "x"},
        "parameters": {"a": -500, "b": 0, "c": 1000, "L1": 1, "eps1": 1, "eps2": 0}
        | {"viscosities": {"beta4": 6, "mu2": -1}},
        "flow": {"activity": activity},
        "initial": {"twist": 0},
        "boundary": {"bottom": {"anchoring": "initial"}, "top": {"anchoring": "initial"}},
        "scheme": {"type": "bdf2", "lump_bulk": True},
        "time": {"steady": True},
        "output": {"vtk": False},
    } | sections


# K (2π/d)² η / (ζ S α3) = −1 between plates, with K = 2, α3 = (γ1 + γ2)/2 = 1/2 and η = ηb = 3.
THRESHOLD = -2 * (2 * np.pi / 10) ** 2 * 3 / 0.5


@pytest.mark.parametrize(("factor", "flows"), [(0.97, False), (1.03, True)])
def test_an_active_channel_begins_to_flow_at_the_threshold_of_linear_theory(
    simulate, factor, flows
):
    run = simulate(channel(factor * THRESHOLD))
    assert (last(run, "max_speed") > 1e-3) == flows
    assert not lcsim.stability(run, modes=1).grows.any()


def test_a_run_in_time_that_rests_on_the_unstable_state_says_so(simulate):
    with pytest.warns(UserWarning, match="at rest in an unstable state"):
        run = simulate(channel(1.5 * THRESHOLD, time={"end": 10}))
    assert lcsim.stability(run, modes=1).grows.all()


def test_a_stirred_fluid_has_no_equilibria_to_follow(tmp_path):
    with pytest.raises(InputError, match="sheared, pumped or active"):
        lcsim.threshold(channel(1), vary="flow.activity=0:9", output=tmp_path)


def test_there_is_no_flow_at_equilibrium_around_defects_within_a_curved_wall(simulate):
    config = {
        "mesh": {"type": "disk", "cells": 16, "radius": 0.1, "unit": "um"},
        "material": {"name": "5CB", "coherence_length": "12 nm"},
        "initial": {"twist": "(atan2(y, x - 0.05) + atan2(y, x + 0.05)) * 90 / pi"},
        "boundary": {"rim": {"anchoring": "homeotropic"}},
        "flow": True,
    }
    moving = simulate(config, time={"end": 1e-5})
    rest = simulate(config, time={"steady": True})
    assert not rest.velocity().any() and len(point_defects(rest, -1).charges) == 2
    resting = simulate(config, initial={"from": str(rest.path)}, time={"end": 1e-5})
    assert resting.diagnostics["max_speed"].max() < 1e-6 * moving.diagnostics["max_speed"].max()


def test_the_positive_defect_outruns_the_negative_one(simulate):
    config = {
        "mesh": {"type": "rectangle", "lower": [-0.4, -0.3], "upper": [0.4, 0.3], "unit": "um"}
        | {"cells": [48, 36]},
        "material": {"name": "5CB", "K11": 6e-12, "K22": 6e-12, "K33": 6e-12}
        | {"coherence_length": "15 nm"},
        "initial": {
            "twist": "(atan2(y - 0.001, x + 0.121) - atan2(y - 0.001, x - 0.121)) * 90 / pi"
        },
        "time": {"end": 1e-4, "tolerance": 0.01},
        "output": {"vtk": False},
    }

    def ways(run):
        found = point_defects(run, -1)
        return [0.121 - abs(found.positions[found.charges == q][0, 0]) for q in (0.5, -0.5)]

    (plus, minus), (still_plus, still_minus) = (
        ways(simulate(config, flow=True)),
        ways(simulate(config)),
    )
    assert still_plus == pytest.approx(still_minus, rel=0.05, abs=0)
    # Their ways differ by over twice what the mesh alone makes them differ.
    assert plus > 1.1 * minus > 0 and plus > still_plus


MADE_UP = {
    "mesh": {"type": "rectangle"},
    "parameters": {"a": -0.3, "b": -4, "c": 4, "L1": 1, "eps1": 2.5, "eps2": 0.5}
    | {"viscosities": {"beta4": 3, "mu2": -1, "beta1": 0.5}},
    "flow": {"activity": 0.7},
    "exact": {
        "twist": "40 * sin(2 * x + y) * cos(3 * t)",
        "order": "0.6 + 0.2 * x * y",
        "u": "x * y * cos(t)",
        "velocity": ["sin(2 * x) * cos(y) * cos(2 * t)", "-2 * cos(2 * x) * sin(y) * cos(2 * t)"],
        "pressure": "sin(3 * x) * cos(2 * y)",
    },
    "scheme": "discrete_gradient",
    "output": {"vtk": False, "every": 0},
}


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_manufactured_solution_has_the_right_orders_in_space(simulate, degree):
    def errors(cells):
        time = {"end": 2e-3, "steps": 4}
        run = simulate(MADE_UP, mesh__cells=cells, time=time, scheme__degree=degree)
        assert flow_imbalance(run) < 1e-8
        (x, y), exact, xyz = run.points.T, run.config.exact, np.pad(run.points, ((0, 0), (0, 1)))
        v = np.column_stack([each(xyz, 1.75e-3) for each in exact.velocity])
        p = run.pressure() - np.sin(3 * x) * np.cos(2 * y)
        gaps = run.Q() - exact.values(2, xyz, 2e-3), run.velocity() - v, p - p.mean()
        return np.array([np.sqrt(np.mean(each**2)) for each in gaps])

    orders = np.log2(errors(16 // degree) / errors(32 // degree))
    assert (orders > [degree + 0.7, degree + 0.8, degree - 0.1]).all(), orders


@pytest.mark.parametrize(
    ("scheme", "order"), [("discrete_gradient", 2), ("bdf2", 2), ("convex_splitting", 1)]
)
def test_and_in_time(simulate, scheme, order):
    runs = [
        simulate(MADE_UP, mesh__cells=6, time={"end": 0.4, "steps": n}, scheme=scheme)
        for n in (16, 32, 64)
    ]
    first, second = (np.abs(a.Q() - b.Q()).max() for a, b in zip(runs, runs[1:], strict=False))
    assert np.log2(first / second) == pytest.approx(order, abs=0.2)
    assert flow_imbalance(runs[0]) < 1e-8


def test_a_periodic_active_box_keeps_its_balance_and_does_not_drift(simulate):
    run = simulate(example("active_turbulence"), mesh__cells=24, time__end=3, output={"vtk": False})
    rows = run.diagnostics
    assert flow_imbalance(run) < 1e-8 and rows["active_work"].sum() > 0
    assert np.abs([rows["mean_vx"], rows["mean_vy"]]).max() < 1e-8 * rows["max_speed"].max()
