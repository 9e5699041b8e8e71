"""The formats of other meshers, by suffix. meshio's readers drop too much in silence to be used."""

from collections.abc import Callable
from pathlib import Path

from lcsim.mesh.files.abaqus.reader import read_abaqus
from lcsim.mesh.files.content import Content
from lcsim.mesh.files.grids import Grid, to_content
from lcsim.mesh.files.hdf5 import outline_hdf5, read_hdf5
from lcsim.mesh.files.med import read_med
from lcsim.mesh.files.medit import read_medit
from lcsim.mesh.files.parsing import Refusal, read_as
from lcsim.mesh.files.vtk.legacy import read_vtk
from lcsim.mesh.files.vtk.vtu import read_vtu
from lcsim.mesh.files.xdmf import outline_xdmf, read_xdmf

# Each format's name in messages, and its reader.
FORMATS: dict[str, tuple[str, Callable[[Path], Content | Grid]]] = {
    ".inp": ("Abaqus input", read_abaqus),
    ".med": ("MED", read_med),
    ".xdmf": ("XDMF", read_xdmf),
    ".xmf": ("XDMF", read_xdmf),
    ".h5": ("HDF5", read_hdf5),
    ".vtu": ("VTU", read_vtu),
    ".vtk": ("legacy VTK", read_vtk),
    ".mesh": ("Medit", read_medit),
}
# Those that all ranks may read together.
OUTLINES = {".xdmf": outline_xdmf, ".xmf": outline_xdmf, ".h5": outline_hdf5}


def read_foreign(path: Path) -> Content:
    with path.open("rb") as file:
        if not file.read(1):
            raise Refusal("it is empty. Save it again from the program that made it")
    title, read = FORMATS[path.suffix.lower()]
    with read_as(title):
        found = read(path)
        return found if isinstance(found, Content) else to_content(found)
