"""The terms of the energy balance. Each is computed on its own, so their sum is a real check."""

import numpy as np
from ufl import dot, inner

from lcsim.numerics.fem.assembly import Integral, Totals, Vector
from lcsim.numerics.fem.internals import Parameter
from lcsim.numerics.scheme.problem import Problem
from lcsim.physics.dissipations import compression_power
from lcsim.simulation.monitoring.flow import wall_reactions
from lcsim.tensors import Array

_OTHERS = ("dissipation", "numerical_dissipation", "field_work", "grad_Q", "grad_u")
_OF_FLOW = ("viscous_dissipation", "active_work", "pumping_work")


class Integrals:
    """This rank's part of each of `names`, in one pass over the mesh."""

    def __init__(self, problem: Problem) -> None:
        model, old, new = problem.model, problem.old, problem.new
        step, self._inverse_dt = (new - old).only(problem.fields.evolving), Parameter("inverse_dt")
        self.names, self._dt = (
            (*model.columns, *_OTHERS, *_OF_FLOW * bool(problem.flow)),
            Parameter("dt"),
        )
        step += new.only(problem.fields.rates).times(self._dt)
        parts: dict[str, list[Integral]] = {name: [] for name in self.names}
        # A descent follows no dynamics: all that it loses is lost numerically.
        dynamic = Parameter("dynamic", float(problem.scheme.follows_dynamics))
        for term in model.powers(problem.centre):
            parts[term.column].append((term.density(step), term.measure))
        if problem.flow:  # what the stabilised pressure lets through
            leak = -compression_power(problem.rate, step)
            parts["numerical_dissipation"].append((leak, model.dx_pressure))
        for term in problem.dissipations:
            lost = 2 * self._inverse_dt * term.density(step)
            parts[term.column].append((lost, term.measure))
            if problem.scheme.is_multistep:
                excess = dynamic * term.force(problem.rate, step) - lost
                parts["numerical_dissipation"].append((excess, term.measure))
        nothing, layout = step.times(0), problem.domain.layout
        jump = problem.applied.acting_on(nothing) - problem.applied_old.acting_on(nothing)
        for term in model.terms:
            parts[term.column].append((term.density(new), term.measure))
            if problem.scheme.is_dissipative(term):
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
        self._dt.set(dt)
        return self._totals()


class Reactions:
    """What the prescribed values exert: the electrodes' charges, and the work done through them.

    The energy's derivative by an electrode's nodal value is −∫ D·∇φ. Its mean over the step, times
    the change of that value, is the paper's boundary work. Only cells at such nodes take part.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, domain, constraints = problem, problem.domain, problem.constraints
        self.driven = np.concatenate([np.empty(0, dtype=int), *constraints.electrodes.nodes])
        self.moving = {name: constraints.of[name].moving for name in problem.fields.evolving}
        counts = [len(nodes) for nodes in constraints.electrodes.nodes]
        self._conductor = np.repeat(np.arange(len(counts)), counts)
        sliding = [problem.flow.walls.moving] if problem.flow else []
        prescribed = np.concatenate([self.driven, *self.moving.values(), *sliding])
        touching = np.isin(domain.cell_nodes, prescribed).any(axis=1)
        self._residual = Vector(domain, problem.form, only_cells=np.asarray(touching))
        self._flux = np.zeros(len(self.driven))
        self._load = np.zeros(domain.owned)
        # This rank's part of the last step's work of the walls, and of their forces on the fluid.
        self.wall_work, self.wall_forces = 0.0, np.zeros(0)

    def __call__(self, dt: float) -> tuple[float, Array]:
        """This rank's part of the work since the last call, and of each conductor's charge."""
        problem, driven, fields = self.problem, self.driven, self.problem.fields
        x, x_old, residual, u = problem.x, problem.x_old, self._residual(), fields.u
        flux = residual[driven, u]
        work = (flux + self._flux) @ (x[driven, u] - x_old[driven, u]) / 2
        self._flux = flux
        for name, nodes in self.moving.items():
            own = nodes, fields[name]
            work += np.vdot(residual[own], x[own] - x_old[own])
        if problem.flow:
            power, self.wall_forces = wall_reactions(problem, residual)
            self.wall_work = dt * power
        if problem.forcing:
            load = problem.forcing.load[: problem.domain.owned]
            change = np.where(problem.fixed, 0, (x - x_old)[: problem.domain.owned])
            work += np.vdot(load[:, fields.Q], change[:, fields.Q])
            work += (load[:, u] + self._load) @ change[:, u] / 2
            self._load = load[:, u].copy()
            if flow := problem.flow:
                velocity = np.where(problem.fixed, 0, x[: len(load)])[:, flow.v]
                work += dt * np.vdot(load[:, flow.v], velocity)
        conductors = len(problem.constraints.electrodes.nodes)
        return float(work), -np.bincount(self._conductor, flux, conductors)
