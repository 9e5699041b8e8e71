"""The `flow` section: what drives and confines the fluid, besides its walls."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator

from lcsim.inputs.document import Raw, fold
from lcsim.inputs.sections.values import Number, Point, Positive, Section, as_list, list_of

_Axes = Annotated[
    list[Literal["x", "y", "z"]], BeforeValidator(as_list), list_of({"enum": list("xyz")})
]


class Flow(Section):
    """Stokes flow, coupled to Q. `flow: true` takes the defaults."""

    pressure_gradient: Point | None = None
    """Along directions that repeat or are open: d components, in Pa/m for a material."""
    sealed: _Axes = []
    """Repeating directions with no net flux, as in a closed cell. Otherwise the flux is free."""
    activity: Number = 0.0
    """The ζ of an active stress −ζQ, in Pa for a material. Positive is extensile."""
    density: Positive = 1000.0
    """In kg/m³. It serves only to warn when inertia would matter."""


def as_flow(value: Raw) -> Raw:
    if isinstance(value, dict | Flow):
        return value
    if fold(value) not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError("expected true, false, or a mapping such as {sealed: [x]}")
    return {} if fold(value) in ("true", "yes", "on") else None


class Viscosities(Section):
    """Qian and Sheng's, beside the paper's μ1 = 1. The [flow](flow.md) page defines them."""

    beta4: Positive
    """Of A:A. It is twice the viscosity that the fluid has where Q vanishes."""
    mu2: Number = 0.0
    """Of N:A. It is negative for rods, which align with a stretch."""
    beta1: Number = 0.0
    """Of (Q:A)²."""
    beta56: Number = 0.0
    """Of tr(QA²)."""
