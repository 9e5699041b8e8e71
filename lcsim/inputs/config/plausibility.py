"""Plausibility checks: numbers that are valid but absurd, mostly by a wrong unit or exponent."""

from collections.abc import Iterator
from typing import NamedTuple

from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Key
from lcsim.inputs.sections.indices import GREEN, Cauchy, Tabulated, as_cauchy
from lcsim.inputs.sections.material import Material
from lcsim.inputs.sections.optics import Optics


class Range(NamedTuple):
    """Wider than anything measured, so that only a mistake falls outside."""

    low: float
    high: float
    unit: str
    usual: str


_ELASTIC = Range(5e-14, 5e-10, "N", "elastic constants are near 1e-11 N, or 10 pN")
_FLEXO = Range(0, 1e-7, "C/m", "flexoelectric coefficients are near 1e-11 C/m")
_BULK = Range(10, 1e10, "J/m³", "bulk coefficients are near 1e6 J/m³")
_PERMITTIVITY = Range(1, 1e5, "", "a relative permittivity is at least 1, and mostly under 100")
_INDEX = Range(1.2, 2.5, "", "a liquid crystal's indices lie between 1.4 and 2")
_ANY_INDEX = Range(1, 5, "", "clear materials have indices from 1 to 4")
_ANCHORING = Range(1e-11, 0.1, "J/m²", "anchoring energies run from 1e-7 to 1e-2 J/m²")
_OF_MATERIAL = dict.fromkeys(("K11", "K22", "K33"), _ELASTIC) | {"K24": _ELASTIC._replace(low=0)}
_OF_MATERIAL |= dict.fromkeys(("e_flexo", "e1", "e3"), _FLEXO) | dict.fromkeys("bc", _BULK)
_OF_MATERIAL |= dict.fromkeys(("eps_par", "eps_perp"), _PERMITTIVITY)
_OF_MATERIAL |= dict.fromkeys(("n_o", "n_e"), _INDEX) | {
    "gamma1": Range(1e-3, 10, "Pa s", "viscosities are near 0.1 Pa s, or 100 mPa s"),
    "delta_chi": Range(1e-9, 1e-4, "", "in SI and by volume it is near 1e-6"),
    "pitch": Range(4e-9, 0.1, "m", "a pitch is at least several molecules long"),
}
_EXTINCTION = Range(0, 0.3, "", "a dye gives k near 0.01, which is αλ/4π and not α itself")
_ORDER = Range(0, 1, "", "an order parameter is at most 1")
_WAVELENGTH = Range(1.5e-7, 0.1, "m", "visible light has 4e-7 to 7e-7 m")

# A key, and what is odd about it.
Finding = tuple[Key, str]


def _outside(
    key: Key, value: float | Cauchy | None, known: Range, at: float = GREEN
) -> Iterator[Finding]:
    number = float(as_cauchy(value)(at)) if isinstance(value, Cauchy) else value
    if number and not known.low <= abs(number) <= known.high:
        shown = f"{number:.4g} {known.unit}".rstrip()
        yield key, f"is {shown}, but {known.usual}. Check the number and its unit"


def _wavelength(optics: Optics | None) -> float:
    return GREEN if optics is None or isinstance(optics.wavelength, str) else optics.wavelength


def _absurd_dye(name: str, section: Material | Optics, at: float) -> Iterator[Finding]:
    k_o, k_e = (
        max(k.values) if isinstance(k, Tabulated) else float(as_cauchy(k or 0.0)(at))
        for k in (section.k_o, section.k_e)
    )
    for key, peak in (("k_o", k_o), ("k_e", k_e)):
        yield from _outside((name, key), peak, _EXTINCTION)
    if k_o > k_e > 0:
        yield (name, "k_e"), "is below k_o, as few dyes' is. Check which is which"


def absurd_in_optics(optics: Optics) -> Iterator[Finding]:
    yield from _outside(("optics", "wavelength"), at := _wavelength(optics), _WAVELENGTH)
    yield from _absurd_dye("optics", optics, at)
    for name in ("n_o", "n_e"):
        yield from _outside(("optics", name), getattr(optics, name), _INDEX, at)
    for name in ("ambient", "inclusions", "polariser_index"):
        yield from _outside(("optics", name), getattr(optics, name), _ANY_INDEX, at)
    for side in ("below", "above"):
        for k, layer in enumerate(getattr(optics, side)):
            for name in ("n", "n_e") if not layer.k else ():  # a metal's may be under 1
                yield from _outside(("optics", side, k, name), getattr(layer, name), _ANY_INDEX, at)


def absurd_numbers(config: Config) -> Iterator[Finding]:
    if config.optics:
        yield from absurd_in_optics(config.optics)
    if not config.material:
        return
    for name, known in _OF_MATERIAL.items():
        value = getattr(config.material, name)
        yield from _outside(("material", name), value, known, _wavelength(config.optics))
    yield from _absurd_dye("material", config.material, _wavelength(config.optics))
    n_o, n_e = (as_cauchy(n or 0) for n in (config.material.n_o, config.material.n_e))
    if n_o(GREEN) > n_e(GREEN) > 0:
        yield ("material", "n_e"), "is below n_o, as only a discotic's is. Check which is which"
    for name, index in (("n_o", n_o), ("n_e", n_e)):
        if any(1e-20 < abs(term) < 1e-11 for term in index.coefficients[1:2]):
            yield ("material", name), "has next to no dispersion. Cauchy's B and C are for λ in µm"
    if config.initial and config.initial.order:
        yield from _outside(("initial", "order"), config.initial.order.constant, _ORDER)
    for name, dielectric in config.dielectrics.items():
        key = ("dielectrics", name, "permittivity")
        yield from _outside(key, dielectric.permittivity, _PERMITTIVITY)
    for name, side in config.boundary.items():
        for strength in ("strength", "polar", "azimuthal") if side.anchoring else ():
            value = getattr(side.anchoring, strength)
            yield from _outside(("boundary", name, "anchoring", strength), value, _ANCHORING)
