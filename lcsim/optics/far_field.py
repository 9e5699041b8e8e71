"""Where the light goes after the cell: into the orders of a grating, or to the focus of a lens."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lcsim.errors import InputError
from lcsim.optics.beam import delay
from lcsim.optics.bench import Bench
from lcsim.results.files import TableRow
from lcsim.tensors import Array

_PLANES = 120


def _waves(bench: Bench, index: int) -> Array:
    """(waves, ny, nx): scalar ones that leave the analyser, and whose intensities add."""
    setup = bench.setup
    if setup.is_white:
        raise InputError("the far field is for one wavelength. Give --wavelength in nm.")
    if len(bench.ticks[0]) == 1:
        raise InputError(
            f"{bench.run.path} is a 1D run, which diffracts nothing. Give a 2D or 3D run."
        )
    beam, rays = bench.beam, bench.rays(setup.wavelength)
    medium, entering = beam.padded(bench.medium(index)), bench.entering(rays)
    fields = [beam.cropped(beam.through(medium, rays, each)) for each in entering]
    waves = [
        (passing.conj() * field).sum(axis=0) for field in fields for passing in bench.leaving(rays)
    ]
    return np.array(waves) / len(entering) ** 0.5


def orders(bench: Bench, index: int = -1) -> list[TableRow]:
    """Those that can leave into the ambient medium, each with its part of the light."""
    run, setup = bench.run, bench.setup
    if not all(
        wraps or axis == 2 for axis, wraps in zip(run.geometry.axes, run.is_periodic, strict=True)
    ):
        raise InputError(
            f"{run.path} is not periodic, so it has no orders. "
            "If the cell repeats, simulate it again with mesh.periodic; else use --focal-spot."
        )
    waves = _waves(bench, index)
    efficiency = (np.abs(fft.fft2(waves, norm="forward")) ** 2).sum(axis=0)
    slants = bench.beam.slants(setup.wavelength) / setup.ambient
    numbers = np.meshgrid(
        *(fft.fftfreq(n, 1 / n).round().astype(int) for n in efficiency.shape), indexing="ij"
    )
    rows = [
        {
            "order_x": int(numbers[1][at]),
            "order_y": int(numbers[0][at]),
            "angle": float(np.degrees(np.arcsin(np.hypot(slants[0][at], slants[1][at])))),
            "efficiency": float(efficiency[at]),
        }
        for at in zip(*np.nonzero(np.hypot(*slants) < 1), strict=True)
    ]
    return sorted(rows, key=lambda row: (row["order_y"], row["order_x"]))


@dataclass(frozen=True)
class FocalSpot:
    """Lengths are in µm, and intensities in parts of that behind the polariser."""

    # From the cell to where the light is brightest, and the spot's full width at half of that.
    distance: float
    width: float
    peak: float
    x: Array
    y: Array
    intensity: Array  # (ny, nx)
    # Along x through the spot, at each of the distances.
    distances: Array
    section: Array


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
    """Of the cell alone, in an opaque screen, with the ambient medium behind it."""
    from scipy.optimize import minimize_scalar

    setup, waves = bench.setup, _waves(bench, index)
    counts, wavelength = waves.shape[1:], setup.wavelength
    shape = tuple(n if n == 1 else fft.next_fast_len((8 if 1 in counts else 2) * n) for n in counts)
    spectrum, slant = fft.fft2(waves, shape), np.hypot(*bench.beam.slants(wavelength, shape))
    width = max(n * step for n, step in zip(counts, bench.beam.spacing, strict=True) if n > 1)

    def intensity(distance: float) -> Array:
        # A steeper wave has left the window, and would come in again from its other side.
        stays = slant / setup.ambient < np.sin(
            np.arctan2((max(shape) / max(counts) - 1) * width, distance)
        )
        field = fft.ifft2(spectrum * stays * delay(slant, setup.ambient, distance / wavelength))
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
    return FocalSpot(
        1e6 * float(found),
        _full_width(x, spot[row]),
        float(spot.max()),
        x,
        y,
        spot,
        1e6 * distances,
        section,
    )
