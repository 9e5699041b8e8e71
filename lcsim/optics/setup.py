"""What a run and its `optics` section decide: the indices, the method, and the grid."""

import math
from collections.abc import Iterator

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.plausibility import absurd_in_optics
from lcsim.inputs.document import dotted
from lcsim.inputs.sections.indices import GREEN, Cauchy, as_cauchy
from lcsim.inputs.sections.material import DISPERSIONS, FORMER_VALUES, NAMED_MATERIALS, Material
from lcsim.inputs.sections.optics import Layer, Optics
from lcsim.optics.polarisation import crossed
from lcsim.optics.stack import RefractiveIndices
from lcsim.results.analysis.grid import check_grid_size
from lcsim.results.run import Run
from lcsim.tensors import Array

# An aperture or a method may come from the config, where leaving out a flag does not reach.
WITHOUT_DIFFRACTION = (
    "leave out --na, --orders and --focal-spot, and add --set optics.na=null --method auto"
)
_PIXELS = 96
# For diffraction: across a cross-section, and across a picture.
_MOST_PIXELS = (8192, 320)
# Where the dispersions of the built-in materials were measured, with a margin.
_MEASURED = (380e-9, 800e-9)


def _index(material: Material | None, given: float | Cauchy | None, key: str) -> Cauchy | None:
    if given:
        return as_cauchy(given)
    if material is None or (own := getattr(material, key)) is None:
        return None
    if material.name and own == NAMED_MATERIALS[material.name][key]:
        return Cauchy(DISPERSIONS[material.name][key]).through(own)
    return as_cauchy(own)


class Setup:
    def __init__(
        self, run: Run, optics: Optics, diffracts: bool, oblique: bool, spectrum: Array
    ) -> None:
        self.run, self.optics, material = run, optics, run.config.material
        n_o, n_e = (_index(material, getattr(optics, key), key) for key in ("n_o", "n_e"))
        if not (n_o and n_e):
            raise InputError(
                f"{run.path} has no refractive indices. Give --n-o and --n-e, "
                "or --config with a file that has n_o and n_e under 'optics'."
            )
        inclusions = as_cauchy(optics.inclusions) if optics.inclusions else None
        self.substance = RefractiveIndices(n_o, n_e, inclusions)
        self.is_white = isinstance(optics.wavelength, str)
        # For what has no meaning in white light, such as a phase.
        self.wavelength = GREEN if self.is_white else float(optics.wavelength)
        used = [*spectrum, *((380e-9, 780e-9) if self.is_white else [self.wavelength])]
        self._band = min(used), max(used)
        self.ambient, self.is_mirrored = optics.ambient or 1.0, optics.mirror is not None
        dark = crossed(optics.polariser, self.is_mirrored)
        self.analyser = dark if optics.analyser is None else optics.analyser
        self.slant = self.ambient * math.sin(math.radians(abs(optics.incidence)))
        self.azimuth = math.radians(optics.azimuth + 180 * (optics.incidence < 0))
        filled = run.points[np.unique(run.cells[run.liquid_crystal])]
        self._lower, self._extent = filled.min(axis=0), np.ptp(filled, axis=0)
        self.unit = run.config.mesh.length_unit
        self.thickness = self._thickness()
        self.method = self._method(diffracts, oblique)
        self.below, self.above = list(optics.below), list(optics.above)
        if self.method == "berreman" and not optics.ambient:
            self.below = self.below or [Layer(type="glass")]
            self.above = self.above or [Layer(type="glass")] * (not self.is_mirrored)

    def cover(self, wavelengths: Array) -> None:
        """Widens the band of wavelengths in use, which `warnings` checks."""
        if not 1e-8 <= wavelengths.min() <= wavelengths.max() < 1e-1:
            raise InputError("a spectrum's wavelengths are in metres. Write 550e-9 for 550 nm.")
        self._band = min(self._band[0], wavelengths.min()), max(self._band[1], wavelengths.max())

    def _thickness(self) -> float:
        run = self.run
        if self.optics.thickness:
            return self.optics.thickness
        if 2 in run.geometry.axes and run.config.mesh.unit:
            return float(self._extent[-1] * self.unit)
        raise InputError(f"{run.path} has no thickness in real units. Give --thickness, in µm.")

    @property
    def has_bragg_band(self) -> bool:
        """Whether a cholesteric reflects at or near the wavelengths in use."""
        material, substance = self.run.config.material, self.substance
        if not (material and material.pitch and 2 in self.run.geometry.axes):
            return False
        shortest, longest = self._band
        band = abs(material.pitch) * (substance.n_o(GREEN) + substance.n_e(GREEN)) / 2
        return bool(shortest / 2 < band < 2 * longest)

    def _method(self, diffracts: bool, oblique: bool) -> str:
        optics, run = self.optics, self.run
        if not (diffracts or optics.na or optics.method == "beam"):
            has_layers = any(
                not each.type.endswith("plate") for each in optics.below + optics.above
            )
            reflects = optics.ambient or has_layers or self.is_mirrored or self.has_bragg_band
            wanted = "berreman" if reflects or oblique or self.slant else "jones"
            return wanted if optics.method == "auto" else optics.method
        if optics.method not in ("auto", "beam"):
            raise InputError(f"the method {optics.method} has no diffraction. Give --method beam.")
        if self.slant:
            raise InputError(
                "diffraction is for light along z. Give --incidence 0, or do without it: "
                f"{WITHOUT_DIFFRACTION}."
            )
        if not run.config.mesh.unit:
            raise InputError(
                f"{run.path} has no width in real units, which diffraction needs. "
                "Simulate it again with mesh.unit."
            )
        return "beam"

    def _layers(self) -> int:
        run = self.run
        if 2 not in run.geometry.axes:
            return 1
        heights = np.ptp(run.points[run.cells[run.liquid_crystal], -1], axis=1)
        mean_height = np.average(heights, weights=run.geometry.volumes()[run.liquid_crystal])
        cells = run.degree * self._extent[-1] / mean_height
        least = {1: 1000 if self.method == "jones" else 400, 2: 200, 3: 64}[run.geometry.dimension]
        return max(least, round(cells) * (4 if run.geometry.dimension == 1 else 1))

    def ticks(self, pixels: int | None = None) -> list[Array]:
        """The x, y and z of the grid, in the mesh's unit. An axis that the mesh lacks has one."""
        axes = self.run.geometry.axes
        widths = [length for axis, length in zip(axes, self._extent, strict=True) if axis != 2]
        across, wanted = max(widths, default=1), _PIXELS
        if self.method == "beam" and widths:
            needed = 2.5 * across * self.unit / (400e-9 if self.is_white else self.wavelength)
            wanted = min(max(wanted, math.ceil(needed)), _MOST_PIXELS[len(widths) - 1])
        pixels = pixels or self.optics.pixels or wanted
        layers = self.optics.layers or self._layers()
        counts = [
            layers if axis == 2 else max(2, round(pixels * length / across))
            for axis, length in zip(axes, self._extent, strict=True)
        ]
        check_grid_size(counts, "--pixels or --layers")
        ticks = [np.zeros(1)] * 3
        for axis, low, length, n in zip(axes, self._lower, self._extent, counts, strict=True):
            ticks[axis] = low + length * (np.arange(n) + 0.5) / n
        return ticks

    def describe(self) -> str:
        def named(given: float | str) -> str:
            return given if isinstance(given, str) else f"{given:g}°"

        optics = self.optics
        parts = [f"polariser {named(optics.polariser)}", f"analyser {named(self.analyser)}"]
        parts.append("white light" if self.is_white else f"{self.wavelength * 1e9:g} nm")
        parts += [f"{optics.incidence:g}° from z towards {optics.azimuth:g}°"] * bool(self.slant)
        return ", ".join(parts + [f"NA {optics.na or 0:g}"] * bool(optics.na))

    def warnings(self) -> Iterator[str]:
        optics, material = self.optics, self.run.config.material
        yield from (f"{dotted(key)} {problem}." for key, problem in absurd_in_optics(optics))
        is_measured = _MEASURED[0] <= self._band[0] and self._band[1] <= _MEASURED[1]
        if material and material.name and not (optics.n_o and optics.n_e):
            former, now = FORMER_VALUES.get(material.name, {}), NAMED_MATERIALS[material.name]
            if (material.n_o, material.n_e) == (former.get("n_o", 0), former.get("n_e", 0)):
                yield (
                    f"these results carry {material.name}'s indices for 642 nm. "
                    f"For 550 nm, give --n-o {now['n_o']} --n-e {now['n_e']}."
                )
            elif material.n_e == now["n_e"] and not is_measured:
                yield (
                    f"{material.name}'s indices are extrapolated from visible light. "
                    "Give --n-o and --n-e for one wavelength, or tables as optics.n_o and n_e."
                )
        if self.method != "berreman":
            if self.has_bragg_band:
                yield (
                    f"the pitch is near the wavelength, and the method {self.method} has no Bragg "
                    "reflection."
                )
            if any(each.type == "coating" for each in [*self.below, *self.above]):
                yield f"the method {self.method} has no reflections, so the coatings do nothing."
        if self.run.geometry.axes != (2,) and self.slant:
            shift = self.thickness * math.tan(math.asin(min(self.slant / 1.55, 0.99)))
            if shift > 0.1 * self._extent[0] * self.unit:
                yield (
                    f"a ray crosses {shift * 1e6:.2g} µm sideways in the cell, but each column is "
                    "taken as a stack of its own. Detail finer than that is not right."
                )
