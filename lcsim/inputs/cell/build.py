"""From the `mesh` section to a Geometry."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from lcsim import parallel
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.mesh import GRID_DIMENSION, Mesh
from lcsim.mesh import shapes
from lcsim.mesh.files.reading import read_mesh_file
from lcsim.mesh.simplices import Geometry


def axes_of(mesh: Mesh) -> tuple[int, ...]:
    """Of a built-in shape. Those of a file are not known before it is read."""
    return () if mesh.path else shapes.mesh_axes(GRID_DIMENSION.get(mesh.type, 2), mesh.plane)


def _read(config: Config, path: Path, search_path: Sequence[Path]) -> Geometry:
    try:
        return read_mesh_file(path, config.mesh.plane, search_path)
    except ValueError as error:
        raise config.error(("mesh", "path"), f"cannot use {path}: {error}") from None


def build_geometry(
    config: Config, search_path: Sequence[Path], check: Callable[[Geometry | None], object] = id
) -> Geometry:
    """All ranks call this together. `search_path` has folders that may keep a script's mesh.

    `check` may refuse the work before it is done. It gets a file's mesh before any refinement.
    """
    mesh = config.mesh
    if mesh.path:
        geometry = parallel.on_root(partial(_read, config, mesh.path, search_path))
        check(geometry)
    else:
        assert mesh.cells
        check(None)
        if mesh.center and mesh.radius:
            geometry = shapes.disk(mesh.center, mesh.radius, mesh.cells[0], mesh.plane)
        else:
            assert mesh.lower and mesh.upper
            geometry = shapes.grid(mesh.lower, mesh.upper, mesh.cells, mesh.plane)
    for _ in range(mesh.refine):
        geometry = geometry.refined()
    return geometry
