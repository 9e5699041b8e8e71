"""One state in memory, posing as a saved run for the optics and the plots."""

from pathlib import Path

import numpy as np

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.config.schema import Config
from lcsim.results.meshes import SavedMesh
from lcsim.results.rows import Rows
from lcsim.results.run import Run
from lcsim.tensors import Array


def mesh_of(layout: Layout) -> SavedMesh:
    geometry = layout.geometry
    arrays = {"points": geometry.points, "cells": geometry.cells, "region": layout.region}
    return SavedMesh(arrays | {"axes": geometry.axes, "d": layout.d, "degree": layout.degree})


class UnsavedRun(Run):
    def __init__(
        self, config: Config, mesh: SavedMesh, fields: dict[str, Array], time: float = 1.0
    ) -> None:
        self.config, self._mesh, self._fields = config, mesh, fields
        self.path, self.info = Path(config.document.name), {"status": "complete"}
        self.steps, self.times, self.diagnostics = (
            np.zeros(1, dtype=int),
            np.array([time], float),
            {},
        )

    def mesh(self, index: int = -1) -> SavedMesh:
        return self._mesh

    def nodal(self, name: str, index: int) -> Array:
        return self._fields[name]

    def rows(self, name: str, index: int) -> Rows:
        return Rows.of(self._fields[name])
