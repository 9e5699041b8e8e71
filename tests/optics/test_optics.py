"""Oblique light, films, reflection, diffraction and colour, against theory and other programs."""

import json

import numpy as np
import pytest
from scipy.special import jv
from support import cell, cli, example, table

import lcsim
from lcsim.errors import InputError
from lcsim.optics import Bench, far_field
from lcsim.optics.colour import on_a_screen
from lcsim.plots.runs import default_panels

N_O, N_E, GREEN = 1.53, 1.71, 550e-9

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")


@pytest.fixture(scope="module")
def frozen(simulate):
    """A run whose first snapshot is a given director, in 1D or on a cross-section."""

    def run(tilt=0, twist=0, cells=4, thickness=1, width=None, periodic="x"):
        config = cell(tilt=tilt, twist=twist, cells=cells) | {"time": {"dt": 1e-12, "steps": 1}}
        config["mesh"]["upper"] = thickness
        if width:
            config["mesh"] |= {"type": "rectangle", "plane": "xz", "periodic": list(periodic)}
            config["mesh"] |= {"upper": [width, thickness], "cells": [cells, 2]}
        return simulate(config | {"output": {"vtk": False}})

    return run


def light(run, **optics):
    return Bench(run, **optics).light(0)


def airy(n, ambient, incidence, thickness, is_p):
    slant = ambient * np.sin(np.radians(incidence))
    inside, outside = (np.emath.sqrt(each**2 - slant**2) for each in (n, ambient))
    a, b = (outside / ambient**2, inside / n**2) if is_p else (outside, inside)
    r, turn = (a - b) / (a + b), np.exp(4j * np.pi * inside * thickness / GREEN)
    return abs(r * (1 - turn) / (1 - r * r * turn)) ** 2


@pytest.mark.parametrize(("ambient", "incidence"), [(1, 0), (1, 35), (1, 85), (1.9, 40), (1.9, 58)])
@pytest.mark.parametrize("polariser", [0, 90], ids=["p", "s"])
def test_an_isotropic_slab_follows_fresnel_fabry_and_perot(frozen, ambient, incidence, polariser):
    """The last is beyond the critical angle."""
    optics = {
        "n_o": 1.6,
        "n_e": 1.6,
        "ambient": ambient,
        "incidence": incidence,
        "analyser": "none",
    }
    found = light(frozen(tilt=30), polariser=polariser, **optics)
    expected = airy(1.6, ambient, incidence, 1e-6, is_p=polariser == 0)
    assert [found.reflection.item(), found.transmission.item()] == pytest.approx(
        [expected, 1 - expected], abs=1e-9
    )


def test_thick_glass_adds_intensities(frozen):
    found = light(frozen(), n_o=1.5, n_e=1.5, method="berreman", analyser="none")
    assert found.reflection.item() == pytest.approx(2 * 0.04 / 1.04)


def test_a_quarter_wave_coating_ends_the_reflection(frozen):
    coating = {"type": "coating", "n": 1.5**0.5, "thickness": GREEN / 4 / 1.5**0.5}
    assert light(frozen(), n_o=1.5, n_e=1.5, below=[coating], above=[coating]).reflection < 1e-12


def test_a_homeotropic_cell_retards_oblique_light_and_a_c_plate_undoes_it(frozen):
    run, oblique = frozen(tilt=90, thickness=4), {"incidence": 40, "azimuth": 45, "ambient": N_O}
    slant = N_O * np.sin(np.radians(40))
    expected = 4000 * (N_O * np.sqrt(1 - (slant / N_E) ** 2) - np.sqrt(N_O**2 - slant**2))
    assert light(run, **oblique).retardation.item() == pytest.approx(expected)
    plate = {"type": "c_plate", "n": N_O, "n_e": 1.5}
    plate["thickness"] = (
        1e-9 * expected / (np.sqrt(N_O**2 - slant**2) - N_O * np.sqrt(1 - (slant / 1.5) ** 2))
    )
    bare, empty = light(run, **oblique), light(run, **oblique, n_e=N_O)
    assert bare.transmission > 0.9 and light(
        run, **oblique, above=[plate]
    ).transmission.item() == pytest.approx(empty.transmission.item(), abs=1e-3)
    # What is left is the leak of crossed sheets, seen along their bisector.
    sine = slant / N_O
    assert empty.transmission.item() == pytest.approx((sine**2 / (2 - sine**2)) ** 2)


def test_a_cholesteric_reflects_one_hand_between_its_edges(frozen):
    """From n_o p = 535.5 nm to n_e p = 598.5 nm. It is 100 µm thick, so the band is deep."""
    run = frozen(twist="360 * z / 0.35", cells=6000, thickness=100)
    wavelengths = 1e-9 * np.array([490, 530, 537, 567, 597, 604, 650])
    right, left = (
        Bench(run, polariser=hand, analyser="none", ambient=1.62).spectrum(wavelengths, 0)
        for hand in ("right", "left")
    )
    assert ((right["reflection"] > 0.99) == [0, 0, 1, 1, 1, 0, 0]).all() and left[
        "reflection"
    ].max() < 0.02
    assert np.abs(right["reflection"] + right["transmission"] - 1).max() < 1e-9


def test_a_spectrum_that_reaches_a_band_gets_berremans_method(simulate):
    config = cell(tilt=0, twist="360 * z", cells=40) | {"time": {"dt": 1e-12, "steps": 1}}
    run = simulate(config, material__pitch=1e-6)
    assert [Bench(run, spectrum=each).setup.method for each in ([], [1.6e-6])] == [
        "jones",
        "berreman",
    ]


def test_no_light_is_lost_in_any_stack(frozen):
    films = [
        {"type": "a_plate", "retardation": 2e-7, "angle": 20},
        "glass",
        {"type": "c_plate", "retardation": -1e-7},
    ]
    run = frozen(tilt="70 * z / 30", twist="11 * z", cells=200, thickness=30)
    optics = {
        "below": films,
        "above": films[::-1],
        "analyser": "none",
        "incidence": 63,
        "azimuth": 31,
        "polariser": 10,
    }
    for mirror in (False, True):
        found = light(run, **optics, mirror=mirror)
        assert (found.transmission + found.reflection).item() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("incidence", [0, 30])
def test_berreman_agrees_with_jones_where_little_is_reflected(frozen, incidence):
    run = frozen(tilt="20 + 8 * z", twist="18 * z", cells=50, thickness=5)
    film = [{"type": "a_plate", "retardation": 1e-7, "angle": 70, "n": 1.55}]
    optics = {
        "n_o": 1.53,
        "n_e": 1.58,
        "ambient": 1.55,
        "polariser": 25,
        "incidence": incidence,
        "azimuth": 50,
    }
    exact, quick = (light(run, **optics, above=film, method=each) for each in ("berreman", "jones"))
    assert np.abs(exact.stokes - quick.stokes).max() < 0.01
    assert exact.transmission.item() == pytest.approx(quick.transmission.item(), abs=0.005)


@pytest.mark.parametrize(
    ("polariser", "transmission", "reflection"),
    [(0, 0.992745579, 0.007254421), (90, 0.755683341, 0.244316659)],
)
def test_against_pyelli(frozen, polariser, transmission, reflection):
    """pyElli 0.23.1 gave these, for the same 400 layers and with air on both sides."""
    run = frozen(tilt="10 + 25 * z", twist="20 + 45 * z", cells=800, thickness=2)
    found = light(run, polariser=polariser, analyser="none", incidence=50, ambient=1, layers=400)
    assert [found.transmission.item(), found.reflection.item()] == pytest.approx(
        [transmission, reflection], abs=1e-7
    )


def test_a_quarter_wave_cell_makes_circular_light_and_a_mirror_doubles_it(frozen):
    run = frozen(twist=45, thickness=1e6 * GREEN / 4 / (N_E - N_O))
    assert np.abs(light(run).stokes.ravel()) == pytest.approx([1, 0, 0, 1], abs=1e-9)
    assert light(run, polariser=45).phase.item() == pytest.approx(np.pi / 2)
    assert light(run, mirror=True, method="jones").reflection.item() == pytest.approx(1)
    assert light(run, mirror=True, ambient=1.6).reflection.item() == pytest.approx(1, abs=0.01)
    hand = "right" if light(run).stokes[3] > 0 else "left"
    assert light(run, analyser=hand).transmission.item() == pytest.approx(1)


def test_a_phase_counts_whole_turns(frozen):
    assert light(frozen(thickness=10)).phase.item() == pytest.approx(2 * np.pi * 1.8 / 0.55)


def efficiencies(run, **optics):
    rows = far_field.orders(Bench(run, diffracts=True, analyser="none", **optics), 0)
    return {row["order_x"]: row["efficiency"] for row in rows}


def test_a_half_wave_polarisation_grating_sends_all_light_to_the_first_orders(frozen):
    run = frozen(twist="180 * x / 40", cells=80, thickness=0.275 / (N_E - N_O), width=40)
    linear, right, left = (efficiencies(run, polariser=each) for each in (30, "right", "left"))
    assert [linear[-1], linear[1]] == pytest.approx([0.5, 0.5], abs=1e-3)
    assert sorted([right[1], left[1]]) == pytest.approx([0, 1], abs=1e-3)


def test_a_thin_phase_grating_follows_bessels_functions(frozen):
    index = "(1.62 + 0.08 * sin(2 * pi * x / 100))"
    tilt = f"asin(sqrt((1 / {index}^2 - 1 / {N_E}^2) / (1 / {N_O}^2 - 1 / {N_E}^2))) * 180 / pi"
    found = efficiencies(frozen(tilt=tilt, cells=400, thickness=2, width=100))
    for order in range(-4, 5):
        assert found[order] == pytest.approx(jv(order, 2 * np.pi * 0.08 * 2 / 0.55) ** 2, abs=1e-3)


def test_a_parabolic_index_focuses_to_the_limit_of_diffraction(frozen):
    index = "(1.7 - 0.16 * (x / 100 - 1)^2)"
    tilt = f"asin(sqrt((1 / {index}^2 - 1 / {N_E}^2) / (1 / {N_O}^2 - 1 / {N_E}^2))) * 180 / pi"
    run = frozen(tilt=tilt, cells=200, thickness=20, width=200, periodic="")
    spot, length = (
        far_field.focal_spot(Bench(run, diffracts=True, analyser="none"), 0),
        100**2 / (2 * 0.16 * 20),
    )
    assert spot.distance == pytest.approx(length, rel=0.02)
    assert spot.width == pytest.approx(0.886 * 0.55 * length / 200, rel=0.03)


def test_an_objective_shows_nothing_finer_than_its_aperture(frozen):
    """Between parallel polarisers the wave repeats every 1 µm, which takes an aperture of 0.55."""
    run = frozen(twist="180 * x", cells=40, thickness=0.5, width=1)
    blurred, sharp = (light(run, analyser=0, na=na).transmission for na in (0.5, 0.6))
    assert np.ptp(blurred) < 1e-9 and np.ptp(sharp) > 0.05


def test_beam_propagation_warns_beyond_its_range(frozen):
    bench = Bench(frozen(twist="360 * x", cells=40, thickness=0.4, width=1), na=0.9)
    bench.light(0)
    assert "Beam propagation holds" in bench.warnings()[0]


def test_colours_are_those_of_a_michel_levy_chart(frozen):
    """The chart is from Wyman, Sloan and Shirley's fit to the CIE observer, under D65."""
    nm = np.arange(380.0, 781)

    def lobe(middle, below, above):
        return np.exp(-0.5 * ((nm - middle) / np.where(nm < middle, below, above)) ** 2)

    observer = np.array(
        [
            1.056 * lobe(599.8, 37.9, 31.0)
            + 0.362 * lobe(442.0, 16.0, 26.7)
            - 0.065 * lobe(501.1, 20.4, 26.2),
            0.821 * lobe(568.8, 46.9, 40.5) + 0.286 * lobe(530.9, 16.3, 31.1),
            1.217 * lobe(437.0, 11.8, 36.0) + 0.681 * lobe(459.0, 26.0, 13.8),
        ]
    )
    d65 = [
        50,
        82.8,
        93.4,
        104.9,
        117.8,
        115.9,
        109.4,
        104.8,
        104.4,
        100,
        95.8,
        90,
        87.7,
        83.7,
        80.2,
        78.3,
        71.6,
        61.6,
        75.1,
        46.4,
        63.4,
    ]
    weights = observer * np.interp(nm, np.arange(380, 781, 20), d65)
    to_xyz = np.array(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    )

    def lab(relative):
        x, y, z = np.where(relative > 0.008856, np.cbrt(relative), 7.787 * relative + 16 / 116)
        return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])

    run = frozen(twist=45)
    for retardation in range(100, 2600, 100):
        expected = weights @ np.sin(np.pi * retardation / nm) ** 2 / weights.sum(axis=1)
        found = light(
            run, wavelength="white", thickness=1e-9 * retardation / (N_E - N_O)
        ).colour.ravel()
        assert np.linalg.norm(lab(to_xyz @ found / to_xyz.sum(axis=1)) - lab(expected)) < 3
    assert on_a_screen(np.array([0.214, 1.0])) == pytest.approx([0.5, 1], abs=1e-3)


def test_indices_follow_the_wavelength(simulate):
    run = simulate(cell(tilt=0, cells=4), material="5CB")
    found = Bench(run).spectrum([450e-9, GREEN, 650e-9])["retardation"]
    assert found == pytest.approx([210.3, 184.0, 172.8], abs=0.3)  # Li and others, 2005
    own = {"n_o": 1.5, "n_e": {"450 nm": 1.75, "550 nm": 1.7, "650 nm": 1.68}}
    assert Bench(run, **own).spectrum([450e-9, 650e-9])["retardation"] == pytest.approx([250, 180])


def test_a_core_shows_no_white_spot(simulate):
    config = cell() | {
        "initial": {"twist": "atan2(y - 0.02, x - 0.01) * 90 / pi"},
        "boundary": {},
        "output": {},
    }
    config |= {
        "mesh": {"type": "disk", "cells": 8, "unit": "um"},
        "time": {"dt": 1e-12, "steps": 1},
    }
    with pytest.warns(UserWarning, match="pinned"):
        found = light(simulate(config), thickness=5e-6).retardation
    assert set(found.round(3).ravel()) == {0, 900}


def test_the_command_prints_one_object_and_writes_tables(frozen):
    run = frozen(tilt=90, thickness=4)
    flags = ["--incidence", 40, "--ambient", 1.5, "--analyser", "none", "--spectrum", "500:600:50"]
    found = json.loads(cli("optics", run.path, *flags, "--json"))
    assert found["method"] == "berreman" and found["transmission"] + found[
        "reflection"
    ] == pytest.approx(1)
    assert float(table(run.path / "optics" / "spectrum.csv")[1]["reflection"]) == pytest.approx(
        found["reflection"]
    )
    assert "optics.wavelength: is in metres" in cli(
        "optics", run.path, "--set=optics.wavelength=550", status=2
    )
    with pytest.raises(InputError, match="jones has no diffraction"):
        Bench(run, na=0.3, method="jones")


def test_default_snapshots_time_a_switching_and_show_the_on_state(simulate):
    runs = simulate(example("planar_cell")), simulate(example("planar_cell"), output__interval=5e-5)
    rough, fine = (
        json.loads(cli("optics", run.path, "--polariser", 45, "--json").splitlines()[0])[
            "transitions"
        ]
        for run in runs
    )
    assert [each["duration"] for each in rough] == pytest.approx(
        [each["duration"] for each in fine], rel=0.01
    )
    brief = simulate(example("planar_cell"), time__end=0.2)
    assert max(np.abs(brief.director(k)[:, 2]).max() for k in default_panels(brief)) > 0.98


def test_pictures_of_a_run_that_goes_on_are_marked_stale(tmp_path):
    config = cell(2) | {"time": {"end": 1e-4}}
    cli("optics", lcsim.run(config, tmp_path).path)
    with pytest.warns(UserWarning, match="stale"):
        lcsim.run(config, tmp_path, set={"time.end": 2e-4}, resume=True)
    assert "transmission.png" in (tmp_path / "optics" / "STALE.txt").read_text()
    cli("optics", tmp_path)
    assert not (tmp_path / "optics" / "STALE.txt").exists()
