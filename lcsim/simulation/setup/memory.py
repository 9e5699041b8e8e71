"""How much memory a run needs, and how much this job may have. `make bench-memory` checks it."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.build import axes_of
from lcsim.inputs.config.schema import Config
from lcsim.inputs.method import Scale, choose_method
from lcsim.inputs.sections.mesh import GRID_DIMENSION, Mesh
from lcsim.mesh.simplices import Geometry, in_chunks

_BYTES_PER_RANK = 300e6
# By mesh dimension. Every rank holds the whole mesh, and rank 0 also partitions it.
_WHOLE_MESH = {1: 200, 2: 400, 3: 300}
_PARTITIONING = {1: 500, 2: 600, 3: 900}
# What the ranks share out: for each cell, and for each unknown.
_PER_CELL = {1: 300, 2: 400, 3: 900}
_PER_UNKNOWN = 520
# Nodes that share a cell with a node, by dimension and degree.
_NEIGHBOURS = {1: (3, 4), 2: (7, 11.5), 3: (15, 28.5)}
_PER_MATRIX_ENTRY = 30
_PER_FACTOR_ENTRY = 8
# An adapting mesh: the cells for each vertex, and the part of the budget that it fills.
_CELLS_PER_VERTEX, _FILLED = {1: 1, 2: 2, 3: 5.5}, 0.9
# MMG's process: what it sets aside for any mesh, and what it needs beyond for each vertex.
_MMG, _MMG_PER_VERTEX = {1: 0, 2: 50e6, 3: 650e6}, {1: 0, 2: 400, 3: 400}
# For each cell, as rank 0 estimates the error and moves the state while two meshes are alive.
_ADAPTING = {1: 1000, 2: 1500, 3: 1200}
# For each cell of a state that is only imaged, by the degree.
_UNSOLVED = (60, 300)
# A run is refused only if it would not fit though the estimate were this much too high.
_MARGIN = 1.3


@dataclass(frozen=True)
class Size:
    """A mesh, as the box of about as many cells along each of its axes."""

    counts: tuple[float, ...]
    cells: float
    is_periodic: tuple[bool, ...]

    @classmethod
    def _of(cls, mesh: Mesh, counts: list[float], cells: float, axes: tuple[int, ...]) -> "Size":
        factor, periodic = 2.0 ** min(mesh.refine, 50), ["xyz"[a] in mesh.periodic for a in axes]
        return cls(tuple(n * factor for n in counts), cells * factor ** len(axes), tuple(periodic))

    @classmethod
    def of_shape(cls, mesh: Mesh, axes: tuple[int, ...]) -> "Size":
        assert mesh.cells
        counts = [float(n) for n in mesh.cells]
        if mesh.type not in GRID_DIMENSION:
            counts = [0.75**0.5 * counts[0]] * 2
        return cls._of(mesh, counts, math.factorial(len(counts)) * math.prod(counts), axes)

    @classmethod
    def of_file(cls, mesh: Mesh, geometry: Geometry) -> "Size":
        """Before it is refined."""
        steps = in_chunks(lambda some: np.abs(geometry.spans(some)).sum(axis=1), geometry.cells)
        along = geometry.extent / geometry.ranks.sum(steps.sum(axis=0))
        along *= (geometry.vertex_count / along.prod()) ** (1 / geometry.dimension)
        return cls._of(mesh, np.maximum(along - 1, 1).tolist(), geometry.cell_count, geometry.axes)

    def grown_to(self, vertices: float) -> "Size":
        """Of the same proportions, if it has fewer."""
        dimension, nodes = len(self.counts), self.nodes(1)
        factor = (vertices / math.prod(nodes)) ** (1 / dimension)
        if factor <= 1:
            return self
        counts = (factor * n - (not p) for n, p in zip(nodes, self.is_periodic, strict=True))
        return Size(tuple(counts), _CELLS_PER_VERTEX[dimension] * vertices, self.is_periodic)

    def nodes(self, degree: int) -> list[float]:
        return [degree * n + (not p) for n, p in zip(self.counts, self.is_periodic, strict=True)]


def _factor_entries(nodes: list[float], is_periodic: tuple[bool, ...]) -> float:
    """In the Cholesky factor of a scalar matrix on a grid, by nested dissection."""
    nodes, entries = list(nodes), 0.0
    # Boxes, by how many of their two faces across each axis are separators.
    boxes = Counter({(0,) * len(nodes): 1})
    rings = [axis for axis in np.argsort(nodes)[::-1] if is_periodic[axis] and nodes[axis] > 2]
    while max(nodes) > 1:
        axis = int(np.argmax(nodes))
        areas = [math.prod(nodes) / n for n in nodes]
        halves: Counter[tuple[int, ...]] = Counter()
        for faces, count in boxes.items():
            border = float(np.dot(faces, areas))
            entries += count * areas[axis] * (areas[axis] / 2 + border)
            sides = [2] if axis in rings else {0: [1, 1], 1: [1, 2], 2: [2, 2]}[faces[axis]]
            for side in sides:
                halves[(*faces[:axis], side, *faces[axis + 1 :])] += count
        nodes[axis] = max(nodes[axis] - 1 if axis in rings else nodes[axis] / 2, 1)
        boxes, rings = halves, [ring for ring in rings if ring != axis]
    return entries


@dataclass(frozen=True)
class MemoryEstimate:
    """Peaks, in bytes."""

    busiest: float
    other: float

    def on_a_node(self, ranks: int) -> float:
        return self.busiest + (ranks - 1) * self.other


def memory_needed(config: Config, size: Size, ranks: int = 1) -> MemoryEstimate:
    dimension, degree = len(size.counts), config.scheme.degree
    along = size.nodes(degree)
    nodes, flat = math.prod(along), dimension == 2 and config.mesh.plane == "xy"
    block = 3 if config.parameters and (config.parameters.d or (2 if flat else 3)) == 2 else 6
    shared = size.cells * _PER_CELL[dimension] + nodes * block * _PER_UNKNOWN
    fill = _PER_FACTOR_ENTRY * _factor_entries(along, size.is_periodic)
    method, scale = choose_method(config), Scale(round(nodes), dimension, ranks)
    has_jacobian = method.factorises(scale)
    if not method.multigrid_for_blocks(scale):
        # PETSc's ordering, unlike MUMPS's, finds separators as thick as a quadratic cell.
        shared += fill * (1 if has_jacobian else 2 * degree**2)
    if has_jacobian:
        shared += nodes * _NEIGHBOURS[dimension][degree - 1] * block**2 * _PER_MATRIX_ENTRY
        if not method.multigrid_for_jacobian(scale):
            is_symmetric = method.descends or config.scheme.type == "bdf2"
            shared += fill * block**2 * (1 if is_symmetric else 2)
    own = _BYTES_PER_RANK + size.cells * _WHOLE_MESH[dimension]
    busiest = own + max(shared / ranks, size.cells * _PARTITIONING[dimension])
    if config.mesh.adapt:
        busiest += _MMG[dimension] + _MMG_PER_VERTEX[dimension] * math.prod(size.nodes(1))
        busiest += _ADAPTING[dimension] * size.cells
    return MemoryEstimate(busiest, own + shared / ranks)


def _cgroup_limits(root: Path) -> Iterator[float]:
    """Those of this process's group and of every group above it, in either version of cgroups."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):
                yield float((root / "sys/fs/cgroup" / controllers / folder / name).read_text())


def memory_available(root: Path = Path("/")) -> float:
    """For all of this job's ranks on this node."""
    limits: list[float] = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):
        limits += _cgroup_limits(root)
    return min(limits)


def size_of(config: Config, geometry: Geometry) -> Size:
    """Of a geometry that has been built, or of the largest that it may adapt to."""
    mesh = config.mesh
    if mesh.path:
        size = Size.of_file(mesh.model_copy(update={"refine": 0}), geometry)
    else:
        size = Size.of_shape(mesh, geometry.axes)
    budget = mesh.adapt.max_vertices if mesh.adapt else None
    return size.grown_to(_FILLED * min(budget, 1e15)) if budget else size


def shortage(config: Config, size: Size, ranks: int, here: int, margin: float = 1.0) -> str:
    """What is wrong, if the ranks that are `here`, on this node, need more than it has."""
    needed, available = memory_needed(config, size, ranks).on_a_node(here), memory_available()
    if needed <= margin * available:
        return ""
    return (
        f"{size.cells:.3g} cells need about {needed / 1e9:.3g} GB of memory"
        + f" for {here} ranks on one node" * (here > 1)
        + f", and this job has {available / 1e9:.3g} GB. Use fewer cells"
        + " and a lower mesh.adapt.max_vertices" * bool(config.mesh.adapt)
        + ", ask for more memory, or spread the ranks over more nodes"
    )


def _shortage_unsolved(config: Config, size: Size) -> str:
    needed, available = size.cells * _UNSOLVED[config.scheme.degree - 1], memory_available()
    return (
        f"{size.cells:.3g} cells need about {needed / 1e9:.3g} GB of memory even without a run, "
        f"and there are {available / 1e9:.3g} GB. Use fewer cells"
    ) * (needed > _MARGIN * available)


def check_fits(
    config: Config,
    ranks: int,
    of_file: Geometry | None,
    refine: int,
    solves: bool = True,
    in_parts: bool = False,
) -> None:
    """Only the first mesh counts: one that adapts may stay far below its budget."""
    mesh, here = config.mesh, parallel.ranks_on_this_node()
    if of_file:
        size = Size.of_file(mesh.model_copy(update={"refine": refine}), of_file)
    else:
        size = Size.of_shape(mesh, axes_of(mesh))
    with parallel.together():
        if solves:
            problem = shortage(config, size, ranks, here, _MARGIN)
        else:
            problem = _shortage_unsolved(config, size)
        if problem:
            key = "refine" if mesh.refine else "path" if mesh.path else "cells"
            raise config.error(("mesh", key), problem)
