"""The forces on defects that an adapted mesh holds, in bodies that allow no rigid turn."""

import numpy as np
import pytest
from support import cli, write

import lcsim
from lcsim.results.analysis.defects import point_defects
from lcsim.simulation.adaptation.forces import DefectForces
from lcsim.studies.equilibria.restored import RestoredState

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

K = 6e-12
MATERIAL = {"name": "5CB", "K11": K, "K22": K, "K33": K, "delta_chi": 1.4e-6}
ELLIPSE = """SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, {}, 2}}; Mesh.MeshSizeMax = 0.15;
Physical Surface("lc") = {{1}}; Physical Curve("rim") = {{1}};
"""


def pair(degrees, **sections):
    """Two +½ defects in a disk of radius 2 µm, on a line at this angle."""
    x, y = 1.33 * np.cos(np.radians(degrees)), 1.33 * np.sin(np.radians(degrees))
    return {
        "mesh": {"type": "disk", "radius": 2, "cells": 30, "unit": "um", "adapt": True},
        "material": MATERIAL | {"coherence_length": 2.5e-8},
        "initial": {"twist": f"(atan2(y - {y}, x - {x}) + atan2(y + {y}, x + {x})) * 90 / pi"},
        "boundary": {"rim": {"anchoring": "homeotropic"}},
        "time": {"steady": True},
        "output": {"vtk": False, "every": 0},
    } | sections


def in_an_ellipse(folder, half_axis, degrees, **sections):
    (path := folder / "ellipse.geo").write_text(ELLIPSE.format(half_axis))
    mesh = {"type": "file", "path": str(path), "unit": "um", "adapt": True}
    return pair(degrees, mesh=mesh, **sections)


def axis(run):
    """The angle of the pair from x, between 0° and 90°."""
    x, y = np.abs(np.diff(point_defects(run, -1).positions, axis=0)[0])
    return np.degrees(np.arctan2(y, x))


def forces_in(run):
    state = RestoredState(run, len(run.steps) - 1, run.config)
    return DefectForces(state.equations, state.plan, state._labelled, 0.0)


def test_the_stiffness_of_a_pair_in_a_disk_is_that_of_its_images(simulate):
    """By images the energy is −πK/2 (ln ρ + ln(1 − ρ⁴)), for defects at ±ρ radii."""
    run = simulate(pair(20))
    assert not run.info["warnings"]
    forces = forces_in(run)
    (best, errors), places = forces.estimate(), forces.places
    apart = places.ravel() / np.linalg.norm(places)
    around = (places[:, ::-1] * [-1, 1]).ravel() / np.linalg.norm(places)
    by_rho = np.pi / 2 * 5 * 5**0.5
    assert apart @ best.hessian @ apart == pytest.approx(by_rho / 2 / 2**2, rel=0.04)
    assert abs(around @ best.hessian @ around) < around @ errors.hessian @ around < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("start", [60, 88])
def test_a_faint_pattern_in_the_anchoring_turns_the_pair(simulate, start):
    twist = "atan2(y, x) * 180 / pi + 0.2 * sin(2 * atan2(y, x))"
    run = simulate(pair(start, boundary={"rim": {"anchoring": {"twist": twist}}}))
    assert axis(run) < 2 and not run.info["warnings"]


@pytest.mark.slow
def test_a_pair_on_the_long_axis_of_an_ellipse_is_at_rest(simulate, tmp_path):
    run = simulate(in_an_ellipse(tmp_path, 2.2, 40, material=MATERIAL))
    assert axis(run) < 2 and not run.info["warnings"]
    found = lcsim.stability(run, modes=1, verify=False)
    assert found.is_stable and "holds each core" in found.warnings[0]


@pytest.mark.slow
def test_a_pair_across_a_nearly_round_ellipse_is_in_doubt_on_two_ranks(tmp_path):
    """It is on the maximum of the energy, but that is only 0.03 K high."""
    config = write(tmp_path / "pair.yaml", in_an_ellipse(tmp_path, 2.01, 90))
    cli("run", config, "-o", tmp_path / "run", ranks=2)
    run = lcsim.load(tmp_path / "run")
    assert axis(run) > 80 and "places of the defects are in doubt" in run.info["warnings"][0]


@pytest.mark.slow
def test_a_force_that_the_mesh_withstands_is_reported(simulate, tmp_path):
    """The field wants the pair along y, and the ellipse keeps it from being turned there."""
    sections = {"material": MATERIAL, "magnetic_field": [0.3, 0, 0]}
    run = simulate(in_an_ellipse(tmp_path, 2.001, 45, **sections))
    assert axis(run) < 88 and "a force remains" in run.info["warnings"][0]
    found = lcsim.stability(run, modes=1, verify=False)
    assert found.has_torque and not found.is_stable and not found.grows.any()


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_a_defect_in_a_periodic_channel_comes_to_rest(simulate, degree):
    """The top wall turns the director by half a turn in each period, which takes one defect."""
    mesh = {"type": "rectangle", "upper": [4, 4], "cells": 24, "unit": "um", "periodic": ["x"]}
    walls = {"bottom": {"anchoring": {"twist": 0}}, "top": {"anchoring": {"twist": "45 * x"}}}
    sections = {"mesh": mesh | {"adapt": True}, "boundary": walls, "scheme": {"degree": degree}}
    start = {"twist": "45 * x * (y > 2.9)"}
    run = simulate(pair(0, initial=start, material=MATERIAL, **sections))
    assert not run.info["warnings"] and len(forces_in(run).places) == 1
