"""Plain HDF5 files, laid out as the mesh.h5 of a run. docs/meshes.md lists the datasets."""

from pathlib import Path

import numpy as np

from lcsim.mesh.files.grids import Grid
from lcsim.mesh.files.parsing import Refusal, damaged, listed, remark
from lcsim.mesh.files.stored import CellRun, Stored, StoredGrid
from lcsim.mesh.simplices import embed

_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}
# Each table of simplices, and the dataset with their groups.
_TABLES = {"cells": "region", "facets": "side"}
_GROUPS = "region and side"


def outline_hdf5(path: Path) -> StoredGrid:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        found = {k: v for k, v in file.items() if isinstance(v, h5py.Dataset)}
        if not {"points", "cells"} <= found.keys():
            raise Refusal(
                f"it has {listed(file) or 'nothing'} for the datasets 'points' and 'cells'. "
                "If an .xdmf file goes with it, give that"
            )
        for name in found.keys() & {*_TABLES, *_TABLES.values()}:
            if found[name].dtype.kind not in "iu":
                raise Refusal(f"its '{name}' are not of an integer type. Save them as such")
        axes = tuple(int(axis) for axis in file.attrs.get("axes", ()))
        known = {"points", "edges", *_TABLES, *_TABLES.values()}
        unused = [name for name in file if name not in known]
        stored = {name: Stored(path, name, each.shape) for name, each in found.items()}
    points, shape = stored["points"], stored["cells"].shape
    if len(points.shape) != 2 or not 1 <= points.shape[1] <= 3:
        raise Refusal(f"its 'points' have the shape {points.shape}. Give a row for each vertex")
    axes = axes or tuple(range(points.shape[1]))
    if len(axes) != points.shape[1] or [*axes] != sorted({*axes} & {0, 1, 2}):
        raise Refusal("its attribute 'axes' must list the columns of 'points' by 0, 1, 2, rising")
    if len(shape) != 2 or not 2 <= shape[1] <= points.shape[1] + 1:
        raise Refusal(
            f"its 'cells' have the shape {shape}, and its points {points.shape[1]} coordinate(s). "
            "Give a row of corners for each tetrahedron, triangle or line"
        )
    runs = []
    for corners, (name, groups) in zip((shape[1], shape[1] - 1), _TABLES.items(), strict=True):
        if (groups in stored) != (name in stored) and name != "cells":
            raise Refusal("it has only one of 'facets' and 'side', the number of each. Give both")
        if (table := stored.get(name)) is None:
            continue
        if table.shape[1:] != (corners,):
            raise Refusal(f"its '{name}' have the shape {table.shape}. Give {corners} corners each")
        if groups in stored and stored[groups].shape != table.shape[:1]:
            raise damaged(
                f"'{groups}' has the shape {stored[groups].shape} for {len(table)} {name}"
            )
        arrays = {_GROUPS: (stored[groups], 0)} if groups in stored else {}
        runs.append(CellRun(_KINDS[corners], corners, table, 0, len(table), corners, arrays))
    return StoredGrid(points, axes, runs, Grid(np.zeros((0, 3)), notes=remark("not used", unused)))


def read_hdf5(path: Path) -> Grid:
    stored = outline_hdf5(path)
    grid, whole = stored.rest, [(run, slice(0, run.count)) for run in stored.runs]
    grid.points = embed(stored.points[:], stored.axes)
    for run, rows in whole:
        grid.append(run.kind, run.nodes(rows).astype(np.int64))
    if any(run.arrays for run in stored.runs):
        grid.cell_arrays[_GROUPS] = np.concatenate([r.values(_GROUPS, rows) for r, rows in whole])
    grid.check(grid.cell_count)
    return grid
