"""VTK's XML files, with raw binary arrays. Importing VTK itself would double a short run's time."""

import errno
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from lcsim.exchange import ALONE, Ranks
from lcsim.mesh.simplices import Geometry, embed
from lcsim.results.files import atomically, reserve, storage_errors, write_text
from lcsim.results.shared_file import Share, write_shared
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

    def declare_all(self, group: str, arrays: Mapping[str, Array], rows: int) -> str:
        tags = (self.declare(k, a, rows) for k, a in arrays.items())
        return f"<{group}>\n{''.join(tags)}</{group}>\n"

    def lay_out(self, file: IO[bytes], kind: str, xml: str) -> dict[str, int]:
        """Writes all but the arrays, and returns where each begins."""
        head = (
            f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" '
            f'byte_order="LittleEndian" header_type="UInt64">\n{xml}'
            '<AppendedData encoding="raw">\n_'
        ).encode()
        file.write(head)
        for offset, size in self.slots.values():
            file.seek(len(head) + offset)
            file.write(size.to_bytes(8, "little"))
        file.seek(len(head) + self.size)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
        return {name: len(head) + offset + 8 for name, (offset, _) in self.slots.items()}

    def write(self, path: Path, kind: str, xml: str, blocks: Iterable[Mapping[str, Array]]) -> None:
        with atomically(path, alone=True) as scratch, scratch.open("wb") as file:
            position = self.lay_out(file, kind, xml)
            for block in blocks:
                for name, values in block.items():
                    file.seek(position[name])
                    position[name] += file.write(values.tobytes())


def write_shares(
    path: Path, ranks: Ranks, xyz: Share, cells: Share, dimension: int, fields: Mapping[str, Array]
) -> None:
    """A .vtu file, by all `ranks` together. `fields` has the data at this rank's points."""
    width, own = cells.rows.shape[1], len(cells.rows)
    kind, order = _CELLS[width, dimension]
    flat = cells.rows[:, order].astype(np.int32).ravel()
    groups = {
        "Points": {"points": xyz},
        "Cells": {
            "connectivity": Share(flat, width * cells.start, width * cells.count),
            "offsets": replace(cells, rows=width * (cells.start + 1 + np.arange(own))),
            "types": replace(cells, rows=np.full(own, kind, dtype=np.uint8)),
        },
        "PointData": {name: replace(xyz, rows=values) for name, values in fields.items()},
    }
    data, xml = _Appended(), ""
    for group, shares in groups.items():
        tags = (data.declare(name, each.rows, each.count) for name, each in shares.items())
        xml += f"<{group}>\n{''.join(tags)}</{group}>\n"
    piece = f'<Piece NumberOfPoints="{xyz.count}" NumberOfCells="{cells.count}">\n{xml}</Piece>'

    def lay_out(scratch: Path) -> dict[str, int]:
        reserve(scratch, data.size)
        with scratch.open("wb") as file:
            body = f"<UnstructuredGrid>\n{piece}\n</UnstructuredGrid>\n"
            return data.lay_out(file, "UnstructuredGrid", body)

    write_shared(path, ranks, lay_out, chain(*(shares.items() for shares in groups.values())))


def write_unstructured(
    path: Path, xyz: Array, cells: Array, dimension: int, fields: Mapping[str, Array]
) -> None:
    write_shares(path, ALONE, Share.whole(xyz), Share.whole(cells), dimension, fields)


def write_mesh(path: Path, geometry: Geometry, degree: int, fields: Mapping[str, Array]) -> None:
    """VTK counts the volume of a left-handed cell as negative."""
    xyz = embed(geometry.nodes(degree), geometry.axes)
    cells = geometry.nodes_of(geometry.oriented_cells(), degree)
    write_unstructured(path, xyz, cells, geometry.dimension, fields)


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
