"""One job on a results folder: check the config, claim the folder, and start or resume the run."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path

from lcsim import parallel
from lcsim.errors import InputError, LcsimError, Stopped, StorageError
from lcsim.inputs.config.changes import as_begun
from lcsim.inputs.config.schema import Config
from lcsim.results.derived import mark_stale
from lcsim.results.files import JsonObject, write_text
from lcsim.results.folder import Folder, version_for
from lcsim.results.record import Record
from lcsim.simulation.observer import Observer
from lcsim.simulation.setup.advice import notes_for, warnings_for
from lcsim.simulation.setup.case import Case, prepare, search_path_of
from lcsim.simulation.setup.claim import (
    begun_with,
    claim,
    digests_of_files,
    is_finished,
    refuse_earlier_end,
)
from lcsim.simulation.setup.inheritance import from_other_run
from lcsim.simulation.setup.limits import beyond_small_indices, size_error
from lcsim.simulation.setup.readback import as_record, readings
from lcsim.simulation.stopping import StopRequests


def run_job(
    config: Config,
    output: Path,
    stop: StopRequests,
    resume: bool = False,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Path:
    began, folder, observer = time.perf_counter(), Folder(output), observer or Observer()
    if resume and overwrite:
        raise InputError("--resume keeps results and --overwrite removes them. Give only one.")
    if resume and (begun := parallel.on_root(lambda: begun_with(folder))):
        config = as_begun(begun, config)
    case = prepare(config, search_path=search_path_of(folder.path) if resume else (), in_parts=True)
    _ = case.fingerprints, case.size
    with ExitStack() as held:
        earlier = parallel.on_root(lambda: claim(folder, case, resume, overwrite, held))
        refuse_earlier_end(earlier.get("time", 0.0), config, folder)
        if is_finished(earlier, config):
            same = ", with the same time.dt," if config.time.end else ""
            more = "" if config.time.steady else f" A later time.end{same} extends it."
            observer.on_note(f"{folder.path} is complete already.{more}")
        else:
            _simulate(case, folder, earlier, stop, observer, began)
    return folder.path


def _simulate(
    case: Case,
    folder: Folder,
    earlier: JsonObject,
    stop: StopRequests,
    observer: Observer,
    began: float,
) -> None:
    observer.on_problem(case)
    notes = notes_for(case)
    for note in notes:
        observer.on_note(note)
    # Only now is Firedrake needed.
    from lcsim.numerics.fem.domain import Domain
    from lcsim.numerics.fem.runtime import HAS_SMALL_INDICES
    from lcsim.numerics.fem.verification import warnings_about_firedrake
    from lcsim.numerics.stepping.history import History
    from lcsim.simulation.adaptation.adapter import Adapter
    from lcsim.simulation.adaptation.policy import AdaptedMesh
    from lcsim.simulation.driver import Driver
    from lcsim.simulation.equations import Equations
    from lcsim.simulation.recording import checkpoints
    from lcsim.simulation.recording.recorder import Recorder

    plan, layout, warnings = case.plan, case.layout, warnings_about_firedrake()
    if HAS_SMALL_INDICES and (problem := beyond_small_indices(case.config, case.size)):
        raise size_error(case.config, f"{problem}. Activate such a Firedrake, or use fewer cells")
    saved, damage = parallel.on_root(
        lambda: checkpoints.newest_good(folder) if earlier else (None, [])
    )
    step, reached = (saved.step, saved.times[-1]) if saved else (0, 0.0)
    refuse_earlier_end(reached, case.config, folder)
    with parallel.together():
        inherited = None if saved else from_other_run(case)
    made = None
    if plan.adaptation and saved:
        made = parallel.on_root(lambda: AdaptedMesh.saved_in(folder.mesh_at(step)))
        layout = made.labelled.laid_out(layout)
    domain, history = checkpoints.load(saved, layout) if saved else (Domain(layout), History())
    adapter = Adapter(plan, made, case.layout, history) if plan.adaptation else None
    equations = adapter.equations_on(domain) if adapter else Equations.on(domain, plan)
    # Old results are given up only now that the equations are built.
    if saved is None:
        damage += _start_afresh(folder, had_checkpoints=bool(earlier.get("checkpointed")))
    else:
        for warning in parallel.on_root(lambda: mark_stale(folder.path)):
            observer.on_warning(warning)
    here = parallel.ranks_on_this_node()
    with parallel.together():
        advice = [*warnings, *warnings_for(case, parallel.size(), here), *damage]
    for warning in advice:
        observer.on_warning(warning)
    version = version_for(adapter is not None, flows=bool(case.config.flow))
    record = Record(folder, earlier if saved else {}, version)
    record.write(
        checkpointed=saved is not None,
        **case.fingerprints,
        files=digests_of_files(case.layout),
        unknowns=layout.unknowns,
        solver=plan.method.describe(domain.scale),
        read=as_record(readings(case)),
        notes=notes,
        warnings=advice,
        warnings_about_inputs=len(advice),
        step=step,
        time=reached,
    )
    parallel.on_root(lambda: write_text(folder.config, case.config.as_yaml()))
    parallel.on_root(lambda: folder.keep_mesh(case.layout.geometry.meshed))
    try:
        recorder = Recorder(plan, folder, record, saved)
        driver = Driver(plan, equations, history, recorder, observer, stop, adapter)
        del equations, domain  # so that they go when the mesh changes
        driver.run(inherited, began)
    except LcsimError as error:
        with suppress(StorageError):
            status = "stopped" if isinstance(error, Stopped) else "failed"
            record.write(status=status, message=str(error))
        raise
    record.write(status="complete")


def _start_afresh(folder: Folder, had_checkpoints: bool) -> list[str]:
    """Returns warnings."""
    shelter = parallel.on_root(folder.set_aside) if had_checkpoints else None
    parallel.on_root(folder.clear)
    warning = (
        f"no checkpoint is usable, so the run starts afresh. The earlier results are in {shelter}."
    )
    return [warning] * had_checkpoints
