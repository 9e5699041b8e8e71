"""Writing files so that a kill, a full disk or a reader at any moment finds them whole."""

import csv
import errno
import io
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from lcsim.errors import StorageError

PARTIAL = ".partial"

# What a JSON file holds, and a row of a table: only their writers know the types of the values.
Json = Any
JsonObject = dict[str, Json]
TableRow = dict[str, Any]


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        fix = "Use a folder that you can write to: give -o, or work on a copy of the results"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "The disk is full: free some space and run again; --resume goes on with a run"
        elif error.errno == errno.EISDIR:
            fix = "Give -o the name of a file, or move that folder"
        message = f"cannot write {path}: {cause}. {fix}. Earlier results are intact."
        raise StorageError(message) from None


def first_free(numbered: Callable[[int], Path]) -> Path:
    """The first of the paths numbered 1, 2, ... that does not exist."""
    return next(path for n in count(1) if not (path := numbered(n)).exists())


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def atomically(path: Path, alone: bool = False) -> Iterator[Path]:
    """Yields a scratch name, which becomes `path` if the block succeeds.

    Unless the writer is known to be `alone`, as a run is in its folder, the name is its own.
    """
    scratch = path.with_name(path.name + f".{uuid.uuid4().hex[:12]}" * (not alone) + PARTIAL)
    try:
        with storage_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomically(path) as scratch:
        scratch.write_bytes(content)
        sync(scratch)  # or a lost node could leave the name on an empty file


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Json, indent: int | None = 2) -> None:
    write_text(path, json.dumps(content, indent=indent) + "\n")


def read_json(path: Path) -> JsonObject:
    """Empty if the file is absent or is no JSON object."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _cell(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_table(path: Path, columns: Sequence[str], rows: Iterable[TableRow]) -> None:
    write_text(path, csv_text([columns, *([row.get(c, "") for c in columns] for row in rows)]))


def read_table(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _allocate(descriptor: int, size: int) -> bool:
    """False where the system or the file system cannot set space aside."""
    try:
        os.posix_fallocate(descriptor, 0, size)
    except AttributeError:
        return False
    except OSError as error:
        if error.errno in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
            return False
        raise
    return True


def reserve(path: Path, size: int) -> None:
    """Fail now if `size` bytes will not fit: HDF5 does not survive a disk that fills under it."""
    try:
        with path.open("wb") as file:
            if not _allocate(file.fileno(), size):
                file.truncate(size)  # which meets a limit on the size of files
                total, _, free = shutil.disk_usage(path.parent)
                if total and free < size:
                    raise OSError(errno.ENOSPC, "")
    finally:
        path.unlink(missing_ok=True)
