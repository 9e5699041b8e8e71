"""The commands that read saved results. None of them needs Firedrake."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import load
from lcsim.cli import screen
from lcsim.cli.options import Destination, ResultsFolder, listed

if TYPE_CHECKING:
    from lcsim.results.run import Run

Slice = Annotated[
    str | None,
    typer.Option(
        "--slice", metavar="y=0.5", help="In 3D: the plane to show. Default: through the middle."
    ),
]


def _announce(folder: Path, paths: list[Path], shown: int | None = None) -> None:
    from lcsim.results.derived import note_derived

    note_derived(folder, paths)
    screen.wrote(paths[:shown])


def _load(folder: Path, plane: str | None) -> "Run":
    run = load(folder)
    if plane and len(run.times) and run.dimension < 3:
        screen.warn(f"--slice has no effect, as {folder} is no 3D run.")
    return run


def plot(
    folder: ResultsFolder,
    times: Annotated[
        str | None,
        typer.Option(
            "--times", "--time", metavar="0,0.5,2", help="Default: six, spread over the run."
        ),
    ] = None,
    plane: Slice = None,
    animate: Annotated[
        bool, typer.Option("--animate", help="Also write a GIF of all snapshots.")
    ] = False,
    mesh: Annotated[bool, typer.Option("--mesh", help="Show the mesh.")] = False,
    electrodes: Annotated[bool, typer.Option("--electrodes", help="Mark the electrodes.")] = False,
    defects: Annotated[bool, typer.Option("--defects", help="Mark the defects.")] = False,
    column: Annotated[
        list[str] | None, typer.Option(help="For a sweep: a column of sweep.csv to draw.")
    ] = None,
    output: Destination = None,
) -> None:
    """Draw a run, a convergence study or a sweep, as PNG and PDF."""
    from lcsim.results.study import read_study

    if read_study(folder):
        from lcsim.plots.studies import plot_study

        of_runs = {"--times": times, "--slice": plane, "--animate": animate, "--mesh": mesh}
        of_runs |= {"--electrodes": electrodes, "--defects": defects}
        if idle := [flag for flag, given in of_runs.items() if given]:
            screen.warn(f"{', '.join(idle)}: no effect on a study. Plot one of its runs.")
        screen.wrote(plot_study(folder, output or folder, column))
        return
    from lcsim.plots.overlays import Overlays
    from lcsim.plots.runs import plot_run

    run, overlays = _load(folder, plane), Overlays(mesh, electrodes, defects)
    if column:
        screen.warn(f"--column has no effect, as {folder} is no sweep.")
    chosen = listed("--times", times, float, "" if run.units.counts_steps else run.units.time)
    paths = plot_run(run, output or folder / "plots", chosen, plane, animate, overlays)
    _announce(folder, paths)


def defects(folder: ResultsFolder, output: Destination = None) -> None:
    """Find defects: points with their charges and tracks, and in 3D lines for ParaView."""
    from lcsim.plots.defects import trace_defects

    columns, rows, paths = trace_defects(load(folder), output or folder / "defects")
    changes = [
        row
        for i, row in enumerate(rows)
        if i in (0, len(rows) - 1) or row[1::2] != rows[i - 1][1::2]
    ]
    screen.table("Defects, at the start, the end, and where their number changes", columns, changes)
    _announce(folder, paths, shown=6)


def report(folder: ResultsFolder, plane: Slice = None, output: Destination = None) -> None:
    """Write one self-contained HTML page about a run, to send to a colleague."""
    from lcsim.plots.report import write_report

    path = output or folder / "report.html"
    write_report(_load(folder, plane), path, plane)
    _announce(folder, [path])
