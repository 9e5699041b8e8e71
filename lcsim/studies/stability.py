"""Linear stability analysis of a saved state: its slowest eigenmodes and their rates."""

import time
from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError, SolverError
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import RawMapping
from lcsim.inputs.plan import make_plan
from lcsim.inputs.sections.numerics import Time
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.solvers.eigenvalues.modes import elastic_rate
from lcsim.numerics.solvers.eigenvalues.spectrum import Eigensolver, Spectrum
from lcsim.numerics.solvers.linearised import LinearisedSolver
from lcsim.numerics.stepping.evolution import State, settle_potential
from lcsim.plots import stability, style
from lcsim.results.derived import note_derived
from lcsim.results.files import TableRow, write_table
from lcsim.results.run import Run
from lcsim.results.study import StabilityResult
from lcsim.simulation.adaptation.policy import AdaptedMesh
from lcsim.simulation.adaptation.torque import (
    LEAST_TURN,
    angle_of,
    torque_warning,
    turn_that_remains,
)
from lcsim.simulation.adaptation.transfer import refined_state
from lcsim.simulation.equations import Equations
from lcsim.simulation.monitoring.checks import RunChecks
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.case import prepare, search_path_of
from lcsim.studies.lateral.dispersion import Dispersion
from lcsim.studies.lateral.periods import read_periods
from lcsim.studies.refinements import Allowance, edited, mesh_ratio, with_finer_mesh
from lcsim.studies.richardson import extrapolate
from lcsim.tensors import Array

# A state that changes at more than this part of its slowest rate is no equilibrium.
_RESTLESS = 0.02
# A step so long settles the order, and is over before the director has moved.
_ORDER_TIMES = 30
_MOST_DRAWN = 12
# The shift is a part of the slowest elastic rate, and keeps a neutral mode from running away.
_MOST_NEWTON_STEPS, _NEWTON_SHIFT, _LAST_STEP = 12, 1e-3, 1e-4
# An error of the deciding rate that gets a warning, as a part of it.
_LARGE_ERROR = 0.05


def analyse(
    run: Run, index: int, count: int, allowance: Allowance, period: str | None = None
) -> StabilityResult:
    """All ranks call this together."""
    if not 1 <= count <= 100:
        raise InputError(f"--modes: {count} is out of range. Ask for 1 to 100 modes.")
    periods = None if period is None else read_periods(run.config, period)
    state = _Restored(run, index, run.config)
    began = time.monotonic()
    found, errors, notes = state.spectrum(count), None, []
    waves = Dispersion(state.problem, periods, found) if periods else None
    # The state is relaxed again, too.
    seconds = 1.5 * (time.monotonic() - began) * 2**run.geometry.dimension
    warnings = [*_warnings(run, index, found), *state.warnings()]
    turn = 0.0 if _is_moving(run, index, found) else state.turn_that_remains()
    if has_torque := turn > 2 * LEAST_TURN:
        warnings.append(f"{torque_warning(turn)} Run it to rest with mesh.adapt, which turns it.")
    if reason := allowance.reason_to_skip(seconds):
        notes.append(f"The check of the mesh's error was skipped, as {reason}.")
    else:
        errors, about_mesh = _mesh_errors(state, found)
        warnings += about_mesh
        if waves and errors is not None:
            waves.measure_error(state.finer.problem, state.mesh_ratio)
    files = parallel.on_root(lambda: _write(run, index, found, errors))
    result = StabilityResult(
        run.path, files, warnings, found.rates, found.shapes, found.grows, found.is_neutral,
        run.units.time, errors, notes, has_torque,
    )  # fmt: skip
    return waves.added_to(result, run, index) if waves else result


def spectrum_of(run: Run, index: int, count: int) -> Spectrum:
    return _Restored(run, index, run.config).spectrum(count)


class _Restored:
    """A snapshot in the equations of a steady run: on its own mesh, or on a finer one."""

    def __init__(
        self, run: Run, index: int, config: Config, coarse: "_Restored | None" = None
    ) -> None:
        self.run, self.index, step = run, index, run.steps[index]
        self.case = case = prepare(config, search_path=search_path_of(run.path))
        steady = Time(steady=True, averaged=case.config.time.averaged)
        at_rest = case.config.model_copy(update={"time": steady})
        plan, layout = make_plan(at_rest, case.layout.geometry.dimension), case.layout
        self._labelled = None
        with parallel.together():
            nodes = len(run.nodal("u", index))
            if plan.adaptation:
                made = AdaptedMesh.saved_in(run.folder.mesh_at(step))
                plan, layout = plan.with_core(made.core), made.labelled.laid_out(layout)
                self._labelled = made.labelled
            elif not coarse and layout.nodes.shape != (nodes, run.geometry.dimension):
                raise case.config.error(
                    ("mesh", "path"), "is no longer the mesh of these results. Restore it"
                )
        self.plan, self.equations = plan, Equations.on(Domain(layout), plan)
        self.problem = problem = self.equations.problem
        self.time = t = 0.0 if run.units.counts_steps else float(run.times[index])
        x = problem.fields.join(lambda name: run.nodal(name, index))
        problem.x[:] = (refined_state(coarse.problem, layout, x) if coarse else x)[
            problem.domain.ids
        ]
        charges = (f"charge_{each.name}" for each in layout.conductors)
        charges_at = [run.diagnostics[name][step] / self.equations.monitor.unit for name in charges]
        problem.floating.charges = {k: charges_at[k] for k in problem.floating.ever}
        if coarse:
            problem.constraints.impose_on_a_new_mesh(problem.x, t)
        problem.set_time(t, t, before=t > 0)  # the state at a switch is that of the drive before
        settle_potential(problem, self.equations.solver, int(step), t)
        self.linear = LinearisedSolver(self.equations.solver)
        if run.config.material and (coarse or not run.units.counts_steps):
            _relax_order(self.linear)

    def spectrum(self, count: int) -> Spectrum:
        return Eigensolver(self.linear).lowest(count)

    def warnings(self) -> list[str]:
        """Those that a run would give of this config and this state."""
        monitor = self.equations.monitor
        row = monitor.measure(State(0, 0.0, 0.0, 0, is_result=True))
        return warnings_for(self.case) + RunChecks(self.plan.checks, monitor).about_equilibrium(row)

    def turn_that_remains(self) -> float:
        return angle_of(turn_that_remains(self.equations, self.plan, self._labelled, self.time))

    @cached_property
    def finer(self) -> "_Restored":
        """An adapted mesh has no config that repeats it, so it gets quadratic elements."""
        config = self.case.config
        if not self.plan.adaptation:
            return _Restored(self.run, self.index, with_finer_mesh(config), self)
        if config.scheme.degree > 1:
            raise InputError("an adapted mesh of degree 2 has none. Use lcsim verify.")
        return _Restored(self.run, self.index, edited(config, _with_degree_2), self)

    @property
    def mesh_ratio(self) -> float:
        return mesh_ratio(
            self.finer.problem.domain.layout if self.plan.adaptation else self.case.layout
        )

    def equilibrate(self) -> None:
        """By Newton's method, which unlike a descent also stays at a saddle."""
        problem, linear = self.problem, self.linear
        x = problem.x[: problem.domain.owned]
        for _ in range(_MOST_NEWTON_STEPS):
            linear.update(_NEWTON_SHIFT * elastic_rate(problem))
            change = -linear.solve(problem.residual())
            x[:] = linear.solver.moved(x, change)
            problem.update_copies()
            problem.hold_still()
            if problem.relative_norm(change) < _LAST_STEP:
                return
        raise SolverError("Newton's method did not find the same equilibrium there.")


def _with_degree_2(data: RawMapping) -> None:
    data["scheme"] |= {"degree": 2, "quadrature": None}


def _mesh_errors(state: _Restored, found: Spectrum) -> tuple[Array | None, list[str]]:
    """Of each rate, with warnings."""
    try:
        fine = state.finer
        if not _is_moving(state.run, state.index, found):
            fine.equilibrate()
        again = fine.spectrum(len(found.rates))
    except (InputError, SolverError) as error:
        return None, [f"the mesh's error is unknown, as a finer mesh failed: {error}"]
    ratio = state.mesh_ratio
    limits = [extrapolate(pair, ratio) for pair in zip(found.rates, again.rates, strict=False)]
    errors = np.array([each.error for each in limits])
    for k in found.deciding[:1].tolist():
        rate, best = found.rates[k], found.rates[k] + limits[k].correction
        if errors[k] > _LARGE_ERROR * abs(rate):
            may_flip = errors[k] > abs(rate) and abs(best) < errors[k]
            doubt = ", so even its sign is in doubt" * bool(may_flip)
            return errors, [
                f"the mesh is too coarse for these rates: that of mode {k + 1} tends from "
                f"{rate:.3g} to about {best:.3g}{doubt}. Run again with a finer mesh."
            ]
    return errors, []


def _relax_order(linear: LinearisedSolver) -> None:
    """A field softens a turn through the order, which a brief run has not let it move yet."""
    problem = linear.problem
    x, c = problem.x[: problem.domain.owned], problem.model.coefficients
    linear.update(1 / (_ORDER_TIMES * c.order_time(problem.physics.d)))
    for _ in range(3):
        x[:] = linear.solver.moved(x, -linear.solve(problem.residual()))
    problem.update_copies()
    problem.hold_still()


def _is_moving(run: Run, index: int, spectrum: Spectrum) -> bool:
    rows, step, c = run.diagnostics, run.steps[index], run.plan.physics.coefficients
    if run.units.counts_steps:
        return run.status != "complete" or step != run.steps[-1]
    volume = run.geometry.volumes()[run.liquid_crystal].sum()
    friction = c.viscosity * volume * c.energy_unit(run.geometry.dimension)
    speed = np.sqrt(rows["dissipation"][step] / (rows["dt"][step] or np.inf) / friction)
    slowest = np.abs(spectrum.rates[spectrum.deciding]).min(initial=np.inf)
    return not step or speed > _RESTLESS * slowest * rows["max_entry"][step]


def _warnings(run: Run, index: int, spectrum: Spectrum) -> list[str]:
    found = []
    if spectrum.grows.all():
        found.append(f"all {len(spectrum.rates)} modes grow, so more may. Raise --modes.")
    if _is_moving(run, index, spectrum):
        found.append("this state is not at rest, so the rates are those of this instant only.")
    if any(signal.waveforms for signal in run.config.signals) and not run.config.time.averaged:
        found.append(
            "the drive alternates, and is taken as it is at this instant. "
            "Run it with time.averaged: true."
        )
    return found


def _write(run: Run, index: int, spectrum: Spectrum, errors: Array | None) -> list[Path]:
    rows, titles, unit = list[TableRow](), [], "/s" if run.units.time else ""
    for k, rate in enumerate(spectrum.rates.tolist()):
        grows, is_neutral = int(spectrum.grows[k]), int(spectrum.is_neutral[k])
        rows.append({"mode": k + 1, "rate": rate, "grows": grows, "neutral": is_neutral})
        rows[-1]["error"] = "" if errors is None else errors[k]
        fate = f"{rate:.4g}{unit}, {'grows' if grows else 'decays'}"
        titles.append(f"mode {k + 1}: {'neutral' if is_neutral else fate}")
    write_table(table := run.path / "stability.csv", list(rows[0]), rows)
    drawn = stability.modes(run, index, spectrum.shapes[:_MOST_DRAWN], titles[:_MOST_DRAWN])
    files = [run.path / "stability" / f"mode-{row['mode']}.vtu" for row in rows]
    stability.write_modes(run, index, spectrum.shapes, files)
    paths = [table, *style.save(drawn, run.path / "stability" / "modes"), *files]
    note_derived(run.path, paths)
    return paths
