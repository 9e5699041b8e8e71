"""Dirichlet conditions: the unknowns that are prescribed, and their values at a time."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.layout import Anchor
from lcsim.inputs.plan import Physics
from lcsim.inputs.sections.signals import nudged
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.floating import FloatingConductors
from lcsim.numerics.scheme.projection import Interpolation, Projection
from lcsim.numerics.scheme.state import FieldSet
from lcsim.tensors import Array

# Nodes, and what computes their values.
Assignments = Iterable[tuple[Array, Callable[[], Array | float]]]
# From points (n, 3) and the time to values.
Prescribed = Callable[[Array, float], Array | float]
_NO_NODES = np.empty(0, dtype=int)


class Conditions:
    """Those of one field, on the `sides` that are named."""

    def __init__(self, constraints: "Constraints", **sides: Prescribed) -> None:
        self.domain, self.transfer = constraints.domain, constraints.transfer
        layout, self._sides = self.domain.layout, list[tuple[Array, Prescribed]]()
        self.fixed = np.zeros(self.domain.size, dtype=bool)
        for name, values in sides.items():
            is_on = layout.is_on(layout.sides[name])
            self._sides.append((np.flatnonzero(constraints.shared(is_on)), values))
            self.fixed[self._sides[-1][0]] = True
        # The nodes whose values may change in time, and so do work.
        self.moving = np.flatnonzero(self.fixed)

    def on_a_new_mesh(self, t: float) -> Assignments:
        """Afterwards the state itself carries what does not move."""
        return self.at(t, before=False)

    def at(self, t: float, before: bool) -> Assignments:
        return [(nodes, partial(f, self.domain.xyz[nodes], t)) for nodes, f in self._sides]


class StrongAnchoring(Conditions):
    def __init__(self, constraints: "Constraints") -> None:
        super().__init__(constraints)
        layout = self.domain.layout
        anchor = constraints.shared(layout.anchor_of)
        self._nodes = [np.flatnonzero(anchor == k) for k in range(len(layout.anchors))]
        self._moving = [k for k, a in enumerate(layout.anchors) if a.anchoring.varies_in_time]
        self.fixed = anchor >= 0
        # For each homeotropic anchor, the nodes that it sets itself, and the normals there.
        self._normals: dict[int, tuple[Array, Array]] = {}
        for k, each in enumerate(layout.anchors):
            if each.anchoring.type == "homeotropic" and not each.is_weak:
                own = np.flatnonzero((anchor == k) & (self.domain.local(layout.anchor_of) == k))
                self._normals[k] = own, self.domain.local(nodal.mean_normals(layout, each)[0])[own]
        self.moving = np.concatenate([_NO_NODES, *(self._nodes[k] for k in self._moving)])

    def _assignments(self, anchor: Anchor, nodes: Array, t: float) -> Assignments:
        layout = self.domain.layout
        if anchor.anchoring.type == "homeotropic":
            own, normals = self._normals[layout.anchors.index(anchor)]
            xyz = self.domain.xyz[own]
            yield own, partial(nodal.homeotropic_values, layout, anchor, normals, xyz)
        elif anchor.anchoring.type == "strong":
            values = partial(nodal.oriented_values, layout, anchor, t=t)
            yield nodes, partial(self.transfer, values, nodes)
        elif layout.start.given and layout.start.given.is_oriented:
            yield nodes, partial(self.transfer, partial(nodal.initial_values, layout), nodes)

    def on_a_new_mesh(self, t: float) -> Assignments:
        for anchor, nodes in zip(self.domain.layout.anchors, self._nodes, strict=True):
            yield from () if anchor.is_weak else self._assignments(anchor, nodes, t)

    def at(self, t: float, before: bool) -> Assignments:
        anchors, moment = self.domain.layout.anchors, nudged(t, before) if before else t
        for k in self._moving:
            yield from self._assignments(anchors[k], self._nodes[k], moment)


class Electrodes(Conditions):
    def __init__(self, constraints: "Constraints") -> None:
        super().__init__(constraints)
        layout = self.domain.layout
        conductor = constraints.shared(layout.conductor_of)
        self.nodes = [np.flatnonzero(conductor == k) for k in range(len(layout.conductors))]
        self._is_conducting = conductor >= 0
        self._has_sources = constraints.physics.coefficients.is_polar and not layout.field
        self.floating = FloatingConductors(self.domain, self.nodes)
        # The separate pieces of the mesh, and those that each conductor touches.
        self._piece, self._pieces = (
            self.domain.local(layout.piece),
            layout.ranks.union(layout.piece),
        )
        self._touched = [
            layout.ranks.union(layout.piece[layout.conductor_of == k])
            for k in range(len(layout.conductors))
        ]
        self.connect(self.floating.at(0.0, before=False))

    def connect(self, floating_now: list[int]) -> None:
        """Where no conductor is connected, u is known up to a constant, which is set at one node.
        Without sources or floating conductors it is zero throughout."""
        domain, floating, is_fixed = self.domain, self.floating, self._is_conducting.copy()
        floating.now, pieces = floating_now, self._pieces
        touches, group = [np.isin(pieces, each) for each in self._touched], pieces.copy()
        for k in floating.now:  # it joins the pieces that it touches
            group[np.isin(group, group[touches[k]])] = group[touches[k]].min()
        connected = (group[own] for k, own in enumerate(touches) if k not in floating.now)
        is_held = np.isin(group, np.concatenate([pieces[:0], *connected]))
        for k in floating.now:
            own = group == group[touches[k]][0]
            is_fixed[floating.leader[k]] = not is_held[own].any()
            is_held |= own
        if not self._has_sources:
            is_fixed |= np.isin(self._piece, pieces[~is_held])
        elif len(firsts := np.unique(group[~is_held])):
            masters = domain.ranks.union(domain.master[np.isin(domain.ids, firsts)])
            is_fixed |= np.isin(domain.ids, masters)
        self.fixed = is_fixed

    def on_a_new_mesh(self, t: float) -> Assignments:
        return ()

    def at(self, t: float, before: bool) -> Assignments:
        layout = self.domain.layout
        for k, (conductor, nodes) in enumerate(zip(layout.conductors, self.nodes, strict=True)):
            if k not in self.floating.now:
                signal = partial(nodal.signal_values, layout, conductor.key, conductor.potential)
                yield nodes, partial(self.transfer, partial(signal, t=t, before=before), nodes)


class Constraints:
    """The conditions of all fields. Arrays have the shape of the state, ghosts included."""

    def __init__(self, domain: Domain, physics: Physics, fields: FieldSet, projects: bool) -> None:
        self.domain, self.physics, self.fields = domain, physics, fields
        self.transfer = Projection(domain) if projects else Interpolation(domain)
        self.has_q = self.shared(domain.layout.has_q)
        # Whether each field lives at each node.
        in_dielectrics = fields.per_column({field.name: field.in_dielectrics for field in fields})
        self.lives = self.has_q[:, None] | in_dielectrics
        self.of: dict[str, Conditions] = {}
        for f in fields:
            self.of[f.name] = (
                f.conditions(self) if f.conditions else Conditions(self, **f.dirichlet)
            )
        assert isinstance(electrodes := self.of["u"], Electrodes)
        self.electrodes, self.fixed = electrodes, np.empty_like(self.lives)
        self._mark_fixed()

    def _mark_fixed(self) -> None:
        self.fixed[:] = ~self.lives | self.domain.is_copy[:, None]
        for name, conditions in self.of.items():
            self.fixed[:, self.fields[name]] |= conditions.fixed.reshape(len(self.fixed), -1)

    def reconnect(self, t: float, before: bool) -> bool:
        """Says whether other conductors float now, which changes `fixed`."""
        if (now := self.electrodes.floating.at(t, before)) == self.electrodes.floating.now:
            return False
        self.electrodes.connect(now)
        self._mark_fixed()
        return True

    def shared(self, per_node: Array) -> Array:
        """From the layout's nodes to this rank's. What holds at one periodic copy holds at all."""
        return self.domain.local(self.domain.layout.joined(per_node))

    def _assign(self, x: Array, assignments: Callable[[str], Assignments]) -> None:
        """A formula may fail on one rank only, and the others must then stop too."""
        failure = None
        for name in self.of:
            for nodes, values in assignments(name):
                try:
                    x[nodes, self.fields[name]] = np.atleast_2d(np.transpose(values())).T
                except InputError as error:
                    failure = failure or error
        if self.domain.any(failure is not None):
            with parallel.together():
                if failure:
                    raise failure

    def impose_on_a_new_mesh(self, x: Array, t: float) -> None:
        self._assign(x, lambda name: self.of[name].on_a_new_mesh(t))
        self.domain.update_ghosts(x)

    def impose(self, x: Array, t: float, before: bool, t_of_rates: float) -> None:
        rates = self.fields.rates
        self._assign(x, lambda name: self.of[name].at(t_of_rates if name in rates else t, before))
