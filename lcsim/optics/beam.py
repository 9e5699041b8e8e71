"""The split-step beam propagation method: Jones layers, with diffraction by FFT between them.

A field is the envelope of the incident plane wave, in that wave's frame.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from lcsim.optics import jones, walk_off
from lcsim.optics.grid import Grid
from lcsim.optics.medium import Medium
from lcsim.optics.objective import propagator
from lcsim.optics.polarisation import coherency, power, turned
from lcsim.optics.progress import Meter
from lcsim.optics.scattering import applied
from lcsim.optics.setup import Setup
from lcsim.optics.surroundings import Surroundings
from lcsim.optics.waves import Orders, Rays, Response, cell_slab
from lcsim.tensors import Array

# Every wave sees the index of the incident one, which holds within so many degrees of it.
_WIDEST_ANGLE, _MOST_BEYOND = 25.0, 0.05
# Light goes to and fro between the faces of the stack until less than this is left.
_FAINT, _MOST_PASSES = 2e-3, 40
# Of a layer, for a flat state that is the same at every height.
_LONGEST_STEP = 150e-9

# The waves that leave upwards, and those that leave downwards. Their intensities add.
_Exits = tuple[list[Array], list[Array]]


class Beam:
    """Fields are (2, ny, nx), in single precision, whose sines are several times as fast.

    A side that is not periodic is padded with its last values.
    """

    def __init__(self, setup: Setup, grid: Grid, meter: Meter) -> None:
        self.setup, self.grid, self._meter = setup, grid, meter
        given = setup.optics.walk_off
        self.walks_off = not setup.stack.is_ideal if given is None else given
        sideways = math.tan(math.asin(min(setup.steepest / setup.index, 0.9)))
        path = (0.3 + sideways) * setup.thickness * (1 + setup.is_mirrored)
        reach = path + abs(setup.optics.focus) * (0.5 + sideways) + 2e-6
        self._pads = [
            (0, 0) if n == 1 or wraps else _padding(n, min(math.ceil(reach / step), n))
            for n, step, wraps in zip(grid.shape, grid.spacing, grid.wraps, strict=True)
        ]
        self.shape = tuple(n + sum(pad) for n, pad in zip(grid.shape, self._pads, strict=True))
        pixels = np.arange(math.prod(grid.shape)).reshape(grid.shape)
        # For each padded pixel, the one whose medium it has.
        self._source = np.pad(pixels, self._pads, "edge")
        # The largest parts of the light that went at too wide an angle, and that the grid missed.
        self._wide = self._aliased = 0.0
        self._orders: tuple[Medium, Rays, Orders] | None = None

    def _cropped(self, values: Array) -> Array:
        ((y, _), (x, _)), (ny, nx) = self._pads, self.grid.shape
        return values[..., y : y + ny, x : x + nx]

    def _slants(self, ray: Rays) -> Array:
        return np.abs(ray.lateral.item() + self.grid.shifts(ray.wavelength.item(), self.shape))

    def _layer(self, medium: Medium, k: int, step: float) -> tuple[Medium, Array]:
        """Its pixels, with one for all of the host, and which of them each padded pixel has."""
        director, order = medium.director[:, k : k + 1], medium.order[k : k + 1]
        places, is_empty = self._source, np.isnan(order[0])
        if is_empty.any():
            kept = np.append(is_empty.argmax(), np.flatnonzero(~is_empty))
            director, order = director.take(kept, axis=-1), order.take(kept, axis=-1)
            numbers = np.zeros(len(is_empty), np.intp)
            numbers[kept] = np.arange(len(kept))
            places = numbers.take(places)
        director, order = (each.astype(np.float32, copy=False) for each in (director, order))
        return Medium(director, order, step), places

    def _cross(self, fields: list[Array], medium: Medium, ray: Rays, is_returning: bool) -> None:
        """One pass through the liquid crystal, which changes the list's fields."""
        setup, wavelength, slant = self.setup, ray.wavelength.item(), ray.slant.item()
        index = float(setup.substance.mean(wavelength))
        repeats = math.ceil(medium.step / _LONGEST_STEP) if len(medium.order) == 1 else 1
        step, reference = medium.step / repeats, math.sqrt(index**2 - slant**2)
        half = propagator(self._slants(ray), index, step / 2 / wavelength, slant)
        half, whole = half.astype(np.complex64), (half * half).astype(np.complex64)
        factors = half
        shifts = self.grid.shifts(wavelength, self.shape) * np.exp(-1j * ray.azimuth.item())
        gradient = np.array([shifts.real, shifts.imag]) * (np.abs(shifts) < index)
        gradient = (2j * np.pi * step / wavelength * gradient).astype(np.complex64)
        for k in self._meter.over(range(len(medium.order))[:: -1 if is_returning else 1]):
            layer, places = self._layer(medium, k, step)
            slab = cell_slab(setup.substance, layer, slice(None), ray)
            slab = slab.mirrored() if is_returning else slab
            pp, ps, ss = jones.of_layer(slab, ray, reference).take(places, axis=-1)
            u = walk_off.slopes(slab).take(places, axis=-1) if self.walks_off else None
            for _ in self._meter.over(range(repeats)):
                fields[:] = [filtered(field, factors) for field in fields]
                if u is not None:
                    fields[:] = [walk_off.walked(field, u, gradient) for field in fields]
                for p, s in fields:
                    mixed = ps * p
                    p *= pp
                    p += ps * s
                    s *= ss
                    s += mixed
                factors = whole
        fields[:] = [filtered(field, half) for field in fields]

    def _exits(self, medium: Medium, ray: Rays) -> tuple[_Exits, Array]:
        """The padded waves that leave the cell, and the coherency of what never enters it.

        Every wave meets the faces of the stack as the incident one does.
        """
        stack, index = self.setup.stack, self.setup.substance.mean(ray.wavelength)
        around = Surroundings(stack, ray, index, is_exact=False)
        below, above = around.sides()
        entering, inwards = stack.entering(ray), _amplitudes(below.up)
        fields = [
            np.broadcast_to(_times(inwards, E), (2, *self.shape)).astype(np.complex64, order="C")
            for E in entering
        ]
        # Powers are counted outside, where a wave of the same amplitude carries another one.
        inside, outside = (np.sqrt(n**2 - ray.slant**2).item() for n in (index, around.outside))
        exits: _Exits = [], []
        for count in range(_MOST_PASSES):
            self._cross(fields, medium, ray, is_returning := bool(count % 2))
            out, back = (below.down, below.back_up) if is_returning else (above.up, above.back)
            if count == stack.is_mirrored:
                self._measure_range(fields, ray)
            if out.any():
                exits[is_returning].extend(_times(_amplitudes(out), field) for field in fields)
            fields = [_times(_amplitudes(back), field) for field in fields]
            left = sum(2 * np.mean(np.abs(field) ** 2) for field in fields) * inside / outside
            if left < _FAINT and count >= stack.is_mirrored:
                break
        for wave in (*exits[0], *exits[1]):
            wave /= math.sqrt(1 - left)  # what is left goes the way of the rest
        return exits, applied(below.back, coherency(entering))

    def _measure_range(self, fields: list[Array], ray: Rays) -> None:
        wavelength = ray.wavelength.item()
        spectrum = (np.abs(fft.fft2(np.array(fields), norm="forward")) ** 2).sum(axis=(0, 1))
        shifts = self.grid.shifts(wavelength, self.shape)
        index = float(self.setup.substance.mean(wavelength))
        is_wide = np.abs(shifts) > index * math.sin(math.radians(_WIDEST_ANGLE))
        # What is missing was evanescent, unless a dye or a face of the stack has taken it.
        is_lossless = self.setup.stack.is_ideal and not self.setup.absorbs
        total = 1.0 if is_lossless else float(spectrum.sum()) or 1.0
        self._wide = max(self._wide, 1 - float(spectrum[~is_wide].sum()) / total)
        along_y, along_x = (0.4 * wavelength / step for step in self.grid.spacing)
        is_aliased = ((np.abs(shifts.imag) > along_y) | (np.abs(shifts.real) > along_x)) & ~is_wide
        self._aliased = max(self._aliased, float(spectrum[is_aliased].sum()) / total)

    def respond(self, medium: Medium, ray: Rays) -> Response:
        setup, wavelength = self.setup, ray.wavelength.item()
        exits, glare = self._exits(medium, ray)
        index, images, escaped = float(setup.substance.mean(wavelength)), [], power(glare)
        for is_returning, waves in enumerate(exits):
            escaped = escaped + sum(2 * np.mean(np.abs(self._cropped(w)) ** 2) for w in waves)
            pupil = setup.objective.pupil(self._slants(ray), index, wavelength, bool(is_returning))
            if setup.objective.na:
                waves = [filtered(wave, pupil.astype(wave.dtype)) for wave in waves]
            dark = np.zeros((2, 1, math.prod(self.grid.shape)), np.complex64)
            images.append(coherency([self._cropped(w).reshape(2, 1, -1) for w in waves] or [dark]))
            images[-1] = images[-1] + is_returning * abs(pupil[0, 0]) * glare
        # The loss is spread evenly, so that its mean over a droplet without its margin is right.
        absorbed = (1 - escaped) * dark[0].size / np.empty(self.grid.shape)[self.grid.frame].size
        return Response(images[0], images[1], np.broadcast_to(absorbed, dark.shape[1:]))

    def waves(self, medium: Medium, ray: Rays) -> list[Array]:
        """Those that come to the analyser, as they leave the cell."""
        return [self._cropped(wave) for wave in self._exits(medium, ray)[0][self.setup.is_mirrored]]

    def orders(self, medium: Medium, ray: Rays) -> Orders:
        if not (self._orders and self._orders[0] is medium and self._orders[1].is_like(ray)):
            self._orders = medium, ray, self._far_field(medium, ray)
        return self._orders[2]

    def _far_field(self, medium: Medium, ray: Rays) -> Orders:
        exits, glare = self._exits(medium, ray)
        along_y, along_x = (fft.fftfreq(n, 1 / n).round().astype(int) for n in self.shape)
        numbers = np.array(np.meshgrid(along_x, along_y)).reshape(2, -1)
        rays = ray.shifted(self.grid.shifts(ray.wavelength.item(), self.shape).ravel())
        both = np.zeros((2, 2, 2, len(rays), 1), complex)
        both[1, :, :, :1] = glare
        for light, waves in zip(both, exits, strict=True):
            for wave in waves:
                light += coherency([fft.fft2(wave, norm="forward").reshape(2, -1, 1)])
        turn = -self.setup.stack.turn(ray, rays)
        return Orders(numbers, rays, turned(both[0], turn), turned(both[1], turn))

    def warnings(self) -> Iterator[str]:
        if self._wide > _MOST_BEYOND:
            yield (
                f"{self._wide:.0%} of the light is bent by over {_WIDEST_ANGLE:g}° inside the "
                "cell, or is evanescent. Beam propagation holds within that angle: take the result "
                "as rough."
            )
        if self._aliased > 0.01:
            yield (
                f"{self._aliased:.0%} of the light is in detail of two or three pixels. "
                "Raise --pixels."
            )


def _amplitudes(intensities: Array) -> Array:
    """The Jones matrix that comes nearest to a map of coherency matrices, with the same power.

    That is the leading eigenvector of the map's Choi matrix. A single path gives it exactly.
    """
    choi = intensities.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    values, vectors = np.linalg.eigh(choi)
    return vectors[:, -1].reshape(2, 2) * math.sqrt(max(values.sum(), 0))


def _times(matrix: Array, field: Array) -> Array:
    return np.tensordot(matrix.astype(np.result_type(field, np.complex64)), field, 1)


def _padding(count: int, least: int) -> tuple[int, int]:
    added = fft.next_fast_len(count + 2 * least) - count
    return added // 2, added - added // 2


def filtered(field: Array, factors: Array) -> Array:
    """It overwrites the field."""
    spectrum = fft.fft2(field, overwrite_x=True)
    spectrum *= factors
    return fft.ifft2(spectrum, overwrite_x=True)
