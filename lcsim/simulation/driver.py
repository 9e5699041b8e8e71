"""Takes an evolution's states one by one, has each measured and written, and stops when asked."""

import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lcsim import parallel
from lcsim.errors import SolverError, Stopped, StorageError
from lcsim.inputs.plan import Plan, Steady
from lcsim.numerics.scheme.initial import add_noise, set_initial_state
from lcsim.numerics.solvers.options import unused_options
from lcsim.numerics.stepping.dynamics import Dynamics
from lcsim.numerics.stepping.evolution import Evolution, State
from lcsim.numerics.stepping.history import History
from lcsim.numerics.stepping.relaxation import Relaxation
from lcsim.numerics.stepping.steady_flow import SteadyFlow
from lcsim.results.analysis.description import without_backflow
from lcsim.results.diagnostics import Row, last_row
from lcsim.simulation.adaptation.adapter import Adapter
from lcsim.simulation.equations import Equations
from lcsim.simulation.monitoring import backflow
from lcsim.simulation.monitoring.checks import RunChecks
from lcsim.simulation.monitoring.saddle import look_before_a_switch, saddle_warnings
from lcsim.simulation.observer import Observer
from lcsim.simulation.recording.recorder import Recorder
from lcsim.simulation.stopping import StopRequests
from lcsim.tensors import Array


def evolution_of(plan: Plan, history: History) -> Evolution:
    if isinstance(plan.stepping, Steady):
        return (SteadyFlow if plan.physics.fluid else Relaxation)(history)
    return Dynamics(history, plan.stepping, plan.output)


class Driver:
    def __init__(
        self,
        plan: Plan,
        equations: Equations,
        history: History,
        recorder: Recorder,
        observer: Observer,
        stop: StopRequests,
        adapter: Adapter | None,
    ) -> None:
        self.history, self.recorder, self.adapter = history, recorder, adapter
        self.record, self.observer, self.stop = recorder.record, observer, stop
        self.evolution = evolution_of(plan, history)
        self.checks = RunChecks(plan.checks, equations.monitor)
        self.checks.resolution.estimates = self.record.content["error_in_Q"]
        self.row: Row = {}
        # Whether the history is still as it was when its last state got its row.
        self._is_as_recorded = True
        self._bind(equations, is_new=not history.states)

    def _bind(self, equations: Equations, is_new: bool = True) -> None:
        self.equations, self.checks.monitor = equations, equations.monitor
        beside = self.adapter.made.as_arrays() if self.adapter else {}
        self.recorder.bind(equations.problem, beside if is_new else None)

    def run(self, inherited: Array | None, began: float) -> None:
        """From the history, or if that is empty from the start, with the `inherited` Q if any."""
        try:
            with np.errstate(all="ignore"):  # an overflow is reported once, as a SolverError
                self._consume(self._states(inherited), began)
            solved = time.perf_counter()
            self.recorder.snapshot(self.history.step, self.history.time)
            self.recorder.checkpoint(self.history)
            self.record.add_time("output", time.perf_counter() - solved)
            self._check_stability()
        except SolverError as error:
            raise SolverError(f"{error}{self._keep_last_state()}") from None
        finally:
            self._close(began)

    def _check_stability(self) -> None:
        """A steady run has done so already."""
        equations, began = self.equations, time.perf_counter()
        if isinstance(self.evolution, Dynamics):
            self.evolution.restore(equations.problem)
            self.evolution.warnings += saddle_warnings(
                self.history, equations.solver, equations.monitor
            )
            self.evolution.restore(equations.problem)
            self.record.add_time("monitor", time.perf_counter() - began)

    def _states(self, inherited: Array | None) -> Iterator[State]:
        if self.history.states:
            state = self.evolution.restore(self.equations.problem)
            row = parallel.on_root(lambda: last_row(self.recorder.folder.diagnostics))
            self.checks.compare_on_resuming(row, self.equations.monitor.go_on_from(state, row))
            self.row = row
            self.observer.on_note(f"Resuming from step {state.step}, t = {state.time:g}.")
        else:
            yield self._start(inherited)
        while True:
            if self.adapter and self.adapter.is_due:
                self._remesh(self.adapter)
            equations = self.equations
            for state in self.evolution.states(
                equations.problem, equations.solver, equations.monitor.energy
            ):
                yield self.adapter.review(equations, state) if self.adapter else state
                if self.adapter and self.adapter.is_due:
                    break
            else:
                return

    def _start(self, inherited: Array | None) -> State:
        set_initial_state(self.equations.problem, inherited)
        self.checks.check_permittivity(self.equations.monitor.extremes(), 0, 0.0)
        if self.adapter:
            self._bind(self.adapter.start(self.equations, self.evolution))
        add_noise(self.equations.problem)  # only now, or the mesh would adapt to it
        self.recorder.write_mesh(0)
        return self.evolution.start(self.equations.problem, self.equations.solver)

    def _remesh(self, adapter: Adapter) -> None:
        before, self._is_as_recorded = self.equations.monitor, False
        if self.history.memory.get("restart"):
            self.observer.on_note("Defects have appeared. Starting again on a finer mesh.")
        self._bind(adapter.remesh(self.equations, self.evolution))
        monitor = self.equations.monitor
        monitor.go_on_from(self.evolution.restore(self.equations.problem), self.row)
        monitor.take_over(before)

    def _consume(self, states: Iterator[State], began: float) -> None:
        """The first step counts as set-up: it compiles kernels and factorises matrices."""
        record, mark, first = self.record, began, self.history.step + 1
        for state in states:
            solved = time.perf_counter()
            row = self.equations.monitor.measure(state)
            if state.is_before_switch and isinstance(self.evolution, Dynamics):
                solver, monitor = self.equations.solver, self.equations.monitor
                look_before_a_switch(self.history, state, self.evolution.steps.end, solver, monitor)
            measured = time.perf_counter()
            is_routine = state.step > first
            record.add_time("solve" if is_routine else "setup", solved - mark)
            record.add_time("first_step", (solved - mark) * (state.step == first))
            record.add_time("monitor" if is_routine else "setup", measured - solved)
            if not state.is_before_switch:
                self.checks.check_finite(row)
                self._keep(state, row, step_cost=measured - mark if is_routine else 0.0)
            mark = time.perf_counter()
            record.add_time("output", mark - measured)

    def _keep(self, state: State, row: Row, step_cost: float) -> None:
        recorder = self.recorder
        failure = recorder.append(row)
        # Clocks and signals differ between ranks, so one exchange a step settles what all do.
        flags = [
            failure is not None,
            recorder.wants_checkpoint(state.step),
            self.stop.code(step_cost + 2 * recorder.checkpoint_cost),
        ]
        failed, is_due, stop = self.equations.problem.domain.max(np.array(flags, dtype=float))
        if failed:
            raise parallel.gather_all(failure)[0] or StorageError()
        self.row, self._is_as_recorded = row, True
        self.observer.on_row(row)
        self.checks.check_permittivity(row, state.step, state.time)
        self.checks.measure_error(state)
        if viscosities := self.checks.checks.omitted_flow:
            backflow.follow(self.equations.problem, state, viscosities, self.history.memory)
        if recorder.snapshots.is_due(state):
            recorder.snapshot(state.step, state.time)
            self.checks.inspect(state)
        if stop or is_due:
            recorder.checkpoint(self.history)
        if stop and not state.is_last:
            raise Stopped(
                f"stopped by {self.stop.describe(int(stop))} at step {state.step}, "
                f"t = {state.time:g}, with a checkpoint in {recorder.folder.path}. "
                "Continue with --resume."
            )

    def _keep_last_state(self) -> str:
        """After a failure, save the last state that has a row. Returns a sentence about it."""
        history, recorder = self.history, self.recorder
        has_row = (
            self._is_as_recorded and self.row.get("step", recorder.checkpoint_step) == history.step
        )
        if not (history.states and has_row):
            return f" The results so far are in {recorder.folder.path}." if self.row else ""
        with suppress(StorageError):
            self.evolution.restore(self.equations.problem)
            recorder.snapshot(history.step, history.time)
            if self.row.get("min_permittivity", 1) > 0:
                recorder.checkpoint(history)
        hint = self.checks.permittivity_hint(self.row.get("min_permittivity", 0))
        return f"{hint} The results up to step {history.step} are in {recorder.folder.path}."

    def _close(self, began: float) -> None:
        """No communication here: an unforeseen error may have struck this rank alone."""
        record, solver = self.record, self.equations.solver
        record.add_time("total", time.perf_counter() - began)
        record.content["newton_steps"] = solver.newton_steps
        if self.row:
            record.content |= {"step": self.row["step"], "time": self.row["time"]}
        if not len((rows := self.recorder.close()).get("step", [])):
            return
        scale, imbalance = self.checks.balance(rows)
        record.content |= {"energy_scale": scale, "relative_balance_error": imbalance}
        if speed_up := backflow.speed_up(self.history.memory):
            record.content["backflow_speed_up"] = speed_up
            record.content["notes"].append(note := f"note: {without_backflow(speed_up)}.")
            self.observer.on_note(note)
        warnings = [*self.evolution.warnings, *self.checks.warnings(rows)]
        if self.adapter:
            warnings += self.adapter.warnings(rows)
        if unused := unused_options(solver.method):
            warnings.append(f"PETSc did not use these solver.petsc_options: {', '.join(unused)}.")
        for warning in warnings:
            record.content["warnings"].append(warning)
            self.observer.on_warning(warning)
