"""A verification as a study: its runs, its folder and verify.json."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import partial

from lcsim import parallel
from lcsim.errors import InputError, SolverError, Stopped
from lcsim.inputs.config.changes import INCIDENTAL
from lcsim.results.analysis.description import duration, percent
from lcsim.results.derived import note_derived
from lcsim.results.files import JsonObject, write_json
from lcsim.results.folder import FORMAT_VERSION, Folder
from lcsim.results.run import Run
from lcsim.results.study import VERIFY_FILE, VerifyResult, read_study
from lcsim.simulation.invocation import Invocation
from lcsim.simulation.setup.case import Case, prepare, search_path_of
from lcsim.simulation.setup.claim import refuse_changes
from lcsim.simulation.setup.memory import check_fits
from lcsim.simulation.setup.size import Size
from lcsim.studies import members
from lcsim.studies.refinements import has_electrode_edges
from lcsim.studies.verify import blind_spots, quantities, states
from lcsim.studies.verify.budget import Budget, budgets, settings_for, worst_by_source
from lcsim.studies.verify.design import CORE, MESH, ORIGINAL, STEPS, Design
from lcsim.studies.verify.light import computed_optics, optical_numbers
from lcsim.studies.verify.quantities import Census, Quantity

_SOURCES = {MESH: "the mesh", STEPS: "the time steps", CORE: "the enlarged core"}
_RICHER = {MESH: "on a finer mesh", STEPS: "with shorter steps", CORE: "with a smaller core"}
# A relative error below this may be the solver's own, which need not converge.
_NEGLIGIBLE = 1e-3


def _case_of(run: Run) -> Case:
    if run.status != "complete":
        raise InputError(
            f"{run.path} is not complete: its status is '{run.status}'. "
            "Finish it first, with lcsim run --resume."
        )
    if run.config.time.end == 0:
        raise InputError(
            f"{run.path} has time.end: 0, so its Q is the config's own and was not computed. "
            "For the mesh's error in its potential, use lcsim convergence --in space."
        )
    case = prepare(run.config, search_path=search_path_of(run.path))
    try:
        parallel.on_root(lambda: refuse_changes(run.folder, case, INCIDENTAL))
    except InputError:
        raise InputError(
            f"a mesh or pattern file of {run.path} has changed since the run, so the run cannot be "
            "repeated. Restore that file."
        ) from None
    return case


def _claim(design: Design, folder: Folder) -> None:
    """Members that belong to an earlier state of the run are of no more use."""
    run, configs = design.run, {name: m.config.as_dict(True) for name, m in design.members.items()}
    state = [run.info["started"], run.info["step"], run.diagnostics["energy"][-1]]
    digests = {
        name: hashlib.sha256(repr([state, config]).encode()).hexdigest()[:16]
        for name, config in configs.items()
    }
    known = read_study(folder.path).get("members", {})
    if not known and any(folder.path.glob("*")):
        raise InputError(f"{folder.path} holds other files, and verify needs it. Move them.")
    for name in digests:
        if known.get(name) != digests[name]:
            members.discard(folder.path / name)
    members.declare(folder.path, "verify", VERIFY_FILE, members=known | digests)
    folder.keep_mesh(design.case.layout.geometry.meshed)


def _forecast(design: Design) -> str:
    names = ", ".join(design.members)
    seconds = design.seconds() * design.run.info["ranks"] / parallel.size()
    largest = max(member.cost for member in design.members.values())
    return (
        f"Verifying {design.run.path} takes {len(design.members)} more run(s): {names}. The "
        f"largest is {largest:g} times the work, and all should take about "
        f"{duration(parallel.on_root(lambda: seconds), with_tenths=False)}."
    )


def _warnings(
    design: Design, runs: Mapping[str, Run], found: Mapping[str, Budget]
) -> Iterator[str]:
    for source, phrase in _SOURCES.items():
        diverging = [
            name
            for name, budget in found.items()
            if (part := budget.parts[-1].get(source))
            and part.diverges
            and budget.relative(part.error) > _NEGLIGIBLE
        ]
        if diverging:
            yield (
                f"refining {phrase} does not make {', '.join(diverging[:4])} converge yet, so the "
                "true error may be larger than stated. Verify again with a higher --levels."
            )
    if design.enlargement > 1 and not design.run.config.material:
        yield (
            "the cores of defects were enlarged, and the errors hold only a part of that. "
            "Raise mesh.adapt.max_vertices until the run no longer says so."
        )
    finest = design.series[0].names[-1]
    for warning in (info := runs[finest].info)["warnings"][info["warnings_about_inputs"] :]:
        yield f"even in the run {finest}, {warning}"


def _verdict(found: Mapping[str, Budget], different: str | None) -> str:
    if different:
        return f"A different state: {different}. Do not trust this run, or these errors."
    errors = {name: each.relative(each.error(each.worst_moment)) for name, each in found.items()}
    name, source = max(errors, key=errors.__getitem__), next(iter(worst_by_source(found)))
    return (
        f"The largest error is {percent(errors[name])}, in {name}. "
        f"Most of it comes from {_SOURCES[source]}."
    )


def _assess(design: Design, runs: Mapping[str, Run], accuracy: float) -> JsonObject:
    run = design.run
    censuses = {name: Census.of(each, -1) for name, each in runs.items()}

    def measure(name: str) -> dict[str, Quantity]:
        own = quantities.diagnostics(runs[name], design.times, run)
        own |= quantities.defects(runs[name], censuses[name], censuses[ORIGINAL])
        return own | (optical_numbers(runs[name], design.optics) if design.optics else {})

    measured = {name: measure(name) for name in runs}
    found, distances, different = budgets(design, measured), {}, None
    for series in reversed(design.series):
        name = series.names[-1]
        both = censuses[ORIGINAL], censuses[name]
        distances[series.source], how = states.compare(run, runs[name], both)
        different = f"{_RICHER[series.source]} {how}" if how else different
    uncured = blind_spots.of_the_config(design, runs[design.series[0].names[-1]])
    warnings = [*uncured, *blind_spots.of_the_run(design, measured[ORIGINAL])]
    warnings += _warnings(design, runs, found)
    if lost := [name for name in measured[ORIGINAL] if name not in found]:
        warnings.append(
            f"the richer runs do not all have {', '.join(lost[:6])}, which get no error."
        )
    worst = worst_by_source(found)
    return {
        "format_version": FORMAT_VERSION,
        "verdict": _verdict(found, different),
        "different_state": different,
        "quantities": {name: each.as_record(design.times.tolist()) for name, each in found.items()},
        "dominant": next(iter(worst)),
        "relative_errors": {source: error for source, (error, _, _) in worst.items()},
        "distances": distances,
        "accuracy": accuracy,
        "settings": None if different or uncured else settings_for(design, found, accuracy),
        "is_complete": not uncured,
        "runs": list(design.members),
        "singular_edges": has_electrode_edges(design.case.layout),
        "warnings": warnings,
    }


def verify_run(
    run: Run,
    call: Invocation,
    accuracy: float = 0.01,
    levels: int | None = None,
    dry_run: bool = False,
) -> VerifyResult:
    """All ranks call this together."""
    if not 1e-8 <= accuracy < 1:
        raise InputError(f"--accuracy: {accuracy:g} is out of range. Give a part, as 0.01 for 1%.")
    if levels is not None and not 1 <= levels <= 6:
        raise InputError(f"--levels: {levels} is out of range. Give 1 to 6.")
    case, folder = _case_of(run), Folder(run.path / "verify")
    with parallel.together():
        design = Design(run, case, computed_optics(run), levels)
    call.say(forecast := _forecast(design))
    for member in design.members.values():  # better to hear it now than after the other runs
        if not member.config.mesh.path:
            check_fits(member.config, parallel.size(), Size.of(member.config.mesh))
    if dry_run:
        return VerifyResult(run.path, [], [], forecast, {}, None, None, None)
    parallel.on_root(partial(_claim, design, folder))
    for name, member in design.members.items():
        call.say(f"run {name}")
        try:
            members.complete(member.config, folder.path / name, call, warns=False)
        except SolverError as error:
            raise SolverError(
                f"the richer run {name} failed, so this run is in doubt: {error}"
            ) from None
    with parallel.together():
        runs = {ORIGINAL: run} | {name: Run(folder.path / name) for name in design.members}
    found = parallel.on_root(partial(_assess, design, runs, accuracy))
    found["warnings"] += blind_spots.of_marginal_stability(design, runs)
    if found["warnings"] and not found["different_state"]:
        found["verdict"] += " Mind the warnings: it may be larger."
    path = run.path / VERIFY_FILE
    parallel.on_root(partial(write_json, path, found))
    parallel.on_root(partial(note_derived, run.path, [path]))
    warnings = [found["verdict"]] * bool(found["different_state"]) + found["warnings"]
    return VerifyResult(
        run.path, [path], warnings, found["verdict"], found["quantities"],
        found["different_state"], found["dominant"], found["settings"],
    )  # fmt: skip


def verify_after_run(run: Run, call: Invocation) -> VerifyResult:
    """The run's own command would now refuse its folder, or overwrite it."""
    try:
        return verify_run(run, call)
    except Stopped as stopped:
        rest = f"The run itself is complete. Continue with lcsim verify {run.path}."
        raise Stopped(str(stopped).replace("The same command goes on.", rest)) from None
