"""`lcsim fit`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

import lcsim
from lcsim.cli import screen
from lcsim.cli.options import ConfigFile, Shared, conclude, simulating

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


@simulating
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
    **options: Unpack[Shared],
) -> None:
    """Find the values of keys that explain data, or that meet targets. The same command resumes.

    --set also takes FILE:KEY=VALUE for one file's config, and a gain, an offset or a delay.
    """
    found = lcsim.fit(
        config, data=data, free=free, column=column or [], area=size or [], sheet=sheet or [],
        waveform=[*map(str, waveform or [])], decimal=decimal, known=known or [], starts=starts,
        **options,
    )  # fmt: skip
    _print(found.record)
    conclude(found)


def _print(found: "JsonObject") -> None:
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
