"""Abaqus input files: which keywords make the mesh, and what its regions and sides are called."""

from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path

import numpy as np

from lcsim.mesh.files.abaqus.cards import Card, key_of, read_cards
from lcsim.mesh.files.abaqus.coordinates import instance_frame
from lcsim.mesh.files.abaqus.model import ELEMENT, NODE, Model, Scope
from lcsim.mesh.files.abaqus.surfaces import MERGE, Surfaces, read_surfaces, tie
from lcsim.mesh.files.content import Content, Label, dimension_of
from lcsim.mesh.files.parsing import Refusal, listed, remark, shown, wrong_format
from lcsim.tensors import Array

_MESH = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "TIE")
_NESTING = ("PART", "ASSEMBLY", "INSTANCE")
# These make or move nodes or elements.
_REFUSED = ["NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION"]
_REFUSED += ["SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "ADJUST", "PERIODICMEDIA"]
_JOIN = (
    f"Either {MERGE}; or, if their nodes coincide there, give each a *SURFACE and join the two "
    "by a *TIE. In Gmsh, use BooleanFragments"
)


def read_abaqus(path: Path) -> Content:
    cards, before = read_cards(path)
    if not any(card.keyword in ("NODE", "ELEMENT", "PART", "HEADING", *_REFUSED) for card in cards):
        raise wrong_format("Abaqus input", "keywords such as *HEADING or *NODE")
    notes = [f"not used: {shown(before[0].text)} before the first keyword"] if before else []
    heading = (line.text for card in cards if card.keyword == "HEADING" for line in card.data)
    is_by_meshio = any("written by meshio" in text for text in heading)
    model = Model(*_scopes(cards, notes), is_by_meshio)
    if model.instances and not any(card.keyword == "INSTANCE" for card in cards):
        model.warnings.append("The file has no *INSTANCE, so each part stands once, as drawn.")
    if not any(block.nodes.size for block in model.blocks):
        raise Refusal("it has no *ELEMENT with cells. Mesh the parts, and write the file again")
    surfaces = read_surfaces(model)
    master = tie(model, surfaces)
    if joined := np.count_nonzero(master != np.arange(len(master))):
        notes.append(f"*TIE joins {joined} nodes to those in their places")
    content = Content(model.points, how_to_join=_JOIN, notes=notes, warnings=model.warnings)
    _add_sets(content, model, master)
    _add_surfaces(content, model, surfaces, master)
    _report_unused(content, model, cards[-1])
    # The first release read only one instance, so no run of several has a fingerprint to keep.
    if sum(bool(scope.rows[NODE]) for scope in model.instances.values()) > 1:
        content.former_names.clear()
    return content


def _continues_list(before: Card, card: Card) -> bool:
    """Whether the data after a keyword are only the next rows of the list before it."""
    if before.keyword not in ("NODE", "ELEMENT") or not before.data or not card.data:
        return False
    last, first = (line.text.split(",") for line in (before.data[-1], card.data[0]))
    is_numbered = last[0].isdecimal() and first[0].isdecimal() and len(last) == len(first)
    return is_numbered and int(first[0]) == int(last[0]) + 1


def _check_keyword(card: Card, before: Card) -> None:
    if card.keyword in _REFUSED:
        raise card.line.refusal(
            f"has {card.title}, which makes or moves nodes or elements, and which lcsim does not "
            "carry out. In its place, list the nodes and elements as they are to be"
        )
    # A misspelling of one of these would lose what follows it.
    if alike := get_close_matches(card.keyword, [*_MESH[:5], "INCLUDE", "INSTANCE"], 1, 0.85):
        raise card.line.refusal(f"has {card.title}, which is no keyword. Is it *{alike[0]}?")
    lacks_comma = "=" in card.keyword and card.keyword.startswith((*_MESH, *_NESTING, "INCLUDE"))
    if lacks_comma or _continues_list(before, card):
        raise card.line.refusal(
            f"has {shown(card.line.text)}, which is no keyword. Put a comma before each "
            "parameter, and begin a comment with **"
        )


def _scopes(cards: list[Card], notes: list[str]) -> tuple[list[Scope], Scope]:
    """The instances, each with the cards of its part, and the model's own cards."""
    parts: dict[str, Scope] = {}
    instances: dict[str, Scope] = {}
    top = current = Scope("", [])
    opened: list[Card] = []
    placed, unused = set(), []
    for before, card in pairwise([cards[0], *cards]):
        if card.keyword in _MESH:
            current.cards.append(card)
        elif card.keyword in _NESTING:
            if current is not top:
                raise card.line.refusal(f"lies within {opened[-1].title}. End that first")
            opened.append(card)
            if card.keyword == "ASSEMBLY":
                continue
            is_part = card.keyword == "PART"
            given = card.parameters("NAME", *["PART"] * (not is_part), needed="NAME")
            current, known = Scope(given["NAME"].strip('"'), []), parts if is_part else instances
            if known.setdefault(key_of(current.name), current) is not current:
                raise card.line.refusal(f"repeats the name '{current.name}'. Give it another")
            if not is_part:
                if (part := key_of(given.get("PART", ""))) not in parts:
                    raise card.line.refusal("names no PART= that is defined before it. Name one")
                placed.add(part)
                current.cards, current.frame = list(parts[part].cards), instance_frame(card)
        elif card.keyword.startswith("END") and card.keyword[3:] in _NESTING:
            if not opened or opened.pop().keyword != card.keyword[3:]:
                raise card.line.refusal(f"has {card.title} out of turn. End each block in order")
            current = top
        else:
            _check_keyword(card, before)
            if card.keyword not in ("HEADING", "PREPRINT") and not card.keyword.startswith("END"):
                unused.append(card.title)
    if opened:
        title = opened[-1].title
        raise opened[-1].line.refusal(
            f"has {title} without *END {title[1:]}, so the file may be cut short. "
            "Write it again from the program that made it"
        )
    notes += remark("not used", unused, "{}", most=20)
    if not instances:  # the parts stand where they were drawn
        return list(parts.values()), top
    idle = [part.name for key, part in parts.items() if key not in placed]
    notes += remark("parts without an instance are left out", idle)
    return list(instances.values()), top


class _Names:
    """An instance's set goes by its own name, unless another scope has that name too."""

    def __init__(self, content: Content, keys: Iterable[tuple[Scope, str]]) -> None:
        self.content, self.scopes = content, Counter(key for _, key in set(keys))

    def of(self, scope: Scope, spelling: str) -> str:
        name = spelling.strip('"').strip()
        if not scope.name:
            return name
        if self.scopes[key_of(name)] > 1:
            self.content.former_names[f"{scope.name}.{name}"] = ""
            return f"{scope.name}.{name}"
        self.content.aliases[f"{scope.name}.{name}"] = name
        return name


def _add_sets(content: Content, model: Model, master: Array) -> None:
    named: dict[str, dict[str, Array]] = {ELEMENT: {}, NODE: {}}
    whole, empty = [], []
    for what, sets in named.items():
        names = _Names(content, ((s, key) for s in model.scopes for key in s.sets[what]))
        for scope, own in ((s, own) for s in model.scopes for own in s.sets[what].values()):
            name = names.of(scope, own.spelling)
            if name == own.spelling.strip('"').strip() != own.spelling:
                content.former_names[name], content.aliases[own.spelling] = own.spelling, name
            if own.only_node_blocks:
                # Such a set most often only lists the nodes, and must not hide lcsim's side 'all'.
                is_taken = key_of(name) in ("all", *map(key_of, named[ELEMENT]))
                if is_taken or len(own.rows) == len(scope.rows[NODE]):
                    whole.append(name)
                    continue
                content.former_names[name] = ""
            if what == ELEMENT and not model.cells(own.rows):
                empty.append(name)
            sets[name] = own.rows
    for block in model.blocks:
        members: dict[Label, Array] = {}
        for name, rows in named[ELEMENT].items():
            if len(chosen := block.own(rows)):
                members[name] = np.zeros(len(block.nodes), dtype=bool)
                members[name][chosen] = True
        if block.element.kind:
            content.add(block.element.kind, master[block.nodes], members, block.element.name)
    content.node_sets = {name: master[rows] for name, rows in named[NODE].items()}
    content.notes += remark("sets that only name a *NODE block are no sides", whole)
    content.notes += remark("sets without a cell", empty)


def _add_surfaces(content: Content, model: Model, surfaces: Surfaces, master: Array) -> None:
    dimension, names = max(content.elements), _Names(content, surfaces)
    sets = ["all", *(str(label) for _, label in content.groups), *content.node_sets]
    taken = {key_of(name): name for name in sets}
    no_sides = []
    for (scope, _), surface in surfaces.items():
        if surface.fault:
            content.warnings.append(f"The surface '{surface.name}' is not read: {surface.fault}.")
            continue
        name = names.of(scope, surface.name)
        # Sets and surfaces may share a name in Abaqus. The set keeps it.
        if rival := taken.get(key_of(name)):
            name = f"{name}.surface"
            content.renamed[name] = rival
        content.former_names[name] = ""
        if surface.nodes:
            content.node_sets[name] = master[surface.all_nodes()]
        for faces in surface.faces:
            kind = ("vertex", "line", "triangle", "quad")[faces.shape[1] - 1]
            if dimension_of(kind) != dimension - 1:
                no_sides.append(name)
                continue
            # A cell with a repeated corner has a face that has collapsed.
            distinct = 1 + np.count_nonzero(np.diff(np.sort(master[faces]), axis=1), axis=1)
            content.add(kind, master[faces[distinct >= dimension]], {name: True})
    if no_sides:
        content.notes.append(f"faces of the wrong dimension are left out of {listed(no_sides)}")


def _report_unused(content: Content, model: Model, last: Card) -> None:
    others = [block.element.name for block in model.blocks if not block.element.kind]
    content.notes += remark("elements that fill no space are left out", others, "{}")
    is_idle = np.zeros(len(model.points), dtype=bool)
    for scope in model.scopes:
        is_idle[list(scope.rows[NODE].values())] = True
    for block in model.blocks:
        is_idle[block.nodes] = False
    # The format has no end marker, so these are the only trace of elements that were cut off.
    idle = np.count_nonzero(is_idle)
    if idle > (0 if last.keyword == "ELEMENT" else max(2, len(is_idle) / 20)):
        content.warnings.append(
            f"{idle} of the file's {len(is_idle)} nodes belong to no element, "
            "so it may have been cut short."
        )
    elif idle:
        content.notes.append(f"nodes of no element are left out: {idle}")
