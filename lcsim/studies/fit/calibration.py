"""What an instrument adds to the model: a reading is gain × model + offset, after a delay."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.quantities import Quantity
from lcsim.inputs.expressions import parse
from lcsim.inputs.units import factor, is_of_kind
from lcsim.studies.fit.data import Data, Series
from lcsim.studies.fit.data.meanings import synonym
from lcsim.studies.fit.data.series import DELAY, GAIN, OFFSET
from lcsim.studies.unknowns import DisplayUnit, Unknown
from lcsim.tensors import Array

_KEY = re.compile(
    r"(?:(?P<scope>[^:=]+):)?(?:(?P<quantity>[^.=]+(?:\.\d+nm)?)\.(?P<part>gain|offset)"
    r"|(?:time\.|trace\.)?delay)",
    re.I,
)
# Data beyond this multiple of the model are in another unit.
_OTHER_UNIT = {"capacitance": 300, "charge": 300, "retardation": 15, "phase": 15}


def is_calibration(text: str) -> bool:
    """Of `KEY` or `KEY=...`, as after --free and --set."""
    return bool(_KEY.fullmatch(text.partition("=")[0].strip()))


def labelled(tables: list[Data]) -> list[Data]:
    """With the shortest labels that tell all series apart."""
    pairs = [(data, series) for data in tables for series in data.series]
    labels = []
    for data, series in pairs:
        alike = [(d, s) for d, s in pairs if s.quantity == series.quantity]
        label = f"{data.name}:" * any(d.name != data.name for d, _ in alike) + series.quantity
        colours = {s.wavelength for d, s in alike if d.name == data.name}
        if series.wavelength and len(colours) > 1:
            label += f"@{series.wavelength * 1e9:g}nm"
        labels.append(label)
    names = iter(
        label + f"#{labels[: k + 1].count(label)}" * (labels.count(label) > 1)
        for k, label in enumerate(labels)
    )
    return [replace(d, series=[replace(s, label=next(names)) for s in d.series]) for d in tables]


def delay_key(data: Data, tables: list[Data]) -> str:
    is_alone = all(each.name == data.name for each in tables if "time" in each.places)
    return DELAY if is_alone else f"{data.name}:{DELAY}"


@dataclass(frozen=True)
class InstrumentParameter:
    """One gain, offset or delay."""

    key: str
    scope: str
    series: Series | None
    shown: DisplayUnit
    si: float
    # What a change is compared with.
    size: float

    def number(self, text: str, flag: str) -> float:
        """A plain number may be in the column's unit, in SI or in the model's."""
        try:
            if quantity := Quantity.read(text):
                return self._with_unit(quantity)
            number = parse(text.strip().removesuffix("%")).operation
            if not isinstance(number, float):
                raise ValueError("give a number")
        except ValueError as error:
            raise InputError(f"{flag}: {error}.") from None
        if text.strip().endswith("%"):
            return number / 100
        readings = {float(f"{number * scale:.12g}") for scale in (self.shown.scale, self.si, 1.0)}
        most = 50 if self.series is None else 3
        likely = [each for each in readings if 1e-4 <= abs(each) / self.size <= most]
        if len(readings) == 1 or len(likely) == 1:
            return (likely or [*readings])[0]
        raise InputError(
            f"{flag}: {number:g} may be in the column's {self.shown.unit}, or in SI. Write its "
            f"unit, as in '{number:g} {self.shown.unit}'."
        )

    def _with_unit(self, quantity: Quantity) -> float:
        own = self.series and {"retardation": "nm", "phase": "rad"}.get(self.series.quantity)
        if quantity.unit == self.shown.unit:
            return quantity.number * self.shown.scale
        if own and self.key.endswith(OFFSET) and is_of_kind(quantity.unit, own):
            return quantity.to(own)
        if not self.shown.unit:
            raise ValueError(f"{self.key} is a plain number")
        return quantity.number * factor(quantity.unit, self.shown.unit) * self.shown.scale


def _parameters(tables: list[Data]) -> Iterator[InstrumentParameter]:
    for data in tables:
        for s in data.series:
            size = float(s.peak) or 1.0
            yield InstrumentParameter(s.offset_key, data.name, s, s.shown, s.si, size)
            shown, size = (s.shown, size) if s.is_arbitrary else (DisplayUnit(""), 1.0)
            yield InstrumentParameter(s.gain_key, data.name, s, shown, 1.0, size)
        if "time" in data.places:
            times, shown = data.places["time"], data.shown_in["time"]
            size = 0.02 * float(np.ptp(times) or np.abs(times).max())
            yield InstrumentParameter(delay_key(data, tables), data.name, None, shown, 1.0, size)


def _check_motion(data: Data, series: Series, model: Array) -> None:
    values, is_trace = series.values[series.is_measured], data.along == "time"
    moves = np.ptp(values) > 0.1 * np.abs(values).max() and len(values) > 5
    if is_trace and moves and np.ptp(model) < 1e-4 * np.abs(model).max():
        raise InputError(
            f"the data's {series.quantity} changes in time, and the model's does not. The config "
            "starts from its 'initial' at t = 0. For a cell that is switched off, drive it until "
            "it is at rest, as in {0: 4, 0.2: 0}, and give --set delay=-0.2s."
        )


class Calibration:
    """Which gains, offsets and delays are set, and which are free."""

    def __init__(self, tables: list[Data], settings: list[str], free: list[str]) -> None:
        self.tables, self.parameters = tables, {each.key: each for each in _parameters(tables)}
        self.given: dict[str, float] = {}
        # The bounds of those that are free.
        self._free: dict[str, tuple[float, float]] = {}
        self.notes: list[str] = []
        for text in settings:
            name, _, value = text.partition("=")
            for parameter in self.named(name, f"--set {text}"):
                self.given[parameter.key] = parameter.number(value, f"--set {text}")
                if parameter.key.endswith(GAIN) and not self.given[parameter.key]:
                    raise InputError(f"--set {text}: a gain of 0 leaves nothing to match.")
        for text in free:
            name, _, bounds = text.partition("=")
            for parameter in self.named(name, f"--free {text}"):
                self._free[parameter.key] = self._bounds(parameter, bounds or ":", f"--free {text}")

    def named(self, name: str, flag: str) -> list[InstrumentParameter]:
        """A name without a file or a wavelength stands for each series of its quantity."""
        wanted = _KEY.fullmatch(name.strip())
        assert wanted
        word = (wanted["quantity"] or "").strip().lower()

        def matches(parameter: InstrumentParameter) -> bool:
            if wanted["scope"] and wanted["scope"].lower() != parameter.scope.lower():
                return False
            if parameter.series is None:
                return not word or (word, wanted["part"].lower()) == ("time", OFFSET)
            names = parameter.series.quantity.lower(), parameter.series.label.split(":")[-1].lower()
            return synonym(word).lower() in names and parameter.key.endswith(wanted["part"].lower())

        if not (found := list(filter(matches, self.parameters.values()))):
            raise InputError(
                f"{flag}: the data have no such column. They have {', '.join(self.parameters)}."
            )
        return found

    def _bounds(self, parameter: InstrumentParameter, text: str, flag: str) -> tuple[float, float]:
        words = [word.strip() for word in text.split(":")]
        ends = sorted(
            parameter.number(word, flag) if word else otherwise
            for word, otherwise in zip(words, (-math.inf, math.inf), strict=False)
        )
        if len(words) != 2 or ends[0] == ends[1]:
            raise InputError(f"{flag}: write KEY=LOW:HIGH, with two numbers that differ.")
        return ends[0], ends[1]

    def is_open(self, key: str) -> bool:
        """Whether it is neither set nor free."""
        return key not in self.given and key not in self._free

    def _set_free(self, key: str, reason: str) -> None:
        if self.is_open(key):
            self._free[key] = -math.inf, math.inf
            self.notes.append(f"{key} is fitted too, since {reason}")

    def _follow_convention(self, data: Data, series: Series, model: Array) -> None:
        """A phase is often counted from the first voltage, and either way round."""
        gain, offset = series.gain_key, series.offset_key
        values, model = series.values[series.is_measured], model[series.is_measured]
        if len(values) < 4 or not np.ptp(values) or {"x", "y"} & set(data.places):
            return
        swept, span = np.abs(data.swept[series.is_measured]), np.ptp(values)
        is_zero = (values == 0) | (swept == swept.min()) & (np.abs(values) < 0.01 * span)
        if series.is_unwrapped:
            self._set_free(offset, f"a wrapped {series.quantity} has lost its whole turns")
        elif (np.abs(model[is_zero]) > 0.05 * span).any():
            self._set_free(offset, f"the data count their {series.quantity} from one of their rows")
        is_opposite = np.ptp(model) > 0.02 * span and np.corrcoef(values, model)[0, 1] < -0.5
        may_be_negated = not self.is_open(offset) or values.max() <= 0
        if is_opposite and may_be_negated and gain not in self.given:
            self.given[gain] = -1.0
            how = "starts from" if gain in self._free else "is"
            reason = "the data fall where the model rises, or the reverse"
            self.notes.append(f"{gain} {how} −1, since {reason}")

    def _check_size(self, series: Series, model: Array) -> None:
        name, size = series.quantity, series.peak
        if not np.isfinite(model).all():
            raise InputError(f"the model's {name} is no number at the start. Check the config.")
        if not self.is_open(series.gain_key):
            return
        ratio, limit = size / (np.abs(model).max() or np.nan), _OTHER_UNIT.get(name.split("_")[0])
        if name in ("transmission", "reflection") and size > 1.5:
            raise InputError(
                f"the data's {name} reaches {size:.3g}, and the model's is at most 1. If it is in "
                f"per cent, head it '{name} (%)'; if in other units, add {name}.gain to --free."
            )
        is_electrical, span = limit == 300, np.ptp(series.values[series.is_measured])
        is_ambiguous = is_electrical or not (series.has_unit or np.ptp(model) < 0.05 * span < 15)
        if limit and is_ambiguous and (ratio > limit or ratio < 1 / limit):
            example = f"'{name} (waves)' or '{name} (deg)'"
            if is_electrical:
                example = "'capacitance (pF)', and check the electrodes' size"
            raise InputError(
                f"the data's {name} is {ratio:.1e} times the model's. Put its unit in the header, "
                f"as in {example}."
            )

    def settle(self, tables: list[Data], models: list[Array]) -> list[Unknown]:
        """The free ones, given what the config predicts for some rows of each series."""
        rest = iter(models)
        for data in tables:
            for series, model in zip(data.series, rest, strict=False):
                gain = series.gain_key
                if series.is_arbitrary:
                    self._set_free(gain, f"{series.shown.unit} is no unit of a {series.quantity}")
                self._check_size(series, model)
                _check_motion(data, series, model)
                if series.quantity in ("phase", "retardation"):
                    self._follow_convention(data, series, model)
                if gain in self._free and gain not in self.given:
                    ratio = series.peak / (np.abs(model).max() or 1)
                    sign = -1 if np.nanmean(series.values) * model.mean() < 0 else 1
                    is_far = series.is_arbitrary or not 0.2 < ratio < 5
                    self.given[gain] = float(sign * ratio) if is_far and ratio else 1.0
        return [self._unknown(self.parameters[key], *bounds) for key, bounds in self._free.items()]

    def _unknown(self, parameter: InstrumentParameter, low: float, high: float) -> Unknown:
        start = float(np.clip(self.given.get(parameter.key, 0.0), low, high))
        key, shown = parameter.key, parameter.shown
        size = abs(start) or 1.0 if key.endswith(GAIN) else parameter.size
        return Unknown(key, start, low, high, shown, parameter.si, size, is_calibration=True)
