"""Rows of cells, whatever file they come from, and what kind of thing a cell holds."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

# A workbook's numbers stay numbers, since they have no decimal mark to doubt.
Cell = str | float
NUMBER, MISSING, TEXT = "n", "-", "t"

_PLAIN = r"[-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?P<mark>[., '])[0-9]{3}(?:(?P=mark)[0-9]{3})*(?:[.,][0-9]+)?"
# Enough to tell a unit from a name. `units` says what it is worth.
UNIT = (
    r"(?:[fpnuµμmckM]?(?:V|F|s|m|T|W|A|Hz|rad|Ω|Ohms?|ohms?|v|f)(?:[ _]?(?i:rms|pp|p-p|pk|dc|ac))?"
    r"(?:\^?[2²])?(?:/[µμ\w]+\^?[2²]?)?|%|°C?|[pnuµμ]C|K|π(?: rad)?|λ"
    r"|(?i:deg(?:rees?|C)?|radians?|pi|waves?|volts?|m?sec|seconds?|microns?|counts?"
    r"|a\.? ?u\.?|arb\.?(?: ?u(?:nits?|\.))?))"
)
WITH_UNIT = re.compile(rf"(?P<number>{_GROUPED}|{_PLAIN})\s*(?P<unit>{UNIT})?")
_IS_PLAIN = re.compile(_PLAIN).fullmatch
SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv")
_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "---", "—"}
_MISSING |= set(SHEET_ERRORS)
TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\u200b": "", "\ufeff": ""}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)


def kind_of(cell: Cell) -> str:
    if not isinstance(cell, str) or _IS_PLAIN(cell):
        return NUMBER
    return MISSING if cell.lower() in _MISSING else NUMBER if WITH_UNIT.fullmatch(cell) else TEXT


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    # A letter for each cell.
    kinds: str
    is_comment: bool = False

    @classmethod
    def of(cls, line: int, cells: list[Cell], is_comment: bool = False) -> "Row":
        return cls(line, cells, "".join(map(kind_of, cells)), is_comment)

    def word(self, column: int) -> str:
        cell = self.cells[column] if column < len(self.cells) else ""
        return cell if isinstance(cell, str) else f"{cell:.12g}"

    def kind(self, column: int) -> str:
        return self.kinds[column : column + 1] or MISSING

    @property
    def is_rule(self) -> bool:
        """Whether it only draws a line."""
        return all(re.fullmatch(r"[-=_—:+*~ ]*", self.word(k)) for k in range(len(self.cells)))


@dataclass(frozen=True)
class Sheet:
    """Without its blank rows."""

    rows: list[Row]
    # Of a text file, with its lines as they stand.
    separator: str = ""
    lines: list[str] = field(default_factory=list)
    # By unit, the values that a workbook's formats show with it. Percentages are kept as fractions.
    shown_with: dict[str, set[float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def text_of(self, row: Row) -> str:
        if self.separator == " " or (self.lines and row.is_comment):
            return self.lines[row.line - 1].strip("#% \t")
        words = map(row.word, range(len(row.cells)))
        # The comma of a title may be a decimal one.
        return ("," if self.separator == "," else "  ").join(filter(None, words))

    def place(self, line: int) -> str:
        return f"{'line' if self.separator else 'row'} {line}"


def quoted(text: str, longest: int = 40) -> str:
    return f"'{text}'" if len(text) <= longest else f"'{text[: longest - 1]}…'"
