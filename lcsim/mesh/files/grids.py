"""A mesh with arrays on it, as VTK, XDMF, MED and Medit hold one, and the groups in the arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from lcsim.mesh.files.content import Content, Label
from lcsim.mesh.files.parsing import Refusal, damaged, listed, remark
from lcsim.tensors import Array

# Whole numbers on the cells that are known to be no groups.
_NO_GROUPS = ("gmsh:geometrical", "cell_tags", "vtkGhostType", "vtkOriginalCellIds")
MOST_GROUPS = 1000
_JOIN = (
    "Mesh them as one body, so that they share their nodes: with a partition in Salome, or with "
    "BooleanFragments in Gmsh"
)


@dataclass
class Block:
    kind: str
    nodes: Array
    # Each cell's row in the arrays.
    rows: Array


@dataclass
class Grid:
    points: Array
    blocks: list[Block] = field(default_factory=list)
    cell_arrays: dict[str, Array] = field(default_factory=dict)
    point_arrays: dict[str, Array] = field(default_factory=dict)
    field_arrays: dict[str, Array] = field(default_factory=dict)
    # The rows of each named set.
    cell_sets: dict[str, Array] = field(default_factory=dict)
    node_sets: dict[str, Array] = field(default_factory=dict)
    # The piece of each point, if there are several.
    pieces: Array | None = None
    is_by_meshio: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def xyz(self) -> Array:
        return np.pad(np.asarray(self.points, dtype=float), ((0, 0), (0, 3 - self.points.shape[1])))

    @property
    def cell_count(self) -> int:
        return sum(len(block.rows) for block in self.blocks)

    def append(self, kind: str, nodes: Array) -> None:
        start = self.blocks[-1].rows[-1] + 1 if self.blocks else 0
        if len(nodes):
            self.blocks.append(Block(kind, nodes, start + np.arange(len(nodes))))

    def check(self, cells: int) -> None:
        for arrays, count, what in (
            (self.cell_arrays, cells, "cells"),
            (self.point_arrays, len(self.points), "points"),
        ):
            for name, values in arrays.items():
                if len(values) != count:
                    raise damaged(f"the array '{name}' has {len(values)} rows for {count} {what}")
        for block in self.blocks:
            if block.nodes.min() < 0 or block.nodes.max() >= len(self.points):
                raise damaged("a cell has a node that the file lacks")


def add_array(arrays: dict[str, Array], name: str, values: Array) -> None:
    if name in arrays and not np.array_equal(values, arrays[name]):
        raise Refusal(f"it has two arrays with the name '{name}'. Rename one")
    arrays[name] = values


def to_content(grid: Grid) -> Content:
    content = Content(grid.xyz, how_to_join=_JOIN, notes=grid.notes, warnings=grid.warnings)
    master = _joined(grid, content)
    numbered = list(_numbered(grid, content))
    for block in grid.blocks:
        members: dict[Label, Array] = {
            name: np.isin(block.rows, rows) for name, rows in grid.cell_sets.items()
        }
        for label, values, number in numbered:
            members[label] = members.get(label, False) | (values[block.rows] == number)
        content.add(block.kind, master[block.nodes], members)
    content.node_sets = {name: master[nodes] for name, nodes in grid.node_sets.items()}
    unused = list(grid.point_arrays)
    for name, value in grid.field_arrays.items():
        # As meshio keeps Gmsh's names: a number and a dimension.
        is_pair = np.shape(value) == (2,) and value.dtype.kind in "iu"
        if is_pair and (key := (int(value[1]), int(value[0]))) in content.groups:
            content.names[key] = name
        elif is_pair and (int(value[1]), own := f"gmsh:physical_{value[0]}") in content.groups:
            content.aliases[name] = own
        else:
            unused.append(name)
    content.notes += remark("arrays that are not on the cells are not used", unused)
    return content


def _joined(grid: Grid, content: Content) -> Array:
    """The pieces of one grid each repeat the points between them. For each point, the first."""
    own = np.arange(len(grid.points))
    if grid.pieces is None:
        return own
    _, first, place = np.unique(grid.points + 0.0, axis=0, return_index=True, return_inverse=True)
    first = first[place.ravel()]
    content.notes.append(f"{grid.pieces.max() + 1} pieces, joined at the points that they share")
    return np.where(grid.pieces[first] != grid.pieces, first, own)


def _numbered(grid: Grid, content: Content) -> Iterator[tuple[Label, Array, int]]:
    """Each group's label, the array that holds it, and its value there."""
    found: dict[str, list[int]] = {}
    others = []
    for name, values in grid.cell_arrays.items():
        distinct = np.unique(values)
        is_whole = np.isfinite(distinct).all() and (distinct % 1 == 0).all()
        if not is_whole or values.size != len(values) or name in _NO_GROUPS:
            others.append(name)
        elif len(distinct) > MOST_GROUPS:
            content.notes.append(f"the array '{name}' is no group: it has {len(distinct)} values")
        else:
            found[name] = [int(value) for value in distinct]
    if others:
        form = "the array {} is no group" if len(others) == 1 else "the arrays {} are no groups"
        content.notes.append(form.format(listed(others)))
    for name, all_numbers in found.items():
        values = grid.cell_arrays[name].ravel()
        numbers = [number for number in all_numbers if number >= 0]
        if "-gmsh:bounding_entities" in name:
            content.warnings.append(
                f"The array '{name}' is not used, since meshio mixes Gmsh's entities into its "
                "sets. To have the groups by name, give the .msh file itself."
            )
            continue
        sets = _names_of_sets(name, numbers, grid, content)
        if not sets:
            form = "" if len(found) == 1 else f", as {name}_N"
            content.notes.append(f"groups are the values of '{name}'{form}")
        for number in all_numbers:
            label: Label = number if len(found) == 1 else f"{name}_{number}"
            if number < 0 and sets:  # meshio's mark for a cell in no set
                continue
            if number < 0:
                content.former_names[str(label)] = ""
            elif sets:
                content.aliases[str(label)] = sets[number]
                label = sets[number]
            elif numbers in ([0, 1], [1]) and number == 1 or numbers == [0]:
                yield name, values, number  # a mask, or a single set
            yield label, values, number


def _names_of_sets(name: str, numbers: list[int], grid: Grid, content: Content) -> list[str]:
    """meshio writes sets as positions in the array's name, which is theirs joined by dashes."""
    parts = name.split("-")
    if not numbers or len(parts) <= max(numbers[-1], 1):
        return []
    if len(parts) != numbers[-1] + 1 or not all(parts):
        content.warnings.append(
            f"The array '{name}' may hold sets whose names meshio joined by dashes, but its values "
            f"({listed(numbers, '{}')}) do not tell which is which. Its groups go by number."
        )
        return []
    pairs = listed((f"{number} is '{parts[number]}'" for number in numbers), "{}", most=12)
    if grid.is_by_meshio:
        content.notes.append(f"in the array '{name}', {pairs}")
    else:
        content.warnings.append(
            f"The array '{name}' may hold sets as meshio names them, so that {pairs}, or just "
            "have a dash in its name. Its groups answer to both those names and their numbers."
        )
    return parts
