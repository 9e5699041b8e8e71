"""Basin hopping along the translation mode of a domain wall, to free one that the mesh pins.

A wall far from the plates feels a force that is exponentially small, and the least unevenness of
the discrete energy outweighs it: the Hessian is positive at a place where no wall would stay. So
the wall is moved by a cell and let go. One that is truly held comes back; any other is moved on.
"""

from collections.abc import Iterator
from itertools import product
from typing import Protocol

import numpy as np

from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.modes import Eigenmode, ModeAnalysis
from lcsim.tensors import Array

_MOST_HOPS = 150
# Relative to the size of Q.
_LONGEST_HOP = 0.35


class Relaxer(Protocol):
    problem: Problem
    modes: ModeAnalysis

    def energy(self) -> tuple[float, float]: ...

    def lowest_modes(self) -> list[Eigenmode]: ...

    def relax_from(self, start: Array, update: Array) -> Iterator[bool]: ...


def moving_walls(modes: list[Eigenmode]) -> list[Eigenmode]:
    return [mode for mode in modes if mode.steepness > 1.2 and mode.rate < 0.9 * mode.elastic_rate]


class WallSearch:
    """Leaves the lowest state that it meets in the problem."""

    def __init__(self, relaxer: Relaxer, walls: list[Eigenmode]) -> None:
        self.relaxer, problem = relaxer, relaxer.problem
        start = self._best = problem.x.copy()
        energy, magnitude = relaxer.energy()
        self._lowest, self._size = energy - 1e-12 * magnitude, problem.scales()["Q"]
        # Whether a wall stayed where it was put, though that gained nothing.
        self.is_loose = False
        first_hops = [(wall, relaxer.modes.cell_length(wall)) for wall in walls[:2]]
        for (wall, length), sign in product(first_hops, (1, -1)):
            if self._best is start:
                self._go(start, sign * wall.shape, length)
        self.has_gained = self._best is not start
        problem.x[:] = self._best

    def _go(self, here: Array, direction: Array, length: float) -> None:
        relaxer, problem = self.relaxer, self.relaxer.problem
        for _ in range(_MOST_HOPS):
            has_arrived = is_back = False
            for has_arrived in relaxer.relax_from(here, length * direction):  # noqa: B007
                pair = np.array([direction, problem.x - here])
                (square, along), _ = relaxer.modes.products(pair, pair)
                if is_back := along < 0.3 * length * square:
                    break
            moved, (energy, magnitude) = problem.x - here, relaxer.energy()
            here = problem.x.copy()
            if energy < self._lowest:
                self._best, self._lowest = here, energy - 1e-12 * magnitude
            if is_back or not problem.norms(moved)["Q"]:
                return
            self.is_loose = True
            if not (has_arrived and (walls := moving_walls(relaxer.lowest_modes()))):
                return
            shapes = np.array([wall.shape for wall in walls])
            products = relaxer.modes.products(shapes, np.array([*shapes, moved]))
            direction = np.tensordot(products[:, -1] / products.diagonal(), shapes, 1)
            direction /= problem.norms(direction)["Q"] or 1
            length = max(length, min(2 * length, _LONGEST_HOP * self._size))
