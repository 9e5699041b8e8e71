"""Anderson acceleration of the preconditioned fixed-point iteration. No Jacobian is formed.

See Walker and Ni, SIAM J. Numer. Anal. 49 (2011) 1715.
"""

import ctypes
import math
from importlib import resources

import numpy as np

from lcsim.inputs.method import Method
from lcsim.numerics.fem.internals import address, build_library
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.outcome import ROUNDING_ERROR, Outcome
from lcsim.numerics.solvers.preconditioners.blocks import BlockPreconditioner
from lcsim.numerics.solvers.preconditioners.stokes import StokesBlocks
from lcsim.tensors import Array

_MEMORY = 6
# With flow the spectrum is wider, so memory, patience and iterations are so much longer.
_WITH_FLOW = 2
# How wrong a difference is taken to be, in the square: when fresh, and more for each step since.
_ROUNDING, _AGEING = 1e-6, 1e-3
# Iterations in which the error must fall by this factor, or the iteration has stalled.
_PATIENCE, _PROGRESS = 10, 0.2
# An error that falls by even this factor in as many has not reached its rounding.
_PLATEAU = 0.7


class _Mixer:
    """Differences between successive iterations, which tell how the correction answers a move.

    Single precision is enough for a correction, and halves the traffic.
    """

    def __init__(self, problem: Problem, memory: int) -> None:
        self.domain, self._x, columns = problem.domain, problem.x, problem.x.shape[1]
        self._memory = memory
        # What the corrections of each component are relative to.
        self.units = np.ones(columns)
        self._rows = np.zeros((2 + 2 * memory, columns, self.domain.owned), dtype=np.float32)
        self._shared = ctypes.c_int64(self.domain.owned), address(self._rows), address(self.units)
        self._found, self._weights = np.zeros(2 * memory + 2), np.zeros(memory)
        self._gram, self._regularisation = np.zeros((memory, memory)), np.zeros(memory)
        self._slot, self._filled, self._is_first = 0, 0, True
        code = resources.files(__package__).joinpath("mixing.hpp").read_text("utf-8")
        self._library = build_library(f"#define COLUMNS {columns}\n#define MEMORY {memory}\n{code}")

    def begin(self, keeps: bool) -> None:
        """A step. Those before it have much the same Jacobian, so their differences still serve."""
        self._is_first = True
        self._regularisation += _AGEING
        if not keeps:
            self._gram[:], self._slot, self._filled = 0, 0, 0

    def update(self, correction: Array) -> float:
        """Moves the state, and returns the size of the correction."""
        slot, found, gram = self._slot, self._found, self._gram
        self._filled = filled = max(self._filled, slot + (not self._is_first))
        self._library.take(*self._shared, address(correction), slot, filled, address(found))
        is_sound = math.isfinite(found.sum()) and found[-1] < 1e12
        if (size := float(self.domain.max(np.array(found[-1] if is_sound else np.inf)))) == np.inf:
            return size
        with_correction, with_answer = self.domain.sum(found[:-2]).reshape(2, -1)
        # A step's first correction has none before it, and what was stored in its slot is void.
        gram[slot] = gram[:, slot] = with_answer * (not self._is_first)
        self._regularisation[slot], self._slot = (
            _ROUNDING,
            (slot + (not self._is_first)) % self._memory,
        )
        self._is_first, self._weights[:] = False, with_correction
        self._library.weigh(*map(address, (gram, self._regularisation, self._weights)))
        self._library.advance(*self._shared, address(self._weights), filled, address(self._x))
        return size


class Anderson:
    def __init__(
        self, problem: Problem, method: Method, preconditioner: BlockPreconditioner
    ) -> None:
        self.problem, self.method, self.preconditioner = problem, method, preconditioner
        self._slowness = _WITH_FLOW if problem.flow else 1
        self._mixer = _Mixer(problem, _MEMORY * self._slowness)
        self._stokes = StokesBlocks(problem, preconditioner.block_of) if problem.flow else None
        # An interval takes the longest steps, and iterations cost it next to nothing.
        self._margin = 10.0 if problem.domain.scale.dimension == 1 else 1.0
        self._has_failed, self._scales, self._weight = False, np.zeros(problem.fields.width), 0.0

    def solve(self) -> Outcome:
        problem, scales = (
            self.problem,
            self.problem.fields.per_column(self.problem.tolerated_scales()),
        )
        self.preconditioner.follow_step()
        weight = float(problem.weight.array[0])
        is_alike = weight == self._weight and np.allclose(self._scales, scales, rtol=0.4, atol=0)
        self._mixer.begin(keeps := is_alike and not self._has_failed)
        self._weight, self._scales = weight, self._scales if keeps else scales
        outcome = self._iterate()
        self._has_failed = not outcome.converged
        return outcome

    def _iterate(self) -> Outcome:
        problem, settings, self._mixer.units[:] = self.problem, self.method, self._scales
        errors: list[float] = []
        for k in range(settings.max_iterations * self._slowness):
            correction = self.preconditioner.correction(residual := problem.residual())
            if self._stokes:
                self._stokes.correct(residual, correction)
            errors.append(self._mixer.update(correction))
            if errors[-1] == np.inf:
                return Outcome(False, k + 1, np.inf)
            # The last update has gained too. A stiff energy's balance needs that as a margin.
            ratio = max(errors[-j] / (errors[-j - 1] or 1) for j in (1, 2)) if k > 1 else 1.0
            gain = self._margin if settings.rotates_director else min(max(2 * ratio, 0.1), 1)
            if gain * errors[-1] <= settings.tolerance:
                return Outcome(True, k + 1, errors[-1])
            progress = min(errors) / min(errors[: -_PATIENCE * self._slowness], default=np.inf)
            if progress > _PROGRESS:
                # A stiff energy's rounding may lie above the tolerance.
                is_nearly_there = settings.rotates_director and errors[-1] < ROUNDING_ERROR
                if progress > _PLATEAU or not is_nearly_there:
                    return Outcome(is_nearly_there, k + 1, errors[-1])
        return Outcome(False, len(errors), errors[-1])
