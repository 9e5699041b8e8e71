"""The block-diagonal preconditioner: one scalar matrix for all components of each field."""

import math
from collections.abc import Callable

import numpy as np
from ufl import dot, grad

from lcsim.inputs.method import Method, PetscOptions
from lcsim.mesh.simplices import in_chunks
from lcsim.numerics.fem.assembly import Matrix
from lcsim.numerics.fem.internals import Parameter, return_free_memory
from lcsim.numerics.fem.runtime import PETSc, fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.scheme.state import Field
from lcsim.numerics.solvers.options import Options
from lcsim.numerics.solvers.preconditioners.multigrid import Multigrid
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
_CYCLES = "pc_mg_multiplicative_cycles"
# A matrix is rebuilt when the step or its stiffness has changed by more than this factor.
_STALE = 1.3
# Between these numbers of nodes, a `TriangularSolver` is worth its compilation and its memory.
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
        self._rows, self._ksp = (source, target), PETSc.KSP()
        # What solves for all rows at once, unless the user has options for PETSc's own solver.
        self._at_once: Callable[[], None] | None = None
        self._pairs = [
            [PETSc.Vec().createWithArray(row, comm=matrix.mat.comm) for row in rows]
            for rows in zip(source, target, strict=True)
        ]

    def refresh(self, added: Array | None = None) -> Array:
        """Assemble, with something `added` to the diagonal. Returns the diagonal."""
        mat = _without_zeros(self.matrix())
        diagonal = mat.getDiagonal()
        if added is not None:
            diagonal.array += added
            mat.setDiagonal(diagonal)
        self._set_up(mat)
        found = diagonal.array_r.copy()
        for each in (mat, diagonal):
            each.destroy()
        return found

    def _set_up(self, mat: PETSc.Mat) -> None:
        preset, is_plain, self._at_once = self.options.preset, not self.options.own, None
        if is_plain and preset is _SERIAL_FACTOR and _SWEPT[0] < mat.size[0] < _SWEPT[1]:
            self._at_once = TriangularSolver(mat, *self._rows)
            return
        mat.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp.destroy().create(mat.comm)
        self._ksp.setOptionsPrefix(self.options.prefix)
        self._ksp.setOperators(mat)
        with self.options.active():
            self._ksp.setFromOptions()
            self._ksp.setUp()
            if is_plain and _CYCLES in preset and Multigrid.suits(pc := self._ksp.getPC()):
                self._at_once = Multigrid(pc, int(str(preset[_CYCLES])), *self._rows)
                for each in (pc, self._ksp):
                    each.destroy()
                PETSc.garbage_cleanup(mat.comm)
                return_free_memory()
            else:
                self.apply()

    def apply(self) -> None:
        if self._at_once:
            return self._at_once()
        for source, target in self._pairs:
            source.stateIncrease()
            self._ksp.solve(source, target)


class Operator:
    """The matrix of the `Helmholtz` block that a field declares."""

    def __init__(self, problem: Problem, field: Field) -> None:
        self.problem, self.field, domain, model = problem, field, problem.domain, problem.model
        v, w = fd.TrialFunction(domain.space), fd.TestFunction(domain.space)
        self._mass, self._lumped = Parameter("mass"), Parameter("lumped")
        self._stiffness = [Parameter(f"stiffness{k}") for k, _ in enumerate(self._numbers()[1])]
        form, degree = 0, 2 * domain.layout.degree - 2
        for stiffness, dx in zip(self._stiffness, model.regions, strict=False):
            form += stiffness * dot(grad(v), grad(w)) * dx(degree=degree)
            if field.dissipation:
                form += self._mass * self._lumped * v * w * dx(scheme=domain.nodal_rule)
                form += self._mass * (1 - self._lumped) * v * w * dx(metadata=model.dx.metadata())
        tied = (problem.floating, 0) if field.name == "u" else None
        self.matrix = Matrix(domain, form, problem.is_fixed(field.name)[:, None], tied)
        self._square_edge = float(
            domain.max(in_chunks(self._squares, domain.cell_vertices).max(initial=0))
        )

    def _squares(self, cells: Array) -> Array:
        return (np.diff(self.problem.domain.vertices[cells[:, :2]], axis=1) ** 2).sum(axis=(1, 2))

    def _numbers(self) -> tuple[float, list[float]]:
        assert self.field.block
        problem, block = self.problem, self.field.block(self.problem.model)
        share = problem.scheme.centre if self.field.dissipation else 1.0
        mass = block.friction * problem.weight.array[0] + block.reaction
        return mass, [share * abs(each) for each in block.stiffness]

    @property
    def is_stale(self) -> bool:
        mass, stiffness = self._numbers()
        pairs = (mass, self._mass.array[0]), (stiffness[0], self._stiffness[0].array[0])
        return any(new > _STALE * old or old > _STALE * new for new, old in pairs)

    def update(self, mass: float | None = None) -> None:
        """For the problem's present step, or with this weight of M."""
        own, stiffness = self._numbers()
        self._mass.set(mass := mass or own)
        for parameter, value in zip(self._stiffness, stiffness, strict=True):
            parameter.set(value)
        # Where stiffness outweighs mass in a cell, lumping changes little but the sparsity.
        is_small = mass * self._square_edge < 6 * stiffness[0]
        self._lumped.set(float(is_small and self.problem.domain.layout.degree == 1))


class BlockPreconditioner:
    """Works on arrays with a row per component, which the solves and the mixing both want."""

    # Three cost less than the paper's residual, and give as few iterations as a factorisation.
    cycles = 3

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method, self.fields = problem, method, problem.fields
        domain = problem.domain
        factor = _SERIAL_FACTOR if domain.comm.size == 1 else _PARALLEL_FACTOR
        multigrid = {**_MULTIGRID, _CYCLES: self.cycles}
        self._preset = multigrid if method.multigrid_for_blocks(domain.scale) else factor
        self._source, self._target = np.zeros((2, self.fields.width, domain.owned))
        blocks = {f.name: f.block(problem.model) for f in self.fields if f.block}
        is_free = {name: domain.any(~problem.is_fixed(name)) for name in blocks}
        self._free = {f.name: f for f in self.fields if is_free.get(f.name)}
        self._signs = {name: -math.copysign(1, each.stiffness[0]) for name, each in blocks.items()}
        self._built: dict[str, tuple[Operator, Block]] = {}
        self.has_potential = "u" in self._free

    def _block(self, operator: Operator, source: Array, target: Array) -> Block:
        return self.block_of(operator.matrix, f"{operator.field.name.lower()}_", source, target)

    def block_of(self, matrix: Matrix, prefix: str, source: Array, target: Array) -> Block:
        return Block(matrix, Options(self.method, self._preset, prefix), source, target)

    def follow_step(self, evolving: bool = True) -> None:
        """Rebuild the stale blocks of the fields that evolve, or else those of the others."""
        for name, (operator, block) in self._built.items():
            if (name in self.fields.evolving) == evolving and operator.is_stale:
                operator.update()
                block.refresh()

    def _correct(self, name: str, residual: Array) -> None:
        """From the field's own columns of a residual, into its rows of `_target`."""
        source, target = self._source[self.fields[name]], self._target[self.fields[name]]
        if name not in self._built:
            (operator := Operator(self.problem, self._free[name])).update()
            (block := self._block(operator, source, target)).refresh()
            self._built[name] = operator, block
        np.multiply(residual.T, self._signs[name], out=source)
        self._built[name][1].apply()

    def correction(self, residual: Array) -> Array:
        """What to add to the unknown, (components, nodes). The array is reused."""
        for name in self._free:
            self.correct_field(name, residual)
        return self._target

    def correct_field(self, name: str, residual: Array) -> None:
        self._correct(name, residual[:, self.fields[name]])

    def potential_correction(self, residual: Array) -> Array:
        """The same for u alone, from the residual of Gauss's law."""
        if self.has_potential:
            self._correct("u", residual)
        return self._target[self.fields.u]
