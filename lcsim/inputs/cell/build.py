"""From the `mesh` section to a Geometry."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from lcsim import parallel
from lcsim.exchange import ALONE, Ranks
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.mesh import GRID_DIMENSION, Mesh
from lcsim.mesh import shapes
from lcsim.mesh.cad.snapping import refined_on_cad
from lcsim.mesh.files.gmsh.cad import with_cad
from lcsim.mesh.files.reading import forget_files, read_in_parallel, read_mesh_file
from lcsim.mesh.parts import LEAST_CELLS_A_RANK, Scattered, emptied, is_shared_out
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


def _shared_out(read: Callable[[], Geometry], refine: int, ranks: Ranks) -> tuple[Geometry, int]:
    """A file that one rank has to read, and how often it has been refined to be worth sharing."""
    whole, done = None, 0
    with parallel.together():
        if parallel.is_root():
            whole = read()
            while done < refine and len(whole.cells) < LEAST_CELLS_A_RANK * ranks.size:
                whole, done = refined_on_cad(whole, warns=done + 1 == refine), done + 1
    is_large = bool(whole and is_shared_out(len(whole.cells), whole.dimension, ranks))
    like, done, is_large = parallel.on_root(
        lambda: (emptied(whole) if whole and is_large else whole, done, is_large)
    )
    assert like
    if not is_large:
        return like, done
    # The results keep a script's mesh, and the first rank writes it.
    like = replace(like, meshed=whole.meshed) if whole else like
    return Scattered.of(whole or like).gathered_into_parts(ranks, like), done


def build_geometry(
    config: Config,
    search_path: Sequence[Path],
    check: Callable[[Geometry | None, int], object] = lambda *_: None,
    uses_cad: bool = True,
    ranks: Ranks = ALONE,
) -> Geometry:
    """All ranks call this together. `search_path` has folders that may keep a script's mesh.

    Each gets its part of a mesh that is shared out among `ranks`, or else the whole.
    `check` may refuse the work before it is done. It gets a file's mesh, with the refinements that
    are still to come. Without `uses_cad`, a script's true shape is ignored, as up to version 0.2.
    """
    mesh, done = config.mesh, 0
    if mesh.path:
        uses_cad = uses_cad and bool(mesh.refine or mesh.adapt)
        read = partial(_read, config, mesh.path, search_path, uses_cad)
        if ranks.size == 1:
            geometry = parallel.on_root(read)
        elif isinstance(found := read_in_parallel(mesh.path, mesh.plane, ranks), str):
            geometry, done = _shared_out(read, mesh.refine, ranks)
            forget_files()
            if found and geometry.ranks.size > 1:
                note = f"the first rank read it alone, since {found}"
                geometry = replace(geometry, notes=(*geometry.notes, note))
        else:
            geometry = found
        check(geometry, mesh.refine - done)
    else:
        check(None, mesh.refine)
        geometry = _shape(mesh, ranks)
        if mesh.refine and ranks.size > 1 and geometry.ranks.size == 1:
            geometry, done = _shared_out(partial(_shape, mesh, ALONE), mesh.refine, ranks)
    return refined_on_cad(geometry, mesh.refine - done)


def _shape(mesh: Mesh, ranks: Ranks) -> Geometry:
    assert mesh.cells
    if mesh.center and mesh.radius:
        return shapes.disk(mesh.center, mesh.radius, mesh.cells[0], mesh.plane, ranks)
    assert mesh.lower and mesh.upper
    return shapes.grid(mesh.lower, mesh.upper, mesh.cells, mesh.plane, ranks)
