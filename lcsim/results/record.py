"""run.json: what ran, on what, for how long, and how it ended."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata

import numpy as np

import lcsim
from lcsim import parallel
from lcsim.results.files import Json, JsonObject, write_json
from lcsim.results.folder import FORMAT_VERSION, Folder
from lcsim.tensors import Array

BALANCE_TOLERANCE = 1e-8
ENERGIES = ("elastic", "bulk", "electric", "surface")


def versions() -> dict[str, str]:
    found = {"lcsim": lcsim.__version__, "python": platform.python_version()}
    for package in ("firedrake", "petsc4py", "numpy", "h5py", "mpi4py"):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def energies_in(diagnostics: Mapping[str, Array]) -> list[str]:
    return [name for name in (*ENERGIES, "magnetic") if name in diagnostics]


def largest_energy(diagnostics: Mapping[str, Array]) -> float:
    """The largest energy term of a run, which its balance errors are measured against."""
    return float(max(np.abs(diagnostics[name]).max() for name in energies_in(diagnostics)))


class Record:
    def __init__(self, folder: Folder, earlier: JsonObject, version: int = FORMAT_VERSION) -> None:
        """Timings add up over the jobs of a resumed run."""
        self.folder = folder
        self.content: JsonObject = {
            "format": "lcsim-run",
            "format_version": version,
            "status": "running",
            "started": earlier.get("started", datetime.now(UTC).isoformat(timespec="seconds")),
            "jobs": earlier.get("jobs", 0) + 1,
            "versions": versions(),
            "ranks": parallel.size(),
            "timings": dict(earlier.get("timings", {})),
            "error_in_Q": dict(earlier.get("error_in_Q", {})),
            "warnings": [],
        }

    def add_time(self, name: str, seconds: float) -> None:
        timings = self.content["timings"]
        timings[name] = timings.get(name, 0.0) + seconds

    def write(self, **facts: Json) -> None:
        self.content |= facts
        parallel.on_root(lambda: write_json(self.folder.record, self.content))
