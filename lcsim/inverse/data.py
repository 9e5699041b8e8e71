"""A file of measurements: which keys each row sets, and which quantities it wants matched."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim.config.document import dotted, fold
from lcsim.config.quantities import MESH, Quantity, kind_of, unit_of
from lcsim.config.schema import Config
from lcsim.config.tables import Table, read_table
from lcsim.config.units import factor
from lcsim.errors import InputError, suggestion
from lcsim.jobs.case import Case
from lcsim.results.record import ENERGIES
from lcsim.tensors import Array

OPTICAL = ("transmission", "reflection", "retardation", "phase", "S0", "S1", "S2", "S3")
# Where or when a quantity was measured.
PLACES = ("time", "x", "y")
_SYNONYMS = dict.fromkeys(("c", "cp", "cap"), "capacitance") | {"transmittance": "transmission"}
_SYNONYMS |= {"reflectance": "reflection", "retardance": "retardation", "t": "time"}
_VOLTAGE = ("voltage", "volts", "v", "u", "bias", "vrms", "v_rms")
_UNCERTAINTY = re.compile(
    r"(?:sigma|σ|error|err|std|uncertainty)(?:_(.+))?|(.+)_(?:sigma|error|err|std)"
)
_AREA = re.compile(r"area\W*?[:=,;\s]\s*([0-9][0-9.,eE+-]*)[,;\s]*([a-zµμ]+\^?[2²])", re.I)


@dataclass(frozen=True)
class Data:
    """Columns by name, in the units of the config and of the diagnostics."""

    settings: dict[str, Array]
    places: dict[str, Array]
    measured: dict[str, Array]
    uncertainties: dict[str, Array]
    # For showing a column as the file has it: its unit, and what one of that is here.
    shown_in: dict[str, tuple[str, float]]


def _quantities(case: Case) -> dict[str, str]:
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


def _voltage_key(config: Config) -> str | None:
    """The one key that a column called 'voltage' can mean."""
    if len(named := [name for name in config.constants if fold(name) in _VOLTAGE]) == 1:
        return f"constants.{named[0]}"
    given = {("boundary", name): side.potential for name, side in config.boundary.items()}
    given |= {("electrodes", name): each.potential for name, each in config.electrodes.items()}
    wired = {key: potential.schedule for key, potential in given.items() if potential}
    if len(wired) != 2 or any(each.varies_in_time for each in wired.values()):
        return None
    live = [key for key, each in wired.items() if each(np.zeros((1, 3)), 0.0)[0]] or [*wired][1:]
    return dotted((*live[0], "potential")) if len(live) == 1 else None


class _Reader:
    def __init__(
        self, table: Table, case: Case, renames: Mapping[str, str], size: str | None
    ) -> None:
        self.table, self.case, self.config, self.known = table, case, case.config, _quantities(case)
        renames = {fold(name): meaning for name, meaning in renames.items()}
        if unused := set(renames) - set(map(fold, table.names)):
            raise ValueError(
                f"--column: it has no column '{unused.pop()}'. {suggestion('', table.names)}"
            )
        self.names = [self._meaning(renames.get(fold(name), name)) for name in table.names]
        self._size = size

    def _meaning(self, name: str) -> str:
        word = re.sub(r"\s+", "_", fold(name))
        constants = {fold(each): f"constants.{each}" for each in self.config.constants}
        known = {fold(each): each for each in (*self.known, *PLACES, "area", "ignore")}
        if "." in word or word in known or _UNCERTAINTY.fullmatch(word):
            return known.get(word) or constants.get(word.removeprefix("constants."), word)
        found = (
            constants.get(word)
            or _SYNONYMS.get(word)
            or (word in _VOLTAGE and _voltage_key(self.config))
        )
        if not found:
            close = suggestion(word, [*self.known, *constants.values()]).replace(
                "Choose from", "Known are"
            )
            raise ValueError(
                f"the column '{name}' is neither a dotted key nor a quantity. "
                f"{close} Say what it is "
                f"with --column '{name}=KEY', or skip it with --column '{name}=ignore'"
            )
        return found

    def _extent(self, name: str, unit: str) -> float:
        """The electrodes' area, or for a cross-section their length, in SI."""
        is_flat = self.case.layout.geometry.dimension == 1
        wanted, flag = ("m^2", "--area '1 cm2'") if is_flat else ("m", "--length '1 cm'")
        titled = _AREA.search("\n".join(self.table.titles))
        if self._size:
            if (quantity := Quantity.read(self._size)) is None:
                raise ValueError(f"'{self._size}' needs a unit, as in {flag}")
            return quantity.to(wanted)
        if "area" in self.names:
            k = self.names.index("area")
            return float(np.nanmean(self.table.values[:, k])) * factor(
                self.table.units[k] or wanted, wanted
            )
        if titled and wanted == "m^2":
            return float(titled[1].rstrip(",").replace(",", ".")) * factor(
                titled[2].lower(), wanted
            )
        raise ValueError(
            f"{name} is in {unit}, and the model's is in {self.known[name]}. "
            f"Give the electrodes' size, as in {flag}"
        )

    def _factor(self, name: str, unit: str) -> float:
        """A header may be in capitals or in small letters throughout."""
        usual = re.sub("[vftc]", lambda letter: letter[0].upper(), unit.lower())
        spellings = [usual, unit.lower()]
        for spelling in spellings if unit.isupper() and len(unit) > 1 else [unit, *spellings]:
            with suppress(ValueError):
                return self._exact_factor(name, spelling)
        return self._exact_factor(name, usual if unit.isupper() else unit)  # it says what is wrong

    def _exact_factor(self, name: str, unit: str) -> float:
        unit = re.sub(r"_?rms$", "", unit, flags=re.I).strip()
        if unit.lower() in ("", "-", "1", "a.u.", "%"):
            return 0.01 if unit == "%" else 1.0
        wanted = self.known.get(name, {"time": "s", "x": MESH, "y": MESH}.get(name))
        if wanted is None:
            wanted = (
                kind_of(unit) if name.startswith("constants.") else unit_of(tuple(name.split(".")))
            )
        if not wanted:
            raise ValueError(f"{name} has no unit here, but its header says {unit}. Remove that")
        if wanted == MESH:
            return factor(unit, "m") / self.config.mesh.length_unit
        if wanted == "rad":
            return np.radians(factor(unit, "deg"))
        if "/" in wanted and wanted[0] in "FC" and "/" not in unit and name in self.known:
            return factor(unit, wanted[0]) / self._extent(name, unit)
        return factor(unit, wanted)

    def data(self) -> Data:
        data, table = Data({}, {}, {}, {}, {}), self.table
        for k, (name, unit) in enumerate(zip(self.names, table.units, strict=True)):
            if name in ("ignore", "area"):
                continue
            columns = data.places if name in PLACES else data.settings
            columns = data.measured if name in self.known else columns
            if columns is data.settings and (match := _UNCERTAINTY.fullmatch(name)):
                before = next((n for n in self.names[k::-1] if n in self.known), "")
                name = self._meaning(own) if (own := match[1] or match[2]) else before
                if name not in self.names:
                    raise ValueError(
                        f"the column '{table.names[k]}' is the error of no other. "
                        "Put it after that one"
                    )
                columns, unit = data.uncertainties, unit or table.units[self.names.index(name)]
            is_rms = "rms" in f"{table.names[k]} {unit}".lower() and columns is data.settings
            if is_rms and any(signal.waveforms for signal in self.config.signals):
                raise ValueError(
                    f"'{table.names[k]}' is an RMS value, and the config's waveform takes an "
                    "amplitude. Give the config a steady potential, which acts as that RMS value"
                )
            if name in columns:
                raise ValueError(f"two columns mean {name}. Keep one")
            columns[name] = table.values[:, k] * (scale := self._factor(name, unit))
            data.shown_in.setdefault(name, (unit or self.known.get(name, ""), scale))
        return data


def _check(data: Data, table: Table) -> None:
    if not data.measured:
        raise ValueError("it has no column to match, such as 'capacitance' or 'transmission'")
    has_value = np.isfinite([*data.measured.values()]).any(axis=0)
    for name, values in (data.settings | data.places | data.uncertainties).items():
        is_bad = ~(values > 0 if name in data.uncertainties else np.isfinite(values))
        if (is_bad := is_bad & has_value).any():
            what = f"a positive error of {name}" if name in data.uncertainties else name
            raise ValueError(
                f"line {table.lines[is_bad.argmax()]} lacks {what}. Complete or remove it"
            )
    if np.nanmax(data.measured.get("transmission", [0])) > 5:
        raise ValueError(
            "its transmission is over 1. If it is in per cent, head it 'transmission (%)'"
        )
    for columns in (data.settings, data.places, data.measured, data.uncertainties):
        columns |= {name: values[has_value] for name, values in columns.items()}


def read_data(path: Path, case: Case, renames: Iterable[str], size: str | None) -> Data:
    try:
        table = read_table(path)
        if not all(table.names):
            raise ValueError(
                "a column has no name. Give it a header such as: constants.volts, capacitance"
            )
        pairs = [each.rpartition("=")[::2] for each in renames]
        _check(data := _Reader(table, case, dict(pairs), size).data(), table)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the data: {error.strerror}. Check the path."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}" + "." * (not str(error).endswith("?"))) from None
    return data
