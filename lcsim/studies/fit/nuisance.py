"""Nuisance parameters: how far results move with what is held fixed, but known only roughly.

Each gets a normal prior, as wide as it is usually known. The fit is linearised in all of
them together, so the data narrow them where they can. What remains is an error of the results.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lcsim.errors import InputError, SolverError
from lcsim.studies.equilibria.cases import Perturbation, Values, differences
from lcsim.studies.fit import perturbations
from lcsim.studies.fit.calibration import delay_key
from lcsim.studies.fit.data.series import DELAY
from lcsim.studies.fit.forward import ForwardModel
from lcsim.studies.fit.misfit import EXACT, Misfit
from lcsim.studies.fit.residuals import ResidualStatistics
from lcsim.tensors import Array

# As parts of the largest reading, of 1, and of a trace's length.
_OFFSET, _GAIN, _DELAY = 0.005, 0.01, 0.001
# By name: the perturbation, it in words, the keys through which it may be free, and how to free it.
_OF_THE_CELL: dict[str, tuple[Perturbation, str, str, str]] = {
    "pretilt": (
        perturbations.with_more_pretilt,
        f"{perturbations.PRETILT:g}° more",
        r".*\.(tilt|director)",
        "free the tilt of the anchoring, from a start that is not 0 or 90",
    ),
    "thickness": (
        perturbations.thicker,
        f"{perturbations.THICKNESS:.0%} more",
        r"mesh\.(upper|lower)|optics\.thickness",
        "free mesh.upper",
    ),
    "anchoring": (
        perturbations.with_weaker_anchoring,
        f"{perturbations.STRONG:g} J/m² if strong, else half",
        r".*\.(strength|polar|azimuthal)",
        "make it weak and free its strength",
    ),
}
_STEPS = {"pretilt": perturbations.PRETILT, "thickness": perturbations.THICKNESS, "anchoring": 1.0}


@dataclass(frozen=True)
class NuisanceParameter:
    name: str
    # Its usual uncertainty in words, and what that does to the weighted residuals.
    step: str
    change: Array
    how_to_free: str
    # The step as a number, to compare with what a user says of it.
    size: float


def change_by(
    misfit: Misfit, values: Values, perturb: Perturbation, only: list[ForwardModel]
) -> Array:
    """Of the weighted residuals, if the cells of some parts are perturbed."""
    before, after = misfit.uncalibrated(values), list[Array]()
    for part in misfit.parts:
        own = misfit.own(part, values)
        kept = np.array(before[len(after) : len(after) + len(part.data.series)])
        after.extend(kept + part.change(own, perturb) if part in only else kept)
    perturbed, fitted = (misfit.weighted(misfit.calibrated(c, values)) for c in (after, before))
    if not np.isfinite(perturbed).all():
        raise SolverError("the perturbed cell gives no number")
    return perturbed - fitted


def _free_keys(misfit: Misfit, part: ForwardModel, variables: Array) -> list[str]:
    """Those of the config that the unknowns act on, through constants too."""
    return differences(*(misfit.case_of(part, each, 0) for each in (variables, variables + 1e-5)))


def _of_the_cell(
    misfit: Misfit, variables: Array, untested: list[str]
) -> Iterator[NuisanceParameter]:
    values = misfit.values(variables)
    if not misfit.parts[0].cases.config_of(misfit.parts[0].settings[0]).material:
        return
    free = {part: _free_keys(misfit, part, variables) for part in misfit.parts}
    for name, (perturb, step, keys, how) in _OF_THE_CELL.items():
        parts = [p for p in misfit.parts if not any(re.fullmatch(keys, key) for key in free[p])]
        try:
            if parts:
                change = change_by(misfit, values, perturb, parts)
                yield NuisanceParameter(name, step, change, how, _STEPS[name])
        except (InputError, SolverError):
            untested.append(name)


def _of_the_instrument(misfit: Misfit, values: Values) -> Iterator[NuisanceParameter]:
    for series in misfit.series:
        offset, gain, size = series.offset_key, series.gain_key, _OFFSET * float(series.peak)
        steps = {
            offset: (size, f"{size / series.shown.scale:.2g} {series.shown.unit}".rstrip()),
            gain: (_GAIN * misfit.given.get(gain, 1.0), f"{_GAIN:.0%}"),
        }
        for key, (step, words) in steps.items():
            if key not in values:
                change = step * misfit.of_calibration(key, values)
                prior = _GAIN if key == gain else step
                yield NuisanceParameter(key, f"{words} more", change, f"add {key} to --free", prior)
    tables = [part.data for part in misfit.parts]
    for key, data in {delay_key(d, tables): d for d in tables if "time" in d.places}.items():
        if key not in values and (step := _DELAY * float(np.ptp(data.places["time"]))):
            later = {**values, key: misfit.given.get(key, 0.0) + step}
            before, after = (misfit.weighted(misfit.model(each)) for each in (values, later))
            shown = data.shown_in["time"]
            words = f"{step / shown.scale:.2g} {shown.unit} more"
            yield NuisanceParameter(key, words, after - before, f"add {DELAY} to --free", step)


def _posterior(
    columns: Array, residuals: Array, statistics: ResidualStatistics, floor: float
) -> tuple[Array, Array]:
    """The posterior mean and covariance of the columns' coefficients, under N(0, 1) priors."""
    # The model's error is correlated too, so only that of noise counts against the data.
    lengths = (1.0 if s.is_systematic else s.correlation_length for s in statistics.structures)
    correlation_length = max(lengths)
    has_sigmas, count = statistics.misfit.has_sigmas, columns.shape[1]
    noise = max(statistics.scatter, floor, float(has_sigmas))
    for _ in range(8):  # the noise is what these amounts leave of the residuals
        weight = 1 / (correlation_length * noise**2)
        covariance = np.linalg.inv(np.eye(count) + weight * columns.T @ columns)
        amounts = -weight * covariance @ columns.T @ residuals
        if (freedom := statistics.freedom - count + covariance.trace()) < 1 or has_sigmas:
            break
        noise = max(np.linalg.norm(residuals + columns @ amounts) / freedom**0.5, floor)
    return amounts, covariance


class NuisanceAnalysis:
    def __init__(
        self,
        misfit: Misfit,
        variables: Array,
        statistics: ResidualStatistics,
        known: Mapping[str, float],
    ) -> None:
        """`known` are the uncertainties that the user gives."""
        self.untested: list[str] = []
        found = list(_of_the_cell(misfit, variables, self.untested))
        found += _of_the_instrument(misfit, misfit.values(variables))
        floor = EXACT * float(np.median(misfit.spreads / misfit.sigmas))
        self.parameters = [each for each in found if np.abs(each.change).max() > 1e-6 * floor]
        changes = np.reshape([p.change for p in self.parameters], (-1, len(misfit.measured))).T
        # (variables, parameters), for a step of each
        self.shifts = -statistics.influence @ changes
        columns = statistics.unexplained(changes)
        residuals = statistics.unexplained(statistics.residuals)
        overlaps, squares = residuals @ columns, (columns**2).sum(axis=0).clip(1e-300)
        # Were one alone to blame: by how many steps, and the part of the residuals it explains.
        self.needed = -overlaps / squares
        self.explained = overlaps**2 / squares / max(residuals @ residuals, 1e-300)
        widths = np.array([known.get(each.name, each.size) / each.size for each in self.parameters])
        amounts, covariance = _posterior(columns * widths, residuals, statistics, floor)
        self.is_refuted = np.abs(amounts) > 3.5 * np.sqrt(covariance.diagonal())
        moves = self.shifts * widths
        # For each variable, what the data and the priors together say that it is off by.
        self.bias = moves @ amounts
        # (variables, parameters): each parameter's share of the mean square error of each variable
        self.shares = moves * (moves @ (covariance + np.outer(amounts, amounts)))
        self.errors = np.sqrt(self.shares.sum(axis=1).clip(0))

    def main_causes(self, variable: int) -> list[int]:
        """The parameters that move it most."""
        shares = self.shares[variable]
        return [k for k in np.argsort(-shares)[:3].tolist() if shares[k] > 0.25 * shares.max()]
