"""Starting states and anchoring patterns from files, as people save them."""

import meshio
import numpy as np
import pytest
from support import cli

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.cell import nodal
from lcsim.inputs.config.reader import load_config
from lcsim.inputs.tables import read_table
from lcsim.mesh import shapes
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare
from lcsim.tensors import director_and_order, to_matrices, uniaxial

BOX = {"type": "box", "upper": [3, 2, 1], "cells": [6, 4, 3], "unit": "um"}
X, Y, Z = np.linspace(0, 3, 31), np.linspace(0, 2, 21), np.linspace(0, 1, 11)


def director(x, y, z):
    tilt, twist = 0.3 + 0.4 * z + 0.1 * x * y, 0.8 * x - 0.3 * y
    return np.stack([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)], -1)


GRID = np.meshgrid(X, Y, Z, indexing="ij")
POINTS = np.stack(GRID, axis=-1).reshape(-1, 3)
# With signs at random, as an eigensolver leaves them.
N = director(*GRID) * np.random.default_rng(0).choice([-1, 1], (*GRID[0].shape, 1))
Q = uniaxial(N, 0.627)


def case_of(path, mesh=BOX, **keys):
    initial = {"file": str(path), **keys}
    return prepare(
        load_config({"mesh": mesh, "material": "5CB", "initial": initial, "time": {"steady": True}})
    )


def assert_read(path, **keys):
    layout = case_of(path, **keys).layout
    n, order = director_and_order(to_matrices(nodal.initial_values(layout, layout.xyz)))
    assert np.abs(np.sum(n * director(*layout.xyz.T), axis=1)).min() > 1 - 1e-5
    assert np.allclose(order, 0.627, atol=2e-3)


@pytest.mark.parametrize(
    "arrays",
    [
        {"x": X, "y": Y, "z": Z, "n": N},
        {"x": X, "y": Y, "z": Z, "Director": N.transpose(2, 1, 0, 3).astype(np.float32)},
        {
            "X": GRID[0],
            "Y": GRID[1],
            "Z": GRID[2],
            "nx": N[..., 0],
            "ny": N[..., 1],
            "nz": N[..., 2],
        },
        {"x": X, "y": Y, "z": Z, "director": 5 * np.moveaxis(N, -1, 0)},
        {"x": X, "y": Y, "z": Z, "Q": Q},
        {"x": X, "y": Y, "z": Z, "Q": Q[..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]},
        {"x": X, "y": Y, "z": Z, "Q": Q[..., [0, 0, 0, 1, 1], [0, 1, 2, 1, 2]]},
        {"n": N.transpose(2, 1, 0, 3)},
        {"points": POINTS, "n": N.reshape(-1, 3)},
    ],
)
def test_numpy_files(tmp_path, arrays):
    np.savez(tmp_path / "start.npz", **arrays)
    assert_read(tmp_path / "start.npz")


def test_an_order_of_axes_that_cannot_be_told_gets_a_warning(tmp_path):
    np.savez(tmp_path / "start.npz", n=N)
    assert "indexed [z, y, x]" in warnings_for(case_of(tmp_path / "start.npz"))[0]
    assert_read(tmp_path / "start.npz", axes="xyz")


@pytest.mark.parametrize(
    ("header", "separator", "mark", "encoding", "scale"),
    [
        ("", " ", ".", "ascii", 1),
        ("# x y z nx ny nz", " ", ".", "ascii", 1),
        ("Run 7\r\n\r\nX (nm);Y (nm);Z (nm);N_x;N_y;N_z", ";", ",", "utf-16", 1000),
        ("x [µm],y [µm],z [µm],nx,ny,nz", ",", ".", "cp1252", 1),
    ],
)
def test_text_columns(tmp_path, header, separator, mark, encoding, scale):
    rows = np.random.default_rng(0).permutation(np.hstack([scale * POINTS, N.reshape(-1, 3)]))
    lines = [separator.join(f"{value:.6f}".replace(".", mark) for value in row) for row in rows]
    (tmp_path / "start.txt").write_bytes("\r\n".join([header, *lines, ""]).encode(encoding))
    assert_read(tmp_path / "start.txt")


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
@pytest.mark.parametrize("packed", ["ZLib", "None"])
def test_images_as_vtk_writes_them(tmp_path, mode, packed):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    image, array, writer = (
        vtkImageData(),
        numpy_to_vtk(N.transpose(2, 1, 0, 3).reshape(-1, 3), 1),
        vtkXMLImageDataWriter(),
    )
    image.SetDimensions(31, 21, 11), image.SetSpacing(0.1, 0.1, 0.1), array.SetName("n")
    image.GetPointData().AddArray(array), writer.SetInputData(image)
    getattr(writer, f"SetDataModeTo{mode}")(), getattr(writer, f"SetCompressorTypeTo{packed}")()
    writer.SetFileName(str(tmp_path / "start.vti")), writer.Write()
    assert_read(tmp_path / "start.vti")


def test_a_mesh_of_its_own(tmp_path):
    mesh = shapes.grid([0, 0, 0], [3, 2, 1], [24, 16, 8])
    points = mesh.points + 0.02 * np.sin(7 * mesh.points[:, [1, 2, 0]]) * np.sin(
        np.pi * mesh.points / [3, 2, 1]
    )
    meshio.write_points_cells(
        tmp_path / "start.vtu", points, {"tetra": mesh.cells}, {"director": director(*points.T)}
    )
    assert_read(tmp_path / "start.vtu")


def test_what_lcsim_wrote_is_read_back(tmp_path):
    np.savez(tmp_path / "start.npz", x=1000 * X, y=1000 * Y, z=1000 * Z, n=N)
    config = {
        "mesh": BOX | {"upper": [3000, 2000, 1000], "unit": "nm"},
        "material": "5CB",
        "initial": {"file": str(tmp_path / "start.npz")},
        "time": {"dt": 1e-12, "steps": 1},
    }
    with pytest.warns(UserWarning, match="too coarse"):
        run = lcsim.run(config, tmp_path / "run")
    cli("export", run.path, "--time", 0, "--shape", "7,5,4")
    for name in ("000000.npz", "000000.vti", "000000-nemaktis.vti"):
        assert_read(run.path / "export" / name)
    assert_read(run.folder.vtk(0), unit="nm")
    np.savez(tmp_path / "start.npz", x=1000 * X, y=1000 * Y, z=1000 * Z, n=N[::-1])
    with pytest.raises(InputError, match=r"initial.file \(what the file holds\)"):
        lcsim.run(config, run.path, resume=True)


def test_a_flat_pattern_anchors_a_surface(tmp_path):
    np.savez(tmp_path / "grating.npz", x=X, y=Y, twist=np.add.outer(0 * Y, 60 * X))
    anchoring = {"file": str(tmp_path / "grating.npz")}
    config = {"mesh": BOX, "material": "5CB", "initial": {"tilt": 0}, "time": {"steady": True}}
    layout = prepare(load_config(config | {"boundary": {"top": {"anchoring": anchoring}}})).layout
    xyz = layout.xyz[layout.anchor_of == 0]
    n = director_and_order(to_matrices(nodal.oriented_values(layout, layout.anchors[0], xyz, 0)))[0]
    assert np.allclose(np.abs(n[:, 0]), np.abs(np.cos(np.radians(60 * xyz[:, 0]))))


def test_a_file_that_does_not_cover_the_mesh_says_where(tmp_path):
    np.savez(tmp_path / "start.npz", x=X, y=Y / 2, z=Z, n=N)
    with pytest.raises(
        InputError, match=r"initial.file.*does not cover.*\(0, 2, 0\).*y from 0 to 1"
    ):
        case_of(tmp_path / "start.npz")


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.5,1200.25\n1.5,2\n",
        "\ufeffMeter 4, run 12\n\na;b\n0,5;1200,25\n;\n1,5;2\n",
        'sep=,\n"a","b"\n"0,5","1200,25"\n"1,5","2"\n',
        "a\tb\t\n(V)\t(pF)\t\n0.5\t1,200.25\t\n1.5\t2\t\nEnd of data\n",
        "a,b,remark\n0.5,1200.25,checked\n1.5,2,\n",
        "% a  b\n 0,5  1200,25\n 1,5  2\n",
    ],
)
def test_a_table_is_the_same_however_it_is_saved(tmp_path, text):
    (tmp_path / "table.csv").write_text(text, "utf-8")
    table = read_table(tmp_path / "table.csv")
    assert table.names == ["a", "b"] and table.values.tolist() == [[0.5, 1200.25], [1.5, 2]]
