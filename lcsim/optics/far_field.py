"""Where the light goes after the cell: into the orders of a grating, or to the focus of a lens."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lcsim.errors import InputError
from lcsim.optics import polarisation
from lcsim.optics.beam import Beam
from lcsim.optics.bench import Bench
from lcsim.optics.grating import Grating
from lcsim.optics.objective import propagator
from lcsim.optics.waves import Rays
from lcsim.results.files import TableRow
from lcsim.tensors import Array

# Orders with less of the light are listed, but not printed or verified.
BRIGHT_ORDER = 0.005
_PLANES = 120
# The edges of a bare aperture gather some light too. A focus is so many times as bright.
_FOCUSES = 1.1


def _diffraction(bench: Bench, index: int) -> tuple[Beam | Grating, Rays]:
    run, setup = bench.run, bench.setup
    if setup.is_white:
        raise InputError("the far field is for one wavelength. Give --wavelength in nm.")
    if not setup.extent.widths:
        raise InputError(f"{run.path} is a 1D run, which diffracts nothing. Give a 2D or 3D run.")
    if bench.solver.diffraction is None:
        return _diffraction(bench.for_a_far_field(), index)
    bench.ask("light", index, ray := bench.rays(setup.wavelength))
    return bench.solver.diffraction, ray


def _rows(bench: Bench, index: int, is_reflected: bool) -> list[TableRow]:
    if not bench.setup.extent.is_periodic:
        raise InputError(
            f"{bench.run.path} is not periodic, so it has no orders. "
            "If the cell repeats, simulate it again with mesh.periodic; else use --focal-spot."
        )
    method, ray = _diffraction(bench, index)
    found, stack = method.orders(bench.medium(index, method.grid), ray), method.setup.stack
    light = found.reflected if is_reflected else found.transmitted
    analyser = stack.leaving(found.rays) if is_reflected == stack.is_mirrored else None
    sines = found.rays.slant / stack.ambient
    columns = dict(zip(("order_x", "order_y"), found.numbers, strict=True))
    columns["angle"] = np.degrees(np.arcsin(sines.clip(0, 1)))
    columns["efficiency"] = polarisation.power(light, analyser).clip(0)
    columns["azimuth"] = np.degrees(found.rays.azimuth).round(9) % 360
    columns |= zip(polarisation.PARTS, polarisation.split(light, is_reflected), strict=True)
    rows = [
        {name: values[k].item() for name, values in columns.items()}
        for k in np.flatnonzero(sines < 1)
    ]
    return sorted(rows, key=lambda row: (row["order_y"], row["order_x"]))


def orders(bench: Bench, index: int = -1) -> list[TableRow]:
    """Return a row for each order that passes the analyser: its numbers, its angles in degrees,
    its efficiency, and its p, s, left and right parts before the analyser."""
    return _rows(bench, index, bench.setup.is_mirrored)


def reflected_orders(bench: Bench, index: int = -1) -> list[TableRow]:
    """Return rows like those of `orders`, for the light that comes back."""
    return _rows(bench, index, is_reflected=True)


def order_warnings(bench: Bench, index: int = -1) -> list[str]:
    """Return a warning if much light leaves the cell in orders that `orders` cannot list."""
    method, ray = _diffraction(bench, index)
    found, ambient = method.orders(bench.medium(index, method.grid), ray), method.setup.ambient
    caught = polarisation.power(found.transmitted + found.reflected)[found.rays.slant >= ambient]
    if caught.sum() < 0.01:
        return []
    return [
        f"{caught.sum():.0%} of the light is in orders too steep to leave into an index of "
        f"{ambient:g}, which are not listed. For those in the glass, give its index as --ambient."
    ]


@dataclass(frozen=True)
class FocalSpot:
    """The focus of a lens. Intensities are multiples of that behind the polariser."""

    distance: float  #: From the cell to the brightest light, in µm. A virtual focus's is negative.
    width: float  #: The spot's full width at half maximum along x, in µm.
    peak: float  #: The greatest intensity in the focal plane.
    x: Array  #: The pixels' positions along x, (nx,), in µm.
    y: Array  #: The pixels' positions along y, (ny,), in µm.
    intensity: Array  #: The intensity in the focal plane, (ny, nx).
    distances: Array  #: The distances from the cell of the rows of `section`, in µm.
    section: Array  #: The intensity along x through the spot, (distances, nx).
    is_focused: bool  #: Whether the spot is brighter than the cell's bare aperture would make it.
    other_distance: float | None  #: That of a focus on the other side, if it is half as bright.

    def warnings(self) -> list[str]:
        if not self.is_focused:
            return [
                "the cell has no focus: its brightest spot is no brighter than the edges of a bare "
                "aperture make one. Check the polariser, or make the lens stronger or wider."
            ]
        if self.other_distance:
            place = f"{self.other_distance:.4g} µm"
            return [f"a part of the light has another focus, at {place}. A polariser may pick one."]
        return []


def _full_width(x: Array, line: Array) -> float:
    peak, half = int(line.argmax()), line.max() / 2
    edges = []
    for side in (slice(peak, None), slice(peak, None, -1)):
        if not (below := np.flatnonzero(line[side] < half)).size:
            return float("nan")
        pair = [below[0], below[0] - 1]
        edges.append(np.interp(half, line[side][pair], x[side][pair]))
    return float(edges[0] - edges[1])


def focal_spot(bench: Bench, index: int = -1) -> FocalSpot:
    """Return the focus of the cell, as if in an opaque screen with the ambient medium behind it.

    In oblique light, x and y count from the ray through the cell's origin.
    """
    from scipy.optimize import minimize_scalar

    method, ray = _diffraction(bench, index)
    setup, grid, wavelength = method.setup, method.grid, ray.wavelength.item()
    fields, counts = method.waves(bench.medium(index, grid), ray), grid.shape
    waves = np.array([(A.conj() * E).sum(axis=0) for E in fields for A in setup.stack.leaving(ray)])
    shape = tuple(n if n == 1 else fft.next_fast_len((8 if 1 in counts else 2) * n) for n in counts)
    shifts, carrier = grid.shifts(wavelength, shape), ray.lateral.item()
    width = max(period for n, period in zip(counts, grid.periods, strict=True) if n > 1)
    # The window moves along with the incident ray.
    drift = (shifts * carrier.conjugate()).real / np.sqrt(setup.ambient**2 - abs(carrier) ** 2)
    slant = np.abs(carrier + shifts)

    def intensity(distance: float, spectrum: Array = fft.fft2(waves, shape)) -> Array:  # noqa: B008
        # A steeper wave has left the window, and would come in again from its other side.
        steepest = np.arctan2((max(shape) / max(counts) - 1) * width, abs(distance))
        is_kept = (np.abs(shifts) < setup.ambient * np.sin(steepest)) & (slant < setup.ambient)
        factors = propagator(slant * is_kept, setup.ambient, distance / wavelength)
        field = fft.ifft2(
            spectrum * (is_kept * factors * np.exp(2j * np.pi * distance / wavelength * drift))
        )
        return (np.abs(field[:, : counts[0], : counts[1]]) ** 2).sum(axis=0)

    # Beyond a Fresnel number of 1, an aperture of this width only spreads the light.
    trials = np.geomspace(width / 10, width**2 * setup.ambient / (4 * wavelength), _PLANES // 2)
    foci = []
    for side in (trials, -trials):
        best = int(np.argmax([intensity(distance).max() for distance in side]))
        bounds = sorted([side[max(best - 1, 0)], side[min(best + 1, len(side) - 1)]])
        options = {"xatol": 1e-4 * abs(side[best])}
        foci.append(minimize_scalar(lambda z: -intensity(z).max(), bounds=bounds, options=options))
    chosen, other = foci[:: -1 if foci[1].fun < 1.01 * foci[0].fun else 1]
    flat = fft.fft2(
        np.sqrt((np.abs(waves) ** 2).sum(axis=0, keepdims=True).mean()) * np.ones((1, *counts)),
        shape,
    )
    bare = max(intensity(distance, flat).max() for distance in trials[::-2])
    spot, distances = intensity(chosen.x), np.linspace(0, 2 * chosen.x, _PLANES + 1)[1:]
    row, (x, y) = int(spot.max(axis=1).argmax()), (t * setup.unit * 1e6 for t in grid.ticks[:2])
    section = np.array([intensity(distance)[row] for distance in distances])
    fwhm, peak = _full_width(x, spot[row]), float(spot.max())
    twin = 1e6 * float(other.x) if -other.fun > max(peak / 2, _FOCUSES * bare) else None
    found = 1e6 * float(chosen.x), fwhm, peak, x, y, spot, 1e6 * distances, section
    return FocalSpot(*found, is_focused=bool(peak > _FOCUSES * bare), other_distance=twin)
