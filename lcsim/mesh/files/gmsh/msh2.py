"""Gmsh's format 2, which tags each element. Gmsh would merge groups that share an entity."""

import struct
from itertools import groupby

import numpy as np

from lcsim.mesh.files.content import Content
from lcsim.mesh.files.parsing import Refusal, damaged, numbers
from lcsim.tensors import Array

# By kind, the number of nodes of each of Gmsh's types.
_SIZES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6} | {62 + k: 7 + k for k in range(5)},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
    | {42: 28, 43: 36, 44: 45, 45: 55, 46: 66},
    "quad": {3: 4, 10: 9, 16: 8, 39: 12, 40: 16, 41: 20, 36: 16, 37: 25, 38: 36}
    | {47 + k: (7 + k) ** 2 for k in range(5)},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286},
    "hexahedron": {5: 8, 12: 27, 17: 20} | {92 + k: (4 + k) ** 3 for k in range(7)},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405}
    | {110: 550},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55},
}
_TYPES = {code: (kind, size) for kind, sizes in _SIZES.items() for code, size in sizes.items()}

# Gmsh's type, and for each element its physical group and then its nodes.
Elements = tuple[int, Array]


def _size(code: int) -> int:
    if code not in _TYPES:
        raise Refusal(f"it has elements of Gmsh's type {code}. Save it in format 4.1")
    return _TYPES[code][1]


def _counted(body: bytes, section: str) -> tuple[int, bytes]:
    count, _, rest = body.partition(b"\n")
    return int(numbers([count], int, f"${section}")[0]), rest


def _nodes(body: bytes, section: str, order: str) -> tuple[Array, Array]:
    """In $ParametricNodes, a node's place is followed by that on its entity."""
    count, body = _counted(body, section)
    is_parametric = section != "Nodes"
    if not order:
        rows = [line.split() for line in body.splitlines()]
        words = [word for row in rows for word in (row[:4] if is_parametric else row)]
        if len(words) != 4 * count:
            raise damaged(f"${section} does not hold {count} nodes of three coordinates")
        places = numbers(words, float, f"${section}").reshape(-1, 4)[:, 1:]
        return numbers(words[::4], int, f"${section}"), places
    if is_parametric:
        parts, at = [], 0
        while at + 36 <= len(body):
            parts.append(body[at : at + 28])
            (dimension,) = struct.unpack_from(f"{order}i", body, at + 28)
            at += 36 + 8 * {1: 1, 2: 2}.get(dimension, 0)
        body = b"".join(parts)
    if len(body) // 28 != count:
        raise damaged(f"${section} does not hold the {count} nodes that it announces")
    table = np.frombuffer(body, [("tag", f"{order}i4"), ("place", f"{order}f8", 3)], count)
    return table["tag"].astype(np.int64), table["place"].astype(float)


def _elements(body: bytes, order: str) -> list[Elements]:
    count, body = _counted(body, "Elements")
    found: list[tuple[int, list[int]]] = []
    if order:
        at, words = 0, np.frombuffer(body, f"{order}i4", len(body) // 4).tolist()
        while len(found) < count and at + 3 <= len(words):
            code, many, tags = words[at : at + 3]
            at, width = at + 3, 1 + tags + _size(code)
            if min(many, tags) < 0 or at + many * width > len(words):
                break
            for start in range(at, at := at + many * width, width):
                group = words[start + 1] if tags else 0
                found.append((code, [group, *words[start + 1 + tags : start + width]]))
        is_whole = at == len(words)
    else:
        at, words = 0, numbers(body.split(), int, "$Elements").tolist()
        for width in (len(line.split()) for line in body.splitlines()):
            row, at = words[at : at + width], at + width
            if width < 4 or row[2] < 0 or width != 3 + row[2] + _size(row[1]):
                raise damaged(f"element {row[0]} has not the nodes that its type needs")
            found.append((row[1], [row[3] if row[2] else 0, *row[3 + row[2] :]]))
        is_whole = True
    if len(found) != count or not is_whole:
        raise damaged(f"$Elements does not hold the {count} elements that it announces")
    runs = groupby(found, key=lambda element: element[0])
    return [(code, np.array([row for _, row in run])) for code, run in runs]


def read_version_2(sections: dict[str, bytes], is_binary: bool) -> Content:
    order = ""  # of the bytes; empty for text
    if is_binary:
        order = ">" if b"\n\0\0\0\1" in sections["MeshFormat"] else "<"
    name = "ParametricNodes" if "ParametricNodes" in sections else "Nodes"
    tags, points = _nodes(sections[name], name, order)
    by_tag = np.argsort(tags, kind="stable")
    is_twice = np.diff(tags[by_tag]) == 0
    if (np.diff(points[by_tag], axis=0)[is_twice] != 0).any():
        raise damaged("two nodes in different places have the same number")
    content = Content(points)
    for code, table in _elements(sections["Elements"], order):
        if not np.isin(table[:, 1:], tags).all():
            raise damaged("a cell has a node that the file lacks")
        nodes = by_tag[np.searchsorted(tags[by_tag], table[:, 1:], side="right") - 1]
        # A negative group number only reverses the element's orientation.
        for group in np.unique(table[:, 0]).tolist():
            content.add(_TYPES[code][0], nodes[table[:, 0] == group], {abs(group): bool(group)})
    return content
