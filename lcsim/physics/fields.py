"""The quantities that an energy density may depend on, and derivatives with respect to them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from lcsim.tensors import basis

Expr: TypeAlias = ufl.core.expr.Expr


class Symbols:
    """The coefficients of `config.coefficients.Coefficients`, by name, as symbols."""

    def __init__(self, symbols: dict[str, Expr]) -> None:
        self._symbols = symbols

    def __getattr__(self, name: str) -> Expr:
        return self._symbols[name]


def matrix_of(q: Sequence[Expr], d: int) -> list[list[Expr]]:
    """The entries of the symmetric, trace-free matrix with these independent components."""

    def entry(weights: np.ndarray) -> Expr:
        return sum((float(w) * c for w, c in zip(weights, q, strict=False) if w), ufl.zero())

    return [[entry(basis(d)[:, i, j]) for j in range(d)] for i in range(d)]


@dataclass(frozen=True)
class Fields:
    """Q, grad_Q[i, j, k] = ∂k Qij and grad_u, in d dimensions whatever the mesh's are."""

    Q: Expr
    grad_Q: Expr
    grad_u: Expr
    # The dyad B Bᵀ of a magnetic field, in which the energy is linear.
    BB: Expr

    @classmethod
    def of(cls, state: Sequence[Expr], d: int, axes: tuple[int, ...]) -> Fields:
        """From the components of Q followed by u. Nothing varies along an axis the mesh lacks."""

        def slope(f: Expr, k: int) -> Expr:
            varies = k in axes and ufl.domain.extract_domains(ufl.as_ufl(f))
            return f.dx(axes.index(k)) if varies else ufl.zero()

        *q, u = (state[i] for i in range(len(basis(d)) + 1))
        gradients = [matrix_of([slope(c, k) for c in q], d) for k in range(d)]
        grad_Q = [[[gradients[k][i][j] for k in range(d)] for j in range(d)] for i in range(d)]
        grad_u = [slope(u, k) for k in range(d)]
        Q = ufl.as_tensor(matrix_of(q, d))
        return cls(Q, ufl.as_tensor(grad_Q), ufl.as_vector(grad_u), ufl.zero(d, d))

    @property
    def d(self) -> int:
        return self.Q.ufl_shape[0]

    @property
    def div_Q(self) -> Expr:
        return ufl.as_vector(
            [sum(self.grad_Q[i, j, j] for j in range(self.d)) for i in range(self.d)]
        )

    @property
    def parts(self) -> tuple[Expr, ...]:
        return self.Q, self.grad_Q, self.grad_u, self.BB

    def __add__(self, other: Fields) -> Fields:
        return Fields(*map(operator.add, self.parts, other.parts))

    def __sub__(self, other: Fields) -> Fields:
        return Fields(*map(operator.sub, self.parts, other.parts))

    def times(self, factor: Expr) -> Fields:
        return Fields(*(factor * part for part in self.parts))

    def only_Q(self) -> Fields:
        return replace(self.times(0), Q=self.Q, grad_Q=self.grad_Q)

    def only_u(self) -> Fields:
        return replace(self.times(0), grad_u=self.grad_u)

    def in_field(self, field: Expr) -> Fields:
        """With a uniform applied field, E = −∇u."""
        return replace(self, grad_u=self.grad_u - field)

    def in_magnetic_field(self, B: Expr) -> Fields:
        return replace(self, BB=ufl.outer(B, B))


Density = Callable[[Fields], Expr]


# Of any value: `resolved` sets it to zero.
_S = ufl.variable(ufl.as_ufl(np.pi))


def variation(density: Density, at: Fields, direction: Fields) -> Expr:
    """d/ds density(at + s·direction) at s = 0, left unevaluated: a cached kernel never needs it."""
    return ufl.diff(density(at + direction.times(_S)), _S)


def resolved(form: ufl.Form) -> ufl.Form:
    """With its variations evaluated."""
    return ufl.replace(expand_derivatives(form), {_S: ufl.zero()})
