"""A config's formulas as UFL, so that an exact solution can be differentiated."""

import operator
from collections.abc import Callable
from math import log

import ufl

from lcsim.inputs.expressions import Operations
from lcsim.physics.fields import Expr


def _test(comparison: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda a, b: ufl.conditional(comparison(a, b), 1.0, 0.0)


def _power(base: Expr, exponent: Expr) -> Expr:
    """A small whole power is a product, which is defined for a negative base and vectorises."""
    if isinstance(exponent, float) and exponent in (1, 2, 3, 4, 5, 6):
        return base if exponent == 1 else base * _power(base, exponent - 1)
    return base**exponent


_SAME_NAME = [
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "asin",
    "acos",
    "atan",
    "atan2",
    "exp",
    "sqrt",
    "sign",
]
UFL: Operations = {
    **{name: getattr(ufl, name) for name in _SAME_NAME},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"<": _test(ufl.lt), "<=": _test(ufl.le), ">": _test(ufl.gt), ">=": _test(ufl.ge)},
    **{"==": _test(ufl.eq), "!=": _test(ufl.ne), "neg": operator.neg, "pow": _power, "abs": abs},
    **{"min": ufl.min_value, "max": ufl.max_value, "log": ufl.ln},
    "log10": lambda a: ufl.ln(a) / log(10),
    "hypot": lambda a, b: ufl.sqrt(a * a + b * b),
    "and": lambda a, b: _test(ufl.ne)(a * b, 0),
    "or": lambda a, b: _test(ufl.ne)(abs(a) + abs(b), 0),
    "not": lambda a: _test(ufl.eq)(a, 0),
    "where": lambda test, yes, no: ufl.conditional(ufl.ne(test, 0), yes, no),
}
