"""The results folder: what lcsim keeps where, and who may write to it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from lcsim.errors import InputError
from lcsim.mesh.files.gmsh.geo import KEPT
from lcsim.mesh.simplices import Meshed
from lcsim.results.derived import INDEX, derived_files
from lcsim.results.files import (
    PARTIAL,
    JsonObject,
    first_free,
    read_json,
    storage_errors,
    write_bytes,
)

# Version 2 is for results whose mesh changes, and 3 for those with flow. All else is still 1.
FORMAT_VERSION, ADAPTED_VERSION, FLOW_VERSION = 1, 2, 3

_NUMBERED = {
    "snapshots": r"(\d{6,})\.h5",
    "meshes": r"(\d{6,})\.h5",
    "vtk": r"(\d{6,})\.vtu",
    "checkpoints": r"(\d{6,})(?:-[0-9a-f]{8})?\.h5",
}


def version_for(adapts: bool, flows: bool = False) -> int:
    return FLOW_VERSION if flows else ADAPTED_VERSION if adapts else FORMAT_VERSION


def check_version(version: int, path: Path) -> None:
    if version > FLOW_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this lcsim reads up to {FLOW_VERSION}. "
            "Upgrade lcsim."
        )


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.config = self.path / "config.yaml"
        self.record = self.path / "run.json"
        self.diagnostics = self.path / "diagnostics.csv"
        self.mesh = self.path / "mesh.h5"
        self.collection = self.path / "fields.pvd"
        self.checkpoints = self.path / "checkpoints"
        # The record comes last: while it stands, a half-cleared folder is still known as ours.
        self._singles = [self.collection, self.diagnostics, self.mesh, self.config, self.record]

    def snapshot(self, step: int) -> Path:
        return self.path / "snapshots" / f"{step:06d}.h5"

    def vtk(self, step: int) -> Path:
        return self.path / "vtk" / f"{step:06d}.vtu"

    def adapted_mesh(self, step: int) -> Path:
        """That of the snapshots and checkpoints from this step on, up to the next such file."""
        return self.path / "meshes" / f"{step:06d}.h5"

    def mesh_at(self, step: int) -> Path:
        earlier = (path for first, path in reversed(self.numbered("meshes")) if first <= step)
        return next(earlier, self.mesh)

    def numbered(self, kind: str, suffix: str = "") -> list[tuple[int, Path]]:
        """The files of a kind with their steps, oldest first."""
        pattern = re.compile(_NUMBERED[kind] + re.escape(suffix))
        matches = ((pattern.fullmatch(path.name), path) for path in (self.path / kind).glob("*"))
        return sorted((int(match[1]), path) for match, path in matches if match)

    def read_record(self) -> JsonObject:
        """Empty unless lcsim has begun a run here."""
        record = read_json(self.record)
        if record.get("format") != "lcsim-run":
            return {}
        check_version(record["format_version"], self.record)
        return record

    def _numbered_files(self) -> list[Path]:
        return [path for kind in _NUMBERED for _, path in self.numbered(kind)]

    def _kept_meshes(self) -> list[Path]:
        return list(self.path.glob(KEPT))

    def keep_mesh(self, meshed: Meshed | None) -> None:
        """In place of any other, so that no later job depends on meshing again."""
        if meshed is None:
            return
        if not (self.path / meshed.name).exists():
            write_bytes(self.path / meshed.name, meshed.content)
        for path in self._kept_meshes():
            if path.name != meshed.name:
                path.unlink(missing_ok=True)

    def has_results(self) -> bool:
        return self.diagnostics.exists() or bool(self._numbered_files())

    def set_aside(self) -> Path:
        """Move the run to a new folder inside this one, and return that."""
        aside = first_free(lambda n: self.path / f"earlier-{n}")
        with storage_errors(aside):
            ours = [*self._numbered_files(), *self._kept_meshes(), *self._singles]
            for path in filter(Path.exists, ours):
                target = aside / path.relative_to(self.path)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.rename(target)
        return aside

    def refuse_foreign_files(self) -> None:
        if self.read_record():
            return
        for path in [*self._singles, *self._numbered_files()]:
            if os.path.exists(path):
                raise InputError(
                    f"{path} would be overwritten, and no run.json shows it to be lcsim's. "
                    "Move it, or choose another folder with -o."
                )

    def discard_after(self, step: int) -> None:
        """Remove what a resumed run will write again, and files that a kill left unfinished."""
        with storage_errors(self.path):
            for kind in ("checkpoints", "vtk", "snapshots", "meshes"):
                later = [path for n, path in reversed(self.numbered(kind)) if n > step]
                for path in later + [path for _, path in self.numbered(kind, PARTIAL)]:
                    path.unlink()
            for name in [KEPT, *(path.name for path in self._singles)]:
                for path in self.path.glob(f"{name}.*{PARTIAL}"):
                    path.unlink()

    def clear(self) -> None:
        """Remove what lcsim wrote, and nothing else."""
        self.discard_after(-1)
        derived = derived_files(self.path)
        with storage_errors(self.path):
            for path in [*derived, *self._kept_meshes(), self.path / INDEX, *self._singles]:
                path.unlink(missing_ok=True)
        for folder in {path.parent for path in derived} | {self.path / kind for kind in _NUMBERED}:
            if folder != self.path:
                with suppress(OSError):
                    folder.rmdir()
