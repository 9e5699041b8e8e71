"""Time discretisations: each says at which states of a step the energy terms are evaluated."""

from lcsim.physics.fields import Expr, Fields, variation
from lcsim.physics.terms import Term


class DiscreteGradient:
    """Second order, and loses exactly the energy that the viscosity takes."""

    order = 2
    # The point within a step, from 0 to 1, at which the equation for Q is centred.
    centre = 0.5
    is_multistep = False
    follows_dynamics = True

    def force(self, term: Term, old: Fields, new: Fields, direction: Fields) -> Expr:
        return term.mean_force(old, new, direction)

    def is_dissipative(self, term: Term) -> bool:
        """Whether the force differs from the discrete gradient, and so dissipates numerically."""
        return False


class ConvexSplitting(DiscreteGradient):
    """The paper's scheme: F1′(Qⁿ⁺¹) − F2′(Qⁿ) for the bulk, and discrete gradients otherwise."""

    order = 1

    def force(self, term: Term, old: Fields, new: Fields, direction: Fields) -> Expr:
        if term.explicit_part is None:
            return term.mean_force(old, new, direction)
        added, taken = (variation(term.explicit_part, at, direction) for at in (new, old))
        return term.force(new, direction) + added - taken

    def is_dissipative(self, term: Term) -> bool:
        return term.explicit_part is not None


class BackwardDifference(DiscreteGradient):
    """BDF2 with variable steps: L-stable, so a stiff bulk energy neither rings nor drags."""

    centre = 1.0
    is_multistep = True

    def force(self, term: Term, old: Fields, new: Fields, direction: Fields) -> Expr:
        return term.force(new, direction)

    def is_dissipative(self, term: Term) -> bool:
        return True


class ToEquilibrium(BackwardDifference):
    """The same equations, whose viscous term a descent uses to damp its moves."""

    follows_dynamics = False


SCHEMES = {
    "convex_splitting": ConvexSplitting,
    "discrete_gradient": DiscreteGradient,
    "bdf2": BackwardDifference,
    "descent": ToEquilibrium,
}


def rate_weights(dt: float, previous_dt: float | None) -> tuple[float, float]:
    """Weights of this step's change and the last one's in dQ/dt. One step alone gives Euler's."""
    if previous_dt is None:
        return 1 / dt, 0.0
    ratio = dt / previous_dt
    return (1 + 2 * ratio) / (1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt
