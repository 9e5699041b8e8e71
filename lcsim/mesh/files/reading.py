"""From the path of a mesh file to its Geometry."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from lcsim.mesh.files.content import to_geometry
from lcsim.mesh.files.formats import FORMATS, read_foreign
from lcsim.mesh.files.gmsh import geo
from lcsim.mesh.files.gmsh.cad import without_cad
from lcsim.mesh.files.gmsh.msh import read_msh
from lcsim.mesh.simplices import Geometry, Meshed


@lru_cache(maxsize=1)  # the runs of a study share their mesh
def _of_msh(raw: bytes, plane: str) -> Geometry:
    return to_geometry(read_msh(without_cad(raw)), plane)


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
