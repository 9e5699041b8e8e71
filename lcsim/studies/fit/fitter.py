"""A fit from its start to its result: the best minimum, and its errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lcsim.errors import InputError, SolverError
from lcsim.studies.fit import perturbations
from lcsim.studies.fit.least_squares import Minimum, Report, Starts, minimise, rival_from
from lcsim.studies.fit.misfit import EXACT, Curves, Misfit
from lcsim.studies.fit.nuisance import NuisanceAnalysis, change_by
from lcsim.studies.fit.residuals import ResidualStatistics, rms
from lcsim.studies.fit.steady import SteadyModel
from lcsim.studies.fit.warnings import FitWarnings
from lcsim.studies.refinements import mesh_ratio
from lcsim.tensors import Array

# Other starts in a round, with fringes and without, and the most rounds.
_STARTS, _FEW_STARTS, _ROUNDS = 4, 1, 3
_ROWS_FOR_NOISE = 8


@dataclass(frozen=True)
class Fit:
    """Arrays are in the fit's own variables, with an entry for each unknown."""

    variables: Array
    errors: Array
    # What the errors would be, were all other keys known.
    errors_alone: Array
    correlations: Array
    model: Curves
    rms: float
    nuisance: NuisanceAnalysis
    # What a converged mesh and converged steps would add to the variables, if that was found.
    mesh_shifts: Array | None
    # Each with its misfit, as a multiple of the best one's.
    rivals: list[tuple[Array, float]]
    notes: list[str]
    warnings: list[str]

    @property
    def total_errors(self) -> Array:
        mesh = 0.0 if self.mesh_shifts is None else self.mesh_shifts
        return np.sqrt(self.errors**2 + self.nuisance.errors**2 + mesh**2)


def _statistics_at(misfit: Misfit, minimum: Minimum) -> ResidualStatistics:
    model = misfit.model(misfit.values(minimum.variables))
    return ResidualStatistics(misfit, misfit.weighted(model), minimum.jacobian)


class Fitter:
    def __init__(
        self, misfit: Misfit, known: Mapping[str, float], report: Report, say: Callable[[str], None]
    ) -> None:
        self.misfit, self.unknowns, self.report, self.say = misfit, misfit.unknowns, report, say
        self.known, self.notes = known, list[str]()
        if len(misfit.measured) < len(self.unknowns):
            raise InputError(
                f"the data have {len(misfit.measured)} values, for the {len(self.unknowns)} keys "
                f"{', '.join(each.key for each in self.unknowns)}. Free fewer, or add data."
            )

    def _search(self, quick: Misfit, first: Minimum, count: int | None) -> list[Minimum]:
        """Minima, the best first. `count` is the number of other starts, if the user gave it."""
        minima, tried, statistics = [first], 0, _statistics_at(quick, first)
        if count == 0 or not (count or statistics.may_be_local):
            return minima
        starts = Starts(quick)
        is_cheap = all(isinstance(p, SteadyModel) and p.may_warm_start for p in quick.parts)
        size = count or (_FEW_STARTS if not starts.has_fringes else _STARTS if is_cheap else 2)
        self.say("Trying other starts." if count else "The fit is poor. Trying other starts.")
        rounds = range(_ROUNDS if starts.has_fringes and not count else 1)
        for start in (each for k in rounds for each in starts.best(size, 1000 * k, is_cheap)):
            found, tried = rival_from(quick, start), tried + 1
            if found and found.rms < 0.99 * minima[0].rms:
                minima.insert(0, minimise(quick, found.variables, self.report))
                statistics = _statistics_at(quick, minima[0])
            elif found:
                minima.append(found)
            # A misfit that is small beside the fringes is the model's, and no other start mends it.
            is_hopeless = tried >= size and statistics.largest_relative_rms < 0.1
            # Where each start takes whole runs, two rounds that found nothing better are enough.
            is_hopeless |= not is_cheap and tried >= 2 * size and minima[0] is first
            if not count and (is_hopeless or not statistics.may_be_local):
                break
        minima[1:] = sorted(minima[1:], key=lambda each: each.rms)
        self.notes.append(f"{tried} other start{'s were' if tried != 1 else ' was'} tried")
        return minima

    def _weigh_by_noise(self, minimum: Minimum) -> bool:
        """Series without errors of their own then count by their scatter. Says if that changed."""
        misfit, statistics = self.misfit, _statistics_at(self.misfit, minimum)
        if len(misfit.sizes) == 1 or min(misfit.sizes) < _ROWS_FOR_NOISE or misfit.has_sigmas:
            return False
        scales = [
            max(rms(statistics.residuals[own]), 10 * EXACT) if s.sigmas is None else 1.0
            for s, own in zip(misfit.series, misfit.slices, strict=True)
        ]
        if max(scales) < 1.5 * min(scales):
            return False
        misfit.sigmas = misfit.sigmas * np.repeat(scales, misfit.sizes)
        self.notes.append("each series without errors of its own counts by its scatter")
        return True

    def fit(self, quick: Misfit, start: Array, other_starts: int | None) -> Fit:
        """`quick` is the misfit with fewer rows, if it has many."""
        minima = self._search(quick, minimise(quick, start, self.report), other_starts)
        best = minima[0]
        if quick is not self.misfit:
            best = minimise(self.misfit, best.variables, self.report)
        if self._weigh_by_noise(best):
            best = minimise(self.misfit, best.variables, self.report)
        while not self.misfit.holds(best.variables):
            best = minimise(self.misfit, best.variables, self.report)
        return self._assessed(best, minima, len(quick.measured))

    def _mesh_bias(self, minimum: Minimum) -> Array | None:
        """The discretisation error of the weighted residuals, by Richardson extrapolation."""
        misfit, values = self.misfit, self.misfit.values(minimum.variables)
        bias = np.zeros(len(misfit.measured))
        try:
            for part in misfit.parts:
                layout = misfit.case_of(part, minimum.variables, 0).layout
                finer = perturbations.finer(layout.geometry.dimension)
                bias -= change_by(misfit, values, finer, [part]) / (1 - mesh_ratio(layout))
            return bias
        except (InputError, SolverError) as error:
            self.notes.append(f"no error includes the mesh's, as a finer mesh failed ({error})")
            return None

    def _assessed(self, best: Minimum, minima: list[Minimum], rows: int) -> Fit:
        misfit, model = self.misfit, self.misfit.model(self.misfit.values(best.variables))
        of_model = list(dict.fromkeys(each for part in misfit.parts for each in part.warnings))
        raw, bias = _statistics_at(misfit, best), self._mesh_bias(best)
        shifts = None if bias is None else raw.influence @ bias
        bias = np.zeros(len(raw.residuals)) if bias is None else bias
        statistics = ResidualStatistics(misfit, raw.residuals, best.jacobian, raw.unexplained(bias))
        nuisance = NuisanceAnalysis(misfit, best.variables, statistics, self.known)
        errors, covariance = statistics.errors, statistics.unit_covariance
        spread = np.sqrt(covariance.diagonal())
        correlations = (covariance / spread / spread[:, None]).clip(-1, 1)
        rivals = _distinct(minima, errors)
        judge, share = FitWarnings(misfit, best.variables, errors), statistics.systematic_share
        warnings = [
            *statistics.warnings(),
            *(judge.about_causes(nuisance, share) if statistics.is_any_poor else ()),
            *judge.about_keys(best.jacobian, correlations),
            *judge.about_rivals(rivals, rows),
            *judge.about_mesh(shifts),
            *(() if statistics.is_far_off else judge.about_nuisance(nuisance)),
            *judge.about_the_end(best),
        ]
        if nuisance.untested:
            names = " and the ".join(nuisance.untested)
            self.notes.append(f"the effect of the {names} was not measured")
        alone = errors / spread / np.linalg.norm(best.jacobian, axis=0).clip(1e-300)
        notes = [*self.notes, *statistics.notes()]
        return Fit(
            best.variables, errors, alone, correlations, model, best.rms, nuisance, shifts, rivals,
            notes, warnings + of_model[:3],
        )  # fmt: skip


def _distinct(minima: list[Minimum], errors: Array) -> list[tuple[Array, float]]:
    """Other minima that differ from the first, each with its misfit as a multiple of that."""
    kept = minima[:1]
    for each in minima[1:]:
        gaps = (np.abs(each.variables - other.variables) for other in kept)
        if each.has_converged and all((gap > np.maximum(3 * errors, 0.005)).any() for gap in gaps):
            kept.append(each)
    return [(each.variables, each.rms / (kept[0].rms or 1e-300)) for each in kept[1:4]]
