"""sweep.csv: the last diagnostics of every point, as they stand."""

import hashlib
import json
from pathlib import Path

import lcsim
from lcsim.errors import InputError
from lcsim.inputs.cell.build import axes_of
from lcsim.inputs.config.changes import INCIDENTAL, changed_keys
from lcsim.inputs.document import Document
from lcsim.results.diagnostics import last_row
from lcsim.results.files import TableRow, read_json, write_json, write_table
from lcsim.results.folder import Folder
from lcsim.results.run import Run
from lcsim.studies.sweep import grid
from lcsim.studies.sweep.grid import Point

TABLE = "sweep.csv"
# Why a point failed. It may have failed before it had a run.json to say so.
FAILURE = "failure.json"
# Every task of a job array writes the table. With the rows kept, each point is read only once.
_ROWS = ".rows.json"


def _is_stale(document: Document, point: Point, run: Run) -> bool:
    """Whether its results are of another config, as after --overwrite with --index."""
    try:
        given = grid.config_of(document, point)
        wanted = given.settled(axes_of(given.mesh) or run.geometry.axes)
    except InputError:
        return True
    return bool(changed_keys(run.config, wanted, INCIDENTAL))


def _row(document: Document, point: Point, folder: Folder) -> TableRow:
    status = folder.read_record().get("status", "missing")
    if status == "complete" and _is_stale(document, point, Run(folder.path)):
        status = "stale"
    failure = read_json(folder.path / FAILURE).get("message", "") if status != "complete" else ""
    row: TableRow = {**point.values, "status": "failed" if failure else status}
    if status == "complete":
        row = row | last_row(folder.diagnostics) | row
    return row | {"folder": point.name, "message": failure}


def _identity(path: Path) -> list[int]:
    """Changes whenever the file is written."""
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_ino, status.st_mtime_ns, status.st_size]


def collect(document: Document, points: list[Point], study: Path) -> list[TableRow]:
    """Write the table. The caller holds the study's lock."""
    text = json.dumps([lcsim.__version__, document.data], default=str)
    config, known = hashlib.sha256(text.encode()).hexdigest(), read_json(study / _ROWS)
    entries = {}
    for point in points:
        folder = Folder(study / point.name)
        basis = [config, point.settings, *map(_identity, (folder.record, folder.path / FAILURE))]
        entry = known.get(point.name, {})
        if entry.get("basis") != basis:
            entry = {"basis": basis, "row": _row(document, point, folder)}
        entries[point.name] = entry
    rows = [entry["row"] for entry in entries.values()]
    columns = list(dict.fromkeys([*max(rows, key=len), *(name for row in rows for name in row)]))
    write_table(study / TABLE, columns, rows)
    write_json(study / _ROWS, entries, indent=None)
    return rows
