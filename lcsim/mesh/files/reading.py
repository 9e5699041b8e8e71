"""From the path of a mesh file to its Geometry."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from lcsim import parallel
from lcsim.exchange import Ranks
from lcsim.mesh.files.content import to_geometry
from lcsim.mesh.files.formats import FORMATS, OUTLINES, read_foreign
from lcsim.mesh.files.gmsh import geo
from lcsim.mesh.files.gmsh.cad import without_cad
from lcsim.mesh.files.gmsh.msh import read_msh
from lcsim.mesh.files.in_parallel import read_part
from lcsim.mesh.files.stored import NotPlainError, StoredGrid
from lcsim.mesh.parts import is_shared_out
from lcsim.mesh.simplices import Geometry, Meshed


@lru_cache(maxsize=1)  # the runs of a study share their mesh
def _of_msh(raw: bytes, plane: str) -> Geometry:
    return to_geometry(read_msh(without_cad(raw)), plane)


def forget_files() -> None:
    _of_msh.cache_clear()


def read_mesh_file(path: Path, plane: str, search_path: Iterable[Path] = ()) -> Geometry:
    """`search_path` has results folders, in which the mesh of a script may be kept."""
    suffix = path.suffix.lower()
    if suffix not in (".msh", ".geo", *FORMATS):
        fix = f"Use Gmsh's .geo or .msh, or one of {', '.join(FORMATS)}"
        raise ValueError(f"the format '{suffix}' is not supported. {fix}")
    try:
        if suffix in FORMATS:
            return to_geometry(read_foreign(path), plane)
        if is_script := suffix == ".geo":
            source = geo.meshed(path, search_path)
        else:
            source = Meshed(path.name, path.read_bytes())
        # A kept mesh that is given as the input must outlive --overwrite too.
        is_kept = is_script or path.match(geo.KEPT)
        found = _of_msh(source.content, plane)
        warnings = (*found.warnings, *(geo.unread_endings(path) if is_script else ()))
        return replace(found, meshed=source if is_kept else None, warnings=warnings)
    except OSError as error:
        problem = f"{error.strerror}. Check the path; it is relative to the config"
        raise ValueError(problem) from None


def read_in_parallel(path: Path, plane: str, ranks: Ranks) -> Geometry | str:
    """This rank's part, or else why the first rank must read it alone, if that is worth saying."""

    def outline() -> StoredGrid | str:
        try:
            return OUTLINES[path.suffix.lower()](path)
        except NotPlainError as reason:
            return str(reason)
        except Exception:  # the reader of whole files will meet it too, and explain it
            return ""

    if path.suffix.lower() not in OUTLINES:
        return ""
    if isinstance(stored := parallel.on_root(outline), str):
        return stored
    corners = max((run.corners for run in stored.runs), default=0)
    cells = sum(run.count for run in stored.runs if run.corners == corners)
    try:
        return read_part(stored, plane, ranks) if is_shared_out(cells, corners - 1, ranks) else ""
    except NotPlainError as reason:
        return str(reason)
