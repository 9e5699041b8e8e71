"""Linear stability analysis of a saved state: its slowest eigenmodes and their rates."""

import time
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError, SolverError
from lcsim.numerics.solvers.eigenvalues.spectrum import Spectrum
from lcsim.plots import stability, style
from lcsim.results.derived import note_derived
from lcsim.results.files import TableRow, write_table
from lcsim.results.run import Run
from lcsim.results.study import StabilityResult
from lcsim.simulation.adaptation.forces import hold_warning
from lcsim.simulation.adaptation.torque import (
    LEAST_TURN,
    torque_warning,
)
from lcsim.studies.equilibria.restored import RestoredState
from lcsim.studies.lateral.dispersion import Dispersion
from lcsim.studies.lateral.periods import read_periods
from lcsim.studies.refinements import Allowance
from lcsim.studies.richardson import extrapolate
from lcsim.tensors import Array

# A state that changes at more than this part of its slowest rate is no equilibrium.
_RESTLESS = 0.02
_MOST_DRAWN = 12
# An error of the deciding rate that gets a warning, as a part of it.
_LARGE_ERROR = 0.05
_HELD_BY_PATCHES = (
    "the adapted mesh holds each core in its place, so a mode that moves a defect decays more "
    "slowly than its rate here says, and its error does not show that. For such rates, use a "
    "fixed, uniform mesh with a material.coherence_length of at least an element's size."
)


def analyse(
    run: Run, index: int, count: int, allowance: Allowance, period: str | None = None
) -> StabilityResult:
    """All ranks call this together."""
    if not 1 <= count <= 100:
        raise InputError(f"--modes: {count} is out of range. Ask for 1 to 100 modes.")
    periods = None if period is None else read_periods(run.config, period)
    if periods and run.config.is_stirred:
        problem = "--period knows only waves about an equilibrium, and this fluid is stirred"
        raise InputError(f"{problem}. Run a periodic cross-section, one period wide, instead.")
    state = RestoredState(run, index, run.config)
    began = time.monotonic()
    found, errors, notes = state.spectrum(count), None, []
    waves = Dispersion(state.problem, periods, found) if periods else None
    # The state is relaxed again, too.
    seconds = 1.5 * (time.monotonic() - began) * 2**run.geometry.dimension
    is_at_rest = not _is_moving(run, index, found)
    warnings = [*_warnings(run, found, is_at_rest), *state.warnings()]
    if run.config.flow and (periods or not state.flowing):
        which = "the rates of waves" if state.flowing else "on so large a mesh, these rates"
        warnings.append(f"{which} leave backflow out. It makes them faster, but changes no sign.")
    is_equilibrium = is_at_rest and not run.config.is_stirred
    turn = state.turn_that_remains() if is_equilibrium else 0.0
    if has_torque := turn > 2 * LEAST_TURN:
        warnings.append(f"{torque_warning(turn)} Run it to rest with mesh.adapt, which turns it.")
    hold = state.hold_that_remains() if is_equilibrium and not has_torque else None
    if hold:
        warnings.append(hold_warning(hold, run.geometry, run.units.length))
    if state.has_patches:
        warnings.append(_HELD_BY_PATCHES)
    if reason := allowance.reason_to_skip(seconds):
        notes.append(f"The check of the mesh's error was skipped, as {reason}.")
    else:
        errors, about_mesh = _mesh_errors(state, found, is_at_rest)
        warnings += about_mesh
        if waves and errors is not None:
            waves.measure_error(state.finer.problem, state.mesh_ratio)
    files = parallel.on_root(lambda: _write(run, index, found, errors))
    result = StabilityResult(
        run.path, files, warnings, found.rates, found.shapes, found.grows, found.is_neutral,
        run.units.time, errors, notes, has_torque or bool(hold and hold.is_driven),
        is_undecided=bool(hold and not hold.is_driven),
    )  # fmt: skip
    return waves.added_to(result, run, index) if waves else result


def _mesh_errors(
    state: RestoredState, found: Spectrum, is_at_rest: bool
) -> tuple[Array | None, list[str]]:
    """Of each rate, with warnings."""
    try:
        fine = state.finer
        if is_at_rest:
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


def _is_moving(run: Run, index: int, spectrum: Spectrum) -> bool:
    rows, step, c = run.diagnostics, run.steps[index], run.plan.physics.coefficients
    if run.units.counts_steps:
        return run.status != "complete" or step != run.steps[-1]
    volume = run.geometry.volumes()[run.liquid_crystal].sum()
    friction = c.viscosity * volume * c.energy_unit(run.geometry.dimension)
    speed = np.sqrt(rows["dissipation"][step] / (rows["dt"][step] or np.inf) / friction)
    if run.config.is_stirred and step:  # a steady flow dissipates too
        speed = _speed_between_snapshots(run, index % len(run.times))
    slowest = np.abs(spectrum.rates[spectrum.deciding]).min(initial=np.inf)
    return not step or speed > _RESTLESS * slowest * rows["max_entry"][step]


def _speed_between_snapshots(run: Run, index: int) -> float:
    points = run.mesh(index).points[
        np.unique(run.mesh(index).cells[run.mesh(index).liquid_crystal])
    ]
    now, before = (run.mesh(k).locate(points).values(run.rows("Q", k)) for k in (index, index - 1))
    change = np.sqrt(((now - before) ** 2).sum(axis=(1, 2)).mean())
    return float(change / (run.times[index] - run.times[index - 1]))


def _warnings(run: Run, spectrum: Spectrum, is_at_rest: bool) -> list[str]:
    found = []
    if spectrum.grows.all():
        found.append(f"all {len(spectrum.rates)} modes grow, so more may. Raise --modes.")
    if not is_at_rest:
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
        if spectrum.frequencies is not None:
            rows[-1]["angular_frequency"] = frequency = abs(float(spectrum.frequencies[k]))
            fate += f", and oscillates at {frequency:.4g} rad{unit}" * (frequency > 0)
        titles.append(f"mode {k + 1}: {'neutral' if is_neutral else fate}")
    write_table(table := run.path / "stability.csv", list(rows[0]), rows)
    drawn = stability.modes(run, index, spectrum.shapes[:_MOST_DRAWN], titles[:_MOST_DRAWN])
    files = [run.path / "stability" / f"mode-{row['mode']}.vtu" for row in rows]
    stability.write_modes(run, index, spectrum.shapes, files)
    paths = [table, *style.save(drawn, run.path / "stability" / "modes"), *files]
    note_derived(run.path, paths)
    return paths
