"""Set-up work among the ranks that hold the parts of a mesh: sums, and rows that change hands.

No rank ever sees more than about its share of the rows. All ranks make each call together, and
one that has failed inside `parallel.together()` is noticed before anyone waits for it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from lcsim import parallel
from lcsim.tensors import Array

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")

# Odd multipliers, which spread keys evenly over the ranks.
_MIXERS = np.array([0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D, 0x27D4EB2F], dtype=np.uint64)


class Ranks:
    """Those of a communicator. Without one, this process alone."""

    def __init__(self, comm: Intracomm | None = None) -> None:
        self._comm = comm
        self.size: int = comm.size if comm else 1
        self.rank: int = comm.rank if comm else 0

    @property
    def comm(self) -> Intracomm:
        assert self._comm
        parallel.check_in()
        return self._comm

    def gather(self, value: T) -> list[T]:
        """Only for values whose size does not grow with the mesh."""
        return self.comm.allgather(value) if self.size > 1 else [value]

    def in_turn(self, value: T) -> Iterator[T]:
        """Each rank's value, one at a time. Take them all."""
        for rank in range(self.size):
            yield self.comm.bcast(value, root=rank) if self.size > 1 else value

    def to_root(self, value: T) -> Iterator[T]:
        """The same on rank 0, and nothing on the others."""
        if self.size == 1:
            yield value
        elif (comm := self.comm).rank:
            comm.ssend(value, dest=0)
        else:
            yield value
            yield from (comm.recv(source=rank) for rank in range(1, self.size))

    def _reduce(self, values: Array | float, operation: np.ufunc) -> Array:
        return np.asarray(self.comm.allreduce(values, operation) if self.size > 1 else values)

    def sum(self, values: Array | float) -> Array:
        return self._reduce(values, np.add)

    def max(self, values: Array | float) -> Array:
        return self._reduce(values, np.maximum)

    def min(self, values: Array | float) -> Array:
        return self._reduce(values, np.minimum)

    def any(self, flags: Array | bool) -> bool:
        return bool(self.max(int(np.any(flags))))

    def count(self, rows: Array) -> int:
        return int(self.sum(len(rows)))

    def union(self, values: Array) -> Array:
        """The distinct ones, of which there must be few."""
        return np.unique(np.concatenate(self.gather(np.unique(values))))

    def bounds(self, points: Array) -> Array:
        """The lower and the upper corner of the box around all ranks' points."""
        own = [-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
        return self.max(np.array(own)) * [[-1], [1]]

    def share(self, count: int) -> slice:
        """This rank's consecutive rows, of so many."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def holders(self, ids: Array, count: int) -> Array:
        """The rank in whose `share` each of these rows lies."""
        starts = [count * rank // self.size for rank in range(self.size)]
        return np.searchsorted(starts, ids, side="right") - 1

    def in_order(self, ids: Array, rows: Array, count: int) -> Array:
        """This rank's `share` of an array whose rows the ranks have by their numbers."""
        if self.size == 1 and len(ids) == count and (np.diff(ids) > 0).all():
            return rows
        route, own = Route(self, self.holders(ids, count)), self.share(count)
        found = np.zeros((own.stop - own.start, *rows.shape[1:]), dtype=rows.dtype)
        found[route.send(ids) - own.start] = route.send(rows)
        return found

    def combined(self, keys: Array, values: Array, operation: np.ufunc) -> Array:
        """For each row, the sum, say, of the values of all ranks' rows that have its key."""
        route = Route(self, self._homes(keys))
        held, values = _comparable(route.send(keys)), route.send(values)
        order = np.argsort(held, kind="stable")
        _, starts, counts = np.unique(held[order], return_index=True, return_counts=True)
        if len(held):
            values[order] = operation.reduceat(values[order], starts).repeat(counts, axis=0)
        return route.reply(values)

    def _homes(self, keys: Array) -> Array:
        """The rank at which all rows with one key meet."""
        columns = (keys if keys.ndim == 2 else keys[:, None]).astype(np.uint64)
        mixed = (columns @ _MIXERS[: columns.shape[1]]) >> np.uint64(12)
        return (mixed % np.uint64(self.size)).astype(np.int32)


ALONE = Ranks()


def _comparable(keys: Array) -> Array:
    if keys.ndim == 1:
        return keys
    return np.ascontiguousarray(keys).view(f"V{keys.itemsize * keys.shape[1]}").ravel()


class Route:
    """Takes each row to a rank, and an answer to each back."""

    def __init__(self, ranks: Ranks, destinations: Array) -> None:
        self._ranks, self._order = ranks, np.argsort(destinations, kind="stable")
        self._sent = self._received = np.bincount(destinations, minlength=ranks.size)
        if ranks.size > 1:
            self._received = np.empty_like(self._sent)
            ranks.comm.Alltoall(self._sent, self._received)

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        if self._ranks.size == 1:
            return rows
        from mpi4py import MPI

        comm, found = self._ranks.comm, np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        comm.Alltoallv([np.ascontiguousarray(rows), sent, row], [found, received, row])
        row.Free()
        return found

    def send(self, rows: Array) -> Array:
        """Returns those that arrive here, in the order of their senders."""
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, answers: Array) -> Array:
        found = np.empty((len(self._order), *answers.shape[1:]), answers.dtype)
        found[self._order] = self._exchange(answers, self._received, self._sent)
        return found


class Lookup:
    """Finds wanted keys among those of all ranks. A key is a whole number, or a row of them."""

    def __init__(self, ranks: Ranks, keys: Array, wanted: Array) -> None:
        keys, wanted = keys.astype(np.int64), wanted.astype(np.int64)
        self._there, self._asking = (Route(ranks, ranks._homes(each)) for each in (keys, wanted))
        held, asked = _comparable(self._there.send(keys)), _comparable(self._asking.send(wanted))
        order = np.argsort(held, kind="stable")
        first, last = (np.searchsorted(held[order], asked, side) for side in ("left", "right"))
        self._places = np.where(last > first, np.append(order, 0)[first], len(held))

    def __call__(self, values: Array, missing: float = 0) -> Array:
        """From a row for each key, to one for each wanted key."""
        held = self._there.send(values)
        absent = np.full((1, *held.shape[1:]), missing, dtype=held.dtype)
        return self._asking.reply(np.concatenate([held, absent])[self._places])
