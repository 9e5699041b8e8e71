"""The stack below and above the liquid crystal, as scattering matrices. All methods share them.

Across a thick plate intensities add and amplitudes do not, so a side is a list of coherent parts.
"""

from collections.abc import Iterable

import numpy as np

from lcsim.inputs.sections.optics import Layer
from lcsim.optics import jones
from lcsim.optics.scattering import Scattering, interface, isotropic_modes, joined, uniaxial_modes
from lcsim.optics.stack import Stack
from lcsim.optics.waves import Rays, plate
from lcsim.tensors import Array

# The modes of a C plate are not defined along its very axis.
_LEAST_SLANT = 1e-7
# Light that is caught between two faces for ever would make the sum of its passes singular.
_CLARITY = 1 - 1e-13


class Surroundings:
    """`index` is the liquid crystal's mean. With `is_exact`, the cell lies between two sheets of no
    thickness in which no wave is evanescent; else it is taken as a thick plate of that index."""

    def __init__(self, stack: Stack, rays: Rays, index: Array, is_exact: bool) -> None:
        self.rays, self.slant = rays, np.maximum(rays.slant, _LEAST_SLANT)
        self.inner = isotropic_modes(self.slant**2 + 2 if is_exact else index**2, self.slant)
        # The index in which the light is counted.
        self.outside = index if stack.is_ideal else np.array(stack.sheets or stack.ambient)
        outer = isotropic_modes(self.outside**2, self.slant)
        if stack.is_ideal:
            self.below = [self._retarders(stack.below).then(interface(outer, self.inner))]
            above = [interface(self.inner, outer), self._retarders(stack.above)]
            if stack.is_mirrored:
                back = -np.sqrt(reflectance(stack, rays, index))[..., None, None] * np.eye(2)
                above.append(Scattering(0 * back, back, 0 * back, 0 * back))
            self.above = [joined(above)]
            return
        self.below = self._parts(outer, stack.below, self.inner)
        if stack.is_mirrored:
            outer = isotropic_modes(stack.metal(rays.wavelength), self.slant)
        self.above = self._parts(self.inner, stack.above, outer)
        if stack.is_mirrored:
            self.above[-1] = self.above[-1]._replace(up=0 * self.above[-1].up)

    def _retarders(self, layers: Iterable[Layer]) -> Scattering:
        slabs = [plate(layer, self.rays) for layer in layers]
        return Scattering.passing(*(jones.matrix(s, self.rays, 1) for s in (slabs, slabs[::-1])))

    def _parts(self, modes: Array, layers: Iterable[Layer], last: Array) -> list[Scattering]:
        parts: list[list[Scattering]] = [[]]
        for slab in (plate(layer, self.rays) for layer in layers):
            below, (modes, kz) = modes, uniaxial_modes(slab, self.slant)
            if slab.is_thick:  # a microscope is corrected for its cover glass
                kz = kz - kz[..., :1].real
            delay = np.exp(2j * np.pi * slab.step / self.rays.wavelength[..., None] * kz)
            through = delay[..., None] * np.eye(2) * _CLARITY
            parts[-1] += [interface(below, modes), Scattering.passing(through, through)]
            parts += [[]] * slab.is_thick
        parts[-1].append(interface(modes, last))
        return [joined(part) for part in parts]

    def sides(self) -> tuple[Scattering, Scattering]:
        """Of intensities, below and above a cell that counts as thick."""
        below, above = (joined(map(Scattering.of_intensities, s)) for s in (self.below, self.above))
        return below, above

    def around(self, cell: Scattering) -> Scattering:
        """Of intensities, for a cell of amplitudes that interferes with its neighbours."""
        middle = joined([self.below[-1], cell, self.above[0]])
        return joined(map(Scattering.of_intensities, [*self.below[:-1], middle, *self.above[1:]]))


def reflectance(stack: Stack, rays: Rays, index: Array) -> Array:
    """Of the mirror of an ideal stack, which is taken at normal incidence."""
    metal = np.sqrt(stack.metal(rays.wavelength))
    return np.abs((metal - index) / (metal + index)) ** 2
