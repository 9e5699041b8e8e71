"""The plane waves, and the uniaxial layers that they meet. All methods start from these.

A wave's frame has x along its azimuth. Its polarisation is (p, s), with p in the plane of incidence
and towards +x, and s along y, whether it goes up or comes back.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lcsim.inputs.sections.indices import as_cauchy
from lcsim.inputs.sections.optics import Layer
from lcsim.optics.indices import RefractiveIndices
from lcsim.optics.medium import Medium
from lcsim.tensors import Array

# Layers times rays times pixels that are worked on at a time, so that they stay in the cache.
AT_ONCE = 40_000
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

    def __getitem__(self, chosen: slice | Array) -> "Rays":
        return Rays(self.wavelength[chosen], self.slant[chosen], self.azimuth[chosen])

    def is_like(self, other: "Rays") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    @property
    def lateral(self) -> Array:
        """(kx + i ky)/k0."""
        return self.slant * np.exp(1j * self.azimuth)

    def shifted(self, by: Array) -> "Rays":
        """The rays that one ray becomes as it gains each of these (kx + i ky)/k0."""
        lateral = self.lateral.item() + by
        is_upright = np.abs(lateral) < 1e-12
        azimuth = np.where(is_upright, self.azimuth.item(), np.angle(lateral))
        return Rays.of(self.wavelength.item(), np.abs(lateral), azimuth)


@dataclass(frozen=True)
class Slab:
    """Its arrays broadcast to (layers, rays, pixels)."""

    # Permittivities across and along the optic axis, and that axis in the rays' frame.
    across: Array
    along: Array
    axis: tuple[Array, Array, Array]
    step: float
    is_thick: bool = False

    @property
    def index(self) -> float:
        """The largest."""
        return float(max(np.abs(self.across).max(), np.abs(self.along).max()) ** 0.5)

    def mirrored(self) -> "Slab":
        """As the light meets it on its way back."""
        x, y, z = (each[::-1] for each in self.axis)
        return replace(self, across=self.across[::-1], along=self.along[::-1], axis=(x, y, -z))

    def wavenumbers(self, slant: Array) -> tuple[Array, Array]:
        """kz/k0 of the ordinary and of the extraordinary wave that go up."""
        x, _, z = self.axis
        anisotropy, slant = self.along - self.across, slant.astype(self.across.real.dtype)
        eps_zz, ordinary = self.across + anisotropy * z * z, self.across - slant**2
        if not slant.any():
            return np.sqrt(ordinary), np.sqrt(self.across * self.along / eps_zz)
        discriminant = self.along * eps_zz - slant**2 * (eps_zz + anisotropy * x * x)
        root = _root(self.across * discriminant)
        return _root(ordinary), (root - anisotropy * x * z * slant) / eps_zz


def _root(values: Array) -> Array:
    """Complex only if it must be. NumPy's own takes three times as long to find that out."""
    return np.sqrt(values + 0j if np.isrealobj(values) and values.min() < 0 else values)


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


def cell_slab(indices: RefractiveIndices, medium: Medium, layers: slice, rays: Rays) -> Slab:
    across, along = indices.permittivities(medium.order[layers, None], rays.wavelength)
    x, y, z = medium.director[:, layers, None]
    return Slab(across, along, _rotated(x, y, z, rays.azimuth), medium.step)


def cell_slabs(
    indices: RefractiveIndices, medium: Medium, rays: Rays, is_returning: bool = False
) -> Iterator[Slab]:
    """The liquid crystal, some layers at a time, in the order in which the light meets them."""
    count, pixels = medium.order.shape
    at_once = max(AT_ONCE // (len(rays) * pixels), 1) if len(rays) * pixels < 2000 else 1
    for start in range(0, count, at_once)[:: -1 if is_returning else 1]:
        slab = cell_slab(indices, medium, slice(start, start + at_once), rays)
        yield slab.mirrored() if is_returning else slab


class Response(NamedTuple):
    """Coherency matrices (2, 2, rays, pixels) in the frames of the rays, before any analyser."""

    transmitted: Array
    reflected: Array
    # The power that stays in the stack, (rays, pixels).
    absorbed: Array


class Orders(NamedTuple):
    """The plane waves that leave a periodic cell, with coherency matrices (2, 2, orders, 1)."""

    # Along x and along y, (2, orders).
    numbers: Array
    rays: Rays
    transmitted: Array
    reflected: Array
