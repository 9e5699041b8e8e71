"""Whether a job may use a results folder, and what it finds there."""

import hashlib
from contextlib import ExitStack

from lcsim.errors import InputError
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.cell.nodal import patterns_of
from lcsim.inputs.config.changes import ADJUSTABLE, changed_keys
from lcsim.inputs.config.reader import load_config
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import dotted
from lcsim.results.files import JsonObject
from lcsim.results.folder import Folder
from lcsim.results.lock import locked
from lcsim.results.study import read_study
from lcsim.simulation.setup.case import Case


def digests_of_files(layout: Layout) -> list[str]:
    paths = (orientation.file for _, orientation in patterns_of(layout))
    return [hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in paths if path]


def begun_with(folder: Folder) -> Config | None:
    """The config of the results in a folder, if it has any."""
    return load_config(folder.config) if folder.read_record() and folder.has_results() else None


def refuse_changes(folder: Folder, case: Case, ignored: set[str]) -> None:
    record, config, begun = folder.read_record(), case.config, begun_with(folder)
    if begun is None:
        return
    changed = changed_keys(begun, config, ignored)
    name = "groups_fingerprint" if "groups_fingerprint" in record else "mesh_fingerprint"
    if config.mesh.path and record[name] != case.fingerprints[name]:
        changed.append("mesh.path (the mesh in the file)")
    if record.get("files", []) != digests_of_files(case.layout):
        keys = (dotted(key) for key, _ in patterns_of(case.layout))
        changed += [f"{key}.file (what the file holds)" for key in keys]
    if changed:
        raise InputError(
            f"{folder.path} holds results for a different config. These keys changed: "
            f"{', '.join(changed)}. Restore them, delete the results with --overwrite, or choose "
            "another folder with -o. There, add initial.from to start from their last state; "
            "t and every schedule then begin at 0 again."
        )


def claim(folder: Folder, case: Case, resume: bool, overwrite: bool, held: ExitStack) -> JsonObject:
    """Lock the folder, and return the record of the run that is to be resumed there, if any."""
    if study := read_study(folder.path):
        raise InputError(f"{folder.path} holds a {study['kind']} study. Choose another with -o.")
    folder.refuse_foreign_files()
    held.enter_context(locked(folder.path))
    if overwrite or not folder.has_results():
        return {}
    if not resume:
        raise InputError(
            f"{folder.path} already holds results. Continue them with --resume, delete them "
            "with --overwrite, or choose another folder with -o."
        )
    begun = begun_with(folder)
    # A run that took no step has not settled on their length.
    unsettled = {"time.dt", "time.adaptive"} if begun and begun.time.end == 0 else set()
    refuse_changes(folder, case, ADJUSTABLE | unsettled)
    return folder.read_record()


def refuse_earlier_end(reached: float, config: Config, folder: Folder) -> None:
    if config.time.end is not None and reached > config.time.end * (1 + 1e-9):
        problem = f"{folder.path} has already reached t = {reached:g}"
        fix = "Give a later end, or choose another folder with -o"
        raise config.error(("time", "end"), f"{problem}. {fix}")


def is_finished(record: JsonObject, config: Config) -> bool:
    end = config.time.end or 0.0
    return record.get("status") == "complete" and record["time"] >= end * (1 - 1e-9)
