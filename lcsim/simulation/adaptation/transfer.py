"""Transfer of states to a new mesh, by interpolation with a correction for curvature."""

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.mesh.sampling import Locator, Samples
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.scheme.state import FieldSet
from lcsim.simulation.adaptation.recovery import Recovery
from lcsim.tensors import Array, to_components, to_matrices

# Cells larger than so many coherence lengths cannot let the order vary.
STIFF_CELLS = 2.5


def _interpolated(samples: Samples, recovery: Recovery, nodal: Array) -> Array:
    """Linear interpolation would flatten a field a little more at every remeshing."""
    values = samples.values(nodal)
    if samples.degree == 1:
        arms = samples.points()[:, None] - samples.geometry.points[samples.nodes]
        gradients = recovery.gradients(nodal)[samples.nodes]
        values += np.einsum("pn,pnk,pnkc->pc", samples.weights, arms, gradients) / 2
    return values


def transferred(
    old: Layout, new: Layout, fields: FieldSet, states: list[Array], stiff_size: float
) -> list[Array]:
    """In cells larger than `stiff_size`, Q keeps its eigenvalues: interpolation only rotates it."""
    geometry, is_filled = old.geometry, old.region == LIQUID_CRYSTAL
    recovery = Recovery(geometry, is_filled)
    filled = Locator(geometry, old.degree, np.flatnonzero(is_filled)).locate(new.nodes[new.has_q])
    anywhere = filled if is_filled.all() else Locator(geometry, old.degree).locate(new.nodes)
    widths = np.linalg.norm(geometry.spans(geometry.cells[filled.cells]), axis=2).min(axis=1)
    is_stiff, found = widths > stiff_size, []
    for state in states:
        moved = np.zeros((len(new.nodes), fields.width))
        for field in fields:
            own = fields[field.name]
            if field.in_dielectrics:
                moved[:, own] = anywhere.values(state[:, own])
            else:
                moved[new.has_q, own] = _interpolated(filled, recovery, state[:, own])
        if is_stiff.any():
            stiff = np.flatnonzero(new.has_q)[is_stiff], fields.Q
            values = filled.values(np.linalg.eigvalsh(to_matrices(state[:, fields.Q])))[is_stiff]
            axes = np.linalg.eigh(to_matrices(moved[stiff]))[1]
            moved[stiff] = to_components((axes * values[:, None]) @ axes.swapaxes(1, 2))
        found.append(moved[new.master])
    return found


def refined_state(problem: Problem, finer: Layout, state: Array) -> Array:
    """A whole state of the problem, on a finer mesh of the same body. For all ranks together."""
    physics, stiff = problem.physics, np.inf
    if problem.model.discretisation.lumps_bulk:
        stiff = STIFF_CELLS * physics.coefficients.coherence_length(physics.d)
    old, fields = problem.domain.layout, problem.fields
    return parallel.on_root(lambda: transferred(old, finer, fields, [state], stiff)[0])
