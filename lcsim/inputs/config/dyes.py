"""Which column of a table holds a dye's absorption, and the k of n + ik that it gives."""

import math
import re
from typing import NamedTuple

import numpy as np

from lcsim.inputs import units
from lcsim.inputs.tables import Table, span
from lcsim.tensors import Array

EXTINCTION_KEYS = ("k_o", "k_e")
_K, _ALPHA, _ABSORBANCE = "k", "alpha", "absorbance"
_QUANTITIES = {
    _K: r"k|κ|kappa|extinction(coeff?(icient)?|index)?|im(ag)?n|nimag",
    _ALPHA: r"α|alpha|(absorption|attenuation)(coeff?(icient)?)?|abscoeff?",
    _ABSORBANCE: r"a|abs|absorbance|od|opticaldensity|extinktion",
}
_DIRECTIONS = {"k_e": r"e|par(a|allel)?|extraordinary", "k_o": r"o|perp(endicular)?|ordinary"}
_SIGNS = {"⊥": "perp", "⟂": "perp", "∥": "par", "‖": "par", "||": "par", "//": "par"}
# A spectrometer's baseline may be this far below zero, as a part of the peak.
_BASELINE = 0.02


class _Column(NamedTuple):
    # Each is empty where the header does not say.
    quantity: str
    key: str
    unit: str


def _plain(text: str) -> str:
    for sign, word in _SIGNS.items():
        text = text.replace(sign, word)
    return re.sub(r"[\W_]", "", text).lower()


def _column(table: Table, k: int) -> _Column:
    name, unit = _plain(table.names[k]), table.units[k]
    either_way = "|".join(_DIRECTIONS.values())
    if re.fullmatch(either_way, name):  # 'para' is no A along the director
        return _Column("", "", unit)
    if unit == "/":  # all that is left of 'k//'
        name, unit = f"{name}par", ""
    elif re.fullmatch(either_way, _plain(unit)):  # as in 'k (∥)'
        name, unit = name + _plain(unit), ""
    elif re.fullmatch(_QUANTITIES[_K], _plain(unit)):  # as in 'extinction coefficient, k'
        name, unit = name if re.fullmatch(_QUANTITIES[_K], name) else f"{name}?", ""
    for quantity, words in _QUANTITIES.items():
        for key, way in [("", ""), *_DIRECTIONS.items()]:
            if re.fullmatch(f"({words})({way})|({way})({words})", name):
                return _Column(quantity, key, unit)
    return _Column("", "", unit)


def column_for(table: Table, others: dict[int, str], key: str) -> int:
    """A column that names no direction serves only if it is the one column of absorption."""
    known = {k: found for k in others if (found := _column(table, k)).quantity}
    own = [k for k, found in known.items() if found.key == key]
    if not any(found.key for found in known.values()):
        own = list(known)
    for quantity in _QUANTITIES:  # k itself comes before what must be converted
        if len(chosen := [k for k in own if known[k].quantity == quantity]) == 1:
            return chosen[0]
        if chosen:
            break
    listed = ", ".join(others.values())
    if own:
        raise ValueError(f"say with 'column' which of its columns to take: {listed}")
    raise ValueError(
        f"it has no column headed {key}, only {listed or 'the wavelength'}. "
        "Head one so, or name it with 'column'"
    )


def _per_metre(name: str, unit: str) -> float:
    """What one of an absorption coefficient's unit is, as the α of I = I0 exp(−αz)."""
    decibels = re.match(r"dB\s*", unit, re.I)
    rest = re.sub(r"^(/|per\b)", "1/", unit[decibels.end() :] if decibels else unit)
    if not units.is_of_kind(rest := units.as_spelt(rest, "1/m"), "1/m"):
        has = f"is in {unit}, which is no inverse length" if unit else "has no unit"
        raise ValueError(
            f"'{name}' {has}. If it is the α of I = I0 exp(−αz), give its unit, as in "
            "'alpha (1/um)'. If it is the k of n + ik, head it 'k'"
        )
    return units.factor(rest, "1/m") * (math.log(10) / 10 if decibels else 1)


def as_extinction(
    table: Table, column: int, wavelengths: Array, values: Array, key: str
) -> tuple[Array, list[str]]:
    """The k of n + ik at these wavelengths in metres, and how it was got."""
    name, (quantity, own_key, unit) = table.names[column], _column(table, column)
    facts = [f"it is headed as {own_key}, and taken for {key}"] * (own_key not in ("", key))
    if quantity == _ABSORBANCE or re.fullmatch(r"a\.?u\.?|od|abs", unit, re.I):
        raise ValueError(
            f"'{name}' is an absorbance or has no scale, so it depends on the sample. From the "
            "absorbance A of a thickness d, less the blank's, give k = ln(10) A λ / (4π d)"
        )
    if re.search(r"mol|\bM\b", unit):
        raise ValueError(
            f"'{name}' is per mole of dye. With its concentration c, give k = ln(10) ε c λ / 4π"
        )
    if quantity == _ALPHA:
        facts.append(f"k = αλ/4π, from the α of I = I0 exp(−αz), {span(values, unit)}")
        values = values * _per_metre(name, unit) * wavelengths / (4 * np.pi)
    elif unit not in ("", "1") and not re.fullmatch(r"(dimension|unit)less|none", unit, re.I):
        raise ValueError(
            f"'{name}' is in {unit}, and the k of n + ik has no unit. Give k itself; or if this "
            "is the α of I = I0 exp(−αz), head it as in 'alpha (1/cm)'"
        )
    if (least := values.min()) < -_BASELINE * values.max():
        raise ValueError(
            f"'{name}' gives k = {least:.3g}, which would amplify. Give the k of n + ik, from 0: "
            "correct its baseline, or its sign if it is that of n − ik"
        )
    below = np.count_nonzero(values < 0)
    facts += [f"{below} value(s) just under 0 are taken as 0"] * bool(below)
    return values.clip(0), facts
