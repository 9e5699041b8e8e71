"""Formulas that mix units: degrees with radians, and the mesh's lengths with metres."""

import re
from collections.abc import Iterator

import numpy as np

from lcsim.inputs.config.quantities import MESH, section, unit_of
from lcsim.inputs.document import Document, Key, Raw, fold
from lcsim.inputs.expressions import VARIABLES, Names, Term, parse
from lcsim.inputs.sections.mesh import METRES

_TRIGONOMETRIC, _INVERSE = ("sin", "cos", "tan"), ("asin", "acos", "atan", "atan2")
# Units that hold a length, and so must not be combined with the mesh's.
_WITH_METRES = ("N", "Pa s", "J/m^3", "C/m", "J/m^2", "V/m", "m/s", "Pa/m")
# π is kept as a symbol of this name, since it marks a value in radians.
_PI, _PI_AS_TYPED = "pi_", re.compile(r"(?i)\bpi\b|π")


def _formulas(value: Raw, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _formulas(item, (*key, name))
    elif isinstance(value, str) and fold(key[-1]) not in ("path", "file", "from", "name", "side"):
        yield key, value


def _radians_in(term: Term) -> int:
    """The power of the radian in a term, where π and the inverse functions each bring one."""
    powers = [_radians_in(each) for each in term.arguments]
    if term.operation == _PI or term.operation in _INVERSE:
        return 1
    if term.operation in ("*", "/"):
        return powers[0] + powers[1] * (1 if term.operation == "*" else -1)
    return max(powers) if term.operation in ("+", "-", "neg", "abs", "where") else 0


def _angles(term: Term) -> Iterator[Term]:
    """What the trigonometric functions are taken of."""
    yield from term.arguments if term.operation in _TRIGONOMETRIC else ()
    for argument in term.arguments:
        yield from _angles(argument)


class _Checker:
    def __init__(self, document: Document, names: Names) -> None:
        self.document, self.units = document, document.constant_units
        # These stay symbols, so that it shows how a formula depends on them.
        self.point = {name: float(parse(name, names).evaluate({})) for name in self.units}
        self.point |= {_PI: np.pi} | dict(zip(VARIABLES, (0.37, 0.41, 0.43, 4.7e-4), strict=True))
        spelt = {k: _PI_AS_TYPED.sub(f" {_PI} ", str(v)) for k, v in names.definitions.items()}
        self.names = Names(spelt | {_PI: np.pi}, symbols=[*self.units, _PI])
        self._mesh_unit = fold(section(section(document.data, "mesh"), "unit"))

    def _value(self, term: Term, **factors: float) -> float:
        with np.errstate(all="ignore"):
            return float(term.evaluate({k: v * factors.get(k, 1) for k, v in self.point.items()}))

    def _about_angles(self, key: Key, text: str, term: Term) -> Iterator[str]:
        for angle in _angles(term):
            for name in (each for each in angle.variables if self.units.get(each) == "deg"):
                change = self._value(angle, **{name: 1.01}) - self._value(angle)
                if abs(change) > 0.002 * abs(self.point[name]) > 0:
                    problem = f"{name} is in degrees, and functions take radians"
                    raise self.document.error(key, f"{problem}. Write {name}*pi/180")
        if found := re.search(r"\b(sin|cos|tan)\(\s*-?([1-9]\d*[05])\s*\)", text):
            yield f"functions take radians. If {found[2]} is in degrees, write {found[2]}*pi/180"
        is_converted = re.search(r"\b(57\.[23]|28\.6|180|360)", text)
        if unit_of(key) == "deg" and _radians_in(term) == 1 and not is_converted:
            yield f"is in degrees, and '{text}' looks like radians. If so, write ({text})*180/pi"

    def _about_lengths(self, key: Key, text: str, term: Term) -> Iterator[str]:
        lengths = [name for name in term.variables if self.units.get(name) == MESH]
        units = {unit_of(key), *(self.units.get(name) for name in term.variables)}
        metres = METRES.get(self._mesh_unit, 1e-6)
        is_converted = re.search(rf"(?i)1(\.0*)?e[-+]?0?{round(-np.log10(metres))}\b", text)
        if not lengths or metres == 1 or is_converted or unit_of(key) in (None, MESH):
            return
        doubled = dict.fromkeys([*lengths, *"xyz"], 2.0)
        value, other = self._value(term), self._value(term, **doubled)
        if units & set(_WITH_METRES) and not np.isclose(value, other, atol=0):
            result = f"is {value:.4g} {unit_of(key)}, as " * (not term.variables & set(VARIABLES))
            fix = f"For metres, write ({lengths[0]}*{metres:g})"
            yield f"{result}in a formula {lengths[0]} counts in {self._mesh_unit}. {fix}"

    def warnings(self, key: Key, text: str) -> list[str]:
        spelt = _PI_AS_TYPED.sub(f" {_PI} ", re.sub(r"(?<=\d)π", "*π", text))
        try:
            term = parse(spelt, self.names)
        except ValueError:  # it is a word
            return []
        found = [*self._about_angles(key, text, term), *self._about_lengths(key, text, term)]
        return [self.document.message(key, each) for each in found]


def check_formulas(document: Document, names: Names) -> list[str]:
    """Of a valid document in plain numbers. Returns warnings, and raises what is plainly wrong."""
    sign = r"(?i)\bpi\b|π|(sin|cos|tan2?)\s*\(" + "|[a-z]" * bool(document.constant_units)
    suspects = [(key, text) for key, text in _formulas(document.data, ()) if re.search(sign, text)]
    if not suspects:
        return []
    checker = _Checker(document, names)
    return [warning for key, text in suspects for warning in checker.warnings(key, text)]
