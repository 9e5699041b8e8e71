"""The optical constants of the liquid crystal, from its material and the `optics` section."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.sections.indices import Cauchy, Tabulated, as_cauchy, as_curve
from lcsim.inputs.sections.material import DISPERSIONS, FORMER_VALUES, NAMED_MATERIALS, Material
from lcsim.inputs.sections.optics import Optics
from lcsim.tensors import Array

# Where the dispersions of the built-in materials were measured, with a margin.
_MEASURED = (380e-9, 800e-9)


@dataclass(frozen=True)
class RefractiveIndices:
    n_o: Cauchy
    n_e: Cauchy
    inclusions: Cauchy | None
    k_o: Cauchy | Tabulated | None = None
    k_e: Cauchy | Tabulated | None = None

    @property
    def absorbs(self) -> bool:
        return bool(self.k_o or self.k_e)

    def mean(self, wavelength: Array | float) -> Array:
        return (self.n_o(wavelength) + self.n_e(wavelength)) / 2

    def permittivities(self, order: Array, wavelength: Array | float) -> tuple[Array, Array]:
        """Across and along the director, in the precision of `order`, and complex with a dye.

        Their difference goes with the order, which is 1 in the bulk and NaN in an inclusion.
        """
        dtype = np.result_type(order, np.complex64) if self.absorbs else order.dtype
        across, along = (
            np.asarray(n(wavelength) + 1j * k(wavelength).clip(0) if k else n(wavelength), dtype)
            ** 2
            for n, k in ((self.n_o, self.k_o), (self.n_e, self.k_e))
        )
        mean, is_empty = (along + 2 * across) / 3, np.isnan(order)
        if (self.inclusions or self.absorbs) and is_empty.any():
            host = self.inclusions(wavelength) ** 2 if self.inclusions else mean.real
            mean = np.where(is_empty, np.asarray(host, dtype), mean)
        third = np.where(is_empty, 0, order) * ((along - across) / 3)
        found = mean - third, mean + 2 * third
        for each in found if self.absorbs else ():
            each.imag = each.imag.clip(0)  # an order above the bulk's must not amplify
        return found


def _index(material: Material | None, given: float | Cauchy | None, key: str) -> Cauchy | None:
    if given:
        return as_cauchy(given)
    if material is None or (own := getattr(material, key)) is None:
        return None
    if material.name and own == NAMED_MATERIALS[material.name][key]:
        return Cauchy(DISPERSIONS[material.name][key]).through(own)
    return as_cauchy(own)


def has_indices(material: Material | None, optics: Optics | None) -> bool:
    return all(_index(material, getattr(optics, key, None), key) for key in ("n_o", "n_e"))


def indices_of(material: Material | None, optics: Optics, owner: object) -> RefractiveIndices:
    """`owner` is what an error names."""
    n_o, n_e = (_index(material, getattr(optics, key), key) for key in ("n_o", "n_e"))
    if not (n_o and n_e):
        lacking = "n_e" if n_o else "n_o" if n_e else "refractive indices"
        flags = "--n-e" if n_o else "--n-o" if n_e else "--n-o and --n-e"
        raise InputError(
            f"{owner} has no {lacking}. Give {flags}, "
            "or --config with a file that has n_o and n_e under 'optics'."
        )
    given = [
        getattr(material, key, None) if getattr(optics, key) is None else getattr(optics, key)
        for key in ("k_o", "k_e")
    ]
    inclusions = as_cauchy(optics.inclusions) if optics.inclusions else None
    return RefractiveIndices(n_o, n_e, inclusions, *(as_curve(k) if k else None for k in given))


def index_warnings(
    material: Material | None, optics: Optics, indices: RefractiveIndices, band: tuple[float, float]
) -> Iterator[str]:
    """For light between these two wavelengths."""
    if material and material.name and not (optics.n_o and optics.n_e):
        former, now = FORMER_VALUES.get(material.name, {}), NAMED_MATERIALS[material.name]
        if (material.n_o, material.n_e) == (former.get("n_o", 0), former.get("n_e", 0)):
            yield (
                f"these results carry {material.name}'s indices for 642 nm. "
                f"For 550 nm, give --n-o {now['n_o']} --n-e {now['n_e']}."
            )
        elif material.n_e == now["n_e"] and not _MEASURED[0] <= band[0] <= band[1] <= _MEASURED[1]:
            yield (
                f"{material.name}'s indices are extrapolated from visible light. "
                "Give --n-o and --n-e for one wavelength, or tables as optics.n_o and n_e."
            )
    # The eye sees next to nothing of white light beyond these.
    shortest, longest = (420e-9, 680e-9) if band == (380e-9, 780e-9) else band
    for name, k in (("k_o", indices.k_o), ("k_e", indices.k_e)):
        if isinstance(k, Tabulated):
            first, last = k.wavelengths[0], k.wavelengths[-1]
            if shortest < first * (1 - 1e-9) or longest > last * (1 + 1e-9):
                yield (
                    f"{name} is given from {first * 1e9:g} to {last * 1e9:g} nm, and keeps its "
                    "last value beyond. Extend its table to the wavelengths in use."
                )
