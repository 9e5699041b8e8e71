"""An array in a file, of which only the rows that are asked for are read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim.results.hdf5 import opened
from lcsim.tensors import Array

ROWS_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Rows:
    # From ranges of rows to their values.
    read: Callable[[list[slice]], Iterator[Array]]
    count: int
    # What is made of each row.
    convert: Callable[[Array], Array] = np.asarray

    @classmethod
    def of(cls, values: Array) -> Rows:
        return cls(lambda ranges: (values[each] for each in ranges), len(values))

    @classmethod
    def stored(cls, path: Path, name: str) -> Rows:
        def read(ranges: list[slice]) -> Iterator[Array]:
            with opened(path) as file:
                yield from (file[name][each] for each in ranges)

        with opened(path) as file:
            return cls(read, len(file[name]))

    def mapped(self, function: Callable[[Array], Array]) -> Rows:
        return replace(self, convert=lambda rows: function(self.convert(rows)))

    def first(self, count: int) -> Rows:
        return replace(self, count=count)

    def between(self, start: int, stop: int) -> Array:
        (rows,) = self.read([slice(start, min(stop, self.count))])
        return self.convert(rows)

    def blocks(self) -> Iterator[Array]:
        return (self.between(k, k + ROWS_AT_ONCE) for k in range(0, self.count, ROWS_AT_ONCE))

    @cached_property
    def _all(self) -> Array:
        return self.between(0, self.count)

    def __getitem__(self, ids: Array) -> Array:
        if self.count <= ROWS_AT_ONCE:
            return self._all[ids]
        if not ids.size:
            return self.between(0, 1)[ids]
        wanted, places = distinct(ids)
        groups = np.split(wanted, np.flatnonzero(np.diff(wanted // ROWS_AT_ONCE)) + 1)
        stretches = self.read([slice(own[0], own[-1] + 1) for own in groups])
        pairs = zip(stretches, groups, strict=True)
        return np.concatenate([self.convert(rows[own - own[0]]) for rows, own in pairs])[places]


def distinct(ids: Array) -> tuple[Array, Array]:
    """The different numbers, and the row of each among those. Close ones need no sorting."""
    low, span = ids.min(), np.ptp(ids) + 1
    if span > 4 * ids.size:
        wanted, places = np.unique(ids, return_inverse=True)
        return wanted, places.reshape(ids.shape).astype(np.int32)
    is_wanted = np.zeros(span, dtype=bool)
    is_wanted[ids - low] = True
    return low + np.flatnonzero(is_wanted), (is_wanted.cumsum(dtype=np.int32) - 1)[ids - low]
