"""VTK's types of cells, which its legacy and XML formats share."""

from collections.abc import Iterator

import numpy as np

from lcsim.mesh.files.grids import Block, Grid
from lcsim.mesh.files.parsing import damaged, unknown_cells
from lcsim.tensors import Array

VERTICES, POLYLINE, STRIP, POLYGON, LINE, QUAD, HEXAHEDRON = 2, 4, 6, 7, 3, 9, 12

# By kind, the number of nodes of each type. Those of higher order list their corners first.
_SIZES = {
    "vertex": {1: 1},
    "line": {3: 2, 21: 3, 35: 4},
    "triangle": {5: 3, 22: 6, 34: 7},
    "quad": {8: 4, 9: 4, 23: 8, 28: 9, 30: 6},
    "tetra": {10: 4, 24: 10},
    "hexahedron": {11: 8, 12: 8, 25: 20, 29: 27, 33: 24},
    "wedge": {13: 6, 26: 15, 31: 12, 32: 18},
    "pyramid": {14: 5, 27: 13, 37: 19},
}
_FIXED = {code: (kind, size) for kind, sizes in _SIZES.items() for code, size in sizes.items()}
# Lagrange cells from 68 and Bézier cells from 75, of any order.
_ANY_ORDER = dict(enumerate(2 * list(_SIZES)[1:], 68))
# Pixels and voxels go row by row, not around. VTK's prism is the mirror image of the usual one.
_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 13: [0, 2, 1, 3, 5, 4]}
_OTHERS = {15: "pentagonal prisms", 16: "hexagonal prisms", 36: "polygons", 42: "polyhedra"}
_DUPLICATE, _HIDDEN = 1, 32


def runs(*columns: Array) -> Iterator[Array]:
    """The rows of each stretch in which no column changes."""
    changes = np.any([np.diff(column) != 0 for column in columns], axis=0)
    if len(columns[0]):
        yield from np.split(np.arange(len(columns[0])), np.flatnonzero(changes) + 1)


def set_cells(grid: Grid, types: Array, ends: Array, connectivity: Array) -> None:
    """`ends` says where each cell's nodes end in `connectivity`. The arrays must be there."""
    ends, connectivity = ends.astype(np.int64), connectivity.astype(np.int64)
    sizes = np.diff(ends, prepend=0)
    if len(types) != len(ends) or (sizes < 0).any() or sizes.sum() != len(connectivity):
        raise damaged("its cells' types, offsets and nodes do not agree in number")
    for rows in runs(types, sizes):
        code, size = int(types[rows[0]]), int(sizes[rows[0]])
        if code:  # or else they are empty
            nodes = connectivity[ends[rows, None] + np.arange(-size, 0)]
            grid.blocks.append(_block(code, nodes, rows))
    grid.check(len(types))
    _leave_out_ghosts(grid)


def _block(code: int, nodes: Array, rows: Array) -> Block:
    size = nodes.shape[1]
    if code in _ANY_ORDER and size:
        return Block(_ANY_ORDER[code], nodes, rows)
    if code == POLYGON:
        if size not in (3, 4):
            raise unknown_cells(f"polygons of {size} corners")
        return Block("triangle" if size == 3 else "quad", nodes, rows)
    if code in (VERTICES, POLYLINE, STRIP):
        kind, width = {VERTICES: ("vertex", 1), POLYLINE: ("line", 2), STRIP: ("triangle", 3)}[code]
        if size < width:
            raise damaged(f"a cell of VTK's type {code} has {size} nodes")
        parts = np.lib.stride_tricks.sliding_window_view(nodes, width, axis=1)
        return Block(kind, parts.reshape(-1, width), rows.repeat(size - width + 1))
    if code not in _FIXED:
        raise unknown_cells(_OTHERS.get(code, f"cells of VTK's type {code}"))
    kind, due = _FIXED[code]
    if size != due and (code, size) not in ((14, 13), (14, 14)):  # Gmsh's second order
        raise damaged(f"a cell of VTK's type {code} has {size} nodes instead of {due}")
    return Block(kind, nodes[:, _ORDERS.get(code, slice(None))], rows)


def _leave_out_ghosts(grid: Grid) -> None:
    if "vtkGhostType" not in grid.cell_arrays:
        return
    flags = grid.cell_arrays["vtkGhostType"].ravel().astype(np.int64)
    if grid.pieces is None and (flags & _DUPLICATE).any():
        grid.warnings.append(
            "The file has ghost cells, so it is probably one piece of a partitioned mesh. "
            "If so, save all pieces as one file."
        )
    is_out = flags & (_HIDDEN if grid.pieces is None else _HIDDEN | _DUPLICATE) != 0
    if is_out.any():
        grid.notes.append(f"{is_out.sum()} hidden or ghost cells are left out")
        kept = [(block, ~is_out[block.rows]) for block in grid.blocks]
        grid.blocks = [Block(b.kind, b.nodes[own], b.rows[own]) for b, own in kept if own.any()]
