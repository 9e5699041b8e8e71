"""The coupled-wave method, against Born's limit, other methods, and other programs."""

import numpy as np
import pytest
from light import given, means, orders

from lcsim.errors import InputError
from lcsim.optics import Bench, far_field
from lcsim.simulation.setup.initial_state import initial_state

FILMS = [{"type": "a_plate", "retardation": 1e-7, "angle": 20}, "glass"]
COATED = ["glass", {"type": "coating", "n": 1.9, "thickness": 4e-8}]
OBLIQUE = {"incidence": 33, "azimuth": 41, "polariser": 20}


@pytest.fixture(scope="module")
def tilted():
    return given([1.3, 1], [40, 20], tilt="30 + 25 * sin(2*pi*x/1.3) * z", twist="180*x/1.3 + 70*z")


@pytest.fixture(scope="module")
def volume_grating():
    return given([1.8, 2.16], [36, 216], tilt=0, twist="360*x/1.8 + 360*z/0.36")


@pytest.mark.parametrize(
    "stack",
    [
        {"ambient": 1.6},
        {"ambient": 1, "below": []},
        {"below": COATED, "above": FILMS},
        {"mirror": True},
        {"mirror": True, "above": ["glass"]},
    ],
    ids=["immersed", "bare", "films", "mirror", "far mirror"],
)
def test_no_light_is_lost(tilted, stack):
    passing, returning = orders(tilted, method="rcwa", **OBLIQUE, **stack)
    total = sum(returning.values()) + sum(passing.values()) * ("mirror" not in stack)
    assert total == pytest.approx(1, abs=1e-8) and sorted(passing.values())[-2] > 0.01


def test_an_order_may_graze_the_face():
    run = given([1.1, 1], [22, 1], tilt=0, twist="180 * x / 1.1")
    both = orders(run, incidence=0, below=[], above=[])
    assert sum(sum(each.values()) for each in both) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("size", [[2], [1, 2], [1, 1, 2]], ids=["1D", "2D", "3D"])
def test_a_uniform_cell_is_as_berreman_has_it(size):
    dye = {"k_e": 0.01, "k_o": 0.002}
    run = given(size, [1] * (len(size) - 1) + [1], material=dye, tilt=25, twist=10)
    optics = OBLIQUE | {"below": COATED, "above": FILMS, "layers": 5, "pixels": 2}
    one, other = (means(run, method=each, **optics) for each in ("rcwa", "berreman"))
    assert one == pytest.approx(other, abs=1e-9) and one["absorption"] > 0.1


def test_a_twisted_cell_is_as_berreman_has_it():
    run = given(3, 60, tilt="10 + 20*z", twist="70 * z")
    one, other = (means(run, method=each, **OBLIQUE) for each in ("rcwa", "berreman"))
    assert one == pytest.approx(other, abs=1e-9)


@pytest.mark.parametrize("size", [[0.9, 0.4], [0.9, 0.7, 0.4]], ids=["2D", "3D"])
def test_a_weak_grating_follows_borns_approximation(size):
    """This sees every entry of the tensor, in orders out of the plane of incidence."""
    is_3d, n, anisotropy, wavelength = len(size) == 3, 1.5, 1e-4, 0.55
    tilt = "30 + 25*sin(2*pi*x/0.9 + 4*z)" + " + 15*cos(2*pi*y/0.7)" * is_3d
    twist = "20 + 40*cos(2*pi*x/0.9) + 90*z"
    indices = {"n_o": (n * n - anisotropy / 3) ** 0.5, "n_e": (n * n + 2 * anisotropy / 3) ** 0.5}
    run = given(
        size, [36, 28, 10] if is_3d else [120, 30], material=indices, tilt=tilt, twist=twist
    )
    optics = {"ambient": n, "incidence": 20, "azimuth": 50, "polariser": 50, "harmonics": 2}
    found = orders(run, method="rcwa", **optics, **{"pixels": 24, "layers": 20} if is_3d else {})

    x, y, z = np.meshgrid(*((np.arange(60) + 0.5) / 60 * each for each in (0.9, 0.7, 0.4)))
    up = np.radians(
        30 + 25 * np.sin(2 * np.pi * x / 0.9 + 4 * z) + 15 * np.cos(2 * np.pi * y / 0.7) * is_3d
    )
    round_ = np.radians(20 + 40 * np.cos(2 * np.pi * x / 0.9) + 90 * z)
    director = np.stack([np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)], -1)
    k0, (theta, phi) = 2 * np.pi / wavelength, np.radians([20, 50])
    across = np.array([np.cos(phi), np.sin(phi)])
    k = k0 * n * np.array([*np.sin(theta) * across, np.cos(theta)])
    E = np.array([*np.cos(theta) * across, -np.sin(theta)])
    source = anisotropy * (director * (director @ E)[..., None] - E / 3)
    for sign, efficiencies in zip((1, -1), found, strict=True):
        expected = {}
        for m in set(efficiencies) - {(0, 0)}:
            lateral = k[:2] + 2 * np.pi * np.array(m) / [0.9, 0.7]
            out = np.array([*lateral, sign * np.sqrt((k0 * n) ** 2 - lateral @ lateral)])
            wave = np.exp(1j * (np.stack([x, y, z], -1) @ (k - out)))
            moment = 0.4 * (source * wave[..., None]).mean(axis=(0, 1, 2))
            field = k0**2 / (2 * out[2]) * np.cross(out, moment) / (k0 * n)
            expected[m] = np.linalg.norm(field) ** 2 * abs(out[2]) / k[2]
        slack = (0.05 if is_3d else 0.005) * max(expected.values())
        assert {m: efficiencies[m] for m in expected} == pytest.approx(expected, abs=slack)


@pytest.mark.parametrize(
    ("polariser", "passing", "returning"),
    [
        (40, [0.2096, 0.4189, 0.0986], [0.0155, 0.0099, 0.0065]),
        (130, [0.2914, 0.1275, 0.3895], [0.0027, 0.0109, 0.0153]),
    ],
    ids=["p", "s"],
)
def test_walls_of_air_against_inkstone(polariser, passing, returning):
    """Inkstone 0.3.15 gave these, extrapolated from 201 and 401 harmonics."""
    config = {
        "mesh": {"type": "rectangle", "plane": "xz", "upper": [1.3, 0.6], "cells": [5, 1]},
        "material": {"n_o": 1.5, "n_e": 2.2},
        "initial": {"tilt": 0, "twist": 35},
        "dielectrics": {"wall": {"where": "x < 0.52", "permittivity": 1}},
    }
    config["mesh"] |= {"unit": "um", "periodic": ["x"]}
    optics = {"ambient": 1.2, "inclusions": 1, "wavelength": 6e-7, "incidence": 25, "azimuth": 40}
    found = orders(initial_state(config), method="rcwa", polariser=polariser, **optics)
    for side, expected in zip(found, (passing, returning), strict=True):
        assert [side[m, 0] for m in (-1, 0, 1)] == pytest.approx(expected, abs=1e-3)


def test_a_slanted_helix_is_found_without_a_pitch_and_reflects_into_one_order(volume_grating):
    optics = {"wavelength": 560e-9, "polariser": "right", "analyser": "none", "ambient": 1.6}
    bench = Bench(volume_grating, **optics)
    brightest = max(far_field.reflected_orders(bench), key=lambda row: row["efficiency"])
    assert bench.setup.method == "rcwa" and brightest["order_x"] == -2
    assert brightest["efficiency"] == pytest.approx(0.963, abs=1e-3) and brightest["right"] > 0.95
    assert brightest["angle"] == pytest.approx(np.degrees(np.arcsin(2 * 0.56 / 1.8 / 1.6)))
    assert bench.light().reflection.mean() > 0.963 and not bench.warnings()
    assert bench.solver.diffraction.convergence.change < 1e-3


def test_columns_say_that_they_cannot_slant(volume_grating):
    bench = Bench(volume_grating, method="berreman")
    assert "slant by about 11°" in " ".join(bench.warnings())


def test_many_periods_in_one_cell_do_not_feign_convergence():
    """Only every tenth harmonic is coupled, so a few more of them change nothing."""
    one, five = (
        orders(given([2 * n, 1], [40 * n, 1], tilt=0, twist="90 * x"), method="rcwa", ambient=1.6)[
            0
        ]
        for n in (1, 5)
    )
    assert five[5, 0] == pytest.approx(one[1, 0], abs=1e-4) and one[1, 0] > 0.3


def test_too_few_harmonics_are_named(tilted):
    bench = Bench(tilted, method="rcwa", harmonics=1, ambient=1.5)
    bench.light()
    assert "harmonics have not converged" in " ".join(bench.warnings(checks=False))


def test_light_that_the_glass_traps_is_named():
    run = given([0.5, 1], [20, 1], tilt=0, twist="360 * x")
    far_field.orders(bench := Bench(run, diffracts=True, incidence=0))
    assert "the glass traps" in " ".join(bench.warnings(checks=False))


@pytest.mark.parametrize("stack", [{"incidence": 25}, {"incidence": 10, "mirror": True}])
def test_beam_propagation_agrees_in_oblique_light(stack):
    run = given([20, 1.5], [60, 4], tilt="20 + 15 * sin(2*pi*x/20)", twist="180 * x / 20")
    optics = {"azimuth": 30, "polariser": 60, "analyser": 100, "polarisers": "laminated", **stack}
    exact, quick = (orders(run, method=each, **optics) for each in ("rcwa", "beam"))
    assert {m: quick[0][m] for m in exact[0]} == pytest.approx(exact[0], abs=0.03)


def test_a_cell_that_does_not_repeat_is_refused():
    with pytest.raises(InputError, match="not periodic"):
        Bench(given([1, 1], [2, 2], periodic=False, twist="x"), method="rcwa")
