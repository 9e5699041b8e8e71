"""Nematic liquid crystals in electric fields."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import os
    from collections.abc import Iterable, Mapping
    from typing import Any

    from lcsim.results.run import Run

__version__ = "0.2.0"
__all__ = ["load", "run"]


def load(path: str | os.PathLike[str]) -> Run:
    """Open a results folder. Firedrake is not needed."""
    from lcsim.results.run import Run

    return Run(path)


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    set: Iterable[str] | Mapping[str, Any] = (),
    resume: bool = False,
    overwrite: bool = False,
    walltime: float | None = None,
) -> Run:
    """Do what `lcsim run` does, for a config file or a dict, and return the results.

    `set` holds "KEY=VALUE" strings, or maps dotted keys to values; `walltime` is in seconds.
    Where the command would exit with 2, 3 or 75, this raises InputError, SolverError or Stopped
    from `lcsim.errors`.
    """
    from lcsim.inputs.config.overrides import as_settings
    from lcsim.inputs.config.reader import load_config
    from lcsim.parallel import together
    from lcsim.simulation.job import run_job
    from lcsim.simulation.setup.case import default_folder
    from lcsim.simulation.stopping import StopRequests

    with StopRequests(walltime) as stop:
        with together():
            loaded = load_config(config, as_settings(set))
        folder = output or default_folder(loaded.document.name)
        return load(run_job(loaded, folder, stop, resume, overwrite))
