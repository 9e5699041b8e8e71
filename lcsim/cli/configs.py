"""The commands that come before a simulation."""

import json
from pathlib import Path
from typing import Annotated

import typer

from lcsim import examples, initial_state
from lcsim.cli import screen
from lcsim.cli.options import ConfigFile, Settings


def init(
    example: Annotated[str | None, typer.Argument(help="Leave it out to see the list.")] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to put it.")
    ] = Path(),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file of that name.")
    ] = False,
) -> None:
    """List the shipped examples, or copy one here."""
    if example is None:
        screen.table("Examples", [], examples.catalogue().items())
        screen.say("Next: lcsim init constant_director")
        return
    paths = examples.copy(example, output, overwrite)
    screen.wrote(paths)
    text = paths[0].read_text("utf-8")
    command = next((study for study in ("convergence", "sweep") if f"\n{study}:" in text), "run")
    screen.say(f"Next: lcsim {command} {paths[0]}")


def check(
    config: ConfigFile,
    settings: Settings = None,
    ranks: Annotated[
        int, typer.Option(min=1, help="Estimate the memory for this many MPI ranks.")
    ] = 1,
) -> None:
    """Validate a config, and show its size and which of the paper's hypotheses hold."""
    from lcsim.cli.progress import show_problem
    from lcsim.inputs.config.quantities import section
    from lcsim.inputs.config.reader import load_document, validate
    from lcsim.simulation.setup.advice import notes_for, warnings_for
    from lcsim.simulation.setup.inheritance import from_other_run
    from lcsim.simulation.setup.limits import beyond_small_indices
    from lcsim.simulation.setup.stand_in import case_to_check

    document = load_document(config, settings or [])
    if section(document.data, "time") is None:
        _check_state(config, settings or [])
        return
    case = case_to_check(validate(document))
    from_other_run(case)
    show_problem(case, ranks)
    for note in notes_for(case):
        screen.say(note)
    for warning in warnings_for(case, ranks, ranks):
        screen.warn(warning)
    if problem := beyond_small_indices(case.config, case.size):
        screen.warn(f"{problem}.")
    screen.say(f"{config} is valid.", "green")


def _check_state(config: Path, settings: list[str]) -> None:
    from lcsim.cli.progress import Progress
    from lcsim.inputs.config.stand_ins import needed_to_run
    from lcsim.optics.indices import has_indices

    state = initial_state(config, set=settings, observer=Progress())
    lacks_indices = not has_indices(state.config.material, state.config.optics)
    screen.say(f"mesh: {state.dimension}D, {len(state.points):,} vertices")
    command = f"lcsim optics {config}" + " --n-o N --n-e N" * lacks_indices
    screen.say(f"{config} can be imaged, with '{command}', but not run.", "yellow")
    screen.say(f"A run needs {needed_to_run(state.config.lacking)}.")


def schema() -> None:
    """Print a JSON Schema of the config, for completion in editors."""
    from lcsim.inputs.config.reader import json_schema

    print(json.dumps(json_schema(), indent=2))


def doctor() -> None:
    """Check MPI, parallel HDF5, MUMPS and the compiler, and say how to mend what is missing."""
    from lcsim.cli.doctor import examine

    findings = examine()
    rows = [
        (f.part, "ok" if f.ok else "MISSING" if f.needed else "absent", f.detail) for f in findings
    ]
    screen.table("The software stack", ["part", "", "found"], rows)
    for finding in findings:
        if not finding.ok:
            screen.say(f"{finding.part}: {finding.advice}")
    if any(finding.needed and not finding.ok for finding in findings):
        raise typer.Exit(2)
    screen.say("lcsim can simulate here.", "green")
