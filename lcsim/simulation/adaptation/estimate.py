"""The interpolation error estimate: a metric from the recovered Hessians of the fields."""

from collections.abc import Mapping

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.mesh.simplices import boundary_of
from lcsim.numerics.scheme.state import FieldSet
from lcsim.simulation.adaptation.recovery import Recovery
from lcsim.simulation.adaptation.remeshing import metrics
from lcsim.tensors import Array

# By dimension: how many times longer than wide a cell may be.
_ASPECT_RATIO = {1: 1.0, 2: 10.0, 3: 4.0}
# Along each axis, however uniform the state is: an instability must find room to grow.
_FEWEST_CELLS = {1: 32, 2: 12, 3: 8}
# Errors are relative to how much a field varies, but to no less than this part of its size.
_LEAST_VARIATION = 0.02
# The field is singular at an electrode's edge, where recovery finds a small part of the curvature.
_AT_RIMS = {1: 1.0, 2: 25.0, 3: 2.0}


def variations(fields: FieldSet, spans: Array, scales: Mapping[str, float]) -> dict[str, float]:
    """Of each field, from the range of each column of the state."""
    return {
        name: np.clip(np.linalg.norm(spans[fields[name]]), _LEAST_VARIATION * scale, 2 * scale)
        for name, scale in scales.items()
    }


def _electrode_edges(layout: Layout) -> Array:
    """The vertices at which electrodes end."""
    if layout.geometry.dimension == 1:
        return np.empty(0, dtype=int)
    ends = [boundary_of(each.facets).ravel() for each in layout.conductors if len(each.facets)]
    return np.unique(np.concatenate([np.empty(0, dtype=int), *ends]))


class Estimate:
    def __init__(
        self, layout: Layout, fields: FieldSet, x: Array, scales: Mapping[str, float]
    ) -> None:
        self.layout, n = layout, layout.geometry.dimension
        geometry, region = layout.geometry, layout.region
        if layout.degree == 2:  # its nodes are the vertices of the mesh with every edge halved
            geometry, region = geometry.refined(), region.repeat(2**n)
        in_dielectrics = fields.per_column({f.name: f.in_dielectrics for f in fields})
        spans = np.where(in_dielectrics, np.ptp(x, 0), np.ptp(x[layout.has_q], 0))
        sizes = variations(fields, spans, scales)
        scaled = x * fields.per_column({f.name: f.mesh_weight / sizes[f.name] for f in fields})
        squares = np.zeros((len(x), n, n))
        for k in np.unique(region):
            recovery = Recovery(geometry, region == k)
            present = scaled if k == LIQUID_CRYSTAL else scaled[:, in_dielectrics]
            squares += recovery.smoothed(recovery.squared_hessians(present))
        self.rims = _electrode_edges(layout)
        squares[self.rims] *= _AT_RIMS[n] ** 2
        # Periodic copies of a node share their mean.
        shared, copies = np.zeros_like(squares), np.bincount(layout.master)[layout.master]
        np.add.at(shared, layout.master, squares / copies[:, None, None])
        # A quadratic cell does at least as well as its halves would.
        self._hessians = shared[layout.master[: len(layout.geometry.points)]] / layout.degree**4

    def metric(self, tolerance: float, shortest: float) -> Array:
        layout, n = self.layout, self.layout.geometry.dimension

        def bounded(squares: Array) -> Array:
            values = (np.sqrt(np.abs(squares)) / (8 * tolerance)).clip(max=shortest**-2)
            return np.maximum(values, values[:, -1:] / _ASPECT_RATIO[n] ** 2)

        filled = np.ptp(layout.nodes[layout.has_q], axis=0)
        extents = np.where(
            layout.has_q[: len(self._hessians), None], filled, layout.geometry.extent
        )
        longest = np.minimum(extents, _ASPECT_RATIO[n] * extents.min(axis=1, keepdims=True))
        coarsest = np.eye(n) * (_FEWEST_CELLS[n] / layout.degree / longest[:, None]) ** 2
        return metrics.intersection(coarsest, metrics.mapped(bounded, self._hessians))
