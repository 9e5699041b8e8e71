"""Adaptive monotone cubic (PCHIP) interpolation of a long sweep through a few of its solutions."""

import numpy as np

from lcsim.tensors import Array

_FIRST = 17
# As a part of each quantity's range.
_TOLERANCE = 3e-4
# How many times longer an interval may be than the next. Derivatives have tails beside a threshold.
_GRADING = 3


class Knots:
    """Knots are added until they reproduce a known table, so that the error is measured."""

    def __init__(self, swept: Array | None, table: Array) -> None:
        """`table` has a row for each solution. Without a swept value, all are knots."""
        count = len(table)
        self.positions = np.arange(count)
        if swept is None or count < 2 * _FIRST:
            return
        self._along = np.append(0, np.cumsum(np.abs(np.diff(swept))))
        reversals = np.flatnonzero(np.diff(np.sign(np.diff(swept)))) + 1
        self.positions = np.union1d(np.linspace(0, count - 1, _FIRST).astype(int), reversals)
        ranges = np.maximum(np.ptp(table, axis=0), 1e-3 * np.abs(table).max(axis=0)).clip(1e-300)
        while len(self.positions) < count:
            errors = (np.abs(self.interpolate(table[self.positions]) - table) / ranges).max(axis=1)
            starts, lengths = self.positions[:-1], np.diff(self.positions)
            beside = np.minimum(np.append(lengths[1:], count), np.append(count, lengths[:-1]))
            is_inexact = np.maximum.reduceat(errors, starts) > _TOLERANCE
            is_split = (is_inexact | (lengths > _GRADING * beside)) & (lengths > 1)
            if not is_split.any():
                break
            self.positions = np.union1d(self.positions, (starts + lengths // 2)[is_split])

    def interpolate(self, at_knots: Array) -> Array:
        """From a row for each knot to a row for each solution."""
        from scipy.interpolate import PchipInterpolator

        if len(self.positions) == self.positions[-1] + 1:
            return at_knots
        return PchipInterpolator(self._along[self.positions], at_knots)(self._along)
