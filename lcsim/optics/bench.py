"""`Bench`: light through a saved run, by the Jones, Berreman or beam propagation method."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.reader import optics_with
from lcsim.inputs.document import Raw
from lcsim.inputs.sections.optics import Layer
from lcsim.optics import berreman, jones, polarisation
from lcsim.optics.beam import Beam, mirror_permittivity, reflectance
from lcsim.optics.colour import Source
from lcsim.optics.medium import Medium, Sampler
from lcsim.optics.setup import WITHOUT_DIFFRACTION, Setup
from lcsim.optics.stack import Rays, Slab, plate
from lcsim.results.run import Run
from lcsim.tensors import Array

# Layers times rays times pixels that are worked on at a time, so that they stay in the cache.
_AT_ONCE = 40_000
# A history's pictures are only averaged, so they need no more pixels across than this.
_MOST_AVERAGED = 96
_MAPS = ("transmission", "reflection", "retardation", "phase", "S0", "S1", "S2", "S3")

# Is told what part of a piece of work is done.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Light:
    """Maps of one snapshot. Powers are fractions of the light behind the polariser."""

    x: Array  #: The pixels' positions along x, (nx,), in the mesh's unit.
    y: Array  #: The pixels' positions along y, (ny,), in the mesh's unit.
    transmission: Array  #: The power that is transmitted, (ny, nx).
    reflection: Array  #: The power that is reflected, (ny, nx).
    retardation: Array  #: The liquid crystal's own retardation on one pass, (ny, nx), in nm.
    phase: Array  #: The lag behind the ordinary wave, (ny, nx), in radians with whole turns.
    stokes: Array  #: The Stokes parameters before the analyser, (4, ny, nx).
    colour: Array | None  #: The colour in linear sRGB, (ny, nx, 3); None unless the light is white.
    is_reflective: bool  #: Whether the cell has a mirror.

    def maps(self) -> dict[str, Array]:
        """Return the (ny, nx) maps by name, with the Stokes parameters as `S0` to `S3`."""
        maps = self.transmission, self.reflection, self.retardation, self.phase, *self.stokes
        return dict(zip(_MAPS, maps, strict=True))

    @property
    def seen(self) -> Array:
        """The power that passes the analyser, (ny, nx): with a mirror, the reflection."""
        return self.reflection if self.is_reflective else self.transmission


class Bench:
    """Sends light through a run. Keywords replace keys of its `optics` section, in SI units."""

    def __init__(
        self,
        run: Run | str | os.PathLike[str],
        diffracts: bool = False,
        progress: Progress | None = None,
        oblique: bool = False,
        spectrum: Sequence[float] | Array = (),
        **optics: Raw,
    ) -> None:
        """`diffracts` readies it for a far field, `oblique` for a viewing cone, and `spectrum`
        for those wavelengths."""
        run = Run(run) if isinstance(run, str | os.PathLike) else run
        run.require_snapshots()
        self.run, section = run, optics_with(run.config, optics)
        self.setup = Setup(run, section, diffracts, oblique, np.asarray(spectrum))
        self.ticks, self.progress = self.setup.ticks(), progress or (lambda part: None)
        self._sampler: Sampler | None = None

    @cached_property
    def beam(self) -> Beam:
        wraps = dict(zip(self.run.geometry.axes, self.run.is_periodic, strict=True))
        return Beam(self.setup, self.ticks, [wraps.get(axis, False) for axis in (0, 1)])

    def warnings(self) -> list[str]:
        """Return the warnings about the method's range, for all that has been computed so far."""
        of_beam = self.beam.warnings() if self.setup.method == "beam" else ()
        return [*self.setup.warnings(), *of_beam]

    doubts = warnings  # its name in earlier releases

    def _sampler_for(self, index: int, ticks: list[Array]) -> Sampler:
        known, mesh = self._sampler, self.run.mesh(index)
        if not (known and known.mesh is mesh and all(map(np.array_equal, known.ticks, ticks))):
            known = self._sampler = Sampler(mesh, ticks)
        return known

    def _bulk_order(self, index: int) -> float | None:
        """An order says nothing of the birefringence without a unit, or with enlarged cores."""
        run, own_core = self.run, self.run.plan.checks.own_core / self.setup.unit
        is_true = run.config.material and run.coherence_length(index) < 1.01 * own_core
        return run.plan.physics.order if is_true else None

    def medium(self, index: int, ticks: list[Array] | None = None) -> Medium:
        sampler, Q = self._sampler_for(index, ticks or self.ticks), self.run.nodal("Q", index)
        return sampler.medium(Q, self._bulk_order(index), self.setup.thickness)

    def side_by_side(self, Q: Array) -> Medium:
        """Return states of the run's 1D cell, (nodes, states, d, d), as pixels of one medium."""
        sampler = self._sampler_for(-1, self.ticks)
        return sampler.side_by_side(Q, self._bulk_order(-1), self.setup.thickness)

    def is_empty(self, index: int) -> Array:
        """Return which pixels see no liquid crystal, as (ny, nx) booleans."""
        inside = self._sampler_for(index, self.ticks).inside
        return ~inside.any(axis=0).reshape(len(self.ticks[1]), -1)

    def rays(self, wavelengths: Array | float) -> Rays:
        return Rays.of(wavelengths, self.setup.slant, self.setup.azimuth)

    def source(self, medium: Medium) -> Source:
        setup, substance = self.setup, self.setup.substance
        if not setup.is_white:
            return Source.line(setup.wavelength)
        if setup.method == "berreman":
            return Source.evenly(setup.optics.illuminant, 2 if medium.order.shape[1] == 1 else 10)
        path = abs(substance.n_e(420e-9) - substance.n_o(420e-9)) * setup.thickness
        plates = (plate(layer, self.rays(420e-9)) for layer in [*setup.below, *setup.above])
        path += sum(abs(each.along**0.5 - each.across**0.5).item() * each.step for each in plates)
        return Source.white(setup.optics.illuminant, path * (1 + setup.is_mirrored))

    def entering(self, rays: Rays) -> list[Array]:
        return polarisation.passed(self.setup.optics.polariser, rays, self._sheet_index)

    def leaving(self, rays: Rays) -> list[Array]:
        setup = self.setup
        return polarisation.passed(setup.analyser, rays, self._sheet_index, setup.is_mirrored)

    @property
    def _sheet_index(self) -> float:
        return max(self.setup.optics.polariser_index, self.setup.ambient)

    def _cell(self, medium: Medium, rays: Rays, is_returning: bool = False) -> Iterator[Slab]:
        count, pixels = medium.order.shape
        at_once = max(_AT_ONCE // (len(rays) * pixels), 1) if len(rays) * pixels < 2000 else 1
        for start in range(0, count, at_once)[:: -1 if is_returning else 1]:
            slab = self.setup.substance.slab(medium, slice(start, start + at_once), rays)
            yield slab.mirrored() if is_returning else slab

    def _by_jones(
        self, medium: Medium, rays: Rays, has_phase: bool = False
    ) -> tuple[list[Array], Array]:
        """The fields that leave, and the retardation of the first pass."""
        setup, shape = self.setup, (2, len(rays), medium.order.shape[1])
        dtype = np.result_type(medium.order, np.complex64)
        fields = [np.broadcast_to(E, shape).astype(dtype, order="C") for E in self.entering(rays)]
        ordinary = np.emath.sqrt(setup.substance.n_o(rays.wavelength) ** 2 - rays.slant**2).real
        reference = ordinary if has_phase else None

        def cross(first: list[Layer], cell: Iterator[Slab], last: list[Layer]) -> Array | int:
            for layer in first:
                jones.advance(fields, plate(layer, rays), rays)
            retardation = sum(jones.advance(fields, slab, rays, reference) for slab in cell)
            for layer in last:
                jones.advance(fields, plate(layer, rays), rays)
            return retardation

        retardation = cross(setup.below, self._cell(medium, rays), setup.above)
        if setup.is_mirrored:
            cross(setup.above[::-1], self._cell(medium, rays, is_returning=True), setup.below[::-1])
        return fields, np.broadcast_to(retardation, shape[1:])

    def _respond(self, medium: Medium, rays: Rays) -> tuple[Array, Array]:
        """The light that comes to the analyser, and the power that goes the other way."""
        setup = self.setup
        if setup.method == "berreman":
            stack = berreman.Stack(rays, setup.ambient)
            stack.add_plates(plate(layer, rays) for layer in setup.below)
            stack.add_cell(self._cell(medium, rays))
            stack.add_plates(plate(layer, rays) for layer in setup.above)
            light = polarisation.coherency(self.entering(rays))
            both = stack.propagate(light, mirror_permittivity(setup, rays))
            seen, other = both[::-1] if setup.is_mirrored else both
            return seen, polarisation.power(other)
        if setup.method == "beam":
            beam, wavelength = self.beam, rays.wavelength.item()
            waves = (beam.through(medium, rays, each) for each in self.entering(rays))
            images = [beam.imaged(wave, wavelength).reshape(2, 1, -1) for wave in waves]
            seen = polarisation.coherency(images)
        else:
            seen = polarisation.coherency(self._by_jones(medium, rays)[0])
            seen *= reflectance(setup, rays, setup.substance.n_o(rays.wavelength))
        return seen, np.zeros(seen.shape[2:])

    def powers(self, medium: Medium, rays: Rays, weights: Array | None = None) -> Array:
        """Return what passes the analyser, what goes the other way, and the Stokes parameters.

        The shape is (6, rays, pixels), or with `weights` (sums, rays) it is (6, sums, pixels).
        """
        setup, found = self.setup, []
        at_once = 1 if setup.method == "beam" else max(_AT_ONCE // medium.order.shape[1] // 4, 1)
        medium = self.beam.padded(medium) if setup.method == "beam" else medium
        for start in range(0, len(rays), at_once):
            some = rays[start : start + at_once]
            seen, other = self._respond(medium, some)
            stokes = polarisation.stokes(seen, some.azimuth, setup.is_mirrored)
            rows = np.array([polarisation.power(seen, self.leaving(some)), other, *stokes])
            found.append(rows if weights is None else weights[:, start : start + at_once] @ rows)
            found = found if weights is None else [np.sum(found, axis=0)]
            self.progress(min(start + at_once, len(rays)) / len(rays))
        return np.concatenate(found, axis=1)

    def retardation_and_phase(self, medium: Medium, rays: Rays) -> tuple[Array, Array]:
        """Return both as (rays, pixels), in nm and radians, along straight rays in any method."""
        setup, entering = self.setup, self.entering(rays)[0]
        (field, *_), retardation = self._by_jones(medium, rays, has_phase=True)
        probe = self.leaving(rays)[0] if setup.analyser in ("left", "right") else entering
        phase = np.angle((probe.conj() * field).sum(axis=0))
        # The whole turns are those of the wave's extraordinary share.
        p, s = jones.slow_axis(setup.substance.slab(medium, slice(0, 1), rays), rays)
        share = np.abs(p[0] * entering[0] + s[0] * entering[1]) ** 2
        turns = share * retardation / rays.wavelength * (1 + setup.is_mirrored)
        return 1e9 * np.abs(retardation), phase + 2 * np.pi * np.round(turns - phase / (2 * np.pi))

    def light(self, index: int = -1) -> Light:
        """Return the maps of a snapshot, which is indexed as in the run, as a `Light`."""
        setup, medium, (x, y, _) = self.setup, self.medium(index), self.ticks
        shape = len(y), len(x)
        sums = self._over_source(medium).reshape(6, -1, *shape)
        seen, other = sums[:2, 0].clip(0)
        straight = self.retardation_and_phase(medium, self.rays(setup.wavelength))
        retardation, phase = (each.reshape(shape) for each in straight)
        powers = (other, seen) if setup.is_mirrored else (seen, other)
        colour = np.moveaxis(sums[0, 1:], 0, -1) if setup.is_white else None
        return Light(x, y, *powers, retardation, phase, sums[2:, 0], colour, setup.is_mirrored)

    def _over_source(self, medium: Medium) -> Array:
        """The powers, summed over the source's spectrum to a brightness and a colour."""
        source = self.source(medium)
        return self.powers(medium, self.rays(source.wavelengths), source.weights)

    def history(self, known: dict[int, float] | None = None) -> Array:
        """Return the mean power behind the analyser, (snapshots,). `known` ones are reused."""
        progress, ticks = self.progress, self.ticks
        means: list[float] = []
        is_large_picture = len(ticks[1]) > 1 and max(map(len, ticks[:2])) > _MOST_AVERAGED
        if is_large_picture and self.setup.method != "beam":
            ticks = self.setup.ticks(_MOST_AVERAGED)
        self.progress = lambda part: progress((len(means) + part) / len(self.run.times))
        for index in range(len(self.run.times)):
            if known and index in known:
                means.append(known[index])
            else:
                means.append(self._over_source(self.medium(index, ticks))[0, 0].mean())
        self.progress = progress
        return np.array(means)

    def spectrum(self, wavelengths: Sequence[float] | Array, index: int = -1) -> dict[str, Array]:
        """Return the mean of each of `Light.maps` by name, (wavelengths,). These are in metres."""
        medium, rays = self.medium(index), self.rays(np.asarray(wavelengths, dtype=float))
        self.setup.cover(rays.wavelength)
        seen, other, *stokes = self.powers(medium, rays).mean(axis=2)
        at_once = max(_AT_ONCE // medium.order.shape[1], 1)
        batches = (rays[k : k + at_once] for k in range(0, len(rays), at_once))
        straight = [self.retardation_and_phase(medium, some) for some in batches]
        retardation, phase = np.concatenate(straight, axis=1).mean(axis=2)
        powers = (other, seen) if self.setup.is_mirrored else (seen, other)
        return dict(zip(_MAPS, [*powers, retardation, phase, *stokes], strict=True))

    def cone(self, incidences: Array, azimuths: Array, index: int = -1) -> Array:
        """Return the mean power behind the analyser, (incidences, azimuths), given in degrees."""
        setup = self.setup
        if setup.method == "beam":
            raise InputError(f"a viewing cone is of plane waves, so {WITHOUT_DIFFRACTION}.")
        if not np.all(np.abs(incidences) < 90):
            raise InputError("an incidence is measured from the normal. Give less than 90°.")
        pixels = setup.optics.pixels or (6 if len(self.ticks[1]) > 1 else 16)
        medium, illuminant = self.medium(index, setup.ticks(pixels)), setup.optics.illuminant
        source = Source.evenly(illuminant, 20) if setup.is_white else self.source(medium)
        slants = setup.ambient * np.sin(np.radians(incidences))
        rays = Rays.of(source.wavelengths[:, None, None], slants[:, None], np.radians(azimuths))
        seen = self.powers(medium, rays)[0].mean(axis=1).reshape(-1, len(incidences), len(azimuths))
        return np.tensordot(source.weights[0], seen, 1)
