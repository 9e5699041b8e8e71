"""Dyes, polarisers that leak, and the parts of the reflected light."""

import numpy as np
import pytest
from light import GREEN, given, means

from lcsim.errors import InputError
from lcsim.optics import Bench

DYE = {"k_e": 0.012, "k_o": 0.001}


def beer(k, thickness=5e-6, wavelength=GREEN):
    return np.exp(-4 * np.pi * k * thickness / wavelength)


@pytest.mark.parametrize("method", ["jones", "berreman", "beam", "rcwa"])
@pytest.mark.parametrize(("polariser", "k"), [(0, 0.012), (90, 0.001)])
def test_a_dye_follows_beer_and_lambert(method, polariser, k):
    run = given([1, 5], [1, 1], material=DYE | {"n_e": 1.5}, tilt=0)
    found = means(run, method=method, polariser=polariser, analyser="none", ambient=1.5, pixels=2)
    assert [found["transmission"], found["absorption"]] == pytest.approx(
        [beer(k), 1 - beer(k)], abs=1e-4
    )


def test_an_absorbing_slab_in_air_follows_airy():
    run, n = given(1, 1, material=DYE, tilt=0, twist=90), 1.7 + 0.012j
    outside, inside = np.cos(np.radians(50)), np.sqrt(n * n - np.sin(np.radians(50)) ** 2)
    r, lag = (outside - inside) / (outside + inside), np.exp(2j * np.pi * inside * 1e-6 / GREEN)
    expected = np.abs(np.array([(1 - r * r) * lag, r * (1 - lag**2)]) / (1 - (r * lag) ** 2)) ** 2
    found = means(run, ambient=1, incidence=50, polariser=90, analyser="none")
    names = "transmission", "reflection", "reflection_s", "reflection_p", "absorption"
    assert [found[k] for k in names] == pytest.approx(
        [*expected, expected[1], 0, 1 - expected.sum()], abs=1e-9
    )


def test_a_tilted_dye_absorbs_by_the_index_of_its_wave_and_a_mirror_doubles_the_way():
    n = (np.cos(0.7) ** 2 / (1.7 + 0.012j) ** 2 + np.sin(0.7) ** 2 / (1.5 + 0.001j) ** 2) ** -0.5
    run = given(5, 1, material=DYE, tilt=np.degrees(0.7).item())
    assert means(run, analyser="none")["transmission"] == pytest.approx(beer(n.imag))
    back = means(run, analyser="none", mirror=True, method="jones")
    assert [back["reflection"], back["absorption"]] == pytest.approx(
        [beer(2 * n.imag), 1 - beer(2 * n.imag)]
    )


def test_a_dyes_band_gives_its_colour_and_its_table_must_reach():
    band = {"400 nm": 0, "500 nm": 0, "550 nm": 0.03, "600 nm": 0, "700 nm": 0}
    bench = Bench(given(5, 1, material={"k_e": band}, tilt=0), analyser="none", wavelength="white")
    red, green, blue = bench.light().colour.ravel()
    assert green < 0.5 < min(red, blue) and not bench.warnings()
    found = bench.spectrum([450e-9, 525e-9, 800e-9])["transmission"]
    assert found == pytest.approx([1, beer(0.015, wavelength=525e-9), 1])
    assert "k_e is given from 400 to 700 nm" in bench.warnings()[0]


def test_crossed_polarisers_leak_by_their_extinction():
    run = given(1, 1, tilt=90)
    crossed, parallel = (
        means(run, extinction_ratio=1000, analyser=a)["transmission"] for a in (90, 0)
    )
    assert parallel / crossed == pytest.approx((1000 + 1 / 1000) / 2)
    with pytest.raises(InputError, match="For 1000:1, write 1000"):
        Bench(run, extinction_ratio=1e-3)


def test_a_face_reverses_the_hand_and_a_helix_keeps_it():
    face = means(given(1, 1, material={"n_e": 1.5}, tilt=0), polariser="right", incidence=0)
    assert [face["reflection_left"], face["reflection_right"]] == pytest.approx(
        [0.08 / 1.04, 0], abs=1e-9
    )
    helix = means(given(7, 1400, tilt=0, twist="-360 * z / 0.344"), polariser="none", ambient=1.6)
    assert [helix["reflection_left"], helix["reflection_right"]] == pytest.approx(
        [0.5, 0], abs=0.005
    )
