"""VTK's XML format for unstructured grids: as text, inline or appended, in one piece or many."""

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from lcsim.mesh.files.grids import Grid, add_array
from lcsim.mesh.files.parsing import Refusal, damaged, listed, numbers, parse_xml, remark
from lcsim.mesh.files.vtk.cell_types import set_cells
from lcsim.tensors import Array

_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


class _File:
    def __init__(self, raw: bytes) -> None:
        self.appended, self.is_raw = b"", False
        # Raw bytes are no XML, so they are cut out first.
        if start := re.search(rb"<AppendedData[^>]*[\"']raw[\"'][^>]*>\s*_", raw):
            end = raw.rfind(b"</AppendedData>")
            if end < start.end():
                raise damaged("it is cut short in its appended data")
            self.appended, self.is_raw = raw[start.end() : end], True
            raw = raw[: start.end()] + raw[end:]
        self.root = parse_xml(raw, "VTKFile", "VTU")
        if not self.is_raw:
            self.appended = self.root.findtext("AppendedData", "").strip().encode()[1:]
        self.is_big_endian = self.root.get("byte_order") == "BigEndian"
        self.header = self._dtype(self.root.get("header_type", "UInt32"))
        self.offsets = {int(a.attrib["offset"]) for a in self.root.iterfind(".//*[@offset]")}
        self.unused: list[str] = []

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.is_big_endian else "<")

    def _unpacked(self, data: bytes, name: str) -> bytes:
        def cut(start: int, size: int) -> bytes:
            if start + size > len(data):
                raise damaged(f"the array '{name}' is cut short")
            return data[start : start + size]

        width = self.header.itemsize
        first = int(np.frombuffer(cut(0, width), self.header)[0])
        if not (compressor := self.root.get("compressor")):
            return cut(width, first)
        if compressor not in _DECOMPRESS:
            raise Refusal(
                f"it is compressed by {compressor}, which lcsim does not read. "
                "Save it with ZLib, with LZMA or without compression"
            )
        at, blocks = (3 + first) * width, []
        for size in np.frombuffer(cut(0, at), self.header)[3:].tolist():
            blocks.append(_DECOMPRESS[compressor](cut(at, size)))
            at += size
        return b"".join(blocks)

    def values(self, array: Element) -> Array:
        name, form = array.get("Name", "Points"), array.get("format", "ascii")
        dtype = self._dtype(array.attrib["type"])
        text = (array.text or "") + "".join(child.tail or "" for child in array)
        if form == "ascii":
            values = numbers(text.split(), dtype.newbyteorder("="), f"the array '{name}'")
        elif form in ("binary", "appended"):
            data = text.encode()
            if form == "appended":
                start = int(array.attrib["offset"])
                end = min((offset for offset in self.offsets if offset > start), default=None)
                data = self.appended[start:end]
            try:
                data = data if form == "appended" and self.is_raw else _from_base64(data)
                values = np.frombuffer(self._unpacked(data, name), dtype)
            except (binascii.Error, zlib.error, lzma.LZMAError):
                raise damaged(f"the array '{name}' cannot be unpacked") from None
            values = values.astype(dtype.newbyteorder("="))
        else:
            raise damaged(f"the array '{name}' has the unknown format '{form}'")
        if not (width := int(array.get("NumberOfComponents") or 0)):
            return values
        if len(values) % width:
            raise damaged(f"the array '{name}' has {len(values)} values in rows of {width}")
        return values.reshape(-1, width)

    def arrays(self, parent: Element, tag: str, count: int | None = None) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for array in parent.iterfind(f"{tag}/*"):
            name = array.get("Name", "")
            if not _NUMERIC.fullmatch(array.get("type", "")):
                self.unused.append(name)
                continue
            add_array(found, name, values := self.values(array))
            if count is not None and len(values) != count:
                raise damaged(f"the array '{name}' has {len(values)} rows instead of {count}")
        return found


def _concatenated(pieces: list[dict[str, Array]]) -> dict[str, Array]:
    names = dict.fromkeys(name for piece in pieces for name in piece)
    if lacking := [name for name in names if any(name not in piece for piece in pieces)]:
        raise Refusal(f"only some of its pieces have {listed(lacking)}. Give all the same arrays")
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names}


def read_vtu(path: Path) -> Grid:
    raw = path.read_bytes()
    file = _File(raw)
    if (kind := file.root.get("type")) != "UnstructuredGrid":
        raise Refusal(
            f"it holds VTK's {kind}, not an UnstructuredGrid. In ParaView, apply Append Datasets "
            "and save the result as .vtu"
        )
    bodies = file.root.findall("UnstructuredGrid")
    if len(bodies) != 1:
        raise damaged(f"it has {len(bodies)} <UnstructuredGrid> elements instead of one")
    points, on_points, on_cells, cells = [], [], [], []
    point_count = node_count = 0
    for piece in bodies[0].iterfind("Piece"):
        if not (size := int(piece.attrib["NumberOfPoints"])):
            continue
        places = list(file.arrays(piece, "Points", size).values())
        if len(places) != 1 or places[0].ndim != 2 or places[0].shape[1] > 3:
            raise damaged("a piece has no <Points> with three coordinates")
        points.append(places[0])
        on_points.append(file.arrays(piece, "PointData", size))
        if count := int(piece.get("NumberOfCells", 0)):
            own = {k: v.ravel().astype(np.int64) for k, v in file.arrays(piece, "Cells").items()}
            if lacking := {"types", "offsets", "connectivity"} - set(own):
                raise damaged(f"its <Cells> lack {listed(sorted(lacking))}")
            nodes = own["connectivity"]
            if len(own["types"]) != count or ((nodes < 0) | (nodes >= size)).any():
                raise damaged("a piece lacks some of its cells or points")
            cells.append((own["types"], own["offsets"] + node_count, nodes + point_count))
            on_cells.append(file.arrays(piece, "CellData", count))
            node_count += len(nodes)
        point_count += size
    if not points:
        raise Refusal("it holds no points. Save it again, with the mesh selected")
    grid = Grid(np.concatenate(points), [], _concatenated(on_cells), _concatenated(on_points))
    grid.field_arrays = file.arrays(bodies[0], "FieldData")
    grid.is_by_meshio = b"created by meshio" in raw[:1000]
    if len(points) > 1:
        grid.pieces = np.arange(len(points)).repeat([len(own) for own in points])
    if cells:
        set_cells(grid, *map(np.concatenate, zip(*cells, strict=True)))
    known = ("Piece", "FieldData", "Points", "Cells", "PointData", "CellData")
    children = [*bodies[0], *bodies[0].iterfind("Piece/*")]
    if strange := [child.tag for child in children if child.tag not in known]:
        raise Refusal(f"it has {listed(strange, '<{}>')}, which VTU lacks. Save it again with VTK")
    grid.notes += remark("arrays that hold no numbers are not used", file.unused)
    return grid
