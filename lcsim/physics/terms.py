"""An energy or a dissipation: its density, where it is integrated, and its force."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.polynomial.legendre import leggauss
from ufl import Measure

from lcsim.physics.fields import Density, Expr, Fields, variation

# The old state, the new state and a direction, to the force in that direction.
StepForce = Callable[[Fields, Fields, Fields], Expr]


@dataclass(frozen=True)
class Term:
    # The column of diagnostics.csv that it counts towards.
    column: str
    density: Density
    measure: Measure
    # The density's degree as a polynomial in Q and u together.
    degree: int = 2
    # A term that is no polynomial, or of higher degree than 2 and has u in it, brings its own.
    secant: StepForce | None = None
    # A convex density that convex splitting adds at the new time and subtracts at the old.
    explicit_part: Density | None = None
    # Roughly its second derivative for a rotation of the director, per unit of |Q|², for a term
    # without gradients of Q. It serves the preconditioner alone, and bears on no result.
    rotational_stiffness: Density | None = None

    def force(self, at: Fields, direction: Fields) -> Expr:
        return variation(self.density, at, direction)

    def mean_force(self, old: Fields, new: Fields, direction: Fields) -> Expr:
        """A discrete gradient: along the step's change of Q, it does exactly that change's work."""
        if self.secant:
            return self.secant(old, new, direction)
        nodes, weights = leggauss((self.degree + 1) // 2)
        return sum(
            weight / 2 * self.force(old.times((1 - s) / 2) + new.times((1 + s) / 2), direction)
            for s, weight in zip(nodes.tolist(), weights.tolist(), strict=True)
        )
