"""Pseudo-arclength continuation of equilibria in one key, stable or not, and around folds.

Distances count the key's whole range as 1, and a change of Q by its root mean square over its size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lcsim.errors import InputError, SolverError, Stopped
from lcsim.numerics.solvers.eigenvalues.spectrum import Spectrum
from lcsim.parallel import gather_all
from lcsim.results.diagnostics import Row
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.equilibria.cell import Cell
from lcsim.tensors import Array

_MOST_ITERATIONS, _TOLERANCE = 10, 1e-8
_DIFFERENCE_STEP = 1e-6
_SHORTEST = 1e-5
_MOST_POINTS = 200
# A step that bends more, or that the corrector must move by more of its length, may have jumped.
_LEAST_COSINE, _MOST_CORRECTION = 0.85, 0.35


@dataclass(frozen=True)
class Increment:
    """A change of the state, and of the parameter as a fraction of its range."""

    x: Array
    fraction: float

    def __mul__(self, factor: float) -> "Increment":
        return Increment(factor * self.x, factor * self.fraction)


@dataclass(frozen=True)
class Point:
    fraction: float
    x: Array
    tangent: Increment
    spectrum: Spectrum
    row: Row

    def __sub__(self, other: "Point") -> Increment:
        return Increment(self.x - other.x, self.fraction - other.fraction)

    @property
    def growing(self) -> int:
        return int(self.spectrum.grows.sum())

    def mode(self, rank: int) -> int:
        """Its position in the spectrum. Ranks count the modes that are not neutral."""
        deciding = self.spectrum.deciding
        return int(deciding[min(rank, len(deciding) - 1)])

    def rate(self, rank: int = 0) -> float:
        return float(self.spectrum.rates[self.mode(rank)])


class Continuation:
    def __init__(self, cell: Cell, key: str, ends: tuple[float, float], stop: StopRequests) -> None:
        self.cell, self.key, self.ends, self.stop = cell, key, ends, stop
        self.modes, self.solves = 3, 0
        volumes = cell.whole(cell.problem.domain.nodal_volumes[:, None].copy())
        self._weights = volumes / volumes.sum() / max(cell.layout.bulk_order**2, 0.01)

    def value(self, fraction: float) -> float:
        return self.ends[0] + fraction * (self.ends[1] - self.ends[0])

    def dot(self, first: Increment, second: Increment) -> float:
        Q = self.cell.problem.fields.Q
        of_states = np.vdot(self._weights * first.x[:, Q], second.x[:, Q])
        return float(of_states + first.fraction * second.fraction)

    def norm(self, increment: Increment) -> float:
        return self.dot(increment, increment) ** 0.5

    def unit(self, direction: Increment) -> Increment:
        length = self.norm(direction)
        return Increment(direction.x / length, direction.fraction / length)

    def _sensitivity(self, x: Array, fraction: float) -> Array:
        """dx/d(fraction), with the prescribed values' share, once the equations are linearised."""
        step = _DIFFERENCE_STEP if fraction < 0.5 else -_DIFFERENCE_STEP
        change = self.cell.residual_change(x, {self.key: self.value(fraction + step)})
        return self.cell.newton_step(change / step)

    def _correct(
        self, x: Array, fraction: float, move: Increment, normal: Increment | None
    ) -> tuple[float, Array] | None:
        """The Newton corrector, within the plane `normal` or else at a fixed parameter."""
        cell, previous = self.cell, np.inf
        for _ in range(_MOST_ITERATIONS):
            fraction += move.fraction
            cell.set({self.key: self.value(fraction)})
            cell.load(x, move.x)
            x = cell.state
            cell.linearise()
            move = Increment(cell.newton_step(cell.residual()), 0.0)
            sensitivity = self._sensitivity(x, fraction)
            if normal:
                advance = -self.dot(normal, move) / self.dot(normal, Increment(sensitivity, 1.0))
                move = Increment(move.x + advance * sensitivity, advance)
            error = self.norm(move)
            if error < _TOLERANCE or 0.5 * previous < error < 100 * _TOLERANCE:
                # A field softens the Hessian through a change of the order that may be this small.
                cell.load(x, move.x)
                return fraction, sensitivity
            if not error < min(2 * previous, 1):
                return None
            previous = error
        return None

    def solve(
        self,
        x: Array,
        fraction: float,
        move: Increment,
        normal: Increment | None,
        near: Point | None,
    ) -> Point | None:
        """The tangent there points on as `normal` does, or else towards the far end."""
        if code := max(gather_all(self.stop.code())):
            raise Stopped(f"stopped by {self.stop.describe(code)}.")
        self.solves += 1
        try:
            if (found := self._correct(x, fraction, move, normal)) is None:
                return None
        except (InputError, SolverError):
            if near is None:
                raise
            return None  # beyond the range, the key may not be valid
        tangent = self.unit(Increment(found[1], 1.0))
        if (along := normal or (near and near.tangent)) and self.dot(tangent, along) < 0:
            tangent = tangent * -1
        spectrum = self.cell.eigensolver.lowest(self.modes, near.spectrum if near else None)
        while spectrum.is_neutral.all() and len(spectrum.rates) == self.modes:
            self.modes += 3
            spectrum = self.cell.eigensolver.lowest(self.modes, spectrum)
        return Point(found[0], self.cell.state, tangent, spectrum, self.cell.row())

    def step(self, point: Point, length: float, is_leaving: bool = False) -> Point | None:
        """None if it is too long. It stops at an end of the range. `is_leaving` a bifurcation."""
        direction = point.tangent
        if not (is_inside := 0 <= point.fraction + length * direction.fraction <= 1):
            length = (float(direction.fraction > 0) - point.fraction) / direction.fraction
        move = direction * length
        found = self.solve(point.x, point.fraction, move, direction if is_inside else None, point)
        if found is None or is_leaving:
            return found
        gone = found - point
        correction = Increment(gone.x - move.x, gone.fraction - move.fraction)
        # The predictor is linear in Q, so a large rotation also seems to change the order.
        is_near = self.norm(correction) < _MOST_CORRECTION * length + 1e-6
        return found if is_near and self.dot(found.tangent, direction) > _LEAST_COSINE else None

    def steps(
        self, point: Point, longest: float, is_leaving: bool = False
    ) -> Iterator[tuple[Point, Point]]:
        """Pairs of neighbours along a branch, until it leaves the range."""
        length = longest / 3 if is_leaving else longest
        for _ in range(_MOST_POINTS):
            while (found := self.step(point, length, is_leaving)) is None:
                if (length := length / 2.5) < _SHORTEST:
                    raise SolverError(
                        f"the equilibrium could not be followed beyond {self.key} = "
                        f"{self.value(point.fraction):.6g}. Narrow the range, or refine the mesh."
                    )
            yield point, found
            if not 1e-9 < found.fraction < 1 - 1e-9:
                return
            point, length, is_leaving = found, min(1.5 * length, longest), False
        raise SolverError(
            f"the branch has not left the range after {_MOST_POINTS} steps. Narrow the range."
        )

    def between(
        self, first: Point, second: Point, share: float, normal: Increment | None
    ) -> Point | None:
        """The chord is nearer to the branch than a tangent, but in a wide turn it loses order."""
        chord = (second - first) * share
        if found := self.solve(first.x, first.fraction, chord, normal, first):
            return found
        along = normal or Increment(0 * first.x, 1.0)
        move = first.tangent * (self.dot(along, chord) / self.dot(along, first.tangent))
        found = self.solve(first.x, first.fraction, move, normal, first)
        # Near a bifurcation, the tangent may lead to another branch.
        return found if found and self.norm(found - first) < self.norm(second - first) else None

    def crossing(self, before: Point, after: Point) -> tuple[Point, int]:
        """Where the first mode changes its sign between two neighbours, and that mode's rank."""
        rank = before.growing - (after.growing < before.growing)
        span = self.dot(before.tangent, after - before)
        known = {0.0: before, span: after}
        low, high = 0.0, span
        for _ in range(20):
            s = parabolic_root({s: point.rate(rank) for s, point in known.items()}, low, high)
            nearer = min((low, high), key=lambda end: abs(known[end].rate(rank)))
            best = known[nearer]
            scale = abs(self.value(best.fraction) / (self.ends[1] - self.ends[0]))
            gap = abs(s - nearer) / min(max(scale, 1e-3), 1)
            if len(known) > 2 and gap < 1e-4:
                break
            share = (s - low) / (high - low)
            if (found := self.between(known[low], known[high], share, before.tangent)) is None:
                break  # so near a bifurcation that the equations are singular
            known[s] = found
            low, high = (s, high) if (found.rate(rank) < 0) == (before.rate(rank) < 0) else (low, s)
        # Short of a root, the parabola's error is about the square of its gap.
        if gap > (0.03 if len(known) > 2 else 0.003):
            ends = sorted(self.value(known[end].fraction) for end in (low, high))
            raise SolverError(
                f"stability is lost between {self.key} = {ends[0]:.6g} and {ends[1]:.6g}, where "
                "the equations could not be solved. "
                "Search that range, or try solver.linear: direct."
            )
        return replace(best, fraction=best.fraction + (s - nearer) * best.tangent.fraction), rank


def parabolic_root(rates: dict[float, float], low: float, high: float) -> float:
    """By a parabola through the nearest three points, as a rate is quadratic in a voltage."""
    nearest = sorted(rates, key=lambda s: abs(s - (low + high) / 2))[:3]
    curve = np.polynomial.Polynomial.fit(nearest, [rates[s] for s in nearest], len(nearest) - 1)
    roots = np.asarray(curve.roots(), dtype=complex)
    real = roots.real[roots.imag == 0]
    return float(next(iter(real[(low <= real) & (real <= high)]), (low + high) / 2))
