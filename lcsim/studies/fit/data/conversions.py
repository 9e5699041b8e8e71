"""From the unit of a column to that of the config or of the diagnostics."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from lcsim.inputs.config.quantities import MESH, kind_of
from lcsim.inputs.config.reader import validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.expressions import Expression
from lcsim.inputs.sections.signals import Waveform
from lcsim.inputs.units import CREST_FACTORS, RMS, as_peak, as_spelt, factor, is_of_kind
from lcsim.studies.fit.data.meanings import Column, voltage_key
from lcsim.studies.fit.data.series import FRINGED
from lcsim.studies.unknowns import unit_of_key, with_values
from lcsim.tensors import Array

_PLAIN = ("", "-", "1", "fraction", "ratio", "norm", "norm.", "normalised", "normalized")
_ARBITRARY = re.compile(r"a\.? ?u\.?|arb.*|counts?|cts|adc|adu|gr[ae]y.*|rel.*", re.I)
_DETECTORS = ("V", "A", "W")
_TURNS = {"waves": 1.0, "wave": 1, "λ": 1, "lambda": 1, "fringes": 1, "2π": 1, "2pi": 1}
_TURNS |= dict.fromkeys(("π", "pi", "xπ", "×π", "xpi", "*pi", "unitsofπ", "unitsofpi"), 0.5)


class Conversion(NamedTuple):
    # For each row, or for all.
    scale: Array | float
    # The unit as it was understood.
    unit: str
    # What one SI unit of the column's kind is in the model's.
    si: Array | float = 1.0
    is_arbitrary: bool = False
    remark: str = ""


def _into(unit: str, wanted: str) -> Conversion:
    unit = as_spelt(unit, wanted)
    return Conversion(factor(unit, wanted), unit)


def _dimensionless(column: Column) -> Conversion:
    if column.unit.lower() in _PLAIN or column.unit == "%":
        return Conversion(0.01 if column.unit == "%" else 1.0, column.unit * (column.unit == "%"))
    raise ValueError(
        f"{column.meaning} is a plain number here, and cannot be converted from {column.unit}. "
        "Convert the column yourself, or check what it is"
    )


def of_given(column: Column, config: Config) -> Conversion:
    """For a setting or a place."""
    name, unit = column.meaning, column.unit
    wanted = {"time": "s", "x": MESH, "y": MESH}.get(name) or unit_of_key(name)
    if name.startswith("constants.") and not unit:
        typed = config.document.constant_units.get(name.removeprefix("constants."))
        wanted = typed or ("V" if name == voltage_key(config) else None)
    elif name.startswith("constants.") and unit.lower() not in (*_PLAIN, "%"):
        kinds = (kind_of(as_spelt(unit, each)) for each in ("V", "s", "m", "T"))
        wanted = next(filter(None, kinds), None)
    is_physical = config.mesh.unit if wanted == MESH else config.material or wanted in ("deg", "m")
    if not (wanted and is_physical):
        return _dimensionless(column)
    if not unit:
        return Conversion(1.0, (config.mesh.unit or "") if wanted == MESH else wanted)
    found = _into(unit, "m" if wanted == MESH else wanted)
    return found._replace(scale=found.scale / config.mesh.length_unit) if wanted == MESH else found


def _of_light(column: Column, wavelength: Callable[[], Array | float]) -> Conversion:
    """A retardation and a phase may each be a length or an angle."""
    unit, is_phase = column.unit, column.meaning == "phase"
    turns = _TURNS.get(re.sub(r"\s|rad(ians?)?$", "", unit.lower()))
    if turns is None and not is_of_kind(as_spelt(unit, "rad"), "rad"):
        found = _into(unit, "nm")
        per_nm = 2 * math.pi / (wavelength() * 1e9) if is_phase else 1.0
        return found._replace(scale=found.scale * per_nm)
    angle = 2 * math.pi * turns if turns else math.radians(factor(as_spelt(unit, "rad"), "deg"))
    return Conversion(angle if is_phase else angle * wavelength() * 1e9 / (2 * math.pi), unit)


def of_measured(
    column: Column,
    wanted: str,
    extent: Callable[[], Array | float],
    wavelength: Callable[[], Array | float],
) -> Conversion:
    """`extent` and `wavelength` are asked for only if they are needed."""
    name, unit = column.meaning, column.unit
    if _ARBITRARY.fullmatch(unit):
        return Conversion(1.0, unit, is_arbitrary=True)
    for kind in _DETECTORS if name in FRINGED and unit else ():
        if is_of_kind(as_spelt(unit, kind), kind):
            return _into(unit, kind)._replace(is_arbitrary=True)
    if column.measure and wanted != "V":
        raise ValueError(f"only a voltage has {column.measure} values. Check what the column is")
    if not wanted:
        return _dimensionless(column)
    if not unit:
        return Conversion(1.0, wanted)
    if name in ("retardation", "phase"):
        return _of_light(column, wavelength)
    if "/" in wanted and wanted[0] in "FC" and not is_of_kind(as_spelt(unit, wanted), wanted):
        whole = _into(unit, wanted[0])
        return Conversion(whole.scale / (size := extent()), whole.unit, 1 / size)
    return _into(unit, wanted)


def _waveform_of(key: str, config: Config) -> str | None:
    """The shape whose amplitude the key is; `other` if it enters an alternating drive otherwise."""
    trials = [validate(with_values(config.document, {key: each})).signals for each in (0.75, 1.25)]
    entries = [[entry for signal in trial for entry in signal.entries] for trial in trials]
    changed = [new for old, new in zip(*entries, strict=False) if old != new]
    waves = [each for each in changed if isinstance(each, Waveform)]
    formulas = [each for each in changed if isinstance(each, Expression)]
    if any(each.varies_in_time and re.search("sin|cos", each.text) for each in formulas):
        return "other"
    if len({each.waveform for each in waves}) == 1 and all(abs(w.amplitude) == 1.25 for w in waves):
        return waves[0].waveform
    return "other" if waves else None


def of_measure(column: Column, config: Config, waveform: str | None) -> tuple[float, str]:
    """What a setting that may be an RMS or a peak value is multiplied by, and that in words."""
    measure, has_waves = column.measure, any(signal.waveforms for signal in config.signals)
    own = _waveform_of(column.meaning, config) if measure or has_waves else None
    if not measure:
        return 1.0, f", as the amplitude of the config's {own} wave" * (own in CREST_FACTORS)
    what = f"'{column.header}' holds {measure} values"
    if own == "other":
        raise ValueError(
            f"{what}, and the config makes an alternating drive of {column.meaning} in its own "
            "way. Give the config a steady potential, which acts as the RMS value"
        )
    if own and waveform and own != waveform:
        raise ValueError(f"--waveform is {waveform}, and the config's is {own}. Make them agree")
    if own and (measure != RMS or waveform):
        return as_peak(measure, own), f", as the amplitude of a {own} wave, from {measure} values"
    if own:
        raise ValueError(
            f"{what}, and the config's waveform takes an amplitude. Give --waveform {own} to have "
            "them converted"
        )
    if measure == RMS:
        return 1.0, " RMS"
    if not waveform:
        raise ValueError(
            f"{what}, and a cell follows the RMS value. Say which wave the generator gave, with "
            f"--waveform: one of {', '.join(CREST_FACTORS)}"
        )
    scale = as_peak(measure, waveform) / CREST_FACTORS[waveform]
    return scale, f" RMS, from {measure} values of a {waveform} wave"
