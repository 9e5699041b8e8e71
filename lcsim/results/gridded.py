"""Arrays on a regular grid, as .npz, .vti and .h5 files. None is ever whole in memory."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from lcsim.results.files import atomically, reserve, storage_errors
from lcsim.results.vtk import write_image
from lcsim.tensors import Array

SUFFIXES = (".npz", ".vti", ".h5")
_ROWS_AT_ONCE = 1 << 18

Piece = dict[str, Array]
Fact = str | float | Array


@dataclass(frozen=True)
class Gridded:
    # The grid's x, y and z, and the step along each, in the file's unit.
    ticks: list[Array]
    spacing: list[float]
    # The arrays at consecutive points, with x running fastest. It can be gone through once.
    pieces: Iterable[Piece]
    # What is stored beside them.
    facts: Mapping[str, Fact] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.ticks[::-1])


def _as_reals(piece: Piece) -> Piece:
    """VTK has no complex numbers, and programs disagree on HDF5's."""
    found: Piece = {}
    for name, values in piece.items():
        is_complex = np.iscomplexobj(values)
        parts = {"_real": values.real, "_imag": values.imag} if is_complex else {"": values}
        found |= {name + suffix: part for suffix, part in parts.items()}
    return found


class Spool:
    """The arrays in scratch files, so that one sampling of the mesh serves every format."""

    def __init__(self, gridded: Gridded, files: dict[str, IO[bytes]], like: Piece) -> None:
        self.gridded, self._files, self._like = gridded, files, like

    def write(self, path: Path) -> None:
        {".npz": self._write_npz, ".vti": self._write_vti, ".h5": self._write_h5}[path.suffix](path)

    def _read(self, start: int, count: int) -> Piece:
        piece = {}
        for name, like in self._like.items():
            size = like.itemsize * math.prod(like.shape[1:])
            self._files[name].seek(start * size)
            raw = self._files[name].read(count * size)
            piece[name] = np.frombuffer(raw, like.dtype).reshape(-1, *like.shape[1:])
        return _as_reals(piece)

    def _write_npz(self, path: Path) -> None:
        gridded = self.gridded
        with atomically(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for name, like in self._like.items():
                header = {"descr": like.dtype.str, "fortran_order": False}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    shape = {"shape": (*gridded.shape, *like.shape[1:])}
                    np.lib.format.write_array_header_1_0(member, header | shape)
                    self._files[name].seek(0)
                    shutil.copyfileobj(self._files[name], member)
            for name, value in [*zip("xyz", gridded.ticks, strict=True), *gridded.facts.items()]:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value))

    def _write_vti(self, path: Path) -> None:
        gridded = self.gridded
        starts = range(0, math.prod(gridded.shape), _ROWS_AT_ONCE)
        pieces = (self._read(start, _ROWS_AT_ONCE) for start in starts)
        write_image(path, gridded.ticks, gridded.spacing, pieces, gridded.facts)

    def _write_h5(self, path: Path) -> None:
        gridded, (nz, ny, nx) = self.gridded, self.gridded.shape
        rows, planes = max(_ROWS_AT_ONCE // nx, 1), max(_ROWS_AT_ONCE // (nx * ny), 1)
        with atomically(path) as scratch:
            reserve(scratch, sum(file.seek(0, 2) for file in self._files.values()) + (1 << 20))
            with h5py.File(scratch, "w") as file:
                file.attrs.update(gridded.facts)
                file.update(zip("xyz", gridded.ticks, strict=True))
                for name, like in _as_reals(self._like).items():
                    file.create_dataset(name, (nz, ny, nx, *like.shape[1:]), like.dtype)
                for k, j in ((k, j) for k in range(0, nz, planes) for j in range(0, ny, rows)):
                    box = min(planes, nz - k), min(rows, ny - j), nx
                    for name, values in self._read((k * ny + j) * nx, math.prod(box)).items():
                        shaped = values.reshape(*box, *values.shape[1:])
                        file[name][k : k + planes, j : j + rows] = shaped


@contextmanager
def spooled(gridded: Gridded, beside: Path) -> Iterator[Spool]:
    """The scratch files lie `beside` a file to be written, as /tmp may be memory."""
    files, like = dict[str, IO[bytes]](), Piece()
    with storage_errors(beside), ExitStack() as held:
        beside.parent.mkdir(parents=True, exist_ok=True)
        for piece in gridded.pieces:
            for name, values in piece.items():
                if name not in files:
                    files[name] = held.enter_context(tempfile.TemporaryFile(dir=beside.parent))
                    like[name] = values[:0].copy()
                files[name].write(values.tobytes())
        yield Spool(gridded, files, like)
