"""Newton's method with the true Jacobian, by PETSc's SNES."""

from collections.abc import Callable

import numpy as np

from lcsim.inputs.method import Method, PetscOptions
from lcsim.numerics.fem.runtime import PETSc
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.scheme.state import FieldSet
from lcsim.numerics.solvers.options import Options
from lcsim.numerics.solvers.outcome import ROUNDING_ERROR, Outcome
from lcsim.tensors import Array

# The most that one iteration may change Q, relative to its size.
_LONGEST_MOVE = 0.5


def factorisation(symmetric: bool) -> PetscOptions:
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 100,
    }


def _krylov(fields: FieldSet) -> PetscOptions:
    """GMRES, with multigrid on each field's diagonal block."""
    options: dict[str, str | float] = {"ksp_type": "gmres", "ksp_rtol": 1e-6, "ksp_max_it": 500}
    options |= {"ksp_gmres_restart": 50, "pc_type": "fieldsplit"}
    for k, field in enumerate(fields):
        columns, split = range(fields.width)[fields[field.name]], f"fieldsplit_{k}_"
        options |= {f"pc_{split}fields": ",".join(map(str, columns)), f"{split}pc_type": "gamg"}
        if field.rank:
            options |= {f"{split}mg_levels_pc_type": "pbjacobi", f"{split}pc_gamg_agg_nsmooths": 0}
        else:
            options[f"{split}pc_gamg_esteig_ksp_type"] = "gmres"
    return options


class _WithFlow:
    """The Jacobian with those parts of the flow that its sparse matrix lacks."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def mult(self, owner: object, source: PETSc.Vec, target: PETSc.Vec) -> None:
        problem = self.problem
        assert problem.flow
        problem.jacobian.mat.mult(source, target)
        given, rows = (each.reshape(problem.fixed.shape) for each in (source.array_r, target.array))
        problem.flow.complete(rows, np.where(problem.fixed, 0, given), is_change=True)
        rows[problem.fixed] = given[problem.fixed]


def flow_operators(problem: Problem) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The Jacobian, and the matrix whose factors precondition it."""
    mat = problem.jacobian.mat
    if not problem.flow or problem.flow.is_sparse:
        return mat, mat
    return PETSc.Mat().createPython(mat.sizes, _WithFlow(problem), mat.comm), mat


def linear_solver_for_flow(problem: Problem) -> PetscOptions:
    assert problem.flow
    around: dict[str, str | float | None] = {"ksp_type": "gmres", "ksp_rtol": 1e-10}
    around |= {"ksp_gmres_restart": 100, "ksp_max_it": 400}
    return {**factorisation(symmetric=False), **({} if problem.flow.is_sparse else around)}


class Newton:
    def __init__(
        self, problem: Problem, method: Method, moved: Callable[[Array, Array], Array]
    ) -> None:
        """`moved` applies an update to a state."""
        self._moved = moved
        self.problem, self.method, domain = problem, method, problem.domain
        multigrid = method.multigrid_for_jacobian(domain.scale)
        symmetric = problem.scheme.centre == 1
        linear = _krylov(problem.fields) if multigrid else factorisation(symmetric)
        linear = linear_solver_for_flow(problem) if problem.flow else linear
        preset: PetscOptions = {
            "snes_linesearch_type": "none",
            "snes_max_it": method.max_iterations,
        }
        self.options = Options(method, {**preset, **linear, "snes_max_linear_solve_fail": 3})
        self.x = problem.x[: domain.owned]
        self._solution, residual = problem.jacobian.mat.createVecs()
        self.snes = PETSc.SNES().create(domain.comm)
        self.snes.setOptionsPrefix(self.options.prefix)
        self.snes.setFunction(self._function, residual)
        self.snes.setJacobian(self._jacobian, *flow_operators(problem))
        self.snes.setConvergenceTest(self._has_converged)
        with self.options.active():
            self.snes.setFromOptions()
        self.snes.setLineSearchPreCheck(self._shape_update)
        self._errors: list[float] = []

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self.x[:] = x.array_r.reshape(self.x.shape)
        residual.array[:] = self.problem.residual().ravel()

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self.x[:] = x.array_r.reshape(self.x.shape)
        self.problem.update_copies()
        self.problem.jacobian()

    def _shape_update(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        problem, start = self.problem, x.array_r.reshape(self.x.shape)
        update = np.where(problem.fixed, 0, -step.array_r.reshape(self.x.shape))
        self._errors.append(problem.relative_norm(update, scales := problem.tolerated_scales()))
        if np.isfinite(self._errors[-1]):
            reach = _LONGEST_MOVE * max(scales["Q"], 0.5)
            shortened = update * reach / max(problem.norms(update)["Q"], reach)
            step.array[:] = (start - self._moved(start, shortened)).ravel()
        return True

    def _has_converged(
        self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]
    ) -> int:
        reasons, errors = PETSc.SNES.ConvergedReason, self._errors
        if norms[2] == 0:
            return reasons.CONVERGED_FNORM_ABS
        # A user's own tolerances can end the iteration sooner.
        if iteration == 0:
            self._first_norm = norms[2]
        own = self.options.own
        if norms[2] < max(
            float(own.get("snes_atol") or 0), float(own.get("snes_rtol") or 0) * self._first_norm
        ):
            return reasons.CONVERGED_FNORM_RELATIVE
        if errors:
            ratio = errors[-1] / errors[-2] if len(errors) > 1 else 0.5
            left = errors[-1] * ratio / (1 - ratio) if ratio < 1 else errors[-1]
            at_rounding = ratio > 0.9 and errors[-1] < ROUNDING_ERROR
            if left <= self.method.tolerance or at_rounding:
                return reasons.CONVERGED_SNORM_RELATIVE
        return reasons.DIVERGED_MAX_IT if iteration >= self._limit else reasons.ITERATING

    def solve(self, limit: int | None = None) -> Outcome:
        self._errors, self._limit = [], min(limit or self.snes.max_it, self.snes.max_it)
        self._solution.array[:] = self.x.ravel()
        with self.options.active():
            self.snes.solve(None, self._solution)
        self.x[:] = self._solution.array_r.reshape(self.x.shape)
        reason = self.snes.getConvergedReason()
        finite = reason > 0 or max(self.problem.norms(self.problem.residual()).values()) < 1e100
        error = self._errors[-1] if self._errors else 1.0 * (reason < 0)
        return Outcome(reason > 0, self.snes.getIterationNumber(), error if finite else np.inf)
