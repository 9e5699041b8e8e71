"""Gradient recovery by volume-weighted averaging, after Zienkiewicz and Zhu (1987)."""

import numpy as np

from lcsim.mesh.simplices import Geometry
from lcsim.simulation.adaptation.remeshing.metrics import at_vertices
from lcsim.tensors import Array


class Recovery:
    """Within the cells marked `inside`, as fields have kinks at the interfaces of regions."""

    def __init__(self, geometry: Geometry, inside: Array) -> None:
        self.geometry = Geometry(geometry.points, geometry.cells[inside], geometry.axes)
        self._inverses = np.linalg.inv(self.geometry.spans(self.geometry.cells))
        self._volumes = self.geometry.volumes()

    def _in_cells(self, nodal: Array) -> Array:
        values = nodal.reshape(len(nodal), -1)[self.geometry.cells]
        gradients = self._inverses @ (values[:, 1:] - values[:, :1])
        return gradients.reshape(*gradients.shape[:2], *nodal.shape[1:])

    def gradients(self, nodal: Array) -> Array:
        """(vertices, direction, ...)"""
        return at_vertices(self.geometry, self._in_cells(nodal), self._volumes)

    def smoothed(self, nodal: Array) -> Array:
        in_cells = nodal[self.geometry.cells].mean(axis=1)
        return at_vertices(self.geometry, in_cells, np.ones(len(in_cells)))

    def squared_hessians(self, nodal: Array) -> Array:
        """Σ H² over the columns, where H is a column's Hessian."""
        hessians = self.gradients(self.gradients(nodal))
        hessians = (hessians + hessians.swapaxes(1, 2)) / 2
        return np.einsum("vikc,vjkc->vij", hessians, hessians)
