"""A mesh with the conditions that hold on it. `placement` makes one from a config."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from lcsim.exchange import Ranks
from lcsim.inputs.document import Document, Key
from lcsim.inputs.sections.conditions import Anchoring, Initial, Orientation
from lcsim.inputs.sections.signals import Schedule
from lcsim.mesh.sampling import Placed
from lcsim.mesh.simplices import Geometry, embed
from lcsim.tensors import Array

LIQUID_CRYSTAL = 0


@dataclass(frozen=True, eq=False)
class Conductor:
    name: str
    key: Key
    facets: Array
    potential: Schedule


@dataclass(frozen=True, eq=False)
class Anchor:
    name: str
    key: Key
    facets: Array
    anchoring: Anchoring

    @property
    def is_weak(self) -> bool:
        return self.anchoring.is_weak


@dataclass(frozen=True, eq=False)
class Wall:
    """A side that does not hold the fluid at rest."""

    name: str
    key: Key
    facets: Array
    kind: Literal["slides", "slip", "open"]
    # The components of one that slides, and the mesh's unit in the unit of length that they have.
    velocity: list[Schedule]
    length_unit: float


@dataclass(frozen=True)
class Start:
    key: Key
    orientation: Orientation
    # With a random start, or one from another run. An exact solution has neither.
    given: Initial | None


@dataclass(frozen=True, eq=False)
class Layout:
    """Where conditions share a node, the later one in `conductors` or `anchors` holds.

    Its geometry may be one rank's part. Its arrays are then of that part, its counts and sizes are
    those of the whole, and all ranks call its methods together.
    """

    geometry: Geometry
    degree: int
    # The size of Q.
    d: int
    bulk_order: float
    nodes: Array
    # Per cell: LIQUID_CRYSTAL, or 1 + the position among the config's dielectrics.
    region: Array
    has_q: Array
    sides: dict[str, Array]
    # The boundary of the liquid crystal, without periodic sides.
    wall: Array
    conductors: list[Conductor]
    anchors: list[Anchor]
    # The components of a uniform applied field, if there is one.
    field: list[Schedule]
    magnetic_field: list[Schedule]
    # Metres in the mesh's unit, if it has one.
    length_unit: float | None
    periodic_axes: list[int]
    # Per node, its number in `ids`, or that of the node that it is a periodic copy of.
    master: Array
    start: Start
    probe_names: list[str]
    probes: Placed | None
    # For errors that name a key and its line.
    document: Document
    warnings: list[str]
    flows: bool = False
    walls: Sequence[Wall] = ()

    def __post_init__(self) -> None:
        # Now, since one rank alone may come to ask for them.
        if self.ranks.size > 1:
            _ = self.node_count, self.unknowns, self.filled_box, self.conductor_of, self.anchor_of

    @property
    def ranks(self) -> Ranks:
        return self.geometry.ranks

    @cached_property
    def ids(self) -> Array:
        """Each node's number in the whole mesh."""
        return self.geometry.node_ids(self.degree)

    @cached_property
    def node_count(self) -> int:
        return int(self.ranks.max(self.ids.max(initial=-1))) + 1

    def nodes_of(self, simplices: Array) -> Array:
        return self.geometry.nodes_of(simplices, self.degree)

    def is_on(self, facets: Array) -> Array:
        """Per node. The facet itself may be another rank's."""
        return self.geometry.marked(facets, self.degree)

    def joined(self, per_node: Array) -> Array:
        """The largest value among each node's periodic copies: what holds at one holds at all."""
        if not self.periodic_axes:
            return per_node
        return self.ranks.combined(self.master, per_node, np.maximum)

    @cached_property
    def xyz(self) -> Array:
        return embed(self.nodes, self.geometry.axes)

    @cached_property
    def conductor_of(self) -> Array:
        """Per node, the position of the conductor that sets it, or −1."""
        return self._owners([conductor.facets for conductor in self.conductors])

    @cached_property
    def anchor_of(self) -> Array:
        """Per node, the position of the strong anchor that sets it, or −1."""
        return self._owners([a.facets[: 0 if a.is_weak else None] for a in self.anchors])

    def _owners(self, facet_sets: list[Array]) -> Array:
        owner = np.full(len(self.nodes), -1, dtype=np.int32)
        for position, facets in enumerate(facet_sets):
            owner[self.nodes_of(facets)] = position
        return self.geometry.agreed(owner, np.maximum, self.degree)

    @cached_property
    def unknowns(self) -> int:
        filled = self.ranks.sum((self.has_q & self.geometry.is_own(self.degree)).sum())
        return self.node_count + int(filled) * (
            (2 if self.d == 2 else 5) + (self.d + 1) * self.flows
        )

    @cached_property
    def filled_box(self) -> Array:
        """The lower and the upper corner of the box around the liquid crystal."""
        return self.ranks.bounds(self.nodes[self.has_q])

    @property
    def thickness(self) -> float:
        """The liquid crystal's least extent."""
        return float(np.ptp(self.filled_box, axis=0).min())

    @cached_property
    def across(self) -> int:
        """The mesh's axis that a thin layer lies across. A short period is no thickness."""
        extents = np.ptp(self.filled_box, axis=0)
        return min(range(len(extents)), key=lambda k: (k in self.periodic_axes, extents[k], -k))

    @property
    def gap(self) -> float:
        """The liquid crystal's extent along that axis, which sets the scales of a flow."""
        return float(np.ptp(self.filled_box[:, self.across]))

    @cached_property
    def piece(self) -> Array:
        """For each node, the lowest number of a node in its separate piece of the mesh."""
        if self.geometry.sides_cover_exterior:  # a built-in shape
            return np.zeros(len(self.nodes), dtype=np.int32)
        return self._pieces_of(self.geometry.cells)

    @cached_property
    def pool(self) -> Array:
        """The same for the separate bodies of liquid crystal. It is −1 outside them."""
        if not self.ranks.any(self.region != LIQUID_CRYSTAL):
            return self.piece
        found = self._pieces_of(self.geometry.cells[self.region == LIQUID_CRYSTAL])
        return np.where(self.joined(self.has_q), found, -1)

    def _pieces_of(self, cells: Array) -> Array:
        nodes = self.nodes_of(cells)
        links = np.column_stack([nodes[:, :1].repeat(nodes.shape[1] - 1), nodes[:, 1:].ravel()])
        own = _lowest_linked(self.ids, links)
        # Pieces of parts that share a node, or its periodic copy, are one.
        other = self.ranks.combined(self.master, own, np.minimum)
        is_used = np.zeros(len(own), dtype=bool)
        is_used[nodes] = True
        is_used = self.ranks.combined(self.master, is_used, np.maximum)
        pairs = np.unique(np.column_stack([own, other])[is_used], axis=0)
        labels, rows = np.unique(np.concatenate(self.ranks.gather(pairs)), return_inverse=True)
        own[is_used] = _lowest_linked(labels, rows.reshape(-1, 2))[
            np.searchsorted(labels, own[is_used])
        ]
        return own


def _lowest_linked(labels: Array, links: Array) -> Array:
    """For each label, the lowest that these pairs of rows connect it with."""
    from scipy.sparse import coo_matrix, csgraph

    graph = coo_matrix((np.ones(len(links), dtype=bool), tuple(links.T)), (len(labels),) * 2)
    count, group = csgraph.connected_components(graph, directed=False)
    lowest = np.full(count, labels.max(initial=0))
    np.minimum.at(lowest, group, labels)
    return lowest[group]
