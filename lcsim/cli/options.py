"""Arguments and flags that several commands share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from lcsim.errors import InputError

T = TypeVar("T")

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config file.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a config key, such as time.dt=0.005."),
]
OutputFolder = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="The results folder. Default: in results/."),
]
Destination = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="PATH", help="Where to write. Default: inside DIR."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="First remove what lcsim wrote to the folder before.")
]
Walltime = Annotated[
    str | None,
    typer.Option(metavar="HH:MM:SS", help="Checkpoint and exit with 75 before this time is up."),
]
Time = Annotated[
    float | None,
    typer.Option(help="Use the snapshot nearest to this time, in s for a material. Default: last."),
]


def seconds(walltime: str | None) -> float | None:
    """HH:MM:SS, MM:SS or DAYS-HH[:MM[:SS]] as in SLURM, or else seconds."""
    if walltime is None:
        return None
    days, dash, clock = walltime.rpartition("-")
    clock += ":0" * (2 - clock.count(":")) * bool(dash)
    try:
        parts = [float(part) for part in reversed(clock.split(":"))]
        total = sum(part * 60**k for k, part in enumerate(parts)) + 86400 * (
            int(days) if dash else 0
        )
    except ValueError:
        parts, total = [], math.nan
    if len(parts) > 3 or not 0 <= total < math.inf:
        raise InputError(
            f"--walltime: '{walltime}' is no duration. Write HH:MM:SS, as in 01:30:00."
        )
    return total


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
