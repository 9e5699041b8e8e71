"""The commands that simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import parallel
from lcsim.cli import screen
from lcsim.cli.options import (
    ConfigFile,
    OutputFolder,
    Overwrite,
    Settings,
    Walltime,
    listed,
    seconds,
)
from lcsim.errors import InputError, SolverError, Stopped
from lcsim.simulation.stopping import StopRequests

if TYPE_CHECKING:
    from lcsim.results.files import TableRow
    from lcsim.studies.sweep.grid import Point

_LONGEST_ARRAY = 1001


def begin(walltime: str | None) -> StopRequests:
    stop = StopRequests(seconds(walltime))
    with stop:  # starting MPI takes a moment, in which a signal must not kill
        if walltime and not set(walltime) & set(":-"):
            screen.warn(
                f"--walltime {walltime} means seconds here, though minutes to SLURM. "
                "Write HH:MM:SS to leave no doubt."
            )
        if parallel.size() < parallel.launched_ranks():
            screen.warn(
                f"{parallel.launched_ranks()} tasks were started, but MPI has not joined them: "
                "each runs alone. Use the mpiexec of Firedrake's MPI, or srun --mpi=pmix or pmi2."
            )
    return stop


def run(
    config: ConfigFile,
    output: OutputFolder = None,
    settings: Settings = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the newest checkpoint, if there is one.")
    ] = False,
    overwrite: Overwrite = False,
    walltime: Walltime = None,
) -> None:
    """Simulate. For several cores: mpiexec -n 4 lcsim run CONFIG"""
    with begin(walltime) as stop:
        from lcsim.cli.progress import Progress, show_summary
        from lcsim.inputs.config.reader import load_config
        from lcsim.results.run import Run
        from lcsim.simulation.job import run_job
        from lcsim.simulation.setup.case import default_folder

        with parallel.together():
            loaded = load_config(config, settings or [])
        with Progress() as progress:
            folder = run_job(
                loaded, output or default_folder(config), stop, resume, overwrite, progress
            )
        if parallel.is_root():
            show_summary(Run(folder))


def convergence(
    config: ConfigFile,
    refine: Annotated[
        str | None, typer.Option("--in", metavar="space|time", help="What to refine.")
    ] = None,
    levels: Annotated[
        str | None, typer.Option(metavar="10,20,40", help="Cells in the first direction, or steps.")
    ] = None,
    reference: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The reference run's level. Default: the exact solution, or 4 × the finest.",
        ),
    ] = None,
    reference_steps: Annotated[
        int | None, typer.Option(metavar="N", help="In space: the reference's own number of steps.")
    ] = None,
    reference_scheme: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The reference's own scheme.")
    ] = None,
    measure: Annotated[
        str | None,
        typer.Option(
            metavar="integrate|interpolate", help="The paper interpolates onto the reference mesh."
        ),
    ] = None,
    output: OutputFolder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    walltime: Walltime = None,
) -> None:
    """Measure errors and rates in space or time. Flags replace the config's 'convergence' keys."""
    with begin(walltime) as stop:
        from lcsim.cli.progress import Progress
        from lcsim.inputs.config.reader import load_document
        from lcsim.results.analysis.norms import ERRORS
        from lcsim.simulation.setup.case import default_folder
        from lcsim.studies.convergence import TABLE, plan, run

        flags = {"in": refine, "levels": listed("--levels", levels, int), "reference": reference}
        flags |= {
            "reference_steps": reference_steps,
            "reference_scheme": reference_scheme,
            "measure": measure,
        }
        given = [f"convergence.{key}={value}" for key, value in flags.items() if value is not None]
        with parallel.together():
            study = plan(load_document(config, [*(settings or []), *given]))
        folder = output or default_folder(config, f"-in-{study.refine}")

        def watch(label: str) -> Progress:
            screen.say(f"run {label}")
            return Progress(label)

        rows = run(study, folder, stop, overwrite, watch)

    def cells(row: "TableRow", name: str) -> list[str]:
        return [f"{row[name]:.3e}", f"{row[f'{name}_rate']:.2f}" if f"{name}_rate" in row else ""]

    columns = ["level", *(head for name in ERRORS for head in (name, "rate"))]
    shown = [
        [row["level"], *(text for name in ERRORS for text in cells(row, name))] for row in rows
    ]
    against = f"the run {study.reference[0]}" if study.reference else "the exact solution"
    screen.table(f"\nErrors in {study.refine}, against {against}", columns, shown)
    screen.wrote([folder / TABLE, folder / "convergence.tex", *_plot_study(folder)])


def _plot_study(folder: Path) -> list[Path]:
    from lcsim.plots.studies import plot_study

    return parallel.on_root(lambda: plot_study(folder, folder))


def sweep(
    config: ConfigFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=START:STOP:STEP|V1,V2,...", help="Give several for a grid."),
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Points to run at a time.")] = 1,
    index: Annotated[
        int | None, typer.Option(help="Run only this point, counted from 0: for a job array.")
    ] = None,
    stride: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="With --index I: run the points I, I + N, I + 2N, ..."
        ),
    ] = None,
    continuation: Annotated[
        bool, typer.Option("--continue", help="Start each point from the result of the one before.")
    ] = False,
    count: Annotated[
        bool,
        typer.Option("--count", help="Only print the number of points, or of tasks with --stride."),
    ] = False,
    output: OutputFolder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    walltime: Walltime = None,
) -> None:
    """Run a config for a range of values. The same command again does only what is missing."""
    with begin(walltime) as stop:
        from lcsim.cli.progress import Progress
        from lcsim.simulation.setup.case import default_folder
        from lcsim.studies.sweep.runner import Sweep

        folder = output or default_folder(config, "-sweep")
        with parallel.together():
            study = Sweep(config, settings or [], vary or [], folder, continuation)
        total = len(study.points)
        if count:
            _count_tasks(min(total, stride or total))
            return
        if index is not None and not 0 <= index < total:
            raise InputError(
                f"--index {index}: the sweep has {total} points. Use 0 to {total - 1}."
            )
        if jobs > 1 and (parallel.size() > 1 or study.continuation):
            raise InputError(
                "--jobs: under mpiexec, or with continuation, points run in turn. Remove --jobs."
            )
        if stride and index is None:
            screen.warn("--stride has no effect without --index or --count, so all points run.")
        _show_values(study.points)
        chosen = study.points if index is None else study.points[index :: stride or total]
        todo = study.prepare(chosen, overwrite)
        screen.say(f"{len(todo)} of {total} points to run.")

        def report(point: "Point", failure: str) -> None:
            screen.say(
                f"{point.name}: {f'failed: {failure}' if failure else 'done'}",
                "red" if failure else None,
            )

        try:
            if jobs > 1:
                study.run_in_processes(todo, jobs, stop, report)
            else:
                study.run_here(todo, stop, Progress, report)
        except Stopped:
            parallel.on_root(study.collect)
            raise
    _conclude_sweep(parallel.on_root(study.collect), chosen, folder, whole=index is None)


def _show_values(points: list["Point"]) -> None:
    """As they were read: a decimal comma splits a number in two, and both parts may be valid."""
    for key in points[0].values:
        values = list(dict.fromkeys(point.values[key] for point in points))
        shown = values if len(values) <= 12 else [*values[:6], "...", *values[-3:]]
        screen.say(f"{key} takes {'; '.join(shown)}")


def _count_tasks(tasks: int) -> None:
    screen.say(str(tasks))
    if tasks > _LONGEST_ARRAY:
        screen.warn(
            f"SLURM's arrays end at {_LONGEST_ARRAY:,} tasks by default. "
            "With --stride 1000, here and for sbatch, each task takes several points."
        )


def _conclude_sweep(
    rows: list["TableRow"], chosen: list["Point"], folder: Path, whole: bool
) -> None:
    from lcsim.plots.studies import headline_columns
    from lcsim.studies.sweep.table import TABLE

    ours = {point.name for point in chosen}
    columns = [*chosen[0].values, "status", *headline_columns(rows)]
    screen.table(
        "\nAt the end of each run",
        columns,
        [[row.get(name, "") for name in columns] for row in rows if row["folder"] in ours],
    )
    states = {row["status"] for row in rows}
    finished = "complete" in states and (whole or states <= {"complete", "failed"})
    screen.wrote([folder / TABLE, *(_plot_study(folder) if finished else [])])
    if failed := [
        row["folder"] for row in rows if row["status"] == "failed" and row["folder"] in ours
    ]:
        raise SolverError(
            f"{len(failed)} of {len(chosen)} points failed: {', '.join(failed)}. "
            f"{folder / TABLE} says why."
        )
