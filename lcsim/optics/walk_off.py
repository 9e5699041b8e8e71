"""The sideways drift of the extraordinary wave where the director tilts, for beam propagation.

To first order in the angles, Maxwell's equations add ∂E/∂z = −(u ∇·E + ∇(u·E))/2 to the
lateral field, with u = (ε_xz, ε_yz)/ε_zz. That keeps the power.
"""

import math

import numpy as np
from scipy import fft

from lcsim.optics.waves import Slab
from lcsim.tensors import Array


def slopes(slab: Slab) -> Array:
    """The u of one layer, (2, pixels)."""
    x, y, z = (each.ravel() for each in slab.axis)
    anisotropy = (slab.along - slab.across).real.ravel()
    return np.array([x, y]) * (anisotropy * z / (slab.across.real.ravel() + anisotropy * z * z))


def walked(field: Array, u: Array, gradient: Array) -> Array:
    """All three are (2, ny, nx). `gradient` is i k of each plane wave, times the layer's step."""
    bound = float(np.abs(u).max() * np.abs(gradient).max())
    if bound < 1e-5:
        return field
    parts = math.ceil(bound)

    def change(E: Array) -> Array:
        divergence = fft.ifft2((gradient * fft.fft2(E)).sum(axis=0))
        return (u * divergence + fft.ifft2(gradient * fft.fft2((u * E).sum(axis=0)))) / (-2 * parts)

    # Taylor's series. With two terms the finest waves grow, which only a short step can afford.
    for _ in range(parts):
        inner = field if bound < 0.3 else field + change(field) / 3
        field = field + change(field + change(inner) / 2)
    return field
