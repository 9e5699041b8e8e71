"""The conditions of the velocity and of the pressure."""

from functools import partial

import numpy as np

from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.walls import at_rest, normal_axes
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.boundary import Assignments, Conditions, Constraints
from lcsim.tensors import Array


class Walls(Conditions):
    """Where a wall at rest or a side that slips meets one that slides, it holds, or fluid leaks."""

    def __init__(self, constraints: Constraints) -> None:
        super().__init__(constraints)
        layout, self._exact = self.domain.layout, constraints.physics.exact
        self._length_unit = constraints.physics.coefficients.length_unit

        def is_on(facets: Array) -> Array:
            return constraints.shared(layout.is_on(facets))

        self.is_solid = is_on(at_rest(layout))
        # The components that vanish, whatever slides there.
        self._is_zero = np.repeat(self.is_solid[:, None], layout.d, axis=1)
        owner, self.is_open = np.full(self.domain.size, -1), np.zeros_like(self.is_solid)
        for position, wall in enumerate(layout.walls):
            if wall.kind == "slides":
                owner[is_on(wall.facets)] = position
            elif wall.kind == "open":
                self.is_open |= is_on(wall.facets)
            else:
                for axis in range(layout.d):
                    self._is_zero[:, axis] |= is_on(wall.facets[normal_axes(layout, wall) == axis])
        owner[self.is_solid] = -1
        # For each wall that slides, by its position, the nodes that it moves.
        self.sliding = {
            k: np.flatnonzero(owner == k) for k, each in enumerate(layout.walls) if each.velocity
        }
        self.is_solid = self.is_solid | (owner >= 0)
        self.fixed = self._is_zero | self.is_solid[:, None]
        self.moving = np.flatnonzero(self.fixed.any(axis=1) if self._exact else owner >= 0)

    def _velocity(self, position: int, t: float, before: bool) -> Array:
        layout, nodes = self.domain.layout, self.sliding[position]
        own = nodal.wall_velocity(layout, layout.walls[position], self.domain.xyz[nodes], t, before)
        return np.where(self._is_zero[nodes], 0, own)

    def _exact_velocity(self, t: float) -> Array:
        assert self._exact and self._exact.velocity
        xyz = self.domain.xyz[self.moving]
        return np.column_stack([each(xyz, t) for each in self._exact.velocity]) / self._length_unit

    def on_a_new_mesh(self, t: float) -> Assignments:
        yield np.flatnonzero(self.fixed.any(axis=1)), float  # zero, also along a side that slips
        yield from self.at(t, before=False)

    def at(self, t: float, before: bool) -> Assignments:
        if self._exact:
            return [(self.moving, partial(self._exact_velocity, t))]
        return [(own, partial(self._velocity, k, t, before)) for k, own in self.sliding.items()]


class Gauge(Conditions):
    """In a closed body of fluid the pressure is known up to a constant, so one node is held."""

    def __init__(self, constraints: Constraints) -> None:
        super().__init__(constraints)
        domain, layout = self.domain, self.domain.layout
        assert isinstance(walls := constraints.of["v"], Walls)
        pool = domain.local(layout.pool)
        is_real = (pool >= 0) & ~domain.is_copy & (np.arange(domain.size) < domain.owned)
        pools, opened = (domain.ranks.union(pool[each]) for each in (pool >= 0, walls.is_open))
        closed = np.setdiff1d(pools, opened)
        # For each local node, the position of its pool among the closed ones, or their number.
        self.count, self.pool = len(closed), np.searchsorted(closed, pool)
        self.pool[~np.isin(pool, closed)] = self.count
        first = np.full(self.count + 1, layout.node_count)
        np.minimum.at(first, self.pool[is_real], domain.ids[is_real])
        self.fixed = np.isin(domain.ids, domain.ranks.min(first)[:-1])

    def sums(self, values: Array) -> Array:
        """Of owned rows over each closed pool, and then 0."""
        own = np.bincount(self.pool[: self.domain.owned], values, self.count + 1)
        return self.domain.sum(own) * (np.arange(self.count + 1) < self.count)


class Seals:
    """Along the closed axes, each separate body of fluid that runs through the cell has no flux."""

    def __init__(self, domain: Domain, closed_axes: list[int]) -> None:
        layout, self._domain = domain.layout, domain
        pool = domain.local(layout.pool)
        pools = domain.ranks.union(pool[pool >= 0])
        self._body = np.searchsorted(pools, pool[: domain.owned])
        self._is_closed = np.zeros((len(pools), layout.d), dtype=bool)
        self._is_closed[:, closed_axes] = True
        for k, axis in enumerate(layout.geometry.axes):
            # A body that does not reach a periodic side has no flux by itself.
            distances = np.abs(layout.nodes[:, k] - layout.geometry.bounds[0][k])
            reaching = layout.pool[distances < 1e-9 * layout.geometry.extent[k]]
            self._is_closed[:, axis] &= np.isin(pools, domain.ranks.union(reaching))

    def ratios(self, above: Array, below: Array) -> Array:
        """For each owned node and axis, that of the two sums over its body, or 0 if it is open."""
        columns = np.hstack(np.broadcast_arrays(above, below)).T
        sums = np.array([np.bincount(self._body, each, len(self._is_closed)) for each in columns])
        top, bottom = np.split(self._domain.sum(sums).T, 2, axis=1)
        is_closed = self._is_closed & (bottom != 0)
        return np.divide(top, bottom, out=np.zeros(top.shape), where=is_closed)[self._body]
