"""The names and units of a table's columns, from the rows above its numbers."""

import re
from dataclasses import dataclass
from itertools import pairwise

from lcsim.inputs.tables.blocks import Block
from lcsim.inputs.tables.cells import NUMBER, TEXT, UNIT, Row, Sheet
from lcsim.inputs.tables.text import split

_MOST_ROWS = 4
_BRACKETS = re.compile(r"\s*[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_TRAILING_UNIT = re.compile(r"(.*?\S)(?:\s(?:/|in)\s|,\s*|\s*/\s*)(\S.*)")
_IS_UNIT = re.compile(rf"[(\[].*[)\]]|[-1]?|-+|{UNIT}").fullmatch
# What a column was measured at, such as a wavelength.
_CONDITION = re.compile(r"(?:\S+\s*=\s*|@\s*|at\s+)?[0-9][0-9.,]*\s*(?!π|pi)[^\W\d]+")
_LEAD = re.compile(r"^\s*(columns?|fields|variables)\s*[:=]\s*", re.I)


@dataclass(frozen=True)
class Header:
    """By column. Both are empty where there is none."""

    names: list[str]
    units: list[str]
    rows: list[Row]


def name_and_unit(text: str) -> tuple[str, str]:
    """`T (633 nm) [%]` is named `T 633 nm`: what is no unit stays in the name."""
    inside = [
        part.strip()
        for group in _BRACKETS.findall(text)
        for part in re.split(r"[,;]\s+(?=[0-9@])|(?<=m)[,;]\s*|\s+(?=@|at\s)", group)
    ]
    name = _BRACKETS.sub("", text).strip()
    if not name:
        return text.strip(), ""
    if not inside and (found := _TRAILING_UNIT.fullmatch(name)):
        name, inside = found[1], [found[2]]
    units = [part for part in inside if not _CONDITION.fullmatch(part)]
    unit = next((part for part in reversed(units) if _IS_UNIT(part)), units[-1] if units else "")
    return " ".join([name, *(part for part in inside if part != unit)]), unit.strip("-")


def _fitted_to(sheet: Sheet, row: Row, width: int) -> Row:
    """Names may hold spaces where spaces part the numbers, and a comment may be spaced anyhow."""
    if not (sheet.separator == " " or (row.is_comment and sheet.lines and len(row.cells) == 1)):
        return row
    text = _LEAD.sub("", sheet.text_of(row))
    tries = [split(text, " "), re.split(r"\s{2,}|\t", text), split(text, ",")]
    tries.append(re.split(r"(?<=[)\]])\s+(?![(\[])", text))
    fitting = (cells for cells in tries if len(cells) == width)
    return Row.of(row.line, [*next(fitting, [text] if width == 1 else [])], row.is_comment)


def _candidates(sheet: Sheet, block: Block, width: int) -> list[Row]:
    """The rows of words that span the table, from the top down."""
    found: list[Row] = []
    for row in reversed(block.above[-50:]):
        row = _fitted_to(sheet, row, width)
        words = [word for k in block.columns if (word := row.word(k))]
        is_numbers = row.kind(block.columns[0]) == NUMBER and not _are_units(row, block)
        if row.cells and row.is_rule:
            continue
        spans = len(words) > len(block.columns) / 2 or (_are_units(row, block) and not found)
        spans |= bool(words) and all(map(_CONDITION.fullmatch, words)) and not found
        if spans and not (is_numbers and not _CONDITION.fullmatch(words[0])):
            found.insert(0, row)
        elif found:
            break
        if len(found) == _MOST_ROWS:
            break
    # A first row with one bad cell is no header, if there is a header above it.
    while len(found) > 1 and any(_is_bare_number(found[-1], k) for k in block.columns):
        found.pop()
    return found


def _is_bare_number(row: Row, column: int) -> bool:
    word = row.word(column)
    return row.kind(column) == NUMBER and word != "1" and not _CONDITION.fullmatch(word)


def _are_units(row: Row, block: Block) -> bool:
    words = [row.word(k) for k in block.columns]
    return any(words) and all(map(_IS_UNIT, words))


def _are_conditions(row: Row, block: Block) -> bool:
    return all(_CONDITION.fullmatch(word) for k in block.columns if (word := row.word(k)))


def _is_title(row: Row, block: Block) -> bool:
    return any(row.word(k).endswith((":", "=")) or row.kind(k) == NUMBER for k in block.columns)


def find_header(sheet: Sheet, block: Block, width: int) -> Header:
    rows = _candidates(sheet, block, width)
    named = [k for k, row in enumerate(rows) if not _are_conditions(row, block)]
    with_units = [
        (before, k)
        for before, k in pairwise(named)
        if _are_units(rows[k], block) and not _is_title(rows[before], block)
    ]
    if not named or TEXT not in rows[named[-1]].kinds and not with_units:
        return Header([""] * width, [""] * width, [])
    first, of_units = with_units[-1] if with_units else (named[-1], None)
    used = [r for k, r in enumerate(rows) if k in (first, of_units) or _are_conditions(r, block)]
    names, units, noting = [], [], [row for row in used if _are_conditions(row, block)]
    for k in range(max(width, len(rows[first].cells))):
        name, unit = name_and_unit(rows[first].word(k))
        below = "" if of_units is None else rows[of_units].word(k).strip("()[]- ")
        if unit and below and unit != below:
            raise ValueError(f"its column '{name}' has two units, {unit} and {below}. Keep one")
        conditions = [row.word(k) for row in noting]
        names.append(" ".join(filter(None, [name, *conditions])))
        units.append(unit or below)
    return Header(names, units, used)
