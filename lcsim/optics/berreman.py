"""Berreman's 4 × 4 method: Maxwell's equations in a column, solved exactly in each layer."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from lcsim.optics import jones
from lcsim.optics.scattering import Scattering, interface, joined, matrix
from lcsim.optics.surroundings import Surroundings
from lcsim.optics.waves import Rays, Slab
from lcsim.tensors import Array

# Within a transfer matrix, a wave may grow by e to this power.
_MOST_GROWTH = 3.0


def _berreman_matrix(slab: Slab, slant: Array) -> Array:
    """The Δ of dψ/dz = i k0 Δ ψ."""
    x, y, z = (each.astype(float) for each in slab.axis)
    dtype = np.result_type(slab.across, float)
    across, anisotropy = slab.across.astype(dtype), (slab.along - slab.across).astype(dtype)
    eps_zz = across + anisotropy * z * z
    xz, yz = anisotropy * x * z / eps_zz, anisotropy * y * z / eps_zz
    flat = anisotropy * across / eps_zz
    rows: list[list[Array | float]] = [
        [-slant * xz, 1 - slant**2 / eps_zz, -slant * yz, 0],
        [across + flat * x * x, -slant * xz, flat * x * y, 0],
        [0, 0, 0, 1],
        [flat * x * y, -slant * yz, across + flat * y * y - slant**2, 0],
    ]
    return matrix(rows)


def _exponential(A: Array, size: float) -> Array:
    """exp(iA) of 4 × 4 matrices whose eigenvalues are within `size`, by scaling and squaring.

    By Cayley and Hamilton, the series sums to a cubic in A, so its terms need no more products.
    """
    halvings = max(math.ceil(math.log2(size / 1.2)), 0)
    A = A / 2**halvings
    square = A @ A
    powers = np.eye(4), A, square, square @ A
    t1, t2, t3 = (np.einsum("...ii", each) for each in powers[1:])
    e2 = (t1 * t1 - t2) / 2
    e3 = (t3 - t1 * t2 + e2 * t1) / 3
    e4 = (t1 * t3 - e2 * t2 + e3 * t1 - np.einsum("...ij,...ji", square, square)) / 4
    c0 = c1 = c2 = c3 = np.zeros(t1.shape, complex)
    for k in range(19, -1, -1):  # Horner's rule, with A⁴ = t1 A³ − e2 A² + e3 A − e4
        c0, c1, c2, c3 = (
            1j**k / math.factorial(k) - e4 * c3,
            c0 + e3 * c3,
            c1 - e2 * c3,
            c2 + t1 * c3,
        )
    terms = (c[..., None, None] * each for c, each in zip((c0, c1, c2, c3), powers, strict=True))
    return reduce(lambda M, _: M @ M, range(halvings), reduce(np.add, terms))


def bounds(slab: Slab, slant: float) -> tuple[float, float]:
    """Of Im kz/k0 and of |kz|/k0, for waves up to this slant."""
    both = slab.across, slab.along
    low, high = min(each.real.min() for each in both), max(np.abs(each).max() for each in both)
    loss = math.sqrt(max(each.imag.max() for each in both))
    decay = math.sqrt(max(slant**2 - low, 0)) + math.sqrt(high) - math.sqrt(max(low, 0)) + loss
    return decay, max(math.sqrt(high), slant)


def admittance_root(slab: Slab, index: Array) -> Array:
    """G, (rays, pixels, 2, 2), of a slab's first layer beside an isotropic medium of this index.

    An ideal face, which reflects nothing, takes E to G⁻¹E and H to GH. That keeps the power.
    """
    upright = Rays.of(1.0, 0.0, 0.0)
    across, along = (np.sqrt(kz[0].real / index) for kz in slab.wavenumbers(upright.slant))
    p, s = (each[0] for each in jones.slow_axis(slab, upright))
    excess = (along - across).astype(float)
    return matrix(
        [[across + excess * p * p, excess * p * s], [excess * p * s, across + excess * s * s]]
    )


def _ideal_face(slab: Slab, around: Surroundings) -> Scattering:
    """From the outside into the cell."""
    G = admittance_root(slab, around.outside)
    jump = np.zeros((*G.shape[:-2], 4, 4))
    jump[..., ::2, ::2], jump[..., 1::2, 1::2] = np.linalg.inv(G), G
    return interface(jump @ around.inner, around.inner)


def _scattering_of_layers(slab: Slab, rays: Rays, slant: Array, modes: Array) -> Scattering:
    """Layers of liquid crystal, between two sheets of no thickness that have these modes."""
    k0_dz = 2 * np.pi * slab.step / rays.wavelength
    decay, largest = bounds(slab, slant.max())
    growth = k0_dz.max() * decay / _MOST_GROWTH
    parts, together = max(math.ceil(growth), 1), max(int(1 / max(growth, 1e-9)), 1)
    size = k0_dz.max() / parts * largest
    transfers = _exponential((k0_dz / parts)[..., None, None] * _berreman_matrix(slab, slant), size)
    pieces = []
    for start in range(0, len(transfers), together):
        chunk = transfers[start : start + together]
        while len(chunk) > 1:
            pairs = chunk[1::2] @ chunk[: len(chunk) - 1 : 2]
            chunk = np.concatenate([pairs, chunk[2 * len(pairs) :]])
        pieces += [interface(chunk[0] @ modes, modes)] * parts
    return joined(pieces)


def cell(slabs: Iterable[Slab], around: Surroundings, has_ideal_faces: bool) -> Scattering:
    """The scattering matrix of the liquid crystal, between the inner sheets of its surroundings."""
    whole: list[Scattering] = []
    for slab in slabs:
        if has_ideal_faces and not whole:
            whole.append(_ideal_face(slab, around))
        whole = [
            joined([*whole, _scattering_of_layers(slab, around.rays, around.slant, around.inner)])
        ]
    if has_ideal_faces:
        up, back, down, back_up = _ideal_face(slab.mirrored(), around)
        whole.append(Scattering(down, back_up, up, back))
    return joined(whole)
