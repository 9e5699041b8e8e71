"""The pixels and the layers at which the light samples a cell."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from lcsim.mesh.simplices import measures
from lcsim.results.analysis.grid import check_grid_size
from lcsim.results.run import Run
from lcsim.tensors import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Pairs are along y, then along x."""

    # The x, y and z of the samples, in the mesh's unit. An axis that the mesh lacks has one.
    ticks: list[Array]
    # Metres in that unit.
    unit: float
    wraps: tuple[bool, bool]
    # The pixels over the liquid crystal, without the margin around a droplet.
    frame: tuple[slice, slice]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ticks[1]), len(self.ticks[0])

    @property
    def spacing(self) -> list[float]:
        """In metres."""
        return [self.unit * (t[1] - t[0]) if len(t) > 1 else 1.0 for t in self.ticks[1::-1]]

    @property
    def periods(self) -> list[float]:
        return [count * step for count, step in zip(self.shape, self.spacing, strict=True)]

    def shifts(self, wavelength: float, shape: tuple[int, ...]) -> Array:
        """The (kx + i ky)/k0 of each entry of a Fourier transform of this shape."""
        y, x = (wavelength * fft.fftfreq(n, d) for n, d in zip(shape, self.spacing, strict=True))
        return x + 1j * y[:, None]

    def mean(self, values: Array) -> Array:
        """Over the frame, of values (..., pixels)."""
        picture = values.reshape(*values.shape[:-1], *self.shape)
        return picture[..., *self.frame].mean(axis=(-2, -1), dtype=float)


class Extent:
    """The box around a run's liquid crystal. Along a periodic axis, it is the whole period."""

    def __init__(self, run: Run) -> None:
        self.run, self.axes, self._mesh = run, run.axes, run.mesh()
        self.wraps = [axis != 2 and w for axis, w in zip(self.axes, run.is_periodic, strict=True)]
        ends = np.where(self.wraps, self._mesh.bounds, self._mesh.filled_box)
        self.lower, self.size = ends[0], ends[1] - ends[0]
        self.widths = [w for axis, w in zip(self.axes, self.size, strict=True) if axis != 2]

    @property
    def is_periodic(self) -> bool:
        """Whether it is so along every lateral axis that it has."""
        return all(wraps or axis == 2 for axis, wraps in zip(self.axes, self.wraps, strict=True))

    @cached_property
    def has_inclusions(self) -> bool:
        """Whether anything but liquid crystal is within the box."""
        volume = sum(
            each.geometry.volumes()[each.region == 0].sum() for each in self._mesh.pieces()
        )
        return bool(volume < (1 - 1e-9) * self.size.prod())

    @cached_property
    def cells_across(self) -> Array:
        """Along each axis of the mesh, for cells of the mean size."""
        corners = self._mesh.sampled_cells(200_000)
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        sizes = np.average(np.ptp(corners, axis=1), axis=0, weights=volumes)
        return self._mesh.degree * self.size / sizes

    def _ends_in_its_host(self, k: int, side: int) -> bool:
        """A cell that the mesh cuts off goes on as it ends. A droplet only touches the box."""
        place, slack, area = self.lower[k] + side * self.size[k], 1e-6 * self.size[k], 0.0
        if abs(self._mesh.bounds[side, k] - place) > slack:
            return True
        for piece in self._mesh.pieces():
            points, cells = piece.geometry.points, piece.liquid_crystal
            is_on_side = (np.abs(points[:, k] - place) < slack)[cells]
            has_facet = is_on_side.sum(axis=1) == len(self.axes)
            facets = cells[has_facet][is_on_side[has_facet]].reshape(-1, len(self.axes))
            area += measures(points, facets).sum() if len(facets) else 0.0
        return bool(area < 0.25 * self.size.prod() / self.size[k])

    def grid(self, pixels: int, layers: int, margin: float = 0.0) -> Grid:
        """`margin`, in the mesh's unit, is added where the liquid crystal ends in a host."""
        across, ticks = max(self.widths, default=1), [np.zeros(1)] * 3
        frame, wraps, spans = [slice(None)] * 3, [False] * 3, {}
        for k, axis in enumerate(self.axes):
            count = layers if axis == 2 else max(2, round(pixels * self.size[k] / across))
            is_open = margin and axis != 2 and not self.wraps[k]
            extra = min(math.ceil(margin * count / self.size[k]), count)
            low, high = (extra if is_open and self._ends_in_its_host(k, s) else 0 for s in (0, 1))
            frame[axis], wraps[axis] = slice(low, low + count), self.wraps[k]
            spans[k] = count, range(-low, count + high)
        check_grid_size([len(span) for _, span in spans.values()], "--pixels or --layers")
        for k, (count, span) in spans.items():
            ticks[self.axes[k]] = self.lower[k] + self.size[k] * (np.array(span) + 0.5) / count
        return Grid(
            ticks, self.run.config.mesh.length_unit, (wraps[1], wraps[0]), (frame[1], frame[0])
        )
