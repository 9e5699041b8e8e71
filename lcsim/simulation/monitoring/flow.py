"""What the sliding walls exert on the fluid, and what flows through the cell."""

from collections.abc import Iterator

import numpy as np

from lcsim.numerics.scheme.flow import Flow
from lcsim.numerics.scheme.problem import Problem
from lcsim.results.diagnostics import Columns, Row
from lcsim.tensors import Array

# The time that momentum takes to cross the cell, over that in which the flow changes.
_MOST_INERTIA, _MOST_REYNOLDS = 0.03, 1.0


def wall_reactions(problem: Problem, residual: Array) -> tuple[float, Array]:
    """This rank's part of the walls' power, and of the force with which each drags the fluid.

    `residual` is this rank's own, with the rows of the walls.
    """
    flow, domain = problem.flow, problem.domain
    assert flow
    forces, moving = residual[:, flow.v], flow.walls.moving
    if flow.closed_axes and (flow.walls.sliding or problem.forcing):
        # The force that stops the net flux acts on the fluid at the walls too.
        problem.residual()
        forces = forces.copy()
        forces[: domain.owned] -= flow.sealing_forces
    is_held = flow.walls.fixed[moving]
    power = float(np.vdot(forces[moving] * is_held, problem.x[moving, flow.v]))
    if flow.walls.sliding:
        forces = forces.copy()
        forces[: domain.owned] += flow.force_of_the_gauge(problem.x)
    return power, np.array([forces[nodes].sum(axis=0) for nodes in flow.walls.sliding.values()])


class FlowMeter:
    """The columns of the diagnostics that only a run with flow has."""

    def __init__(self, problem: Problem) -> None:
        assert problem.flow
        self.problem, self.flow = problem, problem.flow

    def __call__(self, forces: Array, unit: float) -> Row:
        """From this rank's part of the walls' forces. `unit` is that of the energies."""
        problem, flow, layout = self.problem, self.flow, self.problem.domain.layout
        metres, v = (
            problem.model.coefficients.length_unit,
            problem.x[: problem.domain.owned, flow.v],
        )
        fastest = problem.domain.max(np.einsum("ij,ij->i", v, v).max(initial=0)) ** 0.5
        row = {"max_speed": float(fastest) * metres}
        for letter, mean in zip("xyz", flow.mean_velocity(problem.x), strict=False):
            row[f"mean_v{letter}"] = float(mean) * metres
        for position, force in zip(flow.walls.sliding, problem.domain.sum(forces), strict=True):
            for letter, component in zip("xyz", force, strict=False):
                name = f"force_{layout.walls[position].name}_{letter}"
                row[name] = -float(component) * unit / metres
        return row


def flow_warnings(flow: Flow, rows: Columns) -> Iterator[str]:
    """From the diagnostics of a whole run, without communication."""
    if rows["viscous_dissipation"].min() < -1e-9 * np.abs(rows["dissipation"]).max():
        yield (
            "the viscous dissipation turned negative, as Q went far from the bulk's order, at "
            "which the viscosities were checked. Weaken the drive, or stiffen a, b and c."
        )
    physics, gap, speeds = flow.model.physics, flow.domain.layout.gap, rows["max_speed"]
    least, _ = flow.fluid.viscosities.shear_viscosities(physics.order, physics.d)
    crossing = flow.fluid.density * gap**2 / least
    reynolds = crossing * speeds.max() / physics.coefficients.length_unit / gap
    inertia, way = 0.0, speeds @ rows["dt"]
    if way > 1e-3 * gap * physics.coefficients.length_unit:
        inertia = crossing / np.pi**2 * (speeds[0] + np.abs(np.diff(speeds)).sum()) / way
    if inertia > _MOST_INERTIA or reynolds > _MOST_REYNOLDS:
        why = f"the Reynolds number reaches {reynolds:.2g}"
        if inertia / _MOST_INERTIA > reynolds / _MOST_REYNOLDS:
            why = f"momentum takes {crossing / np.pi**2:.2g} s to cross the cell, and the flow "
            why += f"changes in about {crossing / np.pi**2 / inertia:.2g} s"
        yield f"inertia would matter, and is left out: {why}. The real flow may differ."
