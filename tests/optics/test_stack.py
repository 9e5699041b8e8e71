"""The config decides the stack, and neither a method, an angle nor a flag changes it."""

import json

import numpy as np
import pytest
import yaml
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from light import GREEN, given, means
from support import cell, cli, example, table

import lcsim
from lcsim.inputs.config.reader import load_config
from lcsim.optics import Bench
from lcsim.optics.listing import listing
from lcsim.results.analysis.rest import is_settled

METHODS = ("jones", "berreman", "beam", "rcwa")
POWERS = ("transmission", "reflection", "absorption", "S1", "S2", "S3", "reflection_left")
LAYERS = st.lists(
    st.sampled_from(
        [
            "glass",
            {"type": "a_plate", "retardation": 1.4e-7, "angle": 30},
            {"type": "c_plate", "retardation": -2e-7},
        ]
    ),
    min_size=1,
    max_size=2,
)
FILTERS = st.sampled_from([0, 25, 120, "left", "none"])
STACKS = st.fixed_dictionaries(
    {"polariser": FILTERS, "analyser": FILTERS, "azimuth": st.sampled_from([0, 50])},
    optional={
        "below": LAYERS,
        "above": LAYERS,
        "polarisers": st.sampled_from(["beam", "laminated"]),
        "extinction_ratio": st.just(50),
        "k_e": st.just(0.004),
        "mirror": st.just({"n": 1.4, "k": 7.6}),
    },
)


@pytest.fixture(scope="module")
def matched():
    """So near the index of glass that it has next to no fringes, which two methods lack."""
    return given(8, 8, material={"n_o": 1.49, "n_e": 1.52}, tilt="10 + 3 * z", twist="9 * z")


@settings(max_examples=25)
@for_all(stack=STACKS, incidence=st.sampled_from([0, 20, 45]))
def test_every_method_computes_the_same_stack(matched, stack, incidence):
    benches = [Bench(matched, method=m, incidence=incidence, layers=24, **stack) for m in METHODS]
    assert len({tuple(listing(bench.setup)) for bench in benches}) == 1
    exact, *others = (bench.light().means() for bench in benches[::-1])
    for found in others:
        assert [found[k] for k in POWERS] == pytest.approx([exact[k] for k in POWERS], abs=0.02)


@settings(max_examples=25)
@for_all(stack=STACKS, method=st.sampled_from(["auto", *METHODS]))
def test_nothing_jumps_beside_normal_incidence(matched, stack, method):
    left, *others = (
        means(matched, method=method, incidence=angle, layers=24, **stack)
        for angle in (-0.001, 0, 0.001)
    )
    for found in others:
        assert found == pytest.approx(left, abs=1e-3, rel=1e-4)


@pytest.mark.parametrize("stack", [{}, {"incidence": 0}, {"below": ["glass"]}, {"ambient": 1.5}])
def test_nothing_jumps_with_another_flag(stack):
    run = given([60, 4], [30, 1], material={"n_e": 1.53}, tilt=0, twist="30 + 9 * sin(pi * x / 30)")
    plain = means(run, **stack)
    for flag in ({"diffracts": True}, {"na": 0.6}, {"condenser": 0.01}, {"spectrum": [4e-7, 7e-7]}):
        found = means(run, **stack, **flag)
        assert [found[k] for k in POWERS] == pytest.approx([plain[k] for k in POWERS], abs=1e-3)


def test_a_call_that_names_no_stack_has_no_faces_and_one_that_names_an_angle_has_glass():
    run = given(20, 1, material={"n_o": 1.52, "n_e": 1.73}, tilt=3)
    plain, named = (
        means(run, wavelength=633e-9, polariser=45, **k) for k in ({}, {"incidence": 0})
    )
    assert plain["transmission"] == pytest.approx(np.sin(np.pi * plain["retardation"] / 633) ** 2)
    assert named["transmission"] == pytest.approx(0.805, abs=5e-4)


def test_laminated_polarisers_leak_and_those_in_the_beam_do_not():
    run, ray = given(1, 1, material={"n_e": 1.5}, tilt=0), {"incidence": 60, "azimuth": 45}
    assert means(run, polarisers="laminated", **ray)["transmission"] == pytest.approx(0.04)
    assert Bench(run).cone([60], [45]).item() == pytest.approx(0.04)
    assert means(run, polarisers="beam", ambient=1.5, **ray)["transmission"] < 1e-12
    # In air, the two faces pass p and s unequally, and so turn the light.
    inner, outer = np.sqrt(1.5**2 - 0.75), 0.5
    p, s = (
        1
        - np.array(
            [(2.25 * outer - inner) / (2.25 * outer + inner), (outer - inner) / (outer + inner)]
        )
        ** 2
    )
    assert means(run, **ray)["transmission"] == pytest.approx((p - s) ** 2 / 4, abs=0.007)


def test_an_empty_side_is_empty():
    run = given(4.875, 540, tilt=0, twist="360 * z / 0.65")
    optics = {"wavelength": 1040e-9, "polariser": "right", "above": ["glass"]}
    assert means(run, **optics)["reflection"] == pytest.approx(0.951, abs=1e-3)
    assert means(run, **optics, below=[])["reflection"] == pytest.approx(0.940, abs=1e-3)


def test_a_stored_config_names_what_was_named_and_one_of_version_0_2_names_nothing():
    def is_ideal(optics):
        stored = load_config(yaml.safe_load(load_config(cell() | {"optics": optics}).as_yaml()))
        return not any(map(stored.optics.names, ("incidence", "below", "above")))

    former = {"wavelength": GREEN, "illuminant": "D65", "polariser": 0.0, "polariser_index": 1.5}
    former |= {"incidence": 0.0, "azimuth": 0.0, "below": [], "above": []}
    former |= {"focus": 0.0, "method": "auto"}
    assert is_ideal({"polariser": 45}) and is_ideal(former)
    assert not is_ideal({"incidence": 0, "below": [], "above": []})
    # A study that was begun knows its config by this.
    meaning = load_config(cell() | {"optics": {}}).as_dict(meaning=True)["optics"]
    assert list(meaning.items()) == list(former.items())


def test_a_sweep_has_one_method():
    runs = [given(2, 200, tilt=0, twist=f"360 * z / {pitch}") for pitch in (4, 0.35)]
    benches = [Bench(run) for run in runs]
    assert [bench.setup.method for bench in benches] == ["jones", "berreman"]
    assert {bench.setup.choice for bench in Bench.in_common(benches)} == {benches[1].setup.choice}


def test_a_forced_method_is_told_how_far_off_it_is():
    bench = Bench(
        given(3.5, 700, tilt=0, twist="360 * z / 0.35"),
        method="jones",
        polariser="right",
        analyser="none",
    )
    assert bench.light().transmission.item() == pytest.approx(1)
    (check,) = bench.checks()
    assert check.difference > 0.98 and f"{check.difference:.1%}" in bench.warnings()[0]


def test_too_few_layers_are_named_and_the_advice_mends_it():
    run, optics = (
        given(3.5, 700, tilt=0, twist="360 * z / 0.35"),
        {"wavelength": 520e-9, "polariser": "right"},
    )
    (bench := Bench(run, layers=60, **optics)).light()
    (bench := Bench(run, layers=int(bench.warnings()[0].split()[-1][:-1]), **optics)).light()
    assert not bench.warnings()


@pytest.mark.parametrize("periodic", [True, False])
def test_columns_are_told_what_diffraction_would_change(periodic):
    fine, wide = (
        Bench(
            given([8 * n, 3], [160, 1], periodic, tilt=0, twist=f"90 * x / {n}"), polariser="left"
        )
        for n in (1, 50)
    )
    for bench in (fine, wide):
        bench.light()
    assert "in the mean" in fine.warnings()[0] and not wide.warnings()


def test_a_twist_does_not_raise_the_birefringence(simulate):
    config = cell(tilt=0, twist="360 * z / 0.35", cells=720)
    config["material"] = {"name": "E7", "n_o": 1.5, "n_e": 1.7, "pitch": 350e-9}
    with pytest.warns(UserWarning, match="the order is 6"):
        run = simulate(config, mesh__upper=3.5)
    found = means(run, wavelength=520e-9, ambient=1.6, polariser="right")
    assert found["retardation"] == pytest.approx(700, abs=0.1)
    assert found["reflection"] == pytest.approx(0.63, abs=0.01)


def test_the_viewing_cone_of_the_example(simulate):
    run = simulate(example("vertical_alignment"), output__every=0)
    bare = json.loads(
        cli(
            "optics", run.path, "--viewing-cone", "--json", "--set=optics.above=[glass]"
        ).splitlines()[0]
    )
    said = cli("optics", run.path, "--viewing-cone", "--set=optics.polarisers=null")
    found = json.loads((run.path / "optics" / "optics.json").read_text())
    cone = found["viewing_cone"]
    assert cone["median_contrast"][12::2] == pytest.approx([205, 117, 81], rel=0.01)
    assert cone["most_leak"][12] < bare["viewing_cone"]["most_leak"][12] / 10
    assert "Its bright state is t = 60 ms, at rest" in said and not found["warnings"]
    assert found["transmission"] == pytest.approx(means(run, polarisers=None)["transmission"])


def test_a_viewing_cone_takes_settled_states_or_says_that_it_cannot(simulate):
    def cone(**changes):
        run = simulate(example("planar_cell"), mesh__cells=20, **changes)
        return json.loads(
            cli("optics", run.path, "--polariser=45", "--viewing-cone", "--json").splitlines()[0]
        )

    hasty = cone(time__end=2e-4)
    assert not hasty["viewing_cone_states"]["dark"]["is_settled"]
    assert "dark state, t = 0.2 ms, is not known to be at rest" in hasty["warnings"][-1]


def test_a_config_is_imaged_and_a_different_call_keeps_the_earlier_files(tmp_path):
    config = {"mesh": {"type": "interval", "upper": 1.375, "cells": 1, "unit": "um"}}
    config |= {"initial": {"tilt": 0, "twist": 45}, "optics": {"n_o": 1.5, "n_e": 1.7}}
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(config))
    folder = tmp_path / "results" / "cell-initial"
    for _ in range(2):
        said = cli("optics", "cell.yaml", cwd=tmp_path)
    assert "1. lamp, 550 nm" in said and "Transmission at t = 0: 1.000000" in said
    assert "earlier-1" in cli("optics", "cell.yaml", "--set=initial.twist=0", cwd=tmp_path, ranks=2)
    cli("optics", "cell.yaml", "--polariser=22.5", "--overwrite", cwd=tmp_path)
    kept = [table(each / "transmission.csv")[0] for each in (folder, *folder.glob("earlier-*"))]
    assert [float(row["transmission"]) for row in kept] == pytest.approx([0.5, 1])
    assert lcsim.initial_state(tmp_path / "cell.yaml").times == [0]


@pytest.mark.parametrize(("tilt", "rests"), [(2, True), ("2 + 20 * z * (1 - z)", False)])
def test_an_evenly_twisted_start_is_a_state_of_rest(simulate, tilt, rests):
    assert is_settled(simulate(cell(2, tilt=tilt, twist="90 * z")), 0) == rests
