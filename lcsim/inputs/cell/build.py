"""From the `mesh` section to a Geometry."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from lcsim import parallel
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.mesh import GRID_DIMENSION, Mesh
from lcsim.mesh import shapes
from lcsim.mesh.cad.snapping import refined_on_cad
from lcsim.mesh.files.gmsh.cad import with_cad
from lcsim.mesh.files.reading import read_mesh_file
from lcsim.mesh.simplices import Geometry


def axes_of(mesh: Mesh) -> tuple[int, ...]:
    """Of a built-in shape. Those of a file are not known before it is read."""
    return () if mesh.path else shapes.mesh_axes(GRID_DIMENSION.get(mesh.type, 2), mesh.plane)


def _read(config: Config, path: Path, search_path: Sequence[Path], uses_cad: bool) -> Geometry:
    try:
        geometry = read_mesh_file(path, config.mesh.plane, search_path)
        return with_cad(geometry) if uses_cad else geometry
    except ValueError as error:
        raise config.error(("mesh", "path"), f"cannot use {path}: {error}") from None


def build_geometry(
    config: Config,
    search_path: Sequence[Path],
    check: Callable[[Geometry | None], object] = id,
    uses_cad: bool = True,
) -> Geometry:
    """All ranks call this together. `search_path` has folders that may keep a script's mesh.

    `check` may refuse the work before it is done. It gets a file's mesh before any refinement.
    Without `uses_cad`, a script's true shape is ignored, as it was up to version 0.2.
    """
    mesh = config.mesh
    if mesh.path:
        uses_cad = uses_cad and bool(mesh.refine or mesh.adapt)
        geometry = parallel.on_root(partial(_read, config, mesh.path, search_path, uses_cad))
        check(geometry)
    else:
        assert mesh.cells
        check(None)
        if mesh.center and mesh.radius:
            geometry = shapes.disk(mesh.center, mesh.radius, mesh.cells[0], mesh.plane)
        else:
            assert mesh.lower and mesh.upper
            geometry = shapes.grid(mesh.lower, mesh.upper, mesh.cells, mesh.plane)
    return refined_on_cad(geometry, mesh.refine)
