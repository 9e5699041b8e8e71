"""Medit's `.mesh` files, as Gmsh, MMG, TetGen and FreeFEM write them."""

import re
from pathlib import Path

import numpy as np

from lcsim.encoding import decode
from lcsim.mesh.files.grids import Grid
from lcsim.mesh.files.parsing import Refusal, damaged, numbers, remark, shown, wrong_format
from lcsim.tensors import Array

# By keyword: the kind, and its numbers of nodes in the first order and in the higher ones.
_CELLS = {
    "edges": ("line", 2, 3, 4, 5),
    "triangles": ("triangle", 3, 6, 10, 15),
    "quadrilaterals": ("quad", 4, 9, 16, 25),
    "tetrahedra": ("tetra", 4, 10, 20, 35),
    "prisms": ("wedge", 6, 18, 40, 75),
    "pyramids": ("pyramid", 5, 14, 30, 55),
    "hexahedra": ("hexahedron", 8, 27, 64, 125),
}
_CELLS |= {"hexaedra": _CELLS["hexahedra"], "pentahedra": _CELLS["prisms"]}
# Hints to a remesher and fields: they neither make nor move a cell.
_HARMLESS = re.compile(
    r"corners|ridges|required\w+|normal\w+|tangent\w+|\w+ongeometric\w+|subdomainfrom\w+|"
    r"identifier|geometry|solat\w+|parallel\w+|angleofcornerbound|boundingbox|time|iterations|"
    r"\w*globalid|numberofsubdomains"
)
_KEYWORD = re.compile(r"(?<!\S)(?!(?i:nan|inf)\b)([A-Za-z]\w*)(?!\S)")


def _table(keyword: str, words: list[str], widths: list[int]) -> Array:
    """The rows after their count, from which their width follows."""
    values = numbers(words, float, f"its section {keyword}")
    for width in widths:
        if len(values) and len(values) == 1 + values[0] * width:
            return values[1:].reshape(-1, width)
    count = words[0] if words else "its"
    raise damaged(f"its section {keyword} does not hold {count} rows of {widths[0]} numbers")


def _integers(values: Array, keyword: str) -> Array:
    if not (np.abs(values) < 2**53).all() or (values % 1).any():
        raise damaged(f"its section {keyword} has a fraction where a whole number is due")
    return values.astype(np.int64)


def read_medit(path: Path) -> Grid:
    text = decode(path.read_bytes())
    is_by_gmsh = text.startswith(" MeshVersionFormatted 2\n Dimension\n")
    text = re.sub(r"#.*", "", text)
    text = re.sub(r"(?im)^\s*(Identifier|Geometry)\s+.*", r"\1", text)  # these are followed by text
    before, *rest = _KEYWORD.split(text)
    if before.strip() or "meshversionformatted" not in [word.lower() for word in rest[:6:2]]:
        raise wrong_format("Medit", "MeshVersionFormatted")
    grid, references, unused, seen = Grid(np.zeros((0, 3))), [], [], set()
    header = {"meshversionformatted": 0, "dimension": 0}
    for keyword, body in zip(rest[::2], rest[1::2], strict=True):
        key, words = keyword.lower(), body.split()
        if key in seen and key in ("meshversionformatted", "vertices"):
            raise Refusal(f"it has {keyword} twice, as if it held two meshes. Save them as one")
        seen.add(key)
        cells = re.fullmatch(r"([a-z]+?)(?:[pq]([1-4]))?", key)
        if key in header:
            if len(words) != 1 or words[0] not in (list("123") if key[0] == "d" else list("01234")):
                raise damaged(f"{keyword} is followed by {shown(' '.join(words))}")
            header[key] = int(words[0])
        elif key == "vertices":
            version, dimension = header.values()
            if not dimension:
                raise damaged("it has no Dimension before its Vertices")
            table = _table(keyword, words, [dimension + 1])
            # The first version is of single precision.
            grid.points = table[:, :-1].astype(np.float32 if version < 2 else float)
            if len(np.unique(table[:, -1])) > 1:
                unused.append("the vertices' references")
        elif cells and cells[1] in _CELLS:
            kind, *sizes = _CELLS[cells[1]]
            # Gmsh also writes incomplete cells, and some of higher order under the plain keyword.
            due = sizes[int(cells[2] or 1) - 1]
            incomplete = {"quad": [8], "hexahedron": [20], "wedge": [15]}.get(kind, [])
            widths = [size + 1 for size in (due, *sizes, *incomplete)]
            table = _integers(_table(keyword, words, widths), keyword)
            grid.append(kind, table[:, :-1] - 1)
            references.append(table[:, -1])
        elif _HARMLESS.fullmatch(key):
            unused.append(keyword)
        elif key != "end" or words:
            raise Refusal(
                f"it has the section {shown(keyword)}, which lcsim does not read, and which may "
                "change the cells. Save it in another format, such as Gmsh's .msh"
            )
    if "end" not in seen:
        grid.warnings.append("The file lacks its last word, End, so it may have been cut short.")
    if references:
        grid.cell_arrays["medit:ref"] = np.concatenate(references)
    if is_by_gmsh:
        is_solid = len(grid.points) and np.ptp(grid.points, axis=0).all()
        kinds = {block.kind for block in grid.blocks}
        if is_solid and "quad" in kinds and not kinds & {"hexahedron", "wedge", "pyramid"}:
            raise Refusal(
                "it has quadrilaterals that bound no cell: Gmsh leaves prisms and pyramids out of "
                "this format. Save it as .msh"
            )
        grid.notes.append(
            "from Gmsh, the numbers are those of its curves, surfaces and volumes, "
            "and of its physical groups only with Mesh.SaveElementTagType = 2"
        )
    grid.notes += remark("not used", unused, "{}")
    grid.check(grid.cell_count)
    return grid
