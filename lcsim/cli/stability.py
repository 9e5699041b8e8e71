"""`lcsim stability` and `lcsim threshold`."""

import math
from typing import Annotated, Unpack

import typer

import lcsim
from lcsim.cli import screen
from lcsim.cli.options import ConfigFile, ResultsFolder, Shared, Time, Verify, conclude, simulating
from lcsim.cli.progress import Progress

_VARY = typer.Option(metavar="KEY=LOW:HIGH", help="The key, and the range to search.")
_BRANCHES = typer.Option("--branches", help="Follow the equilibria, and draw their bifurcations.")
_PERIOD = typer.Option(
    metavar="x=LOW:HIGH",
    help="In a 1D cell, also try stripes of these periods, in the mesh's unit. Their wave vector "
    "lies along x, y, an angle in degrees from x, or any.",
)


def _wave(period: float, direction: float | None, unit: str) -> str:
    from lcsim.studies.lateral.periods import along

    return f"the period {period:.5g} {unit}".strip() + f", with its wave vector {along(direction)}"


def stability(
    folder: ResultsFolder,
    modes: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="How many to find.")] = 6,
    time: Time = None,
    period: Annotated[str | None, _PERIOD] = None,
    verify: Verify = None,
) -> None:
    """The slowest modes of a saved state and their rates. A negative rate grows."""
    with Progress() as progress:
        found = lcsim.stability(
            folder, modes=modes, time=time, period=period, verify=verify, observer=progress
        )
    rows = []
    for k, rate in enumerate(found.rates.tolist()):
        if found.is_neutral[k]:
            rows.append([k + 1, rate, "", "neutral by symmetry"])
        else:
            rows.append([k + 1, rate, 1 / abs(rate or math.nan), "grows" if rate < 0 else "decays"])
    heads = ["rate (1/s)", "time (s)"] if found.time_unit else ["rate", "time"]
    if found.errors is not None:
        heads.insert(1, "error from the mesh")
        for row, error in zip(rows, found.errors.tolist(), strict=True):
            row.insert(2, f"{error:.2g}")
    screen.table("The slowest modes", ["mode", *heads, ""], rows)
    verdict = "stable" if found.is_stable else f"unstable, with {found.grows.sum()} growing mode(s)"
    if found.has_torque and not found.grows.any():
        verdict = "no equilibrium: no mode grows, but only because the mesh holds its defects"
    if found.is_undecided and not found.grows.any():
        verdict = "not shown to be stable: no mode grows, but the mesh may hold its defects"
    if found.period:
        rate = f"{found.wave_rate:.5g}" + "/s" * bool(found.time_unit)
        rate += (
            ""
            if found.wave_error is None
            else f", with an error of {found.wave_error:.2g} from the mesh"
        )
        wave = _wave(found.period, found.direction, found.length_unit)
        screen.say(f"The softest wave has {wave}. Its rate is {rate}.")
        if found.wave_grows:
            verdict = (
                f"{verdict}, and that wave grows too"
                if found.grows.any()
                else "unstable, as that wave grows"
            )
    screen.say(f"The state is {verdict}.")
    for note in found.notes:
        screen.say(note)
    conclude(found, most_files=10 if found.period else 4)


@simulating
def threshold(
    config: ConfigFile,
    vary: Annotated[str, _VARY],
    branches: Annotated[bool, _BRANCHES] = False,
    period: Annotated[str | None, _PERIOD] = None,
    verify: Verify = None,
    **options: Unpack[Shared],
) -> None:
    """The value of a key at which the config's state loses its stability."""
    found = lcsim.threshold(
        config, vary=vary, branches=branches, period=period, verify=verify, **options
    )
    if branches:
        rows = [[*row.values()] for row in found.bifurcations]
        screen.table("\nBifurcations", ["kind", found.key, "branch"], rows)
    verdict = f"The state loses its stability at {found.key} = {found.value:.6g}, in a {found.kind}"
    screen.say(f"{verdict} ({found.solves} solves).", "bold")
    if found.error is not None:
        screen.say(
            f"The mesh's error in that is {found.error:.2g}. The best value is {found.best:.6g}."
        )
    if found.period:
        wave = _wave(found.period, found.direction, found.length_unit)
        screen.say(f"The wave that grows first has {wave}.", "bold")
        if found.period_error is not None:
            screen.say(f"The mesh's error in that period is {found.period_error:.2g}.")
    elif period:
        screen.say("A uniform mode grows first, before any wave that was searched.", "bold")
    for note in found.notes:
        screen.say(note)
    conclude(found)
