"""Rayleigh dissipation densities: each is half the power lost, and quadratic in the rates."""

from ufl import inner

from lcsim.physics.fields import Expr, Fields, Symbols


def rotational(p: Symbols, rate: Fields) -> Expr:
    """viscosity/2 |∂Q/∂t|²"""
    return p.viscosity / 2 * inner(rate.Q, rate.Q)
