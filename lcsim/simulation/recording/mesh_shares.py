"""This rank's consecutive rows of the mesh's arrays, in the order that results have them."""

import numpy as np

from lcsim.exchange import Ranks
from lcsim.inputs.cell.layout import Layout
from lcsim.results.shared_file import Share
from lcsim.tensors import Array

# For more cells than these, memory is dearer than making the arrays again.
_MOST_KEPT = 200_000


class MeshShares:
    """All `ranks` use it together."""

    def __init__(self, layout: Layout, ranks: Ranks) -> None:
        self.layout, self.ranks = layout, ranks
        self._for_vtk: tuple[Share, Share] | None = None

    def _share(self, ids: Array, rows: Array, count: int) -> Share:
        if self.layout.ranks.size == 1:
            return Share.of(self.ranks, rows[self.ranks.share(count)], count)
        return Share.of(self.ranks, self.ranks.in_order(ids, rows, count), count)

    def _of_cells(self, rows: Array) -> Share:
        geometry = self.layout.geometry
        return self._share(geometry.cell_ids, rows, geometry.cell_count)

    def _numbered(self, nodes: Array) -> Array:
        return self.layout.ids.astype(np.int32)[nodes]

    def for_hdf5(self) -> dict[str, Share]:
        layout, geometry = self.layout, self.layout.geometry
        corners, vertices = len(geometry.points), geometry.vertex_count
        found = {
            "points": self._share(layout.ids[:corners], geometry.points, vertices),
            "cells": self._of_cells(self._numbered(geometry.cells)),
            "region": self._of_cells(layout.region),
        }
        if layout.degree == 2:
            ids, ends = layout.ids[corners:] - vertices, layout.ids[geometry.edges]
            found["edges"] = self._share(ids, ends, layout.node_count - vertices)
        return found

    def for_vtk(self) -> tuple[Share, Share]:
        """The nodes' places, and the cells' nodes."""
        if self._for_vtk:
            return self._for_vtk
        layout = self.layout
        cells = self._numbered(layout.nodes_of(layout.geometry.oriented_cells()))
        found = self._share(layout.ids, layout.xyz, layout.node_count), self._of_cells(cells)
        self._for_vtk = found if layout.geometry.cell_count <= _MOST_KEPT else None
        return found
