"""The terms and conditions of real cells, each against its textbook result."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import EPS0, K11, K22, K33, assert_same, cell, cli, last, threshold, write

import lcsim
from lcsim.errors import InputError
from lcsim.results.analysis.defects import point_defects

MU0, CHI = 1.25663706212e-6, 1.4e-6
DIMER = {"K11": 7e-12, "K22": 3e-12, "K33": 0.5e-12}
# For splay, twist and bend: the director at rest, and the field's direction.
GEOMETRIES = [({"tilt": 0}, [0, 0, 1]), ({"tilt": 0}, [0, 1, 0]), ({"tilt": 90}, [1, 0, 0])]

pytestmark = pytest.mark.filterwarnings("ignore:the softest mode")


def balance(run):
    return run.info["relative_balance_error"]


def magnetised(initial, B, **material):
    config = cell() | {"initial": initial, "magnetic_field": list(B)}
    return config | {"material": {"name": "5CB", "delta_chi": CHI} | material}


def has_turned(run):
    return np.abs(run.Q(-1) - run.Q(0)).max() > 5e-3


@pytest.mark.parametrize(
    "material", [{"K11": K11, "K22": K22, "K33": K33}, DIMER], ids=["5CB", "dimer"]
)
@pytest.mark.parametrize("mode", range(3), ids=["splay", "twist", "bend"])
def test_the_three_magnetic_thresholds(simulate, material, mode):
    initial, direction = GEOMETRIES[mode]
    critical = np.pi / 1e-6 * np.sqrt(MU0 * [*material.values()][mode] / CHI)
    below, above = (
        simulate(
            magnetised(initial, (factor * critical * np.array(direction)).tolist(), **material)
        )
        for factor in (0.99, 1.01)
    )
    assert has_turned(above) and not has_turned(below)


def test_a_magnetic_field_along_the_director_raises_the_electric_threshold(simulate):
    """(V/Vc)² = 1 + (B/Bc)²"""
    config = magnetised({"tilt": 0}, [float(np.pi / 1e-6 * np.sqrt(MU0 * K11 / CHI)), 0, 0])
    volts = (float(factor * 2**0.5 * threshold(K11)) for factor in (0.99, 1.01))
    assert [has_turned(simulate(config, boundary__top__potential=v)) for v in volts] == [
        False,
        True,
    ]


def test_a_magnetic_field_in_space_and_time_does_its_work(simulate):
    pulse = "20 * z * exp(-((t - 0.004) / 0.0003)^2)"
    run = simulate(magnetised({"tilt": 5}, [0, {0: 0, 0.001: 5}, pulse]), time={"end": 0.006})
    assert run.diagnostics["probe_mid_tilt"].max() > 6 and balance(run) < 1e-8


def test_the_dimers_core_is_bounded(simulate):
    config = {
        "mesh": {"type": "disk", "radius": 15, "cells": 24, "unit": "nm"},
        "material": {"name": "5CB"} | DIMER,
        "initial": {"twist": "atan2(y - 0.1, x - 0.1) * 90 / pi"},
        "boundary": {"rim": {"anchoring": "initial"}},
        "time": {"steady": True},
    }
    run = simulate(config)
    assert point_defects(run, -1).charges.tolist() == [0.5] and balance(run) < 1e-8
    assert run.order().min() < 0.45 and run.order().max() < 0.7


def test_both_forms_of_the_elastic_energy_agree(simulate):
    config = cell(1.5) | {"initial": {"tilt": 5, "twist": "90 * z"}}
    cubic, quartic = (simulate(config, material__elasticity=form) for form in ("cubic", "quartic"))
    assert last(quartic, "probe_mid_tilt") == pytest.approx(last(cubic, "probe_mid_tilt"), abs=0.15)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_flexoelectric_tilt_of_a_helix(simulate, sign):
    """Patel and Meyer: tan φ = (e1 − e3) E / (2 K q), for K11 = K33."""
    material = {"name": "5CB", "K33": K11, "pitch": 5e-7, "eps_par": 7.0, "e1": sign * 1e-11}
    config = {
        "mesh": {"type": "interval", "upper": 0.5, "cells": 144, "unit": "um", "periodic": "z"},
        "material": material | {"e3": -sign * 1e-11},
        "field": [2e6, 0, 0],
        "initial": {"twist": "360 * z / 0.5"},
        "time": {"steady": True},
    }
    axis = np.linalg.eigh(simulate(config).Q().mean(axis=0))[1][:, 0]
    # The mean of P is −(e1 − e3) q sin φ / 2 along x, for an axis that leans towards +y by φ.
    expected = -sign * 2e-11 * 2e6 / (2 * K11 * 2 * np.pi / 5e-7)
    assert abs(axis[0]) < 1e-3 and axis[1] / axis[2] == pytest.approx(expected, rel=0.02)


def test_bobylev_and_pikins_stripes(simulate):
    """With one constant and no anisotropy, they come at 2πK/|e1 − e3|, with a period of 2d."""
    config = {
        "mesh": {
            "type": "rectangle",
            "plane": "xz",
            "upper": [2, 1],
            "cells": [48, 24],
            "unit": "um",
        },
        "material": {
            "name": "5CB",
            "K22": K11,
            "K33": K11,
            "eps_par": 1e4,
            "eps_perp": 1e4,
            "e1": 1e-11,
            "e3": -1e-11,
        },
        "initial": {"twist": 90},
        "boundary": {"left": "periodic", "bottom": {"potential": 0, "anchoring": "initial"}},
        "time": {"steady": True},
    }
    volts = (factor * 2 * np.pi * K11 / 2e-11 for factor in (0.98, 1.03))
    below, above = (
        simulate(
            config,
            boundary__top={"potential": v, "anchoring": "initial"},
            solver__linear="multigrid",
        )
        for v in volts
    )
    middle = above.Q()[np.isclose(above.points[:, 1], 0.5), 1, 2][:-1]
    assert not has_turned(below) and has_turned(above) and np.abs(np.fft.rfft(middle)).argmax() == 1


def capillary(anchoring, director, **material):
    return {
        "mesh": {"type": "disk", "radius": 1, "cells": 30, "unit": "um"},
        "material": {"name": "5CB", "K11": 6e-12, "K22": 4e-12, "K33": 6e-12} | material,
        "initial": {"director": director},
        "boundary": {"rim": {"anchoring": anchoring}},
        "time": {"steady": True},
        "solver": {"linear": "multigrid"},
    }


@pytest.mark.parametrize("K24", [1e-12, 7e-12])
def test_the_escaped_capillarys_energy(simulate, K24):
    anchoring = {"type": "homeotropic", "strength": 3e-5}
    run = simulate(capillary(anchoring, ["2*x", "2*y", "1 - x^2 - y^2"], K24=K24))
    expected = np.pi * 6e-12 * (3 - K24 / 6e-12 - 1 / (5 + K24 / 6e-12 - 1))
    assert last(run, "energy") == pytest.approx(expected, rel=0.01)


def test_a_planar_capillary_twists_by_itself_beyond_twice_k22(simulate):
    """Davidson and others: tan β = √(K24 (K24 − 2 K22) / (K22 K33)) at the wall."""
    anchoring = {"type": "degenerate_planar", "strength": 1e-2}
    assert not has_turned(simulate(capillary(anchoring, [0, 0, 1], K24=7.5e-12)))
    with pytest.warns(UserWarning, match="K24 ≤ 2 K22"):
        run = simulate(capillary(anchoring, [0, 0, 1], K24=9e-12))
    tilt = np.arccos(np.abs(run.director()[:, 2]).min())
    assert np.tan(tilt) == pytest.approx(np.sqrt(9 * (9 - 8) / (4 * 6)), rel=0.03)


def two_way(polar, azimuthal, twist=0):
    return {"type": "weak", "tilt": 0, "twist": twist, "polar": polar, "azimuthal": azimuthal}


def test_a_twisted_cell_slips_by_its_azimuthal_strength(simulate):
    config = cell(tilt=0, twist="60 * z", anchoring=two_way(1e-3, 1e-5))
    run = simulate(config, boundary__top__anchoring=two_way(1e-3, 1e-5, 60))
    slip = brentq(lambda s: K22 * (np.pi / 3 - 2 * s) / 1e-6 - 1e-5 / 2 * np.sin(2 * s), 0, 0.5)
    n = run.director()[0]
    assert np.arctan(n[1] / n[0]) == pytest.approx(slip, rel=2e-3)


def test_the_polar_strength_lowers_the_splay_threshold(simulate):
    ratio = brentq(lambda v: 1 / np.tan(np.pi * v / 2) - np.pi * v * K11 / (3e-5 * 1e-6), 0.1, 1)
    volts = (float(factor * ratio * threshold(K11)) for factor in (0.99, 1.01))
    runs = [simulate(cell(v, tilt=0, anchoring=two_way(3e-5, 1e-2))) for v in volts]
    assert [has_turned(run) for run in runs] == [False, True]


@pytest.mark.parametrize(("angle", "start"), [(40, 2), (40, 90), (75, 60)])
def test_a_cone_is_reached_from_any_side(simulate, angle, start):
    run = simulate(
        cell(tilt=start, anchoring={"type": "conical", "angle": angle, "strength": 1e-4})
    )
    assert np.allclose(np.degrees(np.arccos(np.abs(run.director()[:, 2]))), angle, atol=0.01)


def with_a_bar():
    """Two floating strips, joined as one conductor, on an insulator between the plates."""
    config = cell(0.5, tilt=2) | {"output": {"probes": {"one": [0.5, 0.5], "other": [2.5, 0.5]}}}
    config["mesh"] = {
        "type": "rectangle",
        "plane": "xz",
        "upper": [4, 2],
        "cells": [16, 8],
        "unit": "um",
    }
    config["dielectrics"] = {"glass": {"permittivity": 3, "where": "z < 0.5"}}
    config["boundary"]["bottom"] = {"potential": "x / 8"}
    config["electrodes"] = {
        "metal": {"side": "glass", "where": "x < 1 or 2 < x < 3", "potential": "floating"}
    }
    return config


def test_a_floating_conductor_has_one_potential_and_no_charge(simulate, tmp_path):
    run = simulate(with_a_bar())
    volts = last(run, "potential_metal")
    assert [last(run, f"probe_{name}_potential") for name in ("one", "other")] == pytest.approx(
        [volts] * 2
    )
    assert abs(last(run, "charge_metal")) < 1e-8 * abs(last(run, "charge_top"))
    wired = simulate(with_a_bar(), electrodes__metal__potential=float(volts))
    assert abs(last(wired, "charge_metal")) < 1e-6 * abs(last(run, "charge_top"))
    config = write(tmp_path / "bar.yaml", with_a_bar() | {"solver": {"linear": "multigrid"}})
    cli("run", config, "-o", tmp_path / "two", ranks=2)
    assert np.abs(lcsim.load(tmp_path / "two").u() - run.u()).max() < 1e-6


def test_a_floating_sheet_divides_the_voltage_as_capacitors_in_series(simulate):
    config = cell(0.1, tilt=0) | {"dielectrics": {"glass": {"permittivity": 2, "where": "z < 0.5"}}}
    config["boundary"] |= {"bottom": {"potential": 0}, "glass": {"potential": "floating"}}
    run = simulate(config)
    assert last(run, "potential_glass") == pytest.approx(0.1 * 7 / 9, rel=1e-4)
    assert last(run, "capacitance") == pytest.approx(EPS0 / (0.5e-6 / 2 + 0.5e-6 / 7), rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "newton"])
def test_a_disconnected_pixel_keeps_its_charge_and_its_voltage_falls(simulate, tmp_path, solver):
    config = cell({0: 3, 2e-5: "floating", 0.004: 0}) | {"time": {"end": 0.005}, "solver": solver}
    run = simulate(config)
    rows = run.diagnostics
    held = (rows["time"] >= 2e-5) & (rows["time"] < 0.004)
    charge = rows["charge_top"][held]
    assert np.allclose(charge, 3 * rows["capacitance"][held][0], rtol=1e-7, atol=0)
    assert np.allclose(
        rows["potential_top"][held] * rows["capacitance"][held], charge, rtol=1e-7, atol=0
    )
    assert (
        rows["potential_top"][held][-1] < 2
        and rows["potential_top"][-1] == 0
        and balance(run) < 1e-8
    )
    lcsim.run(config, tmp_path, set={"time.end": 0.001})
    resumed = lcsim.run(config, tmp_path, resume=True).diagnostics
    assert resumed["charge_top"][resumed["time"] < 0.004][-1] == pytest.approx(charge[0], rel=1e-4)


def test_units_give_the_run_that_si_gives(simulate):
    config = cell({0: 2, 0.001: 0}, anchoring={"type": "weak", "tilt": 5, "strength": 1e-4})
    config |= {
        "time": {"end": 0.0015},
        "material": {"name": "5CB", "K11": 6.3e-12, "gamma1": 0.078},
    }
    typed = {
        "material__K11": "6.3 pN",
        "material__gamma1": "78 mPa s",
        "time__end": "1.5 ms",
        "constants": {"gap": "1000 nm", "volts": "2000 mV"},
        "mesh__upper": "gap",
        "initial__tilt": "5°",
        "boundary__top__potential": {"0": "volts", "1 ms": 0},
        "boundary__top__anchoring__strength": "0.1 mJ/m²",
    }
    assert_same(simulate(config, **typed), simulate(config), 1e-12)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("material.K11", "6.2 ms", "wrong kind. Give a force"),
        ("material.gamma1", "78 mPa", "wrong kind. Give a viscosity"),
        ("material.pitch", "2 lightyearz", "no known unit"),
        (
            "boundary.top.potential",
            {"waveform": "sine", "amplitude": 1, "frequency": "9 rad/s"},
            "wrong kind",
        ),
        ("magnetic_field", [0, 0, 1], "material.delta_chi"),
        (
            "boundary.top.anchoring",
            {"type": "weak", "tilt": 0, "polar": 1e-4},
            "azimuthal: is missing",
        ),
        ("boundary.top.anchoring", {"type": "conical", "strength": 1e-4}, "angle"),
    ],
)
def test_a_slip_is_refused_with_its_cause(simulate, key, value, words):
    with pytest.raises(InputError, match=words):
        simulate(cell(), **{key.replace(".", "__"): value})
