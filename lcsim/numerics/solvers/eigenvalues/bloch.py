"""The Hessian of a 1D cell for Bloch waves v(z) exp(i k·x), with k in the plane of the cell.

A wave's gradient is v′ along z and i k v across. The second variation of the model's own energy
densities is therefore a polynomial of degree 2 in k, whose coefficients are assembled once.
"""

from dataclasses import dataclass

import numpy as np
import ufl
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph, linalg

from lcsim.errors import SolverError
from lcsim.numerics.fem.assembly import Matrix
from lcsim.numerics.fem.internals import Parameter
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import elastic_rate
from lcsim.physics.fields import Expr, Fields
from lcsim.tensors import Array

# Of Arnoldi's residual. The rate's error is about its square.
_TOLERANCE, _KRYLOV_VECTORS = 1e-5, 10
# How near the shift comes to the lower bound of the rates, as a part of that.
_NEARNESS = 0.02


@dataclass(frozen=True)
class BlochMode:
    rate: float
    # The rate's derivatives by kx and ky.
    slope: Array
    # Complex rows of the state, in the layout's order.
    shape: Array


def _band(matrices: list[sparse.csr_matrix], below: int, above: int) -> Array:
    """In LAPACK's band storage: (matrices, columns, diagonals)."""
    bands = np.zeros((len(matrices), matrices[0].shape[0], below + above + 1))
    for band, matrix in zip(bands, matrices, strict=True):
        entries = sparse.tril(matrix, above).tocoo()
        band[entries.col, above + entries.row - entries.col] = entries.data
    return bands


class BlochOperator:
    """That of one state. It is whole on each rank, and needs no communication."""

    def __init__(self, terms: list[sparse.csr_matrix], entries: Array, problem: Problem) -> None:
        """`terms` multiply 1, i kx, i ky, kx², kx ky and ky², and the last is the viscous one.

        `entries` are the places of their unknowns in a whole, flattened state.
        """
        self._terms, self._entries, self._stacked = terms, entries, sparse.vstack(terms[1:-1])
        self._master, self._columns = problem.domain.layout.master, problem.fields.width
        self.elastic_rate = elastic_rate(problem)
        evolves = problem.fields.is_evolving[entries % self._columns]
        self.has_potential = not evolves.all()
        pattern = sum(map(abs, terms), start=abs(terms[0])).tocoo()
        self._width = width = int(np.abs(pattern.row - pattern.col).max())
        self._whole = _band(terms, width, 2 * width)  # with room for pivoting
        self._at_fixed_u = _band([each[evolves][:, evolves] for each in terms], width, 0)
        self._start = np.random.default_rng(0).normal(size=len(entries)) + 0j

    def _shift_below_all(self, powers: Array) -> float:
        """The potential's response only raises the rates, so Cholesky's test needs Q alone."""
        hessian, viscous = np.tensordot(powers, self._at_fixed_u[:-1], 1), self._at_fixed_u[-1]
        unit = self.elastic_rate

        def is_below(rate: float) -> bool:
            return not lapack.zpbtrf((hessian - rate * viscous).T, lower=1, overwrite_ab=1)[1]

        is_positive, near, far = is_below(0.0), 0.0, unit
        sign = 1 if is_positive else -1
        while is_below(sign * far) == is_positive:
            if not (far := 4 * (near := far)) < 1e30 * unit:
                raise SolverError("the Hessian is not finite. Check the state with lcsim plot.")
        low, high = sorted((sign * near, sign * far))
        while high - low > max(_NEARNESS * abs(low), unit):
            middle = (low + high) / 2
            low, high = (middle, high) if is_below(middle) else (low, middle)
        return low - 0.1 * unit

    def lowest(self, k: Array) -> BlochMode:
        """The mode of least rate with this wave vector, by shift and invert."""
        (kx, ky), width, viscous = k, self._width, self._terms[-1]
        powers = np.array([1, 1j * kx, 1j * ky, kx * kx, kx * ky, ky * ky])
        shift = self._shift_below_all(powers)
        band = np.tensordot(np.append(powers, -shift), self._whole, 1).T
        factors, pivots, _ = lapack.zgbtrf(band, width, width, overwrite_ab=1)

        def inverse(change: Array) -> Array:
            return lapack.zgbtrs(factors, width, width, viscous @ change, pivots)[0]

        try:
            _, found = linalg.eigs(
                linalg.LinearOperator(viscous.shape, inverse, dtype=complex),
                k=1,
                v0=inverse(inverse(self._start)),
                ncv=min(_KRYLOV_VECTORS, len(self._start)),
                tol=_TOLERANCE,
            )
        except linalg.ArpackError:
            raise SolverError(
                f"the eigensolver did not converge at the period {2 * np.pi / np.hypot(*k):.3g}. "
                "Leave that out of --period."
            ) from None
        mode = inverse(found[:, 0])
        norm = np.vdot(mode, viscous @ mode).real
        rate = shift + np.vdot(mode, viscous @ found[:, 0]).real / norm
        # By the theorem of Hellmann and Feynman.
        slopes = np.array([[1j, 0, 2 * kx, ky, 0], [0, 1j, 0, kx, 2 * ky]])
        slope = slopes @ ((self._stacked @ mode).reshape(5, -1) @ mode.conj())
        shape = np.zeros((len(self._master), self._columns), dtype=complex)
        shape.flat[self._entries] = mode
        return BlochMode(float(rate), slope.real / norm, shape[self._master])


class BlochHessian:
    """Assembles the operator of a problem's present state. All ranks call this together."""

    def __init__(self, problem: Problem) -> None:
        self.problem, domain, model = problem, problem.domain, problem.model
        change = fd.Function(problem.space)
        # Each weighs a function with its own gradient, then its gradients along x and along y.
        self._weights = [Parameter(f"bloch_{name}", [0.0] * 3) for name in ("trial", "test")]
        trial, test = map(self._wave, (change, fd.TestFunction(problem.space)), self._weights)
        forms = (
            sum(term.force(problem.new + trial, test) * term.measure for term in model.terms),
            sum(term.force(trial, test) * term.measure for term in model.dissipations),
        )
        copies = np.broadcast_to(domain.is_copy[: domain.owned, None], problem.fixed.shape)
        self._energy, self._viscous = (
            Matrix(domain, fd.derivative(form, change), copies) for form in forms
        )

    def _wave(self, function: Expr, weights: Parameter) -> Fields:
        own = self.problem.fields_of(function)
        wave, across = own.times(weights[0]), ufl.as_vector([weights[1], weights[2], 0])
        for name in (field.name for field in self.problem.fields):
            lateral = ufl.outer(own.parts[name], across)
            wave = wave.replaced(**{f"grad_{name}": wave.parts[f"grad_{name}"] + lateral})
        return wave

    def _free_entries(self) -> Array:
        """Of a whole state, in an order that makes the matrices banded."""
        problem, layout = self.problem, self.problem.domain.layout
        is_free = problem.domain.everywhere(1.0 * ~problem.constraints.fixed) > 0
        # A wave has no mean: it needs no gauge, and vanishes on a floating conductor too.
        is_free[:, problem.fields.u] = is_free[:, problem.fields.u].any() & (
            layout.conductor_of < 0
        )
        nodes = layout.master[layout.nodes_of(layout.geometry.cells)]
        pairs = nodes.repeat(nodes.shape[1], axis=1).ravel(), np.tile(nodes, nodes.shape[1]).ravel()
        graph = sparse.csr_matrix((np.ones(len(pairs[0])), pairs), (len(is_free),) * 2)
        order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
        order = order[layout.master[order] == order]
        return np.arange(is_free.size).reshape(is_free.shape)[order][is_free[order]]

    def operator(self) -> BlochOperator:
        domain, width = self.problem.domain, self.problem.fields.width
        entries = self._free_entries()
        row_of_node = np.argsort(np.concatenate(domain.comm.allgather(domain.ids[: domain.owned])))
        rows = row_of_node[entries // width] * width + entries % width

        def assembled(matrix: Matrix, trial: int, test: int) -> sparse.csr_matrix:
            for weights, chosen in zip(self._weights, (trial, test), strict=True):
                weights.set(np.eye(3)[chosen])
            mat = matrix()
            own = sparse.csr_matrix(mat.getValuesCSR()[::-1], (mat.local_size[0], mat.size[1]))
            own.eliminate_zeros()
            return sparse.vstack(domain.comm.allgather(own), "csr")[rows][:, rows]

        self.problem.update_copies()
        pairs = (0, 0), (1, 0), (2, 0), (1, 1), (1, 2), (2, 2)
        uniform, x, y, xx, xy, yy = (assembled(self._energy, *pair) for pair in pairs)
        terms = [uniform, x - x.T, y - y.T, xx, xy + xy.T, yy, assembled(self._viscous, 0, 0)]
        return BlochOperator(terms, entries, self.problem)
