"""A sheet of an XLSX, XLS or ODS workbook, through calamine."""

from __future__ import annotations

import io
import re
import zipfile
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from lcsim.config.tables.cells import NUMBER, TYPOGRAPHY, Cell, Row, Sheet
from lcsim.errors import suggestion

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_BUILT_IN_PERCENTAGES = {"9", "10"}


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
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


def _percent_styles(styles: bytes) -> set[bytes]:
    root = ElementTree.fromstring(styles)
    formats = _BUILT_IN_PERCENTAGES | {
        each.get("numFmtId", "")
        for each in root.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", each.get("formatCode", ""))
    }
    used = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % k for k, each in used if each.get("numFmtId") in formats}


def _percentages(archive: zipfile.ZipFile) -> frozenset[float]:
    """Calamine gives 0.45 for a cell that shows 45%, and does not tell that it does."""
    names, found = archive.namelist(), []
    if "content.xml" in names:
        tags = re.findall(rb'<[^<>]*value-type="percentage"[^<>]*>', archive.read("content.xml"))
        found = re.findall(rb'office:value="([^"]+)"', b"".join(tags))
    elif "xl/styles.xml" in names and (styles := _percent_styles(archive.read("xl/styles.xml"))):
        cell = rb'<(?:\w+:)?c [^>]*\bs="(\d+)"[^>/]*>(?:<(?:\w+:)?f[^>]*>[^<]*(?:</[\w:]+>)?)?'
        for name in (each for each in names if each.startswith("xl/worksheets/")):
            pairs = re.findall(cell + rb"<(?:\w+:)?v>([-+0-9.eE]+)<", archive.read(name))
            found += [value for style, value in pairs if style in styles]
    return frozenset(map(float, found))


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
        percentages = _percentages(archive) if archive else frozenset()
    except (ValueError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic of calamine's is no Exception
        if isinstance(error, PasswordError) or "EncryptedPackage".encode("utf-16-le") in raw:
            raise ValueError("it is locked by a password. Save a copy without one") from None
        raise ValueError(
            f"it is damaged, or no workbook ({error}). Save it again, as XLSX, ODS or CSV"
        ) from None
    return Sheet(rows, percentages=percentages, notes=[note])
