"""The cores of defects, and the uniform, fine mesh that lets them move."""

from dataclasses import dataclass

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.mesh import periodicity, singularities
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array, to_matrices

# By dimension: the radius of the uniform part, in cells, and how fast cells grow beyond it.
UNIFORM_CELLS, _GROWTH = {2: 12.0, 3: 2.5}, {2: 0.15, 3: 0.45}
# Cells may be this many times longer along a straight line than across it.
_ASPECT_RATIO = 3.0


@dataclass(frozen=True)
class Cores:
    """Points on them: one for each defect in 2D, and a chain along each line in 3D."""

    places: Array
    # The width of the cell that each lies in.
    widths: Array

    @classmethod
    def of(cls, layout: Layout, q: Array, least_order: float) -> "Cores":
        geometry = layout.geometry
        cells, Q = geometry.cells[layout.region == LIQUID_CRYSTAL], to_matrices(q)
        faces = singularities.pierced_faces(Q[: len(geometry.points)], cells, least_order)
        corners = geometry.points[faces]
        places = singularities.cores_in(Q[faces] * np.sign(layout.bulk_order), corners)
        return cls(places, singularities.widths(corners))

    def __len__(self) -> int:
        return len(self.places)

    def directions(self, geometry: Geometry, gradients: Array, change: Array) -> Array:
        """Their directions of motion: v in ∂Q/∂t = −v·∇Q, by regularised least squares."""
        near = tree_of(geometry.points).query(self.places, 6 * geometry.dimension)[1]
        nearby = gradients[near.clip(max=len(gradients) - 1)]
        gram = np.einsum("pnic,pnjc->pij", nearby, nearby)
        gram += 0.05 * gram.trace(0, 1, 2)[:, None, None] * np.eye(geometry.dimension)
        moments = np.einsum("pnic,pnc->pi", nearby, change[near.clip(max=len(change) - 1)])
        velocity = -np.linalg.solve(gram, moments[..., None])[..., 0]
        return velocity / np.linalg.norm(velocity, axis=1, keepdims=True).clip(1e-300)


class CoreSizeField:
    """Sizes around `centres`, which repeat with a mesh's periodic sides."""

    def __init__(self, layout: Layout, centres: Array) -> None:
        self._dimension = centres.shape[1]
        centres = periodicity.with_copies(layout.geometry, centres, layout.periodic_axes)
        self._centres, self._tree = centres, tree_of(centres)

    def distances(self, points: Array) -> Array:
        return self._tree.query(points)[0]

    def _tangents(self, size: float) -> Array:
        """Zero where the line is not straight over a few cells."""
        from scipy.sparse import coo_matrix

        first, second = self._tree.query_pairs(5 * size, output_type="ndarray").T
        arms = self._centres[second] - self._centres[first]
        dyads = np.tile((arms[:, :, None] * arms[:, None]).reshape(-1, 9), (2, 1))
        entries = np.ones(len(dyads)), (np.concatenate([first, second]), np.arange(len(dyads)))
        covariance = coo_matrix(entries, (len(self._centres), len(dyads))) @ dyads
        values, axes = np.linalg.eigh(covariance.reshape(-1, 3, 3))
        is_straight = (values[:, 1] < 0.15 * values[:, 2]) & (values[:, 2] > 20 * size**2)
        return axes[..., 2] * is_straight[:, None]

    def metric(self, points: Array, size: float) -> Array:
        (distance, nearest), n = self._tree.query(points), self._dimension
        across = size + _GROWTH[n] * (distance - UNIFORM_CELLS[n] * size).clip(0)
        metric = np.eye(n) / across[:, None, None] ** 2
        if n == 3:
            tangent = self._tangents(size)[nearest]
            relief = across**-2 - np.maximum(across, _ASPECT_RATIO * size) ** -2
            metric -= relief[:, None, None] * tangent[:, :, None] * tangent[:, None]
        return metric
