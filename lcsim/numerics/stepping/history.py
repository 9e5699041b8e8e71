"""The last few states, from which the next is predicted and a run is resumed."""

import math
from dataclasses import dataclass, field

import numpy as np

from lcsim.tensors import Array

DEPTH = 3


@dataclass
class History:
    """Oldest first, and reaching back no further than the last switch of a potential."""

    step: int = 0
    times: list[float] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    # What the driver carries from one step to the next, such as an adaptive step's length.
    memory: dict[str, float] = field(default_factory=dict)

    @property
    def time(self) -> float:
        return self.times[-1]

    @property
    def last_dt(self) -> float | None:
        return self.times[-1] - self.times[-2] if len(self.times) > 1 else None

    def push(self, time: float, state: Array, restart: bool = False) -> None:
        keep = 0 if restart else DEPTH - 1
        first = max(len(self.times) - keep, 0)
        self.times, self.states = [*self.times[first:], time], [*self.states[first:], state.copy()]

    def extrapolate(self, time: float, out: Array, points: int = DEPTH) -> None:
        """The polynomial through the last states, written as changes so constants stay exact."""
        times, states = self.times[-points:], self.states[-points:]
        np.copyto(out, states[-1])
        for i, state in enumerate(states[:-1]):
            weight = math.prod((time - t) / (times[i] - t) for j, t in enumerate(times) if j != i)
            change = state - states[-1]
            change *= weight
            out += change
