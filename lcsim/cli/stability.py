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


def stability(
    folder: ResultsFolder,
    modes: Annotated[int, typer.Option(min=1, max=100, metavar="N", help="How many to find.")] = 6,
    time: Time = None,
    verify: Verify = None,
) -> None:
    """The slowest modes of a saved state and their rates. A negative rate grows."""
    with Progress() as progress:
        found = lcsim.stability(folder, modes=modes, time=time, verify=verify, observer=progress)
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
    screen.say(f"The state is {verdict}.")
    for note in found.notes:
        screen.say(note)
    conclude(found, most_files=4)


@simulating
def threshold(
    config: ConfigFile,
    vary: Annotated[str, _VARY],
    branches: Annotated[bool, _BRANCHES] = False,
    verify: Verify = None,
    **options: Unpack[Shared],
) -> None:
    """The value of a key at which the config's state loses its stability."""
    found = lcsim.threshold(config, vary=vary, branches=branches, verify=verify, **options)
    if branches:
        rows = [[*row.values()] for row in found.bifurcations]
        screen.table("\nBifurcations", ["kind", found.key, "branch"], rows)
    verdict = f"The state loses its stability at {found.key} = {found.value:.6g}, in a {found.kind}"
    screen.say(f"{verdict} ({found.solves} solves).", "bold")
    if found.error is not None:
        screen.say(
            f"The mesh's error in that is {found.error:.2g}. The best value is {found.best:.6g}."
        )
    for note in found.notes:
        screen.say(note)
    conclude(found)
