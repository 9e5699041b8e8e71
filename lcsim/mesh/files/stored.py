"""A mesh whose arrays stay in HDF5 files, so that each rank can read its own rows of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim.mesh.files.grids import Grid
from lcsim.tensors import Array


class NotPlainError(Exception):
    """Says why only the reader of whole files can take this one."""


@dataclass(frozen=True)
class Stored:
    path: Path
    key: str
    shape: tuple[int, ...]

    @classmethod
    def at(cls, path: Path, key: str) -> "Stored":
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            return cls(path, key, file[key].shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        import h5py

        with h5py.File(self.path, "r", locking=False) as file:
            return file[self.key][rows]


@dataclass(frozen=True)
class CellRun:
    """Cells of one kind that follow each other in an array, from its entry or row `start` on."""

    kind: str
    corners: int
    table: Stored
    start: int
    count: int
    # The entries of a flat array for each cell, of which the corners are the last.
    stride: int
    # Its values in each of the grid's arrays on the cells, and the row at which they begin.
    arrays: dict[str, tuple[Stored, int]]

    def nodes(self, rows: slice) -> Array:
        step = self.stride if len(self.table.shape) == 1 else 1
        table = self.table[self.start + step * rows.start : self.start + step * rows.stop]
        return table.reshape(-1, self.stride)[:, -self.corners :]

    def values(self, name: str, rows: slice) -> Array:
        if name not in self.arrays:
            return np.zeros(rows.stop - rows.start, dtype=int)
        table, first = self.arrays[name]
        return table[first + rows.start : first + rows.stop]


@dataclass(frozen=True)
class StoredGrid:
    points: Stored
    # Which of x, y and z the columns of the points are.
    axes: tuple[int, ...]
    runs: list[CellRun]
    # With all that the file says beside its large arrays.
    rest: Grid
