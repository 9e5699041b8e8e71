"""Salome's MED files. Each cell and node has a family, and each family the names of its groups."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lcsim.encoding import decode
from lcsim.mesh.files.grids import Grid
from lcsim.mesh.files.parsing import Refusal, damaged, listed, remark, unknown_cells, wrong_format
from lcsim.tensors import Array

if TYPE_CHECKING:
    from h5py import Group

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "wedge": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_KINDS = {name: kind for kind, names in _TYPES.items() for name in names.split()}
_OTHERS = {"POG": "polygons", "PO2": "polygons", "POE": "polyhedra", "O12": "hexagonal prisms"}


def read_med(path: Path) -> Grid:
    import h5py

    if not h5py.is_hdf5(path):
        raise wrong_format("MED", "the mark of HDF5")
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if "truncated" in str(error):
            raise damaged("it is cut short") from None
        raise
    with file:
        return _read(file)


def _read(file: Group) -> Grid:
    names = list(file.get("ENS_MAA", ()))
    if not names:
        raise Refusal("it is an HDF5 file without a MED mesh. Export the mesh itself as MED")
    if len(names) > 1:
        raise Refusal(
            f"it holds {len(names)} meshes, {listed(names)}. Export only the one that is meant, "
            "or in Salome build their compound with coincident nodes merged, and export that"
        )
    mesh = step = file["ENS_MAA"][names[0]]
    if mesh.attrs.get("TYP", 0):
        raise Refusal("it holds a structured grid. Export it as an unstructured mesh")
    if mesh.attrs.get("REP", 0) in (1, 2):
        raise Refusal("its coordinates are cylindrical or spherical. Export Cartesian ones")
    if "NOE" not in mesh:
        if len(mesh) != 1:
            raise Refusal(f"it holds its mesh at {len(mesh)} steps in time. Export only one")
        (step,) = mesh.values()
    places = step["NOE/COO"]
    grid = Grid(places[()].reshape((places.attrs["NBR"], mesh.attrs["ESP"]), order="F"))
    families, counts = [], {}
    # Faces and edges may be stored apart from the cells.
    for entity in ("MAI", "FAC", "ARE"):
        for name, cells in step.get(entity, {}).items():
            if name not in _KINDS:
                raise unknown_cells(_OTHERS.get(name, f"cells of MED's type {name}"))
            if "NOD" not in cells:
                raise Refusal("its cells list their faces. Export it with nodal connectivity")
            count = counts[f"{entity}.{name}"] = int(cells["NOD"].attrs["NBR"])
            size = int(name.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
            grid.append(_KINDS[name], cells["NOD"][()].reshape((count, size), order="F") - 1)
            families.append(cells["FAM"][()].reshape(count) if "FAM" in cells else np.zeros(count))
    tables = step.get("FAS") or file.get(f"FAS/{names[0]}", {})
    if families:
        grid.cell_sets = _groups(tables.get("ELEME", {}), np.concatenate(families), "cells", grid)
    if "FAM" in step["NOE"]:
        grid.node_sets = _groups(tables.get("NOEUD", {}), step["NOE/FAM"][()], "nodes", grid)
    _read_fields(file.get("CHA", {}), counts, grid)
    units = bytes(mesh.attrs.get("UNI", b"")).decode(errors="replace").replace("\0", " ").split()
    if units:
        grid.notes.append(f"its unit {listed(units)} is not used: mesh.unit holds")
    grid.check(grid.cell_count)
    return grid


def _groups(table: Group, families: Array, what: str, grid: Grid) -> dict[str, Array]:
    numbers: dict[str, list[int]] = {}
    known = [0]
    for family in table.values():
        known.append(int(family.attrs["NUM"]))
        # A family of cells in no group has no names, as Gmsh writes it with Mesh.SaveAll.
        for row in family["GRO/NOM"][()] if "GRO" in family else ():
            name = decode(np.asarray(row).tobytes().partition(b"\0")[0]).strip()
            numbers.setdefault(name, []).append(known[-1])
    unknown = [int(number) for number in np.setdiff1d(families, known)]
    grid.notes += remark(f"families of {what} without a name", unknown, "{}")
    return {name: np.flatnonzero(np.isin(families, own)) for name, own in numbers.items()}


def _read_fields(fields: Group, counts: dict[str, int], grid: Grid) -> None:
    """A field with one value on every cell may number groups, as an array does in VTK."""
    unused = []
    for name, steps in fields.items():
        for i, (_, step) in enumerate(sorted(steps.items())):
            stored = [step.get(f"{key}/MED_NO_PROFILE_INTERNAL/CO") for key in counts]
            if [getattr(values, "size", None) for values in stored] != list(counts.values()):
                unused.append(name)
            elif stored:
                title = name if len(steps) == 1 else f"{name}[{i}] - {step.attrs['PDT']:g}"
                grid.cell_arrays[title] = np.concatenate([values[()] for values in stored])
    grid.notes += remark("fields that are not used", unused)
