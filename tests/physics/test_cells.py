"""Real cells of 5CB, against Oseen–Frank theory and electrostatics."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from support import (
    EPS0,
    EPS_PAR,
    EPS_PERP,
    GAMMA1,
    K11,
    K22,
    K33,
    assert_same,
    cell,
    cli,
    example,
    imbalance,
    last,
    threshold,
    write,
)

import lcsim
from lcsim.errors import InputError
from lcsim.results.analysis.switching import switching_times

THICKNESS = 1e-6
ORDER = (2.133e6 + math.sqrt(2.133e6**2 + 24 * 8.67e3 * 1.733e6)) / (4 * 1.733e6)


def turn(run):
    """In degrees, between the mid-cell director at the start and at the end."""
    n = np.array([run.diagnostics[f"probe_mid_n{axis}"] for axis in "xyz"])
    return math.degrees(math.acos(min(1, abs(n[:, 0] @ n[:, -1]))))


@pytest.mark.parametrize(
    ("volts", "tilt"), [(0.5, 9.212), (0.8, 28.457), (1, 44.801), (1.5, 70.460), (2, 81.841)]
)
def test_mid_cell_tilt(simulate, volts, tilt):
    run = simulate(cell(volts))
    assert last(run, "probe_mid_tilt") == pytest.approx(tilt, abs=0.05 if volts == 1 else 0.15)
    assert imbalance(run) < 1e-8 and (np.diff(run.diagnostics["energy"]) < 1e-14).all()


@pytest.mark.parametrize(
    "mesh",
    [
        {"type": "rectangle", "plane": "xz", "upper": [0.2, 1], "cells": [1, 100], "periodic": "x"},
        {"type": "box", "upper": [0.2, 0.2, 1], "cells": [2, 1, 100], "periodic": ["x", "y"]},
    ],
    ids=["2d", "3d"],
)
def test_a_periodic_slab_agrees_with_the_interval(simulate, mesh):
    slab, line = simulate(cell(1), mesh=mesh | {"unit": "um"}), simulate(cell(1))
    assert last(slab, "probe_mid_tilt") == pytest.approx(last(line, "probe_mid_tilt"), abs=0.005)
    area = 0.2e-6 ** (slab.points.shape[1] - 1)
    assert last(slab, "energy") == pytest.approx(area * last(line, "energy"), rel=1e-4, abs=0)


@pytest.mark.slow
def test_quadratic_elements_on_a_coarse_mesh(simulate):
    assert last(simulate(cell(1, cells=30), scheme__degree=2), "probe_mid_tilt") == pytest.approx(
        44.801, abs=0.05
    )


def test_the_unit_of_the_mesh_changes_nothing(simulate):
    metres = simulate(cell(1), mesh__unit="m", mesh__upper=1e-6, output__probes={"mid": 0.5e-6})
    for column in ("probe_mid_tilt", "energy", "capacitance"):
        assert last(metres, column) == pytest.approx(
            last(simulate(cell(1)), column), rel=1e-7, abs=0
        )


def test_the_splay_threshold_and_leaving_the_unstable_state(simulate):
    below, above = (
        turn(simulate(cell(factor * threshold(K11), tilt=0))) for factor in (0.99, 1.01)
    )
    assert threshold(K11) == pytest.approx(0.775, abs=5e-4) and below < 1e-3 and above > 3


@pytest.mark.parametrize(
    ("K", "tilt", "direction"), [(K22, 0, [0, 1, 0]), (K33, 90, [1, 0, 0])], ids=["twist", "bend"]
)
def test_the_twist_and_bend_thresholds_in_a_uniform_field(simulate, K, tilt, direction):
    config = cell(tilt=tilt) | {"boundary": {"all": {"anchoring": "initial"}}}
    critical = threshold(K) / THICKNESS * np.array(direction)
    below, above = (
        turn(simulate(config, field=(factor * critical).tolist())) for factor in (0.99, 1.01)
    )
    assert below < 1e-3 and above > 3


def test_weak_anchoring_lowers_the_threshold(simulate):
    """Rapini and Papoular: cot(πv/2) = π K v / (W d), for v = V / Vth."""
    W = 3e-5
    v = brentq(
        lambda v: 1 / math.tan(math.pi * v / 2) - math.pi * K11 * v / (W * THICKNESS), 0.01, 0.999
    )
    anchoring = {"type": "weak", "strength": W, "tilt": 0}
    below, above = (
        simulate(cell(factor * v * threshold(K11), tilt=0, anchoring=anchoring))
        for factor in (0.99, 1.01)
    )
    assert v < 0.8 and turn(below) < 1e-3 and turn(above) > 3
    assert last(above, "surface") > 0 and imbalance(above) < 1e-8


def test_surface_energies_and_their_balance(simulate):
    boundary = {
        "bottom": {"anchoring": {"type": "homeotropic", "strength": 2e-5}},
        "top": {"anchoring": {"type": "degenerate_planar", "strength": 5e-5}},
    }
    run = simulate(cell(tilt=30, twist=40), boundary=boundary, time={"end": 2e-3})
    assert run.diagnostics["surface"][0] == pytest.approx(2e-5 / 2 * 0.75 + 5e-5 / 2 * 0.25)
    assert imbalance(run) < 1e-8 and last(run, "probe_mid_twist") == pytest.approx(40, abs=1e-3)
    assert abs(run.director(-1)[0, 2]) > 0.5 > abs(run.director(-1)[-1, 2])


def test_the_relaxation_time(simulate):
    run = simulate(cell(tilt="2 * sin(pi * z)"), time={"end": 3e-3})
    tilt, expected = run.diagnostics["probe_mid_tilt"], GAMMA1 * THICKNESS**2 / (math.pi**2 * K11)
    assert 3e-3 / math.log(tilt[0] / tilt[-1]) == pytest.approx(expected, rel=0.02)


def test_a_cycle_takes_few_steps_lands_on_its_times_and_survives_a_resume(simulate, tmp_path):
    marks = {"output.times": [0.0011, 0.0073], "output.every": 0}
    run = lcsim.run(example("planar_cell"), tmp_path / "whole", set=marks)
    rows = run.diagnostics
    assert rows["step"][-1] < 1000 and imbalance(run) < 1e-8
    assert run.times.tolist() == [0, 0.0011, 0.0073, 0.015]
    (switch,) = np.flatnonzero(rows["time"] == 0.005)
    assert rows["probe_middle_potential"][switch - 1 : switch + 1] == pytest.approx(
        [1, 0], abs=1e-6
    )
    assert rows["probe_middle_tilt"][[switch, -1]] == pytest.approx([81.841, 5], abs=0.15)
    lcsim.run(
        example("planar_cell"),
        tmp_path / "parts",
        set=marks | {"checkpoint": {"every": 50, "keep": 9}},
    )
    for checkpoint in sorted((tmp_path / "parts" / "checkpoints").iterdir())[1:]:
        checkpoint.unlink()
    record = tmp_path / "parts" / "run.json"
    record.write_text(record.read_text().replace("complete", "running"))
    resumed = lcsim.run(example("planar_cell"), tmp_path / "parts", set=marks, resume=True)
    assert resumed.info["jobs"] == 2
    assert_same(resumed, run)


def test_the_error_of_adaptive_steps_follows_the_tolerance(simulate):
    config = cell(2, cells=20) | {"time": {"end": 5e-4, "max_dt": 5e-4}}
    tilts = [
        last(simulate(config, time__tolerance=t), "probe_mid_tilt") for t in (1e-2, 1e-3, 3e-5)
    ]
    assert abs(tilts[1] - tilts[2]) < min(0.1, abs(tilts[0] - tilts[2]) / 4)


def test_steps_that_falsify_the_timing_are_pointed_out(simulate):
    with pytest.warns(UserWarning, match="numerical dissipation.*adaptive"):
        simulate(cell(tilt="30 * sin(pi * z)"), time={"end": 4e-3, "steps": 2})


def test_adaptive_steps_find_a_pulse_written_as_a_comparison(simulate):
    pulses = ["where(0.051 < t < 0.0515, 2, 0)", {0: 0, 0.051: 2, 0.0515: 0}]
    runs = [simulate(cell(pulse, cells=20), time={"end": 0.0515}) for pulse in pulses]
    tilts = [last(run, "probe_mid_tilt") for run in runs]
    assert tilts[0] == pytest.approx(tilts[1], abs=0.02) and tilts[0] > 30


def test_a_square_wave_acts_as_its_rms_voltage(simulate):
    wave = {"waveform": "square", "amplitude": 1.5, "frequency": 4000, "duty": 0.3}
    alternating, direct = (simulate(cell(v, cells=20), time={"end": 6e-4}) for v in (wave, 1.5))
    assert last(alternating, "probe_mid_tilt") == pytest.approx(
        last(direct, "probe_mid_tilt"), abs=0.1
    )
    assert switching_times(alternating.config, 6e-4) == [0]
    assert np.isclose(alternating.diagnostics["time"], 1.3 / 4000, rtol=1e-12, atol=0).any()
    assert (
        imbalance(alternating) < 1e-8
        and alternating.diagnostics["probe_mid_potential"].min() < -0.7
    )


def test_a_switched_uniform_field_keeps_the_balance(simulate):
    run = simulate(
        cell(cells=20), boundary={}, field=[0, 0, {0: "2e9 * t + 1e6", 2e-4: 0}], time={"end": 3e-4}
    )
    assert imbalance(run) < 1e-8 and last(run, "probe_mid_tilt") > 6
    assert run.diagnostics["probe_mid_potential"][0] == pytest.approx(-0.5)


@pytest.mark.parametrize("pitch", [2.5e-6, -5e-6])
def test_a_free_cholesteric_takes_its_pitch(simulate, pitch):
    run = simulate(
        cell(tilt=0), boundary={"bottom": {"anchoring": "initial"}}, material__pitch=pitch
    )
    Q = run.Q(-1)
    twist = np.unwrap(np.arctan2(2 * Q[:, 0, 1], Q[:, 0, 0] - Q[:, 1, 1])) / 2
    assert twist[-1] == pytest.approx(2 * math.pi * THICKNESS / pitch, rel=1e-3)


def test_a_mesh_that_is_too_coarse_is_pointed_out(simulate):
    with pytest.warns(UserWarning, match="too coarse: the error in Q"):
        simulate(cell(tilt=0, twist="90 * z", cells=3))


def test_flexoelectric_polarisation_gives_an_open_circuit_voltage(simulate):
    """Pz = e d(sin²θ)/dz, and with D = 0 and an isotropic ε the voltage is e Δ(sin²θ) / ε."""
    boundary = {"bottom": {"potential": 0, "anchoring": "initial"}, "top": {"anchoring": "initial"}}
    run = simulate(
        cell(tilt="90 * z"), boundary=boundary, material__e_flexo=1e-11, material__eps_par=EPS_PERP
    )
    assert run.u(-1)[-1] == pytest.approx(1e-11 / (EPS0 * EPS_PERP), rel=1e-6)


def test_a_parallel_plate_cell(simulate):
    run = simulate(cell(0.3, tilt=0))
    capacitance = EPS0 * EPS_PERP / THICKNESS
    assert last(run, "capacitance") == pytest.approx(capacitance, rel=1e-4)
    assert [last(run, "charge_top"), last(run, "charge_bottom")] == pytest.approx(
        [0.3 * capacitance, -0.3 * capacitance], rel=1e-4
    )
    assert last(run, "energy") == pytest.approx(-capacitance * 0.3**2 / 2, rel=1e-4)
    assert last(run, "probe_mid_potential") == pytest.approx(0.15) and last(
        run, "probe_mid_order"
    ) == pytest.approx(0.6274, abs=1e-4)


@pytest.mark.parametrize(("volts", "e_flexo"), [(0, 0), (0, 1e-11), (0.01, 1e-11), (2, -2e-11)])
def test_the_capacitance_is_that_of_the_layers_in_series(simulate, volts, e_flexo):
    run = simulate(cell(volts, tilt="90 * z"), material__e_flexo=e_flexo)
    Q_zz = run.Q(-1)[:, 2, 2]
    layers = (EPS_PAR + 2 * EPS_PERP) / 3 + (EPS_PAR - EPS_PERP) * (
        Q_zz[1:] + Q_zz[:-1]
    ) / 2 / ORDER
    assert last(run, "capacitance") == pytest.approx(
        EPS0 / THICKNESS / (1 / layers).mean(), rel=1e-8
    )
    assert imbalance(run) < 1e-8


def test_a_probe_follows_a_supertwisted_cell_also_into_a_later_run(simulate):
    config = cell(2, twist="270 * z") | {"material": {"name": "5CB", "pitch": 4e-6 / 3}}
    on = simulate(config)
    assert last(on, "probe_mid_tilt") > 45
    assert last(on, "probe_mid_twist") == pytest.approx(135, abs=0.01)
    later = simulate(config, initial={"from": on.path})
    assert last(later, "probe_mid_tilt") == pytest.approx(last(on, "probe_mid_tilt"))


@pytest.mark.parametrize("angle", ["tilt", "twist"])
def test_a_probe_counts_whole_turns_also_across_a_resume(tmp_path, angle):
    config = cell(cells=2, tilt=0, anchoring={angle: "4e5 * t"})
    config |= {"time": {"end": 5e-4, "dt": 2.5e-5}, "output": {"probes": {"wall": 0}}}
    lcsim.run(config, tmp_path)
    rows = lcsim.run(config, tmp_path, set={"time.end": 1e-3}, resume=True).diagnostics
    other = "twist" if angle == "tilt" else "tilt"
    assert rows[f"probe_wall_{angle}"] == pytest.approx(4e5 * rows["time"], abs=1e-6)
    assert np.abs(rows[f"probe_wall_{other}"]).max() < 1e-6


def test_an_order_far_above_the_bulks_is_pointed_out(simulate):
    with pytest.warns(UserWarning, match=r"order reaches 1\.\d+, .* physical range"):
        simulate(cell(100, tilt=90, cells=4, anchoring="free"))
    with pytest.warns(UserWarning, match="constants were given") as told:
        simulate(cell(10, tilt=90, cells=4, anchoring="free"))
    assert not any("order reaches" in str(each.message) for each in told)


def test_a_dielectric_layer_in_series(simulate):
    boundary = {
        "bottom": {"potential": 0, "anchoring": "initial"},
        "glass": {"anchoring": "initial"},
        "top": {"potential": 0.4},
    }
    glass = {"glass": {"permittivity": 3, "where": "z > 1"}}
    run = simulate(cell(tilt=0, cells=30), mesh__upper=1.5, boundary=boundary, dielectrics=glass)
    assert last(run, "capacitance") == pytest.approx(
        EPS0 / (1e-6 / EPS_PERP + 0.5e-6 / 3), rel=1e-4
    )
    assert not run.Q(-1)[21:].any() and run.order(-1)[20] == pytest.approx(0.6274, abs=1e-4)
    with pytest.raises(InputError, match="touches no facet of the liquid crystal"):
        simulate(cell(), mesh__upper=1.5, dielectrics=glass)


@pytest.mark.parametrize(("cells", "volts"), [(100, 5), (101, 5), (60, 5), (90, 7)])
def test_a_wall_that_only_the_mesh_holds_leaves(simulate, cells, volts):
    """Between opposite pretilts the tilt has two extremes, which by Sturm's theory is unstable."""
    run = simulate(cell(volts, tilt="8 - 16 * z", cells=cells))
    nudged = simulate(cell(volts, tilt="8 - 16 * z + 40 * sin(pi * z)", cells=cells))
    assert abs(last(run, "probe_mid_tilt")) > 89 and imbalance(run) < 1e-8
    assert last(run, "energy") == pytest.approx(last(nudged, "energy"), rel=1e-8, abs=0)
    assert not any("soft" in warning for warning in run.info["warnings"])


@pytest.mark.slow
def test_a_wall_leaves_a_cross_section_on_two_ranks(simulate, tmp_path):
    config = cell(5, tilt="8 - 16 * z", cells=60)
    mesh = {"type": "rectangle", "plane": "xz", "upper": [0.1, 1], "cells": [2, 60]}
    config["mesh"] = mesh | {"periodic": "x", "unit": "um"}
    cli("run", write(tmp_path / "cell.yaml", config), "-o", tmp_path / "two", ranks=2)
    assert abs(last(lcsim.load(tmp_path / "two"), "probe_mid_tilt")) > 89


def test_a_supertwisted_cell_keeps_its_two_states(simulate):
    """Trying walls must not carry a cell over a barrier that is real."""
    config = cell(2.89, twist="270 * z") | {"material": {"name": "5CB", "pitch": 4e-6 / 3}}
    config["material"] |= {"K22": 3e-12, "K33": 12e-12, "eps_par": 10}
    low, high = (simulate(config, initial__tilt=f"5 + {bow} * sin(pi * z)") for bow in (0, 80))
    assert last(high, "probe_mid_tilt") > last(low, "probe_mid_tilt") + 30


def test_a_mode_that_is_too_soft_is_pointed_out_and_a_symmetry_is_not(simulate):
    with pytest.warns(UserWarning, match="too soft to judge"):
        simulate(cell(0.9995 * threshold(K11), tilt=0))
    tipped = simulate(cell(2, tilt=90), material__eps_par=EPS_PERP, material__eps_perp=EPS_PAR)
    assert turn(tipped) > 45 and not tipped.info["warnings"]


def test_a_steady_state_on_two_ranks(simulate, tmp_path):
    config = cell(1.2, tilt=0)
    cli("run", write(tmp_path / "cell.yaml", config), "-o", tmp_path / "two", ranks=2)
    assert turn(lcsim.load(tmp_path / "two")) == pytest.approx(turn(simulate(config)), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["in_plane_switching", "colloid", "box_3d", "pixel_3d"])
def test_the_larger_examples(simulate, name):
    assert imbalance(simulate(example(name))) < 1e-8
