"""The error budget: each quantity's error by source, and the settings that would lower it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lcsim.inputs.sections.numerics import FEWEST_STEPS
from lcsim.results.files import JsonObject
from lcsim.studies.richardson import SAFETY, Extrapolation, extrapolate
from lcsim.studies.verify.design import CORE, MESH, ORIGINAL, STEPS, Design, Series
from lcsim.studies.verify.quantities import Quantity

# Errors that cancel by chance are not trusted to leave less than this part of their sum.
_LEAST_LEFT = 1 / 3
# Beyond these, advice would only exhaust the machine.
_MOST_HALVINGS, _MOST_VERTICES = 8, 2e7


def _to_true_core(values: list[float], halvings: float) -> Extrapolation:
    """From twice, once and half the core. An energy or a speed changes alike with each halving."""
    before, change = np.diff(values).tolist()
    ratio = min(max(change / before, 0.25), 1.0) if before * change > 0 else 0.5
    return Extrapolation(change * _geometric_sum(ratio, halvings), ratio)


def _geometric_sum(ratio: float, count: float) -> float:
    return count if ratio == 1 else (1 - ratio**count) / (1 - ratio)


@dataclass(frozen=True)
class Budget:
    """Of one quantity."""

    quantity: Quantity
    # For each of the times that are compared, by source.
    parts: list[dict[str, Extrapolation]]

    def error(self, moment: int) -> float:
        parts = self.parts[moment].values()
        together = SAFETY * abs(sum(each.correction for each in parts))
        return max(together, _LEAST_LEFT * sum(each.error for each in parts))

    @property
    def worst_moment(self) -> int:
        return max(range(len(self.parts)), key=self.error)

    def relative(self, error: float) -> float:
        return error / self.quantity.scale if self.quantity.scale else 0.0

    def as_record(self, times: list[float]) -> JsonObject:
        value, last = float(self.quantity.values[-1]), self.parts[-1]
        found: JsonObject = {"value": value, "error": self.error(-1)}
        found |= {"best": value + sum(each.correction for each in last.values())}
        found |= {"unit": self.quantity.unit, "errors": {k: each.error for k, each in last.items()}}
        found["scale"] = self.quantity.scale or None
        if len(self.parts) > 1:
            worst = self.worst_moment
            found |= {"largest_error": self.error(worst), "at": times[worst]}
        return found


def budgets(design: Design, measured: Mapping[str, Mapping[str, Quantity]]) -> dict[str, Budget]:
    """Of the quantities that all runs have. `measured` is by the run's name."""

    def part(series: Series, name: str, moment: int) -> Extrapolation:
        values = [float(measured[run][name].values[moment]) for run in series.names]
        if series.source == CORE and len(values) == 3:
            return _to_true_core(values, math.log2(design.enlargement))
        return extrapolate(values, series.ratio)

    return {
        name: Budget(
            own,
            [{s.source: part(s, name, k) for s in design.series} for k in range(len(own.values))],
        )
        for name, own in measured[ORIGINAL].items()
        if all(name in each for each in measured.values())
    }


def worst_by_source(found: Mapping[str, Budget]) -> dict[str, tuple[float, str, Extrapolation]]:
    """For each source, largest first: its largest relative error, of which quantity, and how."""
    worst: dict[str, tuple[float, str, Extrapolation]] = {}
    for name, budget in found.items():
        for parts in budget.parts:
            for source, part in parts.items():
                if source not in worst or budget.relative(part.error) > worst[source][0]:
                    worst[source] = budget.relative(part.error), name, part
    return dict(sorted(worst.items(), key=lambda item: -item[1][0]))


def _mesh_settings(design: Design, factor: int) -> list[str]:
    """A whole factor keeps each electrode's edge on a node."""
    mesh = design.case.config.mesh
    if factor == 1:
        return []
    if mesh.adapt and mesh.adapt.tolerance and mesh.adapt.max_vertices:
        vertices = design.vertices * factor**design.run.geometry.dimension
        found = [f"mesh.adapt.tolerance={max(mesh.adapt.tolerance / factor**2, 1e-7):.2g}"]
        if 1.3 * vertices > mesh.adapt.max_vertices:
            found.append(f"mesh.adapt.max_vertices={float(f'{1.3 * vertices:.2g}'):.0f}")
        least = mesh.adapt.min_size
        return found + ([f"mesh.adapt.min_size={least / factor:.2g}"] if least else [])
    if mesh.cells:
        cells = [factor * count for count in mesh.cells]
        return [f"mesh.cells={cells if len(cells) > 1 else cells[0]}".replace(" ", "")]
    return [f"mesh.refine={mesh.refine + math.ceil(math.log2(factor))}"]


def _step_settings(design: Design, factor: int, ratio: float) -> list[str]:
    time = design.case.config.time
    if factor == 1 or not time.end:
        return []
    if time.step_count:
        return [f"time.steps={factor * time.step_count}"]
    tolerance = time.tolerance * ratio ** math.log2(factor)
    longest = time.max_dt or time.end / FEWEST_STEPS
    return [f"time.tolerance={tolerance:.2g}", f"time.max_dt={longest / factor:.2g}"]


def _core_halvings(design: Design, error: float, ratio: float, target: float) -> float:
    """The fewest after which the rest of the way to the true core is within the target."""
    total = math.log2(design.enlargement)
    for count in range(math.ceil(total)):
        left = 1 - _geometric_sum(ratio, count) / _geometric_sum(ratio, total) if ratio else 1
        if error * left <= target:
            return count
    return total


def settings_for(design: Design, found: Mapping[str, Budget], accuracy: float) -> list[str] | None:
    """Changes to the config that should reach the accuracy. None if it is beyond reach."""
    worst = worst_by_source(found)
    target = accuracy / max(sum(error > accuracy / 4 for error, _, _ in worst.values()), 1)
    halvings, settings = dict.fromkeys((MESH, STEPS), 0.0), []
    for source, (error, _, part) in worst.items():
        if source != CORE and error > target:
            halvings[source] = math.log(target / error) / math.log(part.ratio)
    if CORE in worst and worst[CORE][0] > target:
        count = _core_halvings(design, worst[CORE][0], worst[CORE][2].ratio, target)
        length = design.core * design.case.config.mesh.length_unit / 2**count
        is_own = count >= math.log2(design.enlargement)
        settings.append(f"material.coherence_length={'null' if is_own else f'{length:.2g}'}")
        halvings[MESH] += count * design.has_defects  # a core needs as many cells as before
    if max(halvings.values()) > _MOST_HALVINGS:
        return None
    if design.vertices * 2 ** (halvings[MESH] * design.run.geometry.dimension) > _MOST_VERTICES:
        return None
    factors = {source: math.ceil(2**count) for source, count in halvings.items()}
    ratio = next((each.ratio for each in design.series if each.source == STEPS), 1.0)
    return (
        _mesh_settings(design, factors[MESH])
        + _step_settings(design, factors[STEPS], ratio)
        + settings
    )
