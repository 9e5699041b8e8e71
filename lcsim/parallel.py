"""MPI ranks, and how they fail together. A serial process never starts MPI through this module."""

import os
import re
import socket
import sys
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from lcsim.errors import LcsimError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")

# How each launcher tells a rank the number of ranks. The first that is set counts: mpiexec's own
# daemons are themselves the tasks of a step of SLURM.
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK"]
_RANK_VARIABLES += ["PMI_ID", "PALS_RANKID", "ALPS_APP_PE"]
# The variables that tie a process to its launcher's job.
_OF_LAUNCHERS = re.compile(
    "(OMPI_(?!ALLOW_)|ORTE_|PRTE_|PMIX?_|HYDRA_|HYDI_|MPIR_|MPI_LOCAL|MV2_COMM_|I_MPI_(HYDRA|PMI)"
    "|PALS_|ALPS_|SLURM_)"
)


def launched_ranks() -> int:
    """How many ranks the launcher says that it has started."""
    told = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(text) for text in told if text.isdecimal()), 1)


def _is_launched() -> bool:
    # Without a PMI that has variables of its own, srun tells only its number of tasks.
    return launched_ranks() > 1 or any(name in os.environ for name in _RANK_VARIABLES)


def environment_of_a_child() -> dict[str, str]:
    """For a process that is to be on its own. As a launcher's, it would die in MPI_Init.

    os.environ lacks what starting MPI has added to this process.
    """
    if not (_is_launched() or "SLURM_STEP_ID" in os.environ):
        return dict(os.environ)
    return {name: value for name, value in os.environ.items() if not _OF_LAUNCHERS.match(name)}


def spread_over(cores: int) -> None:
    """A launcher pins its rank to a core or two, and children would inherit that."""
    if _is_launched() and hasattr(os, "sched_setaffinity") and len(os.sched_getaffinity(0)) < cores:
        os.sched_setaffinity(0, range(os.cpu_count() or 1))  # the job's own limits still hold


def hides_the_terminal() -> bool:
    """Open MPI gives every rank a terminal, even if its own output goes to a log file."""
    if not _is_launched():
        return False
    parent = Path(f"/proc/{os.getppid()}")
    try:
        is_launcher = (parent / "comm").read_text().startswith(("mpi", "orterun", "prterun"))
        return not (is_launcher and str((parent / "fd/1").readlink()).startswith("/dev/pts"))
    except OSError:
        return True


def use_one_thread() -> None:
    """lcsim uses cores through ranks. Call this before NumPy or PETSc is imported."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def world() -> "Intracomm":
    """MPI's world, or None in a process that is alone and has not started MPI."""
    if not (_is_launched() or "mpi4py.MPI" in sys.modules):
        return None
    if "mpi4py.MPI" not in sys.modules:
        # Each rank writes its own rows. Open MPI would gather copies of them on a few.
        os.environ.setdefault("OMPI_MCA_fcoll", "individual")
    from mpi4py import MPI

    return MPI.COMM_WORLD


def size() -> int:
    return world().size if world() else 1


def ranks_on_this_node() -> int:
    """All ranks call this together."""
    return gather_all(socket.gethostname()).count(socket.gethostname())


def rank() -> int:
    return world().rank if world() else 0


def is_root() -> bool:
    return rank() == 0


def gather_all(value: T) -> list[T]:
    return world().allgather(value) if size() > 1 else [value]


def largest(value: T) -> T:
    """Among all ranks. Unlike gathering, it sends no more on many ranks than on few."""
    return world().allreduce(value, max) if size() > 1 else value


def _on_any_rank(flag: bool) -> bool:
    if size() > 1:
        world().Allreduce(array("i", [flag]), count := array("i", [0]))
        return bool(count[0])
    return flag


class _Agreed(Exception):
    """An error that all ranks know of, on its way out to the outermost `together`."""


_depth = 0


def _agree_on(failure: LcsimError | None) -> None:
    for error_on_rank in gather_all(failure) if _on_any_rank(failure is not None) else ():
        if error_on_rank is not None:
            raise _Agreed(error_on_rank) if _depth and size() > 1 else error_on_rank


def check_in() -> None:
    """Before an exchange inside `together`: if a rank has failed, the others follow it out."""
    if _depth:
        _agree_on(None)


@contextmanager
def together() -> Iterator[None]:
    """An LcsimError on some ranks is raised on all. The block communicates only by `exchange`."""
    global _depth
    failure, _depth = None, _depth + 1
    try:
        yield
    except LcsimError as error:
        failure = error
    except _Agreed as agreed:
        raise (agreed if _depth > 1 else agreed.args[0]) from None
    finally:
        _depth -= 1
    _agree_on(failure)


def on_root(action: Callable[[], T]) -> T:
    """Rank 0 acts, and every rank gets its result or its error."""
    result = cast(T, None)
    with together():
        if is_root():
            result = action()
    return world().bcast(result) if size() > 1 else result


def abort_others(status: int) -> None:
    """After an unforeseen error on one rank, the rest would wait for it for ever."""
    if size() > 1:
        sys.stderr.flush()
        world().Abort(status)
