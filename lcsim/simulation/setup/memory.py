"""How much memory a run needs, and how much this job may have. `make bench-memory` checks it."""

import math
import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.inputs.config.schema import Config
from lcsim.inputs.method import Scale, choose_method
from lcsim.simulation.setup.limits import check_limits, size_error
from lcsim.simulation.setup.size import Size

_BYTES_PER_RANK = 300e6
# By mesh dimension: for each cell, on a rank that holds the whole mesh.
_WHOLE_MESH = {1: 200, 2: 400, 3: 300}
# What the ranks share out: for each cell, and for each unknown.
_PER_CELL = {1: 500, 2: 450, 3: 650}
_PER_UNKNOWN = 420
# The busiest rank holds so many shares, with its ghosts and the buffers of MPI.
_UNEVENNESS = 1.3
# Nodes that share a cell with a node, by dimension and degree.
_NEIGHBOURS = {1: (3, 4), 2: (7, 11.5), 3: (15, 28.5)}
_PER_MATRIX_ENTRY = 30
_PER_FACTOR_ENTRY = 8
# MMG's process: what it sets aside for any mesh, and what it needs beyond for each vertex.
_MMG, _MMG_PER_VERTEX = {1: 0, 2: 50e6, 3: 650e6}, {1: 0, 2: 400, 3: 400}
# For each cell, as rank 0 estimates the error and moves the state while two meshes are alive.
_ADAPTING = {1: 1000, 2: 1500, 3: 1200}
# For each cell of a state that is only imaged, by the degree.
_UNSOLVED = (60, 300)
# A run is refused only if it would not fit though the estimate were this much too high.
_MARGIN = 1.3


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


def memory_needed(
    config: Config, size: Size, ranks: int = 1, in_parts: bool = True
) -> MemoryEstimate:
    """Without `in_parts`, or if the mesh adapts, every rank keeps the whole of it as well."""
    dimension, degree = len(size.counts), config.scheme.degree
    along = size.nodes(degree)
    nodes, flat = math.prod(along), dimension == 2 and config.mesh.plane == "xy"
    d = (config.parameters.d or (2 if flat else 3)) if config.parameters else 3
    block = config.unknowns_per_node(d)
    shared = size.cells * _PER_CELL[dimension] + nodes * block * _PER_UNKNOWN
    fill = _PER_FACTOR_ENTRY * _factor_entries(along, size.is_periodic)
    method, scale = choose_method(config), Scale(round(nodes), dimension, ranks)
    has_jacobian = method.factorises(scale)
    if not method.multigrid_for_blocks(scale):
        # PETSc's ordering, unlike MUMPS's, finds separators as thick as a quadratic cell.
        shared += fill * (1 if has_jacobian else (4 if method.has_flow else 2) * degree**2)
    if has_jacobian:
        shared += nodes * _NEIGHBOURS[dimension][degree - 1] * block**2 * _PER_MATRIX_ENTRY
        if not method.multigrid_for_jacobian(scale):
            is_symmetric = (method.descends or config.scheme.type == "bdf2") and not method.has_flow
            shared += fill * block**2 * (1 if is_symmetric else 2)
    is_whole = ranks > 1 and (config.mesh.adapt or dimension == 1 or not in_parts)
    own = _BYTES_PER_RANK + size.cells * _WHOLE_MESH[dimension] * bool(is_whole)
    other = busiest = own + shared / ranks * (_UNEVENNESS if ranks > 1 else 1)
    if config.mesh.adapt:
        busiest += _MMG[dimension] + _MMG_PER_VERTEX[dimension] * math.prod(size.nodes(1))
        busiest += _ADAPTING[dimension] * size.cells
    return MemoryEstimate(busiest, other)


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


def shortage(
    config: Config, size: Size, ranks: int, here: int, margin: float = 1.0, in_parts: bool = True
) -> str:
    """What is wrong, if the ranks that are `here`, on this node, need more than it has."""
    needed = memory_needed(config, size, ranks, in_parts).on_a_node(here)
    available = memory_available()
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
    config: Config, ranks: int, size: Size, solves: bool = True, in_parts: bool = True
) -> None:
    """Only the first mesh counts: one that adapts may stay far below its budget."""
    here = parallel.ranks_on_this_node()
    with parallel.together():
        if solves:
            problem = shortage(config, size, ranks, here, _MARGIN, in_parts)
        else:
            problem = _shortage_unsolved(config, size)
        if problem:
            raise size_error(config, problem)
        check_limits(config, size)


def ranks_needed(config: Config, size: Size, bytes_a_rank: float) -> int | None:
    """The fewest with which the busiest has enough, if any number will do."""

    def is_enough(ranks: int) -> bool:
        return memory_needed(config, size, ranks).busiest <= bytes_a_rank

    counts = range(1, 1 << 22)
    return None if not is_enough(counts[-1]) else counts[bisect_left(counts, True, key=is_enough)]
