"""Checks of a run's diagnostics: errors that stop it, and warnings at its end."""

import math
from collections.abc import Iterator

import numpy as np

from lcsim.errors import SolverError
from lcsim.inputs.plan import Checks
from lcsim.numerics.scheme.surfaces import cone_of
from lcsim.numerics.stepping.evolution import State
from lcsim.results.diagnostics import Columns, Row
from lcsim.results.record import BALANCE_TOLERANCE
from lcsim.simulation.monitoring.flow import flow_warnings
from lcsim.simulation.monitoring.monitor import Monitor
from lcsim.simulation.monitoring.order import BulkOrder
from lcsim.simulation.monitoring.resolution import Resolution


class RunChecks:
    def __init__(self, checks: Checks, monitor: Monitor) -> None:
        self.checks, self.monitor, self.resolution = checks, monitor, Resolution(checks)
        self._order = BulkOrder()
        self._about_resuming: list[str] = []

    def check_finite(self, row: Row) -> None:
        if not math.isfinite(row["energy"] + row["balance_error"]):
            raise SolverError(
                f"at step {row['step']}, t = {row['time']:g}, a value turned NaN or infinite. "
                "Check the size of the potentials and parameters. With fixed steps, reduce time.dt."
            )

    def compare_on_resuming(self, saved: Row, measured: Row) -> None:
        """Version 0.2 had another energy for a cone. The balance, starting afresh, hides that."""
        anchors = self.monitor.problem.domain.layout.anchors
        has_cone = any(cone_of(anchor.anchoring.angle) == "cone" for anchor in anchors)
        scale = max(abs(measured[name]) for name in self.monitor.columns)
        if has_cone and abs(saved["surface"] - measured["surface"]) > BALANCE_TOLERANCE * scale:
            self._about_resuming.append(
                "an earlier release began this run, and its conical anchoring could be softer than "
                f"its strength. The steps after step {measured['step']} have the full strength. "
                "To have it throughout, run again with --overwrite."
            )

    def check_permittivity(self, row: Row, step: int, time: float) -> None:
        if not row["min_permittivity"] > 0:
            fix, own = self.checks.permittivity_fix, self.checks.own_core
            if own and row.get("coherence_length", 0) > 1.01 * own:
                fix = "The core is enlarged, so the field has moved the order too far. "
                fix += self.checks.pinning_fix
            raise SolverError(
                f"at step {step}, t = {time:g}, the permittivity stopped being positive definite "
                f"(least eigenvalue {row['min_permittivity']:.3g}): Gauss's law is ill-posed. "
                f"{fix}."
            )

    def permittivity_hint(self, least: float) -> str:
        """A step may fail on its way to an indefinite permittivity, before any state shows one."""
        if least <= 0 or not self.checks.may_need_truncation:
            return ""
        return (
            " The permittivity may have stopped being positive definite (its least eigenvalue was "
            f"{least:.3g} a step before): a truncation with ε1 > |ε2|R prevents that."
        )

    def inspect(self, state: State) -> None:
        """The checks that cost too much for every step. All ranks call this together."""
        self._order.inspect(self.monitor.problem, state)
        if state.is_result:
            self.resolution.find_pinned_defects(self.monitor.problem, state)

    def measure_error(self, state: State) -> None:
        if state.is_result:
            self.resolution.measure_error(self.monitor.problem, state)

    def about_equilibrium(self, row: Row) -> list[str]:
        """What a steady run would say that ended in the present state. For all ranks together."""
        state = State(0, 0.0, 0.0, 0, is_last=True, is_result=True)
        self.inspect(state)
        self.measure_error(state)
        return list(self._about_states({name: np.array([value]) for name, value in row.items()}))

    def balance(self, rows: Columns) -> tuple[float, float]:
        """The scale of the run's energies, and its largest balance error as a part of that."""
        # A material at rest has no energy but the rounding of its bulk terms.
        scale = max(
            *(np.abs(rows[name]).max() for name in self.monitor.columns),
            1e-6 * self.monitor.unit * self.monitor.offset,
            rows["dissipation"].max() * bool(self.monitor.problem.flow),  # shear stores no energy
        )
        return scale, float(np.abs(rows["balance_error"]).max() / (scale or 1))

    def warnings(self, rows: Columns) -> Iterator[str]:
        checks, (scale, imbalance) = self.checks, self.balance(rows)
        yield from self._about_resuming
        # In a thick cell of fixed order, no solver can reach the tolerance.
        is_rounding = imbalance * scale < self.monitor.unit * self.monitor.rounding
        if imbalance > BALANCE_TOLERANCE and not is_rounding:
            yield (
                f"the energy balance is off by {imbalance:.1e} of the largest energy term, "
                f"which is over {BALANCE_TOLERANCE:g}. {checks.balance_fix}."
            )
        real, losses = rows["dissipation"].sum(), np.abs(rows["numerical_dissipation"])
        # A first step passes over the relaxation of a starting order, which moves no director.
        relaxed = np.clip(-np.diff(rows["bulk"][:2]), 0, losses[1:2]).sum()
        numerical = losses.sum() - relaxed
        if checks.timing_fix and numerical > 0.1 * real + 1e-4 * scale:
            yield (
                f"numerical dissipation is {numerical / (real + numerical):.0%} of all "
                "dissipation, so the timing, and even the state reached, may be wrong. "
                f"{checks.timing_fix}."
            )
        if self.monitor.problem.flow:
            yield from flow_warnings(self.monitor.problem.flow, rows)
        yield from self._about_states(rows)

    def _about_states(self, rows: Columns) -> Iterator[str]:
        checks = self.checks
        if checks.highest_order:
            yield from self._about_order(rows, checks.highest_order)
        softening: list[str] = []
        if checks.highest_softened_order and (rows["electric"].any() or "magnetic" in rows):
            softening += self._about_softening(rows, checks.highest_softened_order)
        yield from softening or self._order.warnings()
        yield from self.resolution.warnings()

    def _about_softening(self, rows: Columns, highest: float) -> Iterator[str]:
        physics, results = self.monitor.problem.physics, slice(self.checks.first_result, None)
        orders = 1.5 * rows["max_eigenvalue"][results]
        if "coherence_length" in rows:
            orders = orders[rows["coherence_length"][results] > 1.01 * self.checks.own_core]
        if orders.max(initial=0) > highest:
            yield (
                f"with the enlarged coherence length, the field moves the order to "
                f"{orders.max():.3g}, from the bulk's {physics.order:.3g}. The elastic constants "
                "and permittivities move with it, as the real material's would not. Lower "
                "material.coherence_length, or give an adapting mesh more vertices."
            )

    def _about_order(self, rows: Columns, highest: float) -> Iterator[str]:
        physics, results = self.monitor.problem.physics, slice(self.checks.first_result, None)
        c, order = physics.coefficients, 1.5 * rows["max_eigenvalue"][results].max(initial=0)
        # The least permittivity belongs to Q's least eigenvalue, or to its largest if ε2 < 0.
        lowest = 0.0
        if c.eps2 > 0 and physics.truncation.type == "none":
            weakest = rows["min_permittivity"][results].min(initial=np.inf)
            lowest = (weakest * c.vacuum - c.eps1) / c.eps2
        if order > highest or lowest < -1 / 3:
            found = f"the order reaches {order:.3g}, and the bulk's is {physics.order:.3g}"
            if order > 1 or lowest < -1 / 3:
                found += ": Q leaves its physical range, with eigenvalues from −1/3 to 2/3"
            yield (
                f"{found}. The Landau expansion does not hold so far out, and the elastic "
                "constants, permittivities and birefringence all scale with the order. Weaken the "
                "field, or check a, b, c and each 'order'."
            )
