"""The formats of other meshers, by suffix. meshio's readers drop too much in silence to be used."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from lcsim.mesh.files.abaqus.reader import read_abaqus
from lcsim.mesh.files.content import Content, corners_of
from lcsim.mesh.files.grids import Grid, to_content
from lcsim.mesh.files.med import read_med
from lcsim.mesh.files.medit import read_medit
from lcsim.mesh.files.parsing import Refusal, read_as
from lcsim.mesh.files.vtk.legacy import read_vtk
from lcsim.mesh.files.vtk.vtu import read_vtu
from lcsim.mesh.files.xdmf import read_xdmf

if TYPE_CHECKING:
    from meshio import Mesh

# By suffix, the format as meshio calls its module.
FORMATS = {".inp": "abaqus", ".med": "med", ".xdmf": "xdmf", ".xmf": "xdmf"}
FORMATS |= {".vtu": "vtu", ".vtk": "vtk", ".mesh": "medit"}
_READERS: dict[str, tuple[str, Callable[[Path], Grid]]] = {
    "med": ("MED", read_med),
    "xdmf": ("XDMF", read_xdmf),
    "vtu": ("VTU", read_vtu),
    "vtk": ("legacy VTK", read_vtk),
    "medit": ("Medit", read_medit),
}


def _check_not_empty(path: Path) -> None:
    with path.open("rb") as file:
        if not file.read(1):
            raise Refusal("it is empty. Save it again from the program that made it")


def with_meshio(module: str, path: Path) -> Mesh:
    """A file with arrays, as meshio's Mesh: all its pieces, and its cells by their corners."""
    import meshio

    _check_not_empty(path)
    title, read = _READERS[module]
    with read_as(title):
        grid = read(path)
        return meshio.Mesh(
            grid.points,
            [(block.kind, corners_of(block.kind, block.nodes)) for block in grid.blocks],
            point_data=grid.point_arrays,
            cell_data={
                name: [values[block.rows] for block in grid.blocks]
                for name, values in grid.cell_arrays.items()
            },
            field_data=grid.field_arrays,
        )


def read_foreign(path: Path) -> Content:
    _check_not_empty(path)
    module = FORMATS[path.suffix.lower()]
    if module == "abaqus":
        with read_as("Abaqus input"):
            return read_abaqus(path)
    title, read = _READERS[module]
    with read_as(title):
        return to_content(read(path))
