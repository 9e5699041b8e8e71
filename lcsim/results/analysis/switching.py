"""Rise and fall times of a signal between the moments at which the drive switches."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.signals import Schedule, Waveform
from lcsim.tensors import Array

_SMALLEST_SWING = 1e-3
_FEWEST_FOR_A_CURVE = 5
# Of the swing. A decay that still moves by this much is timed 6% short.
_STILL = 0.01


@dataclass(frozen=True)
class Transition:
    start: float
    first: float
    last: float
    # When it has gone 10% of the way, the time from there to 90%, and the snapshots within that.
    early: float
    duration: float
    samples: int
    is_monotonic: bool
    # Whether the last tenth of its time has left the signal all but still.
    is_complete: bool

    @property
    def kind(self) -> str:
        return "rise" if self.last > self.first else "fall"


def switching_times(config: Config, end: float) -> list[float]:
    """A square wave about zero only reverses the field, which is no switch for the director."""

    def following(signal: Schedule, t: float) -> float:
        entry = signal.entry(t)
        is_carrier = config.time.averaged or (isinstance(entry, Waveform) and entry.offset == 0)
        return signal.next_typed_switch(t) if is_carrier else signal.next_switch(t)

    times, signals = [0.0], [*config.signals, *(b.schedule for b in config.magnetic_field or [])]
    signals += config.velocities
    while (time := min((following(s, times[-1]) for s in signals), default=end)) < end:
        times.append(time)
    return times


def _departure(times: Array, distance: Array) -> float:
    """When a signal is first a tenth of its swing away from where it began."""
    after = int(np.argmax(distance >= 0.1))
    return float(np.interp(0.1, distance[after - 1 : after + 1], times[after - 1 : after + 1]))


def transitions(times: Array, signal: Array, switches: list[float]) -> list[Transition]:
    from scipy.interpolate import Akima1DInterpolator

    found = []
    for start, end in pairwise([*switches, times[-1]]):
        t = np.concatenate([[start], times[(times > start) & (times < end)], [end]])
        # At a switch without a snapshot the one before stands in: the next has already moved.
        values = signal[np.maximum(np.searchsorted(times, t * (1 + 1e-9), "right") - 1, 0)]
        if math.isclose(values[0], values[-1], abs_tol=_SMALLEST_SWING):
            continue
        progress = (values - values[0]) / (values[-1] - values[0])
        # Straight lines between the snapshots would cut the corners of the curve.
        fine = np.interp(np.arange(16 * len(t) - 15) / 16, np.arange(len(t)), t)
        curve = np.interp(fine, t, progress)
        if len(t) > _FEWEST_FOR_A_CURVE:
            curve = Akima1DInterpolator(t, progress)(fine)
        early = _departure(fine, np.abs(curve))
        late = _departure(fine[::-1], np.abs(1 - curve[::-1]))
        is_monotonic = bool(np.abs(np.diff(progress)).sum() < 1.2)
        samples = int(((t > early) & (t < late)).sum())
        first, last = float(values[0]), float(values[-1])
        ending = curve[fine >= end - (end - start) / 10]
        shape = is_monotonic, bool(np.ptp(ending) < _STILL)
        found.append(Transition(start, first, last, early, late - early, samples, *shape))
    return found
