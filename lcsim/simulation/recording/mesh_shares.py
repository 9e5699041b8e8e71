"""This rank's consecutive rows of the mesh's arrays, in the order that results have them."""

from functools import cached_property

import numpy as np

from lcsim.exchange import Ranks
from lcsim.inputs.cell.layout import Layout
from lcsim.results.shared_file import Share
from lcsim.tensors import Array


class MeshShares:
    """All `ranks` use it together."""

    def __init__(self, layout: Layout, ranks: Ranks) -> None:
        self.layout, self.ranks = layout, ranks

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

    @cached_property
    def for_vtk(self) -> tuple[Share, Share]:
        """The nodes' places, and the cells' nodes."""
        layout = self.layout
        cells = self._numbered(layout.nodes_of(layout.geometry.oriented_cells()))
        return self._share(layout.ids, layout.xyz, layout.node_count), self._of_cells(cells)
