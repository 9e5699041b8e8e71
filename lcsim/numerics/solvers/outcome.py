"""What solvers give back, and what they are given beside a problem."""

from collections.abc import Callable
from dataclasses import dataclass

# Below this error, a lack of progress means that rounding has been reached.
ROUNDING_ERROR = 1e-7

# The energy of the problem's present state, and the size of its terms.
Energy = Callable[[], tuple[float, float]]


@dataclass(frozen=True)
class Outcome:
    converged: bool
    iterations: int
    error: float
