import math
from dataclasses import replace

import gmsh
import numpy as np
import pytest
from support import all_terms, imbalance, last

from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.mesh import shapes
from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import boundary_of, rows_in
from lcsim.simulation.setup.case import prepare

CUBE = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Mesh.MeshSizeMin = 0.5; Mesh.MeshSizeMax = 0.5;
Periodic Surface{2} = {1} Translate{1, 0, 0};
Physical Volume("lc", 7) = {1};
Physical Surface("Rubbed", 1) = {5, 6};
Physical Surface("ground", 2) = {5};
Physical Surface("drive", 3) = {6};
Physical Surface("ends", 4) = {1, 2};
"""
LAYERS = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 1, 0, 1, 0.5};
Mesh.MeshSizeMax = 0.25;
"""
GROUPS = """Physical Surface("lc") = {1}; Physical Surface("glass") = {2};
Physical Curve("ground") = Curve In BoundingBox{-1, -0.1, -1, 2, 0.1, 1};
Physical Curve("drive") = Curve In BoundingBox{-1, 1.4, -1, 2, 1.6, 1};
"""


def saved(folder, script, version=4.1, binary=False, order=1):
    (folder / "model.geo").write_text(script)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(folder / "model.geo"))
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(folder / "my modèl.msh"))
    finally:
        gmsh.finalize()
    return folder / "my modèl.msh"


def on_file(path, dimension=3, **sections):
    plates = {"ground": {"potential": 0}, "3" if dimension == 3 else "drive": {"potential": 2}}
    return (
        all_terms(dimension)
        | {"mesh": {"type": "file", "path": str(path)}, "boundary": plates}
        | sections
    )


@pytest.mark.parametrize(
    "form", [(2.2, False, 1), (2.2, True, 2), (4.1, False, 2), (4.1, True, 1), None], ids=str
)
def test_every_group_is_usable_also_where_groups_overlap(simulate, tmp_path, form):
    path = saved(tmp_path, CUBE, *form or ())
    config = on_file(
        path if form else tmp_path / "model.geo", initial={"director": [0, 0, 1], "order": 0}
    )
    config["boundary"] |= {"rubbed": {"anchoring": "initial"}, "ends": "periodic"}
    run = simulate(config, time__end=0.02)
    z = run.points[:, 2]
    assert run.u(0) == pytest.approx(2 * z, abs=1e-9) and run.diagnostics["capacitance"][
        0
    ] == pytest.approx(2.5)
    assert not run.Q(-1)[(z == 0) | (z == 1)].any() and last(run, "max_entry") > 1e-3


def test_a_dielectric_group_with_weak_anchoring_on_the_interface(simulate, tmp_path):
    path = saved(tmp_path, LAYERS + "Coherence;\n" + GROUPS)
    config = on_file(path, 2, dielectrics={"glass": 4}, initial={"twist": 0, "order": 0})
    config["boundary"]["glass"] = {
        "anchoring": {"type": "homeotropic", "strength": 3, "order": 0.5}
    }
    run = simulate(config, truncation="none")
    assert run.diagnostics["capacitance"][0] == pytest.approx(1 / (1 / 2.5 + 0.5 / 4))
    assert (
        run.diagnostics["surface"][0] == pytest.approx(3 / (4 * 0.15) * 0.5**2 / 2)
        and imbalance(run) < 1e-8
    )


def test_an_electrode_on_part_of_a_side_and_periodic_sides(simulate):
    """Moving the electrode by a cell moves the solution by a cell, around the seam."""

    def with_strip(where):
        strip = {"strip": {"side": "bottom", "where": where, "potential": 3}}
        config = all_terms(2) | {
            "electrodes": strip,
            "boundary": {"top": {"potential": 0}},
            "initial": {"twist": 30},
        }
        return simulate(config, mesh__periodic=["x"]).u(-1).reshape(7, 7)

    inside, across = with_strip("1/6 < x < 3/6"), with_strip("x < 1/6 or x > 5/6")
    assert (inside[:, 0] == 3).tolist() == [False, True, True, True, False, False, False]
    assert np.allclose(across[:-1], np.roll(inside[:-1], -2, axis=0), atol=1e-8) and np.array_equal(
        across[0], across[-1]
    )


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (LAYERS + GROUPS, "not joined"),
        (
            LAYERS + "Coherence;\n" + GROUPS.replace('Physical Surface("glass") = {2};', ""),
            "drive: touches no facet",
        ),
    ],
    ids=["unmerged", "stray group"],
)
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_an_unusable_mesh_is_refused(tmp_path, script, cause, version):
    with pytest.raises(InputError, match=cause):
        prepare(load_config(on_file(saved(tmp_path, script, version), 2)))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.stl", "solid", "not supported"),
        ("a.msh", "Point(1) = {0, 0, 0};", "no Gmsh mesh"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 2", "cannot use"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1 2", "cannot use"),
        ("a.geo", "Pont(1) = {0, 0, 0};\n" * 30, "Gmsh says"),
        ("a.geo", 'SystemCall "true";', "calls the shell"),
    ],
)
def test_an_unreadable_file_is_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"mesh.path: .*{cause}"):
        prepare(load_config(on_file(tmp_path / name)))
    (tmp_path / "good.geo").write_text(CUBE)
    assert prepare(load_config(on_file(tmp_path / "good.geo"))).layout.geometry.dimension == 3


@pytest.mark.parametrize("cells", [[3], [3, 2], [2, 3, 2]])
def test_grids_and_their_refinements_fill_the_box(cells):
    coarse = shapes.grid([0] * len(cells), [2] * len(cells), cells)
    for geometry in (coarse, coarse.refined()):
        assert geometry.volumes() == pytest.approx(
            np.full(len(geometry.cells), 2 ** len(cells) / len(geometry.cells))
        )
        outer = boundary_of(geometry.cells)
        assert len(outer) == len(geometry.exterior) and rows_in(geometry.exterior, outer).all()
        assert (geometry.points[geometry.sides["top"], -1] == 2).all()


def test_the_disk():
    disk = shapes.disk([1, 2], 3, 40)
    assert disk.volumes().sum() == pytest.approx(9 * math.pi, rel=1e-3)
    assert np.linalg.norm(disk.points[disk.sides["rim"]] - [1, 2], axis=-1) == pytest.approx(3)


@pytest.mark.parametrize(
    "geometry",
    [shapes.disk([0, 0], 2, 9), shapes.grid([-1] * 3, [1] * 3, [2, 3, 4])],
    ids=["disk", "box"],
)
def test_sampling_reproduces_a_quadratic(geometry):
    points = np.vstack(
        [np.random.default_rng(1).uniform(-1, 1, (500, geometry.dimension)), geometry.points]
    )
    nodes, locator = geometry.nodes(2), Locator(geometry, 2)
    samples, nodal = locator.locate(points), nodes[:, 0] * nodes[:, 1]
    assert samples.inside.all() and not locator.locate(points + 5).inside.any()
    assert samples.values(nodal) == pytest.approx(points[:, 0] * points[:, 1], abs=1e-12)
    assert samples.gradients(nodal)[:, :2] == pytest.approx(points[:, 1::-1], abs=1e-12)


def test_points_are_found_in_a_steeply_graded_mesh():
    even = shapes.grid([0, 0], [1, 1], [40, 40])
    graded = replace(even, points=even.points**5)
    points = np.vstack([np.random.default_rng(0).random((500, 2)) ** 5, graded.points])
    samples = Locator(graded).locate(points)
    assert samples.inside.all() and np.allclose(samples.points(), points, rtol=1e-6, atol=1e-14)
