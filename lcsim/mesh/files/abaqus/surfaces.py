"""Abaqus's surfaces, and the ties by which they join instances."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from lcsim.mesh.files.abaqus.cards import Card, Line, key_of
from lcsim.mesh.files.abaqus.elements import ElementType
from lcsim.mesh.files.abaqus.model import ELEMENT, NODE, Model, Scope
from lcsim.mesh.files.parsing import Refusal
from lcsim.mesh.neighbours import tree_of
from lcsim.tensors import Array

# Nodes this close, as a part of the model's size and of their spacing, differ only by the rounding
# of the nine digits that Abaqus/CAE writes.
_ROUNDING, _OF_SPACING = 1e-6, 1e-3
MERGE = (
    "merge the instances in Abaqus/CAE (Merge/Cut Instances, retaining the intersecting "
    "boundaries) and mesh them again"
)


@dataclass
class Surface:
    name: str
    # Tables of corners, or else a set of nodes.
    faces: list[Array] = field(default_factory=list)
    nodes: list[Array] = field(default_factory=list)
    # Why it could not be read.
    fault: str = ""

    def all_nodes(self) -> Array:
        return np.unique(np.concatenate([[], *map(np.ravel, self.faces + self.nodes)])).astype(int)


Surfaces = dict[tuple[Scope, str], Surface]


def read_surfaces(model: Model) -> Surfaces:
    surfaces: Surfaces = {}
    for scope in model.scopes:
        for card in scope.cards:
            if card.keyword == "SURFACE":
                name = card.given.get("NAME", "").strip('"')
                surface = surfaces.setdefault((scope, key_of(name)), Surface(name))
                try:
                    _extend(surface, model, scope, card)
                except Refusal as error:  # the mesh is of use without it, unless it is tied
                    surface.fault = str(error)
    return surfaces


def _extend(surface: Surface, model: Model, scope: Scope, card: Card) -> None:
    kind = card.given.get("TYPE", "ELEMENT").upper()
    if kind not in ("ELEMENT", "NODE"):
        raise card.line.refusal(f"has TYPE={kind}. Define it by faces of elements, or by nodes")
    card.parameters("NAME", "TYPE", "INTERNAL", "TRIM", "PROPERTY", needed="NAME")
    for line in card.data:
        word, label, *_ = [*line.fields(), ""]
        rows = model.members(scope, NODE if kind == "NODE" else ELEMENT, word, line)
        if not len(rows):
            raise line.refusal(f"names {word}, of which the file has nothing. Mend that line")
        if kind == "NODE":
            surface.nodes.append(rows)
        elif not label:
            surface.faces += _free_faces(model, rows)
        else:
            for element, nodes in model.cells(rows):
                surface.faces.append(nodes[:, _face(element, label.upper(), line)])


def _face(element: ElementType, label: str, line: Line) -> list[int]:
    if label not in (faces := element.faces()):
        raise line.refusal(f"names the face {label}, but {element.name} has {', '.join(faces)}")
    return faces[label]


def _free_faces(model: Model, rows: Array) -> list[Array]:
    """Without a label, a solid gives those of its faces that lie on the outside of the model."""

    def faces(chosen: Array, is_two_sided: bool) -> list[Array]:
        return [
            nodes[:, corners]
            for element, nodes in model.cells(chosen)
            for label, corners in element.faces().items()
            if element.is_two_sided == is_two_sided and (label == "SPOS" or not is_two_sided)
        ]

    everywhere = faces(np.arange(model.count), False)
    counts = Counter(frozenset(face) for table in everywhere for face in table.tolist())
    return faces(rows, True) + [
        table[[counts[frozenset(face)] == 1 for face in table.tolist()]]
        for table in faces(rows, False)
    ]


def _tied(model: Model, surfaces: Surfaces, scope: Scope, word: str, line: Line) -> Array:
    for key in model.scoped(scope, word):
        if key in surfaces and surfaces[key].fault:
            raise line.refusal(f"ties '{word}', which cannot be read: {surfaces[key].fault}")
        if key in surfaces and len(nodes := surfaces[key].all_nodes()):
            return nodes
    raise line.refusal(
        f"ties '{word}', which is no *SURFACE. Define it, and write one of a part as INSTANCE.NAME"
    )


def tie(model: Model, surfaces: Surfaces) -> Array:
    """For each node, the lowest of those tied to it, by union–find. They must coincide."""
    master, points = np.arange(len(model.points)), model.points

    def first(node: int) -> int:
        while master[node] != node:
            node = master[node]
        return node

    ties = [(s, card) for s in model.scopes for card in s.cards if card.keyword == "TIE"]
    for scope, card in ties:
        if "CYCLICSYMMETRY" in card.given:
            model.warnings.append("A *TIE with CYCLIC SYMMETRY is not used: its sides stay apart.")
            continue
        for line in card.data:
            if len(words := line.fields()) != 2:
                raise line.refusal("does not name two surfaces for *TIE. Give both")
            one, other = (_tied(model, surfaces, scope, word, line) for word in words)
            gaps, nearest = tree_of(points[other]).query(points[one], k=2)
            reach = np.minimum(_ROUNDING * np.ptp(points, axis=0).max(), _OF_SPACING * gaps[:, 1])
            meets = gaps[:, 0] <= reach
            # One surface may be the larger, but the smaller must meet it at every node.
            if meets.sum() < min(len(one), len(other)) and not _is_seam(points, one, other, meets):
                raise line.refusal(
                    f"ties '{words[0]}' to '{words[1]}', whose nodes do not coincide, and lcsim "
                    f"cannot tie across a gap or between unlike meshes. Instead, {MERGE}"
                )
            for pair in zip(one[meets].tolist(), other[nearest[meets, 0]].tolist(), strict=True):
                low, high = sorted(map(first, pair))
                master[high] = low
    while (master[master] != master).any():
        master = master[master]
    return master


def _is_seam(points: Array, one: Array, other: Array, meets: Array) -> bool:
    """Whether surfaces that overlap only in part have no node beside another without meeting it."""
    if meets.sum() < 2:
        return False
    apart = points[one[~meets]]
    spacing = tree_of(points[one]).query(apart, k=2)[0][:, 1]
    return bool((tree_of(points[other]).query(apart)[0] > 0.75 * spacing).all())
