"""Measurements, in the units of the config and of the diagnostics."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lcsim.studies.unknowns import DisplayUnit
from lcsim.tensors import Array

# These go up and down as the retardation grows.
FRINGED = ("transmission", "reflection", "S0", "S1", "S2", "S3")
OPTICAL = (*FRINGED, "retardation", "phase")
# Where or when a quantity was measured.
PLACES = ("time", "x", "y")
WAVELENGTH = "optics.wavelength"
GAIN, OFFSET, DELAY = "gain", "offset", "delay"


@dataclass(frozen=True)
class Series:
    """A column to match. A missing value is NaN."""

    quantity: str
    values: Array
    shown: DisplayUnit
    # What one SI unit of the column's own kind is here: a farad, say, in F/m².
    si: float = 1.0
    sigmas: Array | None = None
    # In metres, where it is not the config's.
    wavelength: float | None = None
    has_unit: bool = True
    # Whether its unit says nothing of its size, as a photodiode's volts do not.
    is_arbitrary: bool = False
    # Whether whole turns were added to a phase.
    is_unwrapped: bool = False
    # Tells it from the fit's other series.
    label: str = ""

    @property
    def is_measured(self) -> Array:
        return np.isfinite(self.values)

    @property
    def peak(self) -> float:
        return np.nanmax(np.abs(self.values))

    @property
    def gain_key(self) -> str:
        return f"{self.label}.{GAIN}"

    @property
    def offset_key(self) -> str:
        return f"{self.label}.{OFFSET}"


@dataclass(frozen=True)
class Data:
    """Series that share their rows."""

    # The file's or the sheet's.
    name: str
    settings: dict[str, Array]
    places: dict[str, Array]
    series: list[Series]
    lines: Array
    # For each setting and place.
    shown_in: dict[str, DisplayUnit]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def given(self) -> dict[str, Array]:
        """The independent variables."""
        return self.settings | self.places

    @property
    def along(self) -> str | None:
        """The setting or place with the most values, which is what was swept."""
        return max(self.given, key=lambda name: len(np.unique(self.given[name])), default=None)

    @property
    def swept(self) -> Array:
        """The values of that, or else the rows' numbers."""
        return self.given.get(self.along or "", np.arange(len(self)))

    def only(self, rows: Array) -> Data:
        series = [
            replace(s, values=s.values[rows], sigmas=None if s.sigmas is None else s.sigmas[rows])
            for s in self.series
        ]
        settings = {name: values[rows] for name, values in self.settings.items()}
        places = {name: values[rows] for name, values in self.places.items()}
        return Data(self.name, settings, places, series, self.lines[rows], self.shown_in)
