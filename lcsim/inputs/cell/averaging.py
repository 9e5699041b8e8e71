"""`time.averaged`: the steady voltages that act on the director as fast waveforms do.

The dielectric energy is quadratic in the voltages, so only their mean products count. If those
are the products of one set of steady voltages, that set gives the mean torque at every point.
Otherwise the field changes its shape within a period, and no steady one can stand for it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from lcsim.inputs.expressions import Expression
from lcsim.inputs.sections.signals import Entry, Schedule, Waveform
from lcsim.tensors import Array

# Waves that share a period only after more cycles than this count as unrelated. Their harmonics
# that do coincide hold under a thousandth of the power.
_MOST_CYCLES = 1000
_HARMONICS = range(1, 8)
# An angular frequency this many times the director's rate leaves it a ripple of about a tenth.
_FAST_ENOUGH = 4


@dataclass(frozen=True)
class Ripple:
    """The slowest oscillation of the squared field, which an average leaves out."""

    frequency: float
    # The RMS voltage, or field, that swings so.
    strength: float
    # Whether it is far slower than the waves themselves.
    is_beat: bool


@dataclass(frozen=True)
class Average:
    signals: list[Schedule]
    ripples: list[Ripple]
    # Whether the field ever has a mean, to which a polarisation responds.
    has_mean: bool

    def warnings(self, rate: Callable[[float], float], is_polar: bool, at_rest: bool) -> list[str]:
        """What the average leaves out. Raises a ValueError where that is too much.

        `rate` says how fast the director responds to a voltage or field.
        """
        found = []
        if is_polar and self.has_mean:
            raise ValueError(
                "drops the flexoelectric response, which is right only for a field without a mean. "
                "Remove 'averaged'"
            )
        if is_polar:
            found.append(
                "the flexoelectric response drops out, as it is linear in the field. The field of "
                "the polarisation itself is left out with it"
            )
        if any(formula.varies_in_time for signal in self.signals for formula in signal.formulas):
            problem = "acts on waveforms, and not on a formula in t"
            fix = "Write it as, say, {waveform: sine, amplitude: 3, frequency: 1000}"
            if at_rest:
                raise ValueError(f"{problem}. {fix}")
            found.append(f"{problem}, which is followed step by step. {fix}")
        for ripple in sorted(self.ripples, key=lambda ripple: not ripple.is_beat):
            response = rate(ripple.strength)
            if 2 * math.pi * ripple.frequency > _FAST_ENOUGH * response:
                continue
            problem = (
                f"the field {'beats' if ripple.is_beat else 'swings'} at a frequency of "
                f"{ripple.frequency:.3g}, and the director responds within {1 / response:.2g}, "
                "so it would follow that in part"
            )
            if ripple.is_beat:
                raise ValueError(f"{problem}. Remove 'averaged'")
            return [*found, f"{problem}. Check against a run in time, without 'averaged'"]
        return found


def _corners(wave: Waveform, cycles: int) -> Array:
    """Where a wave bends or jumps, as parts of a time that holds so many of its cycles."""
    marks = np.arange(cycles)[:, None] + [0, 0.25, 0.5, 0.75, wave.duty] - wave.phase_shift
    return (marks / cycles % 1).ravel()


def _mean_product(first: Waveform | float, second: Waveform | float) -> float:
    """Over their common period, by Gauss–Legendre quadrature between the corners."""
    if not (isinstance(first, Waveform) and isinstance(second, Waveform)):
        return _mean(first) * _mean(second)
    slow, fast = sorted([first, second], key=lambda wave: wave.frequency)
    ratio = Fraction(slow.frequency / fast.frequency).limit_denominator(_MOST_CYCLES)
    if not math.isclose(ratio, slow.frequency / fast.frequency, rel_tol=1e-9):
        return first.mean * second.mean
    waves = [(slow, ratio.numerator), (fast, ratio.denominator)]
    edges = np.unique(np.concatenate([[0, 1], *(_corners(*each) for each in waves)]))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    a, b = (wave.after(cycles * times + wave.phase_shift) for wave, cycles in waves)
    return float(np.diff(edges) @ (a * b) @ weights / 2)


def _mean(source: Waveform | float) -> float:
    return source.mean if isinstance(source, Waveform) else source


def _ripple(sources: list[Waveform | float], strength: float) -> list[Ripple]:
    waves = [s for s in sources if isinstance(s, Waveform) and s.amplitude]
    if not (waves and strength):
        return []
    only_reverses = all(
        (w.waveform, w.duty, w.frequency) == ("square", waves[0].duty, waves[0].frequency)
        and (w.phase - waves[0].phase) % (180 if w.duty == 0.5 else 360) == 0
        for w in waves
    )
    middles = {s.offset if isinstance(s, Waveform) else s for s in sources}
    if only_reverses and middles == {0}:
        return []
    slowest = min(wave.frequency for wave in waves)
    spectra = [
        [n * wave.frequency for n in ([1] if wave.waveform == "sine" else _HARMONICS)]
        for wave in waves
    ]
    gaps = (abs(f - g) for pair in combinations(spectra, 2) for f, g in product(*pair))
    frequency = min([slowest, *(gap for gap in gaps if gap > 1e-9 * slowest)])
    return [Ripple(frequency, strength, frequency < slowest / 10)]


def _as_source(name: str, entry: Entry, time: float) -> Waveform | float:
    if isinstance(entry, Waveform):
        return entry
    assert isinstance(entry, Expression)
    if entry.constant is None:
        raise ValueError(
            f"cannot average from t = {time:g}, where {name} is a formula in x, y, z or t beside "
            "a waveform. Write it as a number or a waveform, or remove 'averaged'"
        )
    return entry.constant


def _steady_values(sources: list[Waveform | float], relative: bool, time: float) -> Array:
    """With `relative`, only differences count, and a steady source keeps its value."""
    products = np.array([[_mean_product(a, b) for b in sources] for a in sources])
    total, level = products.trace(), 0.0
    if relative:
        steady = [i for i, source in enumerate(sources) if not isinstance(source, Waveform)]
        reference = min(steady, key=lambda i: abs(_mean(sources[i])), default=0)
        difference = np.eye(len(sources)) - np.eye(len(sources))[reference]
        products = difference @ products @ difference.T
        level = _mean(sources[reference]) if steady else 0.0
    largest = products.diagonal().argmax()
    power = products[largest, largest]
    if power <= 1e-14 * total:
        return np.full(len(sources), level)
    values = products[largest] / math.sqrt(power)
    if np.abs(products - np.outer(values, values)).max() > 1e-6 * power:
        raise ValueError(
            f"cannot average from t = {time:g}: the field changes its shape within a period, so no "
            "steady field acts as it does. That needs one waveform for all voltages, in phase or "
            "in antiphase. Remove 'averaged'"
        )
    return level + values


def average(signals: dict[str, Schedule], relative: bool, until: float) -> Average:
    """Potentials are `relative`, the components of a field are not. Raises a ValueError."""
    floating = [name for name, signal in signals.items() if signal.ever_floats]
    if floating and any(signal.waveforms for signal in signals.values()):
        raise ValueError(
            f"cannot average, as the charge that {floating[0]} keeps depends on the instant at "
            "which it is disconnected. Remove 'averaged'"
        )
    times = sorted({time for signal in signals.values() for time in signal.times if time <= until})
    rows: list[Sequence[Entry]] = []
    ripples: list[Ripple] = []
    has_mean = False
    for time in times:
        entries = [signal.entry(time) for signal in signals.values()]
        means = {
            e.mean if isinstance(e, Waveform) else getattr(e, "constant", None) for e in entries
        }
        has_mean |= None in means or len(means if relative else means | {0.0}) > 1
        if any(isinstance(entry, Waveform) for entry in entries):
            sources = [_as_source(*each, time) for each in zip(signals, entries, strict=True)]
            values = _steady_values(sources, relative, time)
            ripples += _ripple(sources, np.ptp(values) if relative else math.hypot(*values))
            entries = [Expression.of(value) for value in values.tolist()]
        rows.append(entries)
    schedules = [Schedule(tuple(times), column) for column in zip(*rows, strict=True)]
    return Average(schedules, ripples, has_mean)
