"""Units, as data sheets and papers spell them.

Pint knows each symbol. The grammar is ours, since Pint's would take a decimal point for a product,
and `J m-2` for a difference.
"""

from __future__ import annotations

import math
import re
from functools import cache, lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pint import UnitRegistry
    from pint.facets.plain import PlainQuantity as Quantity

# The units in which a config has its numbers.
KINDS = {"N": "a force", "Pa s": "a viscosity", "J/m^3": "an energy density", "m": "a length"}
KINDS |= {"C/m": "a flexoelectric coefficient", "J/m^2": "an anchoring energy", "s": "a time"}
KINDS |= {"deg": "an angle", "V": "a voltage", "V/m": "an electric field", "Hz": "a frequency"}
KINDS |= {"T": "a magnetic flux density", "F": "a capacitance"}
KINDS |= {"m/s": "a velocity", "Pa/m": "a pressure gradient", "kg/m^3": "a density"}
_OTHER_KINDS = {"Pa": "a stress", "m^2": "an area", "nm": "a length", "rad": "an angle"}

RMS, PEAK, PEAK_TO_PEAK = "RMS", "peak", "peak-to-peak"
# A waveform's peak over its root mean square.
CREST_FACTORS = {"sine": math.sqrt(2), "square": 1.0, "triangle": math.sqrt(3)}
_MEASURES = {
    RMS: r"r\.?m\.?s\.?|eff|ac",
    PEAK_TO_PEAK: r"p-?p|p2p|ptp|pk-?pk|ss|peak[-_ ]?(?:to[-_ ]?)?peak",
    PEAK: r"pk|0-?pk?|p|peak|amplitude|ampl?",
}

_MU_0 = 1.25663706212e-6
# Within a liquid crystal B = μ0 H, so an oersted stands for a gauss.
_GAUSS = re.compile(r"(k|m|kilo|milli)?(?:G|Gs|[Gg]auss|Oe|[Oo]ersteds?)")
_SPELLINGS = {"°": "deg", "º": "deg", "sec": "s", "msec": "ms", "usec": "us", "µsec": "us"}
_SPELLINGS |= {"cps": "cP", "cp": "cP", "Deg": "deg", "Volt": "V", "Volts": "V", "π": "pi"}
_SPELLINGS |= dict.fromkeys(("Vdc", "VDC"), "V")
# Gaussian units, which to Pint are of other kinds.
_GAUSSIAN = dict.fromkeys(("esu", "statC"), (1 / 2997924580, "C"))
_GAUSSIAN |= dict.fromkeys(("statV", "statvolt"), (299.792458, "V"))
_ROOT_OF_A_DYNE = re.compile(r"dyne?\s*(?:\^|\*\*)\s*\(?(?:1/2|0\.5)\)?")
_TYPOGRAPHY = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−–‐‑μ×·⋅∙∗", "0123456789-----µ*****")
_SYMBOL = re.compile(r"[°º]|[^\W\d]+")
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")
_EXPONENT = re.compile(r"\s*(?:\^|\*\*)\s*[({]?([-+]?\d)[)}]?(?![\d.])|\s?(-?\d)(?![\d]|\.\d)")
_TIMES = re.compile(r"\*|x(?=\s*[\d.])|[-.](?=\s*[^\W\d])")
_LONGEST = 60


@cache
def _registry() -> UnitRegistry:
    from pint import UnitRegistry

    return UnitRegistry()


def _symbol(word: str) -> Quantity:
    one = _registry().Quantity
    if gauss := _GAUSS.fullmatch(word):
        return one(1e-4 * {"k": 1e3, "m": 1e-3}.get((gauss[1] or " ")[0], 1), "T")
    if word in _GAUSSIAN:
        return one(*_GAUSSIAN[word])
    if word.endswith("Pas"):  # to Pint it is the plural of Pa
        return _symbol(word[:-1]) * one(1.0, "s")
    return one(1.0, _registry().parse_units(_SPELLINGS.get(word, word)))


class _Parser:
    """Products and quotients of symbols with powers. A number binds to the symbols after it."""

    def __init__(self, text: str) -> None:
        self.rest = text

    def take(self, pattern: re.Pattern | str, skips_space: bool = True) -> re.Match[str] | None:
        text = self.rest.lstrip() if skips_space else self.rest
        if found := re.match(pattern, text):
            self.rest = text[found.end() :]
        return found

    def product(self) -> Quantity:
        total = self.operand()
        while self.rest.strip() and not self.rest.lstrip().startswith(")"):
            if self.take(r"/|per\b"):
                total = total / self.operand()
            else:
                total = total * (self.operand() if self.take(_TIMES) else self.power())
        return total

    def operand(self) -> Quantity:
        if not (number := self.take(_NUMBER)):
            return self.power()
        total = _registry().Quantity(float(number[0]))
        if exponent := self.take(r"\^\(?([-+]?\d{1,2})\)?"):
            total = total ** int(exponent[1])
        while _SYMBOL.match(rest := self.rest.lstrip()) and not _TIMES.match(rest):
            total = total * self.power()
        return total

    def power(self) -> Quantity:
        if self.take(r"\("):
            base = self.product()
            if not self.take(r"\)"):
                raise ValueError
        elif word := self.take(_SYMBOL):
            base = _symbol(word[0])
        else:
            raise ValueError
        exponent = self.take(_EXPONENT, skips_space=False)
        return base ** int(exponent[1] or exponent[2]) if exponent else base


@lru_cache(maxsize=256)
def _parsed(text: str) -> Quantity | None:
    plain = _ROOT_OF_A_DYNE.sub("(esu/cm)", text).translate(_TYPOGRAPHY)
    parser = _Parser(plain.strip().removesuffix("."))
    try:
        quantity = parser.product() if len(text) <= _LONGEST else None
        return None if quantity is None or parser.rest.strip() else quantity
    except Exception:  # Pint fails with whatever comes up
        return None


@lru_cache(maxsize=256)
def _ratio(given: str, wanted: str) -> float | None:
    quantity, target = _parsed(given), _parsed(wanted)
    if quantity is None or target is None:
        return None
    # Root units keep the radian, so that rad/s does not pass for Hz.
    if quantity.to_root_units().units == target.to_root_units().units:
        return float(quantity.to(target.units).magnitude / target.magnitude)
    in_amperes = _ratio(given, "A/m") if wanted == "T" else None
    return in_amperes and in_amperes * _MU_0


def is_of_kind(given: str, wanted: str) -> bool:
    return _ratio(given, wanted) is not None


def factor(given: str, wanted: str) -> float:
    """What a number in the given unit is multiplied by. Raises a ValueError."""
    if (ratio := _ratio(given, wanted)) is not None:
        return ratio
    kind = (KINDS | _OTHER_KINDS).get(wanted)
    need = f"{kind}, such as {wanted}" if kind else wanted
    if re.search(r"\+|\s[-−–]\s*\d.*[^\W\d]", given):
        fix = "Give one number, with a unit"
        raise ValueError(f"'{given}' is no unit, but a sum or a range. {fix}")
    if _parsed(given) is None:
        raise ValueError(f"'{given}' is no known unit. Give {need}; letter case counts")
    raise ValueError(f"'{given}' is a unit of the wrong kind. Give {need}")


def as_spelt(unit: str, wanted: str) -> str:
    """A table's header may be in capitals or in small letters throughout."""
    usual = re.sub("[vftc]", lambda letter: letter[0].upper(), unit.lower())
    spellings = [unit] * (not unit.isupper() or len(unit) == 1) + [usual, unit.lower()]
    return next((each for each in spellings if is_of_kind(each, wanted)), unit)


def split_measure(text: str) -> tuple[str, str]:
    """`mVpp` is `mV`, from peak to peak. The measure is empty where the text names none."""
    for measure, spelling in _MEASURES.items():
        beside = rf"(?:(?<=[VvU])|[\s_,(\[-]+)(?:{spelling})[)\]]?(?=$|\s*/)"
        beside += rf"|^(?=\w\w|\w-)(?:{spelling})[\s_-]+"
        if found := re.search(beside, text, re.I):
            return (text[: found.start()] + text[found.end() :]).strip(), measure
        if re.fullmatch(spelling, text, re.I) and len(text) > 1:
            return "", measure
    return text, ""


def as_peak(measure: str, waveform: str) -> float:
    """What a value of this measure is multiplied by, to be the waveform's amplitude."""
    return {RMS: CREST_FACTORS[waveform], PEAK: 1.0, PEAK_TO_PEAK: 0.5}[measure]
