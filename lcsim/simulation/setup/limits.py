"""The sizes beyond which no number of ranks helps. They are checked before a mesh is built."""

import math
from collections.abc import Iterator

from lcsim.errors import InputError
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.mesh import MOST_ADAPTED_VERTICES
from lcsim.simulation.setup.size import Size

_INT32 = 2**31 - 1
# By dimension: the vertices, edges, faces and cells that come to each cell. PETSc numbers them all.
_ENTITIES_PER_CELL = {1: 2, 2: 3, 3: 13 / 3}


def size_error(config: Config, problem: str) -> InputError:
    mesh = config.mesh
    key = "refine" if mesh.refine else "path" if mesh.path else "cells"
    return config.error(("mesh", key), problem)


def check_limits(config: Config, size: Size) -> None:
    if (nodes := math.prod(size.nodes(config.scheme.degree))) > _INT32:
        raise size_error(
            config,
            f"{size.cells:.3g} cells have {nodes:.3g} nodes. However much memory there is, "
            f"results number at most {_INT32:.3g}. Use fewer cells",
        )
    if config.mesh.adapt and (vertices := math.prod(size.nodes(1))) > MOST_ADAPTED_VERTICES:
        raise size_error(
            config,
            f"the mesh has {vertices:.3g} vertices, and one that adapts may have at most "
            f"{MOST_ADAPTED_VERTICES:,}, as one rank remakes all of it. Start from a coarser mesh, "
            "or remove mesh.adapt",
        )


def beyond_small_indices(config: Config, size: Size) -> str:
    """What is wrong, if PETSc's usual integers cannot number the mesh or its unknowns."""
    unknowns = math.prod(size.nodes(config.scheme.degree)) * config.unknowns_per_node(config.d)
    if max(size.cells * _ENTITIES_PER_CELL[len(size.counts)], unknowns) <= _INT32:
        return ""
    return (
        f"{size.cells:.3g} cells need a Firedrake whose PETSc was configured with "
        "--with-64-bit-indices, which 'make install' does not do, and lcsim is not tested with"
    )


def about_the_budget(config: Config) -> Iterator[str]:
    if config.mesh.adapt and (config.mesh.adapt.max_vertices or 0) > MOST_ADAPTED_VERTICES:
        yield config.document.message(
            ("mesh", "adapt", "max_vertices"),
            f"is beyond what the remesher takes, as it works on one rank. The mesh stops growing "
            f"at {MOST_ADAPTED_VERTICES:,} vertices",
        )
