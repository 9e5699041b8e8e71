"""VTK's XML files, with raw binary arrays. Importing VTK itself would double a short run's time."""

import errno
import os
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from lcsim.mesh.simplices import Geometry, embed
from lcsim.results.files import atomically, storage_errors, write_text
from lcsim.tensors import Array

_COLLECTION_END = "</Collection>\n</VTKFile>\n"
_TYPES = {"f8": "Float64", "i4": "Int32", "i8": "Int64", "u1": "UInt8"}
# By nodes per cell and mesh dimension: VTK's cell type, and its order of our nodes.
_CELLS = {
    (2, 1): (3, [0, 1]),
    (3, 2): (5, [0, 1, 2]),
    (4, 3): (10, [0, 1, 2, 3]),
    (3, 1): (4, [0, 2, 1]),  # a polyline, as VTK integrates over no quadratic edge
    (6, 2): (22, [0, 1, 2, 3, 5, 4]),
    (10, 3): (24, [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]),
}


class _Appended:
    """The arrays that follow the XML. Each is preceded by its size in bytes."""

    def __init__(self) -> None:
        self.size = 0
        self.slots: dict[str, tuple[int, int]] = {}

    def declare(self, name: str, like: Array, rows: int) -> str:
        components = int(np.prod(like.shape[1:]))
        tag = (
            f'<DataArray Name="{name}" type="{_TYPES[like.dtype.str[1:]]}" '
            f'NumberOfComponents="{components}" format="appended" offset="{self.size}"/>\n'
        )
        self.slots[name] = (self.size, rows * components * like.itemsize)
        self.size += 8 + self.slots[name][1]
        return tag

    def declare_all(self, group: str, arrays: Mapping[str, Array], rows: int | None = None) -> str:
        tags = (self.declare(k, a, len(a) if rows is None else rows) for k, a in arrays.items())
        return f"<{group}>\n{''.join(tags)}</{group}>\n"

    def write(self, path: Path, kind: str, xml: str, blocks: Iterable[Mapping[str, Array]]) -> None:
        head = (
            f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" '
            f'byte_order="LittleEndian" header_type="UInt64">\n{xml}'
            '<AppendedData encoding="raw">\n_'
        ).encode()
        with atomically(path, alone=True) as scratch, scratch.open("wb") as file:
            file.write(head)
            position = {}
            for name, (offset, size) in self.slots.items():
                file.seek(len(head) + offset)
                file.write(size.to_bytes(8, "little"))
                position[name] = file.tell()
            for block in blocks:
                for name, values in block.items():
                    file.seek(position[name])
                    position[name] += file.write(values.tobytes())
            file.seek(len(head) + self.size)
            file.write(b"\n</AppendedData>\n</VTKFile>\n")


def write_unstructured(
    path: Path, xyz: Array, cells: Array, dimension: int, blocks: Iterable[Mapping[str, Array]]
) -> None:
    """A .vtu file. `blocks` gives the point data for consecutive ranges of points."""
    kind, order = _CELLS[cells.shape[1], dimension]
    topology = {
        "connectivity": cells[:, order].astype(np.int32).ravel(),
        "offsets": cells.shape[1] * np.arange(1, len(cells) + 1),
        "types": np.full(len(cells), kind, dtype=np.uint8),
    }
    blocks, data = iter(blocks), _Appended()
    first = next(blocks)
    xml = (
        f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(xyz)}" NumberOfCells="{len(cells)}">\n'
        + data.declare_all("Points", {"points": xyz})
        + data.declare_all("Cells", topology)
        + data.declare_all("PointData", first, len(xyz))
        + "</Piece>\n</UnstructuredGrid>\n"
    )
    data.write(path, "UnstructuredGrid", xml, chain([{"points": xyz}, topology, first], blocks))


def write_mesh(
    path: Path, geometry: Geometry, degree: int, blocks: Iterable[Mapping[str, Array]]
) -> None:
    """VTK counts the volume of a left-handed cell as negative."""
    xyz = embed(geometry.nodes(degree), geometry.axes)
    cells = geometry.nodes_of(geometry.oriented_cells(), degree)
    write_unstructured(path, xyz, cells, geometry.dimension, blocks)


def _field_data(facts: Mapping[str, str | float | Array]) -> str:
    tags = []
    for name, value in facts.items():
        if isinstance(value, str):
            tag, kind, count, numbers = "Array", "String", 1, [*value.encode(), 0]
        else:
            tag, kind, count, numbers = (
                "DataArray",
                "Float64",
                np.size(value),
                np.ravel(value).tolist(),
            )
        head = f'{tag} type="{kind}" Name="{name}" NumberOfTuples="{count}" format="ascii"'
        tags.append(f"<{head}>{' '.join(map(str, numbers))}</{tag}>\n")
    return f"<FieldData>\n{''.join(tags)}</FieldData>\n" * bool(tags)


def write_image(
    path: Path,
    ticks: list[Array],
    spacing: list[float],
    blocks: Iterable[Mapping[str, Array]],
    facts: Mapping[str, str | float | Array],
) -> None:
    """A .vti file. `blocks` gives the data for consecutive ranges of points, x running fastest."""
    extent = " ".join(f"0 {len(axis) - 1}" for axis in ticks)
    origin, steps = " ".join(str(axis[0]) for axis in ticks), " ".join(map(str, spacing))
    blocks, data = iter(blocks), _Appended()
    first, count = next(blocks), int(np.prod([len(axis) for axis in ticks]))
    xml = (
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{steps}">\n'
        f'{_field_data(facts)}<Piece Extent="{extent}">\n'
        f"{data.declare_all('PointData', first, count)}</Piece>\n</ImageData>\n"
    )
    data.write(path, "ImageData", xml, chain([first], blocks))


def _entry(collection: Path, time: float, member: Path) -> str:
    name = member.relative_to(collection.parent).as_posix()
    return f'<DataSet timestep="{float(time)!r}" file="{name}"/>\n'


def write_collection(path: Path, members: Iterable[tuple[float, Path]]) -> None:
    """A .pvd file, which lists files with their times."""
    entries = "".join(_entry(path, *member) for member in members)
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
    write_text(path, head + entries + _COLLECTION_END)


def extend_collection(path: Path, time: float, member: Path) -> None:
    """In place, so that the cost does not grow with the list, and valid XML after each write."""
    if not path.exists():
        write_collection(path, [])
    entry = _entry(path, time, member)
    with storage_errors(path), path.open("r+b", buffering=0) as file:
        end = file.seek(0, os.SEEK_END)
        # Room first: trailing blanks do no harm if the disk fills here.
        if file.write(b" " * len(entry)) < len(entry):
            raise OSError(errno.ENOSPC, "")
        os.pwrite(file.fileno(), (entry + _COLLECTION_END).encode(), end - len(_COLLECTION_END))
