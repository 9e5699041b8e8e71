"""What convergence studies and sweeps share: a folder of runs that are reused only if unchanged."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from lcsim import parallel
from lcsim.errors import InputError, Stopped
from lcsim.inputs.config.changes import INCIDENTAL
from lcsim.inputs.config.schema import Config
from lcsim.mesh.files.gmsh.geo import meshed
from lcsim.results.files import Json, write_json
from lcsim.results.folder import FORMAT_VERSION, Folder
from lcsim.results.lock import locked
from lcsim.results.study import STUDY_FILE, read_study
from lcsim.simulation.invocation import Invocation
from lcsim.simulation.job import run_job
from lcsim.simulation.observer import Observer
from lcsim.simulation.setup.case import Case, prepare, search_path_of
from lcsim.simulation.setup.claim import refuse_changes


class _WithoutWarnings(Observer):
    """Passes on a run's progress alone."""

    def __init__(self, inner: Observer) -> None:
        self._inner = inner

    def on_problem(self, case: Case) -> None:
        self._inner.on_problem(case)

    def on_row(self, row: Mapping[str, float]) -> None:
        self._inner.on_row(row)

    def on_warning(self, text: str) -> None:
        pass


def is_complete(path: Path) -> bool:
    return parallel.on_root(lambda: Folder(path).read_record().get("status") == "complete")


def check_reusable(config: Config, path: Path) -> None:
    """Stricter than --resume: a study's runs must have its very solver settings and end time."""
    folder = Folder(path)
    if parallel.on_root(folder.has_results):
        case = prepare(config, search_path=search_path_of(path), in_parts=True)
        _ = case.fingerprints
        parallel.on_root(lambda: refuse_changes(folder, case, INCIDENTAL))


def share_mesh(config: Config, study: Path) -> None:
    """Keep a script's mesh in the study's folder, so that every process and job takes that one."""
    path = config.mesh.path
    if path and path.suffix.lower() == ".geo":
        with suppress(ValueError, OSError):  # each run will say what is wrong with it
            Folder(study).keep_mesh(meshed(path, [study]))


def discard(path: Path) -> None:
    folder = Folder(path)
    if folder.read_record():
        with locked(path):
            folder.clear()


def complete(config: Config, path: Path, call: Invocation, warns: bool = True) -> None:
    with call.observer.member(path.name) as observer:
        try:
            heard = observer if warns else _WithoutWarnings(observer)
            run_job(config, path, call.stop, resume=True, observer=heard)
        except Stopped as stopped:  # a study has no --resume
            own = str(stopped).replace("Continue with --resume.", "The same command goes on.")
            raise Stopped(own) from None


def declare(folder: Path, kind: str, table: str, **facts: Json) -> None:
    """Write study.json, unless the folder is in use for something else."""
    known = read_study(folder)
    if (
        Folder(folder).read_record()
        or known.get("kind", kind) != kind
        or (not known and (folder / table).exists())
    ):
        raise InputError(f"{folder} holds other results. Choose another folder with -o.")
    write_json(
        folder / STUDY_FILE,
        {"format": "lcsim-study", "format_version": FORMAT_VERSION, "kind": kind, **facts},
    )


def plot(folder: Path) -> list[Path]:
    from lcsim.plots.studies import plot_study

    return parallel.on_root(lambda: plot_study(folder, folder))
