"""`--period`: the lateral periods to search, and the direction of their wave vector."""

import math
import re
from dataclasses import dataclass

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.quantities import Quantity
from lcsim.inputs.config.schema import Config
from lcsim.tensors import Array

_DIRECTIONS = {"x": 0.0, "y": 90.0, "any": None}
# The range in which a period is believed, in thicknesses of the mesh.
_SHORTEST, _LONGEST = 1e-4, 1e4


def along(direction: float | None) -> str:
    if direction is None:
        return "in any direction"
    return {0.0: "along x", 90.0: "along y"}.get(direction, f"at {direction:g}° from x")


@dataclass(frozen=True)
class Periods:
    """In the mesh's unit."""

    low: float
    high: float
    # Of the wave vector, in degrees from x about z, from 0 to under 180. None for all.
    direction: float | None
    unit: str

    def spaced(self, ratio: float, least: int) -> Array:
        count = max(math.ceil(math.log(self.high / self.low, ratio)) + 1, least)
        return np.geomspace(self.low, self.high, count if self.high > self.low else 1)

    def length(self, period: float) -> str:
        return f"{period:.4g} {self.unit}".strip()

    def __str__(self) -> str:
        span = f"periods from {self.low:.4g} to" if self.high > self.low else "the period"
        return f"{span} {self.length(self.high)}, with the wave vector {along(self.direction)}"


def _direction(word: str) -> float | None:
    if word in _DIRECTIONS:
        return _DIRECTIONS[word]
    degrees = re.fullmatch(r"([-+]?[0-9]+\.?[0-9]*) *(deg|°)?", word)
    if not degrees:
        raise ValueError(
            f"'{word}' is no direction in the plane of the cell. Give that of the wave vector: "
            "x, y, an angle in degrees from x, or any"
        )
    return float(degrees[1]) % 180


def _length(word: str, config: Config) -> float:
    if (quantity := Quantity.read(word)) is None:
        try:
            return float(word)
        except ValueError:
            return math.nan
    if not config.mesh.unit:
        raise ValueError("the mesh has no unit. Give plain numbers")
    return quantity.to("m") / config.mesh.length_unit


def read_periods(config: Config, text: str) -> Periods:
    """`x=LOW:HIGH`. Without a direction all are meant, and one number is one period."""
    name, equals, span = str(text).rpartition("=")
    mesh, unit = config.mesh, (config.mesh.unit or "").replace("u", "µ")
    try:
        if mesh.type != "interval" or not (mesh.lower and mesh.upper):
            raise ValueError(
                "it needs a 1D cell, as any other mesh has a width of its own. "
                "Use mesh.type: interval, or leave --period out"
            )
        direction = _direction(name.strip().lower()) if equals else None
        ends = sorted(_length(word.strip(), config) for word in span.split(":"))
        if len(ends) > 2 or not all(0 < end < math.inf for end in ends):
            raise ValueError("write x=LOW:HIGH, with two periods above zero, as in x=0.5:20")
        thickness = mesh.upper[0] - mesh.lower[0]
        if ends[0] < _SHORTEST * thickness or ends[-1] > _LONGEST * thickness:
            raise ValueError(
                f"periods are in the mesh's unit, in which the cell is {thickness:g} thick. "
                f"Stay between {_SHORTEST * thickness:g} and {_LONGEST * thickness:g}"
            )
    except ValueError as error:
        raise InputError(f"--period {text}: {error}.") from None
    return Periods(ends[0], ends[-1], direction, unit)
