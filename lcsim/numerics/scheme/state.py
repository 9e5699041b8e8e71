"""The state: one nodal array, whose columns are the components of named fields.

Only this module knows which columns belong to which field.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from lcsim.physics.fields import Expr, Fields, Symbols
from lcsim.tensors import Array, basis, to_components, to_matrices

if TYPE_CHECKING:
    from lcsim.inputs.config.coefficients import Coefficients
    from lcsim.numerics.scheme.boundary import Conditions, Constraints
    from lcsim.numerics.scheme.model import Model


@dataclass(frozen=True)
class Helmholtz:
    """The preconditioner's block for each component: (friction/Δt + reaction) M + stiffness K."""

    # In each region of the field. It is negative if the energy is concave in the field.
    stiffness: Sequence[float]
    friction: float = 0.0
    reaction: float = 0.0


@dataclass(frozen=True)
class Field:
    name: str
    # None for the velocity and the pressure, which have blocks of their own.
    block: Callable[[Model], Helmholtz] | None
    # Dirichlet values by side, from points (n, 3) and the time; or conditions of its own.
    dirichlet: Mapping[str, Callable[[Array, float], Array | float]] = field(default_factory=dict)
    conditions: Callable[[Constraints], Conditions] | None = None
    # 0 for a scalar, 1 for a vector, and 2 for a symmetric, trace-free matrix.
    rank: int = 0
    # Every field lives in the liquid crystal.
    in_dielectrics: bool = False
    # Errors are relative to its largest value, or to this if that is smaller.
    least_scale: Callable[[Coefficients], float] = lambda c: 1e-3
    # A density of the rates. A field without one follows the others at once.
    dissipation: Callable[[Symbols, Fields], Expr] | None = None
    # Whether it is a rate itself, as the velocity is. It then belongs to a step, not to its end.
    is_rate: bool = False
    # An energy density that comes with it, beside those that `Model` lists.
    energy: Callable[[Symbols, Fields], Expr] | None = None
    # From points (n, 3) to its components at t = 0, if those are not zero or the config's.
    initial: Callable[[Array], Array] | None = None
    # How much its interpolation error counts when the mesh adapts.
    mesh_weight: float = 1.0


class FieldSet:
    """The last axis of each array here has the state's columns."""

    def __init__(self, fields: Sequence[Field], d: int) -> None:
        self._fields, self.d = list(fields), d
        self._widths = [(1, d, len(basis(d)))[each.rank] for each in fields]
        ends = zip(fields, self._widths, accumulate(self._widths), strict=True)
        self._columns = {each.name: slice(end - width, end) for each, width, end in ends}
        self.width = sum(self._widths)
        # For `x[:, fields.Q]`, which has a row for each node, and `x[:, fields.u]`, which is flat.
        self.Q, self.u = self["Q"], self["u"].start
        self.evolving = [each.name for each in fields if each.dissipation]
        self.is_evolving = self.per_column({f.name: bool(f.dissipation) for f in fields})
        self.rates = [each.name for each in fields if each.is_rate]
        self.is_rate = self.per_column({each.name: each.is_rate for each in fields})
        self.others = [each for each in fields if each.name not in ("Q", "u")]

    def __iter__(self) -> Iterator[Field]:
        return iter(self._fields)

    def __getitem__(self, name: str) -> slice:
        return self._columns[name]

    def per_column(self, by_name: Mapping[str, float]) -> Array:
        return np.repeat([by_name[name] for name in self._columns], self._widths)

    def alone(self, name: str, components: Array) -> Array:
        """A state in which every other field is zero."""
        x = np.zeros((*components.shape[:-1], self.width))
        x[..., self[name]] = components
        return x

    def split(self, x: Array) -> dict[str, Array]:
        """Each field in its own shape, as results have it."""
        shapes = (lambda own: own[..., 0], np.asarray, to_matrices)
        return {each.name: shapes[each.rank](x[..., self[each.name]]) for each in self}

    def join(self, values_of: Callable[[str], Array]) -> Array:
        own = (to_components(values_of(f.name)) if f.rank == 2 else values_of(f.name) for f in self)
        return np.column_stack(list(own))

    def symbolic(self, given: Expr | Mapping[str, Sequence[Expr]], axes: tuple[int, ...]) -> Fields:
        """From a function with all columns, or from the components of some fields."""

        def components(name: str) -> Sequence[Expr]:
            own = range(self.width)[self[name]]
            if isinstance(given, Mapping):
                return given.get(name, [0] * len(own))
            return [given[k] for k in own]

        return Fields.of({f.name: (f.rank, components(f.name)) for f in self}, self.d, axes)
