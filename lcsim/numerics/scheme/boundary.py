"""The unknowns that are prescribed, and their values at a time."""

from collections.abc import Callable, Sequence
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
from lcsim.numerics.scheme.projection import Function, Interpolation, Projection
from lcsim.tensors import Array, basis


class Constraints:
    def __init__(self, domain: Domain, physics: Physics, projects: bool) -> None:
        self.domain, self.layout = domain, domain.layout
        layout = domain.layout
        self._transfer = Projection(domain) if projects else Interpolation(domain)
        conductor, anchor = (
            self._shared(owner) for owner in (layout.conductor_of, layout.anchor_of)
        )
        self.has_q = self._shared(layout.has_q)
        self.conductor_nodes = [
            np.flatnonzero(conductor == i) for i in range(len(layout.conductors))
        ]
        self.anchor_nodes = [np.flatnonzero(anchor == i) for i in range(len(layout.anchors))]
        self.fixed = np.empty((domain.size, len(basis(physics.d)) + 1), dtype=bool)
        self.fixed[:, :-1] = ((anchor >= 0) | ~self.has_q)[:, None]
        self.fixed[domain.is_copy] = True
        self.floating, self._is_conducting = (
            FloatingConductors(domain, self.conductor_nodes),
            conductor >= 0,
        )
        self._has_sources = physics.coefficients.is_polar and not layout.field
        self.floating.now = self.floating.at(0.0, before=False)
        self._fix_potentials()

    @property
    def moving_anchors(self) -> list[tuple[Anchor, Array]]:
        pairs = zip(self.layout.anchors, self.anchor_nodes, strict=True)
        return [(anchor, nodes) for anchor, nodes in pairs if anchor.anchoring.varies_in_time]

    def _fix_potentials(self) -> None:
        """Where no conductor is connected, u is known up to a constant, which is set at one node.
        Without sources or floating conductors it is zero throughout."""
        domain, layout, floating = self.domain, self.layout, self.floating
        piece, is_fixed = layout.piece.copy(), self._is_conducting | domain.is_copy
        for k in floating.now:  # it joins the pieces that it touches
            touched = piece[layout.conductor_of == k]
            piece[np.isin(piece, touched)] = touched.min()
        is_connected = (layout.conductor_of >= 0) & ~np.isin(layout.conductor_of, floating.now)
        is_held = np.isin(piece, piece[is_connected])
        for k in floating.now:
            own = piece == piece[np.argmax(layout.conductor_of == k)]
            is_fixed[floating.leader[k]] = not is_held[own].any()
            is_held |= own
        if self._has_sources:
            firsts = np.unique(piece, return_index=True)[1]
            is_fixed |= np.isin(domain.ids, layout.master[firsts[~is_held[firsts]]])
        else:
            is_fixed |= ~is_held[domain.ids]
        self.fixed[:, -1] = is_fixed

    def reconnect(self, t: float, before: bool) -> bool:
        """Says whether other conductors float now, which changes `fixed`."""
        if (now := self.floating.at(t, before)) == self.floating.now:
            return False
        self.floating.now = now
        self._fix_potentials()
        return True

    def _shared(self, per_node: Array) -> Array:
        """What holds at one periodic copy of a node holds at all."""
        if self.layout.periodic_axes:
            per_node = per_node.copy()
            np.maximum.at(per_node, self.layout.master, per_node)
        return per_node[self.layout.master[self.domain.ids]]

    def transfer(self, function: Function, nodes: Array) -> Array:
        return self._transfer(function, nodes)

    def _all_or_none(self, assignments: Sequence[Callable[[], None]]) -> None:
        """A formula may fail on one rank only, and the others must then stop too."""
        failure = None
        for assign in assignments:
            try:
                assign()
            except InputError as error:
                failure = failure or error
        if self.domain.max(np.array(float(failure is not None))):
            with parallel.together():
                if failure:
                    raise failure

    def _anchor(self, x: Array, anchor: Anchor, nodes: Array, t: float) -> None:
        layout, initial = self.layout, self.layout.start.given
        if anchor.anchoring.type == "homeotropic":
            ids = self.domain.ids[nodes]
            own = layout.anchor_of[ids] == layout.anchors.index(anchor)
            x[nodes[own], :-1] = nodal.homeotropic_values(layout, anchor, ids[own])
        elif anchor.anchoring.type == "strong":
            x[nodes, :-1] = self.transfer(
                partial(nodal.oriented_values, layout, anchor, t=t), nodes
            )
        elif initial and initial.is_oriented:
            x[nodes, :-1] = self.transfer(partial(nodal.initial_values, layout), nodes)

    def impose_anchoring(self, x: Array, t: float = 0.0) -> None:
        """On a new mesh. Afterwards the state itself carries what does not move."""
        anchors = zip(self.layout.anchors, self.anchor_nodes, strict=True)
        self._all_or_none(
            [partial(self._anchor, x, a, nodes, t) for a, nodes in anchors if not a.is_weak]
        )

    def impose(self, x: Array, t: float, before: bool = False) -> None:
        def set_potential(position: int, nodes: Array) -> None:
            conductor = self.layout.conductors[position]
            values = partial(nodal.signal_values, self.layout, conductor.key, conductor.potential)
            x[nodes, -1] = self.transfer(partial(values, t=t, before=before), nodes)

        moment = nudged(t, before) if before else t
        self._all_or_none(
            [
                partial(set_potential, k, nodes)
                for k, nodes in enumerate(self.conductor_nodes)
                if k not in self.floating.now
            ]
            + [partial(self._anchor, x, *each, moment) for each in self.moving_anchors]
        )
