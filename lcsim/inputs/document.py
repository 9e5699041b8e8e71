"""From the bytes of a YAML file to plain dicts, lists and strings, remembering each key's line."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from lcsim.encoding import decode
from lcsim.errors import InputError
from lcsim.inputs.expressions import DECIMAL_COMMA

MAX_BYTES = 1_000_000
MAX_NESTING = 30
MAX_VALUES = 50_000

Key = tuple[str | int, ...]
# What a user wrote, before it is validated: text, a number, a list or a mapping.
Raw = Any
RawMapping = dict[str, Raw]

_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + name for name in ("str", "int", "float", "bool", "null", "map", "seq")}
_PLAIN_TAGS |= {_TAG + name for name in ("merge", "timestamp", "value")}


def fold(key: object) -> str:
    """The form in which keys are compared: letter case and the paper's spellings do not count."""
    lower = str(key).strip().lower()
    return "l1" if lower == "l" else lower


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


@dataclass(frozen=True)
class Reading:
    """How a file, or the config's own numbers, were read: to be reported to the user."""

    subject: str
    facts: list[str]
    warnings: list[str] = field(default_factory=list)


@dataclass
class Document:
    """A config's raw content, and where each key came from."""

    name: str
    folder: Path
    data: RawMapping = field(default_factory=dict)
    places: dict[tuple[str, ...], str] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    # Of those constants that were typed with one: the unit that they have in formulas.
    constant_units: dict[str, str] = field(default_factory=dict)

    def message(self, key: Key, problem: str) -> str:
        path = tuple(map(fold, key))
        while path and path not in self.places:
            path = path[:-1]
        parts = [self.places.get(path, self.name), dotted(key), problem]
        return ": ".join(filter(None, parts)) + ("" if problem.endswith((".", "?")) else ".")

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(self.message(key, problem))


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the config: {error.strerror}. "
            "Check the path, or get an example with 'lcsim init'."
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: the file is too large: a config may have up to 1 MB.")
    document = Document(str(path), path.absolute().parent)
    data = parse_yaml(decode(raw), document)
    if not isinstance(data, dict):
        raise InputError(
            f"{path}, line 1: a config is a set of sections such as 'mesh:' and 'time:'. "
            "Get an example with 'lcsim init'."
        )
    document.data = data
    return document


class _Composer(yaml.SafeLoader):
    """Stops at the limits while reading, since PyYAML is slow on huge or deep input."""

    depth = count = 0

    def compose_node(self, parent: yaml.Node | None, index: Raw) -> Raw:
        self.depth, self.count = self.depth + 1, self.count + 1
        if self.depth > MAX_NESTING or self.count > MAX_VALUES:
            raise yaml.MarkedYAMLError(problem=_TOO_BIG, problem_mark=self.get_mark())
        if getattr(self.peek_event(), "tag", None) == "!":  # it would vanish, and the negation too
            raise yaml.MarkedYAMLError(problem=_BARE_TAG, problem_mark=self.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


_UNTAG = "Write a plain value, and a negation as 'not'"
_BARE_TAG = f"'!' is a YAML tag. {_UNTAG}"
_TOO_BIG = (
    f"the config is too large: with aliases expanded, it may hold {MAX_VALUES} values, "
    f"nested {MAX_NESTING} deep"
)


def parse_yaml(text: str, document: Document, key: Key = (), place: str = "") -> Raw:
    """Scalars stay text: YAML's own guesses (010 is 8, 1e-3 is no number, 'on' is true) mislead."""
    converter = _Converter(document, place)
    try:
        node = yaml.compose(text, Loader=_Composer)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        problem = f"{error.problem}"
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            problem = "YAML allows no tab here. Replace tabs with spaces"
        elif problem not in (_TOO_BIG, _BARE_TAG):
            start = f" (from line {error.context_mark.line + 1})" if error.context_mark else ""
            problem = f"not valid YAML{start}: {problem}. Check indentation, brackets and quotes"
        raise InputError(f"{converter.place(line)}: {problem}.") from None
    except yaml.reader.ReaderError as error:
        where = converter.place(text.count("\n", 0, error.position))
        raise InputError(f"{where}: a control character. Save the file as plain text.") from None
    return None if node is None else converter.convert(node, key)


class _Converter:
    def __init__(self, document: Document, fixed_place: str) -> None:
        self.document, self.fixed_place, self.count = document, fixed_place, 0

    def place(self, line: int) -> str:
        return self.fixed_place or f"{self.document.name}, line {line + 1}"

    def refuse(self, node: yaml.Node, key: Key, problem: str) -> InputError:
        parts = [self.place(node.start_mark.line), dotted(key[:4]), problem]
        return InputError(": ".join(filter(None, parts)) + ".")

    def convert(self, node: yaml.Node, key: Key, depth: int = 0) -> Raw:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_NESTING:
            raise self.refuse(node, key, _TOO_BIG)
        if node.tag not in _PLAIN_TAGS:
            raise self.refuse(node, key, f"the YAML tag '{node.tag}' is not allowed. {_UNTAG}")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            # [1,2] is two numbers, but [0,5, 1] has two kinds of comma.
            glued = [_digits_glued(*pair) for pair in pairwise(node.value)]
            spaced = [b.start_mark.index - a.end_mark.index > 1 for a, b in pairwise(node.value)]
            if any(glued) and any(spaced):
                raise self.refuse(node, key, f"{DECIMAL_COMMA}, or a space after every comma")
            return [self.convert(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        return None if node.tag == _TAG + "null" else node.value.strip()

    def mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> RawMapping:
        for (name, value), (following, nothing) in pairwise(node.value):
            if nothing.tag == _TAG + "null" and _digits_glued(value, following):
                raise self.refuse(value, (*key, name.value), DECIMAL_COMMA)
        merged: RawMapping = {}
        own: RawMapping = {}
        lines: dict[str, int] = {}
        for name, value in sorted(node.value, key=lambda pair: pair[0].tag != _TAG + "merge"):
            if name.tag == _TAG + "merge":
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    content = self.convert(source, key, depth)
                    if not isinstance(content, dict):
                        raise self.refuse(name, key, "'<<' merges mappings only. Point it at one")
                    merged = content | merged
                continue
            word = self.convert(name, key, depth)
            if not isinstance(word, str):
                raise self.refuse(name, key, "a key must be a plain word or number")
            # Constants are the user's own names, in which r and R may differ.
            identity = word if tuple(map(fold, key)) == ("constants",) else fold(word)
            if identity in lines:
                problem = f"duplicate key, first given on line {lines[identity]}"
                raise self.refuse(name, (*key, word), f"{problem}. Make one of the two")
            lines[identity] = name.start_mark.line + 1
            self.document.places[tuple(map(fold, (*key, word)))] = self.place(name.start_mark.line)
            if value.value == "" and value.tag == _TAG + "null" and not _may_be_empty(key):
                problem = "has no value. Give one"
                if node.flow_style:
                    problem += "; inside {...}, put quotes around an expression that has commas"
                raise self.refuse(name, (*key, word), problem)
            own[word] = self.convert(value, (*key, word), depth)
        overridden = set(map(fold, own))
        return {name: item for name, item in merged.items() if fold(name) not in overridden} | own


def _may_be_empty(parent: Key) -> bool:
    """Sections, sides and PETSc's switches may. Elsewhere it is a slip that would go unseen."""
    return tuple(map(fold, parent)) in [(), ("boundary",), ("solver", "petsc_options")]


def _digits_glued(first: yaml.Node, second: yaml.Node) -> bool:
    """Whether only a comma parts two whole numbers, as a decimal comma would."""
    return (
        isinstance(first.value, str)
        and isinstance(second.value, str)
        and second.start_mark.index - first.end_mark.index == 1
        and re.search(r"(?<![0-9.])[0-9]+$", first.value[-30:]) is not None
        and re.match(r"[0-9]+(?![0-9.])", second.value) is not None
    )
