"""From a file to its Data, with an account of what was understood."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.quantities import Quantity
from lcsim.inputs.document import Reading
from lcsim.inputs.tables import Table, read_table, span
from lcsim.inputs.tables.cells import quoted
from lcsim.inputs.units import factor
from lcsim.simulation.setup.case import Case
from lcsim.studies.fit.data import conversions, phases, titles
from lcsim.studies.fit.data.meanings import (
    AREA,
    ERROR,
    IGNORED,
    Column,
    explanation_of,
    named_columns,
    quantities,
)
from lcsim.studies.fit.data.series import OPTICAL, PLACES, WAVELENGTH, Data, Series
from lcsim.studies.unknowns import DisplayUnit
from lcsim.tensors import Array

# More rows than this, in the order of time, are one trace and no list of separate runs.
_TRACE = 20


@dataclass(frozen=True)
class Options:
    """What the command line says of a file."""

    # The meaning of a column, by its name.
    columns: Mapping[str, str] = field(default_factory=dict)
    # The electrodes' area, or their length.
    size: str | None = None
    waveform: str | None = None
    sheet: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class ParsedData:
    tables: list[Data]
    reading: Reading
    # The entries of `Options.columns` that named a column, and whether the waveform was of use.
    explained: set[str]
    has_measure: bool


class _Reader:
    def __init__(self, table: Table, case: Case, options: Options, name: str) -> None:
        self.table, self.case, self.config, self.options = table, case, case.config, options
        self.name, self.known, optics = name, quantities(case), case.config.optics
        self._is_white = optics is not None and optics.wavelength == "white"
        self.columns = named_columns(table, case, options.columns)
        self.facts: list[str] = []
        self.warnings: list[str] = []
        self._used_titles: set[str] = set()

    @cached_property
    def _extent(self) -> Array | float:
        """The electrodes' area, or for a cross-section their length, in SI."""
        is_flat = self.case.layout.geometry.dimension == 1
        wanted, flag = ("m^2", "--area '1 cm2'") if is_flat else ("m", "--length '1 cm'")
        stated = titles.areas(self.table.titles) if is_flat else []
        columns = [each for each in self.columns if each.meaning == AREA]
        extent: Array | float
        if self.options.size:
            if (quantity := Quantity.read(self.options.size)) is None:
                raise ValueError(f"'{self.options.size}' needs a unit, as in {flag}")
            extent, source = quantity.to(wanted), "the command line"
            told = [s.value for s in stated if s.value]
            if told and not np.isclose(told, extent, rtol=1e-3, atol=0).any():
                said = quoted(next(each.title for each in stated if each.value), 60)
                self.warnings.append(f"it says {said}, and --area says otherwise and holds")
        elif len(columns) == 1:
            extent = columns[0].values * factor(columns[0].unit or wanted, wanted)
            if len(own := np.unique(extent[np.isfinite(extent)])) == 1:
                extent = own.item()
            source = f"the column '{columns[0].header}'"
        elif len({each.value for each in stated}) == 1 and stated[0].value:
            extent, source = stated[0].value, quoted(stated[0].title)
            self._used_titles.add(stated[0].title)
        else:
            said = " and ".join(quoted(t, 80) for t in dict.fromkeys(s.title for s in stated))
            raise ValueError(
                "it is for the whole cell, and the model's is "
                + ("per area. " if is_flat else "per length. ")
                + f"The file has {said}, which leaves the electrodes' area open. " * bool(said)
                + f"Give the size over which the electrodes face each other, as in {flag}"
            )
        if not np.all(np.asarray(extent) > 0):
            raise ValueError(f"the electrodes' size, from {source}, must be positive in every row")
        what, per_si, unit = ("area", 1e4, "cm²") if is_flat else ("length", 1e2, "cm")
        shown = span(np.array(extent) * per_si, unit)
        self.facts.append(f"the electrodes' {what} is {shown}, from {source}")
        return extent

    @cached_property
    def _titled_wavelength(self) -> float | None:
        named, optics = titles.wavelengths(self.table.titles), self.config.optics
        stated = named or titles.lengths_of_light(self.table.titles)
        typed = optics.wavelength if optics and "wavelength" in optics.model_fields_set else None
        values = {each.value for each in stated if each.value}
        if isinstance(typed, float) and any(abs(each / typed - 1) < 2e-3 for each in values):
            return None
        if len(values) == 1 and (named or not typed):
            self._used_titles.add(stated[0].title)
            self.facts.append(f"the wavelength is that of {quoted(stated[0].title)}")
            return stated[0].value
        if stated:
            said = " and ".join(map(quoted, dict.fromkeys(each.title for each in stated)))
            self.warnings.append(
                f"it says {said}, and the fit takes the config's light. If that is not the "
                f"light of these data, give --set '{self.name}:optics.wavelength=... nm'"
            )
        elif not typed:
            self.warnings.append("no wavelength is given, so it is 550 nm. Set optics.wavelength")
        return None

    def _wavelength(self, own: float | None, settings: Mapping[str, Array]) -> Array | float:
        given = self.config.optics.wavelength if self.config.optics else 550e-9
        if own or WAVELENGTH in settings:
            return own or settings[WAVELENGTH]
        if isinstance(given, str):
            raise ValueError("converting it needs one wavelength. Set optics.wavelength")
        return given

    def _say(self, column: Column, meaning: str, values: Array, unit: str, more: str = "") -> None:
        is_bare = unit and not (column.unit or column.is_explained)
        if is_bare and (titled := self.table.unit_in_titles(unit)):
            own = f"--column '{column.header}={column.meaning}"
            raise ValueError(
                f"'{column.header}' has no unit, and the file says {quoted(titled[1], 60)}. Give "
                f"{own} ({titled[0]})' if that is its unit, or else {own} ({unit})'"
            )
        missing = int(np.isnan(values).sum())
        more += f"; {missing} rows have none" * bool(missing)
        more += " (the file gives no unit)" * bool(unit and not (column.unit or column.measure))
        self.facts.append(f"'{column.header}' {meaning}: {span(values, unit)}{more}")

    def _given(self, column: Column) -> tuple[Array, DisplayUnit]:
        found = conversions.of_given(column, self.config)
        if column.meaning in PLACES:
            verb, scale, words = "is the" if column.meaning == "time" else "is", 1.0, ""
        else:
            verb = "sets"
            scale, words = conversions.of_measure(column, self.config, self.options.waveform)
        self._say(column, f"{verb} {column.meaning}", column.values * scale, found.unit, words)
        unit = f"{found.unit} {column.measure}".strip()
        return column.values * (found.scale * scale), DisplayUnit(unit, float(found.scale) * scale)

    def _series(self, column: Column, error: Column | None, settings: dict[str, Array]) -> Series:
        name, own = column.meaning, column.wavelength
        if name == "phase":
            phases.check_is_of_one_wave(column, self.case)
        if name in OPTICAL and not own and WAVELENGTH not in settings:
            own = self._titled_wavelength
        wavelength = partial(self._wavelength, own, settings)

        def convert(each: Column) -> conversions.Conversion:
            wanted = self.known[column.meaning]
            return conversions.of_measured(each, wanted, lambda: self._extent, wavelength)

        position, found, sigmas = len(self.facts), convert(column), None
        is_white = not own and self._is_white
        if name in OPTICAL and WAVELENGTH not in settings:
            name += " in white light" if is_white else f" at {wavelength() * 1e9:g} nm"
        self._say(column, f"is the {name}", column.values, found.unit)
        self.facts.insert(position, self.facts.pop())
        values = column.values * found.scale
        if error:
            is_relative = error.unit == "%" and found.unit not in ("%", "")
            scale = 0.01 * np.abs(values) if is_relative else found.scale
            if error.unit and not is_relative:
                scale = convert(replace(error, meaning=column.meaning)).scale
            sigmas = error.values * scale
            meaning = f"is its {'relative' if is_relative else 'standard'} error"
            self._say(replace(error, measure="-"), meaning, error.values, error.unit or found.unit)
        shown, si = DisplayUnit(found.unit, float(np.mean(found.scale))), float(np.mean(found.si))
        has_unit = bool(column.unit)
        return Series(column.meaning, values, shown, si, sigmas, own, has_unit, found.is_arbitrary)

    def _is_given(self, column: Column) -> bool:
        """Whether it is a setting or a place."""
        return column.meaning not in (*self.known, ERROR, IGNORED, AREA)

    def _groups(self) -> Iterator[list[Column]]:
        """Curves may stand side by side, each with its own column of voltages."""
        group: list[Column] = []
        for k, column in enumerate(self.columns):
            meanings = [each.meaning for each in group]
            if self._is_given(column) and column.meaning in meanings:
                later = {each.meaning for each in self.columns[k:]}
                if not (self.known.keys() & meanings and self.known.keys() & later):
                    other = group[meanings.index(column.meaning)].header
                    raise ValueError(
                        f"the columns '{other}' and '{column.header}' both mean {column.meaning}. "
                        "Skip the one that the cell did not get, with --column 'NAME=ignore', or "
                        "by its number"
                    )
                yield group
                group = []
            group.append(column)
        yield group

    def _errors(self, group: list[Column]) -> dict[int, Column]:
        """By the position of the column that each is the error of."""
        found: dict[int, Column] = {}
        for k, error in ((k, c) for k, c in enumerate(group) if c.meaning == ERROR):
            subject = {"t": "transmission"}.get(error.subject, error.subject)
            order = [*range(k - 1, -1, -1), *(range(k + 1, len(group)) if subject else ())]
            fitting = (
                j
                for j in order
                if (group[j].meaning == subject if subject else group[j].meaning in self.known)
                and error.wavelength in (None, group[j].wavelength)
            )
            if (own := next(fitting, None)) is None or own in found:
                raise ValueError(
                    f"it is not clear what the column '{error.header}' is the error of. Say so, as "
                    f"in --column '{error.header}=capacitance_error'"
                )
            found[own] = error
            if group[own].meaning not in self.known:
                self.facts.append(f"'{error.header}' is the error of a setting, and is not used")
        return found

    def _data(self, group: list[Column]) -> Data:
        data = Data(self.name, {}, {}, [], np.array(self.table.lines), {})
        errors = self._errors(group)
        for column in filter(self._is_given, group):
            given = data.places if column.meaning in PLACES else data.settings
            with _about(column):
                given[column.meaning], data.shown_in[column.meaning] = self._given(column)
        for k, column in enumerate(group):
            if column.meaning in self.known and np.isfinite(column.values).any():
                with _about(column):
                    data.series.append(self._series(column, errors.get(k), data.settings))
            elif column.meaning in self.known:
                self.facts.append(f"'{column.header}' is empty")
        return self._unwrapped(_complete(data))

    def _unwrapped(self, data: Data) -> Data:
        steps = np.diff(data.swept)
        if len(data) < 8 or not data.along or not ((steps > 0).all() or (steps < 0).all()):
            return data
        has_one_light = not (self._is_white or WAVELENGTH in data.settings)
        for k, series in enumerate(data.series):
            light = self._wavelength(series.wavelength, {}) if has_one_light else np.nan
            turn = {"phase": 2 * np.pi, "retardation": 1e9 * light}.get(series.quantity, np.nan)
            if (values := phases.unwrapped(series.values, turn)) is not None:
                data.series[k] = replace(series, values=values, is_unwrapped=True)
                shown = span(values / series.shown.scale, series.shown.unit)
                self.facts.append(f"the {series.quantity} is wrapped; unwrapped, it is {shown}")
        return data

    def _about_titles(self, tables: list[Data]) -> None:
        around, layout = self.table.titles, self.case.layout
        thickness = layout.thickness * self.config.mesh.length_unit
        for gap in titles.gaps(around) if self.config.material else ():
            if gap.value and abs(gap.value / thickness - 1) > 1e-3:
                self.warnings.append(
                    f"it says {quoted(gap.title)}, and the config's liquid crystal is "
                    f"{thickness * 1e6:.4g} µm thick. If the file is right, correct the mesh"
                )
        settings = (each for each in self.columns if each.meaning in tables[0].settings)
        volts = next((each for each in settings if each.unit.endswith(("V", "v"))), None)
        peak = self.table.title_about_peaks()
        if peak and volts and not (volts.measure or volts.is_explained):
            self.warnings.append(
                f"it says {peak}, but '{volts.header}' is taken as it stands. If that is from peak "
                f"to peak, give --column '{volts.header}=voltage ({volts.unit}pp)' and --waveform"
            )
        self.facts += self.table.about_titles(self._used_titles)

    def read(self) -> list[Data]:
        tables = [self._data(group) for group in self._groups()]
        if skipped := [f"'{c.header}'" for c in self.columns if c.meaning == IGNORED]:
            self.facts.append(f"skipped: the column {', '.join(skipped)}")
        if self.options.size and "_extent" not in vars(self):
            reason = "no column is in farads or coulombs"
            self.facts.append(f"the electrodes' size is not used, as {reason}")
        self._about_titles(tables)
        self.facts = [f"{max(map(len, tables)):,} rows", *self.facts, *self.table.notes]
        return tables


@contextmanager
def _about(column: Column) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        is_named = f"'{column.header}'" in str(error)
        raise ValueError(f"the column '{column.header}': " * (not is_named) + str(error)) from None


def _complete(data: Data) -> Data:
    """Without the rows in which nothing was measured."""
    if not data.series:
        raise ValueError("it has no column to match, such as 'capacitance' or 'transmission'")
    data = data.only(np.flatnonzero(np.isfinite([s.values for s in data.series]).any(axis=0)))
    gaps = {name: ~np.isfinite(values) for name, values in data.given.items()}
    for series in (each for each in data.series if each.sigmas is not None):
        is_bad = series.is_measured & ~(np.asarray(series.sigmas) > 0)
        gaps[f"a positive error of {series.quantity}"] = is_bad
    for what, is_bad in gaps.items():
        if is_bad.any():
            line = data.lines[is_bad.argmax()]
            raise ValueError(f"line {line} lacks {what}. Complete it, or remove the line")
    if len(data) > _TRACE and (np.diff(data.places.get("time", np.zeros(2))) > 0).all():
        for name in (name for name, values in data.settings.items() if np.ptp(values)):
            raise ValueError(
                f"{name} changes along the trace, but a column sets one value for a whole run. Let "
                "the config's potential have that waveform, as a schedule or from a file, and skip "
                "the column with --column 'NAME=ignore'"
            )
    return data


def read_data(path: Path, case: Case, options: Options, name: str = "") -> ParsedData:
    """`name` tells it from the other files of a fit."""
    try:
        table = read_table(path, options.sheet, options.decimal, has_flags=True)
        reader = _Reader(table, case, options, name or path.stem)
        tables = reader.read()
    except OSError as error:
        reason = error.strerror
        raise InputError(f"{path}: cannot read the data: {reason}. Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}" + "." * (not str(error).endswith(("?", ".")))) from None
    subject = path.name + f", {options.sheet}" * bool(options.sheet)
    explained = {explanation_of(table, k, options.columns) for k in range(len(table.names))}
    reading = Reading(subject, reader.facts, [f"{path}: {each}." for each in reader.warnings])
    has_measure = any(each.measure for each in reader.columns)
    return ParsedData(tables, reading, {each for each in explained if each}, has_measure)
