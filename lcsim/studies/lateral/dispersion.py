"""What `stability --period` adds to a spectrum: the softest wave, and the rate of each period."""

from dataclasses import replace
from pathlib import Path

from lcsim import parallel
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.bloch import BlochHessian
from lcsim.numerics.solvers.eigenvalues.spectrum import Spectrum
from lcsim.plots import lateral, style
from lcsim.results.derived import note_derived
from lcsim.results.files import write_table
from lcsim.results.run import Run
from lcsim.results.study import StabilityResult
from lcsim.studies.lateral import waves
from lcsim.studies.lateral.periods import Periods, along
from lcsim.studies.richardson import extrapolate

# Between neighbouring periods of the curve, and the fewest of them.
_RATIO, _FEWEST = 1.06, 40
# An error of the rate that gets a warning, as a part of it.
_LARGE_ERROR = 0.05


class Dispersion:
    """Of the problem's present state. All ranks call each method together."""

    def __init__(self, problem: Problem, periods: Periods, uniform: Spectrum) -> None:
        self.problem, self.periods = problem, periods
        self.operator = BlochHessian(problem).operator()
        self.wave = wave = waves.softest_wave(self.operator, periods)
        self.uniform_rate = min(uniform.rates[uniform.deciding].tolist(), default=None)
        margin = waves.neutral_margin(uniform)
        self.grows = wave.rate < -margin
        self.error: float | None = None
        fastest = min(wave.rate, -margin, self.uniform_rate or 0)
        self.warnings = waves.about_the_ends(wave, periods) if wave.rate == fastest else []
        if other := waves.beyond(self.operator, periods, problem.domain.layout, fastest):
            self.warnings.append(
                f"a wave outside the search grows faster than any within it: it has "
                f"{other.describe(periods)}. {waves.to_include(other, periods)}"
            )

    def measure_error(self, finer: Problem, ratio: float) -> None:
        """From the same state on a finer mesh, which may prefer another wave."""
        rate, again = (
            self.wave.rate,
            waves.softest_wave(BlochHessian(finer).operator(), self.periods),
        )
        limit = extrapolate([rate, again.rate], ratio)
        self.error = limit.error
        if limit.error > _LARGE_ERROR * abs(rate):
            self.warnings.append(
                f"the mesh is too coarse for the rate of the softest wave, which tends from "
                f"{rate:.3g} to about {rate + limit.correction:.3g}. Run again with a finer mesh."
            )

    def _write(self, run: Run, index: int) -> list[Path]:
        wave, folder, heading = self.wave, run.path / "stability", self.wave.direction
        periods = self.periods.spaced(_RATIO, _FEWEST).tolist()
        periods = [wave.period, *(each for each in periods if abs(each / wave.period - 1) > 1e-6)]
        points = [(each, waves.rate_of(self.operator, each, heading)) for each in sorted(periods)]
        own = {} if heading is None else {"direction": heading}
        rows = [{"period": period, "rate": rate} | own for period, rate in points]
        write_table(table := run.path / "dispersion.csv", ["period", "direction", "rate"], rows)
        drawn = lateral.dispersion(
            run,
            points,
            (wave.period, wave.rate),
            self.uniform_rate,
            f"wave vector {along(heading)}",
        )
        title = f"{wave.rate:.4g}{'/s' * bool(run.units.time)}, with {wave.describe(self.periods)}"
        mode = lateral.WaveMode(wave.period, heading, **self.problem.fields.split(wave.shape))
        paths = [table, *style.save(drawn, folder / "dispersion")]
        paths += lateral.write_mode(run, index, mode, title, folder / "wave")
        note_derived(run.path, paths)
        return paths

    def added_to(self, result: StabilityResult, run: Run, index: int) -> StabilityResult:
        return replace(
            result,
            files=[*parallel.on_root(lambda: self._write(run, index)), *result.files],
            warnings=result.warnings + self.warnings,
            notes=[waves.searched(self.operator, self.periods), *result.notes],
            period=self.wave.period,
            direction=self.wave.direction,
            wave_rate=self.wave.rate,
            wave_error=self.error,
            wave_grows=self.grows,
            length_unit=self.periods.unit,
        )
