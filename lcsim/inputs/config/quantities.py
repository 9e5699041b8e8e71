"""Numbers with units, as on a data sheet. They become plain before a config is validated."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache

from lcsim.inputs.document import Document, Key, Raw, RawMapping, Reading, dotted, fold
from lcsim.inputs.expressions import parse
from lcsim.inputs.sections.mesh import METRES, plain_unit
from lcsim.inputs.units import CREST_FACTORS, KINDS, RMS, as_peak, factor, is_of_kind, split_measure

# Stands for the mesh's own unit of length.
MESH = "mesh"
_SIGNALS = {"boundary.*.potential": "V", "electrodes.*.potential": "V", "field.*": "V/m"}
_SIGNALS |= {"magnetic_field.*": "T", "boundary.*.velocity.*": "m/s"}
_OF_WAVEFORMS = {"frequency": "Hz", "phase": "deg"}
_KEYS = {
    "N": "material.k11 material.k22 material.k33 material.k24",
    "Pa s": "material.gamma1 material.leslie.* material.eta_*",
    "Pa": "flow.activity",
    "Pa/m": "flow.pressure_gradient.*",
    "kg/m^3": "flow.density",
    "J/m^3": "material.a material.b material.c scheme.beta1 scheme.beta2",
    "C/m": "material.e_flexo material.e1 material.e3",
    "m": "material.pitch material.coherence_length optics.wavelength optics.focus "
    "optics*.thickness optics*.retardation",
    "J/m^2": "*.anchoring.strength *.anchoring.polar *.anchoring.azimuthal",
    "deg": "*.tilt *.twist *.angle optics.incidence optics.azimuth optics.polari?er "
    "optics.analy?er initial.noise initial.noise.amplitude",
    "s": "time.end time.dt time.max_dt output.interval output.times* checkpoint.seconds "
    "initial.time",
    MESH: "mesh.lower* mesh.upper* mesh.center* mesh.centre* mesh.size mesh.radius "
    "mesh.adapt.min_size output.probes.*",
}
INDEX_KEYS = ("n", "n_o", "n_e", "k_o", "k_e", "inclusions")
# Their values are names, not numbers.
_WORDS = ("path", "file", "from", "name", "side", "sheet", "column")
# Values in these units are tiny, so "10-5" cannot mean 10 − 5.
_TINY = ("N", "C/m", "J/m^2", "m")
_QUANTITY = re.compile(
    r"(?P<number>[-+−(]*[0-9.](?:[0-9.eE+\-−–×*·^/() ⁰¹²³⁴⁵⁶⁷⁸⁹⁻]|x(?= ?[0-9]))*?)"
    r"(?<=[0-9.)⁰¹²³⁴⁵⁶⁷⁸⁹])\s*"
    r"(?P<unit>(?![eE][-+−–]?[0-9]|x ?[0-9]|(?:and|or|pi)\b|π)(?:[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹]|[°º]).*)"
)
_MANTISSA = r"(?P<mantissa>[0-9]*\.?[0-9]+)\s*(?P<times>[×x*·⋅])\s*"
# What is left of 2 × 10⁻⁵, or of 2 × 10⁵, when it is copied from a paper.
_FLATTENED = re.compile(
    rf"(?<![\w.^])(?:{_MANTISSA})?10(?P<minus>-| ?[−–‐‑] ?|)(?P<power>[1-9][0-9]?)(?![0-9.eE])"
)
# A susceptibility by volume. One by mass, in emu/g, would need the density.
_CGS = re.compile(r"(.+?)\s*\(?(?:emu\s*/\s*(?:cm\^?[3³]|cc)|cgs)\)?", re.I)
_WITH_PI = re.compile(r"(?P<number>[-+−0-9.*/() ]*(?:pi|π)[0-9.*/() ]*?)\s+(?P<unit>rad(?:ians?)?)")
_MOST_LISTED = 14


def flattened_power(text: str) -> tuple[str, bool] | None:
    """The two readings of a power of ten that may have lost its raised exponent, if there is one.

    Also says whether it is bare: plain arithmetic as it stands, with no sign of having been pasted.
    """
    for found in _FLATTENED.finditer(text):
        is_pasted = found["minus"] not in ("", "-") or found["times"] not in (None, "*")
        is_whole = not text[: found.start()].strip("+- ")
        has_unit = bool(re.match(r"\s*(?!(and|or)\b)[^\W\d]", after := text[found.end() :]))
        if not found["minus"] and (not is_pasted or int(found["power"]) > 12):
            continue
        if is_pasted and (found["times"] or is_whole) or is_whole and (has_unit or not after):
            mantissa, power = float(found["mantissa"] or 1), found["power"]
            as_power = f"{mantissa:g}e{'-' * bool(found['minus'])}{power}"
            typed = mantissa * 10 - int(power) if found["minus"] else mantissa * int(f"10{power}")
            readings = f"may be {as_power} with its exponent lost, or {typed:g} as it stands"
            is_bare = not (is_pasted or has_unit)
            return f"'{found[0]}' {readings}. Write the one that you mean", is_bare
    return None


@dataclass(frozen=True)
class Quantity:
    number: float
    unit: str
    # Of an alternating voltage or field: a name from `units`, or empty.
    measure: str = ""

    @classmethod
    def read(cls, value: Raw) -> Quantity | None:
        """None unless it is a number with a unit. Raises a ValueError if it has two readings."""
        return _read(value.strip()) if isinstance(value, str) and len(value) < 80 else None

    def to(self, unit: str) -> float:
        """Rounded, so that 6.2 pN is the very number 6.2e-12."""
        return float(f"{self.number * factor(self.unit, unit):.14g}")


@lru_cache(maxsize=256)
def _read(text: str) -> Quantity | None:
    if not (match := _QUANTITY.fullmatch(text) or _WITH_PI.fullmatch(text)):
        return None
    try:
        number = parse(match["number"].replace("x", "*")).operation
    except ValueError:
        return None
    if readings := flattened_power(text):
        raise ValueError(readings[0])
    if re.fullmatch(r"[0-9.]+[-−–][0-9.]+", match["number"]):
        raise ValueError(f"'{text}' may be a range, or a difference. Give one number")
    unit, measure = split_measure(match["unit"])
    if not (measure and any(is_of_kind(unit, kind) for kind in _SIGNALS.values())):
        unit, measure = match["unit"], ""
    return Quantity(float(number), unit, measure)


@lru_cache(maxsize=1024)
def unit_of(key: Key) -> str | None:
    """The unit of a key's plain numbers. None if the key takes no number with a unit."""
    path = ".".join(fold(part).replace(".", "_") for part in key)
    for signal, unit in _SIGNALS.items():
        if fnmatchcase(path, signal) or fnmatchcase(path, f"{signal}.*"):
            last = fold(key[-1])
            return None if last in ("waveform", "duty") else _OF_WAVEFORMS.get(last, unit)
    matching = (u for u, keys in _KEYS.items() for each in keys.split() if fnmatchcase(path, each))
    return None if path.startswith(("constants.", "sweep.", "x-")) else next(matching, None)


def is_signal(key: Key) -> bool:
    return bool(key) and unit_of(key) in _SIGNALS.values()


def kind_of(given: str) -> str | None:
    """The unit in which a config has quantities of this kind. For a length it is the mesh's."""
    unit = next((unit for unit in KINDS if is_of_kind(given, unit)), None)
    return MESH if unit == "m" else unit


def section(data: Raw, name: str) -> Raw:
    """The value of a key in any letter case. None if it is absent, or `data` is no mapping."""
    items = data.items() if isinstance(data, dict) else ()
    return next((value for key, value in items if fold(key) == name), None)


def _measure_factor(quantity: Quantity, key: Key, waveform: RawMapping | None) -> float:
    """The factor from an RMS, peak or peak-to-peak voltage to the measure that its key takes."""
    shape = fold(section(waveform, "waveform"))
    if fold(key[-1]) == "amplitude" and shape in CREST_FACTORS:
        if quantity.measure == RMS and section(waveform, "offset") not in (None, 0, "0"):
            raise ValueError("an RMS value may count the offset or not. Give it as Vpk or Vpp")
        return as_peak(quantity.measure, shape)
    if quantity.measure == RMS:  # a steady voltage acts as any waveform of that RMS value
        return 1.0
    typed = f"{quantity.number:g} {quantity.unit} {quantity.measure}"
    raise ValueError(
        f"{typed} needs its waveform. Give the RMS value, or a potential such as "
        f"{{waveform: square, amplitude: {typed}, frequency: 1 kHz}} with time.averaged: true"
    )


def is_in_si_units(data: Raw) -> bool:
    """A config that is only imaged may have neither a material nor parameters."""
    return section(data, "material") is not None or section(data, "parameters") is None


class _Converter:
    def __init__(self, document: Document) -> None:
        self.document, data = document, document.data
        self._has_material = is_in_si_units(data)
        self._mesh_unit = fold(plain_unit(section(section(data, "mesh"), "unit")))
        self.converted: list[str] = []
        self.warnings: list[str] = []
        constants = section(data, "constants")
        self.constants = {
            name: quantity
            for name, value in (constants.items() if isinstance(constants, dict) else ())
            if (quantity := self._quantity(value, ("constants", name)))
        }

    def _quantity(self, value: Raw, key: Key) -> Quantity | None:
        try:
            return Quantity.read(value)
        except ValueError as error:
            raise self.document.error(key, str(error)) from None

    def _number(self, quantity: Quantity, unit: str, key: Key, parent: Raw = None) -> float:
        try:
            if unit == MESH and self._mesh_unit not in METRES:
                raise ValueError("has a unit, and the mesh has none. Add, say, 'unit: um' to mesh")
            needs_si = unit not in (MESH, "deg") and fold(key[0]) not in ("checkpoint", "optics")
            if needs_si and not self._has_material:
                raise ValueError(
                    "has a unit, but 'parameters' are dimensionless. Scale it to their units "
                    "yourself, or give a 'material' in their place"
                )
            if unit == MESH:
                number = float(f"{quantity.to('m') / METRES[self._mesh_unit]:.14g}")
            else:
                number = quantity.to(unit)
            number *= _measure_factor(quantity, key, parent) if quantity.measure else 1
        except ValueError as error:
            raise self.document.error(key, str(error)) from None
        name = dotted(key).removeprefix("material.").removeprefix("constants.")
        self.converted.append(f"{name} = {number:g} {self._mesh_unit if unit == MESH else unit}")
        return number

    def _constant(self, quantity: Quantity, key: Key) -> float:
        """In a formula a length is in the mesh's unit, as x, y and z are."""
        if (unit := kind_of(quantity.unit)) is None:
            problem = f"'{quantity.unit}' is no unit of anything in a config"
            fix = "Write products with *, or convert the number to SI"
            raise self.document.error(key, f"{problem}. {fix}")
        return self._number(quantity, unit, key)

    def _check_formula(self, text: str, key: Key, unit: str | None) -> None:
        if found := flattened_power(text):
            readings, is_bare = found
            if not is_bare or (unit in _TINY and self._has_material):
                raise self.document.error(key, readings)
            self.warnings.append(self.document.message(key, f"is taken as it stands: {readings}"))
        for name in set(re.findall(r"\w+", text)) & set(self.constants):
            if unit == "m" and kind_of(self.constants[name].unit) == MESH:
                problem = f"is in metres, and in a formula {name} is in the mesh's unit"
                fix = "Give it alone, or write the result as a number with its unit"
                raise self.document.error(key, f"{problem}. {fix}")
            oscillates = re.search(r"(sin|cos)\s*\(.*\bt\b", text) and "sqrt(2)" not in text
            is_amplitude = (fold(key[-1]), text) == ("amplitude", name)
            if self.constants[name].measure and (oscillates or is_amplitude):
                problem = f"takes a peak value, and {name} is an RMS one"
                raise self.document.error(key, f"{problem}. Give {name} as the peak, in V")

    def _leaf(self, value: Raw, key: Key, unit: str | None, parent: Raw = None) -> Raw:
        if not isinstance(value, str) or fold(key[0]).startswith("x-"):
            return value
        if len(key) == 2 and fold(key[0]) == "constants":
            if key[1] in self.constants:
                return self._constant(self.constants[str(key[1])], key)
        elif fold(key[-1]) in _WORDS and not unit:
            return value
        if dotted(key).lower() == "material.delta_chi" and (cgs := _CGS.fullmatch(value)):
            self.converted.append(f"delta_chi = 4π × {cgs[1]}")
            return f"4 * pi * ({cgs[1]})"
        if unit and (quantity := self._quantity(value, key)):
            return self._number(quantity, unit, key, parent)
        if unit and (quantity := self.constants.get(value)) and not quantity.measure:
            return self._number(quantity, unit, key)
        self._check_formula(value, key, unit)
        return value

    def convert(self, value: Raw, key: Key, parent: Raw = None) -> Raw:
        if isinstance(value, list):
            return [self.convert(item, (*key, i)) for i, item in enumerate(value)]
        if not isinstance(value, dict):
            return self._leaf(value, key, unit_of(key), parent)
        # A schedule's keys are times, and those of an index are wavelengths.
        keyed = "s" if is_signal(key) else None
        keyed = "m" if key and fold(key[-1]) in INDEX_KEYS else keyed
        converted = {
            self._name(name, key, keyed): self.convert(item, (*key, name), value)
            for name, item in value.items()
        }
        if len(converted) < len(value):
            problem = "duplicate key: it is given twice, in two units. Keep one"
            raise self.document.error(key, problem)
        return converted

    def _name(self, name: Raw, key: Key, unit: str | None) -> Raw:
        count = len(self.converted)
        plain = self._leaf(name, (*key, name), unit) if unit else name
        del self.converted[count:]
        return plain


def in_plain_numbers(document: Document) -> Document:
    converter = _Converter(document)
    data, listed = converter.convert(document.data, ()), converter.converted
    if len(listed) > _MOST_LISTED:
        listed = [*listed[:_MOST_LISTED], f"and {len(listed) - _MOST_LISTED} more"]
    reading = Reading("numbers", [", ".join(listed)] * bool(listed), converter.warnings)
    units = {name: kind_of(each.unit) or "" for name, each in converter.constants.items()}
    return replace(
        document, data=data, readings=[*document.readings, reading], constant_units=units
    )
