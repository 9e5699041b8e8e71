"""What `threshold --period` adds to a threshold: the wave at the onset, and the neutral curve."""

from dataclasses import replace
from pathlib import Path
from typing import cast

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.plots import lateral, style
from lcsim.results.files import JsonObject, write_table
from lcsim.results.run import Run
from lcsim.results.study import ThresholdResult
from lcsim.studies.equilibria.bifurcations import Bifurcation, ThresholdSearch
from lcsim.studies.lateral.continuation import LateralContinuation, LateralPoint
from lcsim.studies.lateral.neutral_curve import NeutralCurve
from lcsim.studies.lateral.periods import Periods, along
from lcsim.studies.lateral.waves import Wave, about_the_ends, beyond, searched, to_include
from lcsim.studies.refinements import mesh_ratio
from lcsim.studies.richardson import extrapolate

# Between neighbouring periods of the neutral curve, and the fewest of them.
_RATIO, _FEWEST = 1.12, 25
# The search locates a period about so well.
_SEARCH_ERROR = 1e-4


def threshold_among(periods: Periods, search: ThresholdSearch) -> Bifurcation:
    """A refusal must not call a state stable that is so only against the waves asked for."""
    try:
        return search.threshold()
    except InputError:
        last = cast(LateralPoint, search.stable_points[-1])
        if not (other := beyond(last.operator, periods, search.cell.layout, -last.margin)):
            raise
        raise InputError(
            f"no uniform mode grows in the range of {search.key}, and no wave among {periods}. "
            f"But at its end one does with {other.describe(periods)}. {to_include(other, periods)}"
        ) from None


class Onset:
    """All ranks call each method together."""

    def __init__(self, periods: Periods, search: ThresholdSearch, found: Bifurcation) -> None:
        self.periods, self.search, self.found = periods, search, found
        self.point = cast(LateralPoint, found.point)
        # None if a uniform mode comes first.
        self.wave: Wave | None = self.point.first_wave
        self.period_error: float | None = None
        self.uniform: float | None = None
        self.notes = [searched(self.point.operator, periods)]
        self.warnings = about_the_ends(self.wave, periods) if self.wave else []
        level = min(self.point.rate(), 0) - self.point.margin
        if other := beyond(self.point.operator, periods, self.search.cell.layout, level):
            self.warnings.append(
                f"a wave outside the search grows before this threshold: it has "
                f"{other.describe(periods)}. {to_include(other, periods)}"
            )

    def compare_with(self, finer: Bifurcation) -> None:
        """The same threshold, with the cells halved."""
        own, other = self.wave, cast(LateralPoint, finer.point).first_wave
        if own and other:
            if self.periods.low == self.periods.high:
                return
            limit = extrapolate([own.period, other.period], mesh_ratio(self.search.cell.layout))
            self.period_error = max(limit.error, _SEARCH_ERROR * own.period)
        elif own or other:
            first = f"a wave with {other.describe(self.periods)}," if other else "a uniform mode"
            self.warnings.append(f"on a finer mesh {first} grows first. Use more cells.")

    def content(self) -> JsonObject:
        periods, wave = self.periods, self.wave
        return {
            "period": wave and wave.period,
            "period_error": self.period_error,
            "direction": wave and wave.direction,
            "uniform_value": self.uniform,
            "searched": {"periods": [periods.low, periods.high], "direction": periods.direction},
        }

    def added_to(self, result: ThresholdResult) -> ThresholdResult:
        found = {name: value for name, value in self.content().items() if name != "searched"}
        warnings, notes = result.warnings + self.warnings, self.notes + result.notes
        return replace(
            result, warnings=warnings, notes=notes, length_unit=self.periods.unit, **found
        )

    def write_curve(self, folder: Path) -> list[Path]:
        """Along the direction of the softest wave."""
        search, value, wave, key = self.search, self.found.value, self.wave, self.search.key
        assert self.point.wave
        direction = self.point.wave.direction
        search.say(f"Tracing the neutral curve, {along(direction)}.")
        stable = cast(list[LateralPoint], search.stable_points)
        curve = NeutralCurve(cast(LateralContinuation, search.continuation), stable, self.point)
        values: dict[float, float | None] = {wave.period: value} if wave else {}
        for period in self.periods.spaced(_RATIO, _FEWEST).tolist():
            if not (wave and abs(period / wave.period - 1) < 1e-6):
                values[period] = curve.of_wave(period, direction)
        self.uniform = curve.of_uniform_mode() if wave else value
        if curve.end:
            self.notes.append(f"The neutral curve stops at {curve.reach:.4g}, as {curve.end}.")
        if curve.uncertainty > 0.01 * abs(value):
            self.warnings.append(
                f"some points of the neutral curve are uncertain by {curve.uncertainty:.2g}, as "
                "the equations could not be solved there. Narrow the range of --vary."
            )
        points = sorted(values.items())

        def write() -> list[Path]:
            table, heads = folder / "neutral_curve.csv", ["period", "direction", key]
            rows = ([period, direction, each] for period, each in points)
            known = [
                {h: v for h, v in zip(heads, row, strict=True) if v is not None} for row in rows
            ]
            write_table(table, heads, known)
            first = (wave.period, value) if wave else None
            title = f"wave vector {along(direction)}"
            drawn = lateral.neutral_curve(
                points, first, self.uniform, key, self.periods.unit, title
            )
            return [table, *style.save(drawn, folder / "neutral_curve")]

        return parallel.on_root(write)

    def write_mode(self, folder: Path, run: Run) -> list[Path]:
        wave = self.wave
        assert wave
        title = f"{self.search.key.removeprefix('constants.')} = {self.found.value:.5g}"
        title += f", with {wave.describe(self.periods)}"
        fields = self.search.cell.problem.fields
        mode = lateral.WaveMode(wave.period, wave.direction, **fields.split(wave.shape))
        return parallel.on_root(lambda: lateral.write_mode(run, 0, mode, title, folder / "mode"))
