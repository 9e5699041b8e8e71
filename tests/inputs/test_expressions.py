import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcsim.inputs.expressions import Expression, Names, parse

POINT = np.array([[0.3, -0.7, 1.1]])


def value(text, **names):
    return Expression.of(text, Names(names))(POINT, 0.25)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1 * 4", 2),
        ("1 - 2 - 3", -4),
        ("8 / 2 / 2", 2),
        ("010", 10),
        ("0 < x < 0.2", 0),
        ("0 < x < 1 and not y > 0", 1),
        ("where(t >= 0.25, z, 1/y)", 1.1),
        ("2π × x − 1", 0.6 * math.pi - 1),
        ("x² · 10⁻¹", 0.009),
        ("SIN(PI * X)", math.sin(0.3 * math.pi)),
        ("max(x, y) + arctan(1) + ln(1)", 0.3 + math.pi / 4),
    ],
)
def test_known_values(text, expected):
    assert value(text) == pytest.approx(expected)


def test_constants_refer_to_each_other_and_may_be_python_keywords():
    assert value("a + lambda", a="2 * lambda", **{"lambda": "x"}) == pytest.approx(0.9)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "x.__class__",
        "[x for x in (1,)]",
        "lambda: 1",
        "open(1)",
        "9^9^9",
        "1e999",
        "(" * 3000 + "1" + ")" * 3000,
        "-" * 5000 + "x",
        "x+" * 4000 + "x",
        "1" * 20000,
    ],
    ids=lambda text: text[:16],
)
def test_code_and_excess_are_refused(text):
    with pytest.raises(ValueError):
        parse(text)


def test_names_cannot_loop_or_multiply_without_bound():
    with pytest.raises(ValueError, match="itself"):
        value("a", a="b", b="a")
    doubling = {f"n{i}": f"n{i + 1} + n{i + 1}" for i in range(18)} | {"n18": "x"}
    with pytest.raises(ValueError, match="too many"):
        value("n0", **doubling)


OPERATORS = {"+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul)}


def combine(parts):
    """Text with no more brackets than precedence needs, its value, and how tightly it binds."""
    (left, a, left_binding), symbol, (right, b, right_binding) = parts
    binding, function = OPERATORS[symbol]
    left = left if left_binding >= binding else f"({left})"
    right = right if right_binding > binding else f"({right})"
    return f"{left} {symbol} {right}", function(a, b), binding


LEAVES = st.sampled_from([("x", 0.3, 3), ("y", -0.7, 3), ("t", 0.25, 3)]) | st.integers(
    0, 5000
).map(lambda v: (f"{v}e-2", v / 100, 3))
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.tuples(inner, st.sampled_from(list(OPERATORS)), inner).map(combine)
        | inner.map(lambda tree: (f"-tanh({tree[0]})", -np.tanh(tree[1]), 3))
    ),
    max_leaves=12,
)


@given(TREES)
def test_any_tree_evaluates_as_it_was_built(tree):
    assert value(tree[0]) == pytest.approx(tree[1], rel=1e-9, abs=1e-9)


@given(st.text(max_size=30) | st.text("0123456789.e+-*/^(),<>=xyt pisn²π−", max_size=30))
def test_any_text_is_a_formula_or_a_value_error(text):
    try:
        formula = Expression.of(text)
    except ValueError as error:
        assert str(error)
    else:
        assert formula(POINT).shape == (1,)
