"""The nodes, elements and sets of an Abaqus model, with its instances laid out in one numbering."""

from dataclasses import dataclass, field

import numpy as np

from lcsim.mesh.files.abaqus import elements
from lcsim.mesh.files.abaqus.cards import Card, Line, key_of
from lcsim.mesh.files.abaqus.coordinates import Frame, local_system, read_nodes
from lcsim.mesh.files.parsing import listed
from lcsim.tensors import Array

NODE, ELEMENT = "node", "element"
_SET = {NODE: "NSET", ELEMENT: "ELSET"}
_TWICE = -1


@dataclass
class Set:
    # As it is first written, with its quotes.
    spelling: str
    rows: Array
    # Whether only *NODE lines have named it.
    only_node_blocks: bool


@dataclass(eq=False)
class Scope:
    """An instance, or without a name the model itself. Each has its own numbers and names."""

    name: str
    cards: list[Card]
    frame: Frame = field(default_factory=Frame)
    # From a number in the file to a row of the model.
    rows: dict[str, dict[int, int]] = field(default_factory=lambda: {NODE: {}, ELEMENT: {}})
    sets: dict[str, dict[str, Set]] = field(default_factory=lambda: {NODE: {}, ELEMENT: {}})


@dataclass
class Block:
    element: elements.ElementType
    start: int
    nodes: Array

    def own(self, rows: Array) -> Array:
        """Those of the model's sorted `rows` that lie in this block, counted from its start."""
        low, high = np.searchsorted(rows, [self.start, self.start + len(self.nodes)])
        return rows[low:high] - self.start


class Model:
    def __init__(self, instances: list[Scope], top: Scope, is_by_meshio: bool) -> None:
        self.top, self.scopes = top, [*instances, top]
        self.instances = {key_of(scope.name): scope for scope in instances}
        self.is_by_meshio = is_by_meshio
        self.warnings: list[str] = []
        self.blocks: list[Block] = []
        self.count = 0
        # The rows that each *NODE and *ELEMENT has made, by its scope and position.
        self._made: dict[tuple[Scope, int], Array] = {}
        self._points: list[Array] = [np.zeros((0, 3))]
        for scope in self.scopes:
            self._read_nodes(scope)
        self.points = np.concatenate(self._points)
        for scope in self.scopes:
            self._read_elements(scope)
        for scope in self.scopes:
            self._read_sets(scope)

    def _read_nodes(self, scope: Scope) -> None:
        system, rows, moved = Frame(), scope.rows[NODE], []
        known: dict[int, list[float]] = {}
        for position, card in enumerate(scope.cards):
            if card.keyword == "SYSTEM":
                system = local_system(card)
            elif card.keyword == "NODE":
                given = card.parameters("NSET", "SYSTEM")
                ids, points = read_nodes(card, given.get("SYSTEM", "R").upper())
                points = scope.frame.place(system.place(points))
                start = sum(map(len, self._points))
                for number, point in zip(ids.tolist(), points.tolist(), strict=True):
                    if known.setdefault(number, point) != point:
                        moved.append(number)
                rows.update(zip(ids.tolist(), range(start, start + len(ids)), strict=True))
                self._points.append(points)
                self._made[scope, position] = ids
        for key, ids in self._made.items():
            if key[0] is scope:
                self._made[key] = np.array([rows[number] for number in ids.tolist()], dtype=int)
        if moved:
            self.warnings.append(
                f"The nodes {listed(moved, '{}')} are defined twice, in different places. "
                "As in Abaqus, the last place holds."
            )

    def _read_elements(self, scope: Scope) -> None:
        node_rows, rows = scope.rows[NODE], scope.rows[ELEMENT]
        for position, card in enumerate(scope.cards):
            if card.keyword != "ELEMENT":
                continue
            name = card.parameters("TYPE", "ELSET", needed="TYPE")["TYPE"]
            element = elements.element_type(name, card, self.is_by_meshio)
            if element.kind:
                table = elements.element_table(card, element).reshape(-1, element.size + 1)
            else:  # its nodes may be those of instances, and are of no use
                heads = [line._replace(text=line.fields()[0]) for line in card.data]
                table = np.array([head.whole_numbers() for head in heads], int).reshape(-1, 1)
            try:
                flat = [node_rows[number] for number in table[:, 1:].ravel().tolist()]
            except KeyError as error:
                raise card.line.refusal(
                    f"begins elements that have node {error}, which no *NODE defines"
                    f"{f' in {scope.name}' * bool(scope.name)}. "
                    "Write the file again from the program that made it"
                ) from None
            nodes = np.array(flat, dtype=np.int64).reshape(len(table), element.size)
            if (element.kind, element.size) == ("line", 3):
                nodes = elements.with_ends_first(nodes, self.points)
            for row, number in enumerate(table[:, 0].tolist(), self.count):
                rows[number] = _TWICE if number in rows else row
            self._made[scope, position] = self.count + np.arange(len(table))
            self.blocks.append(Block(element, self.count, nodes))
            self.count += len(table)

    def _read_sets(self, scope: Scope) -> None:
        """In their order: a set of sets holds what those hold by then."""
        for position, card in enumerate(scope.cards):
            what = NODE if card.keyword in ("NODE", "NSET") else ELEMENT
            if card.keyword in ("NODE", "ELEMENT"):
                given = card.parameters(_SET[what], "SYSTEM" if what == NODE else "TYPE")
                rows = self._made[scope, position]
            elif card.keyword in ("NSET", "ELSET"):
                flags = ("GENERATE", "INSTANCE", "INTERNAL", "UNSORTED")
                known = dict.fromkeys((card.keyword, "ELSET", *flags))
                given = card.parameters(*known, needed=card.keyword)
                rows = self._set_members(scope, card, given, what)
            else:
                continue
            if name := given.get(_SET[what]):
                own = scope.sets[what].setdefault(key_of(name), Set(name, rows, True))
                own.rows = np.union1d(own.rows, rows)
                own.only_node_blocks &= card.keyword == "NODE"

    def _set_members(self, scope: Scope, card: Card, given: dict[str, str], what: str) -> Array:
        if "INSTANCE" in given:
            if key_of(given["INSTANCE"]) not in self.instances:
                known = listed(own.name for own in self.instances.values()) or "none"
                problem = f"names the instance {given['INSTANCE']}, but the file has {known}"
                raise card.line.refusal(f"{problem}. Mend that name")
            scope = self.instances[key_of(given["INSTANCE"])]
        found, missing = [np.zeros(0, dtype=int)], []
        if what == NODE and "ELSET" in given:
            cells = self.members(scope, ELEMENT, given["ELSET"], card.line)
            found += [nodes.ravel() for _, nodes in self.cells(cells)]
        for line in card.data:
            if "GENERATE" in given:
                found.append(self._generated(scope, what, line))
                continue
            for word in filter(None, line.fields()):
                found.append(rows := self.members(scope, what, word, line))
                if not len(rows) and word.rpartition(".")[2].isdecimal():
                    missing.append(word)
        if missing:
            self.warnings.append(
                f"The set '{given[card.keyword].strip(chr(34))}' lists {what}s that the file "
                f"lacks: {listed(missing, '{}')}."
            )
        return np.concatenate(found)

    def _generated(self, scope: Scope, what: str, line: Line) -> Array:
        values = line.whole_numbers()
        if len(values) not in (2, 3) or values[1] < values[0] or min(values[2:], default=1) < 1:
            raise line.refusal("is no range for GENERATE. Give the first, the last and a step")
        span, rows = range(values[0], values[1] + 1, *values[2:]), scope.rows[what]
        # A range may have gaps, and may be far longer than the mesh.
        numbers = span if values[1] - values[0] < len(rows) else [n for n in rows if n in span]
        return np.array([self._row(rows, n, line) for n in numbers if n in rows], dtype=int)

    def _row(self, rows: dict[int, int], number: int, line: Line) -> int:
        if rows[number] == _TWICE:
            raise line.refusal(f"names element {number}, but two have that number. Renumber one")
        return rows[number]

    def scoped(self, scope: Scope, word: str) -> list[tuple[Scope, str]]:
        """What a name may mean: itself here, or after a dot something of an instance."""
        key = key_of(word)
        return [(scope, key)] + [
            (instance, key[len(name) + 1 :])
            for name, instance in self.instances.items()
            if key.startswith(name + ".")
        ]

    def members(self, scope: Scope, what: str, word: str, line: Line) -> Array:
        """The rows that a number or a set's name stands for."""
        for own, key in self.scoped(scope, word):
            if key.isdecimal() and not word.endswith('"'):
                rows = own.rows[what]
                return np.array([self._row(rows, int(key), line)] if int(key) in rows else [], int)
            if key in own.sets[what]:
                return own.sets[what][key].rows
        raise line.refusal(
            f"has '{word[:40]}', which is neither a number nor a set of {what}s defined before it. "
            "Define that set first, and write one of an instance as INSTANCE.SET"
        )

    def cells(self, rows: Array) -> list[tuple[elements.ElementType, Array]]:
        """The nodes of these elements, block by block. `rows` must be sorted."""
        chosen = ((block, block.own(rows)) for block in self.blocks if block.element.kind)
        return [(block.element, block.nodes[own]) for block, own in chosen if len(own)]
