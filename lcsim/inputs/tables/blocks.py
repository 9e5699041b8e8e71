"""Which rows and columns of a sheet are its table, and which stand around that."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from lcsim.inputs.tables.cells import MISSING, NUMBER, TEXT, Row, Sheet, quoted

_SUMMARY = re.compile(r"(totals?|sum|mean|average|avg|median|st\.? ?dev|std|min|max)\W*", re.I)
# A block of so few rows beside a longer one holds an instrument's settings, or a summary.
_FEW = 2


@dataclass(frozen=True)
class Block:
    rows: list[Row]
    # Those that hold numbers in a typical row.
    columns: list[int]
    above: list[Row]
    # Among the numbers or below them, and not read.
    others: list[Row]


def _typical_columns(rows: list[Row]) -> list[int]:
    counts = Counter(row.kinds.rstrip(MISSING) for row in rows if not row.is_comment)
    kinds = [each for each in counts if NUMBER in each]
    if not kinds:
        fix = "Give columns, parted by commas, tabs or semicolons"
        raise ValueError(f"it has no rows of numbers. {fix}")
    typical = max(
        reversed(kinds), key=lambda k: (k.count(NUMBER) > 1, counts[k], k.count(NUMBER), -len(k))
    )
    return [k for k, kind in enumerate(typical) if kind == NUMBER]


def without_margin(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """Splits off the notes that stand to the right of the table, beyond an empty column."""
    columns = _typical_columns(sheet.rows)
    longest = max(len(each.rstrip(MISSING)) for each in {row.kinds for row in sheet.rows})
    if sheet.separator == " " or longest <= columns[-1] + 2:
        return sheet, []
    body = [row for row in sheet.rows if row.kind(columns[0]) == NUMBER]
    gaps = (k for k in range(columns[-1] + 1, longest) if not any(row.word(k) for row in body))
    gap = next(gaps, longest)
    numbers = [sum(row.kind(k) == NUMBER for row in body) for k in range(gap, longest)]
    is_named = any(row.word(gap) and row.word(columns[0]) for row in sheet.rows)
    if is_named or sum(count > _FEW + 1 for count in numbers) > 1:  # more of the table
        return sheet, []
    margin = (sheet.text_of(row._replace(cells=row.cells[gap:])) for row in sheet.rows)
    rows = (row._replace(cells=row.cells[:gap], kinds=row.kinds[:gap]) for row in sheet.rows)
    kept = [row for row in rows if any(cell != "" for cell in row.cells)]
    return replace(sheet, rows=kept), [*filter(None, margin)]


class _Finder:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.columns = sheet, _typical_columns(sheet.rows)
        kinds = {row.kinds: row for row in sheet.rows}.values()
        # By a row's kinds, those in the columns of numbers.
        self._within = {row.kinds: "".join(map(row.kind, self.columns)) for row in kinds}

    def is_data(self, row: Row) -> bool:
        within = self._within[row.kinds]
        return NUMBER in within and TEXT not in within and not row.is_comment

    def _is_full(self, row: Row) -> bool:
        return self._within[row.kinds].count(NUMBER) >= min(2, len(self.columns))

    def _breaks(self, row: Row, earlier: list[Row]) -> bool:
        """Whether a row among the numbers ends a table, as a new header or condition does."""
        if row.is_comment or row.is_rule or any(row.cells == each.cells for each in earlier):
            return False
        words = [cell for cell in row.cells if cell != ""]
        is_remark = len(words) == 1 and not re.search(r"[0-9:=]", str(words[0]))
        return TEXT in row.kinds and not is_remark

    def _runs(self) -> list[list[Row]]:
        runs: list[list[Row]] = [[]]
        earlier: list[Row] = []
        for row in self.sheet.rows:
            if self.is_data(row):
                runs[-1].append(row)
            elif not runs[-1]:
                earlier.append(row)
            elif self._within[row.kinds][0] == NUMBER and not row.is_comment:
                runs[-1].append(row)  # with a word for one of its numbers
            elif self._breaks(row, earlier):
                runs.append([])
                earlier = [row]
        return [run for run in runs if any(self.is_data(r) and self._is_full(r) for r in run)]

    def _only_run(self) -> list[Row]:
        runs = self._runs()
        if not runs:
            raise ValueError("its numbers stand only in comments. Take the # or % off those lines")
        longest = max(reversed(runs), key=len)
        for first, second in pairwise(runs):
            between = [r for r in self.sheet.rows if first[-1].line < r.line < second[0].line]
            cause = next(row for row in between if TEXT in row.kinds and not row.is_comment)
            if NUMBER in self._within[cause.kinds] and len(between) == 1:
                word = next(cause.word(k) for k in self.columns if cause.kind(k) == TEXT)
                raise ValueError(no_number(self.sheet, cause, word))
            other = first if second is longest else second
            if len(other) > _FEW or len(longest) <= len(other):
                raise ValueError(
                    f"{self.sheet.place(cause.line)}, {quoted(self.sheet.text_of(cause))}, begins "
                    "a second table. Give each table a file or a sheet of its own"
                )
        return longest

    def block(self) -> Block:
        rows = self._only_run()
        while len(rows) > 1 and (not self.is_data(rows[-1]) or is_summary(rows[-1])):
            rows.pop()
        if self.sheet.separator == " " and len(rows[-1].cells) < len(self.columns):
            rows.pop()
        above = [row for row in self.sheet.rows if row.line < rows[0].line]
        if len(rows) > 1 and _has_own_units(rows[0]) and not _has_own_units(rows[1]):
            above.append(rows.pop(0))  # it says at which wavelength each column was measured
        # A count of the rows or the like. Under a header it would be a row with gaps.
        while not self._is_full(rows[0]) and (not above or len(rows[0].cells) <= self.columns[-1]):
            above.append(rows.pop(0))
        lines = {row.line for row in rows}
        others = [r for r in self.sheet.rows if r.line > rows[0].line and r.line not in lines]
        return Block(rows, self.columns, above, [row for row in others if not row.is_rule])


def _has_own_units(row: Row) -> bool:
    numbers = (row.word(k) for k, kind in enumerate(row.kinds) if kind == NUMBER)
    return row.kinds[0] != NUMBER and all(word[-1].isalpha() for word in numbers)


def is_summary(row: Row) -> bool:
    return any(_SUMMARY.fullmatch(row.word(k)) for k in range(row.kinds.index(NUMBER)))


def no_number(sheet: Sheet, row: Row, word: str) -> str:
    fix = "Correct it, or leave the cell empty if it was not measured"
    return f"{sheet.place(row.line)}: {quoted(word)} is no number. {fix}"


def find_block(sheet: Sheet) -> Block:
    return _Finder(sheet).block()


def transposed(sheet: Sheet) -> Sheet | None:
    """If the table lies on its side: a few long rows, each with its name in front."""
    named = [row for row in sheet.rows if re.fullmatch(f"{TEXT}{NUMBER}{{3,}}-*", row.kinds)]
    width = max((len(row.kinds.rstrip(MISSING)) for row in named), default=0)
    rest = [row for row in sheet.rows if row not in named] if 1 < len(named) < width else None
    if rest is None or any(len(row.kinds.replace(MISSING, "")) > width / 2 + 1 for row in rest):
        return None
    columns = [[(row.cells + [""] * width)[k] for row in named] for k in range(width)]
    titles = [Row.of(0, [sheet.text_of(row)]) for row in rest]
    rows = [*titles, *(Row.of(k, cells) for k, cells in enumerate(columns, 1))]
    notes = [*sheet.notes, "its rows are taken as columns"]
    return replace(sheet, rows=rows, lines=[], separator="", notes=notes)
