"""Continuation of a 1D equilibrium in which waves count towards its stability."""

from dataclasses import dataclass

from lcsim.numerics.solvers.eigenvalues.bloch import BlochHessian, BlochOperator
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.equilibria.cell import Cell
from lcsim.studies.equilibria.continuation import Continuation, Increment, Point
from lcsim.studies.lateral.periods import Periods
from lcsim.studies.lateral.waves import Wave, neutral_margin, softest_wave
from lcsim.tensors import Array


@dataclass(frozen=True)
class LateralPoint(Point):
    operator: BlochOperator
    # The softest, if it was sought.
    wave: Wave | None

    @property
    def uniform_rate(self) -> float:
        return super().rate()

    @property
    def margin(self) -> float:
        return neutral_margin(self.spectrum)

    @property
    def first_wave(self) -> Wave | None:
        """The wave, if it is softer than every uniform mode."""
        return self.wave if self.rate() < self.uniform_rate else None

    @property
    def growing(self) -> int:
        return super().growing or int(self.rate() < 0)

    def rate(self, rank: int = 0) -> float:
        uniform = super().rate(rank)
        return min(uniform, self.wave.rate + self.margin) if self.wave and not rank else uniform


class LateralContinuation(Continuation):
    def __init__(
        self, periods: Periods, cell: Cell, key: str, ends: tuple[float, float], stop: StopRequests
    ) -> None:
        super().__init__(cell, key, ends, stop)
        self.periods, self.seeks_waves = periods, True
        self._hessian: BlochHessian | None = None

    def solve(
        self,
        x: Array,
        fraction: float,
        move: Increment,
        normal: Increment | None,
        near: Point | None,
    ) -> LateralPoint | None:
        if (point := super().solve(x, fraction, move, normal, near)) is None:
            return None
        if not (self._hessian and self._hessian.problem is self.cell.problem):
            self._hessian = BlochHessian(self.cell.problem)
        operator = self._hessian.operator()
        wave = softest_wave(operator, self.periods) if self.seeks_waves else None
        return LateralPoint(**vars(point), operator=operator, wave=wave)
