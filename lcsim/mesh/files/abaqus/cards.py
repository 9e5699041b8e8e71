"""The syntax of Abaqus input: each keyword with its parameters and its lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lcsim.encoding import decode
from lcsim.mesh.files.parsing import Refusal, shown

_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
# What follows a keyword's last comma is more parameters only if it looks like them.
_PARAMETERS = re.compile(r"[a-z][\w ]*=|(generate|internal|unsorted)\s*(,|$)", re.I)
# Fortran also writes 1.5D-3, and 1.5-103.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([-+]?\d+)|([-+]\d{3}))?", re.A)


class Line(NamedTuple):
    text: str
    number: int
    # Empty for the main file.
    file: str

    def refusal(self, problem: str) -> Refusal:
        return Refusal(f"line {self.number}{f' of {self.file}' * bool(self.file)} {problem}")

    def fields(self) -> list[str]:
        """Without the empty ones at the end."""
        text = self.text.rstrip(", \t")
        if '"' not in text:
            return [part.strip() for part in text.split(",")]
        if text.count('"') % 2:
            raise self.refusal("has a quotation mark that is not closed. Close it")
        return [part.strip() for part in _FIELD.findall(text) if part]

    def whole_numbers(self) -> list[int]:
        try:
            return [int(word) for word in self.text.split(",") if word.strip()]
        except ValueError:
            word = next(w for w in self.fields() if w and not w.lstrip("+-").isdecimal())
            raise self._no_number(word, "a whole number") from None

    def reals(self) -> list[float]:
        """An empty field is zero."""
        values = []
        for word in self.fields():
            if not (found := _REAL.fullmatch(word or "0")):
                raise self._no_number(word, "a number")
            values.append(float(f"{found[1]}e{found[2] or found[3] or 0}"))
            if abs(values[-1]) > 1e50:
                raise self.refusal(f"has the absurd number {shown(word)}. Mend it")
        return values

    def _no_number(self, word: str, due: str) -> Refusal:
        fix = "Part numbers by commas, give decimals a point, and begin a comment with **"
        if "<" in word:
            fix = "lcsim does not evaluate *PARAMETER: write the value itself"
        return self.refusal(f"has {shown(word)} where {due} is due. {fix}")


def key_of(name: str) -> str:
    """The form in which Abaqus compares names."""
    return name.replace('"', "").strip().casefold()


@dataclass
class Card:
    """A keyword line with its lines of data."""

    # In capitals and without blanks, as are the parameters' names.
    keyword: str
    title: str
    given: dict[str, str]
    line: Line
    data: list[Line] = field(default_factory=list)

    def parameters(self, *known: str, needed: str = "") -> dict[str, str]:
        """By their full names, since Abaqus accepts any beginning that is unique."""
        found = {}
        for name, value in self.given.items():
            full = [name] if name in known else [each for each in known if each.startswith(name)]
            if len(full) != 1:
                raise self.line.refusal(
                    f"gives {self.title} the parameter {shown(name)}, which lcsim does not know. "
                    f"It knows {', '.join(known) or 'none'}"
                )
            found[full[0]] = value
        if needed and not key_of(found.get(needed, "")):
            raise self.line.refusal(f"has {self.title} without {needed}=. Add it")
        return found


def _card(line: Line) -> Card:
    head, *rest = line.fields()
    given = {}
    for part in filter(None, rest):
        name, _, value = part.partition("=")
        if (name := "".join(name.split()).upper()) in given:
            raise line.refusal(f"has the parameter {name} twice. Keep the one that is meant")
        given[name] = value.strip()
    title = "*" + " ".join(head[1:].split()).upper()
    return Card(title[1:].replace(" ", ""), title, given, line)


def _items(path: Path, main: Path, within: tuple[Path, ...]) -> Iterator[Line | Card]:
    """A file's keywords and lines of data. `within` are the files that include it."""
    name = path.name if within else ""
    texts = enumerate(map(str.strip, decode(path.read_bytes()).split("\n")), 1)
    lines = [Line(text, n, name) for n, text in texts if text and not text.startswith("**")]
    lines.reverse()
    while lines:
        line = lines.pop()
        if not line.text.startswith("*"):
            yield line
            continue
        while line.text.endswith(",") and lines and _PARAMETERS.match(lines[-1].text):
            line = line._replace(text=line.text + lines.pop().text)
        card = _card(line)
        if card.keyword != "INCLUDE":
            yield card
        if card.keyword in ("INCLUDE", "NODE", "ELEMENT", "NSET", "ELSET"):
            yield from _included(card, main, (*within, path.resolve()))


def _included(card: Card, main: Path, within: tuple[Path, ...]) -> Iterator[Line | Card]:
    if card.keyword == "INCLUDE":
        name = card.parameters("INPUT", needed="INPUT")["INPUT"]
    elif not (name := card.given.pop("INPUT", "")):
        return
    name = name.strip('"').replace("\\", "/")
    # Abaqus looks where the job runs, which is most often beside the main file.
    places = (within[-1].parent / name, main.parent / name)
    found = {path.resolve() for path in places if path.is_file()}
    if not found and Path(name).is_file():
        found = {Path(name).resolve()}
    if not found:
        fix = "Put it there, or mend that path; it is relative to this file"
        raise card.line.refusal(f"includes '{name}', which is missing. {fix}")
    if len(found) > 1:
        both = " or ".join(sorted(map(str, found)))
        raise card.line.refusal(f"includes '{name}', which may be {both}. Give its full path")
    if (path := found.pop()) in within:
        raise card.line.refusal(f"includes '{name}' within itself. Remove that line")
    yield from _items(path, main, within)


def read_cards(path: Path) -> tuple[list[Card], list[Line]]:
    """The cards of a file and of those that it includes, and the lines before the first card."""
    cards: list[Card] = []
    before: list[Line] = []
    for item in _items(path, path, ()):
        if isinstance(item, Card):
            cards.append(item)
        elif item.text.strip(", \t"):
            (cards[-1].data if cards else before).append(item)
    return cards, before
