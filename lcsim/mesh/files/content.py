"""What a mesh file holds, whatever its format, and the Geometry that follows from it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lcsim.mesh.files.parsing import damaged, remark, unknown_cells
from lcsim.mesh.files.splitting import split
from lcsim.mesh.files.validity import JOIN, check_conforming, first_loose_facet
from lcsim.mesh.shapes import mesh_axes
from lcsim.mesh.simplices import Geometry, boundary_of, faces_of, row_keys, rows_in
from lcsim.tensors import Array

# By the start of a reader's or Gmsh's name for a cell: our name, its dimension and its corners.
_KINDS = {
    ("vertex", "point"): ("vertex", 0, 1),
    ("line",): ("line", 1, 2),
    ("triangle",): ("triangle", 2, 3),
    ("quad",): ("quad", 2, 4),
    ("tetra",): ("tetra", 3, 4),
    ("hexahedron",): ("hexahedron", 3, 8),
    ("wedge", "prism"): ("wedge", 3, 6),
    ("pyramid",): ("pyramid", 3, 5),
}

# A group is known by its number, or in a format without numbers by its name.
Label = int | str
_TITLES = {"quad": "quadrilateral", "hexahedron": "hexahedral", "wedge": "prism"}
_PARTS = {"quad": "two", "hexahedron": "six", "wedge": "three", "pyramid": "two"}


@dataclass(frozen=True)
class FileGeometry(Geometry):
    # Which of the file's x, y, z each mesh coordinate is.
    drawn_axes: tuple[int, ...] = ()


def _kind(kind: str) -> tuple[str, int, int]:
    for starts, entry in _KINDS.items():
        if kind.lower().startswith(starts):
            return entry
    raise unknown_cells(f"{kind} cells")


def dimension_of(kind: str) -> int:
    return _kind(kind)[1]


def corners_of(kind: str, nodes: Array) -> Array:
    """Cells of higher order list their corners first."""
    if nodes.shape[1] < _kind(kind)[2]:
        raise damaged(f"a {kind} has only {nodes.shape[1]} nodes")
    return nodes[:, : _kind(kind)[2]].astype(np.int64)


@dataclass
class Content:
    """A file's cells as simplices, by dimension. Their corners are rows of `points`, (n, 3)."""

    points: Array
    elements: dict[int, list[Array]] = field(default_factory=dict)
    # By dimension and label.
    groups: dict[tuple[int, Label], list[Array]] = field(default_factory=dict)
    names: dict[tuple[int, Label], str] = field(default_factory=dict)
    node_sets: dict[str, Array] = field(default_factory=dict)
    # Further names for a group, each with the group's own.
    aliases: dict[str, str] = field(default_factory=dict)
    former_names: dict[str, str] = field(default_factory=dict)
    # Sides that were renamed, each with the name that another group has taken from it.
    renamed: dict[str, str] = field(default_factory=dict)
    how_to_join: str = JOIN
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # How many cells there are of each kind, title and number of nodes beyond the corners.
    tally: Counter[tuple[str, str, int]] = field(default_factory=Counter)

    def add(
        self, kind: str, nodes: Array, members: Mapping[Label, Array | bool], title: str = ""
    ) -> None:
        """`members` says which of these cells each group holds. `title` is the file's word."""
        name, dimension, corners = _kind(kind)
        if not len(nodes):
            return
        if nodes.min() < 0 or nodes.max() >= len(self.points):
            raise damaged("a cell has a node that the file lacks")
        if not np.isfinite(self.points[nodes]).all():
            raise damaged("it has a node whose place is no number")
        simplices, parents = split(name, self.points, corners_of(name, nodes))
        self.tally[name, title or _TITLES.get(name, name), nodes.shape[1] - corners] += len(nodes)
        self.elements.setdefault(dimension, []).append(simplices)
        for label, holds in members.items():
            if np.any(holds):
                chosen = simplices[np.broadcast_to(holds, len(nodes))[parents]]
                self.groups.setdefault((dimension, label), []).append(chosen)

    def named_groups(self, dimension: int) -> tuple[dict[str, Array], dict[str, str]]:
        """The simplices of each name, and the name of each number."""
        blocks: dict[str, list[Array]] = {}
        numbers = {}
        labels = [label for own, label in self.groups if own == dimension]
        for label in sorted(labels, key=lambda label: (isinstance(label, str), label)):
            name = self.names.get((dimension, label)) or str(label)
            blocks.setdefault(name, []).extend(self.groups[dimension, label])
            numbers[str(label)] = name
        return {name: _distinct(each) for name, each in blocks.items()}, numbers


def _distinct(blocks: list[Array]) -> Array:
    simplices = np.concatenate(blocks)
    return simplices[np.sort(np.unique(row_keys(simplices), return_index=True)[1])]


def to_geometry(content: Content, plane: str) -> Geometry:
    dimension = max(content.elements, default=0)
    if dimension == 0:
        raise ValueError(
            "it holds no cells. Mesh it, and put the cells in a physical group. If they are of a "
            "high order, save it as Gmsh's .msh, since writers of other formats drop them"
        )
    cells = _distinct(content.elements[dimension])
    used = np.unique(cells)
    if not len(used) or np.abs(content.points[used]).max() > 1e50:
        raise damaged("its cells have collapsed, or have a node that lies absurdly far")
    number_of = np.full(len(content.points), -1, dtype=np.int32)
    number_of[used] = np.arange(len(used))
    cells = number_of[cells]
    spanned, axes = axes_for(content.points[used], dimension, plane)
    points = content.points[used][:, spanned]
    regions, region_numbers = content.named_groups(dimension)
    sides, side_numbers = content.named_groups(dimension - 1)
    geometry = FileGeometry(
        points, cells, axes, side_numbers=side_numbers, region_numbers=region_numbers
    )
    geometry.former_names.update(content.former_names)
    notes = [*_notes_on_cells(content, dimension), *content.notes]
    warnings, cropped = list(content.warnings), []
    for name, simplices in regions.items():
        geometry.regions[name] = np.flatnonzero(rows_in(cells, number_of[simplices]))
    check_conforming(geometry, content.how_to_join)
    # Sides that the file gives as facets.
    faces = faces_of(cells)
    for name, simplices in sides.items():
        facets = number_of[simplices]
        is_face = rows_in(facets, faces[np.isin(faces, facets).all(axis=1)])
        geometry.sides[name] = facets[is_face]
        # Facets that are no cell's face may still cross the mesh, if they lie in its plane.
        centres = content.points[simplices[~is_face]].mean(axis=1)
        offsets = np.delete(centres - content.points[used[0]], spanned, axis=1)
        in_plane = (np.abs(offsets) < 1e-9 * geometry.extent.max()).all(axis=1)
        if place := first_loose_facet(geometry, centres[in_plane][:, spanned]):
            geometry.loose_sides[name] = place
        elif (facets[~is_face] >= 0).all(axis=1).any():
            warnings.append(
                f"The side '{name}' has facets between the mesh's nodes that belong to no cell, so "
                "the file probably lacks some cells. Gmsh's .msh holds every kind of them."
            )
        elif not is_face.all():
            cropped.append(name)
    # Sides that it gives as sets of nodes.
    hidden = []
    for name, nodes in content.node_sets.items():
        if name not in sides and name not in regions:
            geometry.sides[name] = _facets_of_nodes(geometry, faces, number_of[nodes])
        elif name not in sides and np.isin(cells[geometry.regions[name]], number_of[nodes]).all():
            hidden.append(name)
        elif name not in sides:
            # Abaqus/CAE writes an edge as its nodes and, under one name, the cells along it.
            # A dielectric's own name is its interface, so this side needs another.
            own = f"{name}.nodes"
            geometry.sides.setdefault(own, _facets_of_nodes(geometry, faces, number_of[nodes]))
            geometry.former_names[own] = ""
            notes.append(f"'{name}' is a region, so the nodes of that name are the side '{own}'")
        elif np.setdiff1d(number_of[nodes], [-1, *geometry.sides[name].ravel()]).size:
            warnings.append(
                f"A set of nodes and a set of facets are both named '{name}', and differ. "
                "The side is the facets; to use the nodes, rename their set."
            )
    warnings += settle_names(geometry, content)
    low = [content.names.get(key) or key[1] for key in content.groups if key[0] < dimension - 1]
    low = [name for name in low if str(name) not in (*geometry.sides, *regions)]
    empty = [name for name, own in geometry.sides.items() if not len(own)]
    notes += remark("groups of too low a dimension for a side", low)
    notes += remark("sets of all of a region's nodes are no sides", hidden)
    notes += remark("sides whose facets off the mesh are left out", cropped)
    notes += remark("sides that are not joined to the cells", list(geometry.loose_sides))
    notes += remark("sides without a facet", empty)
    return replace(geometry, notes=tuple(notes), warnings=tuple(warnings), drawn_axes=(*spanned,))


def _notes_on_cells(content: Content, dimension: int) -> list[str]:
    own = {key: count for key, count in content.tally.items() if dimension_of(key[0]) == dimension}
    notes = [
        f"{count} {title} cell{'s, each' if count > 1 else ','} split in {_PARTS[kind]}"
        for (kind, title, _), count in own.items()
        if kind in _PARTS
    ]
    if any(beyond for _, _, beyond in own):
        notes.append("cells of second or higher order are read by their corners")
    return notes


def settle_names(geometry: Geometry, content: Content) -> list[str]:
    """Enters the aliases, and drops a renamed side that only repeats its namesake."""
    sides, warnings = geometry.sides, []
    for name, taken in content.renamed.items():
        if name not in sides:
            continue
        own, other = sides[name], sides.get(taken)
        if other is not None and rows_in(own, other).all() and rows_in(other, own).all():
            del sides[name]
            geometry.side_numbers[name] = taken
        else:
            warnings.append(
                f"The name '{taken}' has another meaning too, so the surface is the side '{name}'."
            )
    for alias, name in content.aliases.items():
        if name in sides:
            geometry.side_numbers.setdefault(alias, name)
        if name in geometry.regions:
            geometry.region_numbers.setdefault(alias, name)
    return warnings


def _facets_of_nodes(geometry: FileGeometry, faces: Array, nodes: Array) -> Array:
    """Those that the nodes span on walls and interfaces, if any: others only cut corners."""
    spanned = _distinct([faces[np.isin(faces, nodes).all(axis=1)]])
    regions = geometry.as_first_read(geometry.regions).values()
    walls = [geometry.exterior, *(boundary_of(geometry.cells[own]) for own in regions)]
    on_wall = rows_in(spanned, np.concatenate(walls))
    return spanned[on_wall] if on_wall.any() else spanned


def axes_for(xyz: Array, dimension: int, plane: str) -> tuple[list[int], tuple[int, ...]]:
    """Those of the file along which these points extend, and those that they are in the model."""
    extent = np.ptp(xyz, axis=0)
    spanned = np.flatnonzero(extent > 1e-9 * extent.max()).tolist()
    if dimension == 1 and len(spanned) > 1:
        raise ValueError(
            "it holds only lines, which lie along no axis. Gmsh saves only what is in a physical "
            "group: add a Physical Surface, or a Physical Volume in 3D, and mesh in that dimension"
        )
    if len(spanned) < dimension:
        raise ValueError(f"its cells are {dimension}D, but all are flat. Mesh it again")
    if len(spanned) != dimension or spanned == [1, 2]:
        raise ValueError(
            f"its cells are {dimension}D, but do not lie in the x–y or x–z plane. Turn it "
            "into one of those. If it is a solid, mesh it in 3D, and in Gmsh add a Physical "
            "Volume, since it saves only what is in a group"
        )
    return spanned, mesh_axes(dimension, "xz" if spanned == [0, 2] else plane)
