"""The lowest eigenvalues of the reduced Hessian, by LOBPCG (Knyazev, 2001), as SciPy has it.

Rank 0 runs the eigensolver on whole vectors. All ranks apply the operators that it asks for.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lcsim.errors import SolverError
from lcsim.numerics.fem.assembly import Linearisation
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.hessian import ReducedHessian
from lcsim.numerics.solvers.eigenvalues.modes import ModeAnalysis
from lcsim.numerics.solvers.linearised import LinearisedSolver
from lcsim.tensors import Array

# Modes beyond those asked for, which speed the last of them up.
_SPARE = 3
# It returns the iterate of least residual, which in a stiff material may for long be its start.
_SWEEPS = (4, 12, 24, 40, 80, 160, 320, 640)
# Of a rate, relative to the larger of it and the slowest elastic one.
_ACCURACY = 1e-5
# A neutral mode is a symmetry's motion but for this part, and so much slower than elasticity.
_UNEXPLAINED, _SLOW = 0.05, 0.02

Operator = Callable[[Array], Array]


@dataclass(frozen=True)
class Spectrum:
    """Lowest first. A negative rate grows."""

    rates: Array
    is_neutral: Array
    # (modes, nodes, components of Q), in the layout's order.
    shapes: Array
    # In radians per unit of time. Only a stirred fluid has modes that oscillate.
    frequencies: Array | None = None

    @property
    def grows(self) -> Array:
        return (self.rates < 0) & ~self.is_neutral

    @property
    def deciding(self) -> Array:
        """The positions of those on which stability depends."""
        return np.flatnonzero(~self.is_neutral)


class Eigensolver:
    def __init__(self, linear: LinearisedSolver) -> None:
        self.linear, self.problem, domain = linear, linear.problem, linear.problem.domain
        self._master = domain.layout.master
        # The entries of the whole state that are the eigenproblem's unknowns.
        self._is_free = domain.everywhere(1.0 * ~self.problem.constraints.fixed) > 0
        self._is_free &= (self._master == np.arange(len(self._master)))[:, None]
        self._is_free &= self.problem.fields.is_evolving
        self._hessian = ReducedHessian(self.problem, linear.solver.lbfgs.preconditioner, 1e-8)

    @cached_property
    def _viscous(self) -> Linearisation:
        problem, change = self.problem, fd.Function(self.problem.space)
        rate, tied = problem.fields_of(change), (problem.floating, problem.fields.u)
        form = sum(t.force(rate, problem.test) * t.measure for t in problem.model.dissipations)
        return Linearisation(problem.domain, form, change, problem.fixed, tied)

    def _whole(self, vector: Array) -> Array:
        whole = np.zeros(self._is_free.shape)
        whole[self._is_free] = vector
        return whole

    def _rows(self, vector: Array) -> Array:
        return self._whole(vector)[self.problem.domain.ids[: self.problem.domain.owned]]

    def _vector(self, rows: Array) -> Array:
        return self.problem.domain.everywhere(np.ascontiguousarray(rows))[self._is_free]

    def _shift_below_all(self, modes: ModeAnalysis) -> float:
        """A weight of the viscous term with which the Hessian is positive, if it is factorised."""
        shift, linear = modes.elastic_rate, self.linear
        free = self.problem.domain.count(~self.problem.is_fixed("u"))
        for _ in range(30):
            linear.update(shift)
            if (
                not linear.is_factorised
                or linear.ksp.getPC().getFactorMatrix().getInertia()[0] == free
            ):
                break
            shift *= 4
        return shift

    def _served(self, operators: list[Operator], lead: Callable[[list[Operator]], Array]) -> Array:
        """Rank 0 gets the operators for blocks of vectors, and all ranks get what it returns."""
        comm = self.problem.domain.comm

        def apply(number: int, block: Array) -> Array:
            return np.column_stack(
                [self._vector(operators[number](self._rows(v))) for v in block.T]
            )

        def ask(number: int, block: Array) -> Array:
            return apply(*comm.bcast((number, block.reshape(len(block), -1))))

        if comm.rank == 0:
            found = lead([partial(ask, number) for number in range(len(operators))])
            comm.bcast((-1, found))
            return found
        while (request := comm.bcast(None))[0] >= 0:
            apply(*request)
        return request[1]

    def lowest(self, count: int, near: Spectrum | None = None) -> Spectrum:
        """At the problem's present state. The modes of a state `near` it save work."""
        problem, modes = self.problem, ModeAnalysis(self.problem)
        size = int(self._is_free.sum())
        if not size:
            raise SolverError("every node is held, so nothing can relax. Refine the mesh.")
        self._shift_below_all(modes)
        start = np.random.default_rng(0).normal(size=(size, min(count + _SPARE, size)))
        known = start[:, :0]
        if near:
            known = problem.fields.alone("Q", near.shapes)[:, self._is_free][: start.shape[1]].T
        precondition = (
            self.linear.solve if self.linear.is_factorised else self._hessian.precondition
        )
        lead = partial(_iterate, start, known, min(count, size), modes.elastic_rate)
        found = self._served([self._hessian.force, self._viscous, precondition], lead)
        if not found.size:
            raise SolverError(
                "the eigensolver did not converge. "
                "Ask for fewer modes, or try solver.linear: direct."
            )
        return classified(problem, found[0], np.array([self._rows(each) for each in found[1:].T]))


def classified(problem: Problem, rates: Array, changes: Array) -> Spectrum:
    """From each mode's owned rows."""
    modes = ModeAnalysis(problem)
    rows = np.array([modes.signed(each) for each in changes])
    shapes = np.array([problem.domain.everywhere(np.ascontiguousarray(each)) for each in rows])
    shapes /= np.linalg.norm(shapes, axis=2).max(axis=1)[:, None, None]
    elastic = np.array([mode.elastic_rate for mode in modes.described(rows, rates)])
    is_slow = np.abs(rates) < _SLOW * np.maximum(elastic, modes.elastic_rate / 10)
    is_neutral = is_slow & (modes.symmetric_parts(rows) > 1 - _UNEXPLAINED)
    return Spectrum(rates, is_neutral, shapes[..., problem.fields.Q])


def _iterate(
    start: Array, known: Array, count: int, least_rate: float, operators: list[Operator]
) -> Array:
    """A column for each mode, with its rate on top. Empty if they were not found."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import lobpcg

    force, mass, precondition = operators
    if len(start) <= 6 * start.shape[1]:
        identity = np.eye(len(start))
        return np.vstack(eigh(force(identity), mass(identity)))[:, :count]
    block = precondition(mass(precondition(mass(start))))
    block /= np.abs(block).max(axis=0)
    block[:, : known.shape[1]] = known + 1e-3 * block[:, : known.shape[1]]
    for sweeps in _SWEEPS:
        with warnings.catch_warnings():  # its own test of convergence is drowned by the stiff part
            warnings.simplefilter("ignore")
            try:
                rates, block = lobpcg(
                    force, block, mass, precondition, tol=1e-30, maxiter=sweeps, largest=False
                )
            except (ValueError, np.linalg.LinAlgError):
                break
        rates, block = rates[order := np.argsort(rates)], block[:, order]
        residuals = force(block[:, :count]) - rates[:count] * mass(block[:, :count])
        errors = np.abs(np.sum(residuals * precondition(residuals), axis=0))
        if (errors < _ACCURACY / 10 * np.maximum(np.abs(rates[:count]), least_rate)).all():
            return np.vstack([rates, block])[:, :count]
    return np.empty((0, 0))
