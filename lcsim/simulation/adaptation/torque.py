"""The torque on a whole texture in a body of revolution, from turning it together with its mesh.

A mesh that is fine around a defect holds that defect, so a weak field cannot turn the texture. If
the mesh turns along, its errors stay as they are, and any change of the energy is physical.
"""

import gc
import math
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.linalg import expm

from lcsim import parallel
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.inputs.plan import Plan
from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import boundary_of, moved_rigidly
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.stepping.evolution import settle_potential
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.simulation.equations import Equations
from lcsim.tensors import Array

# A turn of less than this is not made, in radians; and the step of the finite differences.
LEAST_TURN, _STEP = math.radians(1), 0.1
# A curvature of the energy under this part of the largest one is the mesh's own unevenness.
_FLAT = 0.05
_MOST_DESCENTS = 4
# Half a radian changes a texture that has an orientation by more than this part of Q.
_CHANGED, _SAMPLES = 0.05, 1000


def _rigid_motions(n: int) -> Array:
    """Their generators, which act on (x, 1): the rotations first, and then the translations."""
    unit = np.eye(n + 1)
    pairs = [np.outer(unit[j], unit[i]) for i, j in combinations(range(n), 2)]
    return np.array([each - each.T for each in pairs] + [np.outer(e, unit[n]) for e in unit[:n]])


def rotations_of(mesh: LabelledMesh) -> Array:
    """Generators of the turns that keep every wall, interface and condition in its place."""
    n, size = mesh.points.shape[1], mesh.geometry.extent.max()
    motions, x = _rigid_motions(n), np.column_stack([mesh.points, np.ones(len(mesh.points))])
    motions[-n:] *= size
    if n == 1 or not all(k < len(mesh.shapes) and mesh.shapes[k].any() for k in set(mesh.sheet)):
        return motions[:0]
    crossings = []
    for k in np.unique(mesh.sheet):
        own = x[np.unique(mesh.facets[mesh.sheet == k])]
        normals = (own @ mesh.shapes[k])[:, :-1]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        crossings.append(np.einsum("gij,pj,pi->pg", motions[:, :-1], own, normals))
    for held in mesh.holds.T[mesh.holds.any(axis=0)]:
        ends = x[boundary_of(mesh.facets[held])]  # points in 2D, and chords of curves in 3D
        along = (ends[:, -1] - ends[:, 0])[:, :-1]
        along /= np.linalg.norm(along, axis=1, keepdims=True).clip(1e-300)
        speeds = np.einsum("gij,pj->pig", motions[:, :-1], ends.mean(axis=1))
        speeds -= np.einsum("pi,pj,pjg->pig", along, along, speeds)
        crossings.append(speeds.reshape(-1, len(motions)))
    rows = np.concatenate(crossings) / size
    squares, weights = np.linalg.eigh(rows.T @ rows / len(rows))
    allowed = weights[:, squares < 1e-10]
    if not allowed.size:
        return motions[:0]
    # Each generator then turns by one radian.
    _, angles, mixes = np.linalg.svd(allowed[:-n], full_matrices=False)
    return np.tensordot(
        (mixes @ allowed.T)[angles > 1e-9] / angles[angles > 1e-9, None], motions, 1
    )


def angle_of(motion: Array) -> float:
    n = len(motion) - 1
    return math.acos(np.clip((np.trace(motion) - n + 1) / 2, -1, 1))


def may_feel_torque(layout: Layout) -> bool:
    """Anchoring to a random or an inherited start is carried by the state, and would turn along."""
    start = layout.start.given
    is_carried = not (start and start.is_oriented) and any(
        anchor.anchoring.type == "initial" for anchor in layout.anchors
    )
    has_field = bool(layout.field or layout.magnetic_field or layout.conductors)
    has_easy_axes = any(anchor.anchoring.type in ("strong", "weak") for anchor in layout.anchors)
    return (has_field or has_easy_axes) and layout.geometry.dimension > 1 and not is_carried


class Texture:
    """The state in a problem, and its turned copies. All ranks call each method together."""

    def __init__(self, equations: Equations, plan: Plan, time: float = 0.0) -> None:
        self.problem, self.plan, self.time = equations.problem, plan, time
        self._fields = self.problem.fields.split(self.problem.domain.everywhere(self.problem.x))

    def _rotated(self, name: str, motion: Array) -> Array:
        """A field's vectors or matrices, at the nodes that carry them along."""
        layout, own, in_space = self.problem.domain.layout, self._fields[name], np.eye(3)
        in_space[np.ix_(layout.geometry.axes, layout.geometry.axes)] = motion[:-1, :-1]
        R = in_space[: layout.d, : layout.d]
        return own if own.ndim == 1 else own @ R.T if own.ndim == 2 else R @ own @ R.T

    def _is_changed_by(self, motion: Array) -> bool:
        """A texture with the body's own symmetry is not, and has no orientation to find."""
        layout = self.problem.domain.layout
        geometry, filled = layout.geometry, np.flatnonzero(layout.region == LIQUID_CRYSTAL)
        volumes = geometry.volumes()[filled]
        chosen = np.random.default_rng(0).choice(filled, _SAMPLES, p=volumes / volumes.sum())
        points = geometry.points[geometry.cells[chosen]].mean(axis=1)
        locator = Locator(geometry, layout.degree, filled)
        carried = locator.locate(points).values(self._rotated("Q", motion))
        there = locator.locate(moved_rigidly(points, motion))
        change = carried - there.values(self._fields["Q"])
        return bool(np.linalg.norm(change) > _CHANGED * np.linalg.norm(carried))

    def turned(self, motion: Array) -> Equations:
        """With the mesh turned too. The conditions and fields stay, and the potential follows."""
        layout, fields = self.problem.domain.layout, self.problem.fields
        geometry = replace(layout.geometry, points=moved_rigidly(layout.geometry.points, motion))
        gc.collect()  # earlier equations hold large arrays in reference cycles
        domain = Domain(
            replace(layout, geometry=geometry, nodes=moved_rigidly(layout.nodes, motion))
        )
        equations = Equations.on(domain, self.plan)
        problem = equations.problem
        problem.x[:] = fields.join(partial(self._rotated, motion=motion))[domain.ids]
        problem.floating.charges = dict(self.problem.floating.charges)
        problem.constraints.impose_on_a_new_mesh(problem.x, self.time)
        problem.set_time(self.time, self.time, before=self.time > 0)
        settle_potential(problem, equations.solver, 0, self.time)
        return equations

    def best_turn(self, rotations: Array) -> Array:
        """The motion to the least energy that the texture has as a rigid body."""
        motion = np.eye(rotations.shape[-1])
        has_orientation = any(self._is_changed_by(expm(each / 2)) for each in rotations)
        for _ in range(_MOST_DESCENTS * parallel.on_root(lambda: has_orientation)):
            turn = self._descent(rotations, motion)
            if angle_of(turn) < LEAST_TURN / 2:
                break
            motion = turn @ motion
        return motion

    def _descent(self, rotations: Array, motion: Array) -> Array:
        """Along one direction. A field's energy is a sinusoid in twice the angle."""
        here, magnitude = self.turned(motion).monitor.energy()

        def turn(angles: Array) -> Array:
            return np.asarray(expm(np.tensordot(angles, rotations, 1)))

        def derivatives(direction: Array) -> tuple[float, float]:
            ahead, behind = (
                self.turned(turn(step * direction) @ motion).monitor.energy()[0] - here
                for step in (_STEP, -_STEP)
            )
            slope = (ahead - behind) / math.sin(2 * _STEP)
            return slope, (ahead + behind) / math.sin(_STEP) ** 2

        units = np.eye(len(rotations))
        slopes, curvatures = np.transpose([derivatives(each) for each in units])
        scale = np.hypot(2 * slopes, curvatures).max()
        if scale < 1e-11 * magnitude:
            return turn(0 * slopes)
        if (slope := np.linalg.norm(slopes)) > LEAST_TURN / 2 * scale:
            direction = -slopes / slope
            curvature = derivatives(direction)[1] if len(units) > 1 else curvatures[0]
            return turn(direction * math.atan2(2 * slope, curvature) / 2)
        # There is no torque, but the energy may be at a maximum or a saddle.
        hessian = np.diag(curvatures)
        for i, j in combinations(range(len(units)), 2):
            between = derivatives((units[i] + units[j]) / math.sqrt(2))[1]
            hessian[i, j] = hessian[j, i] = between - (curvatures[i] + curvatures[j]) / 2
        lowest, directions = np.linalg.eigh(hessian)
        return turn(directions[:, 0] * math.pi / 2 * (lowest[0] < -_FLAT * scale))


def turn_that_remains(
    equations: Equations, plan: Plan, mesh: LabelledMesh | None, time: float = 0.0
) -> Array:
    """The motion that would lower the energy of the problem's state. For all ranks together."""
    layout = equations.problem.domain.layout
    if may_feel_torque(layout):
        rotations = parallel.on_root(lambda: rotations_of(mesh or LabelledMesh.of(layout)))
        if len(rotations):
            return Texture(equations, plan, time).best_turn(rotations)
    return np.eye(layout.geometry.dimension + 1)


def torque_warning(angle: float) -> str:
    return (
        "a torque remains on the whole texture, and only the mesh holds it: the energy falls if "
        f"the texture turns by {math.degrees(angle):.0f}° in its body, so this is no equilibrium."
    )
