"""A set-up's method, applied to any medium and any rays in pieces of a bounded size."""

from collections.abc import Iterator

import numpy as np

from lcsim.optics.beam import Beam
from lcsim.optics.columns import BY_COLUMNS
from lcsim.optics.grating import Grating
from lcsim.optics.grid import Grid
from lcsim.optics.light import POWERS, powers
from lcsim.optics.medium import Medium
from lcsim.optics.progress import Meter
from lcsim.optics.setup import Setup
from lcsim.optics.waves import AT_ONCE, Rays
from lcsim.tensors import Array


class Solver:
    def __init__(self, setup: Setup, grid: Grid, meter: Meter, method: str | None = None) -> None:
        self.setup, self.grid, self.meter, self.method = setup, grid, meter, method or setup.method
        self.diffraction: Beam | Grating | None = None
        if self.method not in BY_COLUMNS:
            self.diffraction = (Beam if self.method == "beam" else Grating)(setup, grid, meter)

    def _of_piece(self, medium: Medium, rays: Rays) -> Array:
        setup = self.setup
        if self.diffraction:
            return powers(setup.stack, rays, self.diffraction.respond(medium, rays), setup.absorbs)
        response = BY_COLUMNS[self.method](setup.stack, setup.substance, medium, rays)
        found = powers(setup.stack, rays, response, setup.absorbs)
        if setup.optics.na:  # the objective misses a ray that is steeper
            found[np.array(POWERS) != "absorption"] *= rays.slant <= setup.optics.na
        return found

    def powers(self, medium: Medium, rays: Rays, weights: Array | None = None) -> Array:
        """`POWERS` as (powers, rays, pixels), or with `weights` (sums, rays) as their sums."""
        count = medium.order.shape[1]
        pixels = count if self.diffraction else min(count, AT_ONCE // 4)
        at_once = 1 if self.diffraction else max(AT_ONCE // 4 // pixels, 1)
        found = np.zeros((len(POWERS), len(rays if weights is None else weights), count))
        pieces = [
            (slice(ray, ray + at_once), slice(pixel, pixel + pixels))
            for pixel in range(0, count, pixels)
            for ray in range(0, len(rays), at_once)
        ]
        for some, columns in self.meter.over(pieces):
            rows = self._of_piece(
                medium if pixels == count else medium.columns(columns), rays[some]
            )
            if weights is None:
                found[:, some, columns] = rows
            else:
                found[:, :, columns] += weights[:, some] @ rows
        return found

    def warnings(self) -> Iterator[str]:
        if self.diffraction:
            yield from self.diffraction.warnings()
