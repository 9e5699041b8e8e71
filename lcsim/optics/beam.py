"""The split-step beam propagation method: Jones layers, with diffraction by FFT between them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from lcsim.inputs.sections.indices import as_cauchy
from lcsim.optics import jones
from lcsim.optics.medium import Medium
from lcsim.optics.setup import Setup
from lcsim.optics.stack import Rays, Slab, plate
from lcsim.tensors import Array

# Every wave sees the index of one along z, which holds within so many degrees inside the cell.
_WIDEST_ANGLE, _MOST_BEYOND = 25.0, 0.05


class Beam:
    """Fields are (2, ny, nx). A side that is not periodic is padded with its last values."""

    def __init__(self, setup: Setup, ticks: list[Array], is_periodic: list[bool]) -> None:
        self.setup, self.counts = setup, (len(ticks[1]), len(ticks[0]))
        self.spacing = [setup.unit * (t[1] - t[0]) if len(t) > 1 else 1.0 for t in ticks[1::-1]]
        path = 0.3 * setup.thickness * (1 + setup.is_mirrored)
        reach = path + abs(setup.optics.focus) / 2 + 2e-6
        self._pads = [
            (0, 0) if n == 1 or wraps else _padding(n, min(math.ceil(reach / step), n))
            for n, step, wraps in zip(self.counts, self.spacing, is_periodic[::-1], strict=True)
        ]
        self.shape = tuple(n + sum(pad) for n, pad in zip(self.counts, self._pads, strict=True))
        # The largest parts of the light that went at too wide an angle, and that the grid missed.
        self._wide = self._aliased = 0.0

    def slants(self, wavelength: float, shape: tuple[int, ...] | None = None) -> Array:
        """n sin θ of each plane wave, along y and along x."""
        axes = zip(shape or self.shape, self.spacing, strict=True)
        lines = (wavelength * fft.fftfreq(n, step) for n, step in axes)
        return np.array(np.meshgrid(*lines, indexing="ij"))

    def padded(self, medium: Medium) -> Medium:
        def pad(values: Array) -> Array:
            grid = values.reshape(*values.shape[:-1], *self.counts)
            padded = np.pad(grid, [(0, 0)] * (grid.ndim - 2) + self._pads, "edge")
            return padded.reshape(*values.shape[:-1], -1)

        medium = Medium(pad(medium.director), pad(medium.order), medium.step)
        if len(medium.order) > 1:
            return medium
        count = math.ceil(medium.step / 150e-9)  # a flat state, the same at every height
        order = np.broadcast_to(medium.order, (count, medium.order.shape[1]))
        director = np.broadcast_to(medium.director, (3, *order.shape))
        return Medium(director, order, medium.step / count)

    def cropped(self, values: Array) -> Array:
        (y, _), (x, _) = self._pads
        return values[..., y : y + self.counts[0], x : x + self.counts[1]]

    def mean_index(self, wavelength: float) -> float:
        substance = self.setup.substance
        return float(substance.n_o(wavelength) + substance.n_e(wavelength)) / 2

    def _slabs(self, medium: Medium, rays: Rays) -> Iterator[tuple[Slab, bool]]:
        """Each layer in turn, and whether it is liquid crystal. Plates do not diffract."""
        setup, layers = self.setup, range(len(medium.order))
        for sign in (1, -1)[: 1 + setup.is_mirrored]:
            for part in [*setup.below, *layers, *setup.above][::sign]:
                if isinstance(part, int):
                    yield setup.substance.slab(medium, slice(part, part + 1), rays), True
                else:
                    yield plate(part, rays), False

    def through(self, medium: Medium, rays: Rays, entering: Array) -> Array:
        """The wave as it leaves the stack, for one ray and a padded medium."""
        wavelength, index = rays.wavelength.item(), self.mean_index(rays.wavelength.item())
        field = np.empty((2, 1, math.prod(self.shape)), np.result_type(medium.order, np.complex64))
        field[:] = entering
        slants = self.slants(wavelength)
        slant = np.hypot(*slants)
        half_step = propagator(slant, index, medium.step / 2 / wavelength).astype(field.dtype)
        whole_step, has_entered = half_step * half_step, False
        for slab, is_cell in self._slabs(medium, rays):
            if is_cell and has_entered:
                field = filtered(field.reshape(2, *self.shape), whole_step).reshape(field.shape)
            jones.advance([field], slab, rays, np.array(index) if is_cell else None)
            has_entered |= is_cell
        field = filtered(field.reshape(2, *self.shape), half_step)
        spectrum = (np.abs(fft.fft2(field, norm="forward")) ** 2).sum(axis=0)
        is_wide = slant > index * math.sin(math.radians(_WIDEST_ANGLE))
        self._wide = max(self._wide, 1 - float(spectrum[~is_wide].sum()))
        nearly_nyquist = 0.4 * wavelength / np.reshape(self.spacing, (2, 1, 1))
        is_aliased = (np.abs(slants) > nearly_nyquist).any(axis=0) & ~is_wide
        self._aliased = max(self._aliased, float(spectrum[is_aliased].sum()))
        return field * np.sqrt(reflectance(self.setup, rays, index)).astype(medium.order.dtype)

    def imaged(self, field: Array, wavelength: float) -> Array:
        """What a perfect objective makes of it, seen in the plane of its focus."""
        setup, slant = self.setup, np.hypot(*self.slants(wavelength))
        if not setup.optics.na:
            return self.cropped(field)
        back = setup.thickness / 2 + setup.optics.focus * (1 if setup.is_mirrored else -1)
        is_taken = slant <= setup.optics.na
        index = self.mean_index(wavelength)
        pupil = is_taken * propagator(slant * is_taken, index, -back / wavelength)
        return self.cropped(filtered(field, pupil.astype(field.dtype)))

    def warnings(self) -> Iterator[str]:
        if self._wide > _MOST_BEYOND:
            yield (
                f"{self._wide:.0%} of the light goes at over {_WIDEST_ANGLE:g}° from z inside the "
                "cell, or is evanescent. Beam propagation holds within that angle: take the result "
                "as rough."
            )
        if self._aliased > 0.01:
            yield (
                f"{self._aliased:.0%} of the light is in detail of two or three pixels. "
                "Raise --pixels."
            )


def _padding(count: int, least: int) -> tuple[int, int]:
    added = fft.next_fast_len(count + 2 * least) - count
    return added // 2, added - added // 2


def propagator(slant: Array, index: float, wavelengths: float) -> Array:
    """The angular spectrum's phase factors, relative to the wave along z, over so many λ₀."""
    return np.exp(2j * np.pi * wavelengths * (np.sqrt(index**2 - slant**2 + 0j) - index))


def filtered(field: Array, factors: Array) -> Array:
    spectrum = fft.fft2(field)
    spectrum *= factors
    return fft.ifft2(spectrum, overwrite_x=True)


def mirror_permittivity(setup: Setup, rays: Rays) -> Array | None:
    """None if there is no mirror."""
    if (mirror := setup.optics.mirror) is None:
        return None
    if not mirror.n:  # a perfect conductor
        return np.array(-1e16 + 0j)
    return (as_cauchy(mirror.n)(rays.wavelength) + 1j * mirror.k) ** 2


def reflectance(setup: Setup, rays: Rays, index: float | Array) -> Array:
    """Of the mirror at normal incidence, for the methods that have no reflections of their own."""
    if (metal := mirror_permittivity(setup, rays)) is None:
        return np.ones(1)
    return np.abs((np.sqrt(metal) - index) / (np.sqrt(metal) + index)) ** 2
