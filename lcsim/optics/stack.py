"""The plane waves, and the uniaxial layers that they meet. All methods start from these.

A wave's frame has x along its azimuth. Its polarisation is (p, s), with p in the plane of incidence
and towards +x, and s along y, whether it goes up or comes back.
"""

from dataclasses import dataclass, replace

import numpy as np

from lcsim.inputs.sections.indices import Cauchy, as_cauchy
from lcsim.inputs.sections.optics import Layer
from lcsim.optics.medium import Medium
from lcsim.tensors import Array

# Of a film that is given by its retardation alone.
_FILM_THICKNESS = 100e-6


@dataclass(frozen=True)
class Rays:
    """Arrays of the shape (rays, 1), to go with pixels along the last axis."""

    wavelength: Array
    # Snell's invariant n sin θ = kx/k0, and the azimuth in radians.
    slant: Array
    azimuth: Array

    @classmethod
    def of(cls, wavelength: Array | float, slant: Array | float, azimuth: Array | float) -> "Rays":
        arrays = np.broadcast_arrays(wavelength, slant, azimuth)
        return cls(*(each.reshape(-1, 1) for each in arrays))

    def __len__(self) -> int:
        return len(self.wavelength)

    def __getitem__(self, chosen: slice) -> "Rays":
        return Rays(self.wavelength[chosen], self.slant[chosen], self.azimuth[chosen])


@dataclass(frozen=True)
class Slab:
    """Its arrays broadcast to (layers, rays, pixels)."""

    # Permittivities across and along the optic axis, and that axis in the rays' frame.
    across: Array
    along: Array
    axis: tuple[Array, Array, Array]
    step: float
    is_thick: bool = False

    def mirrored(self) -> "Slab":
        """As the light meets it on its way back."""
        x, y, z = (each[::-1] for each in self.axis)
        return replace(self, across=self.across[::-1], along=self.along[::-1], axis=(x, y, -z))

    def wavenumbers(self, slant: Array) -> tuple[Array, Array]:
        """kz/k0 of the ordinary and of the extraordinary wave that go up."""
        x, _, z = self.axis
        anisotropy = self.along - self.across
        eps_zz, ordinary = self.across + anisotropy * z * z, self.across - slant**2
        if not slant.any():
            return np.sqrt(ordinary), np.sqrt(self.across * self.along / eps_zz)
        discriminant = self.along * eps_zz - slant**2 * (eps_zz + anisotropy * x * x)
        root = np.emath.sqrt(self.across * discriminant)
        return np.emath.sqrt(ordinary), (root - anisotropy * x * z * slant) / eps_zz


def _rotated(x: Array, y: Array, z: Array, azimuth: Array) -> tuple[Array, Array, Array]:
    if not azimuth.any():
        return x, y, z
    cosine, sine = np.cos(azimuth).astype(x.dtype), np.sin(azimuth).astype(x.dtype)
    return cosine * x + sine * y, cosine * y - sine * x, z


def plate(layer: Layer, rays: Rays) -> Slab:
    n, thickness = as_cauchy(layer.n)(rays.wavelength)[None], layer.thickness or _FILM_THICKNESS
    n = n + 1j * layer.k if layer.k else n
    n_e = n + (layer.retardation or 0) / thickness
    if layer.n_e:
        n_e = as_cauchy(layer.n_e)(rays.wavelength)[None]
    angle = np.radians(layer.angle)
    axis = [np.cos(angle), np.sin(angle), 0.0] if layer.type == "a_plate" else [0.0, 0.0, 1.0]
    x, y, z = np.reshape(axis, (3, 1, 1, 1))
    is_thick = layer.type != "coating"
    return Slab(n * n, n_e * n_e, _rotated(x, y, z, rays.azimuth), thickness, is_thick)


@dataclass(frozen=True)
class RefractiveIndices:
    n_o: Cauchy
    n_e: Cauchy
    inclusions: Cauchy | None

    def slab(self, medium: Medium, layers: slice, rays: Rays) -> Slab:
        """The anisotropy of the permittivity goes with the order."""
        order, dtype = medium.order[layers, None], medium.order.dtype
        across, along = (n(rays.wavelength).astype(dtype) ** 2 for n in (self.n_o, self.n_e))
        mean, is_empty = (along + 2 * across) / 3, np.isnan(order)
        if self.inclusions and is_empty.any():
            mean = np.where(is_empty, self.inclusions(rays.wavelength).astype(dtype) ** 2, mean)
        third = np.where(is_empty, 0, order) * ((along - across) / 3)
        x, y, z = medium.director[:, layers, None]
        return Slab(mean - third, mean + 2 * third, _rotated(x, y, z, rays.azimuth), medium.step)
