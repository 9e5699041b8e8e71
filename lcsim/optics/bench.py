"""`Bench`: light through a saved run."""

import os
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.reader import optics_with
from lcsim.inputs.document import Raw, RawMapping
from lcsim.inputs.sections.indices import Tabulated
from lcsim.optics import cross_check
from lcsim.optics.colour import Source
from lcsim.optics.grid import Grid
from lcsim.optics.light import MAPS, POWERS, Light
from lcsim.optics.medium import Medium, OrderScale, Sampler
from lcsim.optics.objective import condenser_rays
from lcsim.optics.phase import retardation_and_phase
from lcsim.optics.progress import Meter, Progress
from lcsim.optics.setup import METHODS, Choice, Setup
from lcsim.optics.solver import Solver
from lcsim.optics.waves import AT_ONCE, Rays, plate
from lcsim.results.run import Run
from lcsim.tensors import Array

# The rings of a condenser that are tried in turn, until the picture changes by less than this.
_RINGS, _SETTLED = (1, 2, 3, 4, 6, 8), 0.01
# A history's pictures are only averaged, so they need no more pixels across than this.
_MOST_AVERAGED = 96


class Bench:
    """Sends light through a run. Keywords replace keys of its `optics` section, in SI units."""

    def __init__(
        self,
        run: Run | str | os.PathLike[str],
        diffracts: bool = False,
        progress: Progress | None = None,
        oblique: bool = False,
        spectrum: Sequence[float] | Array = (),
        choice: Choice | None = None,
        **optics: Raw,
    ) -> None:
        """`diffracts` readies it for a far field. `oblique` and `spectrum` give all of its results
        the stack and the method of a viewing cone, or of those wavelengths."""
        run = Run(run) if isinstance(run, str | os.PathLike) else run
        run.require_snapshots()
        self.run, self.progress, self._keys = run, progress, optics
        self._purpose = diffracts, oblique, np.asarray(spectrum, dtype=float)
        self.setup = Setup(run, optics_with(run.config, optics), *self._purpose, choice)
        self.grid, self._meter = self.setup.grid(), Meter(progress)
        self.ticks, self.solver = self.grid.ticks, Solver(self.setup, self.grid, self._meter)
        # The number of a condenser's rings, and how far they changed the picture from the last.
        self.rings = self.setup.optics.condenser_rings
        self.rings_change: float | None = None
        self._sampler: Sampler | None = None
        self._medium: tuple[int, Medium] | None = None
        # The snapshots and rays that have been asked for, and the checks of those that have any.
        self._asked: dict[str, tuple[int, Rays, Array | None]] = {}
        self._checked: dict[tuple[str, int], list[cross_check.Check]] = {}
        # The benches of the last spectrum and the last cone, where those need their own.
        self.others: dict[str, Bench] = {}

    @classmethod
    def in_common(cls, benches: Sequence["Bench"]) -> list["Bench"]:
        """Return these with one stack and one method: the most rigorous that any of them has."""
        methods, ideal, laminated = zip(*(bench.setup.choice for bench in benches), strict=True)
        common = Choice(max(methods, key=METHODS.index), all(ideal), all(laminated))
        return [bench if bench.setup.choice == common else bench._with(common) for bench in benches]

    def _with(self, choice: Choice) -> "Bench":
        diffracts, oblique, spectrum = self._purpose
        return Bench(self.run, diffracts, self.progress, oblique, spectrum, choice, **self._keys)

    def checks(self) -> list[cross_check.Check]:
        """Return how far a more rigorous calculation differs, for what has been computed."""
        for kind, (index, rays, weights) in self._asked.items():
            if (key := (kind.removeprefix("last "), index)) not in self._checked:
                medium = partial(self.medium, index)
                self._checked[key] = cross_check.of(self.solver, index, medium, rays, weights)
        found = [check for checks in self._checked.values() for check in checks]
        return cross_check.worst(
            found + [c for each in self.others.values() for c in each.checks()]
        )

    def warnings(self, checks: bool = True) -> list[str]:
        """Return the warnings about the method's range, for all that has been computed so far."""
        found = [*self.setup.warnings(), *self.solver.warnings()]
        found += [warning for each in self.others.values() for warning in each.warnings(False)]
        if self.rings_change and self.rings_change > _SETTLED:
            found.append(
                f"the sum over the condenser has not settled: with {self.rings} rings of rays, the "
                f"picture still changed by {self.rings_change:.1%}. Give more as "
                "optics.condenser_rings."
            )
        found += [check.warning for check in (self.checks() if checks else ()) if check.warning]
        return list(dict.fromkeys(found))

    doubts = warnings  # its name in earlier releases

    def _sampler_for(self, index: int, ticks: list[Array]) -> Sampler:
        known, mesh = self._sampler, self.run.mesh(index)
        if not (known and known.mesh is mesh and all(map(np.array_equal, known.ticks, ticks))):
            self._sampler = known = None  # so that two are never held at once
            known = self._sampler = Sampler(mesh, ticks)
        return known

    def medium(self, index: int, grid: Grid | None = None) -> Medium:
        index %= len(self.run.times)
        if grid not in (None, self.grid):
            return self._sampler_for(index, grid.ticks).of_snapshot(
                self.run, index, self.setup.thickness
            )
        if not (self._medium and self._medium[0] == index):
            self._medium, sampler = None, self._sampler_for(index, self.ticks)
            self._medium = index, sampler.of_snapshot(self.run, index, self.setup.thickness)
        return self._medium[1]

    def release(self) -> None:
        """Free the memory that sampling the run has taken."""
        self._sampler = self._medium = None

    def side_by_side(self, Q: Array) -> Medium:
        """Return states of the run's 1D cell, (nodes, states, d, d), as pixels of one medium."""
        sampler = self._sampler_for(-1, self.ticks)
        return sampler.side_by_side(Q, OrderScale.of(self.run, -1), self.setup.thickness)

    def is_empty(self, index: int) -> Array:
        """Return which pixels see no liquid crystal, as (ny, nx) booleans."""
        return np.isnan(self.medium(index).order).all(axis=0).reshape(self.grid.shape)

    def rays(self, wavelengths: Array | float) -> Rays:
        return Rays.of(wavelengths, self.setup.slant, self.setup.azimuth)

    @cached_property
    def source(self) -> Source:
        setup, substance, stack = self.setup, self.setup.substance, self.setup.stack
        if not setup.is_white:
            return Source.line(setup.wavelength)
        is_single = self.grid.shape == (1, 1)
        if setup.method in ("berreman", "rcwa"):
            return Source.evenly(setup.optics.illuminant, 2 if is_single else 10)
        is_coated = any(layer.type == "coating" for layer in (*stack.below, *stack.above))
        if is_coated or any(isinstance(k, Tabulated) for k in (substance.k_o, substance.k_e)):
            return Source.evenly(setup.optics.illuminant, 2 if is_single else 5)
        path = abs(substance.n_e(420e-9) - substance.n_o(420e-9)) * setup.thickness
        plates = (plate(layer, self.rays(420e-9)) for layer in [*stack.below, *stack.above])
        path += sum(abs(each.along**0.5 - each.across**0.5).item() * each.step for each in plates)
        return Source.white(setup.optics.illuminant, path * (1 + setup.is_mirrored))

    def _over_aperture(self, medium: Medium, source: Source, rings: int) -> Array:
        setup, middle = self.setup, self.rays(self.setup.wavelength)
        if not setup.optics.condenser:
            return self.solver.powers(medium, self.rays(source.wavelengths), source.weights)
        points, weights = condenser_rays(setup.optics.condenser, setup.optics.na, rings)
        cone = middle.shifted(points)
        rays = Rays.of(source.wavelengths[:, None], cone.slant[:, 0], cone.azimuth[:, 0])
        return self.solver.powers(medium, rays, np.kron(source.weights, weights))

    def summed(self, medium: Medium, source: Source) -> Array:
        """Return `POWERS` as (powers, sums, pixels), over the source and over the condenser."""
        if self.setup.optics.condenser and not self.rings:
            # Blue light is bent the least but has the most fringes, so it needs the most rays.
            line = Source.line(source.wavelengths.min().clip(min(450e-9, source.wavelengths.max())))
            last = self._over_aperture(medium, line, _RINGS[0])
            for self.rings in _RINGS[1:]:
                before, last = last, self._over_aperture(medium, line, self.rings)
                seen = last[int(self.setup.is_mirrored)]
                change = np.sqrt(np.mean((seen - before[int(self.setup.is_mirrored)]) ** 2))
                self.rings_change = float(change / max(seen.max(), 1e-6))
                if self.rings_change <= _SETTLED:
                    break
            if len(source.wavelengths) == 1:
                return last
        return self._over_aperture(medium, source, self.rings or 1)

    def ask(self, kind: str, index: int, rays: Rays, weights: Array | None = None) -> None:
        """Note what is to be checked. Of many snapshots, those are the first and the last."""
        self._asked.setdefault(kind, asked := (index % len(self.run.times), rays, weights))
        self._asked[f"last {kind}"] = asked

    def light(self, index: int = -1) -> Light:
        """Return the maps of a snapshot, which is indexed as in the run, as a `Light`."""
        setup, medium, shape, source = self.setup, self.medium(index), self.grid.shape, self.source
        sums = self.summed(medium, source).reshape(len(POWERS), -1, *shape)
        checked = Source.evenly(setup.optics.illuminant, 10) if setup.is_white else source
        self.ask("light", index, self.rays(checked.wavelengths), checked.weights[:1])
        ray = self.rays(setup.wavelength)
        retardation, phase, is_blocked = retardation_and_phase(setup, medium, ray, shape)
        colour = np.moveaxis(sums[int(setup.is_mirrored), 1:], 0, -1) if setup.is_white else None
        return Light(
            x=self.ticks[0],
            y=self.ticks[1],
            transmission=sums[0, 0].clip(0),
            reflection=sums[1, 0].clip(0),
            retardation=retardation.reshape(shape),
            phase=phase.reshape(shape),
            stokes=sums[2:6, 0],
            colour=colour,
            is_reflective=setup.is_mirrored,
            absorption=sums[6, 0],
            reflected=sums[7:, 0],
            frame=self.grid.frame,
            is_blocked=is_blocked,
        )

    def history(self, known: dict[int, float] | None = None) -> Array:
        """Return the mean power behind the analyser, (snapshots,). `known` ones are reused."""
        setup, grid, means = self.setup, self.grid, dict(known or {})
        is_large_picture = grid.shape[0] > 1 and max(grid.shape) > _MOST_AVERAGED
        if is_large_picture and setup.optics.pixels and not self.solver.diffraction:
            grid = setup.grid(_MOST_AVERAGED)
        for index in self._meter.over([k for k in range(len(self.run.times)) if k not in means]):
            sums = self.summed(self.medium(index, grid), self.source)
            means[index] = float(grid.mean(sums[int(setup.is_mirrored), 0]))
        return np.array([means[index] for index in range(len(self.run.times))])

    def spectrum(self, wavelengths: Sequence[float] | Array, index: int = -1) -> dict[str, Array]:
        """Return the mean of each of `Light.maps` by name, (wavelengths,). These are in metres."""
        wavelengths = np.asarray(wavelengths, dtype=float).ravel()
        if not 1e-8 <= wavelengths.min() <= wavelengths.max() < 1e-1:
            raise InputError("a spectrum's wavelengths are in metres. Write 550e-9 for 550 nm.")
        diffracts, oblique, known = self._purpose
        if not np.array_equal(wavelengths, known):  # other light may need another method
            own = Bench(self.run, diffracts, self.progress, oblique, wavelengths, **self._keys)
            self.others["spectrum"], own._sampler = own, self._sampler
            return own.spectrum(wavelengths, index)
        setup, medium, rays = self.setup, self.medium(index), self.rays(wavelengths)
        self.ask("spectrum", index, rays)
        found: list[Array] = []
        at_once = max(AT_ONCE // medium.order.shape[1], 1) if not setup.optics.condenser else 1
        for start in self._meter.over(range(0, len(rays), at_once)):
            some = rays[start : start + at_once]
            if setup.optics.condenser:
                sums = self.summed(medium, Source.line(some.wavelength.item()))
            else:
                sums = self.solver.powers(medium, some)
            straight = retardation_and_phase(setup, medium, some, self.grid.shape)[:2]
            found.append(self.grid.mean(np.array([*sums[:2], *straight, *sums[2:]])))
        return dict(zip(MAPS, np.concatenate(found, axis=1), strict=True))

    @cached_property
    def _grid_of_cone(self) -> Grid:
        # A prime, so that the columns do not all meet a pattern at one place of its period.
        return self.setup.grid(self.setup.optics.pixels or (7 if self.grid.shape[0] > 1 else 17))

    def for_a_far_field(self) -> "Bench":
        """Return a bench like this one, with diffraction."""
        if "far field" not in self.others:
            self.others["far field"] = Bench(self.run, True, self.progress, **self._keys)
        return self.others["far field"]

    def for_a_cone(self) -> "Bench":
        """Return the bench of a viewing cone, which is of plane waves."""
        if self.setup.is_cone and not (self.solver.diffraction or self.setup.optics.condenser):
            return self
        if "cone" not in self.others:
            keys: RawMapping = self._keys | {"na": None, "condenser": None}
            keys |= {"method": "auto"} if self.setup.optics.method in ("beam", "rcwa") else {}
            self.others["cone"] = Bench(self.run, False, self.progress, True, **keys)
        return self.others["cone"]

    def cone(self, incidences: Array, azimuths: Array, index: int = -1) -> Array:
        """Return the mean power behind the analyser, (incidences, azimuths), given in degrees."""
        if not np.all(np.abs(incidences) < 90):
            raise InputError("an incidence is measured from the normal. Give less than 90°.")
        if (own := self.for_a_cone()) is not self:
            return own.cone(incidences, azimuths, index)
        setup, medium = self.setup, self.medium(index, self._grid_of_cone)
        source = Source.evenly(setup.optics.illuminant, 20) if setup.is_white else self.source
        slants = setup.ambient * np.sin(np.radians(incidences))[:, None]
        directions = np.abs(slants), np.radians(azimuths) + np.pi * (slants < 0)
        rays = Rays.of(source.wavelengths[:, None, None], *directions)
        self.ask("cone", index, Rays.of(setup.wavelength, *directions))
        seen = self.solver.powers(medium, rays)[int(setup.is_mirrored)].mean(axis=1)
        return np.tensordot(source.weights[0], seen.reshape(-1, len(incidences), len(azimuths)), 1)
