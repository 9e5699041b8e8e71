"""One state in memory, posing as a saved run for the optics and the plots."""

from pathlib import Path

import numpy as np

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.config.schema import Config
from lcsim.results.meshes import SavedMesh
from lcsim.results.run import Run
from lcsim.tensors import Array, to_matrices


def mesh_of(layout: Layout) -> SavedMesh:
    geometry = layout.geometry
    arrays = {"points": geometry.points, "cells": geometry.cells, "region": layout.region}
    return SavedMesh(arrays | {"axes": geometry.axes, "d": layout.d, "degree": layout.degree})


class UnsavedRun(Run):
    def __init__(self, config: Config, mesh: SavedMesh, x: Array) -> None:
        """`x` has the components of Q and then u, in the layout's order."""
        self.config, self._mesh, self._x = config, mesh, x
        self.path, self.info = Path(config.document.name), {"status": "complete"}
        self.steps, self.times, self.diagnostics = np.zeros(1, dtype=int), np.ones(1), {}

    def mesh(self, index: int = -1) -> SavedMesh:
        return self._mesh

    def nodal(self, name: str, index: int) -> Array:
        return to_matrices(self._x[:, :-1]) if name == "Q" else self._x[:, -1]
