"""What each column of measurements stands for, by its name and by the rest of the file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lcsim.errors import suggestion
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import dotted, fold
from lcsim.inputs.tables import Table, name_and_unit
from lcsim.inputs.units import PEAK, factor, is_of_kind, split_measure
from lcsim.results.record import ENERGIES
from lcsim.simulation.setup.case import Case
from lcsim.studies.fit.data.series import OPTICAL, PLACES, WAVELENGTH
from lcsim.tensors import Array

IGNORED, AREA, ERROR = "ignore", "area", "error"
# What a detector saw, which is the reflection if the cell has a mirror.
_LIGHT = "light"
_SYNONYMS = {
    "capacitance": r"c|c_?p|cap|capacity",
    "transmission": r"transmittance|transmitted(_intensity|_light)?|trans",
    "reflection": r"reflectance|reflectivity|reflected(_intensity|_light)?",
    "retardation": r"(optical_|phase_)?retard(ance|ation)|opd|δn[_·*×]?d|d[_·*×]?δn",
    "phase": r"phase_(shift|delay|change)|δ?[φϕ]",
    _LIGHT: r"(light_|optical_)?(intensity|power)"
    r"|(photodiode|(photo)?detector|pd)(_signal|_voltage)?",
    WAVELENGTH: r"wavelength|lambda|λ",
}
_VOLTAGE = r"((applied|drive|driving|cell|ac|bias)_)?(voltage|volts)|bias|[vu](_?ac)?"
_ERROR_WORD = r"sigma|σ|error|err|std|stdev|std_dev|sd|uncertainty"
_ERROR = re.compile(rf"(?:{_ERROR_WORD}|±)(?:_(?:of_|in_)?(.+))?|(.+?)_(?:{_ERROR_WORD})")
_COUNTER = re.compile(r"|#|no?\.?|nr\.?|number|index|point|pt|row|step|sample|reading|unnamed:_0")
# What an LCR meter adds; and conditions that no model here has, if they stay the same.
_OF_A_METER = re.compile(r"q|tan_?(d|δ|delta)|loss|dissipation(_factor)?|r_?p|g|status|bin")
_CONDITION = re.compile(r"f|freq\.?|frequency|temp\.?|temperature")
_SWEEP = re.compile(r"(.+?)[\s_,-]+(?:up|down|rising|falling|forward|backward)", re.I)
_NANOMETRES = re.compile(r"(?<=[A-Za-z_ ])(?:[3-9][0-9]{2}|1[0-9]{3})$")
_AT_WAVELENGTH = re.compile(
    r"[\s_,]*(?:(?:@|at|λ\s*=|lambda\s*=)[\s_]*)?([0-9]+(?:[.,][0-9]+)?)[\s_]*(nm|[uµμ]m)(?![a-z])"
)
_UNIT_SUFFIX = re.compile(
    r"(.+)[_ ]([fpnuµμmk]?[FVsm]|m?V(?:rms|pp|pk)|rad|deg|waves|%|pct|percent|au)"
)


@dataclass(frozen=True)
class Column:
    header: str
    # A dotted key, a place, a quantity, or one of the words above.
    meaning: str
    unit: str
    values: Array
    # Of a voltage: a name from `units`, or empty.
    measure: str = ""
    wavelength: float | None = None
    # What an error is the error of. Without it, that is the column before.
    subject: str = ""
    is_explained: bool = False


def quantities(case: Case) -> dict[str, str]:
    """What can be matched, each with its unit."""
    layout, units = case.layout, case.plan.units
    found = dict.fromkeys(("energy", *ENERGIES, "magnetic"), units.energy)
    found |= dict.fromkeys((*OPTICAL, "max_entry", "max_eigenvalue", "min_permittivity"), "")
    found |= {"retardation": "nm", "phase": "rad", "mean_angle": "deg"}
    found["capacitance"] = units.energy.replace("J", "F")
    for conductor in layout.conductors:
        found[f"charge_{conductor.name}"] = units.energy.replace("J", "C")
        if conductor.potential.ever_floats:
            found[f"potential_{conductor.name}"] = units.potential
    probed = {"tilt": "deg", "twist": "deg", "potential": units.potential}
    probed |= dict.fromkeys(("order", "nx", "ny", "nz"), "")
    for name in layout.probe_names:
        found |= {f"probe_{name}_{key}": unit for key, unit in probed.items()}
    return found


def _snake_case(name: str) -> str:
    return re.sub(r"\s+", "_", name.lower())


def synonym(word: str) -> str:
    """The usual name of a quantity, or the word itself."""
    return next((own for own, others in _SYNONYMS.items() if re.fullmatch(others, word)), word)


def voltage_key(config: Config) -> str | None:
    """The one key that a column called 'voltage' can mean."""
    named = [n for n in config.constants if re.fullmatch(f"{_VOLTAGE}|v_?rms", fold(n))]
    if len(named) == 1:
        return f"constants.{named[0]}"
    given = {("boundary", name): side.potential for name, side in config.boundary.items()}
    given |= {("electrodes", name): each.potential for name, each in config.electrodes.items()}
    wired = {key: potential.schedule for key, potential in given.items() if potential}
    if len(wired) != 2 or any(
        each.varies_in_time or each.varies_in_space for each in wired.values()
    ):
        return None
    live = [key for key, each in wired.items() if each(np.zeros((1, 3)), 0.0)[0]] or [*wired][1:]
    return dotted((*live[0], "potential")) if len(live) == 1 else None


def _is_irrelevant(word: str, values: Array) -> bool:
    """Such as a count of the rows, or a temperature that stays the same."""
    if not np.isfinite(values).any():
        return True
    if len(values) < 3:
        return False
    if _COUNTER.fullmatch(word):
        return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    is_steady = np.ptp(values) <= 0.02 * np.abs(values).max()
    is_a_loss = word == "d" and not is_steady and values.max() < 0.5  # or else it may be the gap
    is_a_condition = is_steady and _CONDITION.fullmatch(word)
    return bool(is_a_loss or is_a_condition or _OF_A_METER.fullmatch(word))


class _Namer:
    def __init__(self, table: Table, case: Case) -> None:
        self.table, self.config, self.known = table, case.config, quantities(case)
        self._constants = {fold(each): f"constants.{each}" for each in self.config.constants}
        # Each with a hint.
        self.unknown: dict[str, str] = {}
        self._words = {fold(each): each for each in (*self.known, *PLACES, AREA, IGNORED)}

    def _exactly(self, word: str) -> str | None:
        if word in self._words or word.removeprefix("constants.") in self._constants:
            return self._words.get(word) or self._constants[word.removeprefix("constants.")]
        if re.fullmatch(r"\w+(\.[\w-]+)+", word) and word.split(".")[0] in Config.model_fields:
            return word
        if (usual := synonym(word)) == _LIGHT:
            optics = self.config.optics
            return "reflection" if optics and optics.mirror else "transmission"
        if usual != word or word in ("t", "r"):  # those two are settled later
            return usual
        return voltage_key(self.config) if re.fullmatch(_VOLTAGE, word) else None

    def _understood(self, column: Column, name: str) -> Column | None:
        """Takes a measure, a wavelength or a unit off the name, until what is left is known."""
        word = _snake_case(name.strip())
        plain, measure = split_measure(name)
        if meaning := self._exactly(word):
            measure *= word in self._constants and measure != PEAK
            return replace(column, meaning=meaning, measure=column.measure or measure)
        if at := _AT_WAVELENGTH.search(name):
            length = float(at[1].replace(",", ".")) * factor(at[2], "m")
            rest = (name[: at.start()] + name[at.end() :]).strip() or self._titled_quantity()
            found = self._understood(replace(column, wavelength=float(f"{length:.12g}")), rest)
            return found if found and found.meaning in (*OPTICAL, "t", "r", ERROR) else None
        if bare := _NANOMETRES.search(name) or _SWEEP.fullmatch(name):
            return self._understood(column, bare[1] if bare.groups() else f"{name} nm")
        if error := _ERROR.fullmatch(word):
            subject = self._exactly(own) if (own := error[1] or error[2]) else ""
            return None if subject is None else replace(column, meaning=ERROR, subject=subject)
        suffix = _UNIT_SUFFIX.fullmatch(name) or re.fullmatch("(?=%)%?(.)()", name)  # or as in %T
        if suffix and not column.unit:
            unit, measure = split_measure("%" if suffix[2] in ("", "pct", "percent") else suffix[2])
            return self._understood(replace(column, unit=unit, measure=measure), suffix[1])
        if measure and column.measure in ("", measure):
            return self._understood(replace(column, measure=measure), plain or "voltage")
        return None

    def _titled_quantity(self) -> str:
        """For columns that are headed by their wavelengths alone."""
        for title in reversed(self.table.titles):
            name, unit = name_and_unit(title.split("  ")[-1].split(",")[-1])
            if (word := synonym(name.lower())) in (*OPTICAL, _LIGHT):
                return f"{word} {unit}".strip()
        return ""

    def column(self, k: int, explained: str | None) -> Column:
        header, unit, values = self.table.names[k], self.table.units[k], self.table.values[:, k]
        name, (plain, measure) = header, split_measure(unit)
        at = _AT_WAVELENGTH.search(header)
        if explained:
            name, given = name_and_unit(explained)
            name += at[0] if at and synonym(name.lower()) in OPTICAL else ""
            measure = measure or split_measure(header)[1]
            plain, measure = split_measure(given) if given else (plain, measure)
            suffix = not (plain or given) and _UNIT_SUFFIX.fullmatch(header)
            plain = split_measure(suffix[2])[0] if suffix and not at else plain
        label = header or str(k + 1)
        blank = Column(label, IGNORED, plain, values, measure, is_explained=bool(explained))
        if found := self._understood(blank, name) if name else None:
            return found
        if not explained and _is_irrelevant(_snake_case(name), values):
            return blank
        known = [*self.known, "voltage", "wavelength", *PLACES, *self._constants.values()]
        close = suggestion(name, known).replace("Choose from", "Known are")
        if name and re.fullmatch(_VOLTAGE, _snake_case(split_measure(name)[0]) or "v"):
            raise ValueError(
                f"the column '{header}' is a voltage, and more than one key of the config could be "
                f"meant. Name that voltage under 'constants', and give --column '{header}=NAME'"
            )
        if explained:
            raise ValueError(f"--column: '{name}' is neither a dotted key nor a quantity. {close}")
        if not name:
            raise ValueError(
                f"column {k + 1} has no name. Give the file a header, or say what each column is, "
                f"with its unit, as in --column '{k + 1}=voltage (V)'"
            )
        self.unknown[header] = close
        return blank

    def refuse_unknown(self) -> None:
        if names := list(self.unknown):
            skips = " ".join(f"--column '{name}=ignore'" for name in names)
            what = "is neither a dotted key nor a quantity"
            if len(names) > 1:
                what = "are neither dotted keys nor quantities"
            raise ValueError(
                f"the column{'s' * (len(names) > 1)} {', '.join(map(repr, names))} {what}. "
                f"{self.unknown[names[0]]} Say what one is with --column '{names[0]}=MEANING'. If "
                f"the cell is the same whatever the values, give {skips}"
            )

    def settled(self, column: Column, others: list[Column]) -> Column:
        """`T` is a time, a transmission or a temperature, and `R` a reflection or a retardation."""
        unit, taken = column.unit, {each.meaning for each in others}
        if column.meaning == "r":
            readings = {"reflection": unit == "%", "retardation": is_of_kind(unit, "m")}
        else:
            is_time = is_of_kind(unit.lower(), "s")
            is_light = (
                unit.lower().startswith(("a.u", "arb")) or unit == "%" or is_of_kind(unit, "V")
            )
            if not unit:
                has_measured = bool(taken & {*self.known, "t", "r"})
                is_time = has_measured and "time" not in taken and bool(self.config.time.end)
                is_unlike_time = "t" in taken or (np.diff(column.values) < 0).all()
                is_time &= column.header == "t" or not is_unlike_time
                is_light = not has_measured or column.wavelength is not None
            readings = {"time": is_time, "transmission": is_light}
        if sum(readings.values()) != 1:
            first, second = readings
            raise ValueError(
                f"the column '{column.header}' may be a {first}, a {second} or something else. "
                f"Say which, as in --column '{column.header}={second}', or skip it with "
                f"--column '{column.header}=ignore'"
            )
        return replace(column, meaning=max(readings, key=readings.__getitem__))


def explanation_of(table: Table, k: int, explained: Mapping[str, str]) -> str | None:
    """What --column calls a column: its name, with its unit or without, or its number."""
    own = fold(table.names[k]), fold(table.units[k])

    def matches(text: str) -> bool:
        name, unit = map(fold, name_and_unit(text))
        return fold(text) in (own[0], str(k + 1)) or (name, unit) == own

    return next(filter(matches, explained), None)


def named_columns(table: Table, case: Case, explained: Mapping[str, str]) -> list[Column]:
    namer = _Namer(table, case)
    columns = [
        namer.column(k, explained.get(explanation_of(table, k, explained) or ""))
        for k in range(len(table.names))
    ]
    namer.refuse_unknown()
    # Those with a unit or in small letters first, since they may settle the others.
    ambiguous = [k for k, each in enumerate(columns) if each.meaning in ("t", "r")]
    for k in sorted(ambiguous, key=lambda k: (not columns[k].unit, columns[k].header != "t")):
        columns[k] = namer.settled(columns[k], columns[:k] + columns[k + 1 :])
    has_capacitance = any(each.meaning == "capacitance" for each in columns)
    for each in (c for c in columns if c.meaning == "phase" and has_capacitance):
        if not each.is_explained and (np.abs(np.abs(each.values) - 75) < 16).all():
            raise ValueError(
                f"the column '{each.header}' may be the light's phase, or that of the impedance. "
                f"Give --column '{each.header}=phase' or --column '{each.header}=ignore'"
            )
    return columns
