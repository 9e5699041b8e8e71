"""A change of Q, split into a rotation of the director and a remainder.

A real material's bulk energy is over 10⁴ times stiffer than its elastic energy, but it does not
resist a rotation. So the two parts need different preconditioners. And a straight move by an angle
θ changes the order by θ², which alone would confine a solver to tiny steps; a rotation does not.
"""

import ctypes
from importlib import resources

import numpy as np

from lcsim.numerics.fem.internals import address, build_library
from lcsim.numerics.fem.kernels import header
from lcsim.numerics.scheme.problem import Problem
from lcsim.tensors import Array


class Rotations:
    """Arrays of `parts` have a row for each axis of rotation, then one for each component of Q.

    All work on the owned nodes, and at the problem's present state unless they are given one.
    """

    def __init__(self, problem: Problem) -> None:
        self._x, self._nodes, d = problem.x, problem.domain.owned, problem.physics.d
        self._columns = own = problem.fields.Q
        self.components, self.axes = own.stop - own.start, d * (d - 1) // 2
        sizes = {"N": self.components, "FIRST": own.start, "COLUMNS": problem.fields.width}
        defines = "".join(f"#define {name} {value}\n" for name, value in sizes.items())
        self.bulk_size = abs(problem.physics.order) * ((d - 1) / d) ** 0.5
        # Well below the bulk order there is no director to speak of, and rotations fade out.
        self._least = self.bulk_size / 2 or 1.0
        code = resources.files(__package__).joinpath("rotation.hpp").read_text("utf-8")
        self._library = build_library(f"{header()}\n{defines}{code}")

    def _call(self, name: str, *arrays: Array) -> None:
        sizes = ctypes.c_int64(self._nodes), ctypes.c_double(self._least)
        getattr(self._library, name)(*sizes, *map(address, arrays))

    def new_parts(self) -> Array:
        return np.zeros((self.axes + self.components, self._nodes))

    def split(self, rows: Array, parts: Array) -> Array:
        """From rows like the state's."""
        self._call("split", self._x, rows, parts)
        return parts

    def join(self, parts: Array, components: Array) -> Array:
        """Into a row for each component."""
        self._call("join", self._x, parts, components)
        return components

    def divide(
        self, rest: Array, diagonal: Array, weights: Array, curvatures: Array, quotient: Array
    ) -> None:
        self._call("divide", self._x, diagonal, weights, curvatures, rest, quotient)

    def transported(self, rows: Array, source: Array, target: Array) -> Array:
        """Rows at one state, carried to a nearby one so that a rotation stays a rotation."""
        parts, components = self.new_parts(), np.empty((self.components, self._nodes))
        self._call("split", source, rows, parts)
        self._call("join", target, parts, components)
        result = rows.copy()
        result[:, self._columns] = components.T
        return result

    def moved(self, x: Array, change: Array) -> Array:
        result = np.empty_like(change)
        self._call("move", x, change, result)
        return result
