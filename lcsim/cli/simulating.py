"""The commands that simulate."""

from typing import Annotated, Unpack

import typer

import lcsim
from lcsim import parallel
from lcsim.cli import screen
from lcsim.cli.options import ConfigFile, Shared, conclude, listed, simulating
from lcsim.cli.verify import show_verification
from lcsim.errors import SolverError
from lcsim.simulation.invocation import Settings, invoked

_LONGEST_ARRAY = 1001


@simulating
def run(
    config: ConfigFile,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the newest checkpoint, if there is one.")
    ] = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Then measure its errors, as lcsim verify does.")
    ] = False,
    **options: Unpack[Shared],
) -> None:
    """Simulate. For several cores: mpiexec -n 4 lcsim run CONFIG"""
    done = lcsim.run(config, resume=resume, verify=verify, **options)
    from lcsim.results.analysis.description import outcome

    if parallel.is_root():
        screen.table("Done", [], [*outcome(done), ("results", done.path)])
        if verify:
            show_verification(done.path)
        screen.say(f"Next: lcsim plot {done.path}")


@simulating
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
    **options: Unpack[Shared],
) -> None:
    """Measure errors and rates in space or time. Flags replace the config's 'convergence' keys."""
    found = lcsim.convergence(
        config, refine=refine, levels=listed("--levels", levels, int), reference=reference,
        reference_steps=reference_steps, reference_scheme=reference_scheme, measure=measure,
        **options,
    )  # fmt: skip
    from lcsim.results.analysis.norms import ERRORS

    forms = {name + end: form for name in ERRORS for end, form in (("", ".3e"), ("_rate", ".2f"))}
    rows = [
        [
            row["level"],
            *(format(row[name], form) if name in row else "" for name, form in forms.items()),
        ]
        for row in found.rows
    ]
    columns = ["level", *(head for name in ERRORS for head in (name, "rate"))]
    against = f"the run {found.reference}" if found.reference else "the exact solution"
    screen.table(f"\nErrors in {found.refine}, against {against}", columns, rows)
    conclude(found)


@simulating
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
    **options: Unpack[Shared],
) -> None:
    """Run a config for a range of values. The same command again does only what is missing."""
    if count:
        _count_tasks(config, vary or [], stride, options["set"])
        return
    found = lcsim.sweep(
        config, vary=vary or [], jobs=jobs, index=index, stride=stride, continuation=continuation,
        **options,
    )  # fmt: skip
    from lcsim.plots.studies import headline_columns

    columns = [*found.keys, "status", *headline_columns(found.rows)]
    rows = [[row.get(name, "") for name in columns] for row in found.rows]
    screen.table("\nAt the end of each run", columns, rows)
    screen.wrote(found.files)
    if found.failed:
        raise SolverError(found.warnings[0])


def _count_tasks(config: ConfigFile, vary: list[str], stride: int | None, set: Settings) -> None:
    from lcsim.studies.sweep.runner import Sweep

    with invoked(config, None, "-sweep", set) as call:
        total = len(Sweep(call, vary, False).points)
    screen.say(str(tasks := min(total, stride or total)))
    if tasks > _LONGEST_ARRAY:
        screen.warn(
            f"SLURM's arrays end at {_LONGEST_ARRAY:,} tasks by default. "
            "With --stride 1000, here and for sbatch, each task takes several points."
        )
