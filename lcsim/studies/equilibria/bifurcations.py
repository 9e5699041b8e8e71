"""Bifurcation analysis: where a state loses its stability, and the branches around that."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace

from lcsim.errors import InputError, SolverError
from lcsim.inputs.document import Document
from lcsim.results.files import TableRow
from lcsim.results.unsaved import UnsavedRun
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.equilibria.cell import Cell
from lcsim.studies.equilibria.continuation import Continuation, Increment, Point
from lcsim.studies.refinements import with_finer_mesh
from lcsim.tensors import Array

# The longest steps in arclength.
_SEARCH_STEP, _DIAGRAM_STEP = 0.26, 0.06
_MOST_BRANCHES = 9
# Columns of the diagnostics that say nothing of an equilibrium.
_OF_STEPS = {"step", "time", "dt", "iterations", "dissipation", "numerical_dissipation"}
_OF_STEPS |= {"boundary_work", "balance_error", "stability_functional"}


@dataclass(frozen=True)
class Bifurcation:
    point: Point
    value: float
    kind: str
    # The change of Q that turns unstable.
    mode: Array


@dataclass
class Diagram:
    rows: list[TableRow] = field(default_factory=list)
    bifurcations: list[TableRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class ThresholdSearch:
    def __init__(
        self,
        document: Document,
        key: str,
        ends: tuple[float, float],
        stop: StopRequests,
        say: Callable[[str], None],
        continuation_of: Callable[..., Continuation] = Continuation,
    ) -> None:
        self.key, self.say, self.cell = key, say, Cell(document, {key: ends[1]})
        self._continuation_of = continuation_of
        self.continuation = continuation_of(self.cell, key, ends, stop)
        self.start = self._stable_start()
        # Those on the way to the threshold.
        self.stable_points: list[Point] = []

    def on_finer_mesh(self) -> "ThresholdSearch":
        """A silent search of the same range. Its start is still that of this mesh."""
        fine, own = copy(self), self.continuation
        fine.cell = Cell(self.cell.document, self.cell.values, perturb=with_finer_mesh)
        fine.continuation = self._continuation_of(fine.cell, self.key, own.ends, own.stop)
        fine.say = lambda text: None
        return fine

    def _equilibrium(self, descends: bool) -> Point | None:
        cell, continuation = self.cell, self.continuation
        cell.set({self.key: continuation.value(0)})
        cell.start()
        if descends:
            cell.descend()
        x = cell.state
        found = continuation.solve(x, 0.0, Increment(0 * x, 0.0), None, None)
        if found and not descends:  # Newton's method may also end far from its start
            moved = Increment(found.x - x, 0.0)
            return found if continuation.dot(moved, moved) < 0.1**2 else None
        return found

    def _stable_start(self) -> Point:
        """The config's own state if it is stable at either end, or else where it relaxes to."""
        continuation, first = self.continuation, self._equilibrium(descends=False)
        if first and first.growing:
            continuation.ends = continuation.ends[::-1]
            if (first := self._equilibrium(descends=False)) is None or first.growing:
                raise InputError(
                    f"the state is unstable at both ends of the range of {self.key}. "
                    "Move the range."
                )
        if first := first or self._equilibrium(descends=True):
            return first
        place = f"{self.key} = {continuation.value(0):g}"
        raise SolverError(f"no equilibrium was found at {place}. Start nearer to one.")

    def _reported(self, pairs: Iterator[tuple[Point, Point]]) -> Iterator[tuple[Point, Point]]:
        for before, after in pairs:
            value = self.continuation.value(after.fraction)
            self.say(f"{self.key} = {value:.6g}: the lowest rate is {after.rate():.4g}")
            yield before, after

    def _bifurcation(self, before: Point, after: Point) -> Bifurcation:
        point, rank = self.continuation.crossing(before, after)
        kind = "fold" if before.tangent.fraction * after.tangent.fraction < 0 else "pitchfork"
        mode = point.spectrum.shapes[point.mode(rank)]
        return Bifurcation(point, self.continuation.value(point.fraction), kind, mode)

    def first_instability(self, start: Point) -> Bifurcation | None:
        self.stable_points = [start]
        for before, after in self._reported(self.continuation.steps(start, _SEARCH_STEP)):
            if after.growing:
                return self._bifurcation(before, after)
            self.stable_points.append(after)
        return None

    def threshold(self) -> Bifurcation:
        if found := self.first_instability(self.start):
            return found
        softest = min(self.stable_points, key=Point.rate)
        (first, last), least = self.continuation.ends, self.continuation.value(softest.fraction)
        raise InputError(
            f"the state stays stable while {self.key} goes from {first:g} to {last:g}. Its lowest "
            f"rate is least near {least:.3g}. Widen the range; or remove the pretilt, which rounds "
            "a threshold off so that no state turns unstable."
        )

    def as_run(self, point: Point) -> UnsavedRun:
        self.cell.set({self.key: self.continuation.value(point.fraction)})
        self.cell.load(point.x)
        return self.cell.as_run()

    def _row(self, branch: int, sign: int, point: Point) -> TableRow:
        away = Increment(point.x - self.start.x, 0.0)
        value, distance = self.continuation.value(point.fraction), self.continuation.norm(away)
        found = {"branch": branch, self.key: value, "growing": point.growing}
        found |= {"rate": point.rate(), "amplitude": sign * distance}
        return found | {name: value for name, value in point.row.items() if name not in _OF_STEPS}

    def branches(self) -> Diagram:
        """That of the start, and both arms of each pitchfork on it or on a stable part of one."""
        diagram, waiting = Diagram(), [(self.start, 1)]
        met: list[Point] = []
        self.continuation.modes = 4
        for branch, (first, sign) in enumerate(waiting):
            try:
                for found, matters in self._follow(diagram, branch, first, sign):
                    if found.kind == "fold":
                        continue
                    if any(self._are_close(found.point, other) for other in met):
                        break  # it has joined a branch that is drawn already
                    met.append(found.point)
                    if matters and len(waiting) < _MOST_BRANCHES:
                        waiting += self._arms(found, sign if branch else 0)
            except SolverError as error:
                diagram.warnings.append(f"branch {branch} ends early: {error}")
        return diagram

    def _follow(
        self, diagram: Diagram, branch: int, first: Point, sign: int
    ) -> Iterator[tuple[Bifurcation, bool]]:
        """Enters a branch's rows. Yields its bifurcations, and whether their arms matter."""
        diagram.rows.append(self._row(branch, sign, first))
        steps = self.continuation.steps(first, _DIAGRAM_STEP, is_leaving=branch > 0)
        for before, after in self._reported(steps):
            fewest, is_leaving = min(before.growing, after.growing), branch and before is first
            is_seen = fewest < len(after.spectrum.deciding) - 1
            if before.growing != after.growing and is_seen and not is_leaving:
                found = self._bifurcation(before, after)
                row = self._row(branch, sign, found.point) | {"growing": after.growing}
                diagram.rows.append(row)
                diagram.bifurcations.append({"kind": found.kind, **row})
                yield found, not (branch and fewest)
            diagram.rows.append(self._row(branch, sign, after))

    def _are_close(self, first: Point, second: Point) -> bool:
        gap = first - second
        return self.continuation.dot(gap, gap) < _DIAGRAM_STEP**2 / 4

    def _arms(self, at: Bifurcation, sign: int) -> list[tuple[Point, int]]:
        mode = Increment(self.cell.problem.fields.alone("Q", at.mode), 0.0)
        direction = self.continuation.unit(mode).x
        tangents = {arm: Increment(arm * direction, 0.0) for arm in (1, -1)}
        return [(replace(at.point, tangent=each), sign or arm) for arm, each in tangents.items()]
