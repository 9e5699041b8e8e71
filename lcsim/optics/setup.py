"""What a run and its `optics` section decide: the stack, then the method, then the grid."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.plausibility import absurd_in_optics
from lcsim.inputs.document import dotted
from lcsim.inputs.sections.indices import GREEN
from lcsim.inputs.sections.optics import Optics
from lcsim.optics import stack as stacks
from lcsim.optics.grid import Extent, Grid
from lcsim.optics.indices import index_warnings, indices_of
from lcsim.optics.medium import Medium, Sampler
from lcsim.optics.objective import Objective
from lcsim.optics.texture import MOST_HARMONICS, Texture, bragg_reflectance, expected_reach
from lcsim.results.analysis.grid import MAX_GRID_POINTS
from lcsim.results.run import Run
from lcsim.tensors import Array

# From the least rigorous to the most.
METHODS = ("jones", "beam", "berreman", "rcwa")
WHITE = (380e-9, 780e-9)
_PIXELS = 96
# Unasked, across a cross-section and across a picture.
_MOST_PIXELS = (8192, 320)
_MOST_GIVEN_HARMONICS = 1100
# The director may turn by so much from one pixel to the next, and from one layer to the next.
_TURN_PER_PIXEL, _TURN_PER_LAYER = math.radians(20), math.radians(5)
# A cell counts as a Bragg reflector from this estimate of its reflectance on.
_REFLECTS = 0.02
# The work for all rays and snapshots at which `rcwa` is still chosen: where it only betters beam
# propagation, and where no other method will do.
_WORK_IF_BETTER, _WORK_IF_NEEDED = 5e7, 2e9


class Choice(NamedTuple):
    """All that is chosen for the user. The points of a sweep share one."""

    method: str
    is_ideal: bool
    is_laminated: bool


class Setup:
    def __init__(
        self,
        run: Run,
        optics: Optics,
        diffracts: bool,
        oblique: bool,
        spectrum: Array,
        choice: Choice | None = None,
    ) -> None:
        self.run, self.optics, self.is_cone = run, optics, oblique
        self.substance = indices_of(run.config.material, optics, run.path)
        self.is_white = isinstance(optics.wavelength, str)
        # For what has no meaning in white light, such as a phase.
        self.wavelength = GREEN if self.is_white else float(optics.wavelength)
        used = [*spectrum, *(WHITE if self.is_white else [self.wavelength])]
        self.band, self._colours = (min(used), max(used)), len(spectrum) or 1 + 40 * self.is_white
        self.index = float(self.substance.mean(self.wavelength))
        self.ambient, self.is_mirrored = optics.ambient or 1.0, optics.mirror is not None
        self.slant = self.ambient * math.sin(math.radians(abs(optics.incidence)))
        self.azimuth = math.radians(optics.azimuth + 180 * (optics.incidence < 0))
        self.steepest = self.slant + (optics.condenser or 0)
        self.extent, self.unit = Extent(run), run.config.mesh.length_unit
        self.thickness = self._thickness()
        self.objective = Objective(optics.na, self.thickness, optics.focus)
        self.diffracts = bool(diffracts or optics.na or optics.method == "beam")
        is_ideal = choice.is_ideal if choice else self._is_ideal()
        is_laminated = stacks.has_laminated_polarisers(optics, oblique)
        self.choice = choice or Choice(self._method(is_ideal), is_ideal, is_laminated)
        self.method = self.choice.method
        self.stack = stacks.Stack.of(optics, is_ideal, self.choice.is_laminated)
        self.analyser, self.absorbs = (
            self.stack.analyser,
            self.stack.absorbs or self.substance.absorbs,
        )
        self._check_method()

    def _thickness(self) -> float:
        run = self.run
        if self.optics.thickness:
            return self.optics.thickness
        if 2 in run.axes and run.config.mesh.unit:
            return float(self.extent.size[-1] * self.unit)
        raise InputError(f"{run.path} has no thickness in real units. Give --thickness, in µm.")

    def _is_ideal(self) -> bool:
        """A config that names no stack keeps the one that it has had since version 0.2."""
        optics, material = self.optics, self.run.config.material
        if stacks.names_a_real_stack(optics) or self.is_cone or optics.method in METHODS[2:]:
            return False
        if self.diffracts or optics.method == "jones":
            return True
        pitch = abs(material.pitch or 0) if material and 2 in self.extent.axes else 0.0
        is_near = self.band[0] / 2 < pitch * self.substance.mean(GREEN) < 2 * self.band[1]
        return not (self.is_mirrored or is_near)

    @cached_property
    def _snapshots(self) -> list[int]:
        """Those by which the cell is judged. A guess or a random start says nothing of it."""
        last, start = len(self.run.times) - 1, self.run.config.initial
        if self.run.units.counts_steps:
            return [last]
        return sorted({last, (last + 1) // 2, last * bool(start and (start.random or start.noise))})

    @cached_property
    def texture(self) -> Texture:
        return Texture.of(self.run, self._snapshots)

    @cached_property
    def varies_sideways(self) -> bool:
        return bool(self.extent.widths) and (
            self.texture.varies_sideways or self.extent.has_inclusions
        )

    def sampled(self, index: int, grid: Grid) -> Medium:
        return Sampler(self.run.mesh(index), grid.ticks).of_snapshot(
            self.run, index, self.thickness
        )

    @cached_property
    def is_bragg_reflector(self) -> bool:
        """Whether the director has fringes within a factor of two of those that reflect."""
        if 2 not in self.extent.axes:
            return False
        low, high = (2 * np.pi * self.index / wavelength for wavelength in self.band[::-1])
        layers = min(max(math.ceil(2 * high * self.thickness), 32), 20_000)
        grid = self.extent.grid(7 if len(self.extent.widths) == 1 else 3, layers)
        across, along = (
            float(n(self.wavelength)) for n in (self.substance.n_o, self.substance.n_e)
        )
        contrast = (along**2 - across**2) / self.index**2
        return any(
            bragg_reflectance(self.sampled(index, grid), contrast, (low, 4 * high)) > _REFLECTS
            for index in self._snapshots
        )

    @property
    def has_orders(self) -> bool:
        return bool(self.extent.widths and self.extent.is_periodic and self.run.config.mesh.unit)

    @cached_property
    def work_of_rcwa(self) -> float:
        """For one ray, as a guess. It only decides whether that method is tried."""
        if not self.has_orders:
            return math.inf
        layers, pixels = self.layers("rcwa"), self._pixels("rcwa")
        grid = self.extent.grid(pixels if len(self.extent.widths) == 1 else min(pixels, 48), layers)
        medium = self.sampled(self._snapshots[-1], grid)
        reach = expected_reach(self.substance, medium, grid, self.band[0], self.is_mirrored)
        harmonics = float(np.prod(2 * np.maximum(reach + 2, 1.5 * reach)[reach > 0] + 1))
        is_upright = np.allclose(medium.director, medium.director[:, :1], atol=1e-6)
        return (
            (8 if is_upright else layers) * harmonics**3
            if harmonics <= MOST_HARMONICS
            else math.inf
        )

    def _method(self, is_ideal: bool) -> str:
        optics = self.optics
        if optics.method != "auto":
            if self.diffracts and optics.method in ("jones", "berreman"):
                fix = "Give --method beam" + ", or rcwa" * self.has_orders
                raise InputError(f"the method {optics.method} has no diffraction. {fix}.")
            return optics.method
        is_needed = self.is_bragg_reflector and (self.diffracts or self.varies_sideways)
        if (is_needed or (self.diffracts and not is_ideal)) and not self.is_cone:
            rays = self._colours * (60 if optics.condenser else 1) * len(self.run.times)
            if rays * self.work_of_rcwa < (_WORK_IF_NEEDED if is_needed else _WORK_IF_BETTER):
                return "rcwa"
        if self.diffracts and self.extent.widths:
            return "beam"
        return "jones" if is_ideal and not self.is_bragg_reflector else "berreman"

    def _check_method(self) -> None:
        run = self.run
        if self.method in ("beam", "rcwa") and not run.config.mesh.unit:
            raise InputError(
                f"{run.path} has no width in real units, which diffraction needs. "
                "Simulate it again with mesh.unit."
            )
        if self.method == "rcwa" and not self.extent.is_periodic:
            raise InputError(
                f"{run.path} is not periodic, which the method rcwa needs. If the cell repeats, "
                "give it mesh.periodic; else use --method beam."
            )
        harmonics = (2 * (self.optics.harmonics or 0) + 1) ** len(self.extent.widths)
        if self.method == "rcwa" and harmonics > _MOST_GIVEN_HARMONICS:
            most = int(_MOST_GIVEN_HARMONICS ** (1 / len(self.extent.widths)) - 1) // 2
            raise InputError(
                f"optics.harmonics: {harmonics} harmonics would take days, and more memory than "
                f"there is. Give {most} or less, or use --method beam."
            )
        lowest = min(n(self.band[1]) for n in (self.substance.n_o, self.substance.n_e))
        if self.method in ("jones", "beam") and self.steepest >= lowest:
            fix = "Lower the incidence" if self.diffracts else "Give --method berreman"
            raise InputError(
                f"the cell reflects light at this angle totally, which the method {self.method} "
                f"cannot follow. {fix}."
            )

    def layers(self, method: str) -> int:
        extent, dimension = self.extent, len(self.extent.axes)
        if self.optics.layers or 2 not in extent.axes:
            return self.optics.layers or 1
        least = {1: 1000 if method == "jones" else 400, 2: 200, 3: 64}[dimension]
        if method == "rcwa" and self.varies_sideways:
            least = 64 if extent.has_inclusions else 32
        layers = max(least, round(extent.cells_across[-1]) * (4 if dimension == 1 else 1))
        if method in ("jones", "beam"):
            return layers
        # Steps of half a wavelength in the director would reflect as a grating of their own.
        turn = self.texture.rates[2] * extent.size[-1]
        waves = self.thickness * self.index / self.band[0] * (turn > 1e-6)
        most = MAX_GRID_POINTS // 4 // self._pixels(method) ** len(extent.widths)
        return max(layers, min(math.ceil(max(turn / _TURN_PER_LAYER, 3 * waves)), most, 100_000))

    def _pixels(self, method: str) -> int:
        extent, optics = self.extent, self.optics
        if optics.pixels or not extent.widths:
            return optics.pixels or _PIXELS
        across = max(extent.widths)
        needed = self.texture.rates[:2].max() * across / _TURN_PER_PIXEL
        if method in ("beam", "rcwa"):
            detail = max(2.5, 2.2 * ((optics.na or 0) + self.steepest))
            needed = max(
                needed, detail * across * self.unit / max(self.band[0], 400e-9 * self.is_white)
            )
        if method == "rcwa" and len(extent.widths) == 1:
            needed = max(needed, 2 * extent.cells_across[0], 2000 * extent.has_inclusions)
        return min(max(_PIXELS, math.ceil(needed)), _MOST_PIXELS[len(extent.widths) - 1])

    def grid(self, pixels: int | None = None, method: str | None = None) -> Grid:
        """Light spreads beyond a droplet if it diffracts, so then its host is shown too."""
        method, margin = method or self.method, 0.0
        if method == "beam" and self.extent.widths:
            blur = 2 * self.wavelength / (self.optics.na or 1) / self.unit
            margin = max(0.2 * max(self.extent.widths), blur)
        return self.extent.grid(pixels or self._pixels(method), self.layers(method), margin)

    def describe(self) -> str:
        def named(given: float | str) -> str:
            return given if isinstance(given, str) else f"{given:g}°"

        optics = self.optics
        parts = [f"polariser {named(optics.polariser)}", f"analyser {named(self.analyser)}"]
        parts.append("white light" if self.is_white else f"{self.wavelength * 1e9:g} nm")
        parts += [f"{optics.incidence:g}° from z towards {optics.azimuth:g}°"] * bool(self.slant)
        parts += [f"NA {optics.na or 0:g}"] * bool(optics.na)
        return ", ".join(parts + [f"condenser {optics.condenser or 0:g}"] * bool(optics.condenser))

    def warnings(self) -> Iterator[str]:
        optics, material = self.optics, self.run.config.material
        yield from (f"{dotted(key)} {problem}." for key, problem in absurd_in_optics(optics))
        yield from index_warnings(material, optics, self.substance, self.band)
        width = max(self.extent.widths, default=0)
        turn = self.texture.rates[:2].max() * width / self._pixels(self.method) if width else 0
        if turn > 2 * _TURN_PER_PIXEL:
            enough = math.ceil(turn / _TURN_PER_PIXEL * self._pixels(self.method))
            yield (
                f"the director turns by {math.degrees(turn):.0f}° from one pixel to the next, so "
                f"the picture and its means may be false. Give --pixels {enough}."
            )
        if self.method in ("beam", "rcwa") or not self.varies_sideways:
            return
        if self.steepest:
            shift = self.thickness * math.tan(math.asin(min(self.steepest / self.index, 0.99)))
            if shift > 0.1 * self.extent.size[0] * self.unit:
                yield (
                    f"a ray crosses {shift * 1e6:.2g} µm sideways in the cell, but each column is "
                    "taken as a stack of its own. Detail finer than that is not right."
                )
        along_x, along_y, along_z = self.texture.rates
        if (
            self.is_bragg_reflector
            and (slope := math.hypot(along_x, along_y) / (along_z or 1)) > 0.05
        ):
            fix = (
                "Give --method rcwa" if self.has_orders else "A periodic cell can use --method rcwa"
            )
            fix += ", for one direction at a time" * self.is_cone
            yield (
                f"the cell's Bragg planes slant by about {math.degrees(math.atan(slope)):.0f}°, "
                f"and the method {self.method} takes them as level, which moves its band. {fix}."
            )
