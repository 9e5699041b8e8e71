"""Tests of the residuals for autocorrelation, and the covariance of the fitted keys."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.studies.fit.misfit import Misfit
from lcsim.tensors import Array

# Residuals, as a part of the data's own spread, that are poor; and that are, if they are not noise.
_POOR, _POOR_IF_SMOOTH = 0.1, 0.003
# Less than this may be the mesh's doing.
_POOR_IF_LOCAL = 0.025
# Noise passes for structure this often.
_FALSE_ALARMS, _DRAWS = 0.002, 2000
_LONG, _BINS = 256, 16
_OUTLYING = 6.0


@dataclass(frozen=True)
class Autocorrelation:
    # By what the variance of a mean exceeds that of independent rows. 1 for white noise.
    correlation_length: float = 1.0
    # Whether that goes on growing with the batch, as a model's error does and noise does not.
    is_systematic: bool = False
    # The part of the residuals' root mean square that is no noise.
    share: float = 0.0


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _variance_ratio(residuals: Array, bins: int) -> float:
    size = len(residuals) // bins
    means = residuals[: size * bins].reshape(bins, size).mean(axis=1)
    return float(size * np.mean(means**2) / np.mean(residuals**2))


def autocorrelation_of(residuals: Array, jacobian: Array) -> Autocorrelation:
    """Of one series, in the order of its rows.

    A long one gets a χ² test of its batch means. A short one gets the Durbin–Watson
    test, against simulated noise with the Jacobian's range projected out.
    """
    from scipy.special import chdtri

    if len(residuals) < jacobian.shape[1] + 4 or not residuals.any():
        return Autocorrelation()
    if len(residuals) >= _LONG:
        coarse, fine = (_variance_ratio(residuals, bins) for bins in (_BINS, 8 * _BINS))
        limits = [chdtri(bins, _FALSE_ALARMS / 2) / bins for bins in (_BINS, 8 * _BINS)]
        if coarse < limits[0] and fine < limits[1]:
            return Autocorrelation()
        share = np.sqrt(max(fine - 1, (coarse - 1) / 8, 0) * 8 * _BINS / len(residuals))
        return Autocorrelation(max(coarse, fine), bool(coarse > limits[0] * max(fine, 1)), share)
    basis = np.linalg.qr(jacobian)[0]
    noise = np.random.default_rng(0).normal(size=(len(residuals), _DRAWS))
    trials = np.column_stack([residuals, noise - basis @ (basis.T @ noise)])
    autocorrelation = 1 - (np.diff(trials, axis=0) ** 2).sum(axis=0) / (2 * (trials**2).sum(axis=0))
    if autocorrelation[0] <= max(np.quantile(autocorrelation[1:], 1 - _FALSE_ALARMS), 0):
        return Autocorrelation()
    rho = autocorrelation[0]
    return Autocorrelation(min((1 + rho) / (1 - rho), len(residuals) / 2), True, np.sqrt(rho))


class ResidualStatistics:
    def __init__(
        self, misfit: Misfit, residuals: Array, jacobian: Array, bias: Array | float = 0.0
    ) -> None:
        """`bias` is the mesh's share of the residuals. It counts as scatter, not as structure."""
        self.misfit, self.residuals, self.jacobian = misfit, residuals - bias, jacobian
        self._orders = [self._order(k) for k in range(len(misfit.series))]
        self.structures = [
            autocorrelation_of(self.residuals[own], jacobian[own]) for own in self._orders
        ]
        _, sizes, axes = np.linalg.svd(jacobian, full_matrices=False)
        # The covariance for residuals of size 1, and what each residual does to the variables.
        self.unit_covariance = (axes.T / sizes.clip(1e-9 * sizes.max() + 1e-30) ** 2) @ axes
        self.influence = self.unit_covariance @ jacobian.T
        self.freedom = len(residuals) - jacobian.shape[1]
        self.scatter = float(np.sqrt(residuals @ residuals / max(self.freedom, 1)))

    def unexplained(self, changes: Array) -> Array:
        """What other values of the keys cannot make up for."""
        return changes - self.jacobian @ (self.influence @ changes)

    def _order(self, k: int) -> Array:
        """A series' entries as they were measured, or along what was swept if that is shuffled."""
        misfit, own = self.misfit, self.misfit.slices[k]
        data, entries = misfit.part_of[k].data, np.arange(own.start, own.stop)
        swept = data.swept[misfit.series[k].is_measured]
        reversals = np.count_nonzero(np.diff(np.sign(np.diff(swept))))
        is_shuffled = reversals > len(swept) / 2 and len(data.given) == 1
        return entries[np.argsort(swept, kind="stable")] if is_shuffled else entries

    @property
    def correlation_length(self) -> Array:
        """For each entry, that of its series."""
        return np.repeat([each.correlation_length for each in self.structures], self.misfit.sizes)

    @property
    def errors(self) -> Array:
        """Of the variables, such that two of them cover the truth 19 times in 20."""
        from scipy.special import stdtrit

        weights = self.influence**2 * self.correlation_length
        even = weights.sum(axis=1) * self.scatter**2
        if self.misfit.has_sigmas:
            return np.sqrt(np.maximum(even, weights.sum(axis=1)))
        # White's estimate, for noise that is larger in the rows that count most.
        leverage = np.einsum("ij,ji->i", self.jacobian, self.influence).clip(0, 0.9)
        uneven = weights @ (self.residuals**2 / (1 - leverage))
        # Student's factor allows for a scatter that is known from few rows.
        return np.sqrt(np.maximum(even, uneven)) * max(stdtrit(max(self.freedom, 1), 0.975) / 2, 1)

    def _relative_rms(self, k: int) -> float:
        """A series' residuals, as a part of its spread."""
        misfit, own = self.misfit, self.misfit.slices[k]
        return rms((self.residuals * misfit.sigmas / misfit.spreads)[own])

    def is_poor(self, k: int, least: float = _POOR_IF_SMOOTH) -> bool:
        own, structure = self.residuals[self.misfit.slices[k]], self.structures[k]
        # Fringes make a model's error swing, which passes for correlated noise.
        if structure.share * self._relative_rms(k) > (least if structure.is_systematic else _POOR):
            return True
        if self.misfit.series[k].sigmas is not None:
            return bool(np.mean(own**2) > 2 + 4 * np.sqrt(2 / len(own)))
        # With many rows, noise can be told from a misfit however large it is.
        return self._relative_rms(k) > (_POOR if len(own) < 30 else 7 * _POOR)

    @property
    def is_any_poor(self) -> bool:
        return any(map(self.is_poor, range(len(self.structures))))

    @property
    def may_be_local(self) -> bool:
        """Whether the fit is so poor that a better minimum may lie elsewhere."""
        return any(self.is_poor(k, _POOR_IF_LOCAL) for k in range(len(self.structures)))

    @property
    def is_far_off(self) -> bool:
        """Whether the model is so far off that no one row or key can be blamed."""
        return self.is_any_poor and self.largest_relative_rms > 2 * _POOR

    @property
    def systematic_share(self) -> float:
        """Of the root mean square of all residuals."""
        sizes = [self.residuals[own] @ self.residuals[own] for own in self.misfit.slices]
        shares = [each.share**2 if each.is_systematic else 0.0 for each in self.structures]
        return float(np.sqrt(np.average(shares, weights=sizes))) if any(shares) else 1.0

    @property
    def largest_relative_rms(self) -> float:
        return max(map(self._relative_rms, range(len(self.structures))))

    def _outliers(self, k: int) -> Array:
        """Their lines in the file."""
        misfit, own = self.misfit, self.misfit.slices[k]
        sizes = np.abs(self.residuals[own])
        floor = 0.002 * np.mean((misfit.spreads / misfit.sigmas)[own])
        typical = max(np.median(sizes) / 0.6745, floor)  # the median absolute deviation, as a σ
        lines = misfit.part_of[k].data.lines[misfit.series[k].is_measured]
        return lines[(sizes > _OUTLYING * typical) & (len(sizes) >= 10)]

    def notes(self) -> Iterator[str]:
        for series, structure in zip(self.misfit.series, self.structures, strict=True):
            if structure.correlation_length > 1:
                yield (
                    f"the residuals of {series.label} are correlated over about "
                    f"{structure.correlation_length:.0f} rows, and the errors allow for that"
                )

    def warnings(self) -> Iterator[str]:
        for k, structure in enumerate(self.structures):
            series = self.misfit.series[k]
            if self.is_poor(k):
                manner = ", and not at random" * structure.is_systematic
                yield (
                    f"the fit is poor: it misses {series.label} by {self._relative_rms(k):.1%} of "
                    f"the data's spread{manner}. The errors then mean little. Check how the "
                    "columns were read, and the keys that are held fixed."
                )
            lines = self._outliers(k)
            is_model_error = structure.is_systematic or self.is_far_off and len(lines) > 1
            if 0 < len(lines) <= 5 and not is_model_error:
                yield (
                    f"{series.label} is far off the curve in line {', '.join(map(str, lines))}, "
                    "which pulls the fit. Check that value against your records."
                )
