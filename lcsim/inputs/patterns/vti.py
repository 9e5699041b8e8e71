"""VTK's XML image files (`.vti`). Importing VTK itself to read them would take a second."""

import base64
import re
import zlib
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from xml.etree import ElementTree

import numpy as np

from lcsim.tensors import Array

_COMPRESSED = "vtkZLibDataCompressor"
_FAULTS = (ElementTree.ParseError, LookupError, TypeError, zlib.error, ValueError, OverflowError)
_GEOMETRY = {"Origin": "0 0 0", "Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"}


@dataclass(frozen=True)
class Site:
    """The points of a dataset, or the centres of its cells, and the arrays on those."""

    xyz: Array
    arrays: dict[str, Array]


class _Decoder:
    """From a <DataArray> to its values."""

    def __init__(self, root: ElementTree.Element, appended: bytes, is_raw: bool) -> None:
        self.is_big_endian = root.get("byte_order") == "BigEndian"
        self.header = self._dtype(root.get("header_type", "UInt32"))
        self.compressor, self.appended, self.is_raw = root.get("compressor"), appended, is_raw

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.is_big_endian else "<")

    def _bytes(self, stream: bytes, is_raw: bool) -> bytes:
        def encoded(size: int) -> int:
            return size if is_raw else 4 * -(-size // 3)

        def take(start: int, size: int) -> bytes:
            part = stream[start : start + encoded(size)]
            return (part if is_raw else base64.b64decode(part))[:size]

        width = self.header.itemsize
        first = int(np.frombuffer(take(0, width), self.header)[0])
        if not self.compressor:  # `first` counts the bytes, and may be encoded apart from them
            is_apart = not is_raw and stream[: encoded(width)].endswith(b"=")
            return take(encoded(width), first) if is_apart else take(0, width + first)[width:]
        size = (3 + first) * width  # `first` counts the blocks, whose sizes end the header
        ends = np.cumsum([0, *np.frombuffer(take(0, size), self.header)[3:].tolist()])
        body = take(encoded(size), int(ends[-1]))
        return b"".join(zlib.decompress(body[start:end]) for start, end in pairwise(ends))

    def __call__(self, element: ElementTree.Element) -> Array:
        text = " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()
        if (form := element.get("format")) == "ascii":
            return np.array(text.split(), dtype=float)
        if form == "appended":
            raw = self._bytes(self.appended[int(element.attrib["offset"]) :], self.is_raw)
        else:
            raw = self._bytes(b"".join(text.encode().split()), is_raw=False)
        return np.frombuffer(raw, self._dtype(element.attrib["type"]))


def _site(image: ElementTree.Element, group: str, decode: _Decoder) -> Site:
    words = (image.get(name, default).split() for name, default in _GEOMETRY.items())
    origin, spacing, axes = (np.array(each, dtype=float) for each in words)
    indices, pieces = [np.zeros((0, 3))], []
    for piece in image.findall("Piece"):
        ends = np.reshape(piece.attrib["Extent"].split(), (3, 2)).astype(int).tolist()
        shifts = [0.5 * (group == "CellData" and high > low) for low, high in ends]
        sizes = [b - a + (not shift) for (a, b), shift in zip(ends, shifts, strict=True)]
        arrays = {}
        for each in piece.findall(f"{group}/DataArray"):
            if each.get("type") not in ("String", "Bit"):
                values, width = decode(each), int(each.get("NumberOfComponents", 1))
                arrays[each.get("Name", "")] = values.reshape(prod(sizes), width)
        if arrays:  # which have shown that the extent is true
            index = np.indices(sizes[::-1]).reshape(3, -1).T[:, ::-1]
            indices.append(index + np.array(ends)[:, 0] + shifts)
            pieces.append(arrays)
    names = pieces[0] if pieces else {}
    xyz = origin + (np.concatenate(indices) * spacing) @ axes.reshape(3, 3).T
    return Site(xyz, {name: np.concatenate([each[name] for each in pieces]) for name in names})


def read_vti(raw: bytes) -> list[Site]:
    """The points, and the cells."""
    head = raw[:2000]
    kind = re.search(rb"""<VTKFile[^>]*\btype=["'](\w+)""", head)
    if not kind or kind[1] != b"ImageData":
        holds = f"holds VTK's {kind[1].decode()}" if kind else "is none of VTK's XML files"
        raise ValueError(f"it {holds}, and .vti is for an image. Give it the suffix of its format")
    if (packer := re.search(rb'compressor="(\w+)"', head)) and packer[1].decode() != _COMPRESSED:
        raise ValueError(f"it is packed by {packer[1].decode()}. Save it with ZLib, or unpacked")
    start = re.search(rb"<AppendedData([^>]*)>\s*_", raw)
    try:
        root = ElementTree.fromstring(raw[: start.start()] + b"</VTKFile>" if start else raw)
        appended = raw[start.end() :] if start else b""
        decode = _Decoder(root, appended, is_raw=bool(start and b"raw" in start[1]))
        image = root.findall("ImageData")[0]
        return [_site(image, group, decode) for group in ("PointData", "CellData")]
    except _FAULTS as error:
        raise ValueError(f"it is damaged ({error}). Save it again") from None
