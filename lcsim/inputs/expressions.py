"""Formulas in a config: a parser for a small arithmetic language that can run no code."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcsim.errors import suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 100
MAX_OPERATIONS = 20_000
VARIABLES = ("x", "y", "z", "t")

# What a formula is computed with: numbers, arrays, ranges or symbols.
Value = Any
Operations = Mapping[str, Callable[..., Value]]


def _truth(test: np.ufunc) -> Callable[..., Value]:
    return lambda *arguments: 1.0 * test(*arguments)


_ONE_ARGUMENT: Operations = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "sign")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "floor": np.floor, "ceil": np.ceil},
}
_TWO_ARGUMENTS: Operations = {"atan2": np.arctan2, "min": np.minimum, "max": np.maximum}
_TWO_ARGUMENTS = {**_TWO_ARGUMENTS, "mod": np.mod, "hypot": np.hypot, "pow": np.power}
ARITY = {**dict.fromkeys(_ONE_ARGUMENT, 1), **dict.fromkeys(_TWO_ARGUMENTS, 2), "where": 3}
SYNONYMS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
NUMPY: Operations = {
    **_ONE_ARGUMENT,
    **_TWO_ARGUMENTS,
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative},
    **{"<": _truth(np.less), "<=": _truth(np.less_equal), "==": _truth(np.equal)},
    **{">": _truth(np.greater), ">=": _truth(np.greater_equal), "!=": _truth(np.not_equal)},
    **{"and": _truth(np.logical_and), "or": _truth(np.logical_or), "not": _truth(np.logical_not)},
    "where": lambda test, yes, no: np.where(test != 0, yes, no),
}
RESERVED = {*VARIABLES, "pi", "and", "or", "not", *ARITY, *SYNONYMS}

_COMPARISON, _SIGN = 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[^\W\d]\w*|[<>=!]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"π": " pi ", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u200b\ufeff", "")
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
DECIMAL_COMMA = "a decimal comma is not understood. Write 0.5 for a half, and 1000 for a thousand"
_INSTEAD = {
    "°": "Functions take radians: write sin(45*pi/180)",
    "%": "Write 25% as 0.25, and a remainder as mod(a, b)",
}


@dataclass(frozen=True)
class Term:
    """A node of a parsed formula. `operation` is a number, a variable or a key of NUMPY."""

    operation: str | float
    arguments: tuple[Term, ...] = ()
    depth: int = 1
    size: int = 1
    variables: frozenset[str] = frozenset()

    def evaluate(self, variables: Mapping[str, Value], operations: Operations = NUMPY) -> Value:
        if isinstance(self.operation, float):
            return self.operation
        if not self.arguments:
            return variables[self.operation]
        arguments = [argument.evaluate(variables, operations) for argument in self.arguments]
        return operations[self.operation](*arguments)

    def __deepcopy__(self, memo: object) -> Term:
        return self  # it never changes, and may nest deeper than a copy could follow

    def __str__(self) -> str:
        inside = ", ".join(map(str, self.arguments))
        return f"{self.operation}({inside})" if inside else str(self.operation)


def _apply(operation: str, *arguments: Term) -> Term:
    variables = frozenset().union(*(argument.variables for argument in arguments))
    if not variables:
        with np.errstate(all="ignore"):
            value = float(NUMPY[operation](*(argument.operation for argument in arguments)))
        return _number(value)
    depth = 1 + max(argument.depth for argument in arguments)
    size = 1 + sum(argument.size for argument in arguments)
    if depth > 2 * MAX_DEPTH or size > MAX_OPERATIONS:
        raise ValueError("the expression has too many operations. Simplify it")
    return Term(operation, arguments, depth, size, variables)


def _number(value: float) -> Term:
    if not math.isfinite(value):
        raise ValueError("the value is not finite: it is NaN, infinite or too large. Correct it")
    return Term(value)


class Names:
    """The user's named values. They may refer to each other, in any order."""

    def __init__(
        self, definitions: Mapping[str, object] | None = None, symbols: Iterable[str] = ()
    ) -> None:
        """`symbols` are names that stay variables, in place of their values."""
        self.definitions = dict(definitions or {})
        self._parsed = {name: Term(name, variables=frozenset([name])) for name in symbols}
        self._open: list[str] = []

    def lookup(self, word: str) -> Term:
        if word not in self.definitions:
            lower = word.lower()
            if lower in VARIABLES:
                return Term(lower, variables=frozenset([lower]))
            if lower == "pi":
                return Term(math.pi)
            word = self._spelling(word)
        if word not in self._parsed:
            if word in self._open:
                raise ValueError(f"'{word}' is defined by itself. Give it a value")
            if len(self._open) >= 20:
                raise ValueError("names are defined by other names over 20 deep. Use fewer")
            self._open.append(word)
            try:
                self._parsed[word] = parse(str(self.definitions[word]), self)
            finally:
                self._open.pop()
        return self._parsed[word]

    def _spelling(self, word: str) -> str:
        matches = [name for name in self.definitions if name.lower() == word.lower()]
        if len(matches) == 1:
            return matches[0]
        if word.lower() in ("nan", "inf", "infinity"):
            raise ValueError(f"'{word}' is not finite. Give a finite number")
        hint = suggestion(word, [*VARIABLES, "pi", *self.definitions])
        raise ValueError(f"unknown name '{word}': define it under 'constants'. {hint}")


class _Parser:
    """Precedence climbing over a list of tokens."""

    def __init__(self, text: str, names: Names) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text))]
        self.names = names

    def take(self, wanted: str) -> bool:
        if found := self.tokens[-1].lower() == wanted:
            self.tokens.pop()
        return found

    def unexpected(self) -> ValueError:
        token = self.tokens[-1]
        if not token:
            return ValueError(
                "the expression ends too soon. Close each bracket; inside {...} or [...], "
                "put quotes around an expression that has commas"
            )
        if token == ",":
            return ValueError(DECIMAL_COMMA)
        if token[0].isalnum() or token == "(":
            return ValueError(
                f"an operator is missing before '{token}'. Write products with *; "
                "a number with a unit goes under 'constants'"
            )
        fix = _INSTEAD.get(token, "Use numbers, names and + - * / ^")
        return ValueError(f"'{token}' cannot stand here. {fix}")

    def expression(self, loosest: int, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise ValueError(f"the expression nests over {MAX_DEPTH} deep. Simplify it")
        left, compared = self.operand(depth + 1), None
        while (binding := _BINDING.get(self.tokens[-1].lower(), 0)) > loosest:
            operation = self.tokens.pop().lower()
            if operation == "^":
                left = _apply("pow", left, self.expression(_SIGN, depth + 1))
                continue
            right = self.expression(binding, depth + 1)
            if binding == _COMPARISON and compared is not None:  # 0 < x < 1
                left = _apply("and", left, _apply(operation, compared, right))
            else:
                left = _apply(operation, left, right)
            compared = right if binding == _COMPARISON else None
        return left

    def operand(self, depth: int) -> Term:
        if self.take("-"):
            return _apply("neg", self.expression(_SIGN, depth))
        if self.take("+"):
            return self.expression(_SIGN, depth)
        if self.take("not"):
            return _apply("not", self.expression(_COMPARISON - 1, depth))
        if self.take("("):
            return self.closed(self.expression(0, depth))
        token = self.tokens[-1]
        if re.fullmatch(_NUMBER, token):
            return _number(float(self.tokens.pop()))
        if not token.isidentifier():
            raise self.unexpected()
        self.tokens.pop()
        return self.call(token, depth) if self.take("(") else self.names.lookup(token)

    def closed(self, term: Term) -> Term:
        if not self.take(")"):
            raise self.unexpected()
        return term

    def call(self, word: str, depth: int) -> Term:
        name = SYNONYMS.get(word.lower(), word.lower())
        if name not in ARITY:
            raise ValueError(f"unknown function '{word}'. Write it with: {', '.join(ARITY)}")
        arguments = [self.expression(0, depth)]
        while self.take(","):
            arguments.append(self.expression(0, depth))
        if not self.tokens[-1]:
            raise self.unexpected()
        if len(arguments) != ARITY[name]:
            hint = f"; {DECIMAL_COMMA}" if len(arguments) > ARITY[name] else ""
            raise ValueError(f"{name} takes {ARITY[name]} argument(s), not {len(arguments)}{hint}")
        return self.closed(_apply(name, *arguments))


def parse(text: str, names: Names | None = None) -> Term:
    """Parse a formula, or raise a ValueError that says what is wrong with it."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is over {MAX_LENGTH} characters long. Shorten it")
    plain = text.translate(_TYPOGRAPHY).replace("**", "^")
    digits = str.maketrans(_SUPERSCRIPTS, "0123456789-")
    plain = re.sub(f"[{_SUPERSCRIPTS}]+", lambda run: f"^({run[0].translate(digits)})", plain)
    plain = re.sub(r"(?<=[0-9]) pi ", "*pi ", plain) if "π" in text else plain  # 2π
    plain = re.sub(r"^\s*[-+]?\.(nan|inf)\s*$", r"\1", plain, flags=re.I)  # YAML's spellings
    parser = _Parser(plain, names or Names())
    try:
        term = parser.expression(0, 0)
    except RecursionError:
        raise ValueError("the expression nests too deep. Simplify it") from None
    if parser.tokens[-1]:
        raise parser.unexpected()
    return term


@dataclass(frozen=True)
class Expression:
    """A formula as the user wrote it, with its parsed form."""

    text: str
    term: Term

    @classmethod
    def of(cls, value: str | float, names: Names | None = None) -> Expression:
        return cls(str(value), parse(str(value), names))

    @property
    def constant(self) -> float | None:
        return self.term.operation if isinstance(self.term.operation, float) else None

    @property
    def varies_in_time(self) -> bool:
        return "t" in self.term.variables

    def __call__(self, xyz: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Values at points of shape (n, 3)."""
        # Rounded, so that a test such as t >= 0.3 holds at 3 × 0.1 and at 30 × 0.01 alike.
        variables = {"x": xyz[:, 0], "y": xyz[:, 1], "z": xyz[:, 2], "t": float(f"{t:.15g}")}
        values = np.empty(len(xyz))
        with np.errstate(all="ignore"):
            values[:] = self.term.evaluate(variables)
        return values
