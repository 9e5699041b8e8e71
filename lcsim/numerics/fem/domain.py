"""The distributed mesh, and how its nodes relate to those of the whole mesh."""

import hashlib
import zlib
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations
from weakref import WeakValueDictionary

import numpy as np
import ufl

from lcsim import parallel
from lcsim.exchange import ALONE, Lookup, Ranks
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.inputs.method import Scale
from lcsim.mesh.neighbours import nearest
from lcsim.mesh.parts import is_shared_out
from lcsim.mesh.simplices import Geometry
from lcsim.numerics.fem import internals
from lcsim.numerics.fem.lowering import LUMPED
from lcsim.numerics.fem.runtime import MPI, PETSc, fd
from lcsim.tensors import Array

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


def distribute(geometry: Geometry) -> internals.Mesh:
    """The parts of a mesh stay where they are. A whole one is partitioned by PETSc."""
    ranks, count, name = Ranks(parallel.world()), geometry.vertex_count, f"{MESH_NAME}_topology"
    if is_part := geometry.ranks.size > 1:
        ids = geometry.node_ids(1)
        points = ranks.in_order(ids, geometry.points, count)
        plex = internals.plex_of(ids[geometry.cells], points, count, name)
    elif is_shared_out(geometry.cell_count, geometry.dimension, ranks):
        cells = geometry.cells[ranks.share(geometry.cell_count)]
        plex = internals.plex_of(cells, geometry.points[ranks.share(count)], count, name)
    else:
        plex = internals.plex_on_one_rank(geometry.cells, geometry.points, name)
    distribution = DISTRIBUTION | {"partition": not is_part}
    # A built-in shape's cells are in a good order already.
    reorder = not (geometry.sides_cover_exterior and (is_part or ranks.size == 1))
    with internals.sparing_firedrake():
        return fd.Mesh(plex, name=MESH_NAME, distribution_parameters=distribution, reorder=reorder)


class Domain:
    """A nodal array has a row for each node that this rank owns, then for each ghost.

    A periodic copy of a node is treated like a ghost: it takes its master's value, and what is
    assembled into it goes to its master. The layout may be whole, or a part that need not have the
    same cells as this rank of the mesh: `local` fetches from it.
    """

    def __init__(self, layout: Layout, mesh: internals.Mesh | None = None) -> None:
        self.layout, self.mesh = layout, mesh or distribute(layout.geometry)
        self.comm, self.ranks = self.mesh.comm, Ranks(parallel.world())
        self.space = fd.FunctionSpace(self.mesh, "CG", layout.degree)
        self.owned, self.size = internals.node_counts(self.space)
        self.cell_nodes = self.space.cell_node_map().values
        self.cell_vertices = self.mesh.coordinates.cell_node_map().values
        coordinates = self.mesh.coordinates.dat.data_ro_with_halos
        self.vertices = coordinates.reshape(-1, layout.geometry.dimension)
        internals.drop_scaffolding(self.mesh)
        # For each local node, its number in the whole mesh. Results are stored in that order.
        self.ids = self._identify_nodes()
        self._sort_corners()
        self.xyz, self.master = self.local(layout.xyz), self.local(layout.master)
        self.is_copy = self.master != self.ids
        self.offsets = np.cumsum([0, *self.comm.allgather(self.owned)])
        # For each local node, its row in distributed vectors and matrices.
        self.rows = self._number_rows()
        self._links = self._link_ghosts()
        self.scale = Scale(layout.node_count, layout.geometry.dimension, self.comm.size)
        self.patches: dict[int, list[Patch]] = {}
        self._maps = WeakValueDictionary[object, Array]()

    def vector_space(self, components: int) -> internals.Space:
        return fd.VectorFunctionSpace(self.mesh, "CG", self.layout.degree, dim=components)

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
        layout, reach = self.layout, 1e-8 * np.abs(self.layout.geometry.bounds).max()
        distances, ids = nearest(layout.ranks, layout.nodes, layout.ids, positions, reach)
        assert distances.max(initial=0) <= 1e-6 * layout.geometry.extent.max()
        return ids

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.ranks, self.layout.ids, self.ids)

    def local(self, per_node: Array) -> Array:
        """From the layout's nodes to this rank's. All ranks call this together."""
        return per_node[self.ids] if self.layout.ranks.size == 1 else self._lookup(per_node)

    def _of_simplices(self, simplices: Array, values: Array, corners: Array) -> Array:
        """From a value for each of the layout's simplices, to those with these local corners."""
        keys, wanted = (np.sort(ids, axis=1) for ids in (simplices, self.ids[corners]))
        if self.layout.ranks.size > 1:
            return Lookup(self.ranks, self.layout.ids[keys], wanted)(values)
        is_here = np.zeros(self.layout.node_count, dtype=bool)
        is_here[wanted] = True
        near = is_here[keys].all(axis=1)
        return Lookup(ALONE, keys[near], wanted)(values[near])

    def _sort_corners(self) -> None:
        """Order each cell's corners as the layout numbers them.

        Firedrake's order depends on the partition, and not every quadrature rule is symmetric:
        results would differ between numbers of ranks by the quadrature error.
        """
        order = np.argsort(self._corner_ids(), axis=1)
        barycentric = _barycentric(self.reference_nodes)
        if (order != np.arange(order.shape[1])).any():
            self.cell_vertices = np.take_along_axis(self.cell_vertices, order, axis=1)
        if self.layout.degree == 1:  # the nodes are the vertices
            self.cell_nodes = self.cell_vertices
            return
        self.cell_nodes = self.cell_nodes.copy()
        for permutation in permutations(range(order.shape[1])):
            gaps = np.abs(barycentric[:, None] - barycentric[:, permutation]).sum(axis=2)
            chosen = (order == permutation).all(axis=1)
            self.cell_nodes[chosen] = self.cell_nodes[chosen][:, gaps.argmin(axis=1)]

    def _number_rows(self) -> Array:
        rows = internals.global_rows(self.space)
        if self.layout.periodic_axes:
            layout = self.layout
            is_repeated = self.local(layout.joined(layout.master != layout.ids))
            masters = np.flatnonzero((is_repeated & ~self.is_copy)[: self.owned])
            lookup = Lookup(self.ranks, self.ids[masters], self.master[self.is_copy])
            rows[self.is_copy] = lookup(rows[masters])
        return rows

    def _link_ghosts(self) -> PETSc.SF | None:
        if self.comm.size == 1 and not self.layout.periodic_axes:
            return None
        ghosts = np.flatnonzero(self.is_copy | (np.arange(self.size) >= self.owned))
        return star_forest(self.comm, ghosts, self.rows[ghosts], self.offsets)

    def update_ghosts(self, nodal: Array) -> None:
        if self._links:
            unit = row_type(nodal.shape[1])
            self._links.bcastBegin(unit, nodal, nodal, MPI.REPLACE)
            self._links.bcastEnd(unit, nodal, nodal, MPI.REPLACE)

    def collect_ghosts(self, nodal: Array) -> None:
        """Add what was assembled into ghosts and periodic copies to their owners."""
        if self._links:
            unit = row_type(nodal.shape[1])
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

    def volumes_at_nodes(self, cells: Array) -> Array:
        """Each local node's share of these cells, as a column. Equal sets of cells share one."""
        key = hashlib.sha256(cells.astype(np.int32).data).digest()
        if (known := self._maps.get(key)) is not None:
            return known
        own = Geometry(self.vertices, self.cell_vertices[cells], self.layout.geometry.axes)
        shares = own.volumes() / self.cell_nodes.shape[1]
        sums = (np.bincount(nodes[cells], shares, self.size) for nodes in self.cell_nodes.T)
        return self._maps.setdefault(key, sum(sums, np.zeros(self.size))[:, None])

    def map_of(self, rows: Array, cells: Array, batch: int) -> Array:
        """The rows of these cells, in whole batches. Equal maps are kept once."""
        if not len(rows):
            return rows
        if len(cells) == len(rows) and not len(rows) % batch and (np.diff(cells) == 1).all():
            return np.ascontiguousarray(rows, dtype=np.int32)
        padded = np.pad(cells, (0, -len(cells) % batch), mode="edge")
        found = np.ascontiguousarray(rows.take(padded, axis=0), dtype=np.int32)
        known = self._maps.setdefault((found.shape, zlib.crc32(found.data)), found)
        return known if known is found or np.array_equal(known, found) else found

    @cached_property
    def nodal_volumes(self) -> Array:
        """Each owned node's share of the liquid crystal, by `nodal_rule`."""
        shares = self.volumes_at_nodes(np.flatnonzero(self.region == LIQUID_CRYSTAL)).copy()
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
        offsets = self.layout.node_count * np.arange(self.comm.size + 1) // self.comm.size
        forest = star_forest(self.comm, np.arange(self.owned), self.ids[: self.owned], offsets)
        return forest, slice(*offsets[self.comm.rank : self.comm.rank + 2])

    def in_layout_order(self, nodal: Array) -> Array:
        """This rank's consecutive share of a field, in the layout's order of nodes."""
        forest, share = self._to_layout_order
        block, unit = (
            np.empty((share.stop - share.start, nodal.shape[1])),
            row_type(nodal.shape[1]),
        )
        forest.reduceBegin(unit, nodal, block, MPI.REPLACE)
        forest.reduceEnd(unit, nodal, block, MPI.REPLACE)
        return block

    def gathered(self, nodal: Array) -> Array:
        """The whole field in the layout's order on rank 0, and no rows on the others."""
        return np.concatenate([nodal[:0], *self.ranks.to_root(self.in_layout_order(nodal))])

    def everywhere(self, nodal: Array) -> Array:
        """The same on all ranks, with periodic copies. The layout must be whole."""
        share = self.in_layout_order(nodal)
        return (np.concatenate(self.comm.allgather(share)) if self.comm.size > 1 else share)[
            self.layout.master
        ]

    @property
    def corner_nodes(self) -> Array:
        """The nodes at `cell_vertices`."""
        if self.layout.degree == 1:
            return self.cell_nodes
        return self.cell_nodes[:, _barycentric(self.reference_nodes).argmax(axis=0)]

    def _corner_ids(self) -> Array:
        """The layout's numbers of each local cell's corners."""
        return self.ids[self.corner_nodes]

    @cached_property
    def region(self) -> Array:
        """The layout's region of each local cell."""
        layout, is_other = self.layout, self.layout.region != LIQUID_CRYSTAL
        found, others = np.zeros(len(self.cell_nodes), np.int32), layout.geometry.cells[is_other]
        if layout.ranks.any(is_other):
            near = self.local(layout.is_on(others))[corners := self.corner_nodes].all(axis=1)
            found[near] = self._of_simplices(others, layout.region[is_other], corners[near])
        return found

    def _measure(self, kind: str, patches: list[Patch]) -> ufl.Measure:
        self.patches[len(self.patches)] = patches
        return fd.Measure(kind, domain=self.mesh, subdomain_id=len(self.patches) - 1)

    def measure_of(self, cells: Array) -> ufl.Measure:
        return self._measure("dx", [Patch(cells.astype(np.int32))])

    def region_measure(self, region: int) -> ufl.Measure:
        return self.measure_of(np.flatnonzero(self.region == region))

    def lumped_measure(self, region: int) -> ufl.Measure:
        """`nodal_rule`, for a term of nodal values alone. That needs no loop over cells."""
        cells = self.region_measure(region)
        return cells(metadata={"quadrature_rule": self.nodal_rule, LUMPED: 1})

    def surface_measure(self, facets: Array) -> ufl.Measure:
        """Facets as the liquid crystal sees them, be they outer walls or interfaces."""
        is_on, corners = self.local(self.layout.is_on(facets)), self.corner_nodes
        cells = np.flatnonzero((self.region == LIQUID_CRYSTAL) & is_on[corners].any(axis=1))
        patches, present = [], np.ones(len(facets), dtype=bool)
        for facet, vertices in internals.reference_facets(self.space).items():
            own = corners[cells][:, list(vertices)]
            patches.append(Patch(cells[self._of_simplices(facets, present, own)], facet))
        return self._measure("ds", patches)

    @cached_property
    def nodal_rule(self) -> internals.Rule:
        """Equal weights at the nodes. For degree 1 this is mass lumping."""
        return internals.equal_weights(self.space, self.reference_nodes)


@cache
def row_type(components: int) -> MPI.Datatype:
    # PETSc cannot add a derived type of a single number.
    return MPI.DOUBLE.Create_contiguous(components).Commit() if components > 1 else MPI.DOUBLE


def star_forest(comm: MPI.Comm, leaves: Array, targets: Array, offsets: Array) -> PETSc.SF:
    """Links local rows to rows of a vector that is split among the ranks at `offsets`."""
    owner = np.searchsorted(offsets, targets, side="right") - 1
    remote = np.column_stack([owner, targets - offsets[owner]]).astype(PETSc.IntType)
    forest = PETSc.SF().create(comm)
    roots = offsets[comm.rank + 1] - offsets[comm.rank]
    forest.setGraph(roots, leaves.astype(PETSc.IntType), remote.ravel())
    return forest
