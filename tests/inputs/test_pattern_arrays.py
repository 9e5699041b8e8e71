"""The arrays of NumPy's and VTK's files are taken by name, and never by chance."""

import meshio
import numpy as np
import pytest
from patterned import (
    TILT,
    TWIST,
    N,
    Q,
    Read,
    X,
    Y,
    advice,
    entries,
    from_angles,
    known,
    refusal,
    tensor,
)

from lcsim.errors import InputError

TICKS = {"x": np.arange(4.0), "y": np.arange(3.0)}
GRID = N.reshape(3, 4, 3)
FIELD = np.tile([0.0, 0.0, 1.0], (len(X), 1))
SUFFIXES = [".vti", ".vtu", ".vtk"]


def saved(folder, **arrays):
    path = folder / f"pattern{len(list(folder.iterdir()))}.npz"
    np.savez(path, **arrays)
    return path


def dataset(path, on_points=None, on_cells=None, components=()):
    """As VTK itself writes the grid of X and Y."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    on_points, on_cells = on_points or {}, on_cells or {}
    if path.suffix != ".vti":
        quads = [[k, k + 1, k + 5, k + 4] for k in (0, 1, 2, 4, 5, 6)]
        cell_data = {name: [values] for name, values in on_cells.items()}
        points = np.column_stack([X, Y, 0 * X])
        meshio.write_points_cells(path, points, {"quad": quads}, on_points, cell_data)
        names = "".join(f' ComponentName{k}="{name}"' for k, name in enumerate(components))
        path.write_bytes(path.read_bytes().replace(b'Name="Q"', b'Name="Q"' + names.encode()))
        return path
    image, writer = vtkImageData(), vtkXMLImageDataWriter()
    image.SetDimensions(4, 3, 1)
    for data, arrays in ((image.GetPointData(), on_points), (image.GetCellData(), on_cells)):
        for name, values in arrays.items():
            array = numpy_to_vtk(np.ascontiguousarray(values), 1)
            array.SetName(name), data.AddArray(array)
            for k, component in enumerate(components):
                array.SetComponentName(k, component)
    writer.SetInputData(image), writer.SetFileName(str(path)), writer.Write()
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_named_array_wins_wherever_it_lies(tmp_path, suffix):
    on_cells = {"director": from_angles(np.full(6, 20), 50)}
    read = Read(dataset(tmp_path / f"a{suffix}", {"E": FIELD}, on_cells))
    assert read.gives(lambda x, y: from_angles(20 + 0 * x, 50)) and "not used: E" in read.facts


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_array_that_is_something_else_is_no_director(tmp_path, suffix):
    for name in ("E", "velocity", "ElectricField", "Normals"):
        path = dataset(tmp_path / f"{name}{suffix}", {name: N})
        assert not advice(refusal(path, f"no director.*'{name}'"))
    assert Read(path, columns={"Normals": "director"}).gives()


def test_an_unknown_name_is_taken_only_for_unit_vectors(tmp_path):
    path = saved(tmp_path, **TICKS, f_12=GRID, E=FIELD.reshape(3, 4, 3))
    read = Read(path)
    assert read.gives() and not Read(path, **advice(read.warnings)[0]).warnings
    path = saved(tmp_path, **TICKS, D=1e-5 * GRID)
    assert Read(path, **advice(refusal(path, "no director"))[0]).gives()


def test_half_of_the_angles_on_the_cells(tmp_path):
    path = dataset(tmp_path / "a.vtu", {"twist": TWIST}, {"tilt": np.full(6, 20.0)})
    assert advice(refusal(path, "'tilt' is not on the same points")) == [
        {"columns": {"tilt": "ignore"}}
    ]


def packed(packing, of=Q):
    return np.stack(list(entries(packing, of).values()), axis=-1)


@pytest.mark.parametrize(
    "packing", ["xx yy zz xy yz xz", "xx yy zz yz xz xy", "xx xy yy xz yz zz", "xx yy xy xz yz"]
)
def test_a_uniaxial_q_proves_the_order_of_its_entries(tmp_path, packing):
    assert Read(saved(tmp_path, **TICKS, Q=packed(packing).reshape(3, 4, -1))).gives()


def test_a_tilt_of_one_degree_proves_it_too(tmp_path):
    values = packed("xx yy zz xy yz xz", tensor(from_angles(1, 0 * X))).reshape(3, 4, 6)
    read = Read(saved(tmp_path, **TICKS, Q=values))
    assert np.allclose(read.Q[:, 0, 2], 0.627 * np.sin(np.radians(2)) / 2)


BIAXIAL = np.tile([[0.3, 0.05, 0.06], [0.05, 0.0, 0.07], [0.06, 0.07, -0.3]], (len(X), 1, 1))
VTKS = "xx yy zz xy yz xz"


def test_a_biaxial_q_does_not(tmp_path):
    path = saved(tmp_path, **TICKS, Q=packed(VTKS, BIAXIAL).reshape(3, 4, 6))
    keys = {"columns": {"Q": "Qxx Qyy Qzz Qxy Qyz Qxz"}}
    assert keys in advice(refusal(path, "different orders"))
    assert np.allclose(Read(path, **keys).Q, BIAXIAL[0])


@pytest.mark.parametrize("suffix", [".vti", ".vtu"])
def test_components_with_names_are_read_by_those(tmp_path, suffix):
    path = dataset(
        tmp_path / f"a{suffix}", {"Q": packed(VTKS, BIAXIAL)}, None, VTKS.upper().split()
    )
    assert np.allclose(Read(path).Q, BIAXIAL[0])


@pytest.mark.parametrize(
    "arrays",
    [
        {"x": X[None, 3::-1], "y": Y[::4, None], "n": GRID[:, ::-1]},
        {"x_nm": 1e3 * X[:4], "y_nm": 1e3 * Y[::4], "n": GRID},
        {"x": 1e3 * X[:4], "y": 1e3 * Y[::4], "unit": "nm", "n": GRID, "nx": 4, "ny": 3},
        TICKS | {"n": np.moveaxis(GRID, -1, 0).transpose(0, 2, 1)},
        TICKS | {"Q": np.moveaxis(Q.reshape(3, 4, 3, 3), (2, 3), (0, 1))},
        TICKS | {"n": GRID, "settings": {"L": 1}, "energy": np.arange(500)},
        {"x": X, "y": Y, "tilt_rad": np.radians(TILT), "azimuth": TWIST},
    ],
)
def test_layouts_that_the_file_proves(tmp_path, arrays):
    read = Read(saved(tmp_path, **arrays))
    assert read.gives() and not read.warnings


def test_advice_about_an_array_of_points(tmp_path):
    path = saved(tmp_path, points_mm=1e3 * np.column_stack([X, Y]), n=N)
    assert Read(path, unit="nm", **advice(refusal(path, "says nm", unit="nm"))[0]).gives()


def test_a_mesh_that_reaches_into_an_object(tmp_path):
    x = np.linspace(0, 3, 13)
    path = saved(tmp_path, x=x, twist=0 * x, domain_mask=np.abs(x - 1) > 0.8)
    assert "Extend" not in refusal(path, r"\(1, ., .\), where .* no liquid crystal")


def test_one_number_for_an_angle_holds_everywhere(tmp_path):
    read = Read(saved(tmp_path, **TICKS, tilt=20, twist=(30 * X).reshape(3, 4)))
    assert read.gives(lambda x, y: from_angles(20, 30 * x))


def test_a_lone_array(tmp_path):
    for name, values in (("n", GRID), ("Q", Q.reshape(3, 4, 3, 3))):
        np.save(tmp_path / f"{name}.npy", values)
        assert Read(tmp_path / f"{name}.npy", axes="yx").gives()
    np.save(tmp_path / "rows.npy", np.column_stack([X, Y, 0 * X, N]))
    refusal(tmp_path / "rows.npy", "initial.file")
    assert Read(tmp_path / "rows.npy", columns={"array": "x y z nx ny nz"}).gives()
    np.save(tmp_path / "line.npy", N.ravel())
    refusal(tmp_path / "line.npy", "no director")


def test_a_flattened_grid_needs_the_order_of_its_axes(tmp_path):
    path = saved(tmp_path, **TICKS, n=N)
    assert Read(path, **advice(refusal(path, "in one row"))[0]).gives()


def test_an_axis_without_coordinates_is_not_made_up(tmp_path):
    refusal(saved(tmp_path, x=TICKS["x"], n=GRID), "a coordinate for each axis")


def test_several_times_in_one_file(tmp_path):
    path = saved(tmp_path, **TICKS, t=[0, 0.5], n=[GRID[::-1], GRID])
    assert Read(path, **advice(refusal(path, "Pick one time"))[0]).gives()
    path = dataset(tmp_path / "a.vtu", {"director": N, "directos": N[::-1]})
    path.write_bytes(path.read_bytes().replace(b"directos", b"director"))
    refusal(path, "two arrays with the name 'director'")


def test_cells_with_their_own_values_at_a_point(tmp_path):
    quads = np.array([[k, k + 1, k + 5, k + 4] for k in (0, 1, 2, 4, 5, 6)]).ravel()
    points, n = np.column_stack([X, Y, 0 * X])[quads], from_angles(0, np.repeat([0, 50, 50] * 2, 4))
    cells = {"quad": np.arange(24).reshape(6, 4)}
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells, {"n": n})
    read = Read(tmp_path / "a.vtu")
    away = read.xyz[:, 0] != 1
    wanted = tensor(from_angles(0, 50 * (read.xyz[away, 0] > 1)))
    assert np.allclose(read.Q[away], wanted, atol=1e-3)


@pytest.mark.parametrize("suffix", [".npz", ".npy", *SUFFIXES])
def test_a_broken_file_is_refused_or_read_rightly(tmp_path, suffix):
    path = tmp_path / f"whole{suffix}"
    if suffix in SUFFIXES:
        dataset(path, {"n": N})
    else:
        np.save(path, GRID) if suffix == ".npy" else np.savez(path, n=GRID)
    raw, refused = path.read_bytes(), 0
    broken = [raw[:end] for end in range(0, len(raw), len(raw) // 12)]
    for k, content in enumerate([*broken, np.random.default_rng(0).bytes(500)]):
        (path := tmp_path / f"{k}{suffix}").write_bytes(content)
        try:
            assert Read(path).gives(known)
        except InputError:
            refused += 1
    assert refused >= 12


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.vti", '<VTKFile type="ImageData" compressor="vtkLZ4DataCompressor"/>', "ZLib"),
        ("a.vtu", '<VTKFile type="PolyData"/>', "PolyData"),
        ("a.vtk", "# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\n", "POLYDATA"),
        ("a.npz", "x y nx ny\n", "no file of NumPy"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    assert "it is damaged" not in refusal(tmp_path / name, words)
