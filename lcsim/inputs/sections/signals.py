"""Potentials in time: an expression, a periodic waveform, or a schedule of those."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import (
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from lcsim.inputs.document import Raw, fold
from lcsim.inputs.expressions import Expression, Term
from lcsim.inputs.sections.values import (
    KeyProblem,
    Number,
    Positive,
    Section,
    dump_expression,
    explain,
    to_expression,
    to_number,
)
from lcsim.tensors import Array

# Times this close, relative to their size, are the same time: n·Δt is rounded.
SAME_TIME = 1e-12
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def nudged(t: float, before: bool) -> float:
    """Just before or just after t, by more than its rounding."""
    return t * (1 - SAME_TIME if before else 1 + SAME_TIME)


def _typed_switches(term: Term) -> Iterator[float]:
    """The times that t is compared with, as in t < 0.5."""
    sides = [argument.operation for argument in term.arguments]
    if term.operation in _COMPARISONS and "t" in sides:
        yield from (side for side in sides if isinstance(side, float))
    for argument in term.arguments:
        yield from _typed_switches(argument)


class Waveform(Section):
    """A periodic potential. Without a phase it rises, or is high, at t = 0."""

    waveform: Literal["square", "sine", "triangle"]
    """The shape."""
    amplitude: Number
    """It swings between offset − amplitude and offset + amplitude."""
    frequency: Positive
    """Periods per unit of time."""
    phase: Number = 0.0
    """In degrees, as in sin(2π frequency t + phase). In a schedule too, t is the run's time."""
    offset: Number = 0.0
    """The middle of the swing."""
    duty: Positive = 0.5
    """The part of a period for which a square wave is high."""

    @model_validator(mode="after")
    def _duty_is_a_fraction(self) -> Waveform:
        if self.duty >= 1:
            raise KeyProblem("duty", "must lie between 0 and 1")
        return self

    @property
    def phase_shift(self) -> float:
        """The phase, as a part of a period."""
        return self.phase / 360 % 1

    @property
    def mean(self) -> float:
        return self.offset + self.amplitude * (2 * self.duty - 1) * (self.waveform == "square")

    def after(self, periods: Array | float) -> Array:
        """The value so many periods after a rise."""
        if self.waveform == "square":
            shape = np.where(periods % 1 < self.duty, 1.0, -1.0)
        elif self.waveform == "sine":
            shape = np.sin(2 * np.pi * periods)
        else:
            shape = 1 - np.abs(4 * ((periods + 0.25) % 1) - 2)
        return self.offset + self.amplitude * shape

    def __call__(self, xyz: Array, t: float, before: bool = False) -> Array:
        periods = self.frequency * t + self.phase_shift
        is_square = self.waveform == "square"
        return np.full(len(xyz), self.after(nudged(periods, before) if is_square else periods))

    def next_switch(self, t: float) -> float:
        if self.waveform != "square":
            return math.inf
        whole, part = divmod(nudged(self.frequency * t + self.phase_shift, before=False), 1)
        return (whole + (self.duty if part < self.duty else 1) - self.phase_shift) / self.frequency

    def between_switches(self) -> Expression:
        """A formula that changes as the waveform does between two switches."""
        sine = f"sin(2*pi*({self.frequency!r}*t + {self.phase_shift!r}))"
        shape = {"square": "0", "sine": sine, "triangle": f"2/pi*asin({sine})"}[self.waveform]
        return Expression.of(f"{self.offset!r} + {self.amplitude!r} * {shape}")

    @property
    def schedule(self) -> Schedule:
        return Schedule((0.0,), (self,))


@dataclass(frozen=True)
class Disconnected:
    """`floating`: the conductor keeps the charge that it has."""

    varies_in_time = False


Entry = Expression | Waveform | Disconnected


@dataclass(frozen=True)
class Schedule:
    """Each entry holds from its time on. A lone expression or waveform is a schedule of one."""

    times: tuple[float, ...]
    entries: tuple[Entry, ...]

    def position(self, t: float, before: bool = False) -> int:
        return max(bisect_right(self.times, nudged(t, before)) - 1, 0)

    def entry(self, t: float, before: bool = False) -> Entry:
        return self.entries[self.position(t, before)]

    def __call__(self, xyz: Array, t: float, before: bool = False) -> Array:
        """With `before`, the limit from earlier times."""
        entry = self.entry(t, before)
        if isinstance(entry, Disconnected):
            return np.zeros(len(xyz))
        if isinstance(entry, Waveform):
            return entry(xyz, t, before)
        return entry(xyz, nudged(t, before) if before else t)

    def floats(self, t: float, before: bool = False) -> bool:
        return self.entry(t, before) == Disconnected()

    @property
    def ever_floats(self) -> bool:
        return Disconnected() in self.entries

    @property
    def always_floats(self) -> bool:
        return all(entry == Disconnected() for entry in self.entries)

    @property
    def formulas(self) -> list[Expression]:
        return [entry for entry in self.entries if isinstance(entry, Expression)]

    @property
    def waveforms(self) -> list[Waveform]:
        return [entry for entry in self.entries if isinstance(entry, Waveform)]

    @cached_property
    def _switches(self) -> list[float]:
        typed = (time for formula in self.formulas for time in _typed_switches(formula.term))
        return sorted({*self.times, *typed})

    def next_typed_switch(self, t: float) -> float:
        """The first time after t that stands in the config."""
        index = bisect_right(self._switches, nudged(t, before=False))
        return self._switches[index] if index < len(self._switches) else math.inf

    def next_switch(self, t: float) -> float:
        entry, typed = self.entry(t), self.next_typed_switch(t)
        edge = entry.next_switch(t) if isinstance(entry, Waveform) else math.inf
        return edge if edge < nudged(typed, before=True) else typed

    @property
    def varies_in_time(self) -> bool:
        first = self.entries[0]
        return len(self.entries) > 1 or isinstance(first, Waveform) or first.varies_in_time

    @property
    def varies_in_space(self) -> bool:
        return any(formula.term.variables - {"t"} for formula in self.formulas)

    @property
    def schedule(self) -> Schedule:
        return self


def constantly(expression: Expression) -> Schedule:
    return Schedule((0.0,), (expression,))


def _is_waveform(value: Raw) -> bool:
    keys = map(fold, value) if isinstance(value, dict) else ()
    return any(key in ("waveform", "frequency", "amplitude") for key in keys)


def _to_entry(key: str, value: Raw, info: ValidationInfo) -> Entry:
    names = (info.context or {}).get("names")
    if fold(value) == "floating" and not (names and "floating" in map(fold, names.definitions)):
        return Disconnected()
    if not _is_waveform(value):
        return to_expression(value, info)
    try:
        return Waveform.model_validate(value, context=info.context)
    except ValidationError as failure:
        inner, problem = explain(failure.errors()[0])
        raise KeyProblem((key, *inner), problem) from None


def _to_potential(value: Raw, info: ValidationInfo) -> Schedule | Waveform:
    if isinstance(value, Schedule | Waveform):
        return value
    if not isinstance(value, dict):
        return Schedule((0.0,), (_to_entry("", value, info),))
    if _is_waveform(value):
        return Waveform.model_validate(value, context=info.context)
    entries: dict[float, Entry] = {}
    for key, entry in value.items():
        try:
            time = to_number(key, info)
            if time in entries:
                raise ValueError("duplicate key: this time is given twice. Keep one")
            entries[time] = _to_entry(str(key), entry, info)
        except KeyProblem:
            raise
        except ValueError as error:
            raise KeyProblem(str(key), str(error)) from None
    times = tuple(sorted(entries))
    if not times or times[0] != 0:
        fix = "Give the value that holds from then, as in '0: 0', and no earlier one"
        raise ValueError(f"a schedule starts at time 0. {fix}")
    return Schedule(times, tuple(entries[time] for time in times))


def _dump_entry(entry: Entry, info: SerializationInfo) -> Raw:
    if isinstance(entry, Disconnected):
        return "floating"
    return entry.model_dump() if isinstance(entry, Waveform) else dump_expression(entry, info)


def _dump_potential(potential: Schedule | Waveform, info: SerializationInfo) -> Raw:
    schedule = potential.schedule
    entries = [_dump_entry(entry, info) for entry in schedule.entries]
    return entries[0] if len(entries) == 1 else dict(zip(schedule.times, entries, strict=True))


Potential = Annotated[
    Schedule | Waveform,
    PlainValidator(_to_potential),
    PlainSerializer(_dump_potential),
    WithJsonSchema({"type": ["number", "string", "object"]}),
]
