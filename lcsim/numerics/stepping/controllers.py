"""Step-size control: fixed steps, or adaptive ones from a predictor–corrector error estimate."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from lcsim.inputs.drives.variation import Drives
from lcsim.inputs.plan import AdaptiveSteps, FixedSteps
from lcsim.inputs.sections.numerics import Output
from lcsim.inputs.sections.signals import SAME_TIME
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.error_norm import ErrorNorm
from lcsim.numerics.stepping.history import History
from lcsim.numerics.stepping.predictor import Predictor
from lcsim.tensors import Array

# BDF2 is stable while each step is under 2.41 times the one before.
_MOST_GROWTH = 2.0
# Changes of Q below this part of its size count as this much, so that rest allows long steps.
_LEAST_CHANGE = 1e-3
# A motion that slows down forgets its errors. So this part of the way gone since it last sped up
# counts as change too, but never as more than so many times the step's own.
_PART_OF_THE_WAY, _MOST_LENIENCE = 0.5, 30.0
# After a start or a switch, thin layers at the walls come and go. For one response time, a step
# therefore counts as if it were that long, but never as more than so many times its own length.
_MOST_OPENING_LENIENCE = 100.0
# Neither lets an error be more than this part of the step's change.
_MOST_ERROR = 0.1
# So many steps before a mark are made equal, so that no sliver is left.
_EVEN_STEPS = 4


def _has_reached(t: float, mark: float) -> bool:
    return t >= mark * (1 - SAME_TIME)


class Proposal(NamedTuple):
    time: float
    dt: float
    # Whether the data jump at its end.
    switches: bool
    # The paper's step takes the new data at its end. An implicit or a long one would then feel
    # them throughout, so those end with the old data, and switch afterwards.
    ends_before: bool
    # At the very time of a jump, a formula such as sign(sin(t)) has either value or neither.
    looks_past: bool = False


class StepController(ABC):
    # What to advise when a step cannot be solved.
    fix: ClassVar[str]

    def __init__(self, output: Output, problem: Problem, history: History) -> None:
        self.output, self.problem, self.history = output, problem, history
        self.drives = Drives(problem.domain.layout, problem.physics.coefficients)

    @abstractmethod
    def is_done(self) -> bool: ...

    @abstractmethod
    def propose(self) -> Proposal: ...

    @abstractmethod
    def guess(self, time: float, out: Array) -> None: ...

    @abstractmethod
    def is_at_output(self, step: Proposal) -> bool: ...

    def half_step(self, step: Proposal) -> Proposal | None:
        """A shorter step that is solved first, only to judge this one by."""
        return None

    def accepts(self, time: float, halfway: Array | None) -> bool:
        """Whether the solution in the problem is accurate enough."""
        return True

    def shorten(self) -> bool:
        """After a failed solve. Says whether another try is worth it."""
        return False

    def _next_output(self, t: float) -> float:
        """The first time after t at which a snapshot is asked for."""
        output, later = self.output, t * (1 + SAME_TIME)
        marks = [mark for mark in output.times if mark > later]
        if output.interval:
            marks.append((math.floor(later / output.interval) + 1) * output.interval)
        return min(marks, default=math.inf)


class FixedController(StepController):
    fix = "Reduce time.dt, or set time.adaptive: true; else raise solver.max_iterations"

    def __init__(
        self, steps: FixedSteps, output: Output, problem: Problem, history: History
    ) -> None:
        super().__init__(output, problem, history)
        self.steps, self._predictor = steps, Predictor(problem.domain, problem.x.shape[1])

    def is_done(self) -> bool:
        return self.history.step >= self.steps.count

    def propose(self) -> Proposal:
        time = (self.history.step + 1) * self.steps.dt
        switches = _has_reached(time, self.drives.next_switch(self.history.time))
        return Proposal(
            time, self.steps.dt, switches, switches and self.problem.scheme.is_multistep
        )

    def guess(self, time: float, out: Array) -> None:
        states = self.history.states
        if len(states) > 1:
            self._predictor.learn(states[-1], states[-2])
        else:
            self._predictor.reset()
        self._predictor.predict(states[-1], out)

    def is_at_output(self, step: Proposal) -> bool:
        number = self.history.step
        return self._next_output((number - 0.5) * step.dt) <= (number + 0.5) * step.dt


class AdaptiveController(StepController):
    """Keeps each step's error, estimated from the predictor, a small part of the step's change."""

    fix = (
        "Shorter steps did not help. If you lowered solver.max_iterations, raise it; "
        "else weaken the field, or refine the mesh"
    )

    def __init__(
        self,
        steps: AdaptiveSteps,
        output: Output,
        problem: Problem,
        history: History,
        follows_defects: bool = False,
    ) -> None:
        super().__init__(output, problem, history)
        self.steps, self._tried, self._follows_defects = steps, 0.0, follows_defects
        self._norm = ErrorNorm(problem, steps.follows_order)
        first = self._norm.first_step(history.states[-1], steps.longest / 16)
        history.memory.setdefault("dt", steps.first or first)

    def is_done(self) -> bool:
        return _has_reached(self.history.time, self.steps.end)

    def propose(self) -> Proposal:
        now, end, tolerance = self.history.time, self.steps.end, self.steps.tolerance
        dt = min(self.history.memory["dt"], self.steps.longest)
        switch = self.drives.next_switch(now)
        mark = min(end, switch, self._next_output(now))
        # Of marks that differ by rounding alone, land on the one that was typed.
        mark = next((m for m in (switch, end) if _has_reached(mark, m)), mark)
        jump = self.drives.first_jump(now, min(mark, now + _EVEN_STEPS * dt), tolerance)
        mark = mark if _has_reached(jump, mark) else jump
        while True:
            count = math.ceil((mark - now) / dt - 1e-6)
            time = (
                mark if count <= 1 else now + ((mark - now) / count if count <= _EVEN_STEPS else dt)
            )
            self._tried = time - now
            # The error estimate sees the data at the step's ends only.
            if self._is_tiny() or self.drives.is_nearly_linear(now, time, tolerance):
                break
            dt = self._tried / 2**0.5
        switches = _has_reached(time, min(switch, jump))
        looks_past = switches and not _has_reached(time, end)
        return Proposal(time, self._tried, switches, switches, looks_past)

    def guess(self, time: float, out: Array) -> None:
        self.history.extrapolate(time, out)

    def is_at_output(self, step: Proposal) -> bool:
        return _has_reached(step.time, self._next_output(step.time - step.dt / 2))

    def half_step(self, step: Proposal) -> Proposal | None:
        if len(self.history.times) > 1:
            return None
        return Proposal(step.time - step.dt / 2, step.dt / 2, switches=False, ends_before=False)

    def _error(self, time: float, halfway: Array | None) -> tuple[Array, int]:
        """That of the solution, and the power of the step that its ratio to the change has."""
        x, history, order = self.problem.x, self.history, self.problem.scheme.order
        if halfway is not None:
            return x - 2 * halfway + history.states[-1], 1
        guess, points = np.empty_like(x), min(order + 1, len(history.times))
        history.extrapolate(time, guess, points)
        # The share of the gap between predictor and solution that is the solution's own error.
        share = self._tried / (time - history.times[-points]) * (6 / 11 if points == 3 else 1)
        return share * (x - guess), points - 1

    def _opening(self, time: float) -> float:
        """The length that a step which ends then counts as having, at least."""
        began = self.history.memory.get("began", -math.inf)
        span = min(self.drives.next_switch(self.history.time), self.steps.end) - began
        length = min(self._norm.response_time(), span / 4)
        return length if time - began < length else 0.0

    def accepts(self, time: float, halfway: Array | None) -> bool:
        problem, memory, order = self.problem, self.history.memory, self.problem.scheme.order
        errors, power = self._error(time, halfway)
        error, change = self._norm(errors, problem.x - problem.x_old)
        if halfway is not None:
            memory["began"] = self.history.time
        is_slowing = halfway is None and change < memory.get("speed", 0.0) * self._tried
        way = change + memory.get("way", 0.0) * is_slowing
        counted = max(
            min(change + _PART_OF_THE_WAY * way, _MOST_LENIENCE * change),
            min(self._opening(time) / self._tried, _MOST_OPENING_LENIENCE) * change,
        )
        # A travelling core forgets the errors of its shape. Its speed wavers by a few percent from
        # cell to cell, which averages out, and which shorter steps would follow in vain.
        if self._follows_defects and self._norm.is_mostly_in_cores(problem.x - problem.x_old):
            counted = max(counted, _MOST_LENIENCE * change)
        # An estimate of lower order than the scheme's, as after a start, stands for one step only.
        tolerance = self.steps.tolerance ** (order / 2)
        allowed = min(counted * tolerance, max(_MOST_ERROR, tolerance) * change)
        if power < order:
            allowed = max(allowed, change * self.steps.tolerance ** (power / 2) / 2)
        excess = error / (allowed + tolerance * _LEAST_CHANGE * problem.scales()["Q"])
        factor = 0.9 * max(excess, 1e-12) ** (-1 / (power + (counted > 2 * change)))
        self._scale(min(max(factor, 1 / 16), _MOST_GROWTH))
        if excess > 1 and not self._is_tiny():
            return False
        memory |= {"speed": change / self._tried, "way": way}
        return True

    def shorten(self) -> bool:
        self._scale(1 / 4)
        return not self._is_tiny()

    def _scale(self, factor: float) -> None:
        # Coarse rungs keep rounding, and so the number of ranks, from changing the steps.
        self.history.memory["dt"] = self._tried * 2 ** (math.floor(4 * math.log2(factor)) / 4)

    def _is_tiny(self) -> bool:
        return self._tried < 1e-10 * self.history.time + 1e-15 * self.steps.end
