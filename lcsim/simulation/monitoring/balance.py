"""The terms of the energy balance. Each is computed on its own, so their sum is a real check."""

import numpy as np
from ufl import dot, inner

from lcsim.numerics.fem.assembly import Integral, Totals, Vector
from lcsim.numerics.fem.internals import Parameter
from lcsim.numerics.scheme.problem import Problem
from lcsim.tensors import Array

_OTHERS = ("dissipation", "numerical_dissipation", "field_work", "grad_Q", "grad_u")


class Integrals:
    """This rank's part of each of `names`, in one pass over the mesh."""

    def __init__(self, problem: Problem) -> None:
        model, old, new = problem.model, problem.old, problem.new
        step, self._inverse_dt = (new - old).only_Q(), Parameter("inverse_dt")
        self.names = (*model.columns, *_OTHERS)
        parts: dict[str, list[Integral]] = {name: [] for name in self.names}
        viscous = model.p.viscosity * self._inverse_dt * inner(step.Q, step.Q)
        parts["dissipation"].append((viscous, model.dx))
        # A descent follows no dynamics: all that it loses is lost numerically.
        dynamic = Parameter("dynamic", float(problem.scheme.follows_dynamics))
        if problem.scheme.is_multistep:
            excess = dynamic * model.p.viscosity * inner(problem.rate, step.Q) - viscous
            parts["numerical_dissipation"].append((excess, model.dx))
        nothing, layout = step.times(0), problem.domain.layout
        jump = problem.applied.acting_on(nothing) - problem.applied_old.acting_on(nothing)
        for term in model.terms:
            parts[term.column].append((term.density(new), term.measure))
            if problem.scheme.departs(term):
                applied = dynamic * problem.scheme.force(term, old, new, step)
                parts["numerical_dissipation"].append(
                    (applied - term.mean_force(old, new, step), term.measure)
                )
            if layout.field or layout.magnetic_field:
                work = (term.force(old, jump) + term.force(new, jump)) / 2
                parts["field_work"].append((work, term.measure))
        parts["grad_Q"].append((inner(new.grad_Q, new.grad_Q), model.dx_gradients))
        parts["grad_u"].append((dot(new.grad_u, new.grad_u), model.dx_gradients))
        self._totals = Totals(problem.domain, list(parts.values()))

    def __call__(self, dt: float) -> Array:
        self._inverse_dt.set(1 / dt if dt else 0)
        return self._totals()


class Reactions:
    """What the prescribed values exert: the electrodes' charges, and the work done through them.

    The energy's derivative by an electrode's nodal value is −∫ D·∇φ. Its mean over the step, times
    the change of that value, is the paper's boundary work. Only cells at such nodes take part.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, domain, constraints = problem, problem.domain, problem.constraints
        nothing = np.empty(0, dtype=int)
        self.driven = np.concatenate([nothing, *constraints.conductor_nodes])
        self.moving = np.concatenate([nothing, *(nodes for _, nodes in constraints.moving_anchors)])
        counts = [len(nodes) for nodes in constraints.conductor_nodes]
        self._conductor = np.repeat(np.arange(len(counts)), counts)
        touching = np.isin(domain.cell_nodes, np.concatenate([self.driven, self.moving])).any(
            axis=1
        )
        self._residual = Vector(domain, problem.form, only_cells=np.asarray(touching))
        self._flux = np.zeros(len(self.driven))
        self._load = np.zeros(domain.owned)

    def __call__(self) -> tuple[float, Array]:
        """This rank's part of the work since the last call, and of each conductor's charge."""
        problem, driven, moving = self.problem, self.driven, self.moving
        x, x_old, residual = problem.x, problem.x_old, self._residual()
        flux = residual[driven, -1]
        work = (flux + self._flux) @ (x[driven, -1] - x_old[driven, -1]) / 2
        self._flux = flux
        if len(moving):
            work += np.vdot(residual[moving, :-1], x[moving, :-1] - x_old[moving, :-1])
        if problem.forcing:
            owned = problem.domain.owned
            load, change = (
                problem.forcing.load[:owned],
                np.where(problem.fixed, 0, (x - x_old)[:owned]),
            )
            work += (
                np.vdot(load[:, :-1], change[:, :-1])
                + (load[:, -1] + self._load) @ change[:, -1] / 2
            )
            self._load = load[:, -1].copy()
        conductors = len(problem.constraints.conductor_nodes)
        return float(work), -np.bincount(self._conductor, flux, conductors)
