"""Tables of numbers, as instruments, spreadsheets and other programs save them.

A file becomes rows of cells (`text`, `workbooks`). Among those, `blocks` finds the numbers and
`header` their names, and `numerals` reads each column.
"""

from lcsim.inputs.tables.header import name_and_unit
from lcsim.inputs.tables.table import Table, read_table, span

__all__ = ["Table", "name_and_unit", "read_table", "span"]
