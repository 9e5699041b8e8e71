"""The keys that a fit may change."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lcsim.errors import InputError, suggestion
from lcsim.inputs.config.dyes import EXTINCTION_KEYS
from lcsim.inputs.config.overrides import as_settings, with_overrides
from lcsim.inputs.config.quantities import MESH, Quantity, kind_of, section, unit_of
from lcsim.inputs.config.reader import validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Document, Raw, fold
from lcsim.inputs.sections.optics import Optics
from lcsim.inputs.units import RMS, factor

# These are positive, and may be wrong by a factor: the fit works on their logarithms.
_SCALES = {"k11", "k22", "k33", "gamma1", "eps_par", "eps_perp", "strength", "polar", "azimuthal"}
_SCALES |= {"permittivity", "l1", "eps1", "coherence_length", "eta_a", "eta_b", "eta_c"}
# What a change is compared with, for a key that starts at zero.
_TYPICAL = {"N": 1e-12, "C/m": 1e-11, "J/m^2": 1e-5, "V/m": 1e5, "m": 1e-6, "s": 1e-3, "T": 0.1}
_TYPICAL |= {"Pa s": 0.01, "m/s": 1e-5}
# For a built-in value, which the user has in no unit.
_CUSTOMARY = {"N": "pN", "Pa s": "mPa s", "C/m": "pC/m"}
_EXTINCTION = 0.01
_INDEX_REACH, _ANGLE_REACH, _BIREFRINGENCE = 0.1, 5.0, 0.2


def unit_of_key(key: str) -> str | None:
    return unit_of(tuple(key.split(".")))


def find_key(config: Config, key: str) -> tuple[str, float]:
    """The dotted key as the config writes it, and its value there."""
    here: Raw = config.as_dict()
    if material := config.material:  # those that stand for others while they are not given
        e1, e3 = material.flexoelectricity
        here["material"] = {"K24": material.saddle_splay, "e1": e1, "e3": e3} | here["material"]
    here["optics"] = (config.optics or Optics()).model_dump(exclude_none=True, context="meaning")
    parts, spelt = key.strip().split("."), []
    sections = ["constants", "material", "parameters"]
    if fold(key) in EXTINCTION_KEYS:  # where both have it, that of the optics holds
        sections.insert(1, "optics")
    if homes := [name for name in sections if fold(key) in map(fold, here.get(name, {}))]:
        parts = [homes[0], *parts]
    for part in parts:
        entries = range(len(here)) if isinstance(here, list) else here
        known = {str(each): each for each in entries} if isinstance(here, list | dict) else {}
        if isinstance(here, list) and len(here) == 1 and part not in known:
            break
        alike = [name for name in known if fold(name) == fold(part) or _same_number(name, part)]
        if not alike:
            raise InputError(
                f"the config has no key '{key}'. Give it a value to start from. "
                f"{suggestion(part, known)}"
            )
        spelt.append(part if part in known or _same_number(alike[0], part) else alike[0])
        here = here[known[part if part in known else alike[0]]]
    here = here[0] if isinstance(here, list) and len(here) == 1 else here
    if isinstance(here, bool) or not isinstance(here, int | float):
        raise InputError(
            f"{key} is no single number in the config. "
            "Name the number under 'constants', and vary that."
        )
    return ".".join(spelt), float(here)


def with_values(document: Document, values: Mapping[str, float]) -> Document:
    """A constant that was typed as a length stays one, since it may stand for a key in metres."""
    sections = {fold(name): section for name, section in document.data.items()}
    constants, typed = sections.get("constants") or {}, dict[str, Raw](values)
    for key, value in values.items():
        given = Quantity.read(constants.get(key.removeprefix("constants.")))
        if ".cauchy." in key and not _typed(document, key):  # the user gave a table
            listed = key.rpartition(".")[0]
            terms = _typed(replace(document, data=validate(document).as_dict()), listed)
            typed = {listed.removesuffix(".cauchy"): {"cauchy": terms}} | typed
        if given and kind_of(given.unit) == MESH:
            unit = next(each for name, each in sections["mesh"].items() if fold(name) == "unit")
            typed[key] = f"{value!r} {unit}"
    return with_overrides(document, as_settings(typed))


def _same_number(first: str, second: str) -> bool:
    try:
        return float(first) == float(second)
    except ValueError:
        return False


def read_range(config: Config, key: str, text: str, flag: str) -> tuple[float, float]:
    """LOW:HIGH, with or without units. An end that is left out is infinite."""

    def number(word: str, otherwise: float) -> float:
        if (quantity := Quantity.read(word)) is None:
            return float(word or otherwise)
        if not (unit := unit_of_key(key) or kind_of(quantity.unit)):
            raise ValueError(f"it is a plain number, and has no unit {quantity.unit}")
        if quantity.measure not in ("", RMS):
            raise ValueError(
                f"'{word}' is a {quantity.measure} value. Give it in the key's own unit"
            )
        return quantity.to("m") / config.mesh.length_unit if unit == MESH else quantity.to(unit)

    try:
        first, second = (word.strip() for word in text.split(":"))
        ends = number(first, -math.inf), number(second, math.inf)
    except ValueError as error:
        if re.search("unit|may be", str(error)):
            raise InputError(f"{flag} {key}={text}: {error}.") from None
        ends = math.nan, math.nan
    if not abs(ends[1] - ends[0]) > 0:
        raise InputError(f"{flag} {key}={text}: write KEY=LOW:HIGH, with two numbers that differ.")
    return ends


class DisplayUnit(NamedTuple):
    """The unit in which a user has a number, and what one of that is here."""

    unit: str
    scale: float = 1.0


def _typed(document: Document, key: str) -> Raw:
    """What the user wrote for a key, if anything."""
    here: Raw = document.data
    for part in key.split("."):
        if isinstance(here, dict):
            here = here.get(part, section(here, fold(part)))
        else:
            here = here[int(part)] if isinstance(here, list) and part.isdecimal() else None
    return here[0] if isinstance(here, list) and len(here) == 1 else here


def _shown(document: Document, config: Config, key: str, start: float) -> tuple[DisplayUnit, bool]:
    """The unit that the user has a key in, and whether a config takes that with the number."""
    typed, unit = _typed(document, key), unit_of_key(key)
    if quantity := Quantity.read(typed):
        unit = unit or kind_of(quantity.unit) or ""
        scale = factor(quantity.unit, "m" if unit == MESH else unit)
        scale /= config.mesh.length_unit if unit == MESH else 1
        scale = start / quantity.number if quantity.measure and quantity.number else scale
        return DisplayUnit(f"{quantity.unit} {quantity.measure}".strip(), scale), True
    if unit == MESH or not config.material:
        return DisplayUnit(
            (config.mesh.unit or "") if unit == MESH else "deg" * (unit == "deg")
        ), False
    if typed is None and unit in _CUSTOMARY:
        return DisplayUnit(_CUSTOMARY[unit], factor(_CUSTOMARY[unit], unit)), True
    return DisplayUnit(unit or ""), False


@dataclass(frozen=True)
class Unknown:
    """The fit's own variable is 0 at the start, and about 1 where the key has doubled."""

    # A dotted key, after `NAME:` if it is for one file's cell alone.
    key: str
    start: float
    low: float
    high: float
    shown: DisplayUnit = DisplayUnit("")
    # What one SI unit is here.
    si: float = 1.0
    # What a change is compared with, where the start does not tell.
    typical: float = 0.0
    # Whether it is a gain, an offset or a delay, and no key of the config.
    is_calibration: bool = False
    is_typed_with_unit: bool = False

    @classmethod
    def read(cls, document: Document, config: Config, text: str) -> "Unknown":
        name, _, bounds = text.partition("=")
        key, start = find_key(config, name)
        low, high = sorted(read_range(config, key, bounds or ":", "--free"))
        shown, has_unit = _shown(document, config, key, start)
        if not low <= start <= high:
            example = f", as in {name}='1 {shown.unit}:30 {shown.unit}'" * has_unit
            raise InputError(
                f"--free {text}: the config's value, {start:g}, lies outside {low:g} to {high:g}. "
                f"Start within them; or, as plain numbers are in SI, give their unit{example}."
            )
        if fold(key.rpartition(".")[2]) in EXTINCTION_KEYS:  # a negative one would be refused
            return cls(key, start, max(low, 0.0), high, shown, typical=start or _EXTINCTION)
        return cls(key, start, low, high, shown, is_typed_with_unit=has_unit)

    @property
    def scope(self) -> str:
        return self.key.rpartition(":")[0]

    @property
    def dotted(self) -> str:
        return self.key.rpartition(":")[2]

    def acts_on(self, name: str) -> bool:
        """Whether it is a key of the config of the data that are called so."""
        return not self.is_calibration and self.scope in ("", name)

    @property
    def _is_scale(self) -> bool:
        return fold(self.key.split(".")[-1]) in _SCALES and self.start > 0

    @property
    def _is_index(self) -> bool:
        """Whether it is a refractive index, or a constant that may stand for one."""
        is_named_so = re.search(r"(?i)\.n_?[oe]?($|[._\d])|index", self.key)
        return 1.35 < self.start < 2.2 and bool(is_named_so)

    @property
    def _size(self) -> float:
        return self.typical or abs(self.start) or _TYPICAL.get(unit_of_key(self.dotted) or "", 1.0)

    @property
    def reach(self) -> float:
        """How far off a start may well be, in the fit's variable."""
        if self._is_index:
            return _INDEX_REACH / self._size
        if unit_of_key(self.dotted) == "deg":
            return _ANGLE_REACH / self._size
        return math.log(2) if self._is_scale else 0.25 if self.dotted.startswith("mesh.") else 0.5

    @property
    def likely_range(self) -> tuple[float, float]:
        """Of the variable: its bounds, if it has both."""
        low, high = self.bounds
        if math.isfinite(high - low):
            return low, high
        return max(low, -self.reach), min(high, self.reach)

    def value(self, variable: float) -> float:
        if self._is_scale:
            return float(self.start * np.exp(variable))
        return float(self.start + self._size * variable)

    def derivative(self, variable: float) -> float:
        return self.value(variable) if self._is_scale else self._size

    def variable(self, value: float) -> float:
        if self._is_scale:
            return math.log(value / self.start) if value > 0 else -math.inf
        return (value - self.start) / self._size

    @property
    def bounds(self) -> tuple[float, float]:
        return self.variable(self.low), self.variable(self.high)

    def magnitude(self, value: float) -> float:
        """What an error of it is compared with. Of an index, the birefringence counts."""
        return _BIREFRINGENCE if self._is_index else max(abs(value), 0.1 * self._size)

    def amount(self, change: float) -> str:
        return f"{float(f'{abs(change / self.shown.scale):.2g}'):g} {self.shown.unit}".rstrip()

    def described(self, value: float) -> str:
        return f"{self.key} = {value / self.shown.scale:.5g} {self.shown.unit}".rstrip()
