"""A file's table: its columns of numbers by name, and an account of all else that it holds."""

import re
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim.inputs.tables import blocks, numerals
from lcsim.inputs.tables.blocks import Block, is_summary, no_number
from lcsim.inputs.tables.cells import MISSING, NUMBER, TEXT, UNIT, Row, Sheet, quoted
from lcsim.inputs.tables.header import Header, find_header
from lcsim.inputs.tables.text import read_text
from lcsim.inputs.tables.workbooks import OLE, ZIP, read_workbook
from lcsim.inputs.units import factor, is_of_kind, split_measure
from lcsim.tensors import Array

# Instruments that speak SCPI write 9.9e37 for an overflow, and 9.91e37 for no number.
_OVERFLOW = 9e37
# Programs write these for a missing value.
_MARKERS = (-999, -9999, -99999, -999.9, -999.99, -999.25)
_MOST_NAMED, _MOST_COLUMNS = 4, 2000
_LONE_UNIT = re.compile(rf"(?:\b(?i:in|units?)\b[\s:=,;]*|[(\[])({UNIT})(?!\w)", re.M)
_PEAK = re.compile(r"\bV_?(pp|p-p|pk)\b|peak|amplitude", re.I)
_GAP_FIX = "Correct it, or write nan for a value that is missing"
_COMMA_FIX = "Give each a name; or if its numbers hold commas, part the columns by semicolons"


@dataclass(frozen=True)
class Table:
    """Without a header, names and units are empty. A missing value is NaN."""

    names: list[str]
    units: list[str]
    values: Array
    lines: list[int]
    # All text that stands around the table.
    titles: list[str]
    # What was chosen or left out, in short phrases. Titles are not among them.
    notes: list[str]
    # The names of the columns that hold words.
    remarks: list[str]
    # Lines at the table's edges that have a word among their numbers, and are not read.
    bad_lines: list[int]

    def unit_in_titles(self, assumed: str) -> tuple[str, str] | None:
        """Another unit of that kind which a title names, as 'all in mV' does, with that title."""
        for title in self.titles:
            for found in _LONE_UNIT.finditer(title):
                unit = split_measure(found[1])[0]
                if len(unit) > 1 and is_of_kind(unit, assumed) and factor(unit, assumed) != 1:
                    return found[1], title
        return None

    def title_about_peaks(self) -> str | None:
        return next((quoted(title, 60) for title in self.titles if _PEAK.search(title)), None)

    def about_titles(self, used: Container[str] = ()) -> list[str]:
        """A phrase that names those which are not used, if there are any."""
        idle = [quoted(title, 60) for title in self.titles if title not in used]
        more = f" and {len(idle) - _MOST_NAMED} more" * (len(idle) > _MOST_NAMED)
        return [f"not used: {', '.join(idle[:_MOST_NAMED])}{more}"] * bool(idle)


def span(values: Array, unit: str = "") -> str:
    """A column's range, in words."""
    if not np.isfinite(values).any():
        return "empty"
    low, high = np.nanmin(values), np.nanmax(values)
    return (f"{low:.5g}" if low == high else f"{low:.5g} to {high:.5g}") + f" {unit}".rstrip()


class _Columns:
    def __init__(self, sheet: Sheet, block: Block, decimal: str | None, fix: str) -> None:
        self.sheet, self.block, self.rows = sheet, block, block.rows
        self._decimal, self._fix = decimal and numerals.MARKS[decimal], fix
        self.width = max(len(each.rstrip(MISSING)) for each in {row.kinds for row in self.rows})
        if self.width > _MOST_COLUMNS:
            raise ValueError(
                f"it has {self.width:,} numbers on one line. Give a row for each point or "
                "measurement, under a header that names the columns"
            )
        padded = "".join(row.kinds[: self.width].ljust(self.width, MISSING) for row in self.rows)
        self.kinds = [padded[k :: self.width] for k in range(self.width)]
        self.is_text = [
            k not in block.columns and kinds.count(TEXT) >= max(kinds.count(NUMBER), 1)
            for k, kinds in enumerate(self.kinds)
        ]
        self.notes = list(sheet.notes)
        if sheet.separator == " " and any(self.is_text[block.columns[-1] :]):
            # A remark at the end of a line may have any number of words.
            self.width = self.is_text.index(True, block.columns[-1]) + 1
        self.header = self._header()

    def _header(self) -> Header:
        header = find_header(self.sheet, self.block, self.width)
        if self.sheet.separator == " " and not header.rows and self.is_text[self.width - 1]:
            header = find_header(self.sheet, self.block, self.width - 1)
        blank = [""] * (self.width - len(header.names))
        return Header(header.names + blank, header.units + blank, header.rows)

    def check_shape(self) -> None:
        """A row with more or fewer cells would put numbers under the wrong names."""
        sheet, names = self.sheet, self.header.names
        last = max(k for k in range(self.width) if k in self.block.columns or names[k])
        if sheet.separator == "," and any(names):
            last = max(k for k, name in enumerate(names) if name)
        fewest = self.block.columns[-1] + 1 if sheet.separator == " " else 0
        surplus = [k for k in range(last + 1, self.width) if not self.is_text[k]]
        for row in self.rows if sheet.separator else ():
            if len(row.cells) < fewest or any(row.kind(k) == NUMBER for k in surplus):
                problem = f"line {row.line} has {len(row.cells)} columns, and the table has"
                fix = _COMMA_FIX if sheet.separator == "," else _GAP_FIX
                raise ValueError(f"{problem} {last + 1}. {fix}")

    def _units_beside(self, k: int) -> list[str] | None:
        """A column of units is that of the numbers before it."""
        if k + 1 >= self.width or not self.is_text[k + 1]:
            return None
        words = [row.word(k + 1) for row in self.rows]
        is_named = re.fullmatch(r"(.*[ _])?units?|", self.header.names[k + 1], re.I)
        return words if is_named and all(re.fullmatch(f"{UNIT}?", w) for w in set(words)) else None

    def read(self) -> tuple[dict[int, tuple[Array, str]], list[int]]:
        """The values and the unit of each column of numbers, and the columns of remarks."""
        present, found = {}, {}
        remarks = [k for k in range(self.width) if self.is_text[k]]
        for k in (k for k in range(self.width) if not self.is_text[k]):
            if TEXT in self.kinds[k]:
                row = self.rows[self.kinds[k].index(TEXT)]
                raise ValueError(no_number(self.sheet, row, row.word(k)))
            where = [i for i, kind in enumerate(self.kinds[k]) if kind == NUMBER]
            cells, units = numerals.without_units([self.rows[i].cells[k] for i in where])
            if beside := self._units_beside(k):
                units = [own or beside[i] for i, own in zip(where, units, strict=True)]
                remarks.remove(k + 1)
            present[k] = where, cells, units
        proved = {mark for _, cells, _ in present.values() for mark in numerals.proved_marks(cells)}
        sheet, header = self.sheet, self.header
        for k, (where, cells, units) in present.items():
            try:
                mark, note = numerals.decimal_mark(cells, proved, sheet, self._decimal, self._fix)
                numbers = numerals.to_numbers(cells, mark)
                numbers, unit = numerals.in_one_unit(numbers, units, header.units[k])
            except ValueError as error:
                word, problem = error.args
                row = next((row for row in self.rows if word in row.word(k)), self.rows[0])
                raise ValueError(f"{sheet.place(row.line)}: '{word}' {problem}") from None
            self.notes += [note] * bool(note)
            values = np.full(len(self.rows), np.nan)
            numbers, unit = self._as_shown(numbers, unit)
            values[where] = self._without_markers(numbers)
            if where or header.names[k]:
                found[k] = values, unit
        for k in range(self.width, len(header.names)) if sheet.separator != " " else ():
            if header.names[k] and all(len(row.cells) > k for row in self.rows):
                found[k] = np.full(len(self.rows), np.nan), header.units[k]
        return found, remarks

    def _as_shown(self, numbers: Array, unit: str) -> tuple[Array, str]:
        shown = (u for u, values in self.sheet.shown_with.items() if values.issuperset(numbers))
        for own in shown if len(numbers) else ():
            if own == "%":
                return numbers * (100 if unit == "%" else 1), unit
            if unit and own != unit and is_of_kind(own, unit):
                problem = f"a column is headed {unit}, and its cells show {own}"
                raise ValueError(f"{problem}. Correct one")
            return numbers, unit or own
        return numbers, unit

    def _without_markers(self, numbers: Array) -> Array:
        is_marker = np.isin(numbers, _MARKERS)
        others = np.abs(numbers[~is_marker])
        is_marker &= len(others) > 2 and np.abs(numbers) > 10 * others.max()
        if (is_marker := is_marker | (np.abs(numbers) >= _OVERFLOW)).any():
            self.notes.append(f"{numbers[is_marker][0]:g} is taken to mark a missing value")
        return np.where(is_marker, np.nan, numbers)

    def about_remarks(self, remarks: list[int]) -> list[str]:
        names = self.header.names
        return [
            f"the column {quoted(names[k]) if names[k] else k + 1} holds words, such as "
            f"{quoted(self.rows[self.kinds[k].index(TEXT)].word(k))}, and is not read"
            for k in remarks
        ]


def _bad_rows(block: Block, header: Header) -> list[Row]:
    start = max((row.line for row in header.rows), default=0)
    near = (row for row in [*block.above[-2:], *block.others] if row.line > start)
    return [
        row
        for row in near
        if {NUMBER, TEXT} <= set(map(row.kind, block.columns))
        and not (row.is_comment or is_summary(row))
        and (header.rows or row.kind(block.columns[0]) == NUMBER)
    ]


def _about_others(sheet: Sheet, block: Block, header: Header) -> list[str]:
    """Rows that look like the table's own, but are not read."""
    lost = [row for row in _bad_rows(block, header) if row.line < block.rows[0].line]
    lost += [row for row in block.others if row.line < block.rows[-1].line or NUMBER in row.kinds]
    named = lost[:_MOST_NAMED]
    notes = [f"{sheet.place(r.line)}, {quoted(sheet.text_of(r))}, is not read" for r in named]
    return notes + [f"nor are {len(lost) - _MOST_NAMED} more"] * (len(lost) > _MOST_NAMED)


def read_table(
    path: Path, sheet: str | None = None, decimal: str | None = None, has_flags: bool = False
) -> Table:
    """Raises a ValueError that names the cause, and an OSError.

    `decimal` is `point` or `comma`. With `has_flags`, advice names the flags of a command.
    """
    raw = path.read_bytes()
    if raw.startswith((ZIP, OLE)):
        found = read_workbook(raw, sheet, "--sheet" if has_flags else "'sheet'")
    elif sheet:
        raise ValueError(f"it is text, and has no sheet '{sheet}'. Give the workbook, or no sheet")
    else:
        found = read_text(raw)
    found, margin = blocks.without_margin(blocks.transposed(found) or found)
    block = blocks.find_block(found)
    fix = "Save the file with decimal points and no thousands marks"
    if has_flags:
        fix = "Say which with --decimal comma or --decimal point"
    columns = _Columns(found, block, decimal, fix)
    columns.check_shape()
    numbers, remarks = columns.read()
    header = columns.header
    used = {row.line for row in header.rows}
    around = [row for row in [*block.above, *block.others] if row.line not in used]
    return Table(
        [header.names[k] for k in numbers],
        [unit for _, unit in numbers.values()],
        np.column_stack([values for values, _ in numbers.values()]),
        [row.line for row in block.rows],
        [*(found.text_of(row) for row in around if not row.is_rule), *margin],
        [*dict.fromkeys(columns.notes), *columns.about_remarks(remarks)]
        + _about_others(found, block, header),
        [header.names[k] for k in remarks],
        [
            row.line
            for row in _bad_rows(block, header)
            if len(row.cells) == len(block.rows[0].cells)
        ],
    )
