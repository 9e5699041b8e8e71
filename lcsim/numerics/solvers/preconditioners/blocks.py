"""The constant block preconditioner: one scalar matrix for all components of Q, and one for u."""

from functools import cached_property

import numpy as np
from ufl import dot, grad

from lcsim.inputs.method import Method, PetscOptions
from lcsim.numerics.fem.assembly import Matrix
from lcsim.numerics.fem.internals import Parameter
from lcsim.numerics.fem.runtime import PETSc, fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.options import Options
from lcsim.numerics.solvers.preconditioners.triangular import TriangularSolver
from lcsim.tensors import Array

_FACTOR = {"ksp_type": "preonly", "pc_type": "cholesky"}
_SERIAL_FACTOR = _FACTOR | {"pc_factor_mat_ordering_type": "nd"}
_PARALLEL_FACTOR = _FACTOR | {"pc_factor_mat_solver_type": "mumps"}
_MULTIGRID: PetscOptions = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    # Weak links are left out of the aggregates, or flat cells would spoil them.
    "pc_gamg_threshold": 0.02,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# The matrix for Q is rebuilt when the step has changed by more than this factor.
_STALE = 1.3
# Between these numbers of nodes, `TriangularSolver` pay for their compilation and for SuperLU's memory.
_SWEPT = (500, 250_000)


def _without_zeros(mat: PETSc.Mat) -> PETSc.Mat:
    """On a grid, a third to a half of the stiffness matrix's entries vanish."""
    starts, columns, values = mat.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    diagonal = mat.getDiagonal().array_r
    kept = np.abs(values) > 1e-11 * diagonal[rows]
    starts = np.concatenate([[0], np.cumsum(kept)])[starts].astype(columns.dtype)
    return PETSc.Mat().createAIJ(
        mat.getSizes(), csr=(starts, columns[kept], values[kept]), comm=mat.comm
    )


class Block:
    """Applies the approximate inverse of a scalar matrix to the rows of an array."""

    def __init__(self, matrix: Matrix, options: Options, source: Array, target: Array) -> None:
        self.matrix, self.options = matrix, options
        comm, self._rows = matrix.mat.comm, (source, target)
        self._triangular: TriangularSolver | None = None
        self._is_plain = options.preset is _SERIAL_FACTOR and not options.own
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(options.prefix)
        self._pairs = [
            [PETSc.Vec().createWithArray(row, comm=comm) for row in rows]
            for rows in zip(source, target, strict=True)
        ]

    def refresh(self, added: Array | None = None) -> Array:
        """Assemble, with something `added` to the diagonal. Returns the diagonal."""
        mat = _without_zeros(self.matrix())
        diagonal = mat.getDiagonal()
        if added is not None:
            diagonal.array += added
            mat.setDiagonal(diagonal)
        if self._is_plain and _SWEPT[0] < mat.size[0] < _SWEPT[1]:
            self._triangular = TriangularSolver(mat, *self._rows)
            return diagonal.array_r.copy()
        mat.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp.setOperators(mat)
        with self.options.active():
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.apply()
        return diagonal.array_r.copy()

    def apply(self) -> None:
        if self._triangular:
            return self._triangular()
        for source, target in self._pairs:
            source.stateIncrease()
            self.ksp.solve(source, target)


class BlockPreconditioner:
    """Works on arrays with a row per component, which the solves and the mixing both want."""

    # Three cost less than the paper's residual, and give as few iterations as a factorisation.
    cycles = 3

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, domain = problem, problem.domain
        self.method = method
        factor = _SERIAL_FACTOR if domain.comm.size == 1 else _PARALLEL_FACTOR
        multigrid = {**_MULTIGRID, "pc_mg_multiplicative_cycles": self.cycles}
        self._preset = multigrid if method.multigrid_for_blocks(domain.scale) else factor
        self._source, self._target = np.zeros((2, problem.x.shape[1], domain.owned))
        self._trial, self._test = fd.TrialFunction(domain.space), fd.TestFunction(domain.space)
        self._mass, self._stiffness = Parameter("mass"), Parameter("stiffness")
        self._lumped = Parameter("lumped")
        edges = (
            domain.vertices[domain.cell_vertices[:, 1]]
            - domain.vertices[domain.cell_vertices[:, 0]]
        )
        self._square_edge = float(domain.max((edges**2).sum(axis=1).max(initial=0)))
        self.has_potential = bool(domain.max(np.array(float(not problem.fixed[:, -1].all()))))

    def _block(self, matrix: Matrix, prefix: str, source: Array, target: Array) -> Block:
        return Block(matrix, Options(self.method, self._preset, prefix), source, target)

    @cached_property
    def _q_matrix(self) -> Matrix:
        """(viscosity/Δt + β1) M + L/2 K"""
        v, w, model = self._trial, self._test, self.problem.model
        form = self._stiffness * dot(grad(v), grad(w)) * model.dx_gradients
        form += self._mass * self._lumped * v * w * model.dx_nodal
        form += self._mass * (1 - self._lumped) * v * w * model.dx
        return Matrix(self.problem.domain, form, self.problem.fixed[:, :1])

    def q_block(self, source: Array, target: Array) -> Block:
        return self._block(self._q_matrix, "q_", source, target)

    @cached_property
    def _q(self) -> Block:
        return self.q_block(self._source[:-1], self._target[:-1])

    @cached_property
    def _u(self) -> Block:
        """ε1 K"""
        problem, product = self.problem, dot(grad(self._trial), grad(self._test))
        form = sum(value * product * dx for value, dx in problem.model.permittivities)
        matrix = Matrix(problem.domain, form, problem.fixed[:, -1:], problem.floating.joined_rows())
        block = self._block(matrix, "u_", self._source[-1:], self._target[-1:])
        block.refresh()
        self._permittivity = problem.model.coefficients.eps1
        return block

    def follow_coefficients(self) -> None:
        """Those of Q are rebuilt when their step changes. That of u, if its size has."""
        if (
            "_u" in vars(self)
            and not 1 / _STALE < self._permittivity / self.problem.model.coefficients.eps1 < _STALE
        ):
            self._permittivity = self.problem.model.coefficients.eps1
            self._u.refresh()

    def set_mass(self, mass: float) -> None:
        problem, c = self.problem, self.problem.model.coefficients
        self._mass.set(mass)
        self._stiffness.set(problem.scheme.centre * c.stiffness(problem.physics.d))
        # Where stiffness outweighs mass in a cell, lumping changes little but the sparsity.
        is_small = mass * self._square_edge < 6 * self._stiffness.array[0]
        self._lumped.set(float(is_small and problem.domain.layout.degree == 1))

    def follow_step(self) -> None:
        problem, c = self.problem, self.problem.model.coefficients
        mass = c.viscosity * problem.weight.array[0] + max(problem.model.p.beta1.array[0], 0)
        if not 1 / _STALE < self._mass.array[0] / mass < _STALE:
            self.set_mass(mass)
            self._q.refresh()

    def correction(self, residual: Array) -> Array:
        """What to add to the unknown, (components, nodes). The array is reused."""
        self.q_correction(residual)
        self.potential_correction(residual[:, -1])
        return self._target

    def q_correction(self, residual: Array) -> None:
        np.negative(residual.T, out=self._source)
        self._q.apply()

    def potential_correction(self, residual: Array) -> Array:
        # The energy is concave in u, so this block's sign is opposite to that of Q's.
        if self.has_potential:
            block, self._source[-1] = self._u, residual
            block.apply()
        return self._target[-1]
