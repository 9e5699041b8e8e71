"""From a column's cells to its numbers. The file itself must prove what `2,110` means."""

import re
from collections.abc import Sequence

import numpy as np

from lcsim.inputs.tables.cells import WITH_UNIT, Cell, Sheet
from lcsim.inputs.units import factor
from lcsim.tensors import Array

MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
# Each is searched for in numerals that stand one to a line.
_EITHER = {mark: re.compile(rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.M) for mark in ".,"}
_DECIMAL = {
    mark: re.compile(
        rf"^(?![-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$)[^{mark}\n]*[{mark}][^.,\n]*$"
        rf"|^.*[{other}].*[{other}].*$",
        re.M,
    )
    for mark, other in _OTHER.items()
}
# One reading is accepted if the column's largest number over its smallest is so many times less.
_EVENER = 20


def without_units(cells: Sequence[Cell]) -> tuple[list[Cell], list[str]]:
    """Numerals, and the unit that each has in its cell."""
    if not re.search(r"[^-+.,0-9eE ']", "".join(c for c in cells if isinstance(c, str))):
        return list(cells), [""] * len(cells)
    found = [WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None for cell in cells]
    numerals = [each["number"] if each else cell for each, cell in zip(found, cells, strict=True)]
    return numerals, [each["unit"] or "" if each else "" for each in found]


def _lines(numerals: Sequence[Cell]) -> str:
    return "\n".join(each for each in numerals if isinstance(each, str))


def proved_marks(numerals: Sequence[Cell]) -> dict[str, str]:
    """Each mark that is certainly the decimal one somewhere, with a numeral in which it is."""
    text = _lines(numerals)
    if "," not in text and "." not in text:
        return {}
    return {mark: found[0] for mark in ".," if (found := _DECIMAL[mark].search(text))}


def to_numbers(numerals: Sequence[Cell], mark: str) -> Array:
    table = str.maketrans({mark: ".", _OTHER[mark]: "", " ": "", "'": "", "d": "e", "D": "e"})
    return np.array([c.translate(table) if isinstance(c, str) else c for c in numerals], float)


def _by_neighbours(numerals: Sequence[Cell], mark: str) -> str | None:
    """The decimal mark, if the numbers without one tell it: 920 goes on to 2110, not to 2.11."""
    is_marked = np.array([isinstance(each, str) and mark in each for each in numerals])
    sizes = np.abs(to_numbers(numerals, mark))
    whole, marked = sizes[~is_marked & (sizes > 0)], sizes[is_marked]
    if not len(whole):
        return None
    as_decimals, as_thousands = (
        np.exp(np.ptp(np.log(np.append(whole, scale * marked)))) for scale in (1, 1000)
    )
    if as_thousands * _EVENER < as_decimals and whole.max() < 1000:
        return _OTHER[mark]
    # Had it marked thousands, it would stand in these too.
    return mark if as_decimals * _EVENER < as_thousands or whole.max() >= 1000 else None


def decimal_mark(
    numerals: Sequence[Cell], elsewhere: set[str], sheet: Sheet, given: str | None, fix: str
) -> tuple[str, str]:
    """That of a column, and a note if it took more than the column's own numerals to tell.

    `elsewhere` are the marks that other columns prove. Raises a ValueError with the numeral that
    is at fault, and the problem.
    """
    own, text = proved_marks(numerals), _lines(numerals)
    if given and _OTHER[given] in own:
        raise ValueError(own[_OTHER[given]], "has the other decimal mark. Check which it is")
    if len(own) == 2:
        problem = f"and '{own['.']}' mix decimal commas and points. Use one kind"
        raise ValueError(own[","], problem)
    ambiguous = {mark: found[0] for mark in ",." if (found := _EITHER[mark].search(text))}
    if given or own or not ambiguous:
        decimal = given or next(iter(own), ".")
    elif len(elsewhere) == 1:
        decimal = next(iter(elsewhere))
    else:
        (mark, numeral), is_continental = next(iter(ambiguous.items())), sheet.separator == ";"
        told = _by_neighbours(numerals, mark) if len(ambiguous) == 1 else None
        if mark == "." and (told != "," or sheet.separator == ","):
            return ".", ""
        # Semicolons part the columns where the comma is the decimal mark.
        decimal = "," if is_continental and not told else told or ""
        decimal *= mark == "," or is_continental
        if not decimal:
            first, second = (to_numbers([numeral], each)[0] for each in (mark, _OTHER[mark]))
            raise ValueError(numeral, f"may be {first:g} or {second:g}. {fix}")
    shown = ambiguous.get(_OTHER[decimal]) or (not own and ambiguous.get(","))
    return decimal, f"'{shown}' is {to_numbers([shown], decimal)[0]:g}" if shown else ""


def in_one_unit(values: Array, units: list[str], heading: str) -> tuple[Array, str]:
    """For a column whose cells have units of their own. Raises a ValueError as above."""
    unit = heading or next(filter(None, units), "")
    if not any(units):
        return values, unit
    scales = {unit: 1.0, "": 1.0}
    if not heading and any(value and not own for value, own in zip(values, units, strict=True)):
        bare = next(v for v, own in zip(values, units, strict=True) if v and not own)
        raise ValueError(f"{bare:g}", f"has no unit, where other cells have {unit}. Give it one")
    for own in set(units) - set(scales):
        try:
            scales[own] = factor(own, unit)
        except ValueError:
            raise ValueError(own, f"is not a unit like the column's, {unit}. Correct it") from None
    return values * [scales[own] for own in units], unit
