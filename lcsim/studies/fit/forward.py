"""The forward model: what a table of data should be, and its derivatives by the keys."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError, Stopped
from lcsim.inputs.document import Document
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.equilibria.cases import Cases, Perturbation, Values
from lcsim.studies.fit.data import OPTICAL, WAVELENGTH, Data
from lcsim.studies.fit.light import OpticalModel
from lcsim.tensors import Array

# From a difference step to the values with one of them shifted by it.
Shifted = Callable[[float], Values]


@dataclass(frozen=True)
class Experiment:
    """A table of data, and the config that describes its cell."""

    document: Document
    data: Data
    stop: StopRequests
    # The fit's own.
    folder: Path
    # The delay that is given for a trace, which decides how long the run must be.
    delay: float = 0.0


def solutions_of(data: Data) -> tuple[list[Values], Array]:
    """The settings to solve for, in turn, and for each row the position of its own.

    In a plain series only neighbouring rows share a solution, as it may come back another way.
    """
    given = {name: values for name, values in data.settings.items() if name != WAVELENGTH}
    rows = np.reshape([*given.values()], (len(given), len(data))).T
    if given and (data.places or WAVELENGTH in data.settings):
        _, first, alike = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        firsts, own = np.sort(first), np.argsort(np.argsort(first))[alike.ravel()]
    else:
        is_new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
        firsts, own = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    return [dict(zip(given, row, strict=True)) for row in rows[firsts].tolist()], own


class ForwardModel(ABC):
    """Arrays are (series, rows of the data). All ranks call each method together."""

    cases: Cases
    # A relative change of the keys that is too small to seek.
    accuracy: float

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.data = experiment, experiment.data
        self.settings, self.solution_of = solutions_of(self.data)
        self.light = OpticalModel(self.data)
        self.diagnostics = [s.quantity for s in self.data.series if s.quantity not in OPTICAL]
        self.warnings: list[str] = []

    @abstractmethod
    def at(self, values: Values) -> Array: ...

    @abstractmethod
    def derivatives(self, values: Values, shifts: list[Shifted]) -> Array:
        """One array for each shift."""

    @abstractmethod
    def change(self, values: Values, perturb: Perturbation) -> Array:
        """What a perturbation of the cell adds."""

    def holds(self, values: Values) -> bool:
        """Whether warm starts gave the right states; if not, they stop. Sets the warnings."""
        self.at(values)
        return True

    def subsampled(self) -> ForwardModel:
        """With few enough rows for a search to be quick."""
        return self

    def _check_stop(self) -> None:
        stop = self.experiment.stop
        if code := max(parallel.gather_all(stop.code())):
            cause = stop.describe(code)
            raise Stopped(f"stopped by {cause}. The same command goes on with the fit.")

    def _check_has(self, found: Mapping[str, object]) -> None:
        for name in set(self.diagnostics) - set(found):
            needs = "a magnetic field" if name == "magnetic" else "two electrodes"
            raise InputError(f"this cell has no {name}, for which it needs {needs}.")
