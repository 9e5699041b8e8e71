"""Phases, foci, droplets and the condenser."""

import numpy as np
import pytest
from light import GREEN, given, means
from scipy.special import j1
from support import cell

from lcsim.optics import Bench, far_field
from lcsim.simulation.setup.initial_state import initial_state


@pytest.mark.parametrize("twist", [90, -90])
def test_the_phase_is_that_of_the_light_which_the_analyser_passes(simulate, twist):
    found = []
    for volts in (0.8, 1.1, 1.55):
        config = cell(volts, tilt=2, twist=f"{twist} * z / 6")
        run = simulate(config, mesh__upper=6, material={"name": "E7", "n_o": 1.52, "n_e": 1.73})
        found += [means(run, wavelength=633e-9, analyser=a)["phase"] for a in (90, -90, "none")]
    assert found == pytest.approx(np.repeat([12.59, 10.70, 6.61], 3), abs=0.01)


@pytest.fixture(scope="module")
def geometric_lens():
    """A half-wave plate for 600 nm, with a focal length of 1 mm."""
    return given([100, 1.5], [600, 1], False, tilt=0, twist="90 * (x - 50)^2 / 600")


@pytest.mark.parametrize(("hand", "sign"), [("right", 1), ("left", -1)])
def test_a_geometric_lens_has_a_real_focus_for_one_hand_and_a_virtual_one(
    geometric_lens, hand, sign
):
    bench = Bench(geometric_lens, diffracts=True, wavelength=6e-7, polariser=hand, analyser="none")
    spot, light = far_field.focal_spot(bench), bench.light()
    # By Fresnel's integral, so narrow a lens is brightest a little short of its focal length.
    x, z = np.linspace(0, 50, 2000), np.arange(900, 1001)[:, None]
    axial = np.abs(np.exp(1j * np.pi * x**2 * (1 / z - 1e-3) / 0.6).sum(axis=1)) ** 2 / z[:, 0]
    assert spot.distance == pytest.approx(sign * z[axial.argmax()].item(), rel=0.005)
    assert not spot.warnings()
    assert np.ptp(light.phase + sign * np.pi * (light.x - 50) ** 2 / 600) < 0.01


def test_two_foci_or_none_are_named(geometric_lens):
    optics = {"diffracts": True, "wavelength": 6e-7, "analyser": "none"}
    assert far_field.focal_spot(Bench(geometric_lens, **optics)).other_distance < -900
    flat = far_field.focal_spot(Bench(given([100, 1], [2, 1], False, tilt=0), **optics))
    assert "no focus" in flat.warnings()[0]


def test_a_phase_is_unwrapped_over_a_picture_and_keeps_steep_ramps():
    twist = "(x - 20)^2 + 12 * y"
    light = Bench(
        given([40, 40, 1.375], [80, 20, 1], False, tilt=0, twist=twist), polariser="left"
    ).light()
    assert (
        np.ptp(light.phase - 2 * np.radians((light.x - 20) ** 2 + 12 * light.y[:, None])) < 0.2
    )  # of the mesh
    steep = Bench(
        given([10, 200], [40, 1], False, tilt="9 * x"), pixels=12, analyser="none"
    ).light()
    assert steep.phase == pytest.approx(2 * np.pi * steep.retardation / 550)


def test_a_droplet_has_a_margin_and_looks_as_it_does_within_a_mesh_of_its_host():
    config = {"material": {"n_o": 1.5, "n_e": 1.6}, "initial": {"director": ["x", 0.5, "z"]}}
    alone = config | {
        "mesh": {"type": "disk", "plane": "xz", "radius": 3, "cells": 24, "unit": "um"}
    }
    box = {"type": "rectangle", "plane": "xz", "lower": [-9, -3], "upper": [9, 3], "unit": "um"}
    box |= {"cells": [360, 120], "periodic": ["x"]}
    config |= {
        "mesh": box,
        "dielectrics": {"host": {"where": "hypot(x, z) > 3", "permittivity": 3}},
    }
    optics = {"na": 0.7, "inclusions": 1.5, "analyser": "none", "polariser": 45}
    found = Bench(initial_state(alone), **optics).light()
    expected = Bench(initial_state(config), pixels=360, **optics).light()
    assert found.x[-1] > 4 and np.abs(found.x[found.frame[1]]).max() < 3
    assert found.transmission[0] == pytest.approx(
        np.interp(found.x, expected.x, expected.transmission[0]), abs=0.06
    )
    assert np.ptp(found.transmission) > 0.5


@pytest.mark.parametrize("method", ["beam", "rcwa"])
def test_a_condenser_blurs_what_is_out_of_focus_as_van_cittert_and_zernike_say(method):
    """A thin, weak grating's fringes, 30 µm away, are those of a disc of displaced copies."""
    run = given([8, 0.1], [64, 1], material={"n_e": 1.51}, tilt=0, twist="10 * sin(pi * x / 4)")
    optics = {"na": 0.5, "focus": 30e-6, "analyser": 45, "ambient": 1.505, "method": method}
    sharp, blurred = (
        np.ptp(Bench(run, condenser=c, **optics).light().transmission) for c in (0, 0.15)
    )
    spread = 2 * np.pi / 8 * 30 * 0.15 / 1.505
    assert blurred / sharp == pytest.approx(2 * j1(spread) / spread, abs=0.015)


def test_a_condenser_lets_an_objective_resolve_twice_as_much():
    run = given([1, 0.5], [40, 1], tilt=0, twist="180 * x")
    coherent, open_ = (
        Bench(run, analyser=0, na=0.4, condenser=c, layers=8).light() for c in (0, 0.4)
    )
    assert np.ptp(coherent.transmission) < 1e-9 and np.ptp(open_.transmission) > 0.005


def test_a_condenser_sums_the_conoscopic_figure_and_an_objective_cuts_it():
    run, (slant, weight) = given(10, 1, tilt=90), np.polynomial.legendre.leggauss(40)
    squares = 0.5**2 * (slant + 1) / 2
    lag = (
        2
        * np.pi
        * 10e-6
        / GREEN
        * (1.5 * np.sqrt(1 - squares / 1.7**2) - np.sqrt(1.5**2 - squares))
    )
    expected = weight @ np.sin(lag / 2) ** 2 / 4
    assert means(run, condenser=0.5)["transmission"] == pytest.approx(expected, rel=1e-3)
    assert means(run, condenser=0.8, na=0.5)["transmission"] == pytest.approx(
        expected * (0.5 / 0.8) ** 2, rel=1e-3
    )


def test_progress_goes_forward_to_the_end():
    parts = []
    run = given([4, 4, 1], [2, 2, 1], tilt=0, twist="90 * x")
    Bench(run, progress=parts.append, na=0.5, pixels=8, layers=8, wavelength="white").light()
    assert len(parts) > 50 and np.diff(parts).min() > -1e-12 and parts[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    "light", [{}, {"incidence": 12, "azimuth": 30, "focus": 1e-6}], ids=["upright", "oblique"]
)
def test_a_picture_with_walk_off_is_the_rigorous_one_and_one_without_says_that_it_is_not(light):
    run = given(
        [4, 3],
        [40, 30],
        material={"n_e": 1.6},
        tilt="45 * sin(pi*z/3) * (1 + sin(pi*x/2))",
        twist="30 * z",
    )
    optics = {"na": 0.7, "polariser": 30, "ambient": 1.55, "layers": 40, **light}
    exact = Bench(run, method="rcwa", **optics).light().transmission
    with_it, without = (Bench(run, method="beam", walk_off=on, **optics) for on in (None, False))
    near, far = (
        np.sqrt(np.mean((b.light().transmission - exact) ** 2)) for b in (with_it, without)
    )
    assert near < far / 2 and far > 0.012
    assert without.checks()[-1].difference == pytest.approx(far, abs=1e-3) and without.warnings()


def test_a_cell_that_does_not_repeat_is_checked_on_a_strip():
    def bench(periodic, **optics):
        run = given([20, 3], [160, 1], periodic, tilt="45 + 25 * sin(pi * x / 2)")
        return Bench(run, na=0.8, analyser="none", ambient=1.6, walk_off=False, **optics)

    exact, rough = bench(True, method="rcwa").light(), (open_ := bench(False)).light()
    middle = np.abs(rough.x - 10) < 6
    error = rough.transmission[0] - np.interp(rough.x, exact.x, exact.transmission[0])
    estimate = open_.checks()[-1].difference
    assert 0.5 < estimate / np.sqrt(np.mean(error[middle] ** 2)) < 2
    assert "walk_off=true" in open_.warnings()[-1]


def test_the_leak_of_laminated_polarisers_does_not_flip_the_phase():
    run, optics = given(1, 1, tilt=0, twist=40), {"polarisers": "laminated", "azimuth": 70}
    phases = [means(run, incidence=angle, **optics)["phase"] for angle in range(0, 60, 5)]
    assert np.abs(np.diff(phases)).max() < 0.3


@pytest.mark.parametrize(
    ("cells", "turn", "is_named"), [(1, 90, True), (5, 900, True), (9, 90, False)]
)
def test_a_director_that_slips_between_the_vertices_is_named(cells, turn, is_named):
    """With half a turn in each cell, all the vertices are alike."""
    warnings = given(5, cells, tilt=0, twist=f"{turn} * z / 5").info["warnings"]
    assert any("too coarse for this director" in each for each in warnings) == is_named


def test_pixels_follow_a_fine_pattern_and_too_few_are_named():
    """Each of 96 pixels would meet this one along the polariser, and see no light."""
    run = given([960, 1.375], [1920, 1], tilt=0, twist="18 * x + 90")
    assert means(run)["transmission"] == pytest.approx(0.5, abs=1e-3)
    assert "from one pixel to the next" in Bench(run, pixels=96).warnings()[0]
