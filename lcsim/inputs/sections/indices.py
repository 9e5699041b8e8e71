"""Refractive indices, which may depend on the wavelength."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from lcsim.inputs.document import Raw, fold
from lcsim.inputs.sections.values import to_number
from lcsim.tensors import Array

GREEN = 550e-9


@dataclass(frozen=True)
class Cauchy:
    """n = A + B/λ² + C/λ⁴, with λ in µm."""

    coefficients: tuple[float, ...]

    def __call__(self, wavelength: Array | float) -> Array:
        return polyval((1e-6 / np.asarray(wavelength)) ** 2, self.coefficients)

    def through(self, index: float) -> Cauchy:
        """Shifted to have this value in the green."""
        first, *rest = self.coefficients
        return Cauchy((first + index - float(self(GREEN)), *rest))


def as_cauchy(index: float | Cauchy) -> Cauchy:
    return index if isinstance(index, Cauchy) else Cauchy((index,))


def cauchy_through(table: dict[float, float]) -> Cauchy:
    if not table or not all(1e-7 < wavelength < 1e-4 for wavelength in table):
        raise ValueError("give indices by wavelength, as in {450 nm: 1.56, 550 nm: 1.54}")
    wavelengths, values = np.array(list(table.items())).T
    fit = polyfit((1e-6 / wavelengths) ** 2, values, min(len(table) - 1, 2))
    if np.abs((found := Cauchy(tuple(fit.tolist())))(wavelengths) - values).max() > 0.005:
        raise ValueError("these indices follow no Cauchy formula to 0.005. Check them")
    return found


def _to_index(value: Raw, info: ValidationInfo) -> float | Cauchy:
    index: float | Cauchy
    if isinstance(value, Cauchy):
        return value
    if not isinstance(value, dict):
        index = to_number(value, info)
    elif list(map(fold, value)) == ["cauchy"] and isinstance(terms := [*value.values()][0], list):
        index = Cauchy(tuple(to_number(term, info) for term in terms or [0]))
    else:
        index = cauchy_through({to_number(k, info): to_number(n, info) for k, n in value.items()})
    if not (green := as_cauchy(index)(GREEN)) > 0:
        raise ValueError(f"must be positive, but is {green:g}")
    if isinstance(index, Cauchy) and green > 10:
        raise ValueError(f"gives {green:.3g} at 550 nm. Cauchy's coefficients are for λ in µm")
    return index


def _dump(index: float | Cauchy) -> Raw:
    return {"cauchy": list(index.coefficients)} if isinstance(index, Cauchy) else index


Index = Annotated[
    float | Cauchy,
    PlainValidator(_to_index),
    PlainSerializer(_dump),
    WithJsonSchema({"type": ["number", "string", "object"]}),
]
