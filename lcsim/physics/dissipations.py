"""Rayleigh dissipation densities: each is half the power lost, and quadratic in the rates."""

import ufl
from ufl import dot, inner

from lcsim.physics.fields import Expr, Fields, Symbols


def rotational(p: Symbols, rate: Fields) -> Expr:
    """viscosity/2 |∂Q/∂t|²"""
    return p.viscosity / 2 * inner(rate.Q, rate.Q)


def strain_rate(rate: Fields) -> Expr:
    """A, without the trace that the discrete velocity has within a cell."""
    return ufl.dev(ufl.sym(rate.grad_v))


def corotational_rate(state: Fields, rate: Fields) -> Expr:
    """N = ∂Q/∂t + v·∇Q − (WQ − QW), which vanishes in a rigid motion."""
    turned = ufl.skew(rate.grad_v) * state.Q
    return rate.Q + dot(state.grad_Q, rate.v) - turned - turned.T


def rotational_in_flow(p: Symbols, state: Fields, rate: Fields) -> Expr:
    """μ1/2 |N + μ2/2μ1 A|², where μ1 is `viscosity`. With `viscous`, it is Qian and Sheng's."""
    lag = corotational_rate(state, rate) + p.mu2 / (2 * p.viscosity) * strain_rate(rate)
    return p.viscosity / 2 * inner(lag, lag)


def viscous(p: Symbols, state: Fields, rate: Fields) -> Expr:
    """(β1 (Q:A)² + (β4 − μ2²/4μ1) A:A + β56 tr(QA²))/2: the loss though Q follows freely."""
    A, isotropic = strain_rate(rate), p.beta_4 - p.mu2 * p.mu2 / (4 * p.viscosity)
    stretch = inner(state.Q, A)
    return (p.beta_1 * stretch**2 + isotropic * inner(A, A) + p.beta_56 * inner(state.Q, A * A)) / 2


def active_power(p: Symbols, state: Fields, rate: Fields) -> Expr:
    """ζ Q:A, that of the stress −ζQ."""
    return p.activity * inner(state.Q, rate.grad_v)


def pumping_power(p: Symbols, rate: Fields) -> Expr:
    """−G·v, that of an imposed gradient G of the pressure."""
    return -dot(p.pressure_gradient, rate.v)


def compression_power(pressure: Fields, rate: Fields) -> Expr:
    """p div v"""
    return pressure.p * ufl.tr(rate.grad_v)
