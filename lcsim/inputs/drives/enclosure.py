"""Interval enclosures of a formula in time, by branch and bound: what a step would not see."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lcsim.inputs.drives.intervals import INTERVALS, Range
from lcsim.inputs.expressions import Expression, Term
from lcsim.inputs.sections.signals import SAME_TIME
from lcsim.tensors import Array

_PARTS = 16
# Bounds that stay loose after so many rounds are loose by the way the formula is written, as in
# sin(t)/t. The samples, which were taken where the bounds were worst, then decide.
_ROUNDS = 24
_MOST_JUMP_ROUNDS = 200
_VALUES_AT_ONCE = 200_000
_JUMPING = {"<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "where"}
_JUMPING |= {"sign", "floor", "ceil", "mod", "atan2"}

# From a step's change and the size of its values, to how far they may leave a straight line.
Allowance = Callable[[Array, Array], Array]
Times = TypeVar("Times", float, Array)


def _may_jump(term: Term) -> bool:
    is_own = term.operation in _JUMPING
    return "t" in term.variables and (is_own or any(map(_may_jump, term.arguments)))


class Enclosure:
    def __init__(self, formula: Expression, xyz: Array, unit: float) -> None:
        """`unit` is a change of the formula's value that is small, yet begins to matter."""
        self.term, self.unit, self.largest_size = formula.term, unit, 100 * unit
        used = [name in self.term.variables for name in "xyz"]
        points = np.unique(xyz * used, axis=0)
        self.points = len(points)
        self._place = dict(zip("xyz", points.T, strict=True))
        self._may_jump = _may_jump(self.term)

    def _values(self, times: Array) -> Array:
        """(times, points)"""
        return self.term.evaluate(self._place | {"t": times[:, None]})

    def _bounds(self, starts: Array, ends: Array) -> Range:
        stretch = Range(starts[:, None], ends[:, None])
        return self.term.evaluate(self._place | {"t": stretch}, INTERVALS)

    def _size(self, first: Array, last: Array) -> Array:
        """Capped, so that a large constant part hides nothing."""
        return self.unit + np.fmin(np.fmax(np.abs(first), np.abs(last)), self.largest_size)

    @np.errstate(all="ignore")
    def first_jump(self, start: float, end: float, tolerance: float) -> float:
        """The first time after `start` and up to `end` at which it jumps, or infinity."""
        stack = [(_just_after(start, end), end * (1 + SAME_TIME))] if self._may_jump else []
        for _ in range(_MOST_JUMP_ROUNDS):
            if not stack:
                break
            low, high = stack.pop()
            if high - low < 1e-14 * high:
                before, after = self._values(np.array([low, high]) + np.array([-low, high]) / 1e13)
                if (np.abs(after - before) > tolerance * self._size(before, after)).any():
                    return float(f"{high:.14g}")
                continue
            edges = np.linspace(low, high, 2 * _PARTS + 1)
            least, most, jumps = self._bounds(edges[:-1], edges[1:])
            suspect = (jumps & (most - least > tolerance * self._size(least, most))).any(axis=1)
            stack += [(edges[i], edges[i + 1]) for i in np.flatnonzero(suspect)[::-1]]
        return math.inf

    @np.errstate(all="ignore")
    def leaves_chord(
        self, starts: Array, ends: Array, allowance: Allowance, parts: int = _PARTS
    ) -> bool:
        """Whether it leaves the straight line between its values at the ends of any of the steps.

        Each step is cut in `parts`. Those whose bounds do not decide are cut again.
        """
        starts, ends = _just_after(starts, ends), ends * (1 - 2 * SAME_TIME)
        first, last = self._values(starts), self._values(ends)
        allowed = allowance(np.abs(last - first), self._size(first, last))

        def chord(step: Array, times: Array) -> Array:
            share = (times - starts[step]) / (ends[step] - starts[step])
            return first[step] + share[:, None] * (last[step] - first[step])

        # Rows of the step, the piece's start and its end. Where an end is no number, the step
        # itself will fail and say so.
        steps = np.flatnonzero(np.isfinite(allowed).all(axis=1))
        chosen = np.column_stack([steps, starts[steps], ends[steps]])
        suspects, excess = chosen[:0], np.empty(0)
        at_once = np.clip(_VALUES_AT_ONCE // (_PARTS * self.points), 1, 32)
        for _ in range(_ROUNDS):
            if not len(chosen):
                break
            step = chosen[:, 0].astype(int).repeat(parts)
            edges = np.linspace(chosen[:, 1], chosen[:, 2], parts + 1, axis=1)
            low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            middle = low + 0.382 * (high - low)  # off centre, as symmetric data vanish there
            if not (np.abs(self._values(middle) - chord(step, middle)) <= allowed[step]).all():
                return True
            least, most, _ = self._bounds(low, high)
            line = chord(step, low), chord(step, high)
            beyond = np.maximum(most - np.maximum(*line), np.minimum(*line) - least)
            beyond[high - low < 100 * SAME_TIME * high] = 0  # shorter than any step
            excess = np.concatenate([excess, (beyond / allowed[step]).max(axis=1)])
            suspects = np.concatenate([suspects, np.column_stack([step, low, high])])
            order = np.argsort(-excess, kind="stable")[: (excess > 1).sum()]
            chosen, rest, parts = suspects[order[:at_once]], order[at_once:], _PARTS
            suspects, excess = suspects[rest], excess[rest]
        return False


def _just_after(start: Times, end: Times) -> Times:
    return start * (1 + 2 * SAME_TIME) + (start == 0) * SAME_TIME * end
