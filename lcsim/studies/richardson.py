"""Richardson extrapolation, with the safety factor of Roache's grid convergence index (1994)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SAFETY = 1.25
# The part of the error that a halving leaves is believed between these: orders from 4 to 0.4.
_FASTEST, _SLOWEST = 1 / 16, 0.75


@dataclass(frozen=True)
class Extrapolation:
    # What the limit adds to the first value.
    correction: float
    # The part of the error that each halving leaves.
    ratio: float
    # The size of the last change, if the changes do not shrink steadily.
    scatter: float = 0.0
    diverges: bool = False

    @property
    def error(self) -> float:
        return SAFETY * max(abs(self.correction), self.scatter)


def extrapolate(values: Sequence[float], ratio: float) -> Extrapolation:
    """Of values at halved sizes. Two take the expected `ratio`, and more show their own."""
    changes = np.diff(values).tolist()
    scatter, diverges = 0.0, False
    if len(changes) > 1 and changes[-2]:
        measured = changes[-1] / changes[-2]
        if 0 < measured < 1:
            ratio = min(max(measured, _FASTEST), _SLOWEST)
        else:
            scatter = abs(changes[-1])
        diverges = abs(measured) > _SLOWEST
    remainder = changes[-1] * ratio / (1 - ratio)
    return Extrapolation(sum(changes) + remainder, ratio, scatter, diverges)
