"""XDMF files of one unstructured grid, with their numbers inline, in HDF5 or in raw files."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from lcsim.mesh.files.grids import Grid, add_array
from lcsim.mesh.files.parsing import Refusal, damaged, listed, numbers, parse_xml, unknown_cells
from lcsim.mesh.files.stored import CellRun, NotPlainError, Stored, StoredGrid
from lcsim.mesh.files.vtk.cell_types import runs
from lcsim.tensors import Array

_KINDS = {
    ("polyvertex",): ("vertex", 1),
    ("polyline", "edge"): ("line", 2),
    ("triangle", "tri"): ("triangle", 3),
    ("quadrilateral", "quad"): ("quad", 4),
    ("tetrahedron", "tet"): ("tetra", 4),
    ("pyramid",): ("pyramid", 5),
    ("wedge",): ("wedge", 6),
    ("hexahedron", "hex"): ("hexahedron", 8),
}
# The codes in a mixed topology. After the first three comes the number of nodes.
_MIXED = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "tri", 5: "quad", 6: "tet"}
_MIXED |= {7: "pyramid", 8: "wedge", 9: "hex", 34: "edge_3", 35: "quad_9", 36: "tri_6"}
_MIXED |= {37: "quad_8", 38: "tet_10", 39: "pyramid_13", 40: "wedge_15", 41: "wedge_18"}
_MIXED |= {48: "hex_20", 49: "hex_24", 50: "hex_27"}
# Those that ranks read side by side: our name, the corners, and the numbers that a cell takes.
_PLAIN = {2: ("line", 2, 4), 4: ("triangle", 3, 4), 6: ("tetra", 4, 5)}
_SIMPLICES = (("triangle", 3), ("tetra", 4))
_MOST_RUNS, _WORDS_AT_ONCE = 2000, 1 << 18
_CODES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_AS_MESHIO_BEGINS = b'<Xdmf Version="3.0"><Domain><Grid Name="Grid">'
_AS_VTU = "In ParaView, apply Merge Blocks or Append Datasets to it, and save the result as .vtu"


def _type_of(element: Element, name: str, default: str = "") -> str:
    """The second version has TopologyType and the like, where the third has Type."""
    return element.get(name, element.get("Type", default))


class _File:
    def __init__(self, path: Path) -> None:
        raw = path.read_bytes()
        self.folder, self.root = path.resolve().parent, parse_xml(raw, "Xdmf", "XDMF")
        # meshio leaves no signature here, but its first line is as good as one.
        self.is_by_meshio = raw.startswith(_AS_MESHIO_BEGINS)

    def only(self, parent: Element) -> Array:
        items = parent.findall("DataItem")
        if len(items) != 1:
            raise Refusal(f"its <{parent.tag}> has {len(items)} <DataItem>, not one. {_AS_VTU}")
        return self.values(items[0])

    def stored(self, parent: Element) -> Stored:
        items = parent.findall("DataItem")
        is_plain = (
            len(items) == 1 and _type_of(items[0], "ItemType", "uniform").lower() == "uniform"
        )
        if not is_plain or items[0].get("Reference") or items[0].get("Format", "").upper() != "HDF":
            raise NotPlainError(f"its <{parent.tag}> is not one dataset in HDF5")
        name, _, key = (items[0].text or "").strip().rpartition(":")
        return Stored.at(self._beside(name.strip()).resolve(), key)

    def values(self, item: Element) -> Array:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            xpath = text if reference == "XML" else reference
            target = self.root.find(xpath.replace("/Xdmf", ".", 1))
            if target is None or target.get("Reference"):
                raise Refusal(f"lcsim cannot follow its reference to {xpath}. {_AS_VTU}")
            return self.values(target)
        if (kind := _type_of(item, "ItemType", "Uniform")).lower() != "uniform":
            raise Refusal(f"it computes an array as a {kind}, which lcsim does not. {_AS_VTU}")
        form = item.get("Format", "XML").upper()
        if form == "HDF":
            return self._from_hdf5(*text.rpartition(":")[::2])
        shape = numbers(item.get("Dimensions", "").split(), int, "Dimensions").tolist()
        number = item.get("NumberType", item.get("DataType", "Float")).lower()
        width = "1" if "char" in number else item.get("Precision", "4")
        dtype = np.dtype(_CODES[number] + width)
        if form == "XML":
            values = numbers(text.split(), dtype, "a <DataItem>")
        elif form == "BINARY":
            order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
            source, start = self._beside(text), int(item.get("Seek", 0))
            values = np.fromfile(source, order + dtype.str[1:], math.prod(shape), offset=start)
        else:
            raise Refusal(f"it has data in the format {form}, which lcsim does not read. {_AS_VTU}")
        if values.size != math.prod(shape):
            raise damaged(f"a <DataItem> has {values.size} values for the dimensions {shape}")
        return values.reshape(shape)

    def _beside(self, name: str) -> Path:
        # meshio names its raw files as they were seen from the working directory.
        for path in (self.folder / name, Path(name)):
            if path.is_file():
                return path
        raise Refusal(
            f"its numbers are in the file '{name}', which is missing. "
            "Put it there; that path is relative to this file"
        )

    def _from_hdf5(self, name: str, key: str) -> Array:
        import h5py

        with h5py.File(self._beside(name.strip()), "r") as file:
            if key not in file:
                raise Refusal(f"'{name}' lacks its dataset {key}. Save both files again")
            return file[key][()]

    def grid(self) -> Element:
        kinds = {grid: grid.get("GridType", "Uniform").lower() for grid in self.root.iter("Grid")}
        grids = [grid for grid, kind in kinds.items() if kind not in ("collection", "tree")]
        if len(grids) > 1:
            names = listed(grid.get("Name", "") for grid in grids)
            raise Refusal(
                f"it holds {len(grids)} grids ({names}), and lcsim reads only one. Give the "
                "mesher's own file, or write all cells and facets as one grid with one array of "
                "their groups"
            )
        if any(element.tag.endswith("}include") for element in self.root.iter()):
            raise Refusal(f"it uses XInclude, which lcsim does not follow. {_AS_VTU}")
        if not grids or kinds[grids[0]] != "uniform":
            raise Refusal("it holds no <Grid> with cells of its own. Save the mesh itself")
        return grids[0]


def _kind(name: str, given: int) -> tuple[str, int]:
    """Our name for it, and its number of nodes. `given` is what the file says of that, or 0."""
    stem, _, count = name.lower().partition("_")
    if stem == "polygon" and given in (3, 4):
        return ("triangle" if given == 3 else "quad"), given
    for stems, (kind, corners) in _KINDS.items():
        if stem in stems and (count.isdigit() or not count):
            if stem.startswith("poly") and given not in (0, corners):
                break
            return kind, max(int(count or corners), 0 if stem.startswith("poly") else given)
    raise unknown_cells(f"cells of the type {name}" + f" with {given} nodes" * bool(given))


def _add_mixed(grid: Grid, stream: Array) -> None:
    at, words, found = 0, stream.tolist(), []
    while at < len(words):
        code = words[at]
        if code not in _MIXED:
            raise unknown_cells("polyhedra" if code == 16 else f"cells of XDMF's type {code}")
        # meshio leaves out the count of a vertex.
        given = words[at + 1] if code in (2, 3) or code == 1 and words[at + 1] == 1 else 0
        start = at + 1 + bool(given)
        at = start + _kind(_MIXED[code], given)[1]
        found.append((code, at - start, start))
    if at != len(words):
        raise damaged("its mixed <Topology> ends within a cell")
    codes, sizes, starts = np.array(found, dtype=int).reshape(-1, 3).T
    for rows in runs(codes, sizes):
        kind, size = _kind(_MIXED[codes[rows[0]]], sizes[rows[0]])
        grid.append(kind, stream[starts[rows, None] + np.arange(size)])


def _add_cells(grid: Grid, file: _File, topology: Element) -> None:
    name, table = _type_of(topology, "TopologyType"), file.only(topology)
    if (table % 1).any():
        raise damaged("its <Topology> has fractions")
    table = table.astype(np.int64)
    if topology.get("Order"):
        raise Refusal(f"its <Topology> has an Order of its own. {_AS_VTU}")
    if name.lower() == "mixed":
        _add_mixed(grid, table.ravel())
    else:
        is_table = table.ndim == 2 and table.shape[1] > 1
        given = table.shape[1] if is_table else int(topology.get("NodesPerElement", 0))
        kind, size = _kind(name, given)
        if table.size % size or is_table and table.shape[1] != size:
            raise damaged(f"its <Topology> does not hold rows of {size} nodes")
        grid.append(kind, table.reshape(-1, size))
    for block in grid.blocks:
        block.nodes = block.nodes - int(topology.get("BaseOffset", topology.get("Offset", 0)))


def _points(file: _File, geometry: Element) -> Array:
    kind = _type_of(geometry, "GeometryType", "XYZ").upper()
    if kind in ("X_Y_Z", "X_Y"):
        points = np.column_stack([file.values(i).ravel() for i in geometry.iterfind("DataItem")])
    elif kind in ("XYZ", "XY", "X"):
        points = file.only(geometry)
        if points.ndim != 2 or points.shape[1] > 3:
            points = points.reshape(-1, len(kind))
    else:
        raise Refusal(f"its <Geometry> is of the type {kind}, which lcsim does not read. {_AS_VTU}")
    origin = numbers(geometry.get("Origin", "").split(), float, "Origin")
    return points + origin[: points.shape[1]] if origin.any() else points


def _parts_of(body: Element) -> tuple[Element, Element]:
    topologies, geometries = body.findall("Topology"), body.findall("Geometry")
    if len(topologies) != 1 or len(geometries) != 1:
        raise Refusal(f"its grid has not one <Topology> and one <Geometry> of its own. {_AS_VTU}")
    if re.match(r"[23]D", _type_of(topologies[0], "TopologyType"), re.I):
        raise Refusal(f"it holds a structured grid, which lcsim does not read. {_AS_VTU}")
    return topologies[0], geometries[0]


def read_xdmf(path: Path) -> Grid:
    file = _File(path)
    topology, geometry = _parts_of(body := file.grid())
    grid = Grid(_points(file, geometry), is_by_meshio=file.is_by_meshio)
    _add_cells(grid, file, topology)
    _add_data(grid, body, file.only)
    grid.check(grid.cell_count)
    return grid


def _mixed_runs(table: Stored) -> Iterator[tuple[int, int, int]]:
    """The code, the start and the count of each stretch of like cells."""
    at = 0
    for _ in range(_MOST_RUNS + len(table) // (_WORDS_AT_ONCE - 8)):
        if at == len(table):
            return
        words = table[at : at + _WORDS_AT_ONCE]
        if (code := int(words[0])) not in _PLAIN:
            raise NotPlainError("it has other cells than tetrahedra, triangles and lines")
        stride = _PLAIN[code][2]
        rows = words[: len(words) // stride * stride].reshape(-1, stride)
        is_alike = (rows[:, 0] == code) & ((rows[:, 1] == 2) | (code != 2))
        yield code, at, (count := int(np.append(is_alike, False).argmin()))
        at += count * stride
    raise NotPlainError("its kinds of cell are not sorted")


def outline_xdmf(path: Path) -> StoredGrid:
    """Without reading its large arrays."""
    file = _File(path)
    topology, geometry = _parts_of(body := file.grid())
    points, table, kind = (
        file.stored(geometry),
        file.stored(topology),
        _type_of(topology, "TopologyType"),
    )
    is_moved = any(topology.get(key, "0") != "0" for key in ("Order", "BaseOffset", "Offset"))
    is_moved |= bool(numbers(geometry.get("Origin", "").split(), float, "Origin").any())
    is_plain = _type_of(geometry, "GeometryType", "XYZ").upper() in ("XY", "XYZ")
    if is_moved or not is_plain or points.shape[1:] not in ((2,), (3,)) or body.findall("Set"):
        raise NotPlainError("it has sets, offsets, or coordinates that are not one table")
    if kind.lower() == "mixed" and len(table.shape) == 1:
        stretches = [(*_PLAIN[code], at, count) for code, at, count in _mixed_runs(table)]
    elif len(table.shape) == 2 and (own := _kind(kind, table.shape[1])) in _SIMPLICES:
        stretches = [(*own, table.shape[1], 0, len(table))] * (own[1] == table.shape[1])
    else:
        raise NotPlainError("its cells are not one table of linear tetrahedra or triangles")
    rest = Grid(np.zeros((0, 3)), is_by_meshio=file.is_by_meshio)
    tables: list[Stored] = []

    def position(child: Element) -> Array:
        tables.append(file.stored(child))
        return np.array(len(tables) - 1)

    _add_data(rest, body, position)
    arrays = {name: tables[int(k)] for name, k in rest.cell_arrays.items()}
    runs, first = [], 0
    for name, corners, stride, start, count in stretches:
        own_rows = {key: (each, first) for key, each in arrays.items()}
        runs.append(CellRun(name, corners, table, start, count, stride, own_rows))
        first += count
    lengths = [len(each) - first for each in arrays.values()]
    if any(lengths) or any(len(tables[int(k)]) != len(points) for k in rest.point_arrays.values()):
        raise NotPlainError("an array has the wrong length")
    return StoredGrid(points, tuple(range(points.shape[1])), runs, rest)


def _add_data(grid: Grid, body: Element, read: Callable[[Element], Array]) -> None:
    unused = []
    for child in body:
        name = child.get("Name", child.tag)
        centre = child.get("Center", "Node") if child.tag == "Attribute" else ""
        members = _type_of(child, "SetType") if child.tag == "Set" else ""
        if centre.lower() in ("node", "cell") and len(child.findall("DataItem")) == 1:
            arrays = grid.cell_arrays if centre.lower() == "cell" else grid.point_arrays
            add_array(arrays, name, read(child))
        elif members.lower() in ("node", "cell"):
            is_cell = members.lower() == "cell"
            sets = grid.cell_sets if is_cell else grid.node_sets
            count = grid.cell_count if is_cell else len(grid.points)
            rows = read(child).ravel().astype(np.int64)
            if ((rows < 0) | (rows >= count)).any():
                raise damaged(f"the set '{name}' has a member that the grid lacks")
            sets[name] = np.union1d(sets.get(name, rows), rows)
        elif child.tag == "Information" and "<map" in (child.text or ""):  # meshio's names
            for entry in ElementTree.fromstring((child.text or "").strip()):
                pair = [int(entry.text or ""), int(entry.attrib["dim"])]
                grid.field_arrays[entry.attrib["key"]] = np.array(pair)
        elif child.tag not in ("Topology", "Geometry"):
            unused.append(name)
    if unused:
        grid.notes.append(f"not used: {listed(unused)}")
