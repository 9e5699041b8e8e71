"""A pattern file's coordinates: converted to one unit, and checked for repeated points."""

import re
from dataclasses import replace

import numpy as np

from lcsim.inputs.patterns.content import Column, Content, Hints, listed
from lcsim.inputs.patterns.names import COORDINATES, is_time, unit_spelt
from lcsim.inputs.patterns.orientation import Tensors
from lcsim.inputs.sections.conditions import describe_point
from lcsim.inputs.sections.mesh import METRES
from lcsim.inputs.units import factor
from lcsim.tensors import Array

# Pint has a length for these: a web page's pixel, and the astronomical unit.
_NO_LENGTHS = r"px|pixels?|pts?|points?|dots?|a\.? ?u\.?"


def _metres(column: Column, hints: Hints) -> float:
    """A unit may have a number before it, as for the spacing of a lattice."""
    match = re.fullmatch(r"(\d*\.?\d+(?:[eE][-+]?\d+)?)\s*(\D+)", column.unit)
    number, unit = (float(match[1]), match[2]) if match else (1.0, column.unit)
    try:
        metres = number * (METRES.get(unit_spelt(unit)) or factor(unit, "m"))
    except ValueError:
        metres = 0
    if not 0 < metres < np.inf or re.fullmatch(_NO_LENGTHS, unit, re.IGNORECASE):
        raise ValueError(
            f"'{column.name}' is in '{column.unit}', which is no unit of length. Give the length "
            f"that 1 stands for; for 0.5 µm that is {hints.with_unit([column], '0.5 um')}"
        )
    return metres


def _units(content: Content, hints: Hints) -> tuple[dict[str, float], float | None]:
    """Metres in the unit of each coordinate that has its own, and in that of the others."""
    columns = content.find(*COORDINATES)
    stated = [each for each in columns if each.unit]
    metres = {each.meaning: _metres(each, hints) for each in stated}
    bare = [each for each in columns if not each.unit and each.numbers.any()]
    if hints.unit:
        given = METRES[hints.unit]
        own = [each for each in stated if not each.is_unit_given]
        if clashing := [c for c in own if not np.isclose(metres[c.meaning], given, 1e-9, 0)]:
            overruled = hints.with_unit(clashing, hints.unit)
            raise ValueError(
                f"it has '{clashing[0].name}' in {clashing[0].unit}, and 'unit' says "
                f"{hints.unit}. If the file is right, remove 'unit'; if not, give {overruled}"
            )
        if content.is_export and hints.unit != "um":
            content.notes.warnings.append(
                f"'unit' says {hints.unit}, and lcsim exports in µm from any mesh that has a "
                "unit. Unless that mesh had none, remove 'unit'"
            )
        return metres, given
    if stated and bare:
        units = dict.fromkeys(unit_spelt(each.unit) for each in stated)
        ways = " or ".join(hints.with_unit(bare, unit) for unit in units)
        problem = f"{listed(bare)} has no unit, and '{stated[0].name}' is in {stated[0].unit}"
        if len(set(metres.values())) > 1:
            raise ValueError(f"{problem}, while the others differ. Give its own, as in {ways}")
        content.notes.warnings.append(f"{problem}, which is taken for both. Say so with {ways}")
    return metres, next(iter(metres.values()), 1e-6 if content.is_export else None)


def coordinates_in(content: Content, hints: Hints) -> tuple[Array, float | None]:
    """The points, and the metres in their unit of length if that is known."""
    columns = content.find(*COORDINATES)
    if not columns:
        problem = f"it has no x, y or z among {listed(content.columns) or 'its columns'}"
        if not (unknown := content.find("")):
            raise ValueError(f"{problem}. Add the coordinates of each row")
        example = f"for '{unknown[0].name}' as x, that is {hints.advice((unknown[0], 'x'))}"
        raise ValueError(f"{problem}. Say what each is: {example}")
    metres, unit = _units(content, hints)
    xyz = np.zeros((len(columns[0].values), 3))
    for column in columns:
        scale = metres[column.meaning] / unit if unit and column.meaning in metres else 1
        xyz[:, COORDINATES.index(column.meaning)] = column.values[:, 0] * scale
        if not content.is_unplaced and (column.numbers.any() or len(columns) < 3):
            default = hints.unit or next((c.unit for c in columns if c.unit), "um" * bool(unit))
            content.notes.use(replace(column, unit=column.unit or default))
    if (is_broken := ~(np.abs(xyz) < 1e100).all(axis=1)).any():
        raise ValueError(f"{content.row(int(is_broken.argmax()))} lacks a coordinate. Correct it")
    return xyz, unit


def _repeated(content: Content, hints: Hints, xyz: Array, i: int, j: int) -> ValueError:
    where = describe_point(xyz[i])
    problem = f"{content.row(i)} and {content.row(j)} give two orientations at {where}"
    apart = [c for c in content.find("") if c.width == 1 and c.values[i, 0] != c.values[j, 0]]
    apart = [each for each in apart if len(np.unique(each.numbers)) <= len(xyz) / 2]
    if not apart:
        return ValueError(f"{problem}. Keep one of them")
    column = max(apart, key=is_time)
    last = hints.advice((column, f"only {column.numbers.max():.9g}"))
    problem += f", and differ in '{column.name}', which is {column.span}. "
    if is_time(column):
        return ValueError(f"{problem}Pick one time: for the last, give {last}")
    free = [axis for axis in COORDINATES if not content.find(axis)]
    ways = "".join(f"If that is {a}, give {hints.advice((column, a))}. " for a in free)
    return ValueError(f"{problem}{ways}To read only its highest value, give {last}")


def distinct_rows(content: Content, hints: Hints, xyz: Array, tensors: Tensors) -> Array | None:
    """A row for each point. None for a mesh whose cells each have their own values at a point."""
    places = np.round((xyz - xyz.min(axis=0)) / (np.ptp(xyz, axis=0).max() or 1), 9)
    rows = np.lexsort((~tensors.is_valid, *places.T))
    is_new = np.append(True, np.diff(places[rows], axis=0).any(axis=1))
    first = rows[is_new][np.cumsum(is_new) - 1]
    again, first = rows[~is_new], first[~is_new]
    gaps = np.abs(tensors.Q[again] - tensors.Q[first]).max(axis=(1, 2), initial=0)
    differs = (gaps > 1e-3 * np.abs(tensors.Q).max()) & tensors.is_valid[again]
    if differs.any():
        if content.cells is not None:
            return None
        raise _repeated(content, hints, xyz, first[differs][0], again[differs][0])
    if len(again) and content.cells is None:
        content.notes.facts.append(f"{len(again)} point(s) are repeated, with the same values")
    for column in filter(is_time, content.find("")):
        if 1 < len(np.unique(column.numbers)) <= len(xyz) / 2 and not len(again):
            content.notes.warnings.append(
                f"'{column.name}' is {column.span}, and all its rows are read as one pattern. "
                f"If they are one, give {hints.ignoring([column])}; for the last time alone, "
                + hints.advice((column, f"only {column.numbers.max():.9g}"))
            )
    return np.sort(rows[is_new])
