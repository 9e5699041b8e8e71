"""A saved mesh, as `Run.mesh` returns it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lcsim.mesh.sampling import Locator
from lcsim.mesh.simplices import Geometry
from lcsim.results.files import JsonObject
from lcsim.tensors import Array


class SavedMesh:
    """It also unpacks, as `points, cells = run.mesh(i)`."""

    def __init__(self, content: JsonObject) -> None:
        self.content = content
        self.points: Array = self.content["points"]
        self.cells: Array = self.content["cells"]
        self.d, self.degree = int(self.content["d"]), int(self.content["degree"])
        self.geometry = Geometry(self.points, self.cells, tuple(map(int, self.content["axes"])))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.points, self.cells))

    def __getitem__(self, position: int) -> Array:
        return (self.points, self.cells)[position]

    @cached_property
    def liquid_crystal(self) -> Array:
        """The indices of the cells that are no dielectric."""
        return np.flatnonzero(self.content["region"] == 0)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.geometry, self.degree)

    @cached_property
    def q_locator(self) -> Locator:
        """Finds points in the liquid crystal alone."""
        if len(self.liquid_crystal) == len(self.cells):
            return self.locator
        return Locator(self.geometry, self.degree, self.liquid_crystal)
