"""Checkpoints: Firedrake CheckpointFiles, each with its checksum in its name."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path

import h5py

from lcsim import parallel
from lcsim.inputs.cell.layout import Layout
from lcsim.numerics.fem.domain import DISTRIBUTION, MESH_NAME, Domain
from lcsim.numerics.fem.internals import keeping_no_free_memory, nodal_array, sparing_firedrake
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.history import History
from lcsim.results.diagnostics import length_through
from lcsim.results.files import PARTIAL, JsonObject, reserve, storage_errors, sync
from lcsim.results.folder import ADAPTED_VERSION, Folder, check_version

_ATTRIBUTE = "lcsim"
# A generous bound on what the mesh takes in the file, by its dimension.
_BYTES_PER_CELL = {1: 150, 2: 250, 3: 400}


@dataclass(frozen=True)
class Saved:
    path: Path
    step: int
    times: list[float]
    memory: dict[str, float]
    # The length of diagnostics.csv with this step's row.
    diagnostics_bytes: int


def _checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            value = zlib.crc32(chunk, value)
    return f"{value:08x}"


def _check_mesh(path: Path, vertices: int) -> None:
    with h5py.File(path, "r", locking=False) as file:
        if "points" not in file or len(file["points"]) != vertices:
            raise OSError("its mesh is missing")


def newest_good(folder: Folder) -> tuple[Saved | None, list[str]]:
    """The checkpoint to resume from, and a warning for each newer one that is of no use."""
    warnings: list[str] = []
    for step, path in reversed(folder.numbered("checkpoints")):
        try:
            if not path.stem.endswith(_checksum(path)):
                raise OSError("its checksum is wrong")
            with h5py.File(path, "r", locking=False) as file:
                facts = json.loads(file.attrs[_ATTRIBUTE])
            check_version(facts["format_version"], path)
            if facts.get("adapts", facts["format_version"] == ADAPTED_VERSION):
                _check_mesh(folder.mesh_at(step), facts["vertices"])
            length = length_through(folder.diagnostics, step)
            if length is None:
                raise OSError("diagnostics.csv lacks its row")
            return Saved(path, step, facts["times"], facts["memory"], length), warnings
        except OSError as error:
            warnings.append(
                f"checkpoint {path} is damaged ({error}); falling back to the one before."
            )
    return None, warnings


def load(saved: Saved, layout: Layout) -> tuple[Domain, History]:
    with sparing_firedrake(), fd.CheckpointFile(str(saved.path), "r") as file:
        mesh = file.load_mesh(MESH_NAME, reorder=True, distribution_parameters=DISTRIBUTION)
        functions = [file.load_function(mesh, f"state{i}") for i in range(len(saved.times))]
    domain, states = Domain(layout, mesh), [nodal_array(f).copy() for f in functions]
    for state in states:
        domain.update_ghosts(state)
    return domain, History(saved.step, saved.times, states, saved.memory)


def save(
    problem: Problem,
    history: History,
    folder: Folder,
    unsynced: list[Path],
    keep: int,
    version: int,
) -> None:
    """`unsynced` are results up to this step: they must reach the disk before the checkpoint."""
    layout = problem.domain.layout
    scratch = folder.checkpoints / f"{history.step:06d}.h5{PARTIAL}"
    size = 1_000_000 + layout.geometry.cell_count * _BYTES_PER_CELL[layout.geometry.dimension]
    size += layout.node_count * (64 + 8 * problem.x.shape[1] * len(history.states))
    facts: JsonObject = {"times": history.times, "memory": history.memory}
    facts |= {"format_version": version, "vertices": layout.geometry.vertex_count}
    facts["adapts"] = folder.mesh_at(history.step) != folder.mesh

    def prepare() -> None:
        with storage_errors(scratch):
            folder.checkpoints.mkdir(exist_ok=True)
            reserve(scratch, size)

    def commit() -> None:
        with storage_errors(scratch):
            for path in [*unsynced, scratch]:
                if path.exists():
                    sync(path)
            scratch.replace(folder.checkpoints / f"{history.step:06d}-{_checksum(scratch)}.h5")
            sync(folder.checkpoints)
            for _, path in folder.numbered("checkpoints")[:-keep]:
                path.unlink()

    parallel.on_root(prepare)
    with (
        keeping_no_free_memory(),
        sparing_firedrake(),
        fd.CheckpointFile(str(scratch), "w") as file,
    ):
        file.save_mesh(problem.domain.mesh)
        function = fd.Function(problem.space)
        for i, state in enumerate(history.states):
            function.dat.data[:] = state[: problem.domain.owned]
            file.save_function(function, name=f"state{i}")
        file.set_attr_byte_string("/", _ATTRIBUTE, json.dumps(facts))
    problem.domain.comm.Barrier()
    parallel.on_root(commit)
