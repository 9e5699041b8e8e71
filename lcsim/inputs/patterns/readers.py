"""From each format of file to its Content."""

from pathlib import Path

from lcsim.inputs.patterns.content import Content, Hints
from lcsim.inputs.patterns.datasets import read_image, read_unstructured
from lcsim.inputs.patterns.grids import read_numpy
from lcsim.inputs.patterns.text import read_text

_READERS = {".npz": read_numpy, ".npy": read_numpy, ".vti": read_image}
_READERS |= {".vtu": read_unstructured, ".vtk": read_unstructured}
_UNSUPPORTED = {".h5", ".hdf5", ".mat", ".png", ".jpg", ".tif", ".tiff", ".bmp", ".xdmf", ".msh"}
_UNSUPPORTED |= {".pvd", ".pvtu", ".pvti", ".vtr", ".vts", ".vtp", ".vtm", ".vtkhdf"}


def read_content(path: Path, hints: Hints) -> Content:
    """Raises a ValueError that names the cause, and an OSError."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        if not file.read(1):
            raise ValueError("it is empty. Save it again")
    if suffix in _UNSUPPORTED:
        raise ValueError(f"the format '{suffix}' is not supported. Use .npz, .vti, .vtu or a table")
    reader = _READERS.get(suffix, read_text)
    if hints.sheet is not None and reader is not read_text:
        raise ValueError("it is no workbook. Remove 'sheet'")
    content = reader(path, hints)
    if hints.axes and reader is not read_numpy:
        content.notes.warnings.append("'axes' is for NumPy's files, and has no effect. Remove it")
    return content
