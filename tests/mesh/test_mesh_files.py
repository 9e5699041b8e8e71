"""Meshes as users' files hold them: every format gives the one model, or names what is wrong."""

import shutil

import gmsh
import meshio
import numpy as np
import pytest
from support import all_terms, cell, cli, write

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.mesh.files.reading import read_mesh_file
from lcsim.mesh.simplices import boundary_of, rows_in
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare

OCC = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.3; e = 1e-4;\n'
NAMES = 'Physical Surface("lc") = {1}; Physical Surface("glass") = {2};\n'
# A curve and a surface share the name 'glass'.
STACK = (
    OCC
    + "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0, 1, 0, 1, 0.5}; Coherence;\n"
    + NAMES
    + 'Physical Curve("glass") = Curve In BoundingBox{-1, -e, -1, 2, e, 1};\n'
    + 'Physical Curve("drive") = Curve In BoundingBox{-1, 1.4, -1, 2, 1.6, 1};\n'
)
PLATES = STACK.replace('Curve("glass")', 'Curve("ground")')


def script(folder, text, name="model.geo"):
    (folder / name).write_text(text + "\n")
    return folder / name


def saved(folder, text, name="model.msh", **options):
    """What Gmsh itself saves."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(script(folder, text, "saved.geo")))
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(folder / name))
    finally:
        gmsh.finalize()
    return folder / name


def read(path):
    return read_mesh_file(path, "xy")


def on_file(path, **sections):
    plates = {"ground": {"potential": 0}, "drive": {"potential": 2}}
    mesh = {"type": "file", "path": str(path)}
    return all_terms(2) | {"mesh": mesh, "boundary": plates, **sections}


def assert_is_the_stack(geometry, ground="ground", drive="drive", glass="glass"):
    assert geometry.volumes().sum() == pytest.approx(1.5)
    assert geometry.volumes()[geometry.regions[glass]].sum() == pytest.approx(0.5)
    for side, height in ((ground, 0), (drive, 1.5)):
        ends = geometry.points[geometry.sides[side]]
        assert np.allclose(ends[..., 1], height)
        assert np.abs(np.diff(ends[..., 0])).sum() == pytest.approx(1)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_both_formats_give_one_mesh_with_shared_names_and_parametric_nodes(
    tmp_path, version, binary
):
    options = {"MshFileVersion": version, "Binary": binary, "SaveParametric": 1}
    geometry, plain = read(saved(tmp_path, STACK, **options)), read(script(tmp_path, STACK))
    assert_is_the_stack(geometry, ground="glass")
    assert np.allclose(geometry.points[geometry.cells], plain.points[plain.cells])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_mesh_that_a_windows_editor_saved_again(tmp_path, version, encoding):
    path = saved(tmp_path, PLATES, MshFileVersion=version)
    text = path.read_text().replace("drive", "côté").replace("\n", " \r\n")
    path.write_bytes(text.encode(encoding))
    assert_is_the_stack(read(path), drive="côté")


@pytest.mark.parametrize("suffix", ["inp", "med"])
def test_other_formats_as_gmsh_saves_them(tmp_path, suffix):
    assert_is_the_stack(read(saved(tmp_path, PLATES, f"model.{suffix}")))


@pytest.mark.parametrize("suffix", ["inp", "vtu", "xdmf"])
def test_other_formats_as_meshio_saves_named_sets(tmp_path, suffix):
    mesh = meshio.read(saved(tmp_path, PLATES), "gmsh")
    sets = {name: mesh.cell_sets[name] for name in ("lc", "glass", "ground", "drive")}
    plain = meshio.Mesh(mesh.points, mesh.cells, cell_sets=sets)
    if suffix != "inp":
        plain.cell_sets_to_data()
    plain.write(tmp_path / f"model.{suffix}")
    assert_is_the_stack(read(tmp_path / f"model.{suffix}"))


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_formats_that_keep_only_the_numbers_of_groups(tmp_path, suffix):
    mesh = meshio.read(saved(tmp_path, PLATES, MshFileVersion=2.2), "gmsh")
    mesh.write(tmp_path / f"model.{suffix}")
    assert_is_the_stack(read(tmp_path / f"model.{suffix}"), "3", "4", "2")


def test_a_set_of_nodes_is_a_side(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
    meshio.Mesh(points, cells, point_sets={"walls": [0, 1, 2]}).write(tmp_path / "model.inp")
    assert sorted(read(tmp_path / "model.inp").sides["walls"].sum(axis=1)) == [1, 3]


BLOCK = (
    OCC
    + "Rectangle(1) = {0, 0, 0, 1, 1}; Periodic Curve{2} = {4} Translate{1, 0, 0}; %s\n"
    + "v[] = Extrude{0, 0, 1}{ Surface{1}; Layers{3}; Recombine; };\n"
    + 'Physical Volume("lc") = {v[1]}; Physical Surface("all_around") = Boundary{ Volume{:}; };\n'
)
PYRAMIDS = (
    OCC
    + "Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 4; Transfinite Surface{5};\n"
    + "Recombine Surface{5};\n"
    + 'Physical Volume("lc") = {1}; Physical Surface("all_around") = {1:6};\n'
)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (BLOCK % "Recombine Surface{1};", "hexahedron"),
        (BLOCK % "Recombine Surface{1}; Mesh.ElementOrder = 2;", "hexahedron27"),
        (BLOCK % "", "wedge"),
        (PYRAMIDS, "pyramid"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_other_cells_are_split_conformingly(tmp_path, text, kind):
    path = saved(tmp_path, text, MshFileVersion=2.2)
    assert kind in meshio.read(path, "gmsh").cells_dict
    geometry = read(path)
    outer, side = boundary_of(geometry.cells), geometry.sides["all_around"]
    assert geometry.volumes().sum() == pytest.approx(1)
    assert len(outer) == len(side) and rows_in(outer, side).all()
    centres = geometry.centres(outer).round(9)
    left, right = (sorted(centres[centres[:, 0] == x, 1:].tolist()) for x in (0, 1))
    assert kind == "pyramid" or np.allclose(left, right)


def test_quadrilaterals_also_if_not_convex(tmp_path):
    assert_is_the_stack(read(script(tmp_path, PLATES + "Recombine Surface{1, 2};")))
    for turn in range(2):
        points = np.array([[0, 0], [2, 1], [0, 2], [1, 1.0]])[:, :: 1 - 2 * turn]
        meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("quad", [[0, 1, 2, 3]])]).write(
            tmp_path / "dart.vtu"
        )
        assert read(tmp_path / "dart.vtu").volumes().sum() == pytest.approx(1)


SOLIDS = 'Physical Volume("lc") = {1}; Physical Volume("glass") = {2};\n'
SQUARE, CUBE = "Rectangle(1) = {0, 0, 0, 1, 1};", "Box(1) = {0, 0, 0, 1, 1, 1};"
HOLE = "Disk(3) = {.5, .5, 0, .3}; BooleanDifference{ Surface{1}; Delete; }{ Surface{3}; Delete; }"
UNJOINED = {
    "wider": (SQUARE + "Rectangle(2) = {-0.37, 1, 0, 1.9, 1};" + NAMES, r"touch near \(.*, 1\)"),
    "tiny": (SQUARE + "Rectangle(2) = {0.31, 1, 0, 0.01, 0.01};" + NAMES, "touch"),
    "rounding": (SQUARE + "Rectangle(2) = {0.1, 1 + 1e-7, 0, 1, 1};" + NAMES, "touch"),
    "inside": (SQUARE + "Disk(2) = {0.5, 0.5, 0, 0.2};" + NAMES, "overlap"),
    "curved": (SQUARE + HOLE + "Disk(2) = {.5, .5, 0, .3}; Rotate{{0, 0, 1}, {.5, .5, 0}, 0.1}"
               "{ Surface{2}; }" + NAMES, "(touch|overlap)"),
    "same curves": (SQUARE + "Curve Loop(9) = {1:4}; Plane Surface(2) = {9};"
                    "Transfinite Surface{2};" + NAMES, "overlap"),
    "slab": (CUBE + "Box(2) = {0.13, -0.21, 1, 0.5, 2, 0.3};" + SOLIDS, r"touch near \(.*, 1\)"),
    "bead": (CUBE + "Sphere(2) = {0.5, 0.5, 0.5, 0.25};" + SOLIDS, "overlap"),
}  # fmt: skip


@pytest.mark.parametrize("name", UNJOINED)
def test_parts_that_are_not_joined_are_refused(tmp_path, name):
    text, cause = UNJOINED[name]
    with pytest.raises(ValueError, match=f"'glass' and 'lc' {cause}.*BooleanFragments"):
        read(script(tmp_path, OCC + text))


@pytest.mark.parametrize("name", ["wider", "inside", "slab", "bead"])
def test_the_fix_that_the_refusal_names_works(tmp_path, name):
    shapes = UNJOINED[name][0].partition("Physical")[0]
    kind = "Volume" if "Box" in shapes else "Surface"
    joined = f"{OCC}{shapes} BooleanFragments{{ {kind}{{:}}; Delete; }}{{}}"
    mesh = {"type": "file", "unit": "um", "path": script(tmp_path, joined)}
    assert (
        prepare(
            load_config(cell() | {"mesh": mesh, "boundary": {}, "output": {}})
        ).layout.piece.max()
        == 0
    )


def test_an_electrode_that_is_not_embedded_is_refused(tmp_path):
    wire = "Point(90) = {.2, .4, 0}; Point(91) = {.7, .4, 0}; Line(90) = {90, 91};\n"
    text = PLATES + wire + 'Physical Curve("wire") = {90};\n'
    config = on_file(tmp_path / "model.geo", electrodes={"w": {"side": "wire", "potential": 1}})
    script(tmp_path, text)
    with pytest.raises(InputError, match=r"'wire' is not joined.*0.4\).*In Surface"):
        prepare(load_config(config))
    script(tmp_path, text + "Curve{90} In Surface{1};")
    assert len(prepare(load_config(config)).layout.conductors) == 3


def test_separate_pieces_run_also_if_one_has_no_electrode(simulate, tmp_path):
    apart = PLATES.replace("Coherence;", "Coherence; Rectangle(3) = {1.001, 0.2, 0, 1, 1};")
    both = simulate(on_file(script(tmp_path, apart + 'Physical Surface("drop") = {3};')))
    alone = simulate(on_file(script(tmp_path, apart)))
    assert both.diagnostics["capacitance"] == pytest.approx(alone.diagnostics["capacitance"])
    assert len(both.points) > len(alone.points) and np.abs(both.u(-1)).max() < 3


def test_electrodes_on_separate_pieces_are_pointed_out(tmp_path):
    apart = script(tmp_path, PLATES.replace("{0, 1, 0, 1, 0.5}", "{0, 1.01, 0, 1, 0.5}"))
    assert any("separate pieces" in w for w in warnings_for(prepare(load_config(on_file(apart)))))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OCC + SQUARE, "no groups of facets. Name each side with a Physical Curve"),
        (PLATES.replace(NAMES, ""), "add a Physical Surface"),
        (OCC + SQUARE + 'Physical Curve("ground") = {1};', "add a Physical Surface"),
        (OCC + CUBE + 'Physical Surface("ground") = {1, 5};', "add a Physical Volume"),
    ],
    ids=["no groups", "no surface", "one line", "no volume"],
)
def test_a_refusal_names_the_missing_group(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        prepare(load_config(on_file(saved(tmp_path, text), parameters=all_terms(3)["parameters"],
                                    initial={"twist": 0})))  # fmt: skip


def test_a_msh_of_another_program_is_named(tmp_path):
    with pytest.raises(ValueError, match="Fluent"):
        read(script(tmp_path, '(0 "grid")\n(2 3)\n', "model.msh"))


@pytest.mark.parametrize(
    "more",
    [
        "Mesh.ScalingFactor = 1e-6;",
        "Rectangle(7) = {2, 0, 0, 1, 1};",
        "Rectangle(7) = {2, 0, 0, 1, 1}; Mesh.SaveAll = 1;",
        "Mesh 2; RefineMesh; Mesh.ElementOrder = 2;",
    ],
)
def test_a_script_gives_the_mesh_that_gmsh_would_save(tmp_path, more):
    ours, theirs = read(script(tmp_path, PLATES + more)), read(saved(tmp_path, PLATES + more))
    assert np.allclose(ours.points, theirs.points, atol=0) and np.array_equal(
        ours.cells, theirs.cells
    )


@pytest.mark.parametrize(
    ("ending", "factor"),
    [("Exit;", 1), ("Mesh 2; RefineMesh; Exit; Pont(1);", 4), ('Include "last.geo";', 1)],
)
def test_a_script_may_exit(tmp_path, ending, factor):
    script(tmp_path, "Mesh 2; Exit;", "last.geo")
    cells = len(read(script(tmp_path, PLATES + ending)).cells)
    assert cells == factor * len(read(script(tmp_path, PLATES)).cells)


def test_statements_that_gmsh_skips_at_the_end_of_a_script_are_named(tmp_path):
    text = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.1;'
    (tmp_path / "cut.geo").write_text(text)
    cut, whole = read(tmp_path / "cut.geo"), read(script(tmp_path, text))
    assert len(cut.cells) < len(whole.cells) / 3
    assert "no line break follows" in cut.warnings[0] and not whole.warnings


def test_reading_a_mesh_runs_no_script(tmp_path):
    path = saved(tmp_path, PLATES)
    script(tmp_path, f'Printf("ran") > "{tmp_path}/witness";', "model.msh.opt")
    assert_is_the_stack(read(path))
    assert not (tmp_path / "witness").exists()


def test_a_script_is_meshed_once_for_all_ranks_and_later_jobs(tmp_path):
    """Each meshing adds a line to a log, and gets another size from the length of that log."""
    log = tmp_path / "meshings.txt"
    log.write_text("")
    script(tmp_path, PLATES, "shape.geo")
    fickle = (
        f'Include "shape.geo"; log = "{log}"; Printf("1") >> Str(log); n() = ListFromFile(log);'
    )
    path = script(tmp_path, fickle + "Mesh.MeshSizeMax = 0.3 / #n();")
    config, folder = write(tmp_path / "cell.yaml", on_file(path)), tmp_path / "run"
    cli("run", config, "-o", folder, "--set=time.end=0.04", ranks=2)
    lcsim.run(config, folder, set={"time.end": 0.08}, resume=True)
    shutil.move(path, tmp_path / "away")
    resumed = lcsim.run(config, folder, resume=True)
    assert log.read_text().count("1") == 1 and resumed.info["jobs"] == 3
    (kept,) = folder.glob("*.msh")
    fresh = lcsim.run(on_file(kept), tmp_path / "fresh", set={"output.every": 2})
    assert np.abs(resumed.Q(-1) - fresh.Q(-1)).max() < 1e-7
    shutil.move(tmp_path / "away", path)
    script(tmp_path, PLATES.replace("1, 0.5}", "1, 0.55}"), "shape.geo")
    with pytest.raises(InputError, match="the mesh in the file"):
        lcsim.run(config, folder, set={"time.end": 0.2}, resume=True)


@pytest.mark.parametrize(("unit", "warning"), [("mm", "0.001 m thick"), ("nm", "molecule")])
def test_an_absurd_size_is_pointed_out(unit, warning):
    (found,) = warnings_for(prepare(load_config(cell(), [f"mesh.unit={unit}"])))
    assert warning in found
