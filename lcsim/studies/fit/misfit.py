"""The misfit: the weighted residuals of all data, and their Jacobian."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from lcsim.errors import InputError, SolverError
from lcsim.simulation.setup.case import Case
from lcsim.studies.equilibria.cases import Values
from lcsim.studies.fit.calibration import delay_key
from lcsim.studies.fit.data.series import DELAY, Series
from lcsim.studies.fit.forward import ForwardModel
from lcsim.studies.unknowns import Unknown
from lcsim.tensors import Array

_LEAST_SPREAD = 0.02
# The model's own noise, as a part of the data's spread.
EXACT = 3e-5

# An array of all its rows for each series, in the order of `Misfit.series`.
Curves = list[Array]


def spread_of(series: Series) -> float:
    return float(max(np.nanstd(series.values), _LEAST_SPREAD * series.peak) + (series.peak == 0))


class Misfit:
    """Vectors have an entry for each value that the data have. All ranks call it together."""

    def __init__(
        self, parts: list[ForwardModel], unknowns: list[Unknown], given: Mapping[str, float]
    ) -> None:
        """`given` are the gains, offsets and delays that are set."""
        self.parts, self.unknowns, self.given = parts, unknowns, given
        self.series = [series for part in parts for series in part.data.series]
        self.part_of = [part for part in parts for _ in part.data.series]
        self.measured = self.flat([each.values for each in self.series])
        self.sizes = [int(each.is_measured.sum()) for each in self.series]
        self.slices = [slice(*ends) for ends in pairwise(accumulate(self.sizes, initial=0))]
        self.spreads = self.flat([each.values * 0 + spread_of(each) for each in self.series])
        # Series without errors of their own count by their spreads, until their noise is known.
        self.sigmas = self.flat(
            [s.values * 0 + spread_of(s) if s.sigmas is None else s.sigmas for s in self.series]
        )
        self.has_sigmas = all(each.sigmas is not None for each in self.series)

    def flat(self, curves: Curves) -> Array:
        pairs = zip(self.series, curves, strict=True)
        return np.concatenate([curve[series.is_measured] for series, curve in pairs])

    def values(self, variables: Array) -> dict[str, float]:
        return {each.key: each.value(v) for each, v in zip(self.unknowns, variables, strict=True)}

    def value_derivatives(self, variables: Array) -> Array:
        """Of each unknown's value by its variable."""
        return np.array([u.derivative(v) for u, v in zip(self.unknowns, variables, strict=True)])

    def described(self, variables: Array) -> list[str]:
        return [u.described(u.value(v)) for u, v in zip(self.unknowns, variables, strict=True)]

    def case_of(self, part: ForwardModel, variables: Array, setting: int) -> Case:
        keys = self.own_keys(part, self.values(variables))
        return part.cases.of({**keys, **part.settings[setting]})

    def own_keys(self, part: ForwardModel, values: Values) -> dict[str, float]:
        """Those of a part's config, by their dotted keys."""
        return {u.dotted: values[u.key] for u in self.unknowns if u.acts_on(part.data.name)}

    def own(self, part: ForwardModel, values: Values) -> Values:
        """A part's keys, with its delay."""
        found = self.own_keys(part, values)
        if "time" in part.data.places:
            key = delay_key(part.data, [each.data for each in self.parts])
            found[DELAY] = {**self.given, **values}.get(key, 0.0)
        return found

    def _calibration(self, series: Series, values: Values) -> tuple[float, float]:
        known = {**self.given, **values}
        return known.get(series.gain_key, 1.0), known.get(series.offset_key, 0.0)

    def without_mean_phase(self, k: int, curve: Array, target: Array | float = 0.0) -> Array:
        """A phase across the cell is known only up to a constant."""
        series, part = self.series[k], self.part_of[k]
        if series.quantity != "phase" or not {"x", "y"} & set(part.data.places):
            return curve
        own, gaps = part.solution_of[series.is_measured], (curve - target)[series.is_measured]
        counts = np.bincount(own, minlength=len(part.settings)).clip(1)
        return curve - (np.bincount(own, gaps, len(counts)) / counts)[part.solution_of]

    def uncalibrated(self, values: Values) -> Curves:
        return [curve for part in self.parts for curve in part.at(self.own(part, values))]

    def holds(self, variables: Array) -> bool:
        """See `ForwardModel.holds`."""
        return all([part.holds(self.own(part, self.values(variables))) for part in self.parts])  # noqa: C419

    def calibrated(self, curves: Curves, values: Values) -> Curves:
        found = []
        for k, (series, curve) in enumerate(zip(self.series, curves, strict=True)):
            gain, offset = self._calibration(series, values)
            found.append(self.without_mean_phase(k, gain * curve + offset, series.values))
        return found

    def model(self, values: Values) -> Curves:
        return self.calibrated(self.uncalibrated(values), values)

    def weighted(self, model: Curves) -> Array:
        return (self.flat(model) - self.measured) / self.sigmas

    def residuals(self, variables: Array) -> Array:
        try:
            residuals = self.weighted(self.model(self.values(variables)))
        except (InputError, SolverError):  # the optimiser then tries a shorter step
            return np.full(len(self.measured), np.nan)
        # Within the model's own noise there is nothing to gain, and correlated keys would drift.
        return residuals * (np.abs(residuals * self.sigmas / self.spreads).max() > EXACT)

    def of_calibration(self, key: str, values: Values) -> Array:
        """The derivative of the residuals by a gain or an offset."""
        pairs = zip(self.series, self.uncalibrated(values), strict=True)
        curves = [{s.gain_key: c, s.offset_key: 1 + 0 * c}.get(key, 0 * c) for s, c in pairs]
        return self._column(curves)

    def _column(self, derivatives: Curves) -> Array:
        """Of the Jacobian, from the derivative of each curve."""
        return (
            self.flat([self.without_mean_phase(k, each) for k, each in enumerate(derivatives)])
            / self.sigmas
        )

    def jacobian(self, variables: Array) -> Array:
        values, count = self.values(variables), len(variables)

        def shifted(part: ForwardModel, j: int, size: float) -> Values:
            return self.own(part, self.values(variables + size * (np.arange(count) == j)))

        derivatives: list[Array] = []
        for part in self.parts:
            own = self.own(part, values)
            acting = [j for j in range(count) if shifted(part, j, 0.01) != own]
            found = np.zeros((count, len(part.data.series), len(part.data)))
            if acting:
                found[acting] = part.derivatives(own, [partial(shifted, part, j) for j in acting])
            derivatives.extend(found.swapaxes(0, 1))
        gains = [self._calibration(each, values)[0] for each in self.series]
        columns = []
        for j, (unknown, variable) in enumerate(zip(self.unknowns, variables, strict=True)):
            column = self._column([gain * s[j] for gain, s in zip(gains, derivatives, strict=True)])
            if unknown.is_calibration:
                column += self.of_calibration(unknown.key, values) * unknown.derivative(variable)
            columns.append(column)
        return np.column_stack(columns)

    def recalibrated(self, variables: Array) -> Array:
        """With the free gains and offsets that suit the other keys, which takes no solve."""
        values, found = self.values(variables), variables.copy()
        position = {each.key: j for j, each in enumerate(self.unknowns)}
        for series, curve in zip(self.series, self.uncalibrated(values), strict=True):
            gain, offset = self._calibration(series, values)
            data, model = series.values[series.is_measured], curve[series.is_measured]
            keys = series.gain_key, series.offset_key
            # By sizes and not by regression, which would switch the model off where it is wrong.
            if position.keys() >= set(keys) and model.std() > 0.02 * np.abs(model).max():
                gain = np.copysign(data.std() / model.std(), gain)
            elif keys[0] in position and model.any():
                gain = np.copysign(np.linalg.norm(data - offset) / np.linalg.norm(model), gain)
            for key, value in zip(keys, (gain, np.mean(data - gain * model)), strict=True):
                if key in position:
                    unknown = self.unknowns[position[key]]
                    found[position[key]] = np.clip(unknown.variable(value), *unknown.bounds)
        return found
