"""The contrast between a bright and a dark state, against the direction of view."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcsim.optics.bench import Bench
from lcsim.results.analysis import rest
from lcsim.tensors import Array

INCIDENCES, AZIMUTHS = np.arange(0.0, 81, 5), np.arange(0.0, 360, 7.5)
# Two states are alike if their head-on signals differ by less than this part of all candidates'.
_ALIKE = 0.1


class State(NamedTuple):
    name: str
    bench: Bench
    snapshot: int
    head_on: float
    is_settled: bool


def states_of_run(bench: Bench, signal: Array, names: list[str]) -> list[State]:
    """After a step of the drive, the states on the way are not ones that a display shows."""
    run = bench.run
    if rest.is_driven_gradually(run):
        return [State(name, bench, k, signal[k], False) for k, name in enumerate(names)]
    held = rest.held_states(run)[::-1]  # of two that are equal, the later has had longer to settle
    return [State(names[k], bench, k, signal[k], rest.is_settled(run, k)) for k in held]


@dataclass(frozen=True)
class ViewingCone:
    on: State
    off: State
    # The power behind the analyser in each state, (incidences, azimuths).
    bright: Array
    dark: Array

    @classmethod
    def between(cls, states: list[State]) -> "ViewingCone":
        """The brightest and the darkest head-on, among the settled ones if those differ."""
        settled = [state for state in states if state.is_settled]
        spread = [np.ptp([state.head_on for state in some] or [0]) for some in (settled, states)]
        states = settled if settled and spread[0] >= _ALIKE * spread[1] else states
        on, off = (pick(states, key=lambda state: state.head_on) for pick in (max, min))
        bright = on.bench.cone(INCIDENCES, AZIMUTHS, on.snapshot)
        dark = bright if off is on else off.bench.cone(INCIDENCES, AZIMUTHS, off.snapshot)
        return cls(on, off, bright, dark)

    @property
    def contrast(self) -> Array:
        return self.bright / self.dark.clip(1e-9)

    def warnings(self) -> list[str]:
        if self.on is self.off:
            return [
                "there is one state only, so the viewing cone shows its brightness and no "
                "contrast. For that, give a sweep of the voltage, or a run that switches."
            ]
        found = []
        for kind, state in (("bright", self.on), ("dark", self.off)):
            run, fix = state.bench.run, "Give it more time, or use a sweep of steady states"
            if state.snapshot == 0 or run.units.counts_steps or rest.is_driven_gradually(run):
                fix = "For states at rest, use a sweep of steady runs over the voltage"
            if not state.is_settled:
                problem = (
                    f"the viewing cone's {kind} state, {state.name}, is not known to be at rest"
                )
                found.append(f"{problem}, and no settled state can take its place. {fix}.")
        return found
