"""Linear stability analysis of a saved state: its slowest eigenmodes and their rates."""

from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.plan import make_plan
from lcsim.inputs.sections.numerics import Time
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.solvers.eigenvalues.spectrum import Eigensolver, Spectrum
from lcsim.numerics.solvers.linearised import LinearisedSolver
from lcsim.numerics.stepping.evolution import settle_potential
from lcsim.plots import stability, style
from lcsim.results.derived import note_derived
from lcsim.results.files import write_table
from lcsim.results.run import Run
from lcsim.results.study import StabilityResult
from lcsim.simulation.adaptation.policy import AdaptedMesh
from lcsim.simulation.equations import Equations
from lcsim.simulation.setup.case import prepare, search_path_of

# A state that changes at more than this part of its slowest rate is no equilibrium.
_RESTLESS = 0.02
# A step so long settles the order, and is over before the director has moved.
_ORDER_TIMES = 30
_MOST_DRAWN = 12


def analyse(run: Run, index: int, count: int) -> StabilityResult:
    """All ranks call this together."""
    if not 1 <= count <= 100:
        raise InputError(f"--modes: {count} is out of range. Ask for 1 to 100 modes.")
    found = spectrum_of(run, index, count)
    files = parallel.on_root(lambda: _write(run, index, found))
    return StabilityResult(
        run.path, files, _warnings(run, index, found),
        found.rates, found.shapes, found.grows, found.is_neutral, run.units.time,
    )  # fmt: skip


def spectrum_of(run: Run, index: int, count: int) -> Spectrum:
    case, step = prepare(run.config, search_path=search_path_of(run.path)), run.steps[index]
    steady = Time(steady=True, averaged=case.config.time.averaged)
    at_rest = case.config.model_copy(update={"time": steady})
    plan, layout = make_plan(at_rest, case.layout.geometry.dimension), case.layout
    with parallel.together():
        nodes = len(run.nodal("u", index))
        if plan.adaptation:
            made = AdaptedMesh.saved_in(run.folder.mesh_at(step))
            plan, layout = plan.with_core(made.core), made.labelled.laid_out(layout)
        elif layout.nodes.shape != (nodes, run.geometry.dimension):
            raise case.config.error(
                ("mesh", "path"), "is no longer the mesh of these results. Restore it"
            )
    equations = Equations.on(Domain(layout), plan)
    problem = equations.problem
    time = 0.0 if run.units.counts_steps else float(run.times[index])
    problem.x[:] = problem.fields.join(lambda name: run.nodal(name, index))[problem.domain.ids]
    problem.floating.charges = {
        k: run.diagnostics[f"charge_{layout.conductors[k].name}"][step] / equations.monitor.unit
        for k in problem.floating.ever
    }
    problem.set_time(
        time, time, before=time > 0
    )  # the state at a switch is that of the drive before
    settle_potential(problem, equations.solver, int(step), time)
    linear = LinearisedSolver(equations.solver)
    if run.config.material and not run.units.counts_steps:
        _relax_order(linear)
    return Eigensolver(linear).lowest(count)


def _relax_order(linear: LinearisedSolver) -> None:
    """A field softens a turn through the order, which a brief run has not let it move yet."""
    problem = linear.problem
    x, c = problem.x[: problem.domain.owned], problem.model.coefficients
    linear.update(1 / (_ORDER_TIMES * c.order_time(problem.physics.d)))
    for _ in range(3):
        x[:] = linear.solver.moved(x, -linear.solve(problem.residual()))
    problem.update_copies()
    problem.hold_still()


def _warnings(run: Run, index: int, spectrum: Spectrum) -> list[str]:
    found = []
    if spectrum.grows.all():
        found.append(f"all {len(spectrum.rates)} modes grow, so more may. Raise --modes.")
    rows, step, c = run.diagnostics, run.steps[index], run.plan.physics.coefficients
    if run.units.counts_steps:
        is_moving = run.status != "complete" or step != run.steps[-1]
    else:
        volume = run.geometry.volumes()[run.liquid_crystal].sum()
        friction = c.viscosity * volume * c.energy_unit(run.geometry.dimension)
        speed = np.sqrt(rows["dissipation"][step] / (rows["dt"][step] or np.inf) / friction)
        slowest = np.abs(spectrum.rates[spectrum.deciding]).min(initial=np.inf)
        is_moving = not step or speed > _RESTLESS * slowest * rows["max_entry"][step]
    if is_moving:
        found.append("this state is not at rest, so the rates are those of this instant only.")
    if any(signal.waveforms for signal in run.config.signals) and not run.config.time.averaged:
        found.append(
            "the drive alternates, and is taken as it is at this instant. "
            "Run it with time.averaged: true."
        )
    return found


def _write(run: Run, index: int, spectrum: Spectrum) -> list[Path]:
    rows, titles, unit = [], [], "/s" if run.units.time else ""
    for k, rate in enumerate(spectrum.rates.tolist()):
        grows, is_neutral = int(spectrum.grows[k]), int(spectrum.is_neutral[k])
        rows.append({"mode": k + 1, "rate": rate, "grows": grows, "neutral": is_neutral})
        fate = f"{rate:.4g}{unit}, {'grows' if grows else 'decays'}"
        titles.append(f"mode {k + 1}: {'neutral' if is_neutral else fate}")
    write_table(table := run.path / "stability.csv", list(rows[0]), rows)
    drawn = stability.modes(run, index, spectrum.shapes[:_MOST_DRAWN], titles[:_MOST_DRAWN])
    files = [run.path / "stability" / f"mode-{row['mode']}.vtu" for row in rows]
    stability.write_modes(run, index, spectrum.shapes, files)
    paths = [table, *style.save(drawn, run.path / "stability" / "modes"), *files]
    note_derived(run.path, paths)
    return paths
