"""Conical anchoring, whose torque depends on the director alone.

A narrow cone differs from the normal by very little in ν·Qν, so that an energy of ν·Qν is met more
cheaply by a small change of the order than by a turn. Hence the angle is taken from Q's direction,
and the order has a term of its own. That is no polynomial, so it brings its discrete gradient.
"""

from dataclasses import dataclass

import ufl
from ufl import dot, inner

from lcsim.physics.fields import Expr, Fields


@dataclass(frozen=True)
class ConicalAnchoring:
    """angular/2 (cos²θ − cos²α)² + radial/2 (S′ − S)², with cos θ = |(Q/S′ + I/d) ν|.

    S′ is the order that |Q| implies. For angular = W/sin²2α the first term is W/2 (θ − α)² near the
    cone, at any S′. A biaxial part of Q changes this cos θ only to second order.
    """

    angular: Expr
    radial: Expr
    cosine: Expr
    # The S that the surface prefers.
    order: Expr
    # Below about this order S′ levels off, as the director is undefined where Q vanishes.
    floor: Expr
    normal: Expr

    def _square(self, Q: Expr, other: Expr) -> Expr:
        """S², for two equal uniaxial tensors."""
        d = len(self.normal)
        return d / (d - 1) * inner(Q, other)

    def _shortfall(self, Q: Expr) -> Expr:
        return self.floor * self.floor - self._square(Q, Q)

    def _order_of(self, Q: Expr) -> Expr:
        """S′, with the sign of S. It is exact above the floor, and has no kink there."""
        lift = ufl.max_value(self._shortfall(Q), 0) ** 2 / (2 * self.floor * self.floor)
        return ufl.conditional(self.order < 0, -1, 1) * ufl.sqrt(self._square(Q, Q) + lift)

    def _projected(self, Q: Expr) -> Expr:
        """(n·ν) n"""
        return Q * self.normal / self._order_of(Q) + self.normal / len(self.normal)

    def _misfit(self, Q: Expr) -> Expr:
        return dot(self._projected(Q), self._projected(Q)) - self.cosine * self.cosine

    def density(self, f: Fields) -> Expr:
        excess = self._order_of(f.Q) - self.order
        return self.angular / 2 * self._misfit(f.Q) ** 2 + self.radial / 2 * excess**2

    def _order_secant(self, old: Expr, new: Expr, along: Expr) -> Expr:
        """Along new − old, it is the change of S′. No difference is divided by another."""
        first, second = self._shortfall(old), self._shortfall(new)
        below = ufl.max_value(first, 0) + ufl.max_value(second, 0)
        share = below / (abs(first) + abs(second) + 1e-100)
        slope = 1 - share * below / (2 * self.floor * self.floor)
        return slope * self._square(old + new, along) / (self._order_of(old) + self._order_of(new))

    def secant(self, old: Fields, new: Fields, along: Fields) -> Expr:
        """By the chain rule, with each product's factors at their means, which is exact."""
        S0, S1 = self._order_of(old.Q), self._order_of(new.Q)
        of_order = self._order_secant(old.Q, new.Q, along.Q)
        of_ratio = ((S0 + S1) * along.Q - of_order * (old.Q + new.Q)) / (2 * S0 * S1)
        of_misfit = dot(self._projected(old.Q) + self._projected(new.Q), of_ratio * self.normal)
        misfit, excess = (self._misfit(old.Q) + self._misfit(new.Q)) / 2, (S0 + S1) / 2 - self.order
        return self.angular * misfit * of_misfit + self.radial * excess * of_order
