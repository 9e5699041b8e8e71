"""Energy densities. Each is written once; the equations and the monitor differentiate it."""

import math

import ufl
from ufl import dot, inner, tr

from lcsim.physics.fields import Density, Expr, Fields, Symbols
from lcsim.physics.truncation import Truncation


def _gradient_products(f: Fields) -> Expr:
    """The matrix ∂k Qij ∂l Qij. Several terms share it, and so the work of computing it."""
    along = [f.grad_Q[:, :, k] for k in range(f.d)]
    axes = range(f.d)
    return ufl.as_matrix([[inner(along[min(k, m)], along[max(k, m)]) for m in axes] for k in axes])


def elastic(p: Symbols, f: Fields) -> Expr:
    """L1/2 |∇Q|² + L2/2 |div Q|² + L3/2 ∂i Qjk ∂k Qji"""
    i, j, k = ufl.indices(3)
    crossed = f.grad_Q[j, k, i] * f.grad_Q[j, i, k]
    return (p.L1 * tr(_gradient_products(f)) + p.L2 * dot(f.div_Q, f.div_Q) + p.L3 * crossed) / 2


def cubic_elastic(p: Symbols, f: Fields) -> Expr:
    """cubic/2 Qkl ∂k Qij ∂l Qij, which sets bend apart from splay."""
    return p.cubic / 2 * inner(f.Q, _gradient_products(f))


def saddle_splay(p: Symbols, f: Fields) -> Expr:
    """−saddle/2 (|div Q|² − ∂i Qjk ∂k Qji), which is −saddle S²/2 div(n div n + n × curl n)."""
    i, j, k = ufl.indices(3)
    return -p.saddle / 2 * (dot(f.div_Q, f.div_Q) - f.grad_Q[j, k, i] * f.grad_Q[j, i, k])


def _twisting(f: Fields) -> Expr:
    """εikl Qij ∂k Qlj, which is S² n·curl n for a uniaxial Q."""
    cycles = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    return sum(
        f.Q[i, j] * (f.grad_Q[m, j, k] - f.grad_Q[k, j, m]) for i, k, m in cycles for j in range(3)
    )


def chiral(p: Symbols, f: Fields) -> Expr:
    """chiral εikl Qij ∂k Qlj"""
    return p.chiral * _twisting(f)


def quartic_splay_and_bend(p: Symbols, f: Fields) -> Expr:
    """splay/2 |N div Q|² + bend/2 |(I − N) div Q|², after Golovaty, Novack and Sternberg.

    N = Q/S + I/3 is n nᵀ at the bulk order, and parts div Q = S (n div n + (n·∇)n). As sums of
    squares, the quartic terms are bounded below for any constants.
    """
    along = f.Q * f.div_Q * (1 / p.order) + f.div_Q / 3
    return (p.splay * dot(along, along) + p.bend * dot(f.div_Q - along, f.div_Q - along)) / 2


def quartic_twist(p: Symbols, f: Fields) -> Expr:
    """twist/2 (εikl Qij ∂k Qlj / S)²"""
    return p.twist / (2 * p.order * p.order) * _twisting(f) ** 2


def chord_correction(
    p: Symbols, edges: list[Expr], losing: list[tuple[float, Density]], f: Fields
) -> Expr:
    """What the elastic terms lose on linear elements whose nodes all have the bulk order S.

    Between nodes Q then follows the chord of the director's arc. For a turn Δ over a cell, each
    density in `losing` falls by its number times Δ²/3 of its size. The cell's mean deficit of |Q|²
    is S²Δ²/3, and vanishes like h².
    """
    corners = (1 + math.isqrt(1 + 8 * len(edges))) // 2
    dyads = sum((ufl.outer(edge, edge) for edge in edges), ufl.zero(3, 3))
    deficit = inner(dyads, _gradient_products(f)) / (corners * (corners + 1))
    return deficit / (p.order * p.order) * sum(loss * density(f) for loss, density in losing)


def bulk(p: Symbols, f: Fields) -> Expr:
    """a/2 tr Q² − b/3 tr Q³ + c/4 (tr Q²)² + A0"""
    square = inner(f.Q, f.Q)
    cube = tr(f.Q * f.Q * f.Q) if f.d == 3 else 0  # it vanishes for a trace-free 2 × 2 matrix
    return p.a / 2 * square - p.b / 3 * cube + p.c / 4 * square * square + p.A0


def bulk_as_squares(p: Symbols, f: Fields) -> Expr:
    """`bulk` for a nematic with d = 3, as two squares that vanish at its order S.

    Nothing cancels here, so its rounding exerts no torque, however large a, b and c are.
    """
    excess = inner(f.Q, f.Q) - 2 * p.order * p.order / 3
    misfit = ufl.dev(f.Q * f.Q) - p.order / 3 * f.Q
    return p.b / (2 * p.order) * inner(misfit, misfit) + (p.c - p.b / (3 * p.order)) / 4 * excess**2


def bulk_in_small_cells(p: Symbols, edges: list[Expr], sign: float, f: Fields) -> Expr:
    """The share of the bulk energy that moves from a tetrahedron's corners to its centre.

    At the corners alone, a line's core would hide between them, and so flee the fine mesh that was
    made for it. The share fades in cells of over five coherence lengths, which it would stiffen.
    """
    size = sum(dot(edge, edge) for edge in edges) / (len(edges) * 25 * p.core * p.core)
    return sign * 0.8 / (1 + size * size) * bulk(p, f)


def bulk_explicit_part(p: Symbols, f: Fields) -> Expr:
    """The paper's F2 = (β1 − a)/2 |Q|² + (β2 − c)/4 |Q|⁴. It and F1 = bulk + F2 are convex."""
    square = inner(f.Q, f.Q)
    return (p.beta1 - p.a) / 2 * square + (p.beta2 - p.c) / 4 * square * square


def isotropic_dielectric(permittivity: Expr, f: Fields) -> Expr:
    """−ε/2 |∇u|²"""
    return -permittivity / 2 * dot(f.grad_u, f.grad_u)


def anisotropic_dielectric(p: Symbols, T: Truncation, f: Fields) -> Expr:
    """−ε2/2 ∇u·T(Q)∇u"""
    return -p.eps2 / 2 * dot(f.grad_u, T(f.Q) * f.grad_u)


def dielectric_secant(p: Symbols, T: Truncation, old: Fields, new: Fields, along: Fields) -> Expr:
    """−ε2/2 ∇uⁿ·(P̃ ⊙ Φ)∇uⁿ⁺¹: the paper's discrete gradient of the term above."""
    return -p.eps2 / 2 * dot(old.grad_u, T.secant(old.Q, new.Q, along.Q) * new.grad_u)


def dielectric_stiffness(p: Symbols, f: Fields) -> Expr:
    """|ε2| |∇u|² / 2S, with a floor under S for an isotropic bulk."""
    return abs(p.eps2) * dot(f.grad_u, f.grad_u) / (2 * abs(p.order) + 0.1)


def polarisation(p: Symbols, f: Fields) -> Expr:
    """−ε3 div Q·∇u"""
    return -p.eps3 * dot(f.div_Q, f.grad_u)


def polarisation_difference(p: Symbols, f: Fields) -> Expr:
    """−ε4 (Q div Q)·∇u, which sets the polarisation of splay apart from that of bend."""
    return -p.eps4 * dot(f.Q * f.div_Q, f.grad_u)


def magnetic(p: Symbols, f: Fields) -> Expr:
    """−χ/2 B·QB"""
    return -p.chi / 2 * inner(f.Q, f.BB)


def magnetic_stiffness(p: Symbols, f: Fields) -> Expr:
    return abs(p.chi) * tr(f.BB) / (2 * abs(p.order) + 0.1)


def oriented_anchoring(stiffness: Expr, preferred: Expr, f: Fields) -> Expr:
    """stiffness/4 |Q − Qs|². With stiffness = W/S² this is Rapini and Papoular's W/2 sin²θ."""
    return stiffness / 4 * inner(f.Q - preferred, f.Q - preferred)


def planar_anchoring(stiffness: Expr, order: Expr, normal: Expr, f: Fields) -> Expr:
    """stiffness/2 |(Q + S I/d) ν|²: W/2 sin²θ for a tilt θ out of the surface, at any azimuth."""
    out_of_plane = f.Q * normal + order / f.d * normal
    return stiffness / 2 * dot(out_of_plane, out_of_plane)


def two_way_anchoring(
    polar: Expr, azimuthal: Expr, order: Expr, easy: Expr, normal: Expr, f: Fields
) -> Expr:
    """Wp/2 (n·η)² + Wa/2 (n·ξ)², for stiffnesses W/S² and the dyad e eᵀ of the easy axis.

    ξ lies in the surface and across e, and η is across both. Where e is the normal, all is polar.
    """
    across = ufl.Identity(f.d) - easy
    sideways = 0 * across
    if f.d == 3:
        x, y, z = (normal[k] for k in range(3))
        cross = ufl.as_matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        sideways = cross * easy * cross.T / ufl.max_value(dot(normal, across * normal), 1e-9)
    dyad = f.Q + order / f.d * ufl.Identity(f.d)
    return inner(polar * across + (azimuthal - polar) * sideways, dyad * dyad) / 2
