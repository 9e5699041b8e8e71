"""From each format of file to its Content."""

import zipfile
from pathlib import Path

import numpy as np

from lcsim.config.tables import read_table
from lcsim.config.units import factor
from lcsim.geometry.files import content as meshes
from lcsim.geometry.files.foreign import with_meshio
from lcsim.geometry.patterns.arrays import Content, plain
from lcsim.geometry.patterns.vti import read_vti
from lcsim.tensors import Array

# What the columns of a table without a header are, by their number. The last is open-Qmin's.
_COLUMNS = {4: "z nx ny nz", 5: "x y nx ny nz", 6: "x y z nx ny nz", 7: "x y z nx ny nz order"}
_COLUMNS |= {8: "x y z qxx qxy qxz qyy qyz", 10: "x y z qxx qxy qxz qyy qyz type defect"}
_WIDTHS = (2, 3, 5, 6, 9)


def _text(path: Path) -> Content:
    table = read_table(path)
    names = [plain(name) for name in table.names]
    if not {"x", "y", "z"} & set(names):
        if any(names) and {"nx", "qxx", "tilt", "twist"} & set(names) or len(names) not in _COLUMNS:
            raise ValueError("its columns are not known. Give it a header such as: x y z nx ny nz")
        names = _COLUMNS[len(names)].split()
    columns, units = (
        dict(zip(names, table.values.T, strict=True)),
        dict(zip(names, table.units, strict=True)),
    )
    for name in {"tilt", "twist"} & set(names):
        columns[name] = columns[name] * factor(units[name] or "deg", "deg")
    lengths = {name: factor(units[name], "m") for name in "xyz" if units.get(name)}
    unit = next(iter(lengths.values()), None)
    zero = np.zeros(len(table.values))
    xyz = np.column_stack(
        [columns.pop(n, zero) * lengths.get(n, unit or 1) / (unit or 1) for n in "xyz"]
    )
    if (is_broken := ~np.isfinite(xyz).all(axis=1)).any():
        raise ValueError(f"line {table.lines[is_broken.argmax()]} lacks a coordinate. Correct it")
    return Content(xyz, columns, unit=unit)


def _on_a_grid(values: Array, shape: tuple[int, ...]) -> Array | None:
    """With the components last, if it is an array on this grid."""
    if values.shape[: len(shape)] == shape:
        return values.reshape(np.prod(shape), -1)
    if values.shape[-len(shape) :] == shape:
        return values.reshape(-1, np.prod(shape)).T
    return None


def _grid_shape(arrays: dict[str, Array]) -> tuple[int, ...]:
    scalars = [v for k, v in arrays.items() if k in ("nx", "qxx", "tilt", "twist", "order")]
    if scalars:
        return scalars[0].shape
    shape = max(arrays.values(), key=np.size).shape
    if shape[-2:] == (3, 3) and not {"n", "director"} & set(arrays):
        return shape[:-2]
    if len(shape) < 2 or not {shape[0], shape[-1]} & set(_WIDTHS):
        raise ValueError(f"its array has the shape {shape}. The last axis must hold the components")
    return shape[:-1] if shape[-1] == 3 or (shape[0] != 3 and shape[-1] in _WIDTHS) else shape[1:]


def _axis_order(
    shape: tuple[int, ...], ticks: dict[str, Array], given: str | None
) -> tuple[str, str]:
    """The coordinate along each axis of the arrays, and a doubt about that."""
    if given and (len(given) != len(shape) or len(set(given) & set("xyz")) != len(shape)):
        raise ValueError(f"its grid has the shape {shape}, so 'axes' needs {len(shape)} of x, y, z")
    known = "".join(sorted(ticks)) if len(ticks) == len(shape) else "xyz"[: len(shape)]
    orders = [given] if given else [known[::-1], known, known[1::-1] + known[2:]]
    fitting = [
        o
        for o in dict.fromkeys(orders)
        if all(len(ticks.get(a, range(n))) == n for a, n in zip(o, shape, strict=False))
    ]
    if not fitting or len(shape) > 3:
        counts = ", ".join(f"{len(values)} of {name}" for name, values in ticks.items())
        raise ValueError(
            f"its arrays have the grid {shape}, and its coordinates are {counts or 'absent'}"
        )
    doubt = f"its arrays are taken to be indexed [{', '.join(fitting[0])}]. "
    doubt += f"Say so, or otherwise, with 'axes: {fitting[0]}'"
    return fitting[0], doubt * (len(fitting) > 1)


def _numpy(path: Path, axes: str | None) -> Content:
    try:
        loaded = np.load(path, allow_pickle=False)
        raw = {"n": loaded} if isinstance(loaded, np.ndarray) else {k: loaded[k] for k in loaded}
    except (zipfile.BadZipFile, EOFError, ValueError):
        raise ValueError(
            "it is damaged, or holds Python objects. Save plain arrays with numpy.savez"
        ) from None
    arrays = {plain(k): v for k, v in raw.items() if v.ndim and v.dtype.kind in "fiub"}
    places = {name: arrays.pop(name) for name in "xyz" if name in arrays}
    if (points := arrays.pop("points", None)) is not None:
        places = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
    if not arrays:
        raise ValueError("it holds no director or Q")
    shape, doubt, is_ours = _grid_shape(arrays), "", "format_version" in raw
    is_unplaced = not places
    if not places or any(values.shape != shape for values in places.values()):
        ticks = {name: np.unique(v) if v.ndim > 1 else v for name, v in places.items()}
        ticks = {k: v for k, v in ticks.items() if len(v) > 1 or len(shape) == 3}
        order, doubt = _axis_order(shape, ticks, "zyx" if is_ours else axes)
        lines = [ticks.get(a, np.linspace(0, 1, n)) for a, n in zip(order, shape, strict=True)]
        places = dict(zip(order, np.meshgrid(*lines, indexing="ij"), strict=True))
    xyz = np.column_stack([np.ravel(places.get(name, np.zeros(shape))) for name in "xyz"])
    found = {k: rows for k, v in arrays.items() if (rows := _on_a_grid(v, shape)) is not None}
    return Content(xyz.astype(float), found, None, 1e-6 if is_ours else None, is_unplaced, doubt)


def _unstructured(path: Path) -> Content:
    mesh = with_meshio(path.suffix.lower()[1:], path)
    xyz = np.pad(np.asarray(mesh.points, dtype=float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    arrays, simplices = dict(mesh.point_data), meshes.Content(xyz)
    for block in mesh.cells:
        simplices.add(block.type, np.asarray(block.data), {})
    if not arrays:  # values on the cells stand at their centres
        centres = np.concatenate([xyz[block.data].mean(axis=1) for block in mesh.cells])
        arrays = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
        return Content(centres, arrays)
    dimension = max(simplices.elements, default=0)
    return Content(
        xyz, arrays, np.concatenate(simplices.elements[dimension]) if dimension else None
    )


def read_content(path: Path, axes: str | None) -> Content:
    """Raises a ValueError that names the cause, and an OSError."""
    suffix = path.suffix.lower()
    path.open("rb").close()
    if suffix in (".npz", ".npy"):
        return _numpy(path, axes)
    if suffix in (".vtu", ".vtk"):
        return _unstructured(path)
    if suffix in (".h5", ".hdf5", ".mat", ".png", ".pvd", ".vtr", ".vts", ".vtp", ".xdmf"):
        raise ValueError(f"the format '{suffix}' is not supported. Use .npz, .vti, .vtu or text")
    return read_vti(path) if suffix == ".vti" else _text(path)
