"""diagnostics.csv: a row a step, appended as the run goes."""

import csv
import io
import os
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.results.files import csv_text, storage_errors

_WHOLE_NUMBERS = ("step", "iterations", "vertices")

Row = dict[str, float]
Columns = dict[str, np.ndarray]


def read_diagnostics(path: Path) -> Columns:
    """Only whole lines count: a running or killed job may have left part of one."""
    content = path.read_bytes() if path.exists() else b""
    text = io.StringIO(content[: content.rfind(b"\n") + 1].decode(errors="replace"))
    columns = next(csv.reader(text), [])
    lines = text.readlines()
    try:
        table = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.empty((0, len(columns)))
        return {
            name: values.astype(int) if name in _WHOLE_NUMBERS else values
            for name, values in zip(columns, table.T, strict=True)
        }
    except ValueError as error:
        raise InputError(
            f"{path} is damaged: {error}. Restore it, or simulate again: in another folder, or "
            "with --overwrite, which deletes these results."
        ) from None


def row_at(path: Path, time: float | None) -> Row:
    """The row nearest to a time, or else the last. Empty if there is none."""
    columns = read_diagnostics(path)
    if not len(times := columns.get("time", np.empty(0))):
        return {}
    index = -1 if time is None else np.abs(times - time).argmin()
    return {name: values[index].item() for name, values in columns.items()}


def last_row(path: Path) -> Row:
    return row_at(path, None)


def length_through(path: Path, step: int) -> int | None:
    """The bytes up to the end of a step's row, or None if that row is not there whole."""
    if not path.exists():
        return None
    with path.open("rb") as file:
        prefix = f"{step},".encode()
        row = next((line for line in islice(file, step + 1, None) if line.startswith(prefix)), b"")
        return file.tell() if row.endswith(b"\n") else None


class DiagnosticsWriter:
    def __init__(self, path: Path, keep_bytes: int = 0) -> None:
        """Continues after the first `keep_bytes`."""
        self.path, self.size = path, keep_bytes
        with storage_errors(path):
            self.descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            os.ftruncate(self.descriptor, keep_bytes)

    def append(self, row: Mapping[str, float]) -> None:
        header = "" if self.size else csv_text([list(row)])
        line = (header + ",".join(map(str, row.values())) + "\n").encode()
        with storage_errors(self.path):
            try:
                written = 0
                while written < len(line):
                    written += os.write(self.descriptor, line[written:])
            except OSError:
                os.ftruncate(self.descriptor, self.size)
                raise
        self.size += len(line)

    def close(self) -> None:
        os.close(self.descriptor)
