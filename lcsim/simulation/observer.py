"""What a run or a study tells whoever is watching it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from lcsim import parallel

if TYPE_CHECKING:
    from lcsim.results.study import StudyResult
    from lcsim.simulation.setup.case import Case


class Observer:
    """Passes warnings on to Python's own, and shows nothing else. Subclass it to see more."""

    def on_problem(self, case: Case) -> None:
        """The config is valid and the mesh is built."""

    def on_readings(self, readings: Mapping[str, list[str]]) -> None:
        """What a fit has understood of its config and of each file."""

    def on_note(self, text: str) -> None:
        """Something that is worth a line."""

    def on_row(self, row: Mapping[str, float]) -> None:
        """A step is done, and this is its row of diagnostics."""

    def on_warning(self, text: str) -> None:
        """Something that may make the answer wrong."""
        if parallel.is_root():
            warnings.warn(text, stacklevel=2)

    def on_result(self, result: StudyResult) -> None:
        """A study is done."""
        for warning in result.warnings:
            self.on_warning(warning)

    def member(self, name: str) -> AbstractContextManager[Observer]:
        """The observer of one run of a sweep or of a convergence study."""
        return nullcontext(self)
