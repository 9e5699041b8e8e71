"""Interval arithmetic: a formula's natural interval extension, which bounds it over a time span.

Samples can miss a narrow pulse or land on every zero of a sine. Bounds cannot. They may be too
wide where t occurs more than once (the dependency problem), less so the shorter the span.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from lcsim.inputs.expressions import NUMPY, Operations
from lcsim.tensors import Array


class Range(NamedTuple):
    low: Array
    high: Array
    # Where the formula may be discontinuous within the span.
    jumps: Array | bool = False


def _hull(*values: Array) -> Range:
    return Range(reduce(np.fmin, values), reduce(np.fmax, values))


def _unless(special: Array, bounds: Range, low: Array | float, high: Array | float) -> Range:
    return Range(np.where(special, low, bounds.low), np.where(special, high, bounds.high))


def _has_zero(a: Range) -> Array:
    return (a.low <= 0) & (a.high >= 0)


def _stepped(bounds: Range) -> Range:
    return Range(bounds.low, bounds.high, bounds.high > bounds.low)


def _monotonic(name: str, least: float = -np.inf, most: float = np.inf) -> Callable[..., Range]:
    return lambda a: _hull(*(NUMPY[name](np.clip(end, least, most)) for end in a[:2]))


def _passes(a: Range, mark: float, period: float) -> Array:
    return np.floor((a.high - mark) / period) >= np.ceil((a.low - mark) / period)


def _wave(function: np.ufunc, crest: float) -> Callable[..., Range]:
    def bounds(a: Range) -> Range:
        ends = _hull(function(a.low), function(a.high))
        low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, ends.low)
        return Range(low, np.where(_passes(a, crest, 2 * np.pi), 1.0, ends.high))

    return bounds


def _tan(a: Range) -> Range:
    return _unless(_passes(a, np.pi / 2, np.pi), _monotonic("tan")(a), -np.inf, np.inf)


def _abs(a: Range) -> Range:
    ends = _hull(np.abs(a.low), np.abs(a.high))
    return Range(np.where(_has_zero(a), 0.0, ends.low), ends.high)


def _at_corners(name: str) -> Callable[..., Range]:
    """For a function that is monotonic in each argument."""
    return lambda a, b: _hull(*(NUMPY[name](x, y) for x in a[:2] for y in b[:2]))


def _divide(a: Range, b: Range) -> Range:
    return _unless(_has_zero(b), _at_corners("/")(a, b), -np.inf, np.inf)


def _power(base: Range, exponent: Range) -> Range:
    zero = np.clip(0.0, base.low, base.high)
    bounds = _hull(*(np.power(x, y) for x in (*base[:2], zero) for y in exponent[:2]))
    return _unless((base.low < 0) & (base.high >= 0) & (exponent.low < 0), bounds, -np.inf, np.inf)


def _mod(a: Range, b: Range) -> Range:
    whole = _monotonic("floor")(_divide(a, b))
    wraps = whole.high != whole.low
    rest = _at_corners("-")(a, _at_corners("*")(whole, b))
    return Range(*_unless(wraps, rest, np.minimum(b.low, 0), np.maximum(b.high, 0))[:2], wraps)


def _atan2(y: Range, x: Range) -> Range:
    cut = _has_zero(y) & (x.low <= 0) & ((y.low < y.high) | (x.high >= 0))
    return Range(*_unless(cut, _at_corners("atan2")(y, x), -np.pi, np.pi)[:2], cut)


def _truth(a: Range) -> Range:
    return _stepped(Range(1.0 * ~_has_zero(a), 1.0 * ((a.low != 0) | (a.high != 0))))


def _not(a: Range) -> Range:
    truth = _truth(a)
    return Range(1 - truth.high, 1 - truth.low, truth.jumps)


def _where(test: Range, yes: Range, no: Range) -> Range:
    truth = _truth(test)

    def chosen(if_yes: Array | bool, if_no: Array | bool, otherwise: Array | bool) -> Array:
        return np.where(truth.jumps, otherwise, np.where(truth.low == 1, if_yes, if_no))

    return Range(
        chosen(yes.low, no.low, np.fmin(yes.low, no.low)),
        chosen(yes.high, no.high, np.fmax(yes.high, no.high)),
        chosen(yes.jumps, no.jumps, True),
    )


def _in_steps(bounds: Callable[..., Range]) -> Callable[..., Range]:
    return lambda *arguments: _stepped(bounds(*arguments))


_BOUNDS: dict[str, Callable[..., Range]] = {
    **{name: _monotonic(name) for name in ("sinh", "tanh", "exp", "atan", "neg")},
    **{name: _monotonic(name, 0) for name in ("log", "log10", "sqrt")},
    **{name: _monotonic(name, -1, 1) for name in ("asin", "acos")},
    **{name: _in_steps(_monotonic(name)) for name in ("sign", "floor", "ceil")},
    **{name: _at_corners(name) for name in ("+", "-", "*", "min", "max")},
    **{name: _in_steps(_at_corners(name)) for name in ("<", "<=", ">", ">=")},
    **{"sin": _wave(np.sin, np.pi / 2), "cos": _wave(np.cos, 0), "tan": _tan, "abs": _abs},
    **{"/": _divide, "pow": _power, "mod": _mod, "atan2": _atan2, "not": _not, "where": _where},
    "cosh": lambda a: _monotonic("cosh")(_abs(a)),
    "hypot": lambda a, b: _at_corners("hypot")(_abs(a), _abs(b)),
    "!=": lambda a, b: _truth(_at_corners("-")(a, b)),
    "==": lambda a, b: _not(_at_corners("-")(a, b)),
    "and": lambda a, b: _stepped(_at_corners("min")(_truth(a), _truth(b))),
    "or": lambda a, b: _stepped(_at_corners("max")(_truth(a), _truth(b))),
}


def _on_ranges(name: str) -> Callable[..., Range | Array]:
    def apply(*arguments: Range | Array | float) -> Range | Array:
        if not any(isinstance(argument, Range) for argument in arguments):
            return NUMPY[name](*arguments)
        ranges = [a if isinstance(a, Range) else Range(*[np.asarray(a)] * 2) for a in arguments]
        low, high, jumps = _BOUNDS[name](*ranges)
        if name != "where":  # which knows the branch that it takes
            jumps = reduce(np.logical_or, (each.jumps for each in ranges), np.asarray(jumps))
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return Range(low, high, jumps & (high > low))

    return apply


# For `Term.evaluate`, with a Range for t.
INTERVALS: Operations = {name: _on_ranges(name) for name in NUMPY}
