"""The HDF5 files of a run: mesh.h5, and one file a snapshot. docs/results.md has the layout."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import h5py
import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.cell.layout import Layout
from lcsim.results.files import JsonObject, atomically, reserve
from lcsim.results.folder import ADAPTED_VERSION, FORMAT_VERSION, check_version
from lcsim.tensors import Array

_OVERHEAD, _PER_DATASET = 32_768, 1024

Arrays = Mapping[str, Array]


@contextmanager
def _creating(
    path: Path, kind: str, size: int, adapts: bool, **attributes: object
) -> Iterator[h5py.File]:
    with atomically(path, alone=True) as scratch:
        reserve(scratch, size + _OVERHEAD)
        with h5py.File(scratch, "w", locking=False) as file:
            version = ADAPTED_VERSION if adapts else FORMAT_VERSION
            file.attrs.update(format=f"lcsim-{kind}", format_version=version, **attributes)
            yield file


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_version(file.attrs["format_version"], path)
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"cannot read {path}: {error}. It is missing or damaged.") from None


def write_mesh(path: Path, layout: Layout, length_unit: float, adaptation: Arrays) -> None:
    """`adaptation` has what a resumed run needs to remesh again, and is empty for a fixed mesh."""
    geometry = layout.geometry
    datasets = {"points": geometry.points, "cells": geometry.cells, "region": layout.region}
    if layout.degree == 2:
        datasets["edges"] = geometry.edges
    datasets |= {f"adaptation/{name}": values for name, values in adaptation.items()}
    for number, conductor in enumerate(layout.conductors if adaptation else []):
        datasets[f"electrodes/{number}"] = conductor.facets
    size = sum(values.nbytes + _PER_DATASET for values in datasets.values())
    facts = {"axes": geometry.axes, "degree": layout.degree, "d": layout.d}
    with _creating(path, "mesh", size, bool(adaptation), **facts, length_unit=length_unit) as file:
        for name, values in datasets.items():
            file[name] = values


def _arrays_in(group: h5py.Group) -> JsonObject:
    return {k: _arrays_in(v) if isinstance(v, h5py.Group) else v[()] for k, v in group.items()}


def read_mesh(path: Path) -> JsonObject:
    """Its attributes and arrays, with a dict for each group."""
    with opened(path) as file:
        return {**file.attrs, **_arrays_in(file)}


def write_snapshot(
    path: Path, step: int, time: float, layout: Layout, adapts: bool, blocks: Iterator[Arrays]
) -> None:
    """`blocks` has the fields on consecutive ranges of nodes, so no rank holds a whole one."""
    nodes, start, first = len(layout.nodes), 0, next(blocks)
    size = 8 * nodes * sum(math.prod(values.shape[1:]) for values in first.values())
    with _creating(path, "snapshot", size, adapts, step=step, time=time) as file:
        for block in chain([first], blocks):
            for name, values in block.items():
                dataset = file.require_dataset(name, (nodes, *values.shape[1:]), np.float64)
                dataset[start : start + len(values)] = values
            start += len(values)
