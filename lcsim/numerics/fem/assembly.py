"""Assembly of UFL forms by the batched kernels, with all look-ups done once."""

import ctypes
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Protocol

import numpy as np
import ufl

from lcsim.numerics.fem import kernels
from lcsim.numerics.fem.domain import Domain, Patch
from lcsim.numerics.fem.internals import (
    constants_on_cells,
    insertion_address,
    nodal_array,
    parameters_of,
)
from lcsim.numerics.fem.lowering import Source, sources
from lcsim.numerics.fem.runtime import PETSc, fd
from lcsim.physics.fields import Expr
from lcsim.tensors import Array

# An array of rows, and the rows that each cell reads or writes.
Indexed = tuple[Array, Array]
# A density, and where it is integrated.
Integral = tuple[Expr, ufl.Measure]

# Sums are kept per block of cells, so that rounding does not grow with the mesh.
_CELLS_PER_PARTIAL_SUM = 1024


def _addresses(arrays: Sequence[Array]) -> ctypes.Array:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


def _over_nodes(
    domain: Domain,
    source: Source,
    target: kernels.Target,
    bound: list[Indexed],
    patches: list[Patch],
) -> tuple[list[Indexed], list[Patch]]:
    """A lumped kernel gets, in place of the cells, their nodes, and the volumes of those."""
    nodes = np.arange(domain.size)[:, None]
    volumes = reduce(np.add, (domain.volumes_at_nodes(each.cells) for each in patches))
    found = [(bound[0][0], nodes // _CELLS_PER_PARTIAL_SUM if target == "totals" else nodes)]
    for (data, rows), (kind, _) in zip(bound[1:], source.arguments, strict=True):
        data = volumes if kind == "coordinates" else data
        found.append((data, rows if kind == "constant" else nodes))
    return found, [Patch(np.flatnonzero(volumes))]


class _Loops:
    """A form's kernels, bound to arrays. The arrays must be changed in place only."""

    def __init__(
        self,
        domain: Domain,
        form: ufl.Form,
        target: kernels.Target,
        output: Indexed,
        inputs: Mapping[str | fd.Function, Indexed] | None = None,
        only_cells: Array | None = None,
    ) -> None:
        self._calls: list[tuple[kernels.Loop, int, int, ctypes.Array, ctypes.Array]] = []
        self._keep_alive: list[Array] = []
        self._domain = domain
        inputs, constants = inputs or {}, parameters_of(form)
        block = math.prod(form.arguments()[0].ufl_shape)
        nothing = np.zeros((0, 1), dtype=np.int32)

        def bind(kind: str, number: int) -> Indexed:
            if kind == "coordinates":
                return inputs.get(kind) or (domain.vertices, domain.cell_vertices)
            if kind == "coefficient":
                if (function := form.coefficients()[number]) in inputs:
                    return inputs[function]
                is_nodal = function.ufl_element().family() == "Lagrange"
                rows = domain.cell_nodes if is_nodal else function.cell_node_map().values
                return nodal_array(function), rows
            return constants[number].array, nothing

        def add(source: Source, bound: list[Indexed], patches: list[Patch]) -> None:
            shapes = [(bound[0][1].shape[1], block)] + [
                (rows.shape[1], data.size if kind == "constant" else math.prod(data.shape[1:]))
                for (data, rows), (kind, _) in zip(bound[1:], source.arguments, strict=True)
            ]
            loop = kernels.compile_loop(source, target, shapes)
            for patch in (each for each in patches if len(each.cells)):
                self._add_call(loop, bound, patch.cells, patch.facet)

        for source in sources(form):
            bound = [output, *(bind(*argument) for argument in source.arguments)]
            patches = [patch for number in source.subdomains for patch in domain.patches[number]]
            if only_cells is not None:
                patches = [
                    replace(each, cells=each.cells[only_cells[each.cells]]) for each in patches
                ]
            if source.is_lumped:
                bound, patches = _over_nodes(domain, source, target, bound, patches)
            add(source, bound, patches)

    def _add_call(self, loop: kernels.Loop, bound: list[Indexed], cells: Array, facet: int) -> None:
        data = [array for array, _ in bound]
        # Arguments on the same nodes share one map, and so its place in the cache.
        maps = [self._domain.map_of(rows, cells, kernels.BATCH) for _, rows in bound]
        self._keep_alive += data + maps
        self._calls.append((loop, len(cells), facet, _addresses(data), _addresses(maps)))

    def run(self) -> None:
        for loop, cells, facet, data, maps in self._calls:
            if error := loop(cells, facet, data, maps):
                raise PETSc.Error(error)


class Vector:
    """A linear form. A call returns this rank's own contributions, in an array that is reused."""

    def __init__(self, domain: Domain, form: ufl.Form, only_cells: Array | None = None) -> None:
        self.values = np.zeros((domain.size, form.arguments()[0].function_space().block_size))
        output = (self.values, domain.cell_nodes)
        self._loops = _Loops(domain, form, "vector", output, only_cells=only_cells)

    def __call__(self) -> Array:
        self.values.fill(0)
        self._loops.run()
        return self.values


class Ties(Protocol):
    """Sets of nodes that share one unknown of a scalar field."""

    def joined_rows(self) -> Array | None: ...

    def spread(self, u: Array) -> None: ...

    def collect(self, fluxes: Array, with_charges: bool) -> None: ...


# Those, and the column of their field.
Tied = tuple[Ties, int]


class Linearisation:
    """A form that is linear in the function `change`, as a map of owned values."""

    def __init__(
        self, domain: Domain, form: ufl.Form, change: fd.Function, fixed: Array, tied: Tied
    ) -> None:
        self.domain, self._fixed, self._tied = domain, np.flatnonzero(fixed), tied
        self._vector, self._change = Vector(domain, form), nodal_array(change)

    def __call__(self, change: Array) -> Array:
        """Zero where the unknown is `fixed`. The array is reused."""
        domain, (ties, column) = self.domain, self._tied
        self._change[: domain.owned].reshape(change.shape)[:] = change
        ties.spread(self._change[:, column])
        domain.update_ghosts(self._change)
        values = self._vector()
        domain.collect_ghosts(values)
        ties.collect(values[:, column], with_charges=False)
        values.ravel()[self._fixed] = 0
        return values[: domain.owned].reshape(change.shape)


class Totals:
    """Several integrals in one pass over the mesh. A call returns this rank's part of each."""

    def __init__(self, domain: Domain, integrals: Sequence[Sequence[Integral]]) -> None:
        """Each total is the sum of a list of integrals."""
        slot = ufl.TestFunction(constants_on_cells(domain.mesh, len(integrals)))
        form = sum(f * slot[k] * dx for k, parts in enumerate(integrals) for f, dx in parts)
        blocks = np.arange(len(domain.cell_nodes))[:, None] // _CELLS_PER_PARTIAL_SUM
        count = max(len(blocks), domain.size) // _CELLS_PER_PARTIAL_SUM + 1
        self._partial = np.zeros((count, len(integrals)))
        self._loops = _Loops(domain, form, "totals", (self._partial, blocks))

    def __call__(self) -> Array:
        self._partial.fill(0)
        self._loops.run()
        return self._partial.sum(axis=0)


class Pointwise:
    """Expressions of a nodal array's rows, evaluated at chosen nodes.

    Each node poses as a cell of volume 1 on which the field is constant.
    """

    def __init__(
        self, domain: Domain, nodal: Array, nodes: Array, expressions: Callable[[Expr], list[Expr]]
    ) -> None:
        symbol = ufl.Coefficient(constants_on_cells(domain.mesh, nodal.shape[1]))
        results = ufl.as_vector(expressions(symbol))
        slot = ufl.TestFunction(constants_on_cells(domain.mesh, len(results)))
        form = ufl.inner(results, slot) * domain.measure_of(np.arange(len(nodes)))(degree=0)
        dimension = domain.layout.geometry.dimension
        cell = np.vstack([np.zeros(dimension), np.eye(dimension)])
        cell[1, 0] = math.factorial(dimension)
        corners = np.broadcast_to(np.arange(dimension + 1), (len(nodes), dimension + 1))
        self.values = np.zeros((len(nodes), len(results)))
        output = (self.values, np.arange(len(nodes))[:, None])
        inputs = {"coordinates": (cell, corners), symbol: (nodal, nodes[:, None])}
        self._loops = _Loops(domain, form, "vector", output, inputs)

    def __call__(self) -> Array:
        self.values.fill(0)
        self._loops.run()
        return self.values


class Matrix:
    """A bilinear form, with the identity in the rows and columns of `fixed` (owned, block)."""

    def __init__(
        self, domain: Domain, form: ufl.Form, fixed: Array, tied: Tied | None = None
    ) -> None:
        block, joined = fixed.shape[1], tied[0].joined_rows() if tied else None
        size = (domain.owned * block, PETSc.DECIDE)
        room = tuple(block * domain.neighbour_counts.repeat(block, axis=1))
        self.mat = PETSc.Mat().createAIJ((size, size), bsize=block, nnz=room, comm=domain.comm)
        self.mat.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        first = domain.offsets[domain.comm.rank] * block
        self._fixed = (first + np.flatnonzero(fixed)).astype(PETSc.IntType)
        address = insertion_address()
        # The struct Matrix of lanes.hpp.
        fields = [self.mat.handle, address, domain.rows.ctypes.data, PETSc.InsertMode.ADD_VALUES]
        output = (np.array(fields, dtype=np.uint64), domain.cell_nodes)
        self._loops, self._whole = _Loops(domain, form, "matrix", output), self.mat
        self._sharing = None
        if tied and joined is not None:
            self._sharing = self._sharing_matrix(first, joined, block, tied[1])
            self._assemble()
            self.mat = self._whole.ptap(self._sharing)
            self.mat.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)

    def _sharing_matrix(self, first: int, joined: Array, block: int, column: int) -> PETSc.Mat:
        """From the unknowns to the nodal values. Its zeros keep a place for every diagonal."""
        from scipy.sparse import csr_matrix

        rows = np.arange(len(joined) * block)
        source = first + rows
        source[column::block] = joined * block + column
        led = rows[source != first + rows]
        places = np.append(rows, led), np.append(source, first + led)
        values = np.repeat([1.0, 0.0], [len(rows), len(led)])
        csr = csr_matrix((values, places), (len(rows), self.mat.size[1]))
        indices = (each.astype(PETSc.IntType) for each in (csr.indptr, csr.indices))
        return PETSc.Mat().createAIJ(
            self.mat.sizes, block, csr=(*indices, csr.data), comm=self.mat.comm
        )

    def _assemble(self) -> None:
        if self._whole.assembled:
            self._whole.zeroEntries()
        else:  # no cell touches a periodic copy's row, so its diagonal needs a place
            rows = self._fixed[:, None]
            self._whole.setValuesRCV(rows, rows, np.zeros(rows.shape), addv=True)
        self._loops.run()
        self._whole.assemble()

    def __call__(self) -> PETSc.Mat:
        self._assemble()
        if self._sharing:
            self._whole.ptap(self._sharing, result=self.mat)
        self.mat.zeroRowsColumns(self._fixed, 1.0)
        return self.mat
