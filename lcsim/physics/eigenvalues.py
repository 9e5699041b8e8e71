"""Eigenvalues of Q and of the permittivity in closed form, so that monitoring them costs little."""

from math import pi

import ufl

from lcsim.physics.fields import Expr, Symbols
from lcsim.physics.truncation import Truncation

_TINY = 1e-100


def largest_eigenvalue(A: Expr) -> Expr:
    """Of a symmetric 2 × 2 or 3 × 3 matrix, by the trigonometric solution of the cubic."""
    d = A.ufl_shape[0]
    mean, rest = ufl.tr(A) / d, ufl.dev(A)
    if d == 2:
        return mean + ufl.sqrt(ufl.inner(rest, rest) / 2)
    radius = ufl.sqrt(ufl.inner(rest, rest) / 6)
    cosine = ufl.det(rest) / (2 * radius * radius * radius + _TINY)
    angle = 2 * ufl.atan(ufl.sqrt(abs(1 - cosine) / (abs(1 + cosine) + _TINY)))  # acos, but faster
    return mean + 2 * radius * ufl.cos(angle / 3)


def angle_from_x(Q: Expr) -> Expr:
    """Between the director and the x axis, from 0 to 90 degrees. Zero where there is no order."""
    d = Q.ufl_shape[0]
    shifted = largest_eigenvalue(Q) * ufl.Identity(d) - Q
    # The cofactors of λI − Q are a multiple of n nᵀ.
    dyad = ufl.cofac(shifted)
    across = sum(dyad[i, i] for i in range(1, d))
    return 180 / pi * ufl.atan(ufl.sqrt(abs(across) / (abs(dyad[0, 0]) + _TINY)))


def monitored(p: Symbols, T: Truncation, Q: Expr) -> list[Expr]:
    """The largest entry, the largest eigenvalue, minus the least permittivity, and the angle."""
    d = Q.ufl_shape[0]
    entry = ufl.zero()
    for size in (abs(Q[i, j]) for i in range(d) for j in range(i, d)):
        entry = ufl.conditional(size > entry, size, entry)
    weakest = largest_eigenvalue(-p.eps2 * T(Q)) - p.eps1
    return [entry, largest_eigenvalue(Q), weakest, angle_from_x(Q)]
