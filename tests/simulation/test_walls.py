"""An adapting mesh keeps to a script's true shape, and says what it guessed of any other."""

import numpy as np
import pytest
from bodies import LENS, OCC, TORUS, Body, disk, groove, rho, zigzag
from support import cli, last, write

import lcsim
from lcsim.mesh.simplices import measures
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.remeshing.sizing import remesh
from lcsim.simulation.adaptation.wall_checks import wall_warnings
from lcsim.simulation.setup.advice import notes_for

K = 6e-12


def adapted(case, *sizes, tolerance=0.002):
    """The geometry after a remeshing to each size, and all that is said about its walls."""
    layout = case.layout
    mesh, n = LabelledMesh.of(layout), layout.geometry.dimension
    for size in sizes:
        mesh = remesh(
            mesh,
            lambda points, size=size: np.tile(np.eye(n) / size**2, (len(points), 1, 1)),
            tolerance,
            layout.periodic_axes,
            layout.geometry.cad,
        )
    return mesh.laid_out(layout).geometry, " ".join(
        [*notes_for(case), *wall_warnings(layout, mesh)]
    )


def outline(geometry):
    return measures(geometry.points, geometry.exterior).sum()


@pytest.mark.parametrize("degrees", [3, 20])
def test_the_corners_of_a_script_stay(tmp_path, degrees):
    body = zigzag(degrees)
    geometry, said = adapted(body.case(tmp_path, adapt=True), 0.03, 1, 0.02)
    assert outline(geometry) == pytest.approx(3 + 1 / np.cos(np.radians(degrees)), rel=1e-12)
    assert body.gap(geometry) < 1e-12 and not said


@pytest.mark.parametrize(("facets", "periodic"), [(1, []), (8, ["x"])])
def test_new_vertices_lie_on_a_spline(tmp_path, facets, periodic):
    body = groove(facets=facets)
    geometry, said = adapted(body.case(tmp_path, adapt=True, periodic=periodic), 0.3, 0.03)
    assert body.gap(geometry) < 1e-5 and not said
    assert geometry.volumes().sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("body", "size", "accuracy"),
    [pytest.param(TORUS, 0.15, 1e-4, marks=pytest.mark.slow), (LENS, 0.05, 1e-9)],
)
def test_new_vertices_lie_on_surfaces_and_their_rims(tmp_path, body, size, accuracy):
    case = body.case(tmp_path, adapt=True)
    geometry, said = adapted(case, size, tolerance=0.01)
    before, after = (
        body.volume - each.volumes().sum() for each in (case.layout.geometry, geometry)
    )
    assert body.gap(geometry) < accuracy and 0 < after < before / 3 and not said


def test_a_line_that_bounds_nothing_does_not_hold_the_mesh(tmp_path):
    script = OCC + (
        "Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};\n"
        "BooleanFragments{Surface{1, 2}; Delete;}{}"
    )
    geometry, said = adapted(Body(script, None, 16).case(tmp_path, adapt=True), 0.3, 2)
    assert len(geometry.points) < 30 and not said


def test_a_wall_that_cannot_be_reached_is_named(tmp_path):
    geometry, said = adapted(groove(0.1, waves=4, facets=4).case(tmp_path, adapt=True), 0.2, 0.2)
    assert "misses the true shape" in said and len(geometry.points) < 2000


def test_a_slight_bare_zigzag_is_not_taken_for_a_pair_of_lines(tmp_path):
    geometry, said = adapted(zigzag(8).case(tmp_path, is_bare=True, adapt=True), 0.05, 0.02)
    assert outline(geometry) == pytest.approx(3 + 1 / np.cos(np.radians(8)), abs=0.005)
    assert "16°, which lcsim took for a part of a smooth curve" in said


def test_a_bare_zigzag_is_too_rough_to_round(tmp_path):
    geometry, said = adapted(zigzag(20).case(tmp_path, is_bare=True, adapt=True), 0.05, 0.02)
    assert outline(geometry) == pytest.approx(3 + 1 / np.cos(np.radians(20)), rel=1e-12)
    assert "40° for corners" in said and "depends on a shape that the mesh does not hold" in said


@pytest.mark.parametrize(("facets", "matters"), [(8, True), (80, False)])
def test_a_bare_groove_matters_unless_its_facets_are_small(tmp_path, facets, matters):
    _, said = adapted(groove(facets=facets).case(tmp_path, is_bare=True, adapt=True), 0.01)
    assert "for a smooth curve" in said and ("the answer depends" in said) == matters


@pytest.mark.parametrize("facets", [8, 24])
def test_a_bare_polygon_becomes_a_circle_and_a_large_change_is_a_warning(tmp_path, facets):
    geometry, said = adapted(disk(facets).case(tmp_path, is_bare=True, adapt=True), 0.05)
    assert np.allclose(rho(geometry.points[geometry.exterior.ravel()]), 1)
    assert "one wall for a circle" in said and ("the answer depends" in said) == (facets == 8)
    # π / (8 sin(π/8)) and π / (2√2)
    assert ("length by +2.6%" in said and "crystal by +11." in said) == (facets == 8)


def grooved(folder, amplitude=0.01, **keys):
    """Berreman's: the energy of a period is πK(Aq)²/2, as Aq goes to 0."""
    mesh = groove(amplitude).mesh(folder, plane="xz", periodic=["x"], **keys)
    return {
        "mesh": mesh,
        "material": {"name": "5CB", "K11": K, "K22": K, "K33": K},
        "initial": {"tilt": 90},
        "boundary": {"floor": {"anchoring": "homeotropic"}, "held": {"anchoring": {"tilt": 90}}},
        "time": {"steady": True},
        "output": {"vtk": False},
    }


BERREMAN = np.pi * K * (0.01 * 2 * np.pi) ** 2 / 2


@pytest.mark.parametrize(
    "keys", [{"adapt": {"tolerance": 5e-4}}, pytest.param({"refine": 4}, marks=pytest.mark.slow)]
)
def test_a_groove_has_berremans_energy(simulate, tmp_path, keys):
    run = simulate(grooved(tmp_path, **keys))
    assert last(run, "energy") == pytest.approx(BERREMAN, rel=0.01, abs=0)
    assert not run.info["warnings"] and not run.info["notes"]


@pytest.mark.slow
def test_a_resumed_run_keeps_to_the_shape_without_the_script_on_other_ranks(tmp_path):
    config = grooved(tmp_path, 0.05, adapt=True)
    config |= {"initial": {"tilt": 50}, "time": {"dt": 1e-4, "end": 2e-4}}
    path, folder = write(tmp_path / "groove.yaml", config), tmp_path / "out"
    cli("run", path, "-o", folder)
    (tmp_path / "body.geo").unlink()
    said = cli("run", path, "-o", folder, "--resume", "--set", "time.end=2e-3", ranks=2)
    run = lcsim.load(folder)
    assert len(set(run.diagnostics["vertices"][2:])) > 1 and "shape" not in said
    assert groove().gap(run.mesh(-1).geometry) < 1e-5
