"""VTK's image files, which meshio does not read and VTK itself would take a second to."""

import base64
import re
import zlib
from dataclasses import dataclass
from math import prod
from xml.etree import ElementTree

import numpy as np

from lcsim.tensors import Array

_COMPRESSED = "vtkZLibDataCompressor"


@dataclass(frozen=True)
class Site:
    """The points of a dataset, or the centres of its cells, and the arrays on those."""

    xyz: Array
    arrays: dict[str, Array]


def _own_text(element: ElementTree.Element) -> str:
    return " ".join([element.text or "", *(child.tail or "" for child in element)]).strip()


class _Decoder:
    def __init__(self, root: ElementTree.Element, appended: bytes, is_raw: bool) -> None:
        self.order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self.count = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(self.order)  # type: ignore[arg-type]
        self.compressor, self.appended, self.is_raw = root.get("compressor"), appended, is_raw

    def _bytes(self, stream: bytes, is_raw: bool) -> bytes:
        def take(start: int, size: int) -> tuple[bytes, int]:
            end = start + (size if is_raw else 4 * -(-size // 3))
            return (stream[start:end] if is_raw else base64.b64decode(stream[start:end]))[
                :size
            ], end

        width = self.count.itemsize
        first = int(np.frombuffer(take(0, width)[0], self.count)[0])
        if not self.compressor:
            is_apart = not is_raw and stream[: take(0, width)[1]].endswith(b"=")
            return (
                take(take(0, width)[1], first)[0] if is_apart else take(0, width + first)[0][width:]
            )
        header, start = take(0, (3 + first) * width)
        ends = np.cumsum([0, *np.frombuffer(header, self.count)[3:].tolist()])
        body = take(start, int(ends[-1]))[0]
        return b"".join(zlib.decompress(body[a:b]) for a, b in zip(ends, ends[1:], strict=False))

    def __call__(self, element: ElementTree.Element) -> Array:
        text, form = _own_text(element), element.get("format")
        if form == "ascii":
            return np.array(text.split(), dtype=float)
        if form == "appended":
            raw = self._bytes(self.appended[int(element.attrib["offset"]) :], self.is_raw)
        else:
            raw = self._bytes(b"".join(text.encode().split()), is_raw=False)
        return np.frombuffer(raw, np.dtype(element.attrib["type"].lower()).newbyteorder(self.order))  # type: ignore[arg-type]


def _site(image: ElementTree.Element, group: str, decode: _Decoder) -> Site:
    origin, spacing, axes = (
        np.array(image.get(name, default).split(), dtype=float)
        for name, default in (
            ("Origin", "0 0 0"),
            ("Spacing", "1 1 1"),
            ("Direction", "1 0 0 0 1 0 0 0 1"),
        )
    )
    indices, pieces = [np.zeros((0, 3))], []
    for piece in image.findall("Piece"):
        ends = np.reshape(piece.attrib["Extent"].split(), (3, 2)).astype(int).tolist()
        shifts = [0.5 * (group == "CellData" and high > low) for low, high in ends]
        sizes = [b - a + (not shift) for (a, b), shift in zip(ends, shifts, strict=True)]
        arrays = {
            each.get("Name", ""): decode(each).reshape(
                prod(sizes), int(each.get("NumberOfComponents", 1))
            )
            for each in piece.findall(f"{group}/DataArray")
            if each.get("type") not in ("String", "Bit")
        }
        if arrays:  # which have shown that the extent is true
            index = np.indices(sizes[::-1]).reshape(3, -1).T[:, ::-1]
            indices.append(index + np.array(ends)[:, 0] + shifts)
            pieces.append(arrays)
    names = pieces[0] if pieces else {}
    return Site(
        origin + (np.concatenate(indices) * spacing) @ axes.reshape(3, 3).T,
        {name: np.concatenate([each[name] for each in pieces]) for name in names},
    )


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
        decode = _Decoder(
            root, raw[start.end() :] if start else b"", bool(start and b"raw" in start[1])
        )
        image = root.findall("ImageData")[0]
        return [_site(image, group, decode) for group in ("PointData", "CellData")]
    except (
        ElementTree.ParseError,
        LookupError,
        TypeError,
        zlib.error,
        ValueError,
        OverflowError,
    ) as error:
        raise ValueError(f"it is damaged ({error}). Save it again") from None
