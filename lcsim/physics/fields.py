"""The quantities that an energy density may depend on, and derivatives with respect to them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from lcsim.tensors import basis

Expr: TypeAlias = ufl.core.expr.Expr


class Symbols:
    """The coefficients of `inputs.config.coefficients.Coefficients`, by name, as symbols."""

    def __init__(self, symbols: dict[str, Expr]) -> None:
        self._symbols = symbols

    def __getattr__(self, name: str) -> Expr:
        return self._symbols[name]


def matrix_of(q: Sequence[Expr], d: int) -> list[list[Expr]]:
    """The entries of the symmetric, trace-free matrix with these independent components."""

    def entry(weights: np.ndarray) -> Expr:
        return sum((float(w) * c for w, c in zip(weights, q, strict=False) if w), ufl.zero())

    return [[entry(basis(d)[:, i, j]) for j in range(d)] for i in range(d)]


def _shaped(components: Sequence[Expr], rank: int, d: int) -> Expr:
    return matrix_of(components, d) if rank == 2 else list(components) if rank else components[0]


def _stacked(tensors: Sequence[Expr]) -> list[Expr]:
    """Along a new last axis."""
    is_nested = isinstance(tensors[0], list)
    return [_stacked(each) for each in zip(*tensors, strict=True)] if is_nested else list(tensors)


@dataclass(frozen=True)
class Fields:
    """Each field and its gradient by name, in d dimensions whatever the mesh's are.

    So `f.grad_Q[i, j, k]` is ∂k Qij. `f.BB` is the dyad B Bᵀ of a magnetic field.
    """

    parts: Mapping[str, Expr]

    @classmethod
    def of(
        cls, fields: Mapping[str, tuple[int, Sequence[Expr]]], d: int, axes: tuple[int, ...]
    ) -> Fields:
        """From each one's rank and components. Nothing varies along an axis the mesh lacks."""

        def derivative(f: Expr, k: int) -> Expr:
            varies = k in axes and ufl.domain.extract_domains(ufl.as_ufl(f))
            return f.dx(axes.index(k)) if varies else ufl.zero()

        parts = {"BB": ufl.zero(d, d)}
        for name, (rank, own) in fields.items():
            along = [_shaped([derivative(c, k) for c in own], rank, d) for k in range(d)]
            parts[name] = ufl.as_tensor(_shaped([*map(ufl.as_ufl, own)], rank, d))
            parts[f"grad_{name}"] = ufl.as_tensor(_stacked(along))
        return cls(parts)

    def __getattr__(self, name: str) -> Expr:
        return self.parts[name]

    @property
    def d(self) -> int:
        return self.Q.ufl_shape[0]

    @property
    def div_Q(self) -> Expr:
        axes = range(self.d)
        return ufl.as_vector([sum(self.grad_Q[i, j, j] for j in axes) for i in axes])

    def __add__(self, other: Fields) -> Fields:
        return Fields({name: part + other.parts[name] for name, part in self.parts.items()})

    def __sub__(self, other: Fields) -> Fields:
        return Fields({name: part - other.parts[name] for name, part in self.parts.items()})

    def times(self, factor: Expr) -> Fields:
        return Fields({name: factor * part for name, part in self.parts.items()})

    def replaced(self, **parts: Expr) -> Fields:
        return Fields({**self.parts, **parts})

    def only(self, names: Sequence[str]) -> Fields:
        """With all other fields zero."""
        kept = {key: part for key, part in self.parts.items() if key.removeprefix("grad_") in names}
        return self.times(0).replaced(**kept)


Density = Callable[[Fields], Expr]


# Of any value: `resolved` sets it to zero.
_S = ufl.variable(ufl.as_ufl(np.pi))


def variation(density: Density, at: Fields, direction: Fields) -> Expr:
    """d/ds density(at + s·direction) at s = 0, left unevaluated: a cached kernel never needs it."""
    return ufl.diff(density(at + direction.times(_S)), _S)


def resolved(form: ufl.Form) -> ufl.Form:
    """With its variations evaluated."""
    return ufl.replace(expand_derivatives(form), {_S: ufl.zero()})
