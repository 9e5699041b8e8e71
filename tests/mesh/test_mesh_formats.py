"""VTK, XDMF, MED, Medit and Gmsh's exports: all of a file is read, or the rest is named."""

import h5py
import meshio
import numpy as np
import pytest
from test_mesh_files import BLOCK, PLATES, PYRAMIDS, assert_is_the_stack, read, saved, script
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkPolyData, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from lcsim.mesh.files.vtk.vtu import read_vtu
from lcsim.mesh.simplices import Geometry
from lcsim.simulation.setup.fingerprints import fingerprint

# Two unit squares side by side.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0.0]])
SQUARES = [[0, 1, 4, 3], [1, 2, 5, 4]]


def sizes(geometry):
    return {name: geometry.volumes()[own].sum().round(9) for name, own in geometry.regions.items()}


def with_arrays(data, **arrays):
    for name, values in arrays.items():
        array = numpy_to_vtk(np.asarray(values), deep=True)
        array.SetName(name)
        data.GetCellData().AddArray(array)
    return data


def grid_of(cells, kind=vtkUnstructuredGrid, **arrays):
    grid, points = kind(), vtkPoints()
    points.SetData(numpy_to_vtk(POINTS, deep=True))
    grid.SetPoints(points)
    grid.Allocate(len(cells))
    for code, nodes in cells:
        grid.InsertNextCell(code, len(nodes), nodes)
    return with_arrays(grid, **arrays)


def by_vtk(path, data, **options):
    writer = vtkXMLUnstructuredGridWriter() if path.suffix == ".vtu" else vtkDataSetWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for name, value in options.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


def by_meshio(path, **arrays):
    cell_data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.Mesh(POINTS, [("quad", SQUARES)], cell_data=cell_data).write(path)
    return path


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("inp", {"ElementOrder": 2}),
        ("inp", {"ElementOrder": 2, "RecombineAll": 1, "SaveGroupsOfNodes": 1}),
        ("med", {"SaveAll": 1}),
        ("med", {"ElementOrder": 2, "RecombineAll": 1}),
        ("mesh", {"ElementOrder": 2, "SaveElementTagType": 2}),
        ("vtk", {"ElementOrder": 3, "Binary": 1}),
    ],
    ids=str,
)
def test_gmshs_exports(tmp_path, suffix, options):
    geometry = read(saved(tmp_path, PLATES, f"model.{suffix}", **options))
    assert_is_the_stack(geometry, *("3", "4", "2") * (suffix in ("mesh", "vtk")))
    assert ("by their corners" in str(geometry.notes)) == ("ElementOrder" in options)
    assert not geometry.warnings


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("more", ["", "Recombine Surface{1};"], ids=["prisms", "hexahedra"])
def test_gmshs_second_order_solids_in_abaqus_input(tmp_path, more, incomplete):
    options = {"ElementOrder": 2, "SecondOrderIncomplete": incomplete}
    geometry = read(saved(tmp_path, BLOCK % more, "model.inp", **options))
    assert sizes(geometry)["lc"] == 1
    assert len(geometry.sides["all_around"]) == len(geometry.exterior)


def test_cells_that_gmsh_leaves_out_of_a_format_are_missed(tmp_path):
    with pytest.raises(ValueError, match="leaves prisms and pyramids out.*as .msh"):
        read(saved(tmp_path, PYRAMIDS, "model.mesh"))
    (warning,) = read(saved(tmp_path, PYRAMIDS, "model.med", ElementOrder=2)).warnings
    assert "lacks some cells" in warning


WRITINGS = [("vtk", {"FileVersion": v, "FileType": t}) for v in (42, 51) for t in (1, 2)]
WRITINGS += [
    ("vtu", {"DataMode": 0}),
    ("vtu", {"DataMode": 1, "CompressorType": 0}),
    ("vtu", {"DataMode": 1, "CompressorType": 3, "HeaderType": 64}),
    ("vtu", {"DataMode": 2, "ByteOrder": 0}),
    ("vtu", {"DataMode": 2, "EncodeAppendedData": 0}),
    ("vtu", {"DataMode": 2, "EncodeAppendedData": 0, "CompressorType": 0}),
]


@pytest.mark.parametrize(("suffix", "options"), WRITINGS, ids=str)
def test_pixels_strips_and_polylines_however_vtk_writes_them(tmp_path, suffix, options):
    cells = [(8, [0, 1, 3, 4]), (6, [1, 2, 4, 5]), (4, [0, 1, 2])]
    grid = grid_of(cells, part=[5, 7, 9], pressure=[0.5, 1, 2])
    words = vtkStringArray()
    words.SetName("remark")
    for word in ("a b", "", "c" * 100):
        words.InsertNextValue(word)
    grid.GetCellData().AddArray(words)
    geometry = read(by_vtk(tmp_path / f"model.{suffix}", grid, **options))
    assert sizes(geometry) == {"5": 1, "7": 1}
    assert geometry.points[geometry.sides["9"]].sum(axis=1).tolist() == [[1, 0], [3, 0]]
    assert "the array 'pressure' is no group" in geometry.notes and "remark" in str(geometry.notes)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "lattice.vtk"])
def test_voxels(tmp_path, suffix):
    image, merged = vtkImageData(), vtkAppendFilter()
    image.SetDimensions(3, 2, 3)
    image.SetSpacing(1, 2, 3)
    merged.SetInputData(with_arrays(image, part=[1, 2, 2, 2]))
    merged.Update()
    data = image if "lattice" in suffix else merged.GetOutput()
    geometry = read(by_vtk(tmp_path / f"model.{suffix}", data))
    assert sizes(geometry) == {"1": 6, "2": 18}
    assert geometry.points[geometry.cells[geometry.regions["1"]]].max((0, 1)).tolist() == [1, 2, 3]


def test_polygons_keep_their_groups(tmp_path):
    cells = [(7, SQUARES[0]), (7, [1, 2, 5]), (7, [1, 5, 4])]
    for kind in (vtkPolyData, vtkUnstructuredGrid):
        path = by_vtk(tmp_path / "model.vtk", grid_of(cells, kind, part=[2, 2, 3]), FileVersion=42)
        assert sizes(read(path)) == {"2": 1.5, "3": 0.5}


def in_pieces(path):
    texts = []
    for number, shift in ((5, 0), (7, 1)):
        directions = [[0.0, shift, 1]]
        mesh = meshio.Mesh(POINTS[SQUARES[0]] + [shift, 0, 0], [("quad", [[0, 1, 2, 3]])])
        mesh.cell_data = {"part": [np.array([number])], "director": [np.array(directions)]}
        mesh.write(path)
        texts.append(path.read_text())
    piece = texts[1][texts[1].index("<Piece") : texts[1].index("</UnstructuredGrid>")]
    path.write_text(texts[0].replace("</Piece>", "</Piece>" + piece))
    return path


def test_all_pieces_are_read_and_joined(tmp_path):
    geometry = read(in_pieces(tmp_path / "model.vtu"))
    assert sizes(geometry) == {"5": 1, "7": 1} and len(geometry.points) == 6
    grid = read_vtu(tmp_path / "model.vtu")
    (quads,) = grid.blocks
    assert quads.kind == "quad"
    assert grid.points[quads.nodes].mean(axis=1)[:, 0].tolist() == [0.5, 1.5]
    assert grid.cell_arrays["director"][quads.rows].tolist() == [[0, 0, 1], [0, 1, 1]]


def test_ghost_and_hidden_cells(tmp_path):
    def flagged(flag):
        grid = grid_of([(9, own) for own in SQUARES], vtkGhostType=np.uint8([0, flag]))
        return read(by_vtk(tmp_path / "model.vtu", grid))

    assert "partitioned" in flagged(1).warnings[0]
    assert flagged(32).volumes().sum() == pytest.approx(1)


def test_what_vtk_has_and_lcsim_lacks_is_named(tmp_path):
    path = tmp_path / "model.vtu"
    with pytest.raises(ValueError, match="polygons of 5 corners"):
        read(by_vtk(path, grid_of([(7, [0, 1, 2, 5, 3])])))
    with pytest.raises(ValueError, match="VTK's type 41"):
        read(by_vtk(path, grid_of([(9, SQUARES[0]), (41, SQUARES[1])])))
    with pytest.raises(ValueError, match="compressed by vtkLZ4.*with ZLib"):
        read(by_vtk(path, grid_of([(9, SQUARES[0])]), CompressorType=2))


def test_several_arrays_and_negative_numbers(tmp_path):
    both = read(by_meshio(tmp_path / "model.vtu", part=[2, 3], rank=[4, 4]))
    assert sizes(both) == {"part_2": 1, "part_3": 1, "rank_4": 2}
    new = read(by_meshio(tmp_path / "model.vtu", part=[-3, 4]))
    assert sizes(new) == {"-3": 1, "4": 1}
    old = Geometry(new.points, new.cells, new.axes, regions={"4": new.regions["4"]})
    assert fingerprint(new) == fingerprint(old)


def test_dashes_in_an_arrays_name_are_no_proof_of_sets(tmp_path):
    grid = grid_of([(9, own) for own in SQUARES], **{"material-id": [0, 1]})
    ambiguous = read(by_vtk(tmp_path / "model.vtu", grid))
    assert "just have a dash" in ambiguous.warnings[0] and ambiguous.region_numbers["1"] == "id"
    miscounted = read(by_meshio(tmp_path / "model.vtu", **{"top-plate-lc": [0, 1]}))
    assert "plate" not in miscounted.regions and "go by number" in miscounted.warnings[0]


def xdmf(topology, cells, more=""):
    places = "".join(
        f'<DataItem Dimensions="6">{" ".join(map(str, along))}</DataItem>' for along in POINTS.T
    )
    return (
        f'<Grid Name="a"><Geometry GeometryType="X_Y_Z">{places}</Geometry><Topology {topology}>'
        f'<DataItem NumberType="Int" Dimensions="{len(cells.split())}">{cells}</DataItem>'
        f"</Topology>{more}</Grid>"
    )


def read_xdmf(folder, grids):
    return read(script(folder, f'<Xdmf Version="3.0"><Domain>{grids}</Domain></Xdmf>', "m.xmf"))


@pytest.mark.parametrize(
    ("topology", "cells"),
    [
        ('TopologyType="quadrilateral" BaseOffset="1"', "1 2 5 4 2 3 6 5"),
        ('Type="Mixed"', "5 0 1 4 3 3 4 1 2 5 4 1 1 0 2 2 0 1"),
    ],
)
def test_xdmf_as_its_specification_allows(tmp_path, topology, cells):
    item = '<DataItem NumberType="Int" Dimensions="1">1</DataItem>'
    grid = xdmf(topology, cells, f'<Set Name="glass" SetType="Cell">{item}</Set>')
    geometry = read_xdmf(tmp_path, f'<Grid GridType="Collection">{grid}</Grid>')
    assert sizes(geometry) == {"glass": 1} and geometry.volumes().sum() == pytest.approx(2)
    assert geometry.points[geometry.cells[geometry.regions["glass"]], 0].min() == 1


def test_what_xdmf_is_refused_for(tmp_path):
    grid = xdmf('Type="Triangle"', "0 1 3")
    with pytest.raises(ValueError, match=r"holds 2 grids \('a', 'b'\)"):
        read_xdmf(tmp_path, grid + grid.replace('"a"', '"b"'))
    path = by_meshio(tmp_path / "model.xdmf")
    path.with_suffix(".h5").unlink()
    with pytest.raises(ValueError, match="^its numbers are in the file 'model.h5', which is miss"):
        read(path)


def test_med_with_other_letters_or_two_meshes(tmp_path):
    path = saved(tmp_path, PLATES.replace("drive", "côté"), "model.med")
    assert_is_the_stack(read(path), drive="côté")
    with h5py.File(path, "r+") as file:
        file["ENS_MAA"].copy(next(iter(file["ENS_MAA"])), "second")
    with pytest.raises(ValueError, match="^it holds 2 meshes.*'second'"):
        read(path)


MEDIT = "MeshVersionFormatted 2 Dimension 2\nVertices 4 # corners\n0 0 1 2 0 1 2 1 1 0 1 1\n"
MEDIT += "Triangles 2\n1 2 3 5\n1 3 4 6\nRequiredEdges 0\nEnd"


def test_medit_is_free_of_lines_but_not_of_counts(tmp_path):
    geometry = read(script(tmp_path, MEDIT, "model.mesh"))
    assert sizes(geometry) == {"5": 1, "6": 1} and "not used: RequiredEdges" in geometry.notes
    assert "cut short" in read(script(tmp_path, MEDIT[:-3], "model.mesh")).warnings[0]
    with pytest.raises(ValueError, match="damaged: its section Triangles does not hold 1 rows"):
        read(script(tmp_path, MEDIT.replace("Triangles 2", "Triangles 1"), "model.mesh"))
    with pytest.raises(ValueError, match="^it has the section 'Polygons'"):
        read(script(tmp_path, MEDIT.replace("RequiredEdges", "Polygons"), "model.mesh"))


MSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n0 0 0 0\n20 2 0 0\n7 2 1 0\n4 0 1 0\n"
MSH += "$EndNodes\n$Elements\n2\n1 2 0 0 20 7\n2 2 5 -6 1 2 1 -2 0 7 4\n$EndElements\n"


def test_gmshs_second_format_with_any_numbers_and_tags(tmp_path):
    geometry = read(script(tmp_path, MSH + "$Colours\n0\n$EndColours", "model.msh"))
    assert sizes(geometry) == {"6": 1} and geometry.notes == ("not used: $Colours",)
    assert geometry.points[geometry.cells[geometry.regions["6"]]].tolist() == [
        [[0, 0], [2, 1], [0, 1]]
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MSH.replace("$Elements\n2", "$Elements\n1"), "does not hold the 1 elements"),
        (MSH.replace("0 20 7\n", "20 7\n"), "element 1 has not the nodes"),
        (MSH.replace("0 20 7\n", "0 20 8\n"), "a node that the file lacks"),
        (MSH + MSH.replace("20 2 0", "20 3 0"), r"\$Nodes twice"),
    ],
    ids=["count", "short", "stray", "two"],
)
def test_what_gmshs_second_format_is_refused_for(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(script(tmp_path, text, "model.msh"))


def test_names_without_cells_are_pointed_out(tmp_path):
    (warning,) = read(saved(tmp_path, PLATES, MshFileVersion=2.2, SaveAll=1)).warnings
    assert "'glass'" in warning and "SaveAll" in warning


@pytest.mark.parametrize("suffix", ["inp", "mesh", "med", "vtk", "msh", "vtu", "xdmf"])
def test_a_cut_or_foreign_file_never_passes_for_a_smaller_mesh(tmp_path, suffix):
    path = tmp_path / f"model.{suffix}"
    if suffix in ("vtu", "xdmf"):
        meshio.read(saved(tmp_path, PLATES, MshFileVersion=2.2), "gmsh").write(path)
    else:
        saved(tmp_path, PLATES, path.name, MshFileVersion=2.2)
    whole = path.read_bytes()
    for end in range(0, len(whole), len(whole) // 23):
        path.write_bytes(whole[:end])
        try:
            geometry = read(path)
        except ValueError as refusal:
            assert "Error" not in str(refusal) or suffix == "vtk"
        else:
            assert geometry.warnings or geometry.volumes().sum() == pytest.approx(1.5)
    for foreign in (np.random.default_rng(1).bytes(999), b"x,y\n1,2\n", b"<html></html>"):
        path.write_bytes(foreign)
        with pytest.raises(ValueError, match="^it is no "):
            read(path)
