"""Conical anchoring, against the balance of torques in Oseen–Frank theory."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import cell, imbalance

import lcsim

K = 6e-12


def cone(angle, strength):
    return {"type": "conical", "angle": angle, "strength": strength}


def hybrid(angle, strength, far, **material):
    """4 µm between a cone and a plate at `far` degrees from the normal, with one constant."""
    config = cell(tilt=f"{90 - angle} + {angle - far} * z / 4")
    config["mesh"]["upper"] = 4
    config["material"] |= {"K11": K, "K22": K, "K33": K} | material
    config["boundary"]["bottom"]["anchoring"] = cone(angle, strength)
    return config


def slip(angle, extrapolation, far):
    """In degrees, from the balance of the surface's torque with that of a uniform distortion."""
    alpha, far = np.radians([angle, far])

    def torque(theta):
        held = (np.cos(alpha) ** 2 - np.cos(theta) ** 2) * np.sin(2 * theta)
        return held / np.sin(2 * alpha) ** 2 - extrapolation * (far - theta)

    return np.degrees(brentq(torque, alpha, alpha + 0.3 * np.sign(far - alpha) / 2) - alpha)


def from_normal(run):
    return np.degrees(np.arccos(np.abs(run.director()[0, -1])))


@pytest.mark.parametrize("core", [None, 4e-8])
@pytest.mark.parametrize(
    ("angle", "strength", "far"),
    [(3, 1e-3, 80), (12, 1e-4, 90), (45, 2e-5, 5), (70, 1e-2, 10), (86, 3e-4, 20)],
)
def test_a_cone_yields_as_the_balance_of_torques_says(simulate, angle, strength, far, core):
    run = simulate(hybrid(angle, strength, far, coherence_length=core))
    expected = slip(angle, K / (strength * 4e-6), far)
    assert from_normal(run) - angle == pytest.approx(expected, rel=3e-3)


def test_a_cone_is_as_stiff_at_another_surface_order(simulate):
    config = hybrid(12, 1e-3, 90, coherence_length=1e-8) | {"output": {}}
    run = simulate(config, mesh__cells=800, boundary__bottom__anchoring__order=0.3)
    assert run.order()[0] < 0.5
    assert from_normal(run) - 12 == pytest.approx(slip(12, K / 4e-9, 90), rel=0.01)


@pytest.mark.slow
def test_a_cone_in_the_papers_model_keeps_the_balance_from_an_isotropic_start(simulate):
    config = {
        "mesh": {"type": "rectangle", "cells": 4},
        "parameters": {"a": -8, "b": 0, "c": 16, "L1": 1, "eps1": 1, "eps2": 0},
        "initial": {"twist": 50, "order": "0.3 * y"},
        "boundary": {"bottom": {"anchoring": cone(20, 2)}},
        "time": {"end": 8, "dt": 0.02},
        "scheme": "discrete_gradient",
    }
    run = simulate(config)
    assert imbalance(run) < 1e-8 and not run.diagnostics["numerical_dissipation"].any()
    assert np.allclose(run.order(), 1, atol=1e-3)
    assert np.allclose(np.degrees(np.arccos(np.abs(run.director()[:, 1]))), 20, atol=0.5)


@pytest.mark.slow
def test_a_cone_lets_the_director_turn_around_it_on_a_coarse_mesh(simulate):
    """Between the nodes a linear Q is off the cone, which must cost no surface energy."""
    config = cell(tilt=60, twist="90 * x", anchoring=cone(30, 1e-2)) | {"output": {}}
    config["mesh"] = {"type": "rectangle", "plane": "xz", "cells": [6, 2], "unit": "um"}
    rows = simulate(config, time={"end": 1e-9, "dt": 1e-9}).diagnostics
    assert rows["surface"][0] < 1e-12 * rows["elastic"][0]


def test_a_cone_keeps_the_balance_as_a_cell_switches(simulate):
    config = cell({0: 3, 0.002: 0}, tilt=60, cells=30, anchoring=cone(30, 3e-5))
    run = simulate(config, time={"end": 0.004})
    assert run.diagnostics["probe_mid_tilt"].max() > 85 and imbalance(run) < 1e-8


def test_a_resume_across_a_change_of_the_cones_energy_says_so(tmp_path):
    def resumed(strength, end):
        config = cell(tilt=50, cells=10, anchoring=cone(30, strength)) | {"time": {"end": end}}
        return lcsim.run(config, tmp_path, resume=True)

    resumed(1e-5, 1e-4)
    assert not resumed(1e-5, 2e-4).info["warnings"]
    # Now the rows are of a softer cone than the config's, as those of version 0.2 are.
    saved = tmp_path / "config.yaml"
    saved.write_text(saved.read_text().replace("strength: 1.0e-05", "strength: 2.0e-05"))
    with pytest.warns(UserWarning, match="an earlier release began this run"):
        assert resumed(2e-5, 3e-4).status == "complete"
