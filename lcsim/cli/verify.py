"""`lcsim verify`."""

from pathlib import Path
from typing import Annotated

import typer

import lcsim
from lcsim import parallel
from lcsim.cli import screen
from lcsim.cli.options import ResultsFolder, Walltime
from lcsim.cli.progress import Progress

_ACCURACY = typer.Option(metavar="PART", help="Advise settings for this relative error.")
_LEVELS = typer.Option(
    metavar="N", help="Halve the cells and steps so often. Default: twice if that is cheap."
)


def verify(
    folder: ResultsFolder,
    accuracy: Annotated[float, _ACCURACY] = 0.01,
    levels: Annotated[int | None, _LEVELS] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it will cost.")] = False,
    walltime: Walltime = None,
) -> None:
    """Repeat a run with a finer mesh and shorter steps, and put an error bar on each number."""
    with Progress(aside=not dry_run) as progress:
        found = lcsim.verify(
            folder, accuracy=accuracy, levels=levels, dry_run=dry_run, walltime=walltime,
            observer=progress,
        )  # fmt: skip
    if not dry_run:
        show_verification(found.path)


def show_verification(folder: Path) -> None:
    from lcsim.results.analysis.verification import advice, error_table, verification_of
    from lcsim.results.study import VERIFY_FILE

    if not parallel.is_root():
        return
    found = verification_of(run := lcsim.load(folder))
    screen.say(found["verdict"], "bold red" if found["different_state"] else "bold")
    screen.table("", *error_table(found))
    for line in advice(found):
        screen.say(line)
    for warning in found["warnings"]:
        screen.warn(warning)
    screen.wrote([run.path / VERIFY_FILE])
