"""A file that all ranks write at once, each its own rows, and that appears whole or not at all."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.exchange import Ranks
from lcsim.results.files import PARTIAL, storage_errors
from lcsim.tensors import Array

# MPI counts bytes in 32 bits.
_MOST_BYTES = 1 << 30


@dataclass(frozen=True)
class Share:
    """Consecutive rows of an array of `count` rows, from the row `start` on."""

    rows: Array
    start: int
    count: int

    @classmethod
    def whole(cls, rows: Array) -> "Share":
        return cls(rows, 0, len(rows))

    @classmethod
    def of(cls, ranks: Ranks, rows: Array, count: int) -> "Share":
        return cls(rows, ranks.share(count).start, count)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.count, *self.rows.shape[1:]

    @property
    def row_bytes(self) -> int:
        return self.rows.itemsize * int(np.prod(self.rows.shape[1:]))


@contextmanager
def _writer(path: Path, ranks: Ranks) -> Iterator[Callable[[int, Array], int]]:
    """Writes bytes at an offset, and says how many. MPI-IO knows how to share a cluster's files."""
    if ranks.size == 1:
        with path.open("r+b", buffering=0) as file:
            yield lambda offset, raw: os.pwrite(file.fileno(), raw.data, offset)
        return
    from mpi4py import MPI

    def write(offset: int, raw: Array) -> int:
        handle.Write_at(offset, raw, status := MPI.Status())
        return status.Get_count()

    try:
        # On its own, so that no rank waits for one that cannot open it.
        handle = MPI.File.Open(MPI.COMM_SELF, str(path), MPI.MODE_WRONLY)
        try:
            yield write
        finally:
            handle.Close()
    except MPI.Exception as error:
        raise OSError(f"{error.Get_error_string()}, on rank {ranks.rank}") from None


def write_shared(
    path: Path,
    ranks: Ranks,
    lay_out: Callable[[Path], Mapping[str, int]],
    shares: Iterable[tuple[str, Share]],
) -> None:
    """All `ranks` call this together.

    The first calls `lay_out`, which makes the file but for its arrays, and says where each begins.
    """
    scratch = path.with_name(path.name + PARTIAL)

    def on_first(action: Callable[[], object]) -> object:
        def guarded() -> object:
            with storage_errors(path):
                return action()

        return parallel.on_root(guarded) if ranks.size > 1 else guarded()

    def begin() -> Mapping[str, int]:
        path.parent.mkdir(parents=True, exist_ok=True)
        return lay_out(scratch)

    def fill(offsets: Mapping[str, int]) -> None:
        with storage_errors(path), _writer(scratch, ranks) as write:
            for name, share in shares:
                raw = np.ascontiguousarray(share.rows).reshape(-1).view(np.uint8)
                offset = offsets[name] + share.start * share.row_bytes
                while len(raw):
                    if (done := write(offset, raw[:_MOST_BYTES])) <= 0:
                        raise OSError(errno.ENOSPC, "")
                    offset, raw = offset + done, raw[done:]

    try:
        offsets = on_first(begin)
        assert isinstance(offsets, Mapping)
        with parallel.together() if ranks.size > 1 else nullcontext():
            fill(offsets)
        on_first(lambda: scratch.replace(path))
    finally:
        if ranks.rank == 0:
            with suppress(OSError):
                scratch.unlink(missing_ok=True)
