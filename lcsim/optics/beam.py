"""Beam propagation: each layer retards the wave as a Jones matrix, and then lets it diffract."""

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

# Inside the liquid crystal. The index that a wave sees is that of one along z.
_WIDEST_ANGLE, _MOST_BEYOND = 25.0, 0.05


class Beam:
    """Fields are (2, ny, nx). A side that is not periodic is continued for a while as it ends."""

    def __init__(self, setup: Setup, ticks: list[Array], is_periodic: list[bool]) -> None:
        self.setup, self.counts = setup, (len(ticks[1]), len(ticks[0]))
        self.spacing = [setup.unit * (t[1] - t[0]) if len(t) > 1 else 1.0 for t in ticks[1::-1]]
        reach = (
            0.3 * setup.thickness * (1 + setup.is_mirrored) + abs(setup.optics.focus) / 2
        ) + 2e-6
        self._pads = [
            (0, 0) if n == 1 or wraps else _padding(n, min(math.ceil(reach / step), n))
            for n, step, wraps in zip(self.counts, self.spacing, is_periodic[::-1], strict=True)
        ]
        self.shape = tuple(n + sum(pad) for n, pad in zip(self.counts, self._pads, strict=True))
        # The largest parts of the light that went at too wide an angle, and that the grid missed.
        self._wide = self._aliased = 0.0

    def slants(self, wavelength: float, shape: tuple[int, ...] | None = None) -> Array:
        """n sin θ of each plane wave, along y and along x."""
        lines = (
            wavelength * fft.fftfreq(n, step)
            for n, step in zip(shape or self.shape, self.spacing, strict=True)
        )
        return np.array(np.meshgrid(*lines, indexing="ij"))

    def padded(self, medium: Medium) -> Medium:
        def pad(values: Array) -> Array:
            grid = values.reshape(*values.shape[:-1], *self.counts)
            return np.pad(grid, [(0, 0)] * (grid.ndim - 2) + self._pads, "edge").reshape(
                *values.shape[:-1], -1
            )

        medium = Medium(pad(medium.director), pad(medium.order), medium.step)
        if len(medium.order) > 1:
            return medium
        count = math.ceil(medium.step / 150e-9)  # a flat state, the same at every height
        director, order = (
            np.broadcast_to(a, (*a.shape[:-2], count, a.shape[-1]))
            for a in (medium.director, medium.order)
        )
        return Medium(director, order, medium.step / count)

    def cropped(self, values: Array) -> Array:
        (y, _), (x, _) = self._pads
        return values[..., y : y + self.counts[0], x : x + self.counts[1]]

    def mean_index(self, wavelength: float) -> float:
        return (
            float(self.setup.substance.n_o(wavelength) + self.setup.substance.n_e(wavelength)) / 2
        )

    def _slabs(self, medium: Medium, rays: Rays) -> Iterator[tuple[Slab, bool]]:
        """Each, and whether it is liquid crystal. Plates only retard."""
        setup, layers = self.setup, range(len(medium.order))
        for sign in (1, -1)[: 1 + setup.is_mirrored]:
            parts = [*setup.below, *layers, *setup.above][::sign]
            for part in parts:
                if isinstance(part, int):
                    yield setup.substance.slab(medium, slice(part, part + 1), rays), True
                else:
                    yield plate(part, rays), False

    def through(self, medium: Medium, rays: Rays, entering: Array) -> Array:
        """The wave as it leaves the stack, for one ray and a padded medium."""
        wavelength, index = rays.wavelength.item(), self.mean_index(rays.wavelength.item())
        field = np.empty((2, 1, math.prod(self.shape)), np.result_type(medium.order, np.complex64))
        field[:] = entering
        slant = np.hypot(*self.slants(wavelength))
        half = delay(slant, index, medium.step / 2 / wavelength).astype(field.dtype)
        whole, spreading = half * half, None
        for slab, is_cell in self._slabs(medium, rays):
            if is_cell and spreading is not None:
                field = filtered(field.reshape(2, *self.shape), spreading).reshape(field.shape)
            jones.advance([field], slab, rays, np.array(index) if is_cell else None)
            spreading = whole if is_cell else spreading
        field = filtered(field.reshape(2, *self.shape), half)
        spectrum = (np.abs(fft.fft2(field, norm="forward")) ** 2).sum(axis=0)
        is_wide = slant > index * math.sin(math.radians(_WIDEST_ANGLE))
        self._wide = max(self._wide, 1 - float(spectrum[~is_wide].sum()))
        edges = [
            np.abs(each) > 0.4 * wavelength / step
            for each, step in zip(self.slants(wavelength), self.spacing, strict=True)
        ]
        self._aliased = max(self._aliased, float(spectrum[(edges[0] | edges[1]) & ~is_wide].sum()))
        return field * np.sqrt(reflectance(self.setup, rays, index)).astype(medium.order.dtype)

    def imaged(self, field: Array, wavelength: float) -> Array:
        """What a perfect objective makes of it, seen in the plane of its focus."""
        setup, slant = self.setup, np.hypot(*self.slants(wavelength))
        if not setup.optics.na:
            return self.cropped(field)
        back = setup.thickness / 2 + setup.optics.focus * (1 if setup.is_mirrored else -1)
        is_taken = slant <= setup.optics.na
        pupil = is_taken * delay(slant * is_taken, self.mean_index(wavelength), -back / wavelength)
        return self.cropped(filtered(field, pupil.astype(field.dtype)))

    def warnings(self) -> Iterator[str]:
        if self._wide > _MOST_BEYOND:
            yield (
                f"{self._wide:.0%} of the light goes at over {_WIDEST_ANGLE:g}° from z inside the "
                "cell, "
                "or is evanescent. "
                "Beam propagation holds within that angle: take the result as rough."
            )
        if self._aliased > 0.01:
            yield (
                f"{self._aliased:.0%} of the light is in detail of two or three pixels. "
                "Raise --pixels."
            )


def _padding(count: int, least: int) -> tuple[int, int]:
    added = fft.next_fast_len(count + 2 * least) - count
    return added // 2, added - added // 2


def delay(slant: Array, index: float, wavelengths: float) -> Array:
    """Of each plane wave behind the one along z, over so many wavelengths of vacuum."""
    return np.exp(2j * np.pi * wavelengths * (np.sqrt(index**2 - slant**2 + 0j) - index))


def filtered(field: Array, factors: Array) -> Array:
    spectrum = fft.fft2(field)
    spectrum *= factors
    return fft.ifft2(spectrum, overwrite_x=True)


def metal_of(setup: Setup, rays: Rays) -> Array | None:
    """The permittivity of the mirror, if there is one."""
    if (mirror := setup.optics.mirror) is None:
        return None
    return (
        (as_cauchy(mirror.n)(rays.wavelength) + 1j * mirror.k) ** 2
        if mirror.n
        else np.array(-1e16 + 0j)
    )


def reflectance(setup: Setup, rays: Rays, index: float | Array) -> Array:
    """Of the mirror at normal incidence, for the methods that have no reflections of their own."""
    if (metal := metal_of(setup, rays)) is None:
        return np.ones(1)
    return np.abs((np.sqrt(metal) - index) / (np.sqrt(metal) + index)) ** 2
