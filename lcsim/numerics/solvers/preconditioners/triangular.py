"""Triangular solves for all components of a field at once, on SuperLU's factors.

They wait for memory, and those of PETSc and CHOLMOD read the factor again for each component.
"""

import ctypes
from functools import cache
from importlib import resources

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lcsim.numerics.fem.internals import address, build_library
from lcsim.numerics.fem.runtime import PETSc
from lcsim.tensors import Array


@cache
def _library(count: int) -> ctypes.CDLL:
    code = resources.files(__package__).joinpath("triangular.hpp").read_text("utf-8")
    return build_library(f"#define COUNT {count}\n{code}")


class TriangularSolver:
    """On one rank. A call solves for each row of `source`, into `target`."""

    def __init__(self, mat: PETSc.Mat, source: Array, target: Array) -> None:
        (count, size), self._library = source.shape, _library(len(source))
        order = mat.getOrdering("nd")[0].indices
        matrix = sparse.csr_matrix(mat.getValuesCSR()[::-1], shape=(size, size))[order][:, order]
        options = {"SymmetricMode": True}
        factors = splu(matrix.T, "NATURAL", 0, relax=1, panel_size=4, options=options)
        lower = factors.L
        lower.data[lower.indices == np.arange(size).repeat(np.diff(lower.indptr))] = 0
        lower.eliminate_zeros()
        self._arrays = [
            order[np.argsort(factors.perm_c)].astype(np.int32),
            lower.indptr.astype(np.int32),
            lower.indices.astype(np.int32),
            lower.data.astype(np.float32),  # enough for a preconditioner
            1 / factors.U.diagonal(),
            np.zeros((size, 1 << (count - 1).bit_length())),
            source,
            target,
        ]
        self._arguments = [ctypes.c_int64(size), *map(address, self._arrays)]

    def __call__(self) -> None:
        self._library.solve(*self._arguments)
