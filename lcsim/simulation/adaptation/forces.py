"""The forces on the defects of a 2D state, from moving each together with the mesh around it.

A patch of fine elements holds its defect against a weak force. If the patch moves too, that hold
does no work, and the energy's derivatives are those of Eshelby's configurational force. They would
not depend on how much of the mesh moves if the mesh were exact, which gives their error.
"""

import gc
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.plan import Plan
from lcsim.mesh import periodicity
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.solvers.eigenvalues.modes import elastic_rate
from lcsim.numerics.solvers.linearised import LinearisedSolver
from lcsim.simulation.adaptation.cores import Cores
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.adaptation.torque import rotations_of
from lcsim.simulation.equations import Equations
from lcsim.tensors import Array

# As parts of the room around a defect: the two radii within which the mesh moves, and the move.
_RADII, _STEP = (0.9, 0.6), 1e-3
# The part of such a radius that moves rigidly.
_RIGID = 0.3
# A defect with less room than so many coherence lengths feels forces that no mesh withstands.
_LEAST_ROOM = 20.0
_MOST_DEFECTS = 8
# The shift of the Hessian, as a part of the slowest elastic rate, that makes it regular.
_SHIFT = 1e-3
# A force counts if it is so many times its error.
_SIGNIFICANT = 3.0
# A defect that may be this part of the cell's thickness from its place gets a warning.
_FAR = 0.02


@dataclass(frozen=True)
class Derivatives:
    """Of the energy by the defects' coordinates, with all else in equilibrium."""

    gradient: Array
    hessian: Array


class Hold(NamedTuple):
    """A motion of the defects that only the mesh prevents."""

    # Whether the energy certainly falls along it. Else the mesh cannot tell.
    is_driven: bool
    # The coordinates of the defect that moves most, and its direction in degrees.
    first: float
    second: float
    angle: float


def _offsets(layout: Layout, points: Array, place: Array) -> Array:
    """From the nearest periodic copy of the place."""
    is_periodic = np.isin(range(len(place)), layout.periodic_axes)
    return periodicity.shortest(points - place, layout.geometry.extent, is_periodic)


def _rooms(layout: Layout, mesh: LabelledMesh, places: Array) -> Array:
    """Radii of disks around the defects that meet no other, no wall and no interface."""
    geometry, facets = layout.geometry, mesh.facets
    for axis in layout.periodic_axes:
        facets = facets[~periodicity.on_end_planes(geometry, facets, axis)]
    walls, rooms = geometry.points[np.unique(facets)], []
    for k, place in enumerate(places):
        to_walls = np.linalg.norm(_offsets(layout, walls, place), axis=1)
        to_others = np.linalg.norm(_offsets(layout, np.delete(places, k, axis=0), place), axis=1)
        rooms.append(min(*to_walls, *to_others / 2, *geometry.extent / 2))
    return np.array(rooms)


class DefectForces:
    """For a problem's state, which is at rest and stays. All ranks call each method together."""

    def __init__(self, equations: Equations, plan: Plan, mesh: LabelledMesh, time: float) -> None:
        self.equations, self.plan, self.time = equations, plan, time
        problem = equations.problem
        self.layout = layout = problem.domain.layout
        self._x = problem.domain.everywhere(problem.x)
        q = self._x[:, problem.fields.Q]
        places = Cores.of(layout, q, 0.05 * abs(layout.bulk_order)).places
        rooms = _rooms(layout, mesh, places)
        core = plan.physics.coefficients.coherence_length(plan.physics.d)
        roomiest = np.argsort(-rooms)[: min((rooms > _LEAST_ROOM * core).sum(), _MOST_DEFECTS)]
        self.places, self._rooms = places[roomiest], rooms[roomiest]

    def _restored(self, domain: Domain) -> Equations:
        equations = Equations.on(domain, self.plan)
        problem = equations.problem
        problem.floating.charges = dict(self.equations.problem.floating.charges)
        problem.set_time(self.time, self.time, before=self.time > 0)
        problem.x[:] = self._x[domain.ids]
        problem.hold_still()
        return equations

    def _moved(self, place: Array, radius: float, move: Array) -> tuple[float, Array]:
        """The energy and the whole residual, with the nodal values carried along."""
        layout, geometry = self.layout, self.layout.geometry
        away = np.linalg.norm(_offsets(layout, geometry.points, place), axis=1) / radius
        weights = (1 + np.cos(np.pi * ((away - _RIGID) / (1 - _RIGID)).clip(0, 1))) / 2
        geometry = replace(geometry, points=geometry.points + weights[:, None] * move)
        domain = Domain(replace(layout, geometry=geometry, nodes=geometry.nodes(layout.degree)))
        equations = self._restored(domain)
        return equations.monitor.energy()[0], domain.everywhere(equations.problem.residual())

    def _derivatives(self, part: float, here: float, linear: LinearisedSolver) -> Derivatives:
        """With this part of each defect's room moving. The Hessian is a Schur complement."""
        domain, count = self.equations.problem.domain, 2 * len(self.places)
        gradient, hessian, loads = np.zeros(count), np.zeros((count, count)), []
        for k, (place, room) in enumerate(zip(self.places, self._rooms, strict=True)):
            gc.collect()  # earlier equations hold large arrays in reference cycles
            step, curvatures = _STEP * room, []
            for axis, direction in enumerate(np.array([[1, 0], [0, 1], [1, 1]])):
                moves = step * direction, -step * direction
                ahead, behind = (self._moved(place, part * room, move) for move in moves)
                curvatures.append((ahead[0] + behind[0] - 2 * here) / step**2)
                if axis < 2:
                    gradient[2 * k + axis] = (ahead[0] - behind[0]) / (2 * step)
                    loads.append((ahead[1] - behind[1])[domain.ids[: domain.owned]] / (2 * step))
            xx, yy, xy = *curvatures[:2], (curvatures[2] - curvatures[0] - curvatures[1]) / 2
            hessian[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [[xx, xy], [xy, yy]]
        loads = [np.where(linear.problem.fixed, 0, each) for each in loads]
        responses = [linear.solve(each) for each in loads]
        relief = np.array([[domain.dot(load, each) for each in responses] for load in loads])
        return Derivatives(gradient, hessian - (relief + relief.T) / 2)

    def estimate(self) -> tuple[Derivatives, Derivatives]:
        """The best values, and their errors."""
        equations, layout = self._restored(self.equations.problem.domain), self.layout
        problem, here = equations.problem, equations.monitor.energy()[0]
        # Or else each core would slide back over the mesh that carries it.
        problem.pin("Q", layout.master[tree_of(layout.nodes).query(self.places)[1]])
        linear = LinearisedSolver(equations.solver)
        linear.update(_SHIFT * elastic_rate(problem))
        wide, narrow = (self._derivatives(part, here, linear) for part in _RADII)
        # Straining the mesh adds a stiffness that falls with the square of the radius.
        added = (narrow.hessian - wide.hessian) / ((_RADII[0] / _RADII[1]) ** 2 - 1)
        errors = Derivatives(narrow.gradient - wide.gradient, added)
        return Derivatives(wide.gradient, wide.hessian - added), errors


def hold_that_remains(
    equations: Equations, plan: Plan, mesh: LabelledMesh, time: float = 0.0
) -> Hold | None:
    """The softest motion along which the defects are not shown to be at rest. For all ranks."""
    layout = equations.problem.domain.layout
    if layout.geometry.dimension != 2:
        return None
    if not len((forces := DefectForces(equations, plan, mesh, time)).places):
        return None
    best, errors = forces.estimate()
    # The motions that the body allows may cost nothing.
    turns = len(rotations_of(mesh))
    free = turns + len(layout.periodic_axes)
    stiffnesses, motions = np.linalg.eigh(best.hessian)
    for k, (stiffness, motion) in enumerate(zip(stiffnesses, motions.T, strict=True)):
        force, unknown = -motion @ best.gradient, abs(motion @ errors.hessian @ motion)
        if k < turns and abs(stiffness) < 2 * unknown:
            continue  # `torque` has tried that one, with no error from the mesh
        is_pushed = abs(force) > _SIGNIFICANT * np.linalg.norm(errors.gradient)
        is_far = abs(force) > _FAR * layout.thickness * max(stiffness, unknown)
        is_driven = (is_pushed and is_far) or stiffness < -2 * unknown
        if is_driven or (k >= free and (is_far or stiffness < unknown)):
            moves = np.copysign(1, force) * motion.reshape(-1, 2)
            most = np.linalg.norm(moves, axis=1).argmax()
            angle = math.degrees(math.atan2(*moves[most, ::-1]))
            first, second = forces.places[most].tolist()
            return Hold(bool(is_driven), first, second, angle)
    return None


def hold_warning(hold: Hold, geometry: Geometry, unit: str) -> str:
    place = f"{geometry.place(np.array([hold.first, hold.second]))} {unit}".rstrip()
    first = "xyz"[geometry.axes[0]]
    motion = f"the one at {place} moves at {hold.angle:.0f}° from the {first} axis"
    if hold.is_driven:
        return (
            "a force remains on the defects, and only the mesh holds them: the energy falls if "
            f"{motion}, so this is no equilibrium. Start them further that way."
        )
    return (
        f"the places of the defects are in doubt: if {motion}, and any others follow, the energy "
        "changes by less than the mesh can tell. They may have stayed where they started. "
        "Start them elsewhere along that way, and rely only on what the runs share."
    )
