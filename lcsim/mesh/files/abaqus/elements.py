"""Abaqus's types of elements: their shapes, their nodes and the names of their faces."""

import re
from dataclasses import dataclass

import numpy as np

from lcsim.mesh.files.abaqus.cards import Card
from lcsim.tensors import Array

_LINES = {2: "line", 3: "line"}
_PLANE = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLID = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 14: "pyramid", 6: "wedge"}
_SOLID |= {15: "wedge", 18: "wedge", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
# What comes before the number of nodes, the kind for each number, and whether it has two sides.
# The letters after the number choose an integration or a coupling, and do not change the shape.
_FAMILIES = [
    ("C3D|DC3D|DCC3D|AC3D|EMC3D|Q3D|QEC3D|EC3D|FC3D|F3D(?=[68])|SC|CSS", _SOLID, False),
    ("CPS|CPEG?|DC2D|DCC2D|AC2D|EMC2D|WARP2D", _PLANE, False),
    ("S|DS|STRI|M3D|SFM3D|R3D", _PLANE, True),
    ("T[23]D|DC1D|DCC1D|AC1D|R2D|RB[23]D", _LINES, True),
]
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])(?:OS)?H?")
_AXISYMMETRIC = re.compile(r"(C|CG|DC|DCC|AC|S|DS|M|MG|SFM|SFMG|R|COH|GK|CIN)AX\w+")
# Masses, springs and connectors fill no space.
_NO_CELLS = re.compile(r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT)[A12]|CONN[23]D2|DCOUP[23]D|D?GAP\w*")
# The corners of the faces S1, S2, ..., counted from 1 as in Abaqus's manual.
_FACES = {
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "123 142 243 341",
    "pyramid": "1234 152 253 354 451",
    "wedge": "123 465 1254 2365 3146",
    "hexahedron": "1234 5876 1562 2673 3784 4851",
}
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


@dataclass(frozen=True)
class ElementType:
    name: str
    # Empty for one that is no cell.
    kind: str
    size: int
    is_two_sided: bool = False

    def faces(self) -> dict[str, list[int]]:
        """The corners of each face by its label. A shell's face is the shell itself."""
        faces = {
            f"{'E' if self.is_two_sided else 'S'}{k}": [int(corner) - 1 for corner in corners]
            for k, corners in enumerate(_FACES.get(self.kind, "").split(), 1)
        }
        if self.kind == "line":
            faces |= {"END1": [0], "END2": [1], "S1": [0], "S2": [1]}
        if self.is_two_sided:
            faces |= dict.fromkeys(("SPOS", "SNEG"), list(range(_CORNERS[self.kind])))
        return faces


def element_type(name: str, card: Card, is_by_meshio: bool) -> ElementType:
    name = "".join(name.strip('"').split()).upper()
    if is_by_meshio and name == "CAX4P":  # its name for every quadrilateral
        return ElementType("quadrilateral", "quad", 4)
    if _AXISYMMETRIC.fullmatch(name):
        raise card.line.refusal(
            f"has the axisymmetric elements {name}, but a 2D mesh in lcsim is the section of a "
            "straight prism, not of a body of revolution. Revolve the part, and mesh it in 3D"
        )
    if _NO_CELLS.fullmatch(name):
        return ElementType(name, "", 0)
    if beam := _BEAM.fullmatch(name):
        # The cubic beam has two nodes, though meshio gives it three.
        first = len(card.data[0].whole_numbers()) if card.data else 0
        has_three_nodes = beam[1] == "2" or beam[1] == "3" and first == 4
        return ElementType(name, "line", 3 if has_three_nodes else 2, True)
    if name == "C3D6" and [len(line.fields()) for line in card.data[:2]] == [16, 3]:
        return ElementType(name, "wedge", 18)  # Gmsh has no other name for these
    for family, kinds, is_two_sided in _FAMILIES:
        found = re.fullmatch(rf"(?:{family})(\d+)(?:[A-UW-Z][A-Z]*5?)?", name.replace("I65", "I6"))
        if found and int(found[1]) in kinds:
            return ElementType(name, kinds[int(found[1])], int(found[1]), is_two_sided)
    raise card.line.refusal(
        f"has elements of the type {name}, which lcsim does not read. Mesh that part with "
        "continuum elements, such as CPS3 or CPS4 in 2D and C3D4 or C3D8 in 3D"
    )


def element_table(card: Card, element: ElementType) -> Array:
    """Each element's number, and then its nodes. A long row goes on in the next lines."""
    rows: list[list[int]] = []
    row: list[int] = []
    for line in card.data:
        before, row = row, row + line.whole_numbers()
        if len(row) > element.size + 1 or len(row) <= element.size and line is card.data[-1]:
            wrong = before if before and len(row) > element.size + 1 else row
            raise line.refusal(
                f"{'follows' if wrong is before else 'has'} element {wrong[0]} with "
                f"{len(wrong) - 1} nodes, but {element.name} has {element.size}. "
                "Write the file again, with elements of the first or second order"
            )
        if len(row) > element.size:
            rows.append(row)
            row = []
    return np.array(rows, dtype=np.int64)


def with_ends_first(nodes: Array, points: Array) -> Array:
    """Abaqus puts a line's third node in the middle, and meshio last. The places tell which."""
    reach = np.linalg.norm(points[nodes[:, 1:]] - points[nodes[:, :1]], axis=2)
    return np.where((reach[:, 1] > reach[:, 0])[:, None], nodes[:, [0, 2, 1]], nodes)
