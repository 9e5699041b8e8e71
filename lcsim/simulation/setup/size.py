"""The size of a mesh, as it is known before the mesh is built."""

import math
from dataclasses import dataclass

import numpy as np

from lcsim.inputs.cell.build import axes_of
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.mesh import GRID_DIMENSION, MOST_ADAPTED_VERTICES, Mesh
from lcsim.mesh.simplices import Geometry, in_chunks

# An adapting mesh: the cells for each vertex, and the part of the budget that it fills.
_CELLS_PER_VERTEX, _FILLED = {1: 1, 2: 2, 3: 5.5}, 0.9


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

    @classmethod
    def of(cls, mesh: Mesh, of_file: Geometry | None = None, refine: int = 0) -> "Size":
        """Of a built-in shape, or of a file's mesh with the refinements that are still to come."""
        if of_file:
            return cls.of_file(mesh.model_copy(update={"refine": refine}), of_file)
        return cls.of_shape(mesh, axes_of(mesh))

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


def size_of(config: Config, geometry: Geometry) -> Size:
    """Of a geometry that has been built. If that is shared out, all ranks call this together."""
    return Size.of(config.mesh, geometry if config.mesh.path else None)


def at_its_budget(config: Config, size: Size) -> Size:
    budget = config.mesh.adapt.max_vertices if config.mesh.adapt else None
    return size.grown_to(_FILLED * min(budget, MOST_ADAPTED_VERTICES)) if budget else size
