"""`lcsim stability`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import load, parallel
from lcsim.cli import screen
from lcsim.cli.options import ResultsFolder, Time

if TYPE_CHECKING:
    from lcsim.numerics.solvers.eigenvalues.spectrum import Spectrum
    from lcsim.results.run import Run

_MOST_DRAWN = 12


def stability(
    folder: ResultsFolder,
    modes: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="How many to find.")] = 6,
    time: Time = None,
) -> None:
    """The slowest modes of a saved state and their rates. A negative rate grows."""
    from lcsim.cli.progress import Progress

    with parallel.together():
        index = (run := load(folder)).index_at(time)
    from lcsim.studies.stability import stability_of

    with Progress():
        found = stability_of(run, index, modes)
    _print(run, found.spectrum)
    for warning in found.warnings:
        screen.warn(warning)
    screen.wrote(parallel.on_root(lambda: _write(run, index, found.spectrum))[:4])


def _print(run: "Run", spectrum: "Spectrum") -> None:
    rows = []
    for k, rate in enumerate(spectrum.rates.tolist()):
        if spectrum.is_neutral[k]:
            rows.append([k + 1, rate, "", "neutral by symmetry"])
        else:
            rows.append([k + 1, rate, 1 / abs(rate or math.nan), "grows" if rate < 0 else "decays"])
    heads = ["rate (1/s)", "time (s)"] if run.units.time else ["rate", "time"]
    screen.table("The slowest modes", ["mode", *heads, ""], rows)
    if growing := int(spectrum.grows.sum()):
        screen.say(f"The state is unstable, with {growing} growing mode(s).")
    else:
        screen.say("The state is stable.")


def _write(run: "Run", index: int, spectrum: "Spectrum") -> list[Path]:
    from lcsim.plots import stability, style
    from lcsim.results.derived import note_derived
    from lcsim.results.files import write_table

    rows, titles, unit = [], [], "/s" if run.units.time else ""
    for k, rate in enumerate(spectrum.rates.tolist()):
        grows, is_neutral = int(spectrum.grows[k]), int(spectrum.is_neutral[k])
        rows.append({"mode": k + 1, "rate": rate, "grows": grows, "neutral": is_neutral})
        fate = f"{rate:.4g}{unit}, {'grows' if grows else 'decays'}"
        titles.append(f"mode {k + 1}: {'neutral' if is_neutral else fate}")
    write_table(table := run.path / "stability.csv", list(rows[0]), rows)
    drawn = stability.modes(run, index, spectrum.shapes[:_MOST_DRAWN], titles[:_MOST_DRAWN])
    files = [run.path / "stability" / f"mode-{row['mode']}.vtu" for row in rows]
    stability.write_modes(run, index, spectrum.shapes, files)
    paths = [table, *style.save(drawn, run.path / "stability" / "modes"), *files]
    note_derived(run.path, paths)
    return paths
