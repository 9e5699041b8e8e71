"""Refractive indices and extinction coefficients, which may depend on the wavelength."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from pydantic import PlainSerializer, PlainValidator, ValidationInfo, WithJsonSchema

from lcsim.inputs.document import Raw, RawMapping, fold
from lcsim.inputs.sections.values import to_number
from lcsim.tensors import Array

GREEN = 550e-9
# A pure dye stays below this.
_MOST_EXTINCTION = 2.0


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


@dataclass(frozen=True)
class Tabulated:
    """Straight between its values and level beyond them. A dye's band follows no Cauchy formula."""

    wavelengths: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, wavelength: Array | float) -> Array:
        return np.asarray(np.interp(wavelength, self.wavelengths, self.values))


def as_curve(given: float | Cauchy | Tabulated) -> Cauchy | Tabulated:
    return given if isinstance(given, Tabulated) else as_cauchy(given)


def _cauchy_terms(value: RawMapping, info: ValidationInfo) -> Cauchy | None:
    if list(map(fold, value)) == ["cauchy"] and isinstance(terms := [*value.values()][0], list):
        return Cauchy(tuple(to_number(term, info) for term in terms or [0]))
    return None


def _to_index(value: Raw, info: ValidationInfo) -> float | Cauchy:
    index: float | Cauchy
    if isinstance(value, Cauchy):
        return value
    if not isinstance(value, dict):
        index = to_number(value, info)
    elif formula := _cauchy_terms(value, info):
        index = formula
    else:
        index = cauchy_through({to_number(k, info): to_number(n, info) for k, n in value.items()})
    if not (green := as_cauchy(index)(GREEN)) > 0:
        raise ValueError(f"must be positive, but is {green:g}")
    if isinstance(index, Cauchy) and green > 10:
        raise ValueError(f"gives {green:.3g} at 550 nm. Cauchy's coefficients are for λ in µm")
    return index


def _to_extinction(value: Raw, info: ValidationInfo) -> float | Cauchy | Tabulated:
    if isinstance(value, Cauchy | Tabulated):
        return value
    k: float | Cauchy | Tabulated
    if not isinstance(value, dict):
        k = to_number(value, info)
    elif formula := _cauchy_terms(value, info):
        k = formula
    else:
        rows = sorted((to_number(at, info), to_number(each, info)) for at, each in value.items())
        if not rows or not all(1e-7 < wavelength < 1e-4 for wavelength, _ in rows):
            raise ValueError("give values by wavelength, as in {450 nm: 0.002, 550 nm: 0.012}")
        k = Tabulated(*zip(*rows, strict=True))
    values = k.values if isinstance(k, Tabulated) else [float(as_cauchy(k)(GREEN))]
    if min(values) < 0:
        raise ValueError(f"is {min(values):g}, which would amplify. Give the k of n + ik, from 0")
    if max(values) > _MOST_EXTINCTION:
        raise ValueError(
            f"is {max(values):g}, but a dye's k is near 0.01. "
            "From an absorption coefficient α, give k = αλ/4π"
        )
    return k


def _dump(index: float | Cauchy | Tabulated) -> Raw:
    if isinstance(index, Tabulated):
        return dict(zip(index.wavelengths, index.values, strict=True))
    return {"cauchy": list(index.coefficients)} if isinstance(index, Cauchy) else index


Index = Annotated[
    float | Cauchy,
    PlainValidator(_to_index),
    PlainSerializer(_dump),
    WithJsonSchema({"type": ["number", "string", "object"]}),
]
Extinction = Annotated[
    float | Cauchy | Tabulated,
    PlainValidator(_to_extinction),
    PlainSerializer(_dump),
    WithJsonSchema({"type": ["number", "string", "object"]}),
]
