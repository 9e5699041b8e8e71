"""A curve or a surface as Lagrange simplices of high degree, and the nearest points on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lcsim.mesh import quadrics
from lcsim.mesh.neighbours import tree_of
from lcsim.tensors import Array

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# How many of the nearest nodes have their patches tried.
_CANDIDATES = 5


@dataclass(frozen=True, eq=False)
class Patches:
    # (patches, nodes, coordinates), and the places of the nodes in the reference simplex.
    nodes: Array
    lattice: Array

    @property
    def is_curved(self) -> bool:
        return self.nodes.shape[0] > 1 or self.lattice.shape[1] > 1

    @cached_property
    def quadric(self) -> Array:
        """The one that a face is a part of, or zeros."""
        return quadrics.through(self.nodes.reshape(-1, self.nodes.shape[2]))

    @cached_property
    def _powers(self) -> Array:
        return np.rint(self.lattice / self.lattice[self.lattice > 0].min()).astype(int)

    def _monomials(self, places: Array, powers: Array) -> Array:
        table = np.vander(places.ravel(), powers.max() + 1, increasing=True)
        table = table.reshape(*places.shape, -1)
        return table[:, np.arange(places.shape[1]), powers].prod(axis=2)

    def _descend(
        self, points: Array, patch: Array, places: Array, margin: float
    ) -> tuple[Array, Array]:
        """Gauss–Newton, within so much of each patch. Returns the places, and the points there."""
        powers, origins = self._powers, self.nodes[patch, 0]
        inverse = np.linalg.inv(self._monomials(self.lattice, powers))
        coefficients = inverse @ (self.nodes[patch] - origins[:, None])
        lowered = [(powers - unit).clip(0) for unit in np.eye(powers.shape[1], dtype=int)]
        for _ in range(5):
            slopes = [
                p * self._monomials(places, q) for p, q in zip(powers.T, lowered, strict=True)
            ]
            tangents = np.stack(slopes, axis=1) @ coefficients
            found = origins + (self._monomials(places, powers)[:, None] @ coefficients)[:, 0]
            gram = tangents @ tangents.swapaxes(1, 2)
            # A spline may stand still at its end.
            gram += (1e-12 * gram.max(axis=(1, 2), keepdims=True) + 1e-200) * np.eye(len(lowered))
            steps = np.linalg.solve(gram, tangents @ (points - found)[..., None])[..., 0]
            places = (places + steps).clip(-margin, 1 + margin)
            places *= (1 + margin) / places.sum(axis=1, keepdims=True).clip(1 + margin)
        return places, origins + (self._monomials(places, powers)[:, None] @ coefficients)[:, 0]

    @cached_property
    def _tree(self) -> "KDTree":
        """Of the nodes, drawn in a little: one that patches share is nearest in the right one."""
        inner = 0.9 * self.nodes + 0.1 * self.nodes.mean(axis=1, keepdims=True)
        return tree_of(inner.reshape(-1, self.nodes.shape[2]))

    def nearest(self, points: Array) -> Array:
        is_surface = self.lattice.shape[1] == 2
        if is_surface and self.quadric.any():
            return quadrics.nearest(self.quadric, points, steps=8)
        close = self._tree.query(points, _CANDIDATES)[1]
        patch, node = np.divmod(close.ravel(), len(self.lattice))
        repeated = points.repeat(_CANDIDATES, axis=0)
        places, found = self._descend(repeated, patch, self.lattice[node], margin=0)
        best = np.linalg.norm(found - repeated, axis=1).reshape(close.shape).argmin(axis=1)
        best += _CANDIDATES * np.arange(len(points))
        if not is_surface:
            return found[best]
        # Beside a curved rim, a surface reaches beyond the triangles of its mesh.
        return self._descend(points, patch[best], places[best], margin=0.3)[1]
