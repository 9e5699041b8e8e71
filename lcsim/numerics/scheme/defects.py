"""The defects of the present state, and whether its mesh is fine enough for them to move."""

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.mesh.singularities import pierced_faces, widths
from lcsim.numerics.scheme.problem import Problem
from lcsim.tensors import Array, to_matrices

# In coherence lengths. Defects come free in cells of two, and stay put in cells of four.
WIDEST_CELL = 2.5


def cells_at_defects(
    problem: Problem, is_stretched: bool, least_order: float
) -> tuple[Array, Array]:
    """This rank's triangles that a defect passes through, and their widths in coherence lengths."""
    domain, physics = problem.domain, problem.physics
    cells = domain.corner_nodes[domain.region == LIQUID_CRYSTAL]
    order = least_order * abs(physics.order) or np.inf
    faces = pierced_faces(to_matrices(problem.x[:, problem.fields.Q]), cells, order)
    sizes = widths(domain.xyz[faces], is_stretched := is_stretched and cells.shape[1] == 4)
    if is_stretched and len(sizes):  # a few long cells do not hold a line
        sizes = sizes.clip(max=np.median(sizes))
    return faces, sizes / (physics.coefficients.coherence_length(physics.d) * domain.layout.degree)


def has_free_defects(problem: Problem) -> bool:
    """All ranks call this together."""
    _, sizes = cells_at_defects(problem, is_stretched=True, least_order=0.05)
    widest = problem.domain.max(np.array(sizes.max(initial=0)))
    return bool(0 < widest <= WIDEST_CELL)
