"""The distributed mesh, and how its nodes relate to those of the whole mesh."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations
from typing import TypeVar

import numpy as np
import ufl

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.inputs.method import Scale
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry, row_keys, rows_in
from lcsim.numerics.fem import internals
from lcsim.numerics.fem.runtime import MPI, PETSc, fd
from lcsim.tensors import Array

T = TypeVar("T")

MESH_NAME = "mesh"
# Continuous elements need no ghost cells.
DISTRIBUTION = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}


@dataclass(frozen=True)
class Patch:
    """Cells of this rank to integrate over: their insides, or the same facet of each."""

    cells: Array
    facet: int = 0


def _barycentric(reference: Array) -> Array:
    return np.column_stack([1 - reference.sum(axis=1), reference])


def distribute(layout: Layout) -> internals.Mesh:
    geometry = layout.geometry
    plex = internals.plex_of(geometry.cells, geometry.points, f"{MESH_NAME}_topology")
    return fd.Mesh(plex, name=MESH_NAME, distribution_parameters=DISTRIBUTION, reorder=True)


class Domain:
    """A nodal array has a row for each node that this rank owns, then for each ghost.

    A periodic copy of a node is treated like a ghost: it takes its master's value, and what is
    assembled into it goes to its master.
    """

    def __init__(self, layout: Layout, mesh: internals.Mesh | None = None) -> None:
        self.layout, self.mesh = layout, mesh or distribute(layout)
        self.comm = self.mesh.comm
        self.space = fd.FunctionSpace(self.mesh, "CG", layout.degree)
        self.owned, self.size = internals.node_counts(self.space)
        self.cell_nodes = self.space.cell_node_map().values
        self.cell_vertices = self.mesh.coordinates.cell_node_map().values
        coordinates = self.mesh.coordinates.dat.data_ro_with_halos
        self.vertices = coordinates.reshape(-1, layout.geometry.dimension)
        # For each local node, its number in the layout. Results are stored in that order.
        self.ids = self._identify_nodes()
        self._sort_corners()
        self.xyz = layout.xyz[self.ids]
        self.is_copy = layout.master[self.ids] != self.ids
        self.offsets = np.cumsum([0, *self.comm.allgather(self.owned)])
        # For each local node, its row in distributed vectors and matrices.
        self.rows = self._number_rows()
        self._links = self._link_ghosts()
        self.scale = Scale(len(layout.nodes), layout.geometry.dimension, self.comm.size)
        self.patches: dict[int, list[Patch]] = {}

    def vector_space(self, components: int, family: str = "CG") -> internals.Space:
        degree = self.layout.degree if family == "CG" else 0
        return fd.VectorFunctionSpace(self.mesh, family, degree, dim=components)

    @cached_property
    def reference_nodes(self) -> Array:
        return internals.reference_nodes(self.space)

    def map_points(self, reference: Array) -> Array:
        """Points of the reference cell in every local cell: (cells, points, dimension)."""
        return _barycentric(reference) @ self.vertices[self.cell_vertices]

    def _identify_nodes(self) -> Array:
        positions = self.vertices
        if self.layout.degree > 1:
            positions = np.empty((self.size, self.layout.geometry.dimension))
            positions[self.cell_nodes] = self.map_points(self.reference_nodes)
        return tree_of(self.layout.nodes).query(positions)[1]

    def _sort_corners(self) -> None:
        """Order each cell's corners as the layout numbers them.

        Firedrake's order depends on the partition, and not every quadrature rule is symmetric:
        results would differ between numbers of ranks by the quadrature error.
        """
        order = np.argsort(self._corner_ids(), axis=1)
        barycentric = _barycentric(self.reference_nodes)
        self.cell_vertices = np.take_along_axis(self.cell_vertices, order, axis=1)
        self.cell_nodes = self.cell_nodes.copy()
        for permutation in permutations(range(order.shape[1])):
            gaps = np.abs(barycentric[:, None] - barycentric[:, permutation]).sum(axis=2)
            chosen = (order == permutation).all(axis=1)
            self.cell_nodes[chosen] = self.cell_nodes[chosen][:, gaps.argmin(axis=1)]

    def _number_rows(self) -> Array:
        rows = internals.global_rows(self.space)
        if self.layout.periodic_axes:
            master = self.layout.master
            repeated = np.isin(self.ids[: self.owned], master[master != np.arange(len(master))])
            pairs = np.stack([self.ids[: self.owned][repeated], rows[: self.owned][repeated]])
            ids, masters = np.concatenate(self.comm.allgather(pairs), axis=1)
            order = np.argsort(ids)
            wanted = master[self.ids[self.is_copy]]
            rows[self.is_copy] = masters[order[np.searchsorted(ids[order], wanted)]]
        return rows

    def _star_forest(self, leaves: Array, targets: Array, offsets: Array) -> PETSc.SF:
        """Links local rows to rows of a vector that is split among the ranks at `offsets`."""
        owner = np.searchsorted(offsets, targets, side="right") - 1
        remote = np.column_stack([owner, targets - offsets[owner]]).astype(PETSc.IntType)
        forest = PETSc.SF().create(self.comm)
        roots = offsets[self.comm.rank + 1] - offsets[self.comm.rank]
        forest.setGraph(roots, leaves.astype(PETSc.IntType), remote.ravel())
        return forest

    def _link_ghosts(self) -> PETSc.SF | None:
        if self.comm.size == 1 and not self.layout.periodic_axes:
            return None
        ghosts = np.flatnonzero(self.is_copy | (np.arange(self.size) >= self.owned))
        return self._star_forest(ghosts, self.rows[ghosts], self.offsets)

    def update_ghosts(self, nodal: Array) -> None:
        if self._links:
            unit = _row_type(nodal.shape[1])
            self._links.bcastBegin(unit, nodal, nodal, MPI.REPLACE)
            self._links.bcastEnd(unit, nodal, nodal, MPI.REPLACE)

    def collect_ghosts(self, nodal: Array) -> None:
        """Add what was assembled into ghosts and periodic copies to their owners."""
        if self._links:
            unit = _row_type(nodal.shape[1])
            self._links.reduceBegin(unit, nodal, nodal, MPI.SUM)
            self._links.reduceEnd(unit, nodal, nodal, MPI.SUM)

    @cached_property
    def neighbour_counts(self) -> Array:
        """For each owned node, bounds on its neighbours that this rank owns, and that others do."""
        from scipy.sparse import csr_matrix

        nodes, width = self.cell_nodes.ravel(), self.cell_nodes.shape[1]
        starts, shape = np.arange(0, nodes.size + 1, width), (len(self.cell_nodes), self.size)
        incidence = csr_matrix((np.ones(nodes.size, dtype=bool), nodes, starts), shape)
        first, total = self.offsets[self.comm.rank], self.offsets[-1]
        is_own = (first <= self.rows) & (self.rows < first + self.owned)
        counts = (incidence.T @ incidence) @ np.column_stack([is_own, ~is_own]).astype(float)
        counts[~is_own] = counts[~is_own].sum(axis=1, keepdims=True)  # either, to their owner
        self.collect_ghosts(counts)
        bounds = counts[: self.owned].clip([1, 0], [self.owned, total - self.owned])
        return np.array(bounds.T, dtype=PETSc.IntType, order="C")

    @cached_property
    def nodal_volumes(self) -> Array:
        """Each owned node's share of the liquid crystal, by `nodal_rule`."""
        inside, axes = self.region == LIQUID_CRYSTAL, self.layout.geometry.axes
        nodes = self.cell_nodes[inside]
        volumes = Geometry(self.vertices, self.cell_vertices[inside], axes).volumes()
        width = nodes.shape[1]
        shares = np.bincount(nodes.ravel(), volumes.repeat(width) / width, self.size)
        shares = shares.astype(float)[:, None]
        self.collect_ghosts(shares)
        return np.where(self.is_copy, 0, shares[:, 0])[: self.owned]

    def sum(self, values: Array) -> Array:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Array) -> Array:
        return self._reduce(values, MPI.MAX)

    def any(self, flags: Array | bool) -> bool:
        return bool(self.max(np.array(float(np.any(flags)))))

    def count(self, flags: Array) -> int:
        return int(self.sum(np.array(float(flags.sum()))))

    def dot(self, first: Array, second: Array) -> float:
        """Of owned rows."""
        return float(self.sum(np.vdot(first, second)))

    def _reduce(self, values: Array, operation: MPI.Op) -> Array:
        if self.comm.size == 1:
            return values
        total = np.array(values, dtype=float, ndmin=1)
        self.comm.Allreduce(MPI.IN_PLACE, total, operation)
        return total.reshape(np.shape(values))

    @cached_property
    def _to_layout_order(self) -> tuple[PETSc.SF, slice]:
        offsets = np.linspace(0, len(self.layout.nodes), self.comm.size + 1).astype(int)
        forest = self._star_forest(np.arange(self.owned), self.ids[: self.owned], offsets)
        return forest, slice(*offsets[self.comm.rank : self.comm.rank + 2])

    def in_layout_order(self, nodal: Array) -> Array:
        """This rank's consecutive share of a field, in the layout's order of nodes."""
        forest, share = self._to_layout_order
        block, unit = (
            np.empty((share.stop - share.start, nodal.shape[1])),
            _row_type(nodal.shape[1]),
        )
        forest.reduceBegin(unit, nodal, block, MPI.REPLACE)
        forest.reduceEnd(unit, nodal, block, MPI.REPLACE)
        return block

    def gathered(self, nodal: Array) -> Array:
        """The whole field in the layout's order on rank 0, and no rows on the others."""
        return np.concatenate([nodal[:0], *self.stream_to_root(self.in_layout_order(nodal))])

    def everywhere(self, nodal: Array) -> Array:
        """The same on all ranks, with periodic copies."""
        share = self.in_layout_order(nodal)
        return (np.concatenate(self.comm.allgather(share)) if self.comm.size > 1 else share)[
            self.layout.master
        ]

    def stream_to_root(self, block: T) -> Iterator[T]:
        """Rank 0 gets each rank's block in turn, and must take them all. The others get none."""
        if self.comm.rank > 0:
            self.comm.ssend(block, dest=0)
            return
        yield block
        for rank in range(1, self.comm.size):
            yield self.comm.recv(source=rank)

    @property
    def corner_nodes(self) -> Array:
        """The nodes at `cell_vertices`."""
        return self.cell_nodes[:, _barycentric(self.reference_nodes).argmax(axis=0)]

    def _corner_ids(self) -> Array:
        """The layout's numbers of each local cell's corners."""
        return self.ids[self.corner_nodes]

    @cached_property
    def region(self) -> Array:
        """The layout's region of each local cell."""
        if not self.layout.region.any():
            return np.zeros(len(self.cell_nodes), dtype=np.int32)
        geometry, corners = self.layout.geometry, self._corner_ids()
        near = np.flatnonzero(geometry.touching(corners, corners.shape[1]))
        keys = row_keys(geometry.cells[near])
        order = np.argsort(keys)
        return self.layout.region[near[order[np.searchsorted(keys[order], row_keys(corners))]]]

    def _measure(self, kind: str, patches: list[Patch]) -> ufl.Measure:
        self.patches[len(self.patches)] = patches
        return fd.Measure(kind, domain=self.mesh, subdomain_id=len(self.patches) - 1)

    def measure_of(self, cells: Array) -> ufl.Measure:
        return self._measure("dx", [Patch(cells)])

    def region_measure(self, region: int) -> ufl.Measure:
        return self.measure_of(np.flatnonzero(self.region == region))

    def surface_measure(self, facets: Array) -> ufl.Measure:
        """Facets as the liquid crystal sees them, be they outer walls or interfaces."""
        corner_ids = self._corner_ids()
        near = (self.region == LIQUID_CRYSTAL) & np.isin(corner_ids, facets).any(axis=1)
        cells, corners = np.flatnonzero(near), corner_ids[near]
        topology = internals.reference_facets(self.space)
        patches = [
            Patch(cells[rows_in(corners[:, list(vertices)], facets)], facet)
            for facet, vertices in topology.items()
        ]
        return self._measure("ds", patches)

    @cached_property
    def nodal_rule(self) -> internals.Rule:
        """Equal weights at the nodes. For degree 1 this is mass lumping."""
        return internals.equal_weights(self.space, self.reference_nodes)


@cache
def _row_type(components: int) -> MPI.Datatype:
    # PETSc cannot add a derived type of a single number.
    return MPI.DOUBLE.Create_contiguous(components).Commit() if components > 1 else MPI.DOUBLE
