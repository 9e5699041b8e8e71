"""What a study returns, and study.json, which says what the runs in its folder are."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lcsim.errors import suggestion
from lcsim.results.files import JsonObject, TableRow, read_json
from lcsim.results.folder import check_version
from lcsim.tensors import Array

STUDY_FILE, VERIFY_FILE = "study.json", "verify.json"


def read_study(folder: Path) -> JsonObject:
    """Empty unless the folder holds a convergence study or a sweep."""
    study = read_json(folder / STUDY_FILE)
    if study.get("format") != "lcsim-study":
        return {}
    check_version(study["format_version"], folder / STUDY_FILE)
    return study


@dataclass(frozen=True)
class StudyResult:
    """What all studies return: their folder, the files that they wrote, and their warnings."""

    path: Path
    files: list[Path]
    warnings: list[str]


@dataclass(frozen=True)
class TableResult(StudyResult):
    """A study with one row for each of its runs. `result["energy"]` is a column of numbers.

    A column that holds words or units, such as `status` or "10 pN", comes as text.
    """

    rows: list[TableRow]

    def __iter__(self) -> Iterator[str]:
        """The names of the columns."""
        return iter(dict.fromkeys(name for row in self.rows for name in row))

    def __getitem__(self, column: str) -> Array:
        if column not in self:
            raise KeyError(f"there is no column '{column}'. {suggestion(str(column), self)}")
        try:
            return np.array([row.get(column, np.nan) for row in self.rows], dtype=float)
        except ValueError:
            return np.array([str(row.get(column, "")) for row in self.rows])


@dataclass(frozen=True)
class SweepResult(TableResult):
    """The rows of `sweep.csv` that were asked for, the varied keys, and the points that failed."""

    keys: list[str]
    failed: list[str]


@dataclass(frozen=True)
class ConvergenceResult(TableResult):
    """The rows of `convergence.csv`. `reference` is a run's name, or None for `exact`."""

    refine: str
    reference: str | None


@dataclass(frozen=True)
class VerifyResult(StudyResult):
    """The content of `verify.json`. Each of `quantities` has a `value`, an `error` and a `best`.

    `dominant` is "mesh", "steps" or "core". `settings` would reach the accuracy that was asked for:
    it is empty if the run has that already, and None if no advice can be given.
    """

    verdict: str
    quantities: dict[str, JsonObject] = field(repr=False)
    different_state: str | None
    dominant: str | None
    settings: list[str] | None


@dataclass(frozen=True)
class StabilityResult(StudyResult):
    """For each eigenmode: its rate of decay, its change of Q at the nodes, and what it does.

    `errors` are those that the mesh gives the rates, or None if they were not measured.
    `has_torque` says that a torque or a force remains on the defects, which only the mesh holds,
    and `is_undecided` that the mesh cannot tell.

    With a `period` to search, that field has the softest wave's, in the mesh's unit. The
    `direction` of its wave vector is in degrees from x, or None if all are alike.
    """

    rates: Array
    shapes: Array
    grows: Array
    is_neutral: Array
    time_unit: str
    errors: Array | None = None
    notes: list[str] = field(default_factory=list)
    has_torque: bool = False
    period: float | None = None
    direction: float | None = None
    wave_rate: float | None = None
    wave_error: float | None = None
    wave_grows: bool = False
    length_unit: str = ""
    is_undecided: bool = False

    @property
    def is_stable(self) -> bool:
        """Whether no mode grows, nor a wave that was searched, and any defects are at rest."""
        return not (self.grows.any() or self.wave_grows or self.has_torque or self.is_undecided)


@dataclass(frozen=True)
class ThresholdResult(StudyResult):
    """The content of `threshold.json`. `kind` is "pitchfork" or "fold".

    `error` is the mesh's, and `best` the value without it. Both are None if it was not measured.

    `period` is that of the wave which grows first, in the mesh's unit, or None if a uniform mode
    does. The `direction` of its wave vector is in degrees from x, or None if all are alike.
    """

    key: str
    value: float
    kind: str
    solves: int
    bifurcations: list[TableRow]
    error: float | None = None
    best: float | None = None
    notes: list[str] = field(default_factory=list)
    period: float | None = None
    period_error: float | None = None
    direction: float | None = None
    uniform_value: float | None = None
    length_unit: str = ""


@dataclass(frozen=True)
class FitResult(StudyResult):
    """The fitted values by key in SI units, with their errors. `record` is all of `fit.json`."""

    values: dict[str, float]
    errors: dict[str, float]
    total_errors: dict[str, float]
    correlations: dict[str, dict[str, float]]
    record: JsonObject = field(repr=False)
