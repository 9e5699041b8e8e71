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
class Structure:
    # By what the variance of a mean exceeds that of independent rows. 1 for white noise.
    correlation_length: float = 1.0
    # Whether that goes on growing with the stretch, as a model's error does and noise does not.
    is_systematic: bool = False
    # The part of the residuals' root mean square that is no noise.
    share: float = 0.0


def _variance_ratio(gaps: Array, bins: int) -> float:
    size = len(gaps) // bins
    means = gaps[: size * bins].reshape(bins, size).mean(axis=1)
    return float(size * np.mean(means**2) / np.mean(gaps**2))


def structure_of(gaps: Array, jacobian: Array) -> Structure:
    """Of one series, in the order of its rows.

    A long one is judged by the means of its stretches. A short one is judged by the Durbin–Watson
    test, against noise from which the fit has taken what it would.
    """
    from scipy.special import chdtri

    if len(gaps) < jacobian.shape[1] + 4 or not gaps.any():
        return Structure()
    if len(gaps) >= _LONG:
        coarse, fine = (_variance_ratio(gaps, bins) for bins in (_BINS, 8 * _BINS))
        limits = [chdtri(bins, _FALSE_ALARMS / 2) / bins for bins in (_BINS, 8 * _BINS)]
        if coarse < limits[0] and fine < limits[1]:
            return Structure()
        share = np.sqrt(max(fine - 1, (coarse - 1) / 8, 0) * 8 * _BINS / len(gaps))
        return Structure(max(coarse, fine), bool(coarse > limits[0] * max(fine, 1)), share)
    basis = np.linalg.qr(jacobian)[0]
    noise = np.random.default_rng(0).normal(size=(len(gaps), _DRAWS))
    trials = np.column_stack([gaps, noise - basis @ (basis.T @ noise)])
    autocorrelation = 1 - (np.diff(trials, axis=0) ** 2).sum(axis=0) / (2 * (trials**2).sum(axis=0))
    if autocorrelation[0] <= max(np.quantile(autocorrelation[1:], 1 - _FALSE_ALARMS), 0):
        return Structure()
    return Structure(
        min((1 + autocorrelation[0]) / (1 - autocorrelation[0]), len(gaps) / 2),
        True,
        np.sqrt(autocorrelation[0]),
    )


class ResidualStatistics:
    def __init__(
        self, misfit: Misfit, residuals: Array, jacobian: Array, bias: Array | float = 0.0
    ) -> None:
        """`bias` is the mesh's share of the residuals. It counts as scatter, not as structure."""
        self.misfit, self.residuals, self.jacobian = misfit, residuals - bias, jacobian
        self._orders = [self._order(k) for k in range(len(misfit.series))]
        self.structures = [structure_of(self.residuals[own], jacobian[own]) for own in self._orders]
        _, sizes, axes = np.linalg.svd(jacobian, full_matrices=False)
        # The covariance for residuals of size 1, and what each residual does to the variables.
        self.shape = (axes.T / sizes.clip(1e-9 * sizes.max() + 1e-30) ** 2) @ axes
        self.influence = self.shape @ jacobian.T
        self.freedom = len(residuals) - jacobian.shape[1]
        self.scatter = float(np.sqrt(residuals @ residuals / max(self.freedom, 1)))

    def unexplained(self, changes: Array) -> Array:
        """What other values of the keys cannot make up for."""
        return changes - self.jacobian @ (self.influence @ changes)

    def _order(self, k: int) -> Array:
        """A series' entries as they were measured, or along what was swept if that is shuffled."""
        misfit, own = self.misfit, self.misfit.slices[k]
        data, entries = misfit.part_of[k].data, np.arange(own.start, own.stop)
        swept = (data.settings | data.places).get(data.along or "", np.zeros(len(data)))
        swept = swept[np.isfinite(misfit.series[k].values)]
        turns = np.count_nonzero(np.diff(np.sign(np.diff(swept))))
        is_shuffled = turns > len(swept) / 2 and len(data.settings | data.places) == 1
        return entries[np.argsort(swept, kind="stable")] if is_shuffled else entries

    @property
    def correlation_length(self) -> Array:
        """For each entry, that of its series."""
        sizes = [each.stop - each.start for each in self.misfit.slices]
        return np.repeat([each.correlation_length for each in self.structures], sizes)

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

    def _part(self, k: int) -> float:
        """A series' residuals, as a part of its spread."""
        misfit, own = self.misfit, self.misfit.slices[k]
        return float(np.sqrt(np.mean((self.residuals * misfit.sigmas / misfit.spreads)[own] ** 2)))

    def is_poor(self, k: int, least: float = _POOR_IF_SMOOTH) -> bool:
        own, structure = self.residuals[self.misfit.slices[k]], self.structures[k]
        # Fringes make a model's error swing, which passes for noise with a memory.
        if structure.share * self._part(k) > (least if structure.is_systematic else _POOR):
            return True
        if self.misfit.series[k].sigmas is not None:
            return bool(np.mean(own**2) > 2 + 4 * np.sqrt(2 / len(own)))
        # With many rows, noise can be told from a misfit however large it is.
        return self._part(k) > (_POOR if len(own) < 30 else 7 * _POOR)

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
        return self.is_any_poor and self.largest_part > 2 * _POOR

    @property
    def systematic_share(self) -> float:
        """Of the root mean square of all residuals."""
        sizes = [self.residuals[own] @ self.residuals[own] for own in self.misfit.slices]
        shares = [each.share**2 if each.is_systematic else 0.0 for each in self.structures]
        return float(np.sqrt(np.average(shares, weights=sizes))) if any(shares) else 1.0

    @property
    def largest_part(self) -> float:
        return max(map(self._part, range(len(self.structures))))

    def _outliers(self, k: int) -> Array:
        """Their lines in the file."""
        misfit, own = self.misfit, self.misfit.slices[k]
        sizes = np.abs(self.residuals[own])
        typical = max(
            np.median(sizes) / 0.6745, 0.002 * np.mean((misfit.spreads / misfit.sigmas)[own])
        )
        lines = misfit.part_of[k].data.lines[np.isfinite(misfit.series[k].values)]
        return lines[(sizes > _OUTLYING * typical) & (len(sizes) >= 10)]

    def notes(self) -> Iterator[str]:
        for series, structure in zip(self.misfit.series, self.structures, strict=True):
            if structure.correlation_length > 1:
                yield (
                    f"the residuals of {series.label} are correlated over about "
                    f"{structure.correlation_length:.0f} rows, and the errors allow for that"
                )

    def warnings(self) -> Iterator[str]:
        for k, (series, structure) in enumerate(
            zip(self.misfit.series, self.structures, strict=True)
        ):
            if self.is_poor(k):
                manner = ", and not at random" * structure.is_systematic
                yield (
                    f"the fit is poor: it misses {series.label} by {self._part(k):.1%} of the "
                    f"data's spread{manner}. The errors then mean little. Check how the columns "
                    "were read, and the keys that are held fixed."
                )
            if 0 < len(lines := self._outliers(k)) <= 5 and not (
                structure.is_systematic or self.is_far_off and len(lines) > 1
            ):
                yield (
                    f"{series.label} is far off the curve in line {', '.join(map(str, lines))}, "
                    "which pulls the fit. Check that value against your records."
                )
