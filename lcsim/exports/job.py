"""One export of one state: it writes the files, and gathers what the user must know of them."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.exports import directors, permittivity
from lcsim.exports.destination import Destination, keeping_another
from lcsim.exports.slab import slab_of
from lcsim.inputs.config.plausibility import absurd_in_optics
from lcsim.inputs.document import dotted
from lcsim.inputs.sections.indices import GREEN
from lcsim.inputs.sections.optics import Optics
from lcsim.optics.indices import RefractiveIndices, has_indices, index_warnings, indices_of
from lcsim.results.analysis import grid
from lcsim.results.folder import FORMAT_VERSION
from lcsim.results.gridded import SUFFIXES, Gridded, spooled
from lcsim.results.run import Run


@dataclass
class Export:
    run: Run
    index: int
    shape: list[int] | None
    destination: Destination
    overwrite: bool = False
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _write(self, gridded: Gridded, paths: Sequence[Path]) -> None:
        may_replace = self.overwrite or self.destination.is_named
        with spooled(gridded, paths[0]) as spool:
            for path in paths:
                # The fields' .vti file has no more than it had in earlier releases.
                is_bare = path.suffix == ".vti" and "format_version" in gridded.facts
                spool.gridded = replace(gridded, facts={}) if is_bare else gridded
                with nullcontext() if may_replace else keeping_another(path, self.notes.append):
                    spool.write(path)
        self.files += paths

    def _describe(self, gridded: Gridded) -> None:
        self.notes.append("grid: {2} × {1} × {0} points along x, y and z".format(*gridded.shape))
        told = {name: fact for name, fact in gridded.facts.items() if np.ndim(fact) == 0}
        self.notes += [
            f"{name}: {fact if isinstance(fact, str) else format(fact, 'g')}"
            for name, fact in told.items()
        ]

    def fields(self, only_for_nemaktis: bool) -> None:
        run, place = self.run, self.destination
        if only_for_nemaktis and place.suffix in (".npz", ".h5"):
            raise InputError(f"-o {place.output}: Nemaktis reads .vti files. Use that suffix.")
        paths = place.paths("", (".npz", ".vti"), [".h5"])
        if not only_for_nemaktis:
            facts = {"time": run.times[self.index], "format_version": FORMAT_VERSION}
            self._write(replace(grid.fields(run, self.index, self.shape), facts=facts), paths)
        if only_for_nemaktis or not place.suffix:
            path = paths[0] if place.suffix else paths[0].with_name(f"{paths[0].stem}-nemaktis.vti")
            self._write(grid.fields(run, self.index, self.shape, for_nemaktis=True), [path])
        elif place.suffix == ".vti":
            self.notes.append(
                "Its Q is S (n nᵀ − I/3). For Nemaktis, which scales Q otherwise, add --nemaktis."
            )
        if np.isnan(run.rows("u", self.index).between(0, 1)).all():
            self.notes.append("It has no potential. A run with 'time: {end: 0}' computes that.")

    def static_permittivity(self) -> None:
        gridded = permittivity.static(self.run, self.index, self.shape)
        self._write(gridded, self.destination.paths("-permittivity-static", SUFFIXES))
        self._describe(gridded)

    def _indices(self, optics: Optics, wavelength: float) -> RefractiveIndices | None:
        material = self.run.config.material
        if not has_indices(material, optics):
            return None
        indices = indices_of(material, optics, self.run.path)
        self.warnings += index_warnings(material, optics, indices, (wavelength, wavelength))
        self.warnings += [f"{dotted(key)}: {text}." for key, text in absurd_in_optics(optics)]
        return indices

    def optical_permittivity(self, optics: Optics) -> None:
        if isinstance(wavelength := optics.wavelength, str):
            raise InputError("white light has no one permittivity. Give --wavelength, as in 550.")
        if not (indices := self._indices(optics, wavelength)):
            raise InputError(
                f"{self.run.path} has no refractive indices. "
                "Give them, as in --set optics.n_o=1.5 --set optics.n_e=1.7."
            )
        if optics.thickness and 2 in self.run.axes:
            self.warnings.append("optics.thickness is not applied: the grid has the mesh's size.")
        gridded = permittivity.optical(self.run, self.index, self.shape, indices, wavelength)
        kind = f"-permittivity-{wavelength * 1e9:.10g}nm"
        self._write(gridded, self.destination.paths(kind, SUFFIXES))
        self._describe(gridded)
        if indices.absorbs and any(path.suffix != ".npz" for path in self.files):
            self.notes.append("complex: .vti and .h5 files have eps_xx_real, eps_xx_imag and so on")

    def director(self, program: str, optics: Optics) -> None:
        run, is_dtmm = self.run, program == "dtmm"
        paths = self.destination.paths(f"-director-{program}", [".npz" if is_dtmm else ".vti"])
        slab = slab_of(run, self.index, self.shape, optics.thickness, at_centres=is_dtmm)
        signs = directors.Signs(len(slab.ticks[0]), len(slab.ticks[1]))
        if is_dtmm:
            gridded = directors.for_dtmm(run, self.index, slab)
        else:
            gridded = directors.for_nemaktis(run, self.index, slab, signs)
        self._write(gridded, paths)
        self._describe(gridded)
        self.warnings += slab.warnings
        if signs.jumps:
            self.warnings.append(
                f"the sign of n jumps between {signs.jumps:,} pairs of neighbours, as it must "
                "around a half defect. Do not interpolate it as a DirectorField; Q has no sign."
            )
        at = GREEN if isinstance(optics.wavelength, str) else optics.wavelength
        arguments, title = "no=N_O, ne=N_E, nhost=N_HOST", "Load it, with your own indices:"
        if indices := self._indices(optics, at):
            host = np.sqrt(indices.permittivities(np.array([np.nan]), at)[0].real.item())
            arguments = f"no={indices.n_o(at):.6g}, ne={indices.n_e(at):.6g}, nhost={host:.6g}"
            title = f"Load it, with the indices at {at * 1e9:g} nm:"
            if indices.absorbs:
                self.warnings.append("a director file has no dye. --permittivity optical has it.")
        lines = directors.lines_that_load(program, paths[0], arguments)
        self.notes += [title, *(f"    {line}" for line in lines)]
