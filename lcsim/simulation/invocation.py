"""What every command that simulates is given: a config, a folder, a time limit and an observer."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.simulation.observer import Observer
from lcsim.simulation.stopping import StopRequests

if TYPE_CHECKING:
    from lcsim.inputs.document import Document
    from lcsim.results.study import StudyResult

Location = str | os.PathLike[str]
ConfigSource = Location | Mapping[str, Any]
Settings = str | Iterable[str] | Mapping[str, Any]
R = TypeVar("R", bound="StudyResult")


class Options(TypedDict, total=False):
    """The keyword arguments that `run`, `sweep`, `convergence`, `threshold` and `fit` share.

    Attributes:
        set: Changes to the config, as `["time.dt=0.005"]` or `{"time.dt": 0.005}`.
        overwrite: Whether to remove what lcsim wrote to the folder before.
        walltime: When to checkpoint and raise `Stopped`: seconds, or `"HH:MM:SS"`.
        observer: Is told of the progress. The default shows warnings only.
    """

    set: Settings
    overwrite: bool
    walltime: float | str | None
    observer: Observer | None


@dataclass(frozen=True)
class Invocation:
    config: ConfigSource
    settings: list[str]
    folder: Path
    overwrite: bool
    stop: StopRequests
    observer: Observer

    def document(self, *more: str) -> Document:
        from lcsim.inputs.config.reader import load_document

        return load_document(self.config, [*self.settings, *more])

    def say(self, text: str) -> None:
        self.observer.on_note(text)

    def concluded(self, result: R) -> R:
        self.observer.on_result(result)
        return result


def as_list(given: Location | Iterable[Location]) -> list[str]:
    """One text, path or number stands for a list of one."""
    if isinstance(given, Mapping):  # its values would be lost
        raise InputError(f"{given} is a dict. Give text as for the flag, as in 'K11=8 pN:12 pN'.")
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [str(given)]
    return [*map(str, given)]


def seconds(walltime: str) -> float:
    """HH:MM:SS, MM:SS or DAYS-HH[:MM[:SS]] as in SLURM, or else seconds."""
    days, dash, clock = walltime.rpartition("-")
    clock += ":0" * (2 - clock.count(":")) * bool(dash)
    try:
        parts = [float(part) for part in reversed(clock.split(":"))]
        total = sum(part * 60**k for k, part in enumerate(parts))
        total += 86400 * int(days) if dash else 0
    except ValueError:
        parts, total = [], math.nan
    if len(parts) > 3 or not 0 <= total < math.inf:
        raise InputError(
            f"--walltime: '{walltime}' is no duration. Write HH:MM:SS, as in 01:30:00."
        )
    return total


@contextmanager
def invoked(
    config: ConfigSource,
    output: Location | None,
    suffix: str,
    set: Settings = (),
    overwrite: bool = False,
    walltime: float | str | None = None,
    observer: Observer | None = None,
) -> Iterator[Invocation]:
    """Signals are caught from here on, since starting MPI and the imports take a moment."""
    observer = observer or Observer()
    with StopRequests(seconds(walltime) if isinstance(walltime, str) else walltime) as stop:
        from lcsim.inputs.config.overrides import as_settings

        if not isinstance(config, str | os.PathLike | Mapping):
            raise InputError("a config is a dict or a file, such as run.path / 'config.yaml'.")
        if isinstance(walltime, str) and not {*walltime} & {*":-"}:
            observer.on_warning(
                f"--walltime {walltime} means seconds here, though minutes to SLURM. "
                "Write HH:MM:SS to leave no doubt."
            )
        if parallel.size() < parallel.launched_ranks():
            observer.on_warning(
                f"{parallel.launched_ranks()} tasks were started, but MPI has not joined them: "
                "each runs alone. Use the mpiexec of Firedrake's MPI, or srun --mpi=pmix or pmi2."
            )
        name = "config" if isinstance(config, Mapping) else Path(config).stem
        # A script's ranks may each have made a temporary folder.
        folder = parallel.on_root(lambda: Path(output or Path("results", name + suffix)))
        settings = as_settings([set] if isinstance(set, str) else set)
        yield Invocation(config, settings, folder, overwrite, stop, observer)
