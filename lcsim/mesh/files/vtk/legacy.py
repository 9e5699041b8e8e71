"""VTK's legacy format, as text or binary, in all its versions and with all its datasets."""

import math
import re
from pathlib import Path

import numpy as np

from lcsim.encoding import decode
from lcsim.mesh.files.grids import Grid, add_array
from lcsim.mesh.files.parsing import Refusal, damaged, listed, numbers, remark, shown, wrong_format
from lcsim.mesh.files.vtk import cell_types
from lcsim.tensors import Array

_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"float": "f4", "double": "f8", "vtkidtype": "i4"}
_TYPES |= {f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_TYPES |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
# The shape of a row in the attributes whose line is "KEYWORD name type".
_SHAPES = {"VECTORS": (3,), "NORMALS": (3,), "TENSORS": (3, 3), "TENSORS6": (6,)}
_SINGLE = ("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS")
# In the order in which VTK numbers the cells of polygonal data.
_POLYDATA = {
    "VERTICES": cell_types.VERTICES,
    "LINES": cell_types.POLYLINE,
    "POLYGONS": cell_types.POLYGON,
    "TRIANGLE_STRIPS": cell_types.STRIP,
}
_HEADER = re.compile(rb"#\s*vtk\s+DataFile[^\n]*\n(?:([^\n]*)\n)??\s*(ASCII|BINARY)\s*?\n", re.I)
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class _File:
    def __init__(self, raw: bytes) -> None:
        header = _HEADER.match(raw)
        self.is_text = not header or header[2].upper() == b"ASCII"
        if self.is_text:
            raw = decode(raw).lstrip().encode()
            header = _HEADER.match(raw)
        if not header:
            raise wrong_format("legacy VTK", "'# vtk DataFile', a title, and ASCII or BINARY")
        self.raw, self.at, self.title = raw, header.end(), header[1] or b""
        self.unused: list[str] = []

    def line(self) -> list[str]:
        found = _LINE.match(self.raw, self.at)
        assert found
        self.at = found.end()
        words = found[1].decode(errors="replace").split()
        if words and words[0].upper() == "METADATA":  # it ends at an empty line
            end = re.compile(rb"\n[ \t\r]*\n").search(self.raw, self.at - 1)
            self.at = end.end() if end else len(self.raw)
            return self.line()
        return words

    def is_next(self, keyword: bytes) -> bool:
        return bool(re.compile(rb"\s*" + keyword + rb"\s", re.I).match(self.raw, self.at))

    def values(self, count: int, kind: str, what: str) -> Array:
        kind = kind.lower()
        if kind == "bit":
            if self.is_text:
                return self.values(count, "char", what)
            return np.unpackbits(self.values(-(-count // 8), "unsigned_char", what))[:count]
        if kind not in _TYPES:
            problem = f"it has {what} of the type '{kind}', which lcsim does not read"
            raise Refusal(f"{problem}. Save it as .vtu")
        dtype, left = np.dtype(_TYPES[kind]), len(self.raw) - self.at
        if not 0 <= count * (1 if self.is_text else dtype.itemsize) <= left:
            raise damaged(f"it is cut short in {what}")
        if not self.is_text:
            values = np.frombuffer(self.raw, dtype.newbyteorder(">"), count, self.at)
            self.at += values.nbytes
            return values.astype(dtype)
        words = self.raw[self.at :].split(None, count)
        if len(words) < count:
            raise damaged(f"it is cut short in {what}")
        self.at = len(self.raw) - (len(words.pop()) if len(words) > count else 0)
        return numbers(words, dtype, what)

    def array(self, into: dict[str, Array], name: str, kind: str, *shape: int) -> None:
        if kind.lower() in ("string", "utf8_string"):
            self._skip_strings(math.prod(shape))
            self.unused.append(name)
            return
        values = self.values(math.prod(shape), kind, f"the array '{name}'").reshape(shape)
        add_array(into, name, values)

    def _skip_strings(self, count: int) -> None:
        for _ in range(count):
            if self.is_text:
                self.at = self.raw.index(b"\n", self.at) + 1
            else:  # the first two bits say how many bytes the length takes
                width = 8 >> (self.raw[self.at] >> 6)
                length = int.from_bytes(self.raw[self.at : self.at + width])
                self.at += width + length % (1 << 8 * width - 2)

    def cells(self, keyword: str, count: int, size: int) -> tuple[Array, Array]:
        """Where each cell ends, and their nodes."""
        if self.is_next(b"OFFSETS"):
            ends = self.values(count, self.line()[1], keyword)[1:]
            if not self.is_next(b"CONNECTIVITY"):
                raise damaged(f"its {keyword} have no CONNECTIVITY")
            return ends, self.values(size, self.line()[1], keyword)
        stream = self.values(size, "int", keyword)
        at, heads, lengths = 0, [], stream.tolist()
        while at < size and lengths[at] >= 0:
            heads.append(at)
            at += 1 + lengths[at]
        if len(heads) != count or at != size:
            raise damaged(f"its {keyword} do not hold the {count} cells that it announces")
        return np.cumsum(stream[heads]), np.delete(stream, heads)

    def attribute(self, words: list[str], into: dict[str, Array], rows: int) -> None:
        keyword, name = words[0].upper(), words[1]
        colour = "float" if self.is_text else "unsigned_char"
        if keyword == "SCALARS":
            if self.is_next(b"LOOKUP_TABLE"):
                self.line()
            self.array(into, name, words[2], rows, int(words[3]) if len(words) > 3 else 1)
        elif keyword in _SHAPES or keyword in _SINGLE:
            # Normals and ids belong to the cells, and say nothing of groups or of a director.
            is_data = keyword in _SHAPES and keyword != "NORMALS"
            self.array(into if is_data else {}, name, words[2], rows, *_SHAPES.get(keyword, ()))
            self.unused += [name] * (not is_data)
        elif keyword == "TEXTURE_COORDINATES":
            self.array(into, name, words[3], rows, int(words[2]))
        elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            self.values(int(words[2]) * (4 if keyword == "LOOKUP_TABLE" else rows), colour, keyword)
            self.unused.append(name)
        else:
            for _ in range(int(words[2])):
                if not (head := self.line()):
                    raise damaged("it is cut short in a FIELD")
                if head != ["NULL_ARRAY"]:
                    width, length = int(head[1]), int(head[2])
                    self.array(into, head[0], head[3], length, *[width] * (width != 1))


_ATTRIBUTES = (*_SHAPES, *_SINGLE, "SCALARS", "TEXTURE_COORDINATES", "COLOR_SCALARS")
_ATTRIBUTES += ("LOOKUP_TABLE", "FIELD")
# How many words a section's first line has at least, if more than two.
_WORDS = dict.fromkeys(("POINTS", "CELLS", *_POLYDATA, *_ATTRIBUTES), 3)


def read_vtk(path: Path) -> Grid:
    file, grid = _File(path.read_bytes()), Grid(np.zeros((0, 3)))
    dataset, into, rows = "", grid.field_arrays, 0
    parts: dict[str, Array] = {}
    cells: dict[str, tuple[Array, Array]] = {}
    while words := file.line():
        keyword = words[0].upper()
        if keyword in (*parts, *cells) or keyword == "DATASET" and dataset:
            raise Refusal(f"it has {keyword} twice, as if it held two meshes. Save them as one")
        if len(words) < _WORDS.get(keyword, 2) and not file.raw[file.at :].strip():
            raise damaged(f"it is cut short in the line {shown(' '.join(words))}")
        if keyword == "DATASET":
            dataset = words[1].upper()
        elif keyword == "POINTS":
            parts[keyword] = file.values(3 * int(words[1]), words[2], keyword).reshape(-1, 3)
        elif keyword == "CELLS" or keyword in _POLYDATA:
            cells[keyword] = file.cells(keyword, int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            parts[keyword] = file.values(int(words[1]), "int", keyword)
        elif keyword in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            parts[keyword] = file.values(int(words[1]), words[2], keyword)
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO") and len(words) == 4:
            values = numbers(words[1:], int if keyword == "DIMENSIONS" else float, keyword)
            parts[keyword.replace("ASPECT_RATIO", "SPACING")] = values
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            into = grid.point_arrays if keyword == "POINT_DATA" else grid.cell_arrays
            rows = int(words[1])
        elif keyword in _ATTRIBUTES:
            file.attribute(words, into, rows)
        else:
            raise Refusal(
                f"it has {shown(' '.join(words))} where a section that lcsim knows is due. "
                "Save it again with VTK or ParaView, as .vtu"
            )
    _build(grid, dataset, parts, cells)
    grid.is_by_meshio = b"written by meshio" in file.title
    grid.notes += remark("not used", file.unused)
    return grid


def _build(
    grid: Grid, dataset: str, parts: dict[str, Array], cells: dict[str, tuple[Array, Array]]
) -> None:
    due = {
        "UNSTRUCTURED_GRID": ["POINTS", "CELLS", "CELL_TYPES"],
        "POLYDATA": ["POINTS"],
        "STRUCTURED_GRID": ["DIMENSIONS", "POINTS"],
        "STRUCTURED_POINTS": ["DIMENSIONS", "ORIGIN", "SPACING"],
        "RECTILINEAR_GRID": ["DIMENSIONS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"],
    }
    if dataset not in due:
        raise Refusal(f"it holds {dataset or 'no DATASET'}, which is no mesh. Save it as .vtu")
    if lacking := [name for name in due[dataset] if name not in (*parts, *cells)]:
        raise damaged(f"it has no {listed(lacking, '{}')}")
    allowed = [*due[dataset], *(_POLYDATA if dataset == "POLYDATA" else ())]
    if stray := [name for name in (*parts, *cells) if name not in allowed]:
        raise damaged(f"its {dataset} cannot have {listed(stray, '{}')}")
    if "POINTS" in parts:
        grid.points = parts["POINTS"]
    else:
        if dataset == "STRUCTURED_POINTS":
            axes = zip(parts["ORIGIN"], parts["SPACING"], parts["DIMENSIONS"], strict=True)
            ticks = [np.linspace(start, start + (n - 1.0) * step, n) for start, step, n in axes]
        else:
            ticks = [parts[name] for name in due[dataset][1:]]
        places = np.meshgrid(*ticks, indexing="ij")
        grid.points = np.column_stack([along.ravel(order="F") for along in places])
    if dataset == "UNSTRUCTURED_GRID":
        cell_types.set_cells(grid, parts["CELL_TYPES"], *cells["CELLS"])
    elif dataset == "POLYDATA":
        types = sizes = nodes = np.zeros(0, dtype=int)
        for name in filter(cells.__contains__, _POLYDATA):
            types = np.append(types, np.full(len(cells[name][0]), _POLYDATA[name]))
            sizes = np.append(sizes, np.diff(cells[name][0], prepend=0))
            nodes = np.append(nodes, cells[name][1])
        cell_types.set_cells(grid, types, np.cumsum(sizes), nodes)
    else:
        cell_types.set_cells(grid, *_lattice(parts["DIMENSIONS"].tolist(), len(grid.points)))


def _lattice(counts: list[int], points: int) -> tuple[Array, Array, Array]:
    """The types, ends and nodes of the cells of a structured dataset."""
    if math.prod(counts) != points:
        raise damaged(f"its DIMENSIONS do not suit its {points} points")
    index = np.arange(points).reshape([n for n in counts[::-1] if n > 1])
    first = index[(slice(-1),) * index.ndim].ravel()
    x, y, z, *_ = [stride // index.itemsize for stride in index.strides[::-1]] + [0, 0, 0]
    steps = [0, x, x + y, y, z, z + x, z + x + y, z + y][: 2**index.ndim]
    code = (1, cell_types.LINE, cell_types.QUAD, cell_types.HEXAHEDRON)[index.ndim]
    ends = len(steps) * np.arange(1, len(first) + 1)
    return np.full(len(first), code), ends, (first[:, None] + steps).ravel()
