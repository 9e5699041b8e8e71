"""Arguments and flags that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from lcsim.cli import screen
from lcsim.cli.progress import Progress
from lcsim.errors import InputError
from lcsim.simulation.invocation import Options

if TYPE_CHECKING:
    from lcsim.results.study import StudyResult

T = TypeVar("T")

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config file.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a config key, such as time.dt=0.005."),
]
Destination = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="PATH", help="Where to write. Default: inside DIR."),
]
Time = Annotated[
    float | None,
    typer.Option(help="Use the snapshot nearest to this time, in s for a material. Default: last."),
]


_OUTPUT = typer.Option(
    "--output", "-o", metavar="DIR", help="The results folder. Default: in results/."
)
_OVERWRITE = typer.Option("--overwrite", help="First remove what lcsim wrote to the folder before.")
Walltime = Annotated[
    str | None,
    typer.Option(metavar="HH:MM:SS", help="Checkpoint and exit with 75 before this time is up."),
]
Verify = Annotated[
    bool | None,
    typer.Option(
        "--verify/--no-verify",
        help="Measure the mesh's error. Default: if that takes at most three times as long.",
        show_default=False,
    ),
]


class Shared(Options):
    output: Path | None


def _shared(
    output: Annotated[Path | None, _OUTPUT] = None,
    settings: Settings = None,
    overwrite: Annotated[bool, _OVERWRITE] = False,
    walltime: Walltime = None,
) -> None:
    """The flags of every command that simulates."""


def simulating(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the shared flags, and hands them to it as `options` for its function."""

    @wraps(command)
    def with_options(settings: list[str] | None, **given: object) -> None:
        with Progress() as progress:
            command(**given, set=settings or [], observer=progress)

    own = [each for each in signature(command).parameters.values() if each.name != "options"]
    parameters = [*own, *signature(_shared).parameters.values()]
    with_options.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return with_options


def conclude(result: "StudyResult", most_files: int | None = None) -> None:
    for warning in result.warnings:
        screen.warn(warning)
    screen.wrote(result.files[:most_files])


def names_a_config(source: Path) -> bool:
    """Or else results. A missing file counts by its suffix, so that its error fits."""
    return source.is_file() or (source.suffix.lower() in (".yaml", ".yml") and not source.is_dir())


def listed(flag: str, text: str | None, kind: Callable[[str], T], unit: str = "") -> list[T] | None:
    if text is None:
        return None
    try:
        return [kind(item) for item in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag}: cannot read '{text}'. Give numbers with commas between, as in 10,20,40."
            + f" Convert them to {unit}." * bool(unit)
        ) from None
