"""Stripes and undulations from a 1D cell, against Oseen–Frank theory and against 2D cells."""

import json
from functools import partial

import numpy as np
import pytest
from stripes import least, magnetic_threshold
from support import EPS0, EPS_PAR, EPS_PERP, GAMMA1, K11, K22, K33, cell, cli, table, write

import lcsim
from lcsim.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The order is then all but rigid, as the theory has it.
RIGID = {"name": "5CB", "a": -8.67e5, "b": 2.133e8, "c": 1.733e8}
CHI, HELD = 1.4e-6, {"dt": 1e-9, "steps": 1}


def magnetic(thickness, twist, cells, **material):
    return {
        "mesh": {"type": "interval", "upper": thickness, "cells": cells, "unit": "um"},
        "material": RIGID | {"delta_chi": CHI} | material,
        "constants": {"B": 0.1},
        "magnetic_field": [0, 0, "B"],
        "initial": {"twist": twist},
        "boundary": {"all": {"anchoring": "initial"}},
        "time": {"steady": True},
    }


def lonberg_meyer(ratio, twist=0):
    config = magnetic(10, twist, 40, K22=K11 / ratio)
    theory = partial(magnetic_threshold, K11=K11, K22=K11 / ratio, K33=K33, delta_chi=CHI)
    return config, partial(theory, thickness=1e-5, azimuth=90)


@pytest.mark.slow
def test_helfrich_and_huraults_undulation_and_its_neutral_curve(tmp_path):
    config = magnetic(6, "180 * z", 216, pitch="2 um")
    found = lcsim.threshold(config, tmp_path, vary="B=3:6", period="x=2:12", verify=True)

    def theory(period):
        return magnetic_threshold(period * 1e-6, K11, K22, K33, CHI, 6e-6, 0, pitch=2e-6)

    value, period = least(theory, 2, 12)
    assert abs(found.value - value) < found.error < 0.01 * value
    assert abs(found.period - period) < found.period_error < 0.01 * period
    rows = [row for row in table(tmp_path / "neutral_curve.csv") if row["constants.B"]][::3]
    assert len(rows) > 5
    for row in rows:
        assert float(row["constants.B"]) == pytest.approx(theory(float(row["period"])), rel=0.01)


def test_lonberg_and_meyers_stripes_lie_along_the_director(tmp_path):
    config, theory = lonberg_meyer(6, twist=20)
    found = lcsim.threshold(config, tmp_path, vary="B=0.5:1", period="10 um:0.1 mm", verify=False)
    value, period = least(theory, 1e-5, 1e-4)
    assert found.value == pytest.approx(value, rel=1e-3) and not found.warnings
    assert found.period == pytest.approx(1e6 * period, rel=2e-3) and found.direction == 110
    assert found.uniform_value == pytest.approx(theory(np.inf), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "has_stripes"), [(3.27, False), (3.33, True)])
def test_those_stripes_need_a_ratio_of_constants_over_3_30(tmp_path, ratio, has_stripes):
    config = lonberg_meyer(ratio)[0]
    found = lcsim.threshold(config, tmp_path, vary="B=0.5:1", period="y=10:1000", verify=False)
    assert bool(found.period) == has_stripes


@pytest.mark.slow
def test_a_search_in_the_wrong_direction_says_so(tmp_path):
    config, theory = lonberg_meyer(6)
    found = lcsim.threshold(config, tmp_path, vary="B=0.5:1", period="x=10:100", verify=False)
    assert found.period is None and found.value == pytest.approx(theory(np.inf), rel=1e-3)
    assert "outside the search" in found.warnings[0] and "along y" in found.warnings[0]
    with pytest.raises(InputError, match="along y.*any="):
        lcsim.threshold(
            config, tmp_path / "b", vary=f"B=0.5:{0.99 * found.value}", period="x=10:100"
        )


@pytest.mark.slow
@pytest.mark.parametrize("anisotropy", [0, 2, -2])
def test_bobylev_and_pikins_stripes(tmp_path, anisotropy):
    config, e = cell(tilt=0, cells=50), 2e-11
    config["material"] = RIGID | {"K22": K11, "K33": K11, "e1": e / 2, "e3": -e / 2}
    config["material"] |= {"eps_par": 7 + anisotropy, "eps_perp": 7}
    found = lcsim.threshold(config, tmp_path, vary="boundary.top.potential=0:4", period="0.5:10")
    mu = EPS0 * anisotropy * K11 / e**2
    assert found.value == pytest.approx(2 * np.pi * K11 / (e * (1 + mu)), rel=1e-3)
    assert found.period == pytest.approx(2 * np.sqrt((1 + mu) / (1 - mu)), rel=2e-3)
    assert found.direction == 90


@pytest.mark.slow
def test_a_supertwisted_cell_forms_stripes_before_it_jumps(tmp_path, simulate):
    """By symmetry they lie across the director in the middle. The state turns far between steps."""
    config = cell(tilt=5, twist="270 * z", cells=60)
    config["material"] = {"name": "5CB", "pitch": 1.4e-6, "K33": 1.6e-11, "eps_par": 12}
    found = lcsim.threshold(
        config, tmp_path, vary="boundary.top.potential=1:4", period="0.5:20", verify=False
    )
    assert found.direction == 135 and "ends in a fold" in found.notes[1]
    for factor in (0.998, 1.002):
        run = simulate(config, boundary__top__potential=factor * found.value)
        waves = lcsim.stability(run, modes=1, period="135=1:9", verify=False)
        assert waves.is_stable == (factor < 1) and not waves.grows.any()


def test_the_potential_of_a_wave_weakens_the_torque(simulate):
    """A wave of tilt along the director loses so much that its second harmonic can win."""
    run = simulate(cell(3, tilt=0), material=RIGID, time=HELD)
    found = lcsim.stability(run, modes=2, period="x=1.5:20", verify=False)
    rows = table(run.path / "dispersion.csv")
    k, rates = np.array([[2e6 * np.pi / float(r["period"]), float(r["rate"])] for r in rows]).T
    q, delta = 1e6 * np.pi * np.c_[1:4], EPS_PAR - EPS_PERP
    torque = EPS0 * delta * 9e12 * (1 - delta * k**2 / (EPS_PAR * k**2 + EPS_PERP * q**2))
    theory = (K11 * q**2 + K33 * k**2 - torque) / GAMMA1
    assert rates == pytest.approx(theory.min(axis=0), rel=2e-3)
    assert found.wave_grows and "perturbed too" in found.notes[0]


@pytest.mark.slow
def test_long_waves_of_a_free_azimuth_do_not_grow(simulate):
    found = lcsim.stability(simulate(cell(8, tilt=90), material="MBBA"), period="1:9000")
    assert found.is_stable and found.is_neutral[0]


def every_term(drive):
    """Without a mirror plane, so that no sign of a term can hide."""
    weak = {"type": "weak", "tilt": 20, "twist": 50, "polar": 2e-5, "azimuthal": 1e-5}
    config = cell(tilt=10, twist=30, cells=24) | {"output": {"vtk": False}, "scheme": {"degree": 2}}
    config["material"] = {"name": "5CB", "pitch": "4 um", "K24": 1e-12, "e1": 2e-11, "e3": -1e-11}
    config["dielectrics"] = {"film": {"permittivity": 3, "where": "z < 0.25"}}
    config["boundary"] = {"film": {"anchoring": weak}, "top": {"anchoring": "initial"}}
    if drive:
        config["boundary"]["bottom"] = {"potential": 0}
        config["boundary"]["top"]["potential"] = drive
    return config


@pytest.mark.slow
@pytest.mark.parametrize("drive", [1.2, "floating", None])
def test_every_term_against_a_periodic_2d_cell(simulate, drive):
    config = every_term(drive)
    rate = lcsim.stability(simulate(config), modes=1, period="x=3", verify=False).wave_rate
    config["mesh"] |= {"type": "rectangle", "plane": "xz", "upper": [3, 1], "cells": [12, 24]}
    rates = lcsim.stability(simulate(config, mesh__periodic="x"), modes=6, verify=False).rates
    assert np.sort(np.abs(rates / rate - 1))[1] < 2e-3  # its sine and its cosine


@pytest.mark.slow
def test_the_commands_on_two_ranks(tmp_path, simulate):
    config, theory = lonberg_meyer(6)
    path, out = write(tmp_path / "cell.yaml", config), tmp_path / "out"
    said = cli("threshold", path, "--vary", "B=0.5:1", "--period", "y=10:99", "-o", out, ranks=2)
    found, (value, period) = (
        json.loads((out / "threshold.json").read_text()),
        least(theory, 1e-5, 1e-4),
    )
    assert (found["value"], found["period"]) == pytest.approx((value, 1e6 * period), rel=2e-3)
    assert "along y" in said and (out / "neutral_curve.png").exists()
    run = simulate(every_term(1.2))
    alone = lcsim.stability(run, period="30=1:9", verify=False).wave_rate
    cli("stability", run.path, "--period", "30=1:9", ranks=2)
    rates = [float(row["rate"]) for row in table(run.path / "dispersion.csv")]
    assert min(rates) == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize(
    ("period", "more", "words"),
    [
        ("z=1:2", {}, "no direction"),
        ("x=0:2", {}, "above zero"),
        ("x=1:", {}, "LOW:HIGH"),
        ("", {}, "LOW:HIGH"),
        ("x=1:2 V", {}, "--period"),
        ("x=1e-6:2e-5", {}, "mesh's unit"),
        ("x=1:2", {"branches": True}, "one of them"),
        ("x=1:2", {"set": ["mesh.type=rectangle"]}, "1D cell"),
    ],
)
def test_what_is_refused(tmp_path, period, more, words):
    with pytest.raises(InputError, match=words):
        lcsim.threshold(cell(), tmp_path, vary="boundary.top.potential=0:2", period=period, **more)
    assert not any(tmp_path.iterdir())
