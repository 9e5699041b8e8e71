"""A mesh with the conditions that hold on it. `placement` makes one from a config."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcsim.inputs.document import Document, Key
from lcsim.inputs.sections.conditions import Anchoring, Initial, Orientation
from lcsim.inputs.sections.signals import Schedule
from lcsim.mesh.sampling import Samples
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


@dataclass(frozen=True)
class Start:
    key: Key
    orientation: Orientation
    # With a random start, or one from another run. An exact solution has neither.
    given: Initial | None


@dataclass(frozen=True, eq=False)
class Layout:
    """Where conditions share a node, the later one in `conductors` or `anchors` holds."""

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
    # Per node, itself or the node that it is a periodic copy of.
    master: Array
    start: Start
    probe_names: list[str]
    probes: Samples | None
    # For errors that name a key and its line.
    document: Document
    warnings: list[str]

    def nodes_of(self, simplices: Array) -> Array:
        return self.geometry.nodes_of(simplices, self.degree)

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
        return owner

    @property
    def unknowns(self) -> int:
        return len(self.nodes) + int(self.has_q.sum()) * (2 if self.d == 2 else 5)

    @property
    def thickness(self) -> float:
        """The liquid crystal's least extent."""
        return float(np.ptp(self.nodes[self.has_q], axis=0).min())

    @cached_property
    def piece(self) -> Array:
        """For each node, the number of the separate piece of the mesh that it lies in."""
        if self.geometry.sides_cover_exterior:  # a built-in shape
            return np.zeros(len(self.nodes), dtype=np.int32)
        from scipy.sparse import coo_matrix, csgraph

        nodes = self.master[self.nodes_of(self.geometry.cells)]
        ends = (nodes[:, :1].repeat(nodes.shape[1]), nodes.ravel())
        graph = coo_matrix((np.ones(nodes.size, dtype=bool), ends), (len(self.nodes),) * 2)
        return csgraph.connected_components(graph, directed=False)[1][self.master]
