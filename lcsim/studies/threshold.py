"""A threshold as a study: its request, its folder and its files."""

import hashlib
import math
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.config.overrides import with_overrides
from lcsim.inputs.config.reader import validate
from lcsim.inputs.document import Document
from lcsim.results.files import write_json, write_table
from lcsim.results.folder import FORMAT_VERSION
from lcsim.results.lock import locked
from lcsim.results.run import Run
from lcsim.results.study import ThresholdResult, read_study
from lcsim.simulation.invocation import Invocation
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.plausibility import implausible_values
from lcsim.studies.lateral.periods import Periods, read_periods
from lcsim.studies.members import declare
from lcsim.studies.refinements import Allowance
from lcsim.studies.unknowns import read_range, with_values

if TYPE_CHECKING:
    from lcsim.studies.equilibria.bifurcations import Bifurcation, Diagram, ThresholdSearch
    from lcsim.studies.equilibria.mesh_error import MeshError

_RESULT = "threshold.json"


def find_threshold(
    call: Invocation, vary: str, branches: bool, verify: bool | None, period: str | None = None
) -> ThresholdResult:
    allowance = Allowance(verify)
    if branches and period is not None:
        raise InputError(
            "--branches follows uniform states, and cannot follow the stripes that --period finds. "
            "Give one of them. For the stripes' branch, use a 2D cell one period wide."
        )
    with parallel.together():
        key, ends, periods, digest = _request(document := call.document(), vary, period)
    with ExitStack() as held:
        parallel.on_root(lambda: _claim(call.folder, digest, call.overwrite, held))
        # Only now is Firedrake needed.
        from lcsim.studies.equilibria.bifurcations import Diagram, ThresholdSearch
        from lcsim.studies.equilibria.continuation import Continuation
        from lcsim.studies.lateral.continuation import LateralContinuation
        from lcsim.studies.lateral.onset import Onset, threshold_among

        continuation = partial(LateralContinuation, periods) if periods else Continuation
        search = ThresholdSearch(document, key, ends, call.stop, call.say, continuation)
        for warning in (warnings := warnings_for(search.cell.case)):
            call.observer.on_warning(warning)
        diagram, files = Diagram(), []
        if branches:
            diagram = search.branches()
            files = parallel.on_root(lambda: _write_diagram(call.folder, key, diagram))
            search.continuation.solves, search.say = 1, lambda text: None
        began = time.monotonic()
        found = threshold_among(periods, search) if periods else search.threshold()
        searching = time.monotonic() - began
        warnings += diagram.warnings + implausible_values(search.cell.cases.of({key: found.value}))
        run, solves = search.as_run(found.point), search.continuation.solves
        warnings += search.cell.warnings()
        onset = Onset(periods, search, found) if periods else None
        if onset and onset.wave:
            files += onset.write_mode(call.folder, run)
        else:
            files += parallel.on_root(lambda: _write_mode(call.folder, key, found, run))
        files += onset.write_curve(call.folder) if onset else []
        mesh, notes = _mesh_error(search, found, allowance, searching)
        warnings += [mesh.warning] if mesh.warning else []
        if onset and mesh.finer:
            onset.compare_with(mesh.finer)
        met = [
            {"kind": r["kind"], "value": r[key], "branch": r["branch"]}
            for r in diagram.bifurcations
        ]
        content = {"format_version": FORMAT_VERSION, "key": key, "value": found.value}
        content |= {"error": mesh.error, "best": mesh.best, "kind": found.kind, "solves": solves}
        content |= {"bifurcations": met} if branches else {}
        content |= onset.content() if onset else {}
        parallel.on_root(lambda: write_json(call.folder / _RESULT, content))
    files, warnings = [call.folder / _RESULT, *files], [*dict.fromkeys(warnings)]
    result = ThresholdResult(
        call.folder, files, warnings, key, found.value, found.kind, solves, met,
        mesh.error, mesh.best, notes,
    )  # fmt: skip
    return onset.added_to(result) if onset else result


def _mesh_error(
    search: "ThresholdSearch", found: "Bifurcation", allowance: Allowance, searching: float
) -> tuple["MeshError", list[str]]:
    """With a note if it is skipped. The second search starts near its end, and so is shorter."""
    from lcsim.studies.equilibria.mesh_error import MeshError, mesh_error

    if reason := allowance.reason_to_skip(
        0.7 * searching * 2**search.cell.layout.geometry.dimension
    ):
        return MeshError(), [f"The check of the mesh's error was skipped, as {reason}."]
    search.say("Searching again with the cells halved, for the mesh's error.")
    return mesh_error(search, found), []


def _request(
    document: Document, vary: str, period: str | None
) -> tuple[str, tuple[float, float], Periods | None, str]:
    """The key, the ends of its range, the periods, and a digest of all that is asked."""
    key, _, text = (part.strip() for part in vary.partition("="))
    given = validate(at_rest := with_overrides(document, ["time.steady=true"]))
    key = f"constants.{key}" if key in given.constants else key
    ends = read_range(given, key, text, "--vary")
    if not math.isfinite(ends[1] - ends[0]):
        raise InputError(f"--vary {vary}: give both ends of the range, as in {key}=0:2.")
    for end in ends:
        validate(with_values(at_rest, {key: end}))
    periods = None if period is None else read_periods(given, period)
    meaning = repr([given.as_dict(meaning=True), key, ends, *([periods] if periods else [])])
    return key, ends, periods, hashlib.sha256(meaning.encode()).hexdigest()[:16]


def _claim(folder: Path, digest: str, overwrite: bool, held: ExitStack) -> None:
    held.enter_context(locked(folder))
    names = [_RESULT, "mode.png", "mode.pdf", "mode.vtu"]
    for curve in ("branches", "neutral_curve"):
        names += [f"{curve}.{kind}" for kind in ("csv", "png", "pdf")]
    earlier = [folder / name for name in names if (folder / name).exists()]
    if earlier and read_study(folder).get("digest") != digest and not overwrite:
        raise InputError(
            f"{folder} holds another threshold. Replace it with --overwrite, or choose another "
            "folder with -o."
        )
    declare(folder, "threshold", _RESULT, digest=digest)
    for path in earlier if overwrite else ():
        path.unlink()


def _write_diagram(folder: Path, key: str, diagram: "Diagram") -> list[Path]:
    from lcsim.plots import stability, style

    write_table(folder / "branches.csv", list(diagram.rows[0]), diagram.rows)
    drawn = stability.diagram(diagram.rows, diagram.bifurcations, key)
    return [folder / "branches.csv", *style.save(drawn, folder / "branches")]


def _write_mode(folder: Path, key: str, found: "Bifurcation", run: Run) -> list[Path]:
    from lcsim.plots import stability, style

    title = style.literal(f"{key.removeprefix('constants.')} = {found.value:.5g}")
    pictures = style.save(stability.modes(run, 0, found.mode[None], [title]), folder / "mode")
    stability.write_modes(run, 0, found.mode[None], [folder / "mode.vtu"])
    return [*pictures, folder / "mode.vtu"]
