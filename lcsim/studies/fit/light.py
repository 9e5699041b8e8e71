"""The optical quantities that data ask for, at their wavelengths and places."""

import numpy as np

from lcsim.errors import InputError
from lcsim.optics import Bench
from lcsim.optics.light import POWERS
from lcsim.optics.medium import Medium
from lcsim.optics.phase import retardation_and_phase
from lcsim.results.run import Run
from lcsim.studies.fit.data import FRINGED, OPTICAL, WAVELENGTH, Data
from lcsim.tensors import Array

# Stands for the config's own light, which may be white.
_AS_CONFIGURED = 0.0
_STATES_AT_ONCE = 64


class OpticalModel:
    """Tables have the shape (states, quantities, wavelengths, places)."""

    def __init__(self, data: Data) -> None:
        optical = [each for each in data.series if each.quantity in OPTICAL]
        self.quantities = list(dict.fromkeys(each.quantity for each in optical))
        by_row = data.settings.get(WAVELENGTH, np.full(len(data), _AS_CONFIGURED))
        series = optical or data.series
        used = [by_row * 0 + s.wavelength if s.wavelength else by_row for s in series]
        self.wavelengths = np.unique(used)
        self._axes = [axis for axis in "yx" if axis in data.places]
        places = np.reshape([data.places[axis] for axis in self._axes], (-1, len(data))).T
        self._places, place_of = np.unique(places, axis=0, return_inverse=True)
        place_of = place_of.ravel() if self._axes else np.zeros(len(data), dtype=int)
        self.shape = len(self.quantities), len(self.wavelengths), max(len(self._places), 1)
        # For each optical series, where each row's value stands in a state's flattened table.
        self.entries: dict[str, Array] = {}
        for each, own in zip(optical, used, strict=False):
            at = self.quantities.index(each.quantity), self.wavelengths.searchsorted(own), place_of
            self.entries[each.label] = np.ravel_multi_index(at, self.shape)
        self._last: Bench | None = None

    @property
    def warnings(self) -> list[str]:
        """Of the last light that was computed. Its checks take time, so they wait for this."""
        return self._last.warnings() if self._last else []

    def _bench(self, run: Run, wavelength: float) -> Bench:
        if wavelength == _AS_CONFIGURED:
            return Bench(run)
        return Bench(run, spectrum=self.wavelengths[self.wavelengths > 0], wavelength=wavelength)

    def _at_places(self, values: Array, ticks: dict[str, Array]) -> Array:
        """The mean along the axes that the data lack."""
        from scipy.interpolate import RegularGridInterpolator

        for axis, given in zip(self._axes, self._places.T, strict=True):
            along = ticks[axis]
            if len(along) == 1:
                raise InputError(
                    f"the data have the column {axis}, along which the cell does not extend. Give "
                    f"the config a mesh that does; or if the cell is the same all along {axis}, "
                    f"skip the column with --column {axis}=ignore."
                )
            if given.min() < 2 * along[0] - along[1] or given.max() > 2 * along[-1] - along[-2]:
                raise InputError(
                    f"the data's {axis} runs from {given.min():g} to {given.max():g}, which is "
                    "outside the cell. Check its unit, and where the mesh has its origin."
                )
        others = tuple(k for k, axis in enumerate("yx") if axis not in self._axes)
        mean = values.mean(axis=others, dtype=float)
        if not self._axes:
            return mean[None]
        grid = [ticks[axis] for axis in self._axes]
        interpolant = RegularGridInterpolator(grid, mean, bounds_error=False, fill_value=None)
        return interpolant(self._places)

    def of_snapshots(self, run: Run) -> Array:
        table = np.empty((len(run.times), *self.shape))
        for j, wavelength in enumerate(self.wavelengths.tolist()):
            bench = self._bench(run, wavelength)
            for index in range(len(run.times)):
                light = bench.light(index)
                maps = {name: values[light.frame] for name, values in light.maps().items()}
                ticks = {"x": light.x[light.frame[1]], "y": light.y[light.frame[0]]}
                table[index, :, j] = [self._at_places(maps[q], ticks) for q in self.quantities]
            self._last = bench
        return table

    def can_batch(self, run: Run) -> bool:
        optics = run.config.optics
        diffracts = optics and (optics.na or optics.condenser or optics.method in ("beam", "rcwa"))
        return run.geometry.axes == (2,) and not (self._axes or diffracts or run.config.mesh.adapt)

    def _through(self, bench: Bench, medium: Medium, wavelengths: Array) -> Array:
        """(quantities, wavelengths, states)"""
        found, is_configured = {}, wavelengths[0] == _AS_CONFIGURED
        rays = bench.rays(bench.setup.wavelength if is_configured else wavelengths)
        if set(self.quantities) & set(FRINGED):
            if is_configured:
                powers = bench.summed(medium, bench.source)[:, :1]
            else:
                powers = bench.solver.powers(medium, rays)
            bench.ask("light", -1, rays)
            found = dict(zip(POWERS, powers, strict=True))
        if set(self.quantities) - set(FRINGED):
            straight = retardation_and_phase(bench.setup, medium, rays, None)
            found["retardation"], found["phase"] = straight[:2]
        return np.array([found[name] for name in self.quantities])

    def of_states(self, run: Run, Q: Array) -> Array:
        """For many states of a 1D cell at once, (states, nodes, d, d). It is far quicker so."""
        table, is_given = np.empty((len(Q), *self.shape)), self.wavelengths > 0
        for chosen in filter(np.any, (is_given, ~is_given)):
            bench = self._bench(run, self.wavelengths[chosen][0].item())
            for start in range(0, len(Q), _STATES_AT_ONCE):
                some = slice(start, start + _STATES_AT_ONCE)
                medium = bench.side_by_side(Q[some].swapaxes(0, 1))
                found = self._through(bench, medium, self.wavelengths[chosen])
                table[some, :, chosen] = np.moveaxis(found, -1, 0)[..., None]
            self._last = bench
        return table
