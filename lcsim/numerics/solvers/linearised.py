"""Linear solves with the Hessian at any state, stable or not: by LDLᵀ factors, or by MINRES."""

from collections.abc import Callable

import numpy as np

from lcsim.errors import SolverError
from lcsim.inputs.method import PetscOptions
from lcsim.numerics.fem.runtime import PETSc
from lcsim.numerics.solvers.minimisers.damped_newton import WITH_INERTIA
from lcsim.numerics.solvers.options import Options
from lcsim.numerics.solvers.step import StepSolver
from lcsim.tensors import Array

_ITERATIVE: PetscOptions = {"ksp_type": "minres", "ksp_rtol": 1e-8, "ksp_max_it": 5000}


class _Shell:
    """A function of owned rows, as PETSc calls a matrix or a preconditioner."""

    def __init__(self, function: Callable[[Array], Array], width: int) -> None:
        self.function, self.width = function, width

    def mult(self, owner: object, source: PETSc.Vec, target: PETSc.Vec) -> None:
        target.array[:] = self.function(source.array_r.reshape(-1, self.width).copy()).ravel()

    apply = mult


class LinearisedSolver:
    """By factors where the method has them, and else by MINRES with the steps' preconditioner."""

    def __init__(self, solver: StepSolver) -> None:
        self.problem, self.solver, self._shift = solver.problem, solver, 0.0
        problem, comm = self.problem, self.problem.domain.comm
        self.is_factorised = solver.only_newton
        self.options = Options(solver.method, WITH_INERTIA if self.is_factorised else _ITERATIVE)
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(self.options.prefix)
        size, width = (problem.fixed.size, PETSc.DECIDE), problem.x.shape[1]
        mat = PETSc.Mat().createPython(
            (size, size), _Shell(lambda change: problem.jacobian_action(change), width), comm
        )
        self._solution, self._right = mat.createVecs()
        if not self.is_factorised:
            self.ksp.setOperators(mat)
            self.ksp.getPC().setType("python")
            self.ksp.getPC().setPythonContext(_Shell(self._precondition, width))

    def _precondition(self, force: Array) -> Array:
        preconditioner, u = self.solver.lbfgs.preconditioner, self.problem.fields.u
        change = preconditioner.q_change(force)
        change[:, u] = preconditioner.potential_correction(force[:, u])
        return change

    def update(self, shift: float) -> None:
        """To the present state, with the viscous term at this weight."""
        problem, self._shift = self.problem, shift
        problem.weight.set(shift)
        problem.update_copies()
        if self.is_factorised:
            self.ksp.setOperators(problem.jacobian())
        else:
            self.solver.preconditioner.follow_step()
        with self.options.active():
            self.ksp.setFromOptions()
            self.ksp.setUp()
        problem.weight.set(0)

    def solve(self, force: Array) -> Array:
        """Owned rows, like the force."""
        problem = self.problem
        self._right.array[:] = np.where(problem.fixed, 0, force).ravel()
        problem.weight.set(self._shift)
        self.ksp.solve(self._right, self._solution)
        problem.weight.set(0)
        if self.ksp.getConvergedReason() < 0:
            raise SolverError(
                "the linearised equations could not be solved. Try solver.linear: direct."
            )
        return np.where(problem.fixed, 0, self._solution.array_r.reshape(force.shape))
