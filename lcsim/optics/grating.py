"""The method `rcwa`: a periodic cell within its stack, with as many harmonics as it needs."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from lcsim.optics import coupled_waves
from lcsim.optics.coupled_waves import Harmonics
from lcsim.optics.grid import Grid
from lcsim.optics.medium import Medium
from lcsim.optics.polarisation import coherency, power, rotation, turned
from lcsim.optics.progress import Meter
from lcsim.optics.scattering import Scattering, joined
from lcsim.optics.setup import Setup
from lcsim.optics.stack import Stack
from lcsim.optics.surroundings import Surroundings
from lcsim.optics.texture import MOST_HARMONICS, MOST_WORK, bandwidth, expected_reach
from lcsim.optics.waves import Orders, Rays, Response, plate
from lcsim.tensors import Array

# The harmonics suffice when more of them change no order by more than this.
TOLERANCE = 1e-3
# An order that grazes a face has no modes there. No period is known so exactly.
_OFF_GRAZING = 1 + 1e-10

# The highest orders along y and along x.
Reach = tuple[int, int]


class _Solution(NamedTuple):
    orders: Orders
    # Upwards and downwards, for each wave that enters: the amplitudes (2, orders, 1) of the light
    # that no thick plate has sent back, which alone is coherent between the orders.
    direct: list[Array]
    # The power that enters the glass in orders which cannot leave it.
    trapped: float


class Convergence(NamedTuple):
    """The largest change of an order, from one set of harmonics to the next."""

    before: Reach
    reach: Reach
    change: float


def _diagonal(scattering: Scattering, chosen: Array | slice = slice(None)) -> Scattering:
    """One matrix for all orders, from those of each."""
    return Scattering(*(block_diag(*each[chosen, 0]) for each in scattering))


def _between_orders(cell: Scattering, chosen: Array) -> Scattering:
    """Of intensities. In a thick plate the orders part from each other, and do not interfere."""
    count, blocks = len(cell.up) // 2, []
    for each in cell:
        amplitudes = each.reshape(count, 2, count, 2)[chosen][:, :, chosen]
        products = np.einsum("minj,mknl->miknjl", amplitudes, amplitudes.conj())
        blocks.append(products.reshape(4 * len(chosen), -1))
    return Scattering(*blocks)


def _difference(fewer: Orders, more: Orders) -> float:
    is_shared = (np.abs(more.numbers) <= fewer.numbers.max(axis=1, keepdims=True)).all(axis=0)
    changes = np.array([more.transmitted, more.reflected])
    changes[..., is_shared, :] -= np.array([fewer.transmitted, fewer.reflected])
    return float(np.linalg.norm(changes, axis=(1, 2)).max())


class _Whole:
    """The cell in its stack, lit in the zeroth order. Pairs are upwards, then downwards."""

    def __init__(
        self, stack: Stack, around: Surroundings, cell: Scattering, entering: list[Array]
    ) -> None:
        self._entering, self._slants = entering, around.rays.slant[:, 0]
        self._zero, self._outside = len(around.rays) // 2, around.outside.max()
        self._lower, self._upper = around.below[:-1], around.above[1:]
        self._middle = joined([_diagonal(around.below[-1]), cell, _diagonal(around.above[0])])
        ray = around.rays[self._zero :][:1]
        # The indices of the thick plates, from the cell outwards.
        self._plates = [
            [slab.index for layer in side if (slab := plate(layer, ray)).is_thick and parts]
            for side, parts in ((stack.above, self._upper), (stack.below[::-1], self._lower))
        ]

    def _flux(self, index: float) -> Array:
        """The power of each order in this index, for the incident wave's amplitude."""
        kz = np.sqrt((index**2 - self._slants**2).clip(0))
        return kz / math.sqrt(self._outside**2 - self._slants[self._zero] ** 2)

    def coherencies(self) -> tuple[Array, Array]:
        chosen = np.flatnonzero(self._slants < max(self._outside, 0, *chain(*self._plates)))
        lower, upper = (
            [_diagonal(part.of_intensities(), chosen) for part in side]
            for side in (self._lower, self._upper)
        )
        whole = joined([*lower, _between_orders(self._middle, chosen), *upper])
        first, both = (
            4 * chosen.searchsorted(self._zero),
            np.zeros((2, 4, len(self._slants)), complex),
        )
        for light, block in zip(both, whole[:2], strict=True):
            leaving = block[:, first : first + 4] @ coherency(self._entering).ravel()
            light[:, chosen] = leaving.reshape(-1, 4).T
        transmitted, reflected = (both * self._flux(self._outside)).reshape(2, 2, 2, -1, 1)
        return transmitted, reflected

    def _beside_the_cell(self) -> Array:
        """The amplitudes of the first pass, (2, waves, orders, 1, 2, 1)."""
        zero, waves = self._zero, np.array(self._entering)[..., 0]
        for part in self._lower:
            waves = part.up[zero, 0] @ waves
        leaving = [block[:, 2 * zero : 2 * zero + 2] @ waves for block in self._middle[:2]]
        return np.reshape(leaving, (2, len(waves), -1, 1, 2, 1))

    def direct(self) -> list[Array]:
        rising, falling = self._beside_the_cell()
        for part in self._upper:
            rising = part.up @ rising
        for part in self._lower[::-1]:
            falling = part.down @ falling
        scale = np.sqrt(self._flux(self._outside))[:, None]
        return [np.moveaxis(each[..., 0], -1, 1) * scale for each in (rising, falling)]

    def trapped(self) -> float:
        powers = (np.abs(self._beside_the_cell()) ** 2).sum(axis=(1, 3, 4, 5))
        sides = zip(powers * (self._slants >= self._outside), self._plates, strict=True)
        return sum(float(each @ self._flux(plates[0])) for each, plates in sides if plates)


class Grating:
    def __init__(self, setup: Setup, grid: Grid, meter: Meter, work: float = MOST_WORK) -> None:
        """`work` bounds one solution, as `Setup.work_of_rcwa` counts it."""
        self.setup, self.grid, self._meter, self._work = setup, grid, meter, work
        # The worst of all that have been computed.
        self.convergence: Convergence | None = None
        self._trapped, self._start = 0.0, (0, 0)
        self._last: tuple[Medium, Rays, _Solution] | None = None

    def _solve(self, medium: Medium, ray: Rays, reach: Reach) -> _Solution:
        stack, indices, wavelength = self.setup.stack, self.setup.substance, ray.wavelength.item()
        harmonics, (period_y, period_x) = Harmonics(reach, self.grid.shape), self.grid.periods
        x, y = harmonics.numbers * wavelength * _OFF_GRAZING
        rays = ray.shifted(x / period_x + 1j * y / period_y)
        around = Surroundings(stack, rays, indices.mean(rays.wavelength), is_exact=True)
        cell = coupled_waves.cell(indices, medium, harmonics, around, stack.is_ideal, self._meter)
        whole = _Whole(stack, around, cell, stack.entering(ray))
        orders = Orders(harmonics.numbers, rays, *whole.coherencies())
        return _Solution(orders, whole.direct(), whole.trapped())

    def _reaches(self, medium: Medium, wavelength: float) -> list[Reach]:
        """Each is wider than the last by the cell's own band, or no new order would be coupled."""
        setup, band = self.setup, np.array(bandwidth(medium, self.grid.shape))
        if (wanted := setup.optics.harmonics) is not None:
            fewer = np.minimum(wanted - band, wanted * 2 // 3).clip(0)
            found = [fewer * (band > 0), wanted * (band > 0)]
        else:
            affordable = (self._work / len(coupled_waves.distinct_layers(medium))) ** (1 / 3)
            count = min(affordable, MOST_HARMONICS) ** (1 / max(int((band > 0).sum()), 1))
            widest = int(count + 1e-9 - 1) // 2 * (band > 0)
            expected = expected_reach(
                setup.substance, medium, self.grid, wavelength, setup.is_mirrored
            )
            found = [np.minimum(np.maximum(expected, self._start), widest * 2 // 3)]
            while (found[-1] < widest).any():
                wider = found[-1] + np.maximum(band, found[-1] // 2).clip(2)
                # The last step must be no short one, which would feign convergence.
                found.append(np.where(wider + (wider - found[-1]) / 2 > widest, widest, wider))
        return [(int(y), int(x)) for y, x in found]

    def _converged(self, medium: Medium, ray: Rays) -> _Solution:
        if self._last and self._last[0] is medium and self._last[1].is_like(ray):
            return self._last[2]
        reach, *reaches = self._reaches(medium, ray.wavelength.item())
        found = Convergence(reach, reach, 0.0)
        solution = self._solve(medium, ray, reach)
        for reach in reaches:
            coarse, solution = solution, self._solve(medium, ray, reach)
            found = Convergence(found.reach, reach, _difference(coarse.orders, solution.orders))
            if found.change < TOLERANCE:
                break
        if not self.convergence or found.change > self.convergence.change:
            self.convergence = found
        self._start, self._trapped = found.before, max(self._trapped, solution.trapped)
        self._last = medium, ray, solution
        return solution

    def orders(self, medium: Medium, ray: Rays) -> Orders:
        return self._converged(medium, ray).orders

    def _field(self, amplitudes: Array, orders: Orders, ray: Rays) -> Array:
        """(2, ny, nx), in the frame of the ray."""
        turn = rotation(self.setup.stack.turn(ray, orders.rays))
        (ny, nx), (x, y) = self.grid.shape, orders.numbers
        spectrum, fields = np.zeros((ny, nx, 2), complex), (turn * amplitudes).sum(axis=1)
        np.add.at(spectrum, (y % ny, x % nx), fields[..., 0].T)
        return fft.ifft2(np.moveaxis(spectrum, -1, 0), norm="forward")

    def waves(self, medium: Medium, ray: Rays) -> list[Array]:
        """Those that come to the analyser, as they leave the cell."""
        orders, direct, _ = self._converged(medium, ray)
        return [self._field(each, orders, ray) for each in direct[self.setup.is_mirrored]]

    def respond(self, medium: Medium, ray: Rays) -> Response:
        """What has gone to and fro in a thick plate lies over the picture as an even veil."""
        setup, wavelength, images = self.setup, ray.wavelength.item(), []
        orders, direct, _ = self._converged(medium, ray)
        index, turn = float(setup.substance.mean(wavelength)), setup.stack.turn(ray, orders.rays)
        for is_returning, light in enumerate((orders.transmitted, orders.reflected)):
            pupil = setup.objective.pupil(orders.rays.slant, index, wavelength, bool(is_returning))
            fields = [self._field(each * pupil, orders, ray) for each in direct[is_returning]]
            image = coherency([field.reshape(2, 1, -1) for field in fields])
            mean = (turned(light, turn) * np.abs(pupil) ** 2).sum(axis=2, keepdims=True)
            images.append(image + mean - image.mean(axis=3, keepdims=True))
        absorbed = 1 - power(orders.transmitted + orders.reflected).sum()
        return Response(images[0], images[1], np.full(image.shape[2:], absorbed))

    def warnings(self) -> Iterator[str]:
        if (found := self.convergence) and found.change >= TOLERANCE:
            is_given = self.setup.optics.harmonics is not None
            fix = "Raise optics.harmonics" if is_given else "To go further, give optics.harmonics"
            yield (
                f"the harmonics have not converged: from {describe(found.before)} to "
                f"{describe(found.reach)}, an order changed by {found.change:.2g}. {fix}; the "
                f"time grows as the {'sixth power' if all(found.reach) else 'cube'} of that."
            )
        if self._trapped > 0.01:
            yield (
                f"{self._trapped:.0%} of the light goes into orders that the glass traps. They "
                "meet the grating again and again, as if it had no end. For the orders inside the "
                "glass, give its index as --ambient."
            )


def describe(reach: Reach) -> str:
    return f"±{reach[1]}" + f" along x and ±{reach[0]} along y" * bool(reach[0])
