"""Reading a mesh in HDF5 on all ranks, each its own rows.

The parts are those of the mesh that the reader of whole files gives. Whatever is unusual or faulty
is left to that reader, which knows what to say about it.
"""

from dataclasses import replace

import numpy as np

from lcsim.exchange import Lookup, Ranks
from lcsim.mesh.files.content import Content, axes_for, dimension_of, settle_names
from lcsim.mesh.files.grids import MOST_GROUPS, to_content
from lcsim.mesh.files.parsing import remark
from lcsim.mesh.files.stored import CellRun, NotPlainError, StoredGrid
from lcsim.mesh.files.validity import is_conforming
from lcsim.mesh.parts import Part, Scattered
from lcsim.mesh.simplices import Geometry, embed
from lcsim.tensors import Array

_MOST_COMBINATIONS = 20_000


class _Elements:
    """This rank's share of the simplices of one kind, in the file's order."""

    def __init__(self, runs: list[CellRun], names: list[str], ranks: Ranks) -> None:
        self.kind, self.count = runs[0].kind, sum(run.count for run in runs)
        self.share, first, parts = ranks.share(self.count), 0, []
        for run in runs:
            ends = np.clip([self.share.start - first, self.share.stop - first], 0, run.count)
            parts.append((run, slice(*ends.tolist())))
            first += run.count
        self.nodes = np.concatenate([run.nodes(rows) for run, rows in parts])
        self.values = {k: np.concatenate([r.values(k, rows) for r, rows in parts]) for k in names}


def _require(ranks: Ranks, holds: bool | np.bool_, otherwise: str) -> None:
    if ranks.any(not holds):
        raise NotPlainError(otherwise)


def _may_be_groups(ranks: Ranks, values: list[Array]) -> bool:
    distinct = np.unique(np.concatenate([each.ravel() for each in values]))
    is_flat = all(each.size == len(each) for each in values)
    is_whole = np.isfinite(distinct).all() and not (distinct % 1).any()
    if ranks.any(not (is_flat and is_whole and len(distinct) <= MOST_GROUPS)):
        return False
    return len(ranks.union(distinct)) <= MOST_GROUPS


def _miniature(
    stored: StoredGrid, kinds: list[_Elements], ranks: Ranks
) -> tuple[Content, list[Array]]:
    """A mesh with one simplex for each combination of the arrays' values has the same groups.

    Also returns, for each of this rank's simplices, the first node of the one that stands for it.
    """
    names = [*kinds[0].values]
    used = [k for k in names if _may_be_groups(ranks, [each.values[k] for each in kinds])]
    grid = replace(stored.rest, blocks=[], cell_arrays={}, notes=[*stored.rest.notes], warnings=[])
    nodes, tables, stand_ins = 0, [], []
    for each in kinds:
        columns = [np.zeros(len(each.nodes)), *(each.values[name].ravel() for name in used)]
        own, row = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        _require(ranks, len(own) <= _MOST_COMBINATIONS, "its cells have too many sets of groups")
        table = np.unique(np.concatenate(ranks.gather(own)), axis=0)
        place = np.unique(np.concatenate([table, own]), axis=0, return_inverse=True)[1].ravel()
        corners = each.nodes.shape[1]
        stand_ins.append(nodes + corners * place[len(table) :][row.ravel()])
        grid.append(each.kind, nodes + np.arange(len(table) * corners).reshape(-1, corners))
        nodes += len(table) * corners
        tables.append(table)
    found = dict(zip(used, np.concatenate(tables).T[1:], strict=True))
    grid.cell_arrays = {k: found.get(k, np.full(grid.cell_count, 0.5)) for k in names}
    grid.points = np.zeros((nodes, 3))
    return to_content(grid), stand_ins


def _positions(ranks: Ranks, count: int) -> Array:
    """Of this rank's rows, after those of the ranks before it."""
    return sum(ranks.gather(count)[: ranks.rank]) + np.arange(count)


def read_part(stored: StoredGrid, plane: str, ranks: Ranks) -> Part:
    """All ranks call this together, and all raise a NotPlainError or none does."""
    names = [*dict.fromkeys(name for run in stored.runs for name in run.arrays)]
    by_kind = {run.kind: [r for r in stored.runs if r.kind == run.kind] for run in stored.runs}
    rows, kinds, xyz = ranks.share(len(stored.points)), [], np.zeros((0, 3))
    try:
        xyz = embed(stored.points[rows].astype(float), stored.axes)
        kinds = [_Elements(runs, names, ranks) for runs in by_kind.values()]
    except (OSError, ValueError, TypeError):
        kinds = []
    _require(ranks, bool(kinds), "a rank cannot read its rows")
    kinds.sort(key=lambda each: -dimension_of(each.kind))
    cells, dimension = kinds[0], dimension_of(kinds[0].kind)
    for each in kinds:
        is_known = (each.nodes >= 0) & (each.nodes < len(stored.points))
        _require(ranks, each.nodes.dtype.kind in "iu" and is_known.all(), "it names no node")
    # The vertices are the points that some cell has.
    in_file, corners = np.arange(rows.start, rows.stop), np.unique(cells.nodes)
    is_used = Lookup(ranks, corners, in_file)(np.ones(len(corners), dtype=bool))
    xyz, in_file, numbers = xyz[is_used], in_file[is_used], _positions(ranks, is_used.sum())

    def renumbered(nodes: Array) -> Array:
        wanted, places = np.unique(nodes, return_inverse=True)
        found = Lookup(ranks, in_file, wanted)(numbers, missing=-1)
        _require(ranks, (found >= 0).all(), "it has facets off the mesh")
        return found[places].reshape(nodes.shape)

    _require(ranks, (np.abs(xyz) <= 1e50).all(), "a node has no proper place")
    try:
        spanned, axes = axes_for(ranks.bounds(xyz), dimension, plane)
    except ValueError as error:
        raise NotPlainError(str(error)) from None
    content, stand_ins = _miniature(stored, kinds, ranks)
    (regions, region_numbers), (sides, side_numbers) = (
        content.named_groups(dimension - k) for k in (0, 1)
    )
    _require(ranks, len(sides) == len(side_numbers), "several groups of facets have one name")
    numbered, cell_numbers = {}, np.arange(cells.share.start, cells.share.stop)
    for name, simplices in sides.items():
        facets = renumbered(kinds[1].nodes[np.isin(stand_ins[1], simplices[:, 0])])
        numbered[name] = facets, _positions(ranks, len(facets))
    regions = {k: cell_numbers[np.isin(stand_ins[0], own[:, 0])] for k, own in regions.items()}
    like = Geometry(xyz[:0], numbers[:0], axes, sides, regions, side_numbers, region_numbers)
    warnings = [*content.warnings, *settle_names(like, content)]
    low = [content.names.get(key) or key[1] for key in content.groups if key[0] < dimension - 1]
    low = [name for name in low if str(name) not in (*sides, *regions)]
    notes = *content.notes, *remark("groups of too low a dimension for a side", low)
    like = replace(like, notes=notes, warnings=tuple(warnings), former_names=content.former_names)
    arrays = xyz[:, spanned], numbers, renumbered(cells.nodes), cell_numbers
    part = Scattered(*arrays, numbered, regions, {}).gathered_into_parts(ranks, like)
    for name, (facets, _) in numbered.items():
        counted = part.sides[name][part.is_counted(part.sides[name])]
        is_whole = ranks.count(counted) == ranks.count(facets)
        _require(ranks, is_whole, f"the side '{name}' has facets that repeat, or that no cell has")
    _require(ranks, is_conforming(part), "it has cells that repeat, overlap or only touch")
    return part
