"""Workbooks, written by libraries that lcsim does not read them with."""


class Percent(float):
    """A cell that keeps a fraction and shows it in per cent."""


def write_xlsx(path, sheets):
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for i, row in enumerate(rows, 1):
            for k, value in enumerate(row, 1):
                cell = sheet.cell(i, k, float(value) if isinstance(value, float) else value)
                if isinstance(value, Percent):
                    cell.number_format = "0.0%"
    book.save(path)


def write_ods(path, sheets):
    from odf import opendocument, table, text

    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row or [None]:
                if isinstance(value, int | float):
                    kind = "percentage" if isinstance(value, Percent) else "float"
                    cell = table.TableCell(valuetype=kind, value=float(value))
                else:
                    cell = table.TableCell(valuetype="string") if value else table.TableCell()
                    cell.addElement(text.P(text=value or ""))
                line.addElement(cell)
    book.save(str(path))


def write_workbook(path, **sheets):
    (write_ods if path.suffix == ".ods" else write_xlsx)(path, sheets)
    return path
