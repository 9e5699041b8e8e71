"""`Light`: the maps of one snapshot."""

from dataclasses import dataclass

import numpy as np

from lcsim.optics import polarisation
from lcsim.optics.stack import Stack
from lcsim.optics.waves import Rays, Response
from lcsim.tensors import Array

_STOKES = ("S0", "S1", "S2", "S3")
_REFLECTED = tuple(f"reflection_{part}" for part in polarisation.PARTS)
MAPS = ("transmission", "reflection", "retardation", "phase", *_STOKES, "absorption", *_REFLECTED)
# The rows of `powers`.
POWERS = tuple(name for name in MAPS if name not in ("retardation", "phase"))


def powers(stack: Stack, rays: Rays, response: Response, absorbs: bool) -> Array:
    """Each of `POWERS`, (rays, pixels). The analyser stands in the light that a mirror returns."""
    seen, other = response[:2][:: -1 if stack.is_mirrored else 1]
    both = polarisation.power(seen, stack.leaving(rays)), polarisation.power(other)
    return np.array(
        [
            *both[:: -1 if stack.is_mirrored else 1],
            *polarisation.stokes(seen, rays.azimuth, stack.is_mirrored),
            response.absorbed * absorbs,
            *polarisation.split(response.reflected, is_returning=True),
        ]
    )


@dataclass(frozen=True)
class Light:
    """Maps of one snapshot. Powers are fractions of the light behind the polariser."""

    x: Array  #: The pixels' positions along x, (nx,), in the mesh's unit.
    y: Array  #: The pixels' positions along y, (ny,), in the mesh's unit.
    transmission: Array  #: The power that is transmitted, (ny, nx).
    reflection: Array  #: The power that is reflected, (ny, nx).
    retardation: Array  #: The liquid crystal's own retardation on one pass, (ny, nx), in nm.
    phase: Array  #: How far the analysed light lags an ordinary wave, (ny, nx), in radians.
    stokes: Array  #: The Stokes parameters before the analyser, (4, ny, nx).
    colour: Array | None  #: The colour in linear sRGB, (ny, nx, 3); None unless the light is white.
    is_reflective: bool  #: Whether the cell has a mirror.
    absorption: Array  #: The power that a dye, a coating or a mirror absorbs, (ny, nx).
    reflected: Array  #: The reflection as p, s, left and right, before any analyser, (4, ny, nx).
    frame: tuple[slice, slice]  #: The pixels over the liquid crystal, without a droplet's margin.
    is_blocked: bool  #: Whether the analyser passes nothing, so that `phase` is of what it blocks.

    def maps(self) -> dict[str, Array]:
        """Return the (ny, nx) maps by name, such as `S3` and `reflection_left`."""
        own = self.transmission, self.reflection, self.retardation, self.phase
        return dict(zip(MAPS, [*own, *self.stokes, self.absorption, *self.reflected], strict=True))

    def means(self) -> dict[str, float]:
        """Return the mean of each map over the `frame`."""
        return {
            name: float(each[self.frame].mean(dtype=float)) for name, each in self.maps().items()
        }

    @property
    def seen(self) -> Array:
        """The power that passes the analyser, (ny, nx): with a mirror, the reflection."""
        return self.reflection if self.is_reflective else self.transmission
