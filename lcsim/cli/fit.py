"""`lcsim fit`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import parallel
from lcsim.cli import screen
from lcsim.cli.options import ConfigFile, OutputFolder, Overwrite, Walltime
from lcsim.cli.simulating import begin
from lcsim.errors import InputError

if TYPE_CHECKING:
    from lcsim.results.files import JsonObject


class Waveform(StrEnum):
    sine = "sine"
    square = "square"
    triangle = "triangle"


class Decimal(StrEnum):
    point = "point"
    comma = "comma"


_DATA = typer.Option(
    metavar="FILE", help="A table or workbook of measurements. Repeat it for several files."
)
_FREE = typer.Option(
    metavar="KEY[=LOW:HIGH],...",
    help="The keys to fit, from the config's values; or QUANTITY.gain, QUANTITY.offset, delay.",
)
_SET = typer.Option(
    "--set",
    metavar="[FILE:]KEY=VALUE",
    help="Change a config key, for all files or for one; or give a gain, an offset or a delay.",
)
_COLUMN = typer.Option(
    metavar="NAME=MEANING", help="What a column is: a key, a quantity with its unit, or ignore."
)
_SIZE = typer.Option(
    "--area", "--length", metavar="'1 cm2'", help="Of the electrodes, for data in F."
)
_SHEET = typer.Option(metavar="NAME", help="The sheet of a workbook. Repeat it for several.")
_WAVEFORM = typer.Option(case_sensitive=False, help="How peak voltages convert to RMS.")
_DECIMAL = typer.Option(help="The decimal mark, if a file does not show it.")
_KNOWN = typer.Option(
    metavar="NAME[=ERROR],...",
    help="What you know better than usual, as in thickness=0.2%,pretilt.",
)
_STARTS = typer.Option(min=0, help="Other starts to try. Default: some, if the fit is poor.")


def fit(
    config: ConfigFile,
    data: Annotated[list[Path], _DATA],
    free: Annotated[list[str], _FREE],
    column: Annotated[list[str] | None, _COLUMN] = None,
    size: Annotated[list[str] | None, _SIZE] = None,
    sheet: Annotated[list[str] | None, _SHEET] = None,
    waveform: Annotated[list[Waveform] | None, _WAVEFORM] = None,
    decimal: Annotated[Decimal | None, _DECIMAL] = None,
    known: Annotated[list[str] | None, _KNOWN] = None,
    starts: Annotated[int | None, _STARTS] = None,
    output: OutputFolder = None,
    settings: Annotated[list[str] | None, _SET] = None,
    overwrite: Overwrite = False,
    walltime: Walltime = None,
) -> None:
    """Find the values of keys that explain data, or that meet targets. The same command resumes."""
    with begin(walltime) as stop:
        from lcsim.cli.progress import Progress, show_readings
        from lcsim.inputs.config.reader import load_document
        from lcsim.simulation.setup.case import default_folder
        from lcsim.studies.fit.inputs import Inputs, is_for_the_fit
        from lcsim.studies.fit.request import Request

        own = [each for each in settings or [] if is_for_the_fit(each)]
        with parallel.together():
            document = load_document(config, [each for each in settings or [] if each not in own])
        if not (keys := _listed(free)):
            raise InputError("--free: give a key, as in material.K11.")
        request = Request(
            data, keys, column or [], size or [], sheet or [], [*map(str, waveform or [])],
            decimal, own, starts, _listed(known or []),
        )  # fmt: skip
        inputs = Inputs(document, request, folder := output or default_folder(config, "-fit"))
        show_readings(inputs.read())
        for warning in inputs.warnings:
            screen.warn(warning)
        from lcsim.studies.fit.job import RESULT, Fitting

        with Progress():
            found = (fitting := Fitting(inputs, stop, screen.say)).run(overwrite)
    _print(found, inputs.calibration.notes)
    if not fitting.was_complete:
        screen.wrote(folder / n for n in (RESULT, "fitted.yaml", "fit.csv", "fit.png", "fit.pdf"))


def _listed(flags: list[str]) -> list[str]:
    return [word.strip() for each in flags for word in each.split(",") if word.strip()]


def _print(found: "JsonObject", said: list[str]) -> None:
    """A fit of an earlier release has only values, errors, correlations and warnings."""
    keys, totals = list(found["values"]), found.get("total_errors")
    plain = {
        key: {"value": f"{v:.5g}", "unit": "", "scale": 1} for key, v in found["values"].items()
    }
    shown: JsonObject = found.get("shown", plain)

    def amount(key: str, value: float, digits: int = 2, sign: str = "") -> str:
        scaled = value / shown[key]["scale"]
        return f"{float(f'{scaled:.{digits}g}'):{sign}g}"

    rows = [
        [str(k), key, shown[key]["value"], amount(key, found["errors"][key])]
        + [amount(key, totals[key]) if totals else "", shown[key]["unit"]]
        + [f"{each:+.3f}" for each in found["correlations"][key].values()]
        for k, key in enumerate(keys, 1)
    ]
    heads = ["", "key", "value", "standard error", "total error", "unit", *(row[0] for row in rows)]
    screen.table("\nFitted values, errors and correlations", heads, rows)
    heads = [f"{key.removeprefix('material.')} {shown[key]['unit']}".strip() for key in keys]
    moves = {
        f"{name}: {each['step']}": each["shifts"]
        for name, each in found.get("held_fixed", {}).items()
    }
    moves |= {"mesh and steps: converged": found["mesh_shifts"]} if found.get("mesh_shifts") else {}
    if moves:
        rows = [
            [name, *(amount(key, own[key], sign="+") for key in keys)]
            for name, own in moves.items()
        ]
        screen.table("How far the values move with what is held fixed", ["", *heads], rows)
    if rivals := found.get("rivals"):
        rows = [
            [f"{r['misfit']:.3g} ×", *(amount(key, r["values"][key], 4) for key in keys)]
            for r in rivals
        ]
        screen.table("Rival minima", ["misfit", *heads], rows)
    for note in (each for each in found.get("notes", []) if each not in said):
        screen.say(f"note: {note}.")
    for warning in found["warnings"]:
        screen.warn(warning)
