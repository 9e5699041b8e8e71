"""A row of diagnostics for each state."""

import math

import numpy as np

from lcsim.inputs.config.coefficients import Coefficients
from lcsim.numerics.fem.assembly import Pointwise
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.evolution import State
from lcsim.physics.eigenvalues import monitored
from lcsim.results.diagnostics import Row
from lcsim.simulation.monitoring.balance import Integrals, Reactions
from lcsim.simulation.monitoring.capacitance import Capacitance
from lcsim.simulation.monitoring.flow import FlowMeter
from lcsim.simulation.monitoring.probes import Probes

_FLOWS = ("dissipation", "numerical_dissipation", "boundary_work")
_WORK_ON_THE_FLUID = ("wall_work", "active_work", "pumping_work")


class Monitor:
    def __init__(self, problem: Problem, solver: StepSolver, first_dt: float, adapts: bool) -> None:
        """`first_dt` stands for the step in the row of the start, which has none."""
        self._first_dt, self._adapts = first_dt, adapts
        self.problem = problem
        domain, model, layout = problem.domain, problem.model, problem.domain.layout
        self.columns = model.columns
        self.integrals, self.reactions = Integrals(problem), Reactions(problem)
        self.probes = Probes(problem) if layout.probes else None
        counted = domain.local(layout.has_q) & (domain.ids < layout.geometry.vertex_count)
        vertices = np.flatnonzero(counted[: domain.owned])
        self._vertex_count = domain.ranks.count(vertices)
        self._monitored = Pointwise(
            domain,
            problem.x,
            vertices,
            lambda x: monitored(model.p, model.truncation, problem.fields_of(x).Q),
        )
        self._volume = float(domain.sum(domain.nodal_volumes.sum()))
        self._charges = [f"charge_{conductor.name}" for conductor in layout.conductors]
        wired = [k for k, each in enumerate(layout.conductors) if not each.potential.always_floats]
        self._capacitance = Capacitance(problem, solver, wired) if len(wired) == 2 else None
        self._meter, self._of_flow = FlowMeter(problem) if problem.flow else None, Row()
        self._flows = _FLOWS + ("viscous_dissipation", *_WORK_ON_THE_FLUID) * bool(problem.flow)
        self._energy: float | None = None
        # The flows of a step whose switch is yet to come.
        self._carried: Row | None = None
        # What changes of the mesh have done to the energy since the last row.
        self._transfer = 0.0

    @property
    def c(self) -> Coefficients:
        return self.problem.model.coefficients

    @property
    def unit(self) -> float:
        return self.c.energy_unit(self.problem.domain.layout.geometry.dimension)

    @property
    def offset(self) -> float:
        """The energy's constant part, which hides terms of its own size, and their rounding."""
        # A fixed order's energy has no such part, and its stiffness must not make checks lenient.
        stiffening = self.c.bulk_scale if self.problem.physics.has_fixed_order else 1.0
        return abs(self.c.A0) / stiffening * self._volume

    @property
    def rounding(self) -> float:
        """The work that the bulk force may do in a step, from the last digit of Q alone."""
        return 1e-15 * abs(self.c.A0) * self._volume

    def energy(self) -> tuple[float, float]:
        """That of the problem's present state in internal units, and the size of its terms."""
        terms = self.problem.domain.sum(self.integrals(0.0)[: len(self.columns)])
        return float(terms.sum()), float(np.abs(terms).sum() + self.offset)

    def extremes(self) -> Row:
        values = self._monitored().T.copy()
        entry, eigenvalue, weakest = self.problem.domain.max(
            values[:3].max(axis=1, initial=-np.inf)
        ).tolist()
        self._angle_sum = values[3].sum()
        return {
            "max_entry": entry,
            "max_eigenvalue": eigenvalue,
            "min_permittivity": -weakest / self.c.vacuum,
        }

    def go_on_from(self, state: State, row: Row) -> Row:
        """From a state that has its row already, as after a resume or on a new mesh."""
        if self.probes:
            self.probes.follow(row)
        return self.measure(state)

    def take_over(self, other: "Monitor") -> None:
        """After `go_on_from`, from the monitor of the same state on the mesh before."""
        self._transfer = self.energy_before_transfers() - other.energy_before_transfers()

    def energy_before_transfers(self) -> float:
        assert self._energy is not None
        return self._energy - self._transfer

    def measure(self, state: State) -> Row:
        """Call it for every state in turn: the balance is between one call and the next."""
        extremes = self.extremes()
        # A switch takes no time, and all that it changes is the work of what was switched.
        is_switch = self._carried is not None
        work, charges = self.reactions(dt := 0.0 if is_switch else state.dt)
        sums = [self.reactions.wall_work, work, self._angle_sum]
        local = np.concatenate([self.integrals(dt), charges, sums])
        *totals, work, angle_sum = self.problem.domain.sum(local).tolist()
        names = [*self.integrals.names, *self._charges, "wall_work"]
        found = {name: self.unit * total for name, total in zip(names, totals, strict=True)}
        found["boundary_work"] = self.unit * work + found["field_work"]
        if self._meter:
            found["dissipation"] += found["viscous_dissipation"]
            found["boundary_work"] += sum(found[name] for name in _WORK_ON_THE_FLUID)
            if not is_switch:  # which leaves the flow as it was
                self._of_flow = self._meter(self.reactions.wall_forces, self.unit)
        if is_switch:
            found["boundary_work"] -= found["numerical_dissipation"]
            found["numerical_dissipation"] = 0.0
        energy = sum(found[column] for column in self.columns)
        if self._energy is None:
            self._energy, found = energy, found | dict.fromkeys(self._flows, 0.0)
        flows = {name: found[name] + (self._carried or {}).get(name, 0.0) for name in self._flows}
        lost = flows["dissipation"] + flows["numerical_dissipation"] - flows["boundary_work"]
        row = {
            "step": state.step,
            "time": state.time,
            "dt": state.dt,
            "energy": energy,
            **{column: found[column] for column in self.columns},
            **flows,
            "balance_error": energy - self._energy + lost,
            **extremes,
            "mean_angle": angle_sum / self._vertex_count,
            "iterations": state.iterations,
            "stability_functional": self._stability_functional(found, state),
            **{name: found[name] for name in self._charges},
            **self._of_flow,
        }
        if self._capacitance:
            row["capacitance"] = self.unit * self._capacitance(
                [row[name] / self.unit for name in self._charges]
            )
        problem, layout = self.problem, self.problem.domain.layout
        if ever := problem.floating.ever:
            volts = problem.floating.potentials(problem.x[:, problem.fields.u], ever).tolist()
            for k, potential in zip(ever, volts, strict=True):
                row[f"potential_{layout.conductors[k].name}"] = potential
        if self._adapts:
            row["transfer"] = self._transfer
            row["vertices"] = layout.geometry.vertex_count
            row["coherence_length"] = (
                self.c.coherence_length(problem.physics.d) * self.c.length_unit
            )
        if state.is_before_switch:
            self._carried = flows
        else:
            self._energy, self._carried, self._transfer = energy, None, 0.0
        return row | self.probes(state) if self.probes else row

    def _stability_functional(self, found: Row, state: State) -> float:
        """∫F_B + (L − 2dΔt|ε3|)/4 ‖∇Q‖² + (ε1 − |ε2|R)/6 ‖∇u‖², as in the stability theorem."""
        c, physics = self.c, self.problem.physics
        R = physics.truncation.bound(physics.d)
        # Without truncation there is no R and no theorem; the margin is then that of T = 0.
        margin = c.eps1 - (abs(c.eps2) * R if math.isfinite(R) else 0)
        elasticity = c.L1 - 2 * physics.d * (state.dt or self._first_dt) * abs(c.eps3)
        return found["bulk"] + elasticity / 4 * found["grad_Q"] + margin / 6 * found["grad_u"]
