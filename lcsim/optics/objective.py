"""The lenses of a microscope: a perfect objective, and the rays that fill a condenser."""

from dataclasses import dataclass

import numpy as np

from lcsim.tensors import Array


def propagator(slant: Array, index: float, wavelengths: float, carrier: float = 0.0) -> Array:
    """The phase factors of plane waves over so many λ₀, relative to that of the `carrier`."""
    kz = np.sqrt(index**2 - slant**2 + 0j)
    return np.exp(2j * np.pi * wavelengths * (kz - np.sqrt(index**2 - carrier**2)))


@dataclass(frozen=True)
class Objective:
    # Without an aperture, the light is shown as it leaves the cell.
    na: float | None
    # Of the liquid crystal, and the focal plane's height above its middle, in metres.
    thickness: float
    focus: float

    def pupil(self, slant: Array, index: float, wavelength: float, is_returning: bool) -> Array:
        """The factors that take plane waves from the cell's face to the plane of the focus."""
        if not self.na:
            return np.ones_like(slant)
        back = self.thickness / 2 + self.focus * (1 if is_returning else -1)
        is_taken = slant <= self.na
        return is_taken * propagator(slant * is_taken, index, -back / wavelength)


def condenser_rays(aperture: float, na: float | None, rings: int) -> tuple[Array, Array]:
    """Points (kx + i ky)/k0 of an evenly lit aperture, and their weights, by Gauss's rule.

    The picture changes at once where the direct light misses the objective, so rings end there.
    """
    from numpy.polynomial.legendre import leggauss

    nodes, shares = leggauss(rings)
    inner = min((na or aperture) / aperture, 1.0) ** 2
    points, weights = [], []
    for low, high in [(0.0, inner)] + [(inner, 1.0)] * (inner < 1):
        for k, (node, share) in enumerate(zip(nodes, shares, strict=True)):
            count = 6 * (k + 1 if low == 0 else rings)
            angles = 2 * np.pi * (np.arange(count) + k % 2 / 2) / count
            points.append(np.sqrt(low + (high - low) * (node + 1) / 2) * np.exp(1j * angles))
            weights.append(np.full(count, (high - low) * share / 2 / count))
    return aperture * np.concatenate(points), np.concatenate(weights)
