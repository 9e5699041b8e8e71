"""The neutral curve: for each period, the value of the key at which its wave begins to grow."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from lcsim import parallel
from lcsim.errors import SolverError
from lcsim.studies.equilibria.continuation import parabolic_root
from lcsim.studies.lateral.continuation import LateralContinuation, LateralPoint
from lcsim.studies.lateral.waves import rate_of

_LONGEST_STEP = 0.15
# A line and a parabola through the known rates must agree within this part of the value.
_AGREEMENT, _MOST_SOLVES = 1e-3, 8


class NeutralCurve:
    """All periods share the equilibria that are solved for. All ranks call each method together."""

    def __init__(
        self, continuation: LateralContinuation, stable: list[LateralPoint], first: LateralPoint
    ) -> None:
        """From the stable points on the way to the `first` that is neutral."""
        self.continuation, continuation.seeks_waves = continuation, False
        self._points = {point.fraction: point for point in (*stable[-2:], first)}
        self._onward = self._points_after(stable[-1])
        # Why the equilibrium was not followed to the end of the range, if so.
        self.end = ""
        # The largest of a value that could not be located as well as the others.
        self.uncertainty = 0.0

    def _points_after(self, start: LateralPoint) -> Iterator[LateralPoint]:
        try:
            for _, point in self.continuation.steps(start, _LONGEST_STEP):
                if point.tangent.fraction <= 0:
                    self.end = "the equilibrium ends in a fold"
                    return
                assert isinstance(point, LateralPoint)
                yield point
        except SolverError:
            self.end = "the equilibrium could not be followed further"

    @property
    def reach(self) -> float:
        return self.continuation.value(max(self._points))

    def _root(self, rate: Callable[[LateralPoint], float]) -> float | None:
        continuation, points, rates, solves = self.continuation, self._points, {}, 0
        while True:
            for fraction in sorted(points):
                if fraction not in rates:
                    rates[fraction] = rate(points[fraction])
                if rates[fraction] < 0:
                    break
            bracket = next((pair for pair in pairwise(sorted(rates)) if rates[pair[1]] < 0), None)
            if bracket is None:
                if (point := next(self._onward, None)) is None:
                    return None
                points[point.fraction] = point
                continue
            (low, high), root = bracket, parabolic_root(rates, *bracket)
            linear = low + (high - low) * rates[low] / (rates[low] - rates[high])
            value, other = continuation.value(root), continuation.value(linear)
            is_sure = len(rates) > 2 and abs(value - other) < _AGREEMENT * abs(value)
            if is_sure or not low < root < high:
                return value
            found, share = None, (root - low) / (high - low)
            if (solves := solves + 1) <= _MOST_SOLVES:
                found = continuation.between(points[low], points[high], share, None)
            if not isinstance(found, LateralPoint):
                self.uncertainty = max(self.uncertainty, abs(value - other))
                return value
            points[found.fraction] = found

    def of_wave(self, period: float, direction: float | None) -> float | None:
        """None if it decays wherever the equilibrium is known."""
        return self._root(
            lambda at: parallel.on_root(lambda: rate_of(at.operator, period, direction)) + at.margin
        )

    def of_uniform_mode(self) -> float | None:
        return self._root(lambda at: at.uniform_rate)
