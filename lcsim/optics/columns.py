"""The methods without diffraction, which take each column of the cell as a stack of its own."""

from collections.abc import Iterator

import numpy as np

from lcsim.optics import berreman, jones
from lcsim.optics.indices import RefractiveIndices
from lcsim.optics.medium import Medium
from lcsim.optics.polarisation import coherency, power
from lcsim.optics.scattering import Scattering, applied, joined
from lcsim.optics.stack import Stack
from lcsim.optics.surroundings import Surroundings, reflectance
from lcsim.optics.waves import Rays, Response, cell_slabs, plate
from lcsim.tensors import Array


def along_straight_rays(
    stack: Stack,
    indices: RefractiveIndices,
    medium: Medium,
    rays: Rays,
    entering: list[Array],
    has_phase: bool = False,
) -> tuple[list[Array], Array]:
    """The fields that come to the analyser if no face reflects, and the first pass's retardation.

    With `has_phase`, their phases count from the ordinary wave.
    """
    shape, dtype = (2, len(rays), medium.order.shape[1]), np.result_type(medium.order, np.complex64)
    fields = [np.broadcast_to(E, shape).astype(dtype, order="C") for E in entering]
    ordinary = np.emath.sqrt(indices.n_o(rays.wavelength) ** 2 - rays.slant**2).real
    reference = ordinary if has_phase else None

    def passes() -> Iterator[Array | int]:
        for is_returning in (False, True)[: 1 + stack.is_mirrored]:
            sign = -1 if is_returning else 1
            first, last = (stack.below[::sign], stack.above[::sign])[::sign]
            for layer in (each for each in first if each.type.endswith("plate")):
                jones.advance(fields, plate(layer, rays), rays)
            slabs = cell_slabs(indices, medium, rays, is_returning)
            yield sum(jones.advance(fields, slab, rays, reference) for slab in slabs)
            for layer in (each for each in last if each.type.endswith("plate")):
                jones.advance(fields, plate(layer, rays), rays)

    retardation, *_ = passes()
    return fields, np.broadcast_to(retardation, shape[1:])


def _response(transmitted: Array, reflected: Array) -> Response:
    return Response(transmitted, reflected, 1 - power(transmitted) - power(reflected))


def _through(whole: Scattering, stack: Stack, rays: Rays) -> Response:
    light = coherency(stack.entering(rays))
    return _response(applied(whole.up, light), applied(whole.back, light))


def by_jones(stack: Stack, indices: RefractiveIndices, medium: Medium, rays: Rays) -> Response:
    """The faces of a real stack reflect, but the liquid crystal has no fringes of its own."""
    if stack.is_ideal:
        light = coherency(
            along_straight_rays(stack, indices, medium, rays, stack.entering(rays))[0]
        )
        if stack.is_mirrored:
            light *= reflectance(stack, rays, indices.n_o(rays.wavelength))
        return _response(*(0 * light, light)[:: 1 if stack.is_mirrored else -1])
    below, above = Surroundings(stack, rays, indices.mean(rays.wavelength), False).sides()
    up, down = (
        jones.matrix(cell_slabs(indices, medium, rays, is_returning), rays, medium.order.shape[1])
        for is_returning in (False, True)
    )
    cell = Scattering.passing(up, down).of_intensities()
    return _through(joined([below, cell, above]), stack, rays)


def by_berreman(stack: Stack, indices: RefractiveIndices, medium: Medium, rays: Rays) -> Response:
    around = Surroundings(stack, rays, indices.mean(rays.wavelength), True)
    cell = berreman.cell(cell_slabs(indices, medium, rays), around, stack.is_ideal)
    return _through(around.around(cell), stack, rays)


BY_COLUMNS = {"jones": by_jones, "berreman": by_berreman}
