"""What a pattern file holds, whatever its format, and what the config says about it."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lcsim.tensors import Array


@dataclass(frozen=True)
class Column:
    """A table's column, or an array. Once its file is read, `values` has a row for each point."""

    name: str
    values: Array
    # What stands for it in `columns`: its name, or its number if that name is not its alone.
    key: str
    # Empty if it is not known.
    meaning: str = ""
    unit: str = ""
    # Whether the config gave the meaning, and the unit.
    is_given: bool = False
    is_unit_given: bool = False
    # The meanings of an array's components, each with its unit. A component has its `part`.
    parts: tuple[str, ...] = ()
    part: int | None = None
    # The value that picks the rows to be read.
    only: float | None = None

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def numbers(self) -> Array:
        return self.values[np.isfinite(self.values)]

    @property
    def span(self) -> str:
        low, high = (f"{end(self.numbers) + 0:.4g}" for end in (np.min, np.max))
        return low if low == high else f"{low} to {high}"


@dataclass(frozen=True)
class Hints:
    """The keys of an orientation that bear on how its file is read."""

    axes: str | None = None
    unit: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    has_order: bool = False

    def advice(self, *changes: tuple[Column, str]) -> str:
        """The whole key `columns` with these meanings too, so that it can be pasted as it is."""
        entries: dict[str, list[str]] = {}
        for column, meaning in changes:
            if column.part is None:
                entries[column.key] = [meaning]
            else:
                entries.setdefault(column.key, list(column.parts))[column.part] = meaning
        merged = dict(self.columns) | {key: " ".join(parts) for key, parts in entries.items()}
        pairs = (f"{_in_yaml(key)}: {_in_yaml(meaning)}" for key, meaning in merged.items())
        return f"'columns: {{{', '.join(pairs)}}}'"

    def with_unit(self, columns: Iterable[Column], unit: str) -> str:
        return self.advice(*((column, f"{column.meaning} {unit}") for column in columns))

    def ignoring(self, columns: Iterable[Column]) -> str:
        return self.advice(*((column, "ignore") for column in columns))


@dataclass
class Notes:
    """What is reported to the user about a file."""

    facts: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def use(self, column: Column) -> None:
        said = column.name + f" is {column.meaning}" * (column.name != column.meaning)
        extent = f"{column.width} components" if column.width > 1 else column.span
        self.facts.append(f"{said}: {extent} {column.unit}".strip())


@dataclass
class Content:
    """Columns with a row for each point. The coordinates are among them."""

    columns: list[Column]
    notes: Notes = field(default_factory=Notes)
    # Simplices, if the file has any.
    cells: Array | None = None
    # Arrays that are not on these points.
    elsewhere: list[Column] = field(default_factory=list)
    # Columns without a number in them.
    blanks: list[Column] = field(default_factory=list)
    # A table's line for each row, and what stands above its header.
    lines: Array | None = None
    titles: list[str] = field(default_factory=list)
    # Whether the file has no coordinates, so that they run from 0 to 1.
    is_unplaced: bool = False
    # Whether `lcsim export` wrote it.
    is_export: bool = False

    def find(self, *meanings: str) -> list[Column]:
        return [column for column in self.columns if column.meaning in meanings]

    def row(self, index: int) -> str:
        return f"point {index + 1}" if self.lines is None else f"line {self.lines[index]}"


def _in_yaml(text: str) -> str:
    is_bare = re.fullmatch(r"\w([\w .\-]*\w)?", text) and text.lower() not in ("null", "no", "on")
    return text if is_bare else json.dumps(text, ensure_ascii=False)


def listed(columns: Iterable[Column], most: int = 12) -> str:
    names = [f"'{column.name}'" for column in columns]
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def has_length(vectors: Array, length: float | None = 1.0) -> bool:
    """Whether all but the blank ones have this length, or with None any one length."""
    sizes = np.linalg.norm(vectors, axis=-1)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return bool(len(sizes) and np.abs(sizes / (length or np.median(sizes)) - 1).max() < 0.02)
