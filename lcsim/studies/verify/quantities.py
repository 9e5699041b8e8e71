"""The numbers of a run that get an error bar, read so that two runs can be compared."""

from dataclasses import dataclass, replace

import numpy as np

from lcsim.mesh.periodicity import shortest
from lcsim.results.analysis.defects import Defects, lines_and_points, point_defects
from lcsim.results.record import energies_in
from lcsim.results.run import Run
from lcsim.tensors import Array

# Columns that describe the computation, or that belong to one step.
_OF_THE_METHOD = {"step", "time", "dt", "iterations", "balance_error", "stability_functional"}
_OF_THE_METHOD |= {"transfer", "vertices", "coherence_length", "numerical_dissipation"}
_WORKS = ("boundary_work", "wall_work", "active_work", "pumping_work")
_FLOWS = ("dissipation", "viscous_dissipation", *_WORKS)
# These depend on where the nodes lie, and may grow for ever at a singular edge.
_OF_NODES = ("max_entry", "max_eigenvalue", "min_permittivity", "mean_angle")
_MOST_DEFECTS = 50


@dataclass(frozen=True)
class Quantity:
    # At each of the times that are compared, or for the run as a whole.
    values: Array
    # What its error is large or small against. Zero keeps it out of the verdict.
    scale: float
    unit: str = ""
    # Values that are closer than this cannot be told apart.
    resolution: float = 0.0


def whole(value: float, scale: float | None = None, unit: str = "") -> Quantity:
    return Quantity(np.array([value]), abs(value) if scale is None else scale, unit)


def _rows_at(run: Run, times: Array) -> Array:
    own = run.diagnostics["time"]
    return np.array([-1]) if run.units.counts_steps else np.abs(own[:, None] - times).argmin(0)


def _is_flowing(run: Run) -> bool:
    """A pure twist drives no flow but rounding."""
    rows = run.diagnostics
    is_dissipating = rows["viscous_dissipation"].sum() > 1e-9 * rows["dissipation"].sum()
    return run.config.is_stirred or bool(is_dissipating)


def _viscous_stress(run: Run) -> float:
    """Its size, roughly, in the unit of the pressure."""
    c = run.plan.physics.coefficients
    shear = run.diagnostics["max_speed"].max() / (run.extent.min() * c.length_unit)
    return float(c.viscosity * c.stress_unit * shear)


def _scale_and_unit(run: Run, name: str) -> tuple[float, str]:
    rows, units = run.diagnostics, run.units
    results = slice(-1 if units.counts_steps else 0, None)

    def largest(names: list[str]) -> float:
        return max(float(np.abs(np.nan_to_num(rows[each][results])).max()) for each in names)

    if name in _OF_NODES:
        return 0.0, "°" * (name == "mean_angle")
    if name in ("energy", *_FLOWS, *energies_in(rows)):
        # A uniform cell has no energy but the rounding of its bulk terms.
        return max(largest(energies_in(rows)), 1e-3 * run.info.get("energy_scale", 0)), units.energy
    if name.startswith("charge_"):
        charges = [each for each in rows if each.startswith("charge_")]
        # A lone electrode, or several at one potential, has no charge but rounding.
        is_charged = len(charges) > 1 and largest(["electric"]) > 1e-9 * largest(energies_in(rows))
        return largest(charges) * is_charged, units.energy.replace("J", "C")
    if name == "max_speed" or name.endswith(("_vx", "_vy", "_vz")):
        return largest(["max_speed"]) * _is_flowing(run), "m/s" * bool(units.time)
    if name.startswith("force_"):
        forces = [each for each in rows if each.startswith("force_")]
        return largest(forces), ["N/m²", "N/m", "N"][run.dimension - 1] * bool(units.time)
    if name.endswith("_pressure"):
        size = max(largest([name]), float(np.abs(run.pressure()).max()), _viscous_stress(run))
        return size * _is_flowing(run), "Pa" * bool(units.time)
    if name == "capacitance":
        return largest([name]), units.energy.replace("J", "F")
    if name.startswith("potential_") or name.endswith("_potential"):
        return max(largest([name]), float(np.abs(run.u()).max())), units.potential
    if name.endswith("_twist"):  # it is erratic near the vertical, and nx and ny tell the same
        return 0.0, "°"
    return (np.degrees(1), "°") if name.endswith("_tilt") else (1.0, "")


def diagnostics(run: Run, times: Array, like: Run) -> dict[str, Quantity]:
    """Directors take the sign, and angles the half turn, that they have in the run `like`."""
    rows, at = run.diagnostics, _rows_at(run, times)
    values = {name: rows[name][at] for name in rows if name not in {*_OF_THE_METHOD, *_FLOWS}}
    other = {name: column[_rows_at(like, times)] for name, column in like.diagnostics.items()}
    for probe in run.config.output.probes:
        names = [f"probe_{probe}_n{axis}" for axis in "xyz"]
        sign = np.where(sum(values[name] * other[name] for name in names) < 0, -1, 1)
        values |= {name: sign * values[name] for name in names}
    for name in values:
        if name.endswith(("_tilt", "_twist", "mean_angle")):
            values[name] = values[name] - 180 * np.round((values[name] - other[name]) / 180)
    found = {name: Quantity(own, *_scale_and_unit(run, name)) for name, own in values.items()}
    for name in () if run.units.counts_steps else filter(rows.__contains__, _FLOWS):
        total, (scale, unit) = np.cumsum(rows[name])[at], _scale_and_unit(run, name)
        found[f"total_{name}"] = Quantity(total, max(scale, float(np.abs(total).max())), unit)
    return {name: each for name, each in found.items() if np.isfinite(each.values).all()}


@dataclass(frozen=True)
class Census:
    """The defects of a snapshot."""

    points: Defects
    lines: int = 0
    # Of all lines together: their length, and their centre.
    length: float = 0.0
    centre: tuple[float, ...] = ()

    @classmethod
    def of(cls, run: Run, index: int) -> "Census":
        if run.geometry.dimension == 1:
            return cls(Defects(np.empty((0, 1)), np.empty(0)))
        if run.geometry.dimension == 2:
            return cls(point_defects(run, index))
        lines, points = lines_and_points(run, index)
        if not len(lines.segments):
            return cls(points)
        ends = lines.points[lines.segments]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) + 1e-300
        centre = np.average(ends.mean(axis=1), axis=0, weights=lengths)
        return cls(points, lines.count, lines.length, tuple(centre.tolist()))

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.points.charges), self.lines

    def __bool__(self) -> bool:
        return any(self.counts)

    def __str__(self) -> str:
        kinds = zip(self.counts, ("point defect", "defect line"), strict=True)
        named = [f"{count} {kind}{'s' * (count > 1)}" for count, kind in kinds if count]
        return " and ".join(named) or "no defect"


def _matched(run: Run, own: Defects, other: Defects) -> Array:
    """The own positions in the order of the others, and in the same period."""
    from scipy.optimize import linear_sum_assignment

    moves, extent = own.positions - other.positions[:, None], run.geometry.extent
    moves = shortest(moves, extent, np.array(run.is_periodic))
    costs = (moves**2).sum(axis=2) + (extent @ extent) * (other.charges[:, None] != own.charges)
    return other.positions + moves[linear_sum_assignment(costs)]


def _last_step_of_defects(run: Run) -> Array | None:
    """When the last defects vanish. Their cores take their bulk energy with them at that time."""
    gone = next((k + 1 for k in reversed(range(len(run.times) - 1)) if Census.of(run, k)), None)
    if gone is None:
        return None
    rows, steps = run.diagnostics, slice(run.steps[gone - 1], run.steps[gone] + 1)
    times, bulk = rows["time"][steps], rows["bulk"][steps]
    last = int((np.diff(bulk) / np.diff(times)).argmin())
    return times[last : last + 2]


def defects(run: Run, own: Census, other: Census) -> dict[str, Quantity]:
    """At the end of the run. They are numbered as in the `other` census."""
    axes = ["xyz"[axis] for axis in run.geometry.axes]
    size, unit = float(np.ptp(run.points[run.cells[run.liquid_crystal]], (0, 1)).min()), run.units
    found = {}
    if 0 < own.counts[0] == other.counts[0] <= _MOST_DEFECTS:
        for k, place in enumerate(_matched(run, own.points, other.points).tolist(), 1):
            for axis, value in zip(axes, place, strict=True):
                found[f"defect_{k}_{axis}"] = whole(value, size, unit.length)
    if own.lines:
        found["lines_length"] = whole(own.length, unit=unit.length)
        for axis, value in zip(axes, own.centre, strict=True):
            found[f"lines_{axis}"] = whole(value, size, unit.length)
    if not (own or unit.counts_steps) and (ends := _last_step_of_defects(run)) is not None:
        lifetime = whole(float(ends.mean()), unit=unit.time)
        found["defects_lifetime"] = replace(lifetime, resolution=float(np.ptp(ends)))
    return found
