"""Schedules, refractive indices and extinction coefficients that a config takes from files.

Each `{file: ...}` becomes the mapping that could have been typed in its place. So the results keep
the numbers, and a resume notices if the file has changed.
"""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from lcsim.errors import suggestion
from lcsim.inputs import units
from lcsim.inputs.config.dyes import EXTINCTION_KEYS, as_extinction, column_for
from lcsim.inputs.config.quantities import INDEX_KEYS, is_in_si_units, is_signal, section, unit_of
from lcsim.inputs.document import Document, Key, Raw, RawMapping, Reading, dotted, fold
from lcsim.inputs.sections.indices import cauchy_through
from lcsim.inputs.sections.values import found_path
from lcsim.inputs.tables import Table, read_table, span
from lcsim.tensors import Array

_SCHEDULE_KEYS = ("file", "sheet", "column", "between", "waveform", "unit", "time_unit")
_INDEX_KEYS = ("file", "sheet", "column")
# More would not fit into the config that the results keep.
_MOST_ENTRIES, _MOST_WAVELENGTHS = 2000, 4096
_TIME = r"t|time|elapsed( time)?|seconds"
_DURATION = r"duration|length|width|step|interval|dt|Δt|period|hold|dwell"
_WAVELENGTH = r"wavelength|wl|lambda|λ"
_INDEX_NAMES = {
    "n_o": r"no|n(perp|⊥)|ordinary(index)?",
    "n_e": r"ne|n(par|∥)|extraordinary(index)?",
}
_ANY_INDEX = r"n|(refractive)?index"
_UNIT_SUFFIX = re.compile(r"(.+)[_ ]([nuµμm]?[ms]|[mk]?V(?:rms|pp|pk)?|m?T)")
_NOTABLE_MISS = 5e-4


@lru_cache(maxsize=16)
def _table(path: Path, sheet: str | None, stamp: tuple[int, int]) -> Table:
    """`stamp` only keys the cache. A name such as time_ms is split into a name and a unit."""
    table = read_table(path, sheet)
    if not all(table.names):
        raise ValueError("a column has no name. Give it a header, with the units: time (ms), ...")
    names, stated = list(table.names), list(table.units)
    for k, name in enumerate(table.names):
        if not stated[k] and (suffixed := _UNIT_SUFFIX.fullmatch(name)):
            names[k], stated[k] = suffixed.groups()
    return replace(table, names=names, units=stated)


class _Pair:
    """The two columns of a table that are read, without the rows in which the second is empty."""

    def __init__(self, table: Table, along: int, of: int) -> None:
        self.table, self.along, self.of = table, along, of
        has_value = np.isfinite(table.values[:, of])
        self.x, self.y = table.values[has_value][:, [along, of]].T
        self.lines = np.array(table.lines)[has_value]
        if not has_value.any():
            raise ValueError(f"its column '{table.names[of]}' is empty")
        if len(lacking := self.lines[~np.isfinite(self.x)]):
            raise ValueError(f"line {lacking[0]} lacks its {table.names[along]}. Complete it")

    def facts(self, along: str, of: str) -> list[str]:
        table = self.table
        idle = [f"'{n}'" for k, n in enumerate(table.names) if k not in (self.along, self.of)]
        found = [f"'{table.names[self.along]}' is {along}", f"'{table.names[self.of]}' is {of}"]
        found += [f"not read: {', '.join(idle)}"] * bool(idle)
        empty = len(table.lines) - len(self.lines)
        found += [f"rows without a value are left out: {empty}"] * bool(empty)
        return found + table.notes + table.about_titles()


def _pair(table: Table, given: RawMapping, along: str, unit: str, wanted: str) -> _Pair:
    """`along` is a pattern for the first column's name. `wanted` is another, or k_o or k_e."""
    columns = range(len(table.names))
    named = [k for k in columns if re.fullmatch(along, table.names[k], re.I)]
    spelt_units = [units.as_spelt(each, unit) for each in table.units]
    of_that_kind = [k for k in columns if units.is_of_kind(spelt_units[k], unit)]
    named = [k for k in named if not table.units[k] or k in of_that_kind] or of_that_kind
    durations = [table.names[k] for k in named if re.search(_DURATION, table.names[k], re.I)]
    if durations and unit == "s":
        raise ValueError(
            f"'{durations[0]}' may say how long each value lasts. Give the times at which the "
            "values begin, from 0, under a header such as 'time (ms)'"
        )
    if len(named) != 1:
        kind = "time (ms)" if unit == "s" else "wavelength (nm)"
        problem = f"it has the columns {', '.join(table.names)}"
        raise ValueError(f"{problem}, and needs just one headed like '{kind}'")
    others = {k: table.names[k] for k in columns if k != named[0]}
    if column := given.get("column"):
        if len(chosen := [k for k, name in others.items() if fold(name) == fold(column)]) != 1:
            hint = suggestion(column, others.values())
            raise ValueError(f"it has no one column '{column}'. {hint}")
        return _Pair(table, named[0], chosen[0])
    if wanted in EXTINCTION_KEYS:
        return _Pair(table, named[0], column_for(table, others, wanted))
    spelt = {k: name.replace("⊥", "perp").replace("∥", "par") for k, name in others.items()}
    plain = {k: re.sub(r"[\W_]", "", name) for k, name in spelt.items()}
    chosen = [k for k in others if re.fullmatch(wanted, plain[k], re.I)]
    listed, either_index = ", ".join(others.values()), "|".join(_INDEX_NAMES.values())
    if not chosen and all(re.fullmatch(either_index, name, re.I) for name in plain.values()):
        raise ValueError(f"it has only {listed or 'one column'}. Give this key's own")
    if len(chosen) != 1:
        raise ValueError(f"say with 'column' which of its columns to take: {listed}")
    return _Pair(table, named[0], chosen[0])


def _unit_of(pair: _Pair, column: int, given: RawMapping, key: str, wanted: str) -> str:
    """What the config says overrules the header. A title is no more than a reason to ask."""
    unit = given.get(key) or units.as_spelt(pair.table.units[column], wanted)
    if not unit and (titled := pair.table.unit_in_titles(wanted)):
        raise ValueError(
            f"'{pair.table.names[column]}' has no unit, and it says '{titled[1]}'. Give "
            f"'{key}: {titled[0]}' if that is its unit, or else '{key}: {wanted}'"
        )
    return unit


def _in_signal_unit(pair: _Pair, given: RawMapping, unit: str) -> tuple[Array, str]:
    """The values, and what they are in words."""
    name = pair.table.names[pair.of]
    typed, measure = units.split_measure(_unit_of(pair, pair.of, given, "unit", unit))
    measure = measure or units.split_measure(name)[1]
    if not (measure or "unit" in given) and (title := pair.table.title_about_peaks()):
        own = typed or unit
        raise ValueError(
            f"it says {title}. If '{name}' holds such values, give 'unit: {own} peak-to-peak' or "
            f"'unit: {own} peak', with the 'waveform'. If they stand as they are, 'unit: {own}'"
        )
    values = pair.y * (units.factor(typed, unit) if typed else 1)
    if measure in ("", units.RMS):
        return values, span(values, unit) + " (the file gives no unit)" * (not typed)
    if (shape := fold(given.get("waveform"))) not in units.CREST_FACTORS:
        raise ValueError(
            f"'{name}' holds {measure} values, and a cell follows the RMS. Say how to convert "
            f"them, with 'waveform': one of {', '.join(units.CREST_FACTORS)}"
        )
    values = values * units.as_peak(measure, shape) / units.CREST_FACTORS[shape]
    return values, f"{span(values, unit)} RMS, from {measure} values of a {shape} wave"


def _entries(times: Array, values: Array, is_linear: bool) -> RawMapping:
    steps = np.diff(times)
    slopes = np.append(np.diff(values) / np.where(steps > 0, steps, np.inf), 0) * is_linear
    entries: RawMapping = {}
    last = (np.nan, 0.0, 0.0)
    for t, value, slope in zip(times.tolist(), values.tolist(), slopes.tolist(), strict=True):
        goes_on = np.isclose([last[1] + last[2] * (t - last[0]), last[2]], [value, slope], 1e-9, 0)
        if not goes_on.all():
            formula = f"{value:.12g} + {slope:.12g} * (t - {t:.12g})" if slope else value
            entries[f"{max(t, 0):.12g}"], last = formula, (t, value, slope)
        if len(entries) > _MOST_ENTRIES:
            raise ValueError(
                f"it changes over {_MOST_ENTRIES} times. Keep the rows at its corners, with "
                "'between: linear'; or give a waveform or a formula in its place"
            )
    return entries


def _schedule(table: Table, given: RawMapping, unit: str, is_real: bool) -> tuple[Raw, list[str]]:
    pair = _pair(table, given, _TIME, "s", ".*")
    typed = _unit_of(pair, pair.along, given, "time_unit", "s")
    if table.bad_lines:
        problem = f"line {table.bad_lines[0]} has a word for a number"
        raise ValueError(f"{problem}. Give a number, or type the schedule")
    if not is_real and (typed or table.units[pair.of]):
        raise ValueError(
            "its columns have units, but 'parameters' are dimensionless. Scale them to those "
            "units yourself, or give a 'material' in their place"
        )
    times = pair.x * (units.factor(typed, "s") if typed else 1)
    values, described = _in_signal_unit(pair, given, unit)
    if (goes_back := np.diff(times) < 0).any():
        raise ValueError(
            f"its time goes back at line {pair.lines[goes_back.argmax() + 1]}. Give the times at "
            "which the values begin, in order, and not how long they last"
        )
    if times[0] > 0:
        raise ValueError(f"it begins at t = {times[0]:g}. Add a row for t = 0")
    # Two values at one time are the corners of a curve, which lines join.
    between = fold(given.get("between", "linear" if (np.diff(times) == 0).any() else "hold"))
    if between not in ("hold", "linear"):
        raise ValueError(f"'between' is hold or linear, and not '{between}'")
    when = f"the time, {span(times, 's' * is_real)}"
    when += " (the file gives no unit)" * (is_real and not typed)
    facts = pair.facts(when, described if is_real else span(values))
    manner = "each value holds until the next row's time; 'between: linear' would join them"
    facts.append("straight lines join the rows" if between == "linear" else manner)
    return _entries(times, values, between == "linear"), facts


def _wavelengths(pair: _Pair) -> Array:
    table = pair.table
    # Wavelengths are near a micrometre, so the size of the numbers shows their unit.
    usual = (
        unit for unit in ("m", "um", "nm") if 1e-7 < pair.x.min() * units.factor(unit, "m") < 2e-6
    )
    if not (unit := units.as_spelt(table.units[pair.along], "m") or next(usual, "")):
        raise ValueError(f"its wavelengths, {span(pair.x)}, need their unit in the header")
    wavelengths = pair.x * units.factor(unit, "m")
    if len(set(wavelengths)) < len(wavelengths):
        raise ValueError("it has a wavelength twice. Keep the rows of one temperature")
    return wavelengths


def _extinction(table: Table, given: RawMapping, key: str) -> tuple[Raw, list[str], list[str]]:
    pair = _pair(table, given, _WAVELENGTH, "m", key)
    if len(wavelengths := _wavelengths(pair)) > _MOST_WAVELENGTHS:
        raise ValueError(f"it has over {_MOST_WAVELENGTHS} rows. Keep one for each nanometre")
    values, how = as_extinction(table, pair.of, wavelengths, pair.y, key)
    facts = pair.facts(f"the wavelength, {span(wavelengths * 1e9, 'nm')}", f"{key}, {span(values)}")
    rows = {float(f"{at:.12g}"): k for at, k in zip(wavelengths, values.tolist(), strict=True)}
    return rows, [*facts, *how, "straight lines join the rows, and k is level beyond them"], []


def _indices(table: Table, given: RawMapping, key: str) -> tuple[Raw, list[str], list[str]]:
    pair = _pair(table, given, _WAVELENGTH, "m", "|".join([_ANY_INDEX, _INDEX_NAMES.get(key, "n")]))
    wavelengths = _wavelengths(pair)
    if (own := table.units[pair.of]) not in ("", "1"):
        raise ValueError(f"'{table.names[pair.of]}' is in {own}, so it is no index")
    cauchy = cauchy_through(dict(zip(wavelengths.tolist(), pair.y.tolist(), strict=True)))
    miss = np.abs(cauchy(wavelengths) - pair.y).max()
    facts = pair.facts(f"the wavelength, {span(wavelengths * 1e9, 'nm')}", f"{key}, {span(pair.y)}")
    facts.append(f"a Cauchy formula follows it to {miss:.1g}")
    warning = f"its Cauchy formula is up to {miss:.1g} off. Keep the rows near your wavelength"
    return {"cauchy": list(cauchy.coefficients)}, facts, [warning] if miss > _NOTABLE_MISS else []


class _Includer:
    def __init__(self, document: Document) -> None:
        self.document, self.readings = document, list(document.readings)

    def _read(self, value: RawMapping, key: Key, known: tuple[str, ...]) -> Raw:
        given = {fold(name): item for name, item in value.items() if item is not None}
        for name, item in given.items():
            if name not in known:
                raise self.document.error((*key, name), f"unknown key. {suggestion(name, known)}")
            if isinstance(item, list | dict) or "\0" in str(item):
                raise self.document.error((*key, name), "expected a word")
        given = {name: str(item) for name, item in given.items()}
        path, warnings = found_path(given["file"], self.document.folder), list[str]()
        try:
            status = path.stat()
            table = _table(path, given.get("sheet"), (status.st_mtime_ns, status.st_size))
            if known is _INDEX_KEYS:
                read = _extinction if fold(key[-1]) in EXTINCTION_KEYS else _indices
                content, facts, warnings = read(table, given, fold(key[-1]))
            else:
                is_real = is_in_si_units(self.document.data)
                content, facts = _schedule(table, given, unit_of(key) or "", is_real)
        except (OSError, ValueError) as error:
            cause = f"{error.strerror}. Check the path" if isinstance(error, OSError) else error
            raise self.document.error((*key, "file"), f"cannot use {path}: {cause}") from None
        warnings = [self.document.message((*key, "file"), each) for each in warnings]
        self.readings.append(Reading(dotted(key), [path.name, *facts], warnings))
        return content

    def include(self, value: Raw, key: Key) -> Raw:
        if isinstance(value, list):
            return [self.include(item, (*key, i)) for i, item in enumerate(value)]
        if not isinstance(value, dict):
            return value
        if key and section(value, "file") is not None:
            if is_signal(key):
                return self._read(value, key, _SCHEDULE_KEYS)
            if fold(key[-1]) in INDEX_KEYS and fold(key[0]) in ("material", "optics"):
                return self._read(value, key, _INDEX_KEYS)
        return {name: self.include(item, (*key, name)) for name, item in value.items()}


def with_tables(document: Document) -> Document:
    includer = _Includer(document)
    return replace(document, data=includer.include(document.data, ()), readings=includer.readings)
