"""A sheet of an XLSX, XLS or ODS workbook, through calamine."""

from __future__ import annotations

import io
import re
import zipfile
from datetime import timedelta
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from lcsim.errors import suggestion
from lcsim.inputs.tables.cells import NUMBER, TYPOGRAPHY, UNIT, WITH_UNIT, Cell, Row, Sheet

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_BUILT_IN_PERCENTAGES = ("9", "10")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
# The attributes and the text of an ODS cell; the style and, after any formula, the value in XLSX.
_ODS_CELL = re.compile(r"<table:table-cell([^<>]*office:value=[^<>]*)>(?:\s*<text:p>([^<]*))?")
_XLSX_CELL = re.compile(
    rb'<(?:\w+:)?c [^>]*\bs="(\d+)"[^>/]*>(?:<(?:\w+:)?f[^>]*>[^<]*(?:</[\w:]+>)?)?'
    rb"<(?:\w+:)?v>([-+0-9.eE]+)<"
)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.12g} s"
    return " ".join(str(value).translate(TYPOGRAPHY).split())


def _rows(book: CalamineWorkbook, name: str) -> list[Row]:
    sheet = book.get_sheet_by_name(name)
    rows = enumerate(sheet.to_python(), 1 + (sheet.start or (0, 0))[0])
    found = ((number, [*map(_cell, values)]) for number, values in rows)
    return [
        Row.of(number, cells, str(cells[0]).startswith("# "))
        for number, cells in found
        if any(cell != "" for cell in cells)
    ]


def _units_of_styles(styles: bytes) -> dict[bytes, str]:
    root, units = ElementTree.fromstring(styles), dict.fromkeys(_BUILT_IN_PERCENTAGES, "%")
    for each in root.iterfind("{*}numFmts/{*}numFmt"):
        code = each.get("formatCode", "").split(";")[0]
        literal = "".join(map("".join, _LITERAL.findall(code))).strip()
        is_percentage = "%" in _LITERAL.sub("", code)
        if is_percentage or literal != "%" and re.fullmatch(UNIT, literal):
            units[each.get("numFmtId", "")] = "%" if is_percentage else literal
    used = (each.get("numFmtId", "") for each in root.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % k: units[number] for k, number in enumerate(used) if number in units}


def _shown_with(archive: zipfile.ZipFile) -> dict[str, set[float]]:
    """Calamine gives 0.45 for a cell that shows 45%, and 50 for 50 mV, and tells neither unit."""
    names, found = archive.namelist(), dict[str, set[float]]()
    if "content.xml" in names:
        for tag, text in _ODS_CELL.findall(archive.read("content.xml").decode()):
            shown = WITH_UNIT.fullmatch(text.translate(TYPOGRAPHY))
            unit = (shown["unit"] or "").strip("%") if shown else ""
            if unit := "%" if '"percentage"' in tag else unit:
                value = re.findall(r'office:value="(.*?)"', tag)[0]
                found.setdefault(unit, set()).add(float(value))
    elif "xl/styles.xml" in names and (units := _units_of_styles(archive.read("xl/styles.xml"))):
        for name in (each for each in names if each.startswith("xl/worksheets/")):
            for style, value in _XLSX_CELL.findall(archive.read(name)):
                if style in units:
                    found.setdefault(units[style], set()).add(float(value))
    return found


def _named(names: list[str], wanted: str) -> str:
    alike = [name for name in names if name.strip().lower() == wanted.strip().lower()]
    if not alike and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        alike = [names[int(wanted) - 1]]
    if not alike:
        raise ValueError(f"it has no sheet '{wanted}'. {suggestion(wanted, names)}")
    return alike[0]


def _has_table(rows: list[Row]) -> bool:
    return sum(row.kinds.count(NUMBER) > 1 for row in rows) > 1


def _chosen(book: CalamineWorkbook, wanted: str | None, option: str) -> tuple[list[Row], str]:
    """The rows of the sheet, and a note on which that is."""
    from python_calamine import SheetTypeEnum

    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    sheets = {name: _rows(book, name) for name in ([_named(names, wanted)] if wanted else names)}
    filled = [name for name, rows in sheets.items() if rows]
    if len(tables := [name for name in filled if _has_table(sheets[name])] or filled) > 1:
        raise ValueError(f"it has the sheets {', '.join(tables)}. Choose one with {option}")
    if not tables:
        raise ValueError(f"its sheet '{wanted}' is empty" if wanted else "its sheets are empty")
    others = ", ".join(name for name in names if name != tables[0] and sheets.get(name, True))
    return sheets[tables[0]], f"sheet '{tables[0]}'" + f" (not read: {others})" * bool(others)


def read_workbook(raw: bytes, sheet: str | None, option: str) -> Sheet:
    """`option` is how a user chooses the sheet."""
    from python_calamine import CalamineWorkbook, PasswordError

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(ZIP) else None
        if archive and not set(_PARTS) & set(archive.namelist()):
            raise ValueError("it is a ZIP archive, but no workbook. Give the table that it holds")
        rows, note = _chosen(CalamineWorkbook.from_filelike(io.BytesIO(raw)), sheet, option)
        shown_with = _shown_with(archive) if archive else {}
    except (ValueError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of calamine's is no Exception
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in raw:
            raise ValueError("it is locked by a password. Save a copy without one") from None
        fix = "Save it again, as XLSX, ODS or CSV"
        raise ValueError(f"it is damaged, or no workbook ({error}). {fix}") from None
    return Sheet(rows, shown_with=shown_with, notes=[note])
