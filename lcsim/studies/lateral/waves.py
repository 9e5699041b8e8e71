"""The wave of least rate among the periods and directions that are asked for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

from lcsim import parallel
from lcsim.inputs.cell.layout import Layout
from lcsim.numerics.solvers.eigenvalues.bloch import BlochOperator
from lcsim.numerics.solvers.eigenvalues.spectrum import Spectrum
from lcsim.studies.lateral.periods import Periods, along
from lcsim.tensors import Array

# Between neighbours of the first scan: a ratio of periods, and degrees.
_RATIO, _TURN = 1.4, 15.0
_MOST_VALLEYS = 3
# Rates count as equal within this part of the larger of them and the slowest elastic one.
_EQUAL = 1e-4
# What is looked at beyond the request, in thicknesses of the liquid crystal.
_WIDER = (0.1, 30.0)


@dataclass(frozen=True)
class Wave:
    period: float
    # None where all directions are alike.
    direction: float | None
    rate: float
    # Complex rows of the state, in the layout's order.
    shape: Array

    def describe(self, periods: Periods) -> str:
        return f"the period {periods.length(self.period)}, {along(self.direction)}"


def wave_vector(period: float, direction: float | None) -> Array:
    angle = np.radians(direction or 0.0)
    return 2 * np.pi / period * np.array([np.cos(angle), np.sin(angle)])


def rate_of(operator: BlochOperator, period: float, direction: float | None) -> float:
    return operator.lowest(wave_vector(period, direction)).rate


def neutral_margin(uniform: Spectrum) -> float:
    """A long wave of a symmetry's motion inherits the error of its rate, which should be zero."""
    return 2 * max(-float(uniform.rates[uniform.is_neutral].min(initial=0)), 0)


def _valley(operator: BlochOperator, period: float, direction: float, asked: Periods) -> Wave:
    """The lowest point near one of the scan."""
    scale = max(operator.elastic_rate, abs(rate_of(operator, period, direction)))

    def rate_and_slopes(place: Array) -> tuple[float, Array]:
        k = wave_vector(np.exp(place[0]), np.degrees(place[1]))
        mode = operator.lowest(k)
        return mode.rate / scale, np.array([-k, [-k[1], k[0]]]) @ mode.slope / scale

    angle, turn = np.radians([direction, _TURN * (asked.direction is None)])
    bounds = [np.log([asked.low, asked.high]), (angle - 2 * turn, angle + 2 * turn)]
    # A mirror plane of the cell is level in the angle, even where it is a ridge.
    start, tolerances = [np.log(period), angle + turn / 5], {"ftol": 1e-11, "gtol": 1e-6}
    found = minimize(rate_and_slopes, start, jac=True, bounds=bounds, options=tolerances).x
    period = float(np.exp(found[0]).clip(asked.low, asked.high))
    if asked.direction is None:
        direction = round(float(np.degrees(found[1])) % 180, 1) % 180
    mode = operator.lowest(wave_vector(period, direction))
    return Wave(period, direction, mode.rate, mode.shape)


def _softest(operator: BlochOperator, asked: Periods) -> Wave:
    """k and −k are the same wave, so half a turn has all directions."""
    periods = asked.spaced(_RATIO, 5)
    directions = np.arange(0, 180, _TURN) if asked.direction is None else [asked.direction]
    rates = np.array([[rate_of(operator, p, each) for p in periods] for each in directions])
    slack = _EQUAL * np.maximum(np.abs(rates).max(axis=0), operator.elastic_rate)
    if len(directions) > 1 and (np.ptp(rates, axis=0) < slack).all():
        return replace(_softest(operator, replace(asked, direction=0.0)), direction=None)
    valleys = np.argwhere(rates == minimum_filter(rates, 3, mode=("wrap", "nearest")))
    lowest = sorted(valleys.tolist(), key=lambda place: rates[*place])[:_MOST_VALLEYS]
    waves = [_valley(operator, periods[j], float(directions[i]), asked) for i, j in lowest]
    # Of mirror images, rounding must not choose.
    level = min(wave.rate for wave in waves) + _EQUAL / 100 * operator.elastic_rate
    return min((wave for wave in waves if wave.rate <= level), key=lambda w: w.direction or 0.0)


def softest_wave(operator: BlochOperator, asked: Periods) -> Wave:
    """All ranks call this together, and get the same."""
    return parallel.on_root(lambda: _softest(operator, asked))


def searched(operator: BlochOperator, asked: Periods) -> str:
    potential = "is perturbed too" if operator.has_potential else "has no part in it"
    return f"Searched: uniform modes, and {asked}. The potential {potential}."


def about_the_ends(wave: Wave, asked: Periods) -> list[str]:
    is_at_an_end = np.isclose(wave.period, [asked.low, asked.high], rtol=1e-6, atol=0).any()
    return [
        f"the period {asked.length(wave.period)} is at an end of the range, so the true one may "
        "lie beyond it. Widen --period."
    ] * bool(is_at_an_end and asked.high > asked.low)


def beyond(operator: BlochOperator, asked: Periods, layout: Layout, level: float) -> Wave | None:
    """A wave that was not asked for, and whose rate is clearly under `level`."""
    low, high = (each * layout.thickness for each in _WIDER)
    wider = Periods(min(asked.low, low), max(asked.high, high), None, asked.unit)
    if wider == asked:
        return None
    found = softest_wave(operator, wider)
    return found if found.rate < level - 0.01 * max(operator.elastic_rate, abs(level)) else None


def to_include(wave: Wave, asked: Periods) -> str:
    low, high = min(asked.low, wave.period / 2), max(asked.high, 2 * wave.period)
    return f"Include it with --period any={low:.2g}:{high:.2g}."
