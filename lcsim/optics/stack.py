"""What stands between the lamp and the detector. The config decides it, and no method does."""

from dataclasses import dataclass

import numpy as np

from lcsim.inputs.sections.indices import as_cauchy
from lcsim.inputs.sections.optics import Layer, Mirror, Optics
from lcsim.optics import polarisation
from lcsim.optics.polarisation import Filter
from lcsim.optics.waves import Rays
from lcsim.tensors import Array

_GLASS = Layer(type="glass")


def names_a_real_stack(optics: Optics) -> bool:
    """Retarders alone do not: they may stand for the wave plates of an ideal bench."""
    is_bare = any(optics.names(side) and not getattr(optics, side) for side in ("below", "above"))
    reflects = any(not layer.type.endswith("plate") for layer in optics.below + optics.above)
    is_named = optics.names("incidence") or optics.ambient or optics.polarisers
    return bool(is_named or is_bare or reflects)


def has_laminated_polarisers(optics: Optics, is_cone: bool) -> bool:
    if optics.polarisers:
        return optics.polarisers == "laminated"
    has_sheets = optics.polariser != "none" or optics.analyser not in (None, "none")
    # In so dense an ambient the sheets have no faces, and the cell is as if between them.
    return (is_cone and has_sheets) or (optics.ambient or 1) >= optics.polariser_index


@dataclass(frozen=True)
class Stack:
    # No face of an ideal stack reflects, as in the Jones calculus of textbooks.
    is_ideal: bool
    ambient: float
    # The index of laminated polarisers. None if they stand in the beam.
    sheets: float | None
    polariser: Filter
    analyser: Filter
    # What a polariser passes of the polarisation that it should block.
    leak: float
    below: tuple[Layer, ...]
    above: tuple[Layer, ...]
    mirror: Mirror | None

    @classmethod
    def of(cls, optics: Optics, is_ideal: bool, is_laminated: bool) -> "Stack":
        ambient, is_mirrored = optics.ambient or 1.0, optics.mirror is not None
        glass = () if is_ideal or optics.ambient else (_GLASS,)
        dark = polarisation.crossed(optics.polariser, is_mirrored)
        return cls(
            is_ideal,
            ambient,
            max(optics.polariser_index, ambient) if is_laminated and not is_ideal else None,
            optics.polariser,
            dark if optics.analyser is None else optics.analyser,
            1 / optics.extinction_ratio if optics.extinction_ratio else 0.0,
            tuple(optics.below) if optics.names("below") else glass,
            tuple(optics.above) if optics.names("above") else () if is_mirrored else glass,
            optics.mirror,
        )

    @property
    def is_mirrored(self) -> bool:
        return self.mirror is not None

    @property
    def absorbs(self) -> bool:
        return any(each.k for each in (*self.below, *self.above, self.mirror) if each)

    def metal(self, wavelength: Array) -> Array:
        """The mirror's permittivity."""
        assert self.mirror is not None
        if not self.mirror.n:  # a perfect conductor
            return np.array(-1e16 + 0j)
        return (as_cauchy(self.mirror.n)(wavelength) + 1j * self.mirror.k) ** 2

    def entering(self, rays: Rays) -> list[Array]:
        """Polarisations (2, rays, 1) whose intensities add, to 1."""
        passed = polarisation.passed(self.polariser, rays, self.sheets, leak=self.leak)
        total = 2 if self.polariser == "none" else 1 + self.leak
        return [each / total**0.5 for each in passed]

    def leaving(self, rays: Rays) -> list[Array]:
        return polarisation.passed(self.analyser, rays, self.sheets, self.is_mirrored, self.leak)

    def turn(self, ray: Rays, orders: Rays) -> Array:
        """The angles from the frames of orders to their ray's that keep the analyser's axis."""
        axis = 0.0 if isinstance(self.analyser, str) else self.analyser
        sheets = None if isinstance(self.analyser, str) else self.sheets
        own, others = (polarisation.angle_of(axis, each, sheets) for each in (ray, orders))
        return own - others
