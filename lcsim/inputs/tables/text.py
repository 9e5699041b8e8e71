"""From the bytes of a text file to its cells, whichever separator parts them."""

import csv
import re
from contextlib import suppress

from lcsim.encoding import decode
from lcsim.inputs.tables.cells import MISSING, NUMBER, SHEET_ERRORS, TYPOGRAPHY, Cell, Row, Sheet

_SAMPLED = 300
# A unit in brackets belongs to the word before it.
_WORDS = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')


def split(line: str, separator: str) -> list[Cell]:
    if separator == " ":
        if not re.search(r'["(\[]', line):
            return [*line.split()]
        return [word.strip('"') for word in _WORDS.findall(line)]
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_comment(line: str) -> bool:
    start = line.lstrip()[:8].lower()
    # A spreadsheet's #N/A, and a header such as %T, only look like comments.
    return start[:1] in "#%" and not (start.startswith(SHEET_ERRORS) or re.match(r"%[tr]\b", start))


def _separator(lines: list[str]) -> str:
    """A comma may be a decimal one and a space part of a remark, so the others come first."""
    sample = [line[:10_000] for line in lines[:: len(lines) // _SAMPLED + 1]]

    def shares(separator: str) -> list[float]:
        """Of numbers among the cells, in each line that has several."""
        kinds = (Row.of(0, split(line, separator)).kinds.replace(MISSING, "") for line in sample)
        return [each.count(NUMBER) / len(each) for each in kinds if each.count(NUMBER) > 1]

    found = {separator: shares(separator) for separator in "\t;| ,"}
    most = max(map(len, found.values()))
    if not most:  # one column of numbers, perhaps beside remarks
        return next((each for each in "\t;|," if all(each in line for line in sample[-2:])), "\t")
    plain = (separator for separator in "\t;|" if len(found[separator]) >= most / 2)
    return next(plain, max(" ,", key=lambda separator: sum(found[separator])))


def _joined_quotes(lines: list[str], separator: str) -> None:
    """A quoted cell may hold a line break. The lines that it takes up are left blank."""
    opens = re.compile(rf'(^|{re.escape(separator)})"(?:[^"]|"")*$')
    for k, line in enumerate(lines):
        if '"' in line and line.count('"') % 2 and opens.search(line):
            ends = (j for j in range(k + 1, min(k + 6, len(lines))) if lines[j].count('"') % 2)
            if end := next(ends, 0):
                lines[k : end + 1] = [" ".join(lines[k : end + 1]), *[""] * (end - k)]


def read_text(raw: bytes) -> Sheet:
    text = decode(raw).translate(TYPOGRAPHY)
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:2000])) > 2:
        raise ValueError("it is neither text nor a workbook. Export it as CSV, XLSX or ODS")
    if text.lstrip().startswith(("<?xml", "<html", "<!DOCTYPE")):
        raise ValueError("it is XML or HTML. Open it in a spreadsheet, and save it as XLSX or CSV")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I):
        lines[0] = ""
    with_digits = [line for line in lines if re.search("[0-9]", line) and not _is_comment(line)]
    separator = declared[1] if declared else _separator(with_digits)
    _joined_quotes(lines, separator)
    rows = []
    for number, line in enumerate(lines, 1):
        is_comment = _is_comment(line)
        if any(cells := split(line.lstrip("#% ") if is_comment else line, separator)):
            rows.append(Row.of(number, cells, is_comment))
    return Sheet(rows, separator, lines)
