"""`lcsim threshold`."""

import hashlib
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import parallel
from lcsim.cli import screen
from lcsim.cli.options import ConfigFile, OutputFolder, Overwrite, Settings, Walltime
from lcsim.cli.simulating import begin
from lcsim.errors import InputError

if TYPE_CHECKING:
    from lcsim.inputs.document import Document
    from lcsim.results.files import JsonObject
    from lcsim.results.run import Run
    from lcsim.studies.threshold import Bifurcation, Diagram, ThresholdSearch

_RESULT = "threshold.json"
_VARY = typer.Option(metavar="KEY=LOW:HIGH", help="The key, and the range to search.")
_BRANCHES = typer.Option("--branches", help="Follow the equilibria, and draw their bifurcations.")


def threshold(
    config: ConfigFile,
    vary: Annotated[str, _VARY],
    branches: Annotated[bool, _BRANCHES] = False,
    output: OutputFolder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    walltime: Walltime = None,
) -> None:
    """The value of a key at which the config's state loses its stability."""
    with begin(walltime) as stop, ExitStack() as held:
        from lcsim.cli.progress import Progress
        from lcsim.inputs.config.reader import load_document
        from lcsim.simulation.setup.advice import warnings_for
        from lcsim.simulation.setup.case import default_folder
        from lcsim.simulation.setup.plausibility import implausible_values

        with parallel.together():
            document = load_document(config, settings or [])
            key, ends, digest = _request(document, vary)
        folder = output or default_folder(config, "-threshold")
        parallel.on_root(lambda: _claim(folder, digest, overwrite, held))
        from lcsim.studies.threshold import ThresholdSearch

        with Progress():
            search = ThresholdSearch(document, key, ends, stop, screen.say)
            for warning in warnings_for(search.cell.case):
                screen.warn(warning)
            facts = _draw_branches(search, folder) if branches else {}
            found = search.threshold()
            for warning in implausible_values(search.cell.cases.of({key: found.value})):
                screen.warn(warning)
    run, facts["solves"] = search.as_run(found.point), search.continuation.solves
    verdict = f"The state loses its stability at {key} = {found.value:.6g}, in a {found.kind}"
    screen.say(f"{verdict} ({facts['solves']} solves).", "bold")
    screen.wrote(parallel.on_root(lambda: _write(folder, key, found, run, facts)))


def _request(document: "Document", vary: str) -> tuple[str, tuple[float, float], str]:
    """The key, the ends of its range, and a digest of all that is asked."""
    from lcsim.inputs.config.overrides import with_overrides
    from lcsim.inputs.config.reader import validate
    from lcsim.studies.unknowns import read_range, with_values

    key, _, text = (part.strip() for part in vary.partition("="))
    given = validate(at_rest := with_overrides(document, ["time.steady=true"]))
    key = f"constants.{key}" if key in given.constants else key
    ends = read_range(given, key, text, "--vary")
    if not math.isfinite(ends[1] - ends[0]):
        raise InputError(f"--vary {vary}: give both ends of the range, as in {key}=0:2.")
    for end in ends:
        validate(with_values(at_rest, {key: end}))
    meaning = repr([given.as_dict(meaning=True), key, ends])
    return key, ends, hashlib.sha256(meaning.encode()).hexdigest()[:16]


def _claim(folder: Path, digest: str, overwrite: bool, held: ExitStack) -> None:
    from lcsim.results.lock import locked
    from lcsim.results.study import read_study
    from lcsim.studies.members import declare

    held.enter_context(locked(folder))
    names = [_RESULT, "mode.png", "mode.pdf", "mode.vtu"]
    names += ["branches.csv", "branches.png", "branches.pdf"]
    earlier = [folder / name for name in names if (folder / name).exists()]
    if earlier and read_study(folder).get("digest") != digest and not overwrite:
        raise InputError(
            f"{folder} holds another threshold. Replace it with --overwrite, or choose another "
            "folder with -o."
        )
    declare(folder, "threshold", _RESULT, digest=digest)
    for path in earlier if overwrite else ():
        path.unlink()


def _draw_branches(search: "ThresholdSearch", folder: Path) -> "JsonObject":
    diagram, key = search.branches(), search.key
    met = [[row["kind"], row[key], row["branch"]] for row in diagram.bifurcations]
    screen.table("\nBifurcations", ["kind", key, "branch"], met)
    for warning in diagram.warnings:
        screen.warn(warning)
    screen.wrote(parallel.on_root(lambda: _write_diagram(folder, key, diagram)))
    search.continuation.solves, search.say = 1, lambda text: None
    names = ("kind", "value", "branch")
    return {"bifurcations": [dict(zip(names, each, strict=True)) for each in met]}


def _write_diagram(folder: Path, key: str, diagram: "Diagram") -> list[Path]:
    from lcsim.plots import stability, style
    from lcsim.results.files import write_table

    write_table(folder / "branches.csv", list(diagram.rows[0]), diagram.rows)
    drawn = stability.diagram(diagram.rows, diagram.bifurcations, key)
    return [folder / "branches.csv", *style.save(drawn, folder / "branches")]


def _write(
    folder: Path, key: str, found: "Bifurcation", run: "Run", facts: "JsonObject"
) -> list[Path]:
    from lcsim.plots import stability, style
    from lcsim.results.files import write_json
    from lcsim.results.folder import FORMAT_VERSION

    title = style.literal(f"{key.removeprefix('constants.')} = {found.value:.5g}")
    pictures = style.save(stability.modes(run, 0, found.mode[None], [title]), folder / "mode")
    stability.write_modes(run, 0, found.mode[None], [folder / "mode.vtu"])
    head = {"format_version": FORMAT_VERSION, "key": key, "value": found.value, "kind": found.kind}
    write_json(folder / _RESULT, head | facts)
    return [folder / _RESULT, *pictures, folder / "mode.vtu"]
