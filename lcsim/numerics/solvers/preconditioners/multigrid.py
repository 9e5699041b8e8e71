"""V-cycles for all components of a field at once, on the hierarchy that PETSc's GAMG has built.

PETSc's own cycle reads every matrix, and exchanges every ghost, again for each component.
"""

import ctypes
from functools import cache
from importlib import resources

import numpy as np
from scipy import sparse

from lcsim.numerics.fem.domain import row_type, star_forest
from lcsim.numerics.fem.internals import build_library
from lcsim.numerics.fem.runtime import MPI, PETSc
from lcsim.tensors import Array

# Every rank inverts a level of up to so many rows, which spares the exchanges of all below it.
DENSE = 300


@cache
def _library(count: int) -> ctypes.CDLL:
    code = resources.files(__package__).joinpath("multigrid.hpp").read_text("utf-8")
    return build_library(f"#define COUNT {count}\n{code}", ("-fno-tree-vectorize",))


def _own_rows(mat: PETSc.Mat) -> sparse.csr_matrix:
    starts, columns, values = mat.getValuesCSR()
    return sparse.csr_matrix((values, columns, starts), (len(starts) - 1, mat.size[1]))


class _Level:
    """Its vectors have this rank's rows, and then the ghosts that it or the finer level needs."""

    def __init__(self, mat: PETSc.Mat, from_finer: sparse.csr_matrix | None, width: int) -> None:
        self._first, last = mat.getOwnershipRange()
        own, self.rows = _own_rows(mat), last - self._first
        used = [own.indices, *([] if from_finer is None else [from_finer.indices])]
        self._ghosts = np.unique(np.concatenate([c[(c < self._first) | (c >= last)] for c in used]))
        self.b, self.x, self._work = np.zeros((3, self.rows + len(self._ghosts), width))
        self._links, self._unit = None, row_type(width)
        if mat.comm.size > 1:
            leaves = self.rows + np.arange(len(self._ghosts))
            self._links = star_forest(mat.comm, leaves, self._ghosts, mat.getOwnershipRanges())
        own = self.localised(own)
        self._diagonal = own.diagonal()
        own.data /= self._diagonal.repeat(np.diff(own.indptr))
        self._matrices = [sparse.tril(own, -1, "csr"), sparse.triu(own, 1, "csr")]

    def localised(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        """With this level's local rows for its columns."""
        columns = matrix.indices - self._first
        is_ghost = (columns < 0) | (columns >= self.rows)
        columns[is_ghost] = self.rows + np.searchsorted(self._ghosts, matrix.indices[is_ghost])
        shape = matrix.shape[0], len(self.x)
        return sparse.csr_matrix((matrix.data, columns, matrix.indptr), shape)

    def bind(self, interpolation: sparse.csr_matrix) -> None:
        """Fills the struct Level of multigrid.hpp."""
        self._arrays = [
            [each.indptr.astype(np.int32), each.indices.astype(np.int32), each.data]
            for each in (*self._matrices, interpolation)
        ]
        words = [w for own in self._arrays for w in (self.rows, *(a.ctypes.data for a in own))]
        words += [each.ctypes.data for each in (self._diagonal, self.b, self.x, self._work)]
        self.struct, self._matrices = (ctypes.c_uint64 * len(words))(*words), []

    def update_ghosts(self) -> None:
        if self._links:
            self._links.bcastBegin(self._unit, self.x, self.x, MPI.REPLACE)
            self._links.bcastEnd(self._unit, self.x, self.x, MPI.REPLACE)

    def collect_ghosts(self) -> None:
        if self._links:
            self._links.reduceBegin(self._unit, self.b, self.b, MPI.SUM)
            self._links.reduceEnd(self._unit, self.b, self.b, MPI.SUM)


class _Coarsest:
    """Every rank has all of it."""

    def __init__(self, mat: PETSc.Mat, width: int) -> None:
        self._comm = mat.comm.tompi4py()
        whole = sparse.vstack(self._comm.allgather(_own_rows(mat))).toarray()
        scale = np.outer(*[whole.diagonal() ** -0.5] * 2)
        self._inverse = np.linalg.pinv(whole * scale, 1e-14, hermitian=True) * scale
        self.b, self.x = np.zeros((2, len(whole), width))

    def solve(self) -> None:
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, self.b)
        np.dot(self._inverse, self.b, out=self.x)


class Multigrid:
    """A call applies `cycles` cycles to each row of `source`, into `target`."""

    def __init__(self, pc: PETSc.PC, cycles: int, source: Array, target: Array) -> None:
        self._cycles, self._arrays = cycles, (source.ctypes, target.ctypes)
        self._library, width = _library(len(source)), 1 << (len(source) - 1).bit_length()
        self._levels: list[_Level] = []
        from_finer = None
        for number in reversed(range(pc.getMGLevels())):
            mat = pc.getMGSmoother(number).getOperators()[0]
            if from_finer is not None and mat.size[0] <= DENSE:
                self._levels[-1].bind(from_finer)
                self._coarsest = _Coarsest(mat, width)
                break
            level = _Level(mat, from_finer, width)
            if from_finer is not None:
                self._levels[-1].bind(level.localised(from_finer))
            self._levels.append(level)
            from_finer = _own_rows(pc.getMGInterpolation(number))

    @staticmethod
    def suits(pc: PETSc.PC) -> bool:
        """GAMG may stop early, where a matrix is nearly diagonal."""
        return pc.getMGLevels() > 1 and pc.getMGSmoother(0).getOperators()[0].size[0] <= DENSE

    def _cycle(self, depth: int, from_zero: bool) -> None:
        library, level = self._library, self._levels[depth]
        is_last = depth + 1 == len(self._levels)
        coarser: _Level | _Coarsest = self._coarsest if is_last else self._levels[depth + 1]
        if from_zero:
            level.x[level.rows :] = 0
        else:
            level.update_ghosts()
        library.smooth_forwards(level.struct, from_zero)
        level.update_ghosts()
        coarser.b.fill(0)
        library.restrict_residual(level.struct, coarser.b.ctypes)
        if isinstance(coarser, _Level):
            coarser.collect_ghosts()
            self._cycle(depth + 1, from_zero=True)
            coarser.update_ghosts()
        else:
            self._coarsest.solve()
        library.interpolate(level.struct, coarser.x.ctypes)
        level.update_ghosts()
        library.smooth_backwards(level.struct)

    def __call__(self) -> None:
        finest, (source, target) = self._levels[0].struct, self._arrays
        self._library.load(finest, source)
        for cycle in range(self._cycles):
            self._cycle(0, from_zero=not cycle)
        self._library.store(finest, target)
