"""Where the light goes after the cell: into the orders of a grating, or to the focus of a lens."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lcsim.errors import InputError
from lcsim.optics.beam import propagator
from lcsim.optics.bench import Bench
from lcsim.results.files import TableRow
from lcsim.tensors import Array

_PLANES = 120


def _waves(bench: Bench, index: int) -> Array:
    """(waves, ny, nx): scalar ones that leave the analyser, and whose intensities add."""
    run, setup = bench.run, bench.setup
    if setup.is_white:
        raise InputError("the far field is for one wavelength. Give --wavelength in nm.")
    if len(bench.ticks[0]) == 1:
        raise InputError(f"{run.path} is a 1D run, which diffracts nothing. Give a 2D or 3D run.")
    beam, rays = bench.beam, bench.rays(setup.wavelength)
    medium, entering = beam.padded(bench.medium(index)), bench.entering(rays)
    fields = [beam.cropped(beam.through(medium, rays, each)) for each in entering]
    waves = [(passing.conj() * E).sum(axis=0) for E in fields for passing in bench.leaving(rays)]
    return np.array(waves) / len(entering) ** 0.5


def orders(bench: Bench, index: int = -1) -> list[TableRow]:
    """Return a row for each order that propagates: its numbers, angle in degrees and efficiency."""
    run, setup = bench.run, bench.setup
    sides = zip(run.geometry.axes, run.is_periodic, strict=True)
    if not all(wraps or axis == 2 for axis, wraps in sides):
        raise InputError(
            f"{run.path} is not periodic, so it has no orders. "
            "If the cell repeats, simulate it again with mesh.periodic; else use --focal-spot."
        )
    waves = _waves(bench, index)
    efficiency = (np.abs(fft.fft2(waves, norm="forward")) ** 2).sum(axis=0)
    sines = np.hypot(*bench.beam.slants(setup.wavelength) / setup.ambient)
    along_y, along_x = (fft.fftfreq(n, 1 / n).round().astype(int) for n in efficiency.shape)
    rows = [
        {
            "order_x": int(along_x[i]),
            "order_y": int(along_y[j]),
            "angle": float(np.degrees(np.arcsin(sines[j, i]))),
            "efficiency": float(efficiency[j, i]),
        }
        for j, i in np.argwhere(sines < 1)
    ]
    return sorted(rows, key=lambda row: (row["order_y"], row["order_x"]))


@dataclass(frozen=True)
class FocalSpot:
    """The focus of a lens. Intensities are multiples of that behind the polariser."""

    distance: float  #: The distance from the cell to where the light is brightest, in µm.
    width: float  #: The spot's full width at half maximum along x, in µm.
    peak: float  #: The greatest intensity in the focal plane.
    x: Array  #: The pixels' positions along x, (nx,), in µm.
    y: Array  #: The pixels' positions along y, (ny,), in µm.
    intensity: Array  #: The intensity in the focal plane, (ny, nx).
    distances: Array  #: The distances from the cell of the rows of `section`, in µm.
    section: Array  #: The intensity along x through the spot, (distances, nx).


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
    """Return the focus of the cell, as if in an opaque screen with the ambient medium behind it."""
    from scipy.optimize import minimize_scalar

    setup, waves = bench.setup, _waves(bench, index)
    counts, wavelength = waves.shape[1:], setup.wavelength
    shape = tuple(n if n == 1 else fft.next_fast_len((8 if 1 in counts else 2) * n) for n in counts)
    spectrum, slant = fft.fft2(waves, shape), np.hypot(*bench.beam.slants(wavelength, shape))
    width = max(n * step for n, step in zip(counts, bench.beam.spacing, strict=True) if n > 1)

    def intensity(distance: float) -> Array:
        # A steeper wave has left the window, and would come in again from its other side.
        steepest = np.arctan2((max(shape) / max(counts) - 1) * width, distance)
        kept = spectrum * (slant / setup.ambient < np.sin(steepest))
        field = fft.ifft2(kept * propagator(slant, setup.ambient, distance / wavelength))
        return (np.abs(field[:, : counts[0], : counts[1]]) ** 2).sum(axis=0)

    # Beyond a Fresnel number of 1, an aperture of this width only spreads the light.
    trials = np.geomspace(width / 10, width**2 * setup.ambient / (4 * wavelength), _PLANES // 2)
    best = int(np.argmax([intensity(distance).max() for distance in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    found = minimize_scalar(
        lambda z: -intensity(z).max(), bounds=sorted(bounds), options={"xatol": 1e-4 * bounds[0]}
    ).x
    spot, distances = intensity(found), np.linspace(0, 2 * found, _PLANES + 1)[1:]
    row, (x, y) = int(spot.max(axis=1).argmax()), (t * setup.unit * 1e6 for t in bench.ticks[:2])
    section = np.array([intensity(distance)[row] for distance in distances])
    fwhm, peak = _full_width(x, spot[row]), float(spot.max())
    return FocalSpot(1e6 * float(found), fwhm, peak, x, y, spot, 1e6 * distances, section)
