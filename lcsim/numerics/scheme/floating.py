"""Conductors that are connected to nothing: each has one unknown potential, and keeps its charge.

One node of such a conductor carries the unknown. The others take its value, and what is assembled
into them goes to it, as for the periodic copies of a node.
"""

import numpy as np

from lcsim.numerics.fem.domain import Domain
from lcsim.tensors import Array


class FloatingConductors:
    def __init__(self, domain: Domain, conductor_nodes: list[Array]) -> None:
        self.domain, self._nodes, conductors = domain, conductor_nodes, domain.layout.conductors
        # The positions of the conductors that float at some time, and of those that do now.
        self.ever = [k for k, each in enumerate(conductors) if each.potential.ever_floats]
        self.now: list[int] = []
        # For each of `ever`, the charge that it keeps, or would if it were disconnected now.
        self.charges = dict.fromkeys(self.ever, 0.0)
        is_real = ~domain.is_copy & (np.arange(domain.size) < domain.owned)
        self._owned = {k: self._nodes[k][is_real[self._nodes[k]]] for k in self.ever}
        # The node with the unknown, on the one rank that owns it, and its row among all ranks.
        self.leader: dict[int, Array] = {}
        self._rows: dict[int, int] = {}
        for k, owned in self._owned.items():
            last = domain.max(np.array(float(domain.ids[owned].max(initial=-1))))
            self.leader[k] = owned[domain.ids[owned] == last]
            self._rows[k] = int(domain.sum(np.array(float(domain.rows[self.leader[k]].sum()))))

    def at(self, t: float, before: bool) -> list[int]:
        conductors = self.domain.layout.conductors
        return [k for k in self.ever if conductors[k].potential.floats(t, before)]

    def potentials(self, u: Array, which: list[int]) -> Array:
        return self.domain.sum(np.array([u[self.leader[k]].sum() for k in which]))

    def spread(self, u: Array) -> None:
        """Give all nodes of each conductor its potential, ghosts too if `u` has them."""
        for k, value in (
            zip(self.now, self.potentials(u, self.now), strict=True) if self.now else ()
        ):
            u[self._nodes[k] if len(u) == self.domain.size else self._owned[k]] = value

    def collect(self, fluxes: Array, with_charges: bool) -> None:
        """In the column of a residual for u, once its ghosts are collected."""
        if self.now:
            totals = self.domain.sum(np.array([fluxes[self._owned[k]].sum() for k in self.now]))
            for k, total in zip(self.now, totals, strict=True):
                fluxes[self.leader[k]] = total + self.charges[k] * with_charges

    def note_charges(self, local: Array) -> None:
        """Of those that are connected, from this rank's part of the charge at each node."""
        connected = [k for k in self.ever if k not in self.now]
        totals = self.domain.sum(np.array([local[self._nodes[k]].sum() for k in connected]))
        self.charges |= dict(zip(connected, totals.tolist(), strict=True))

    def joined_rows(self) -> Array | None:
        """For each owned node, the row among all ranks at which its potential is an unknown."""
        if not self.now:
            return None
        first = self.domain.offsets[self.domain.comm.rank]
        rows = np.arange(first, first + self.domain.owned)
        for k in self.now:
            rows[self._owned[k]] = self._rows[k]
        return rows
