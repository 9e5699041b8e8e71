"""A file's director, from its components or from its angles."""

import re
from dataclasses import replace

import numpy as np

from lcsim.inputs.patterns.columns import require_absent
from lcsim.inputs.patterns.content import Column, Content, Hints, has_length, listed
from lcsim.inputs.patterns.names import ANGLES, COMPONENTS, unit_spelt
from lcsim.inputs.units import factor
from lcsim.tensors import Array

# Two descriptions of a director agree within so many degrees, which allows for their rounding.
_AGREEMENT = 1.5
_FROM_THE_NORMAL = re.compile(r"from (the )?(\w+ )?(normal|z\b|vertical)|zenith|polar angle", re.I)
_TURN = 2 * np.pi + 0.02
_DEGREES_IN = {"deg": 1.0, "rad": 180 / np.pi, "pi": 180.0, "π": 180.0}


def _normalised(vectors: Array) -> Array:
    """NaN where there is no direction."""
    scaled = vectors / np.abs(vectors).max(axis=1, keepdims=True)
    return scaled / np.linalg.norm(scaled, axis=1, keepdims=True)


def _degrees(column: Column, hints: Hints, default: str = "deg") -> Array:
    unit = unit_spelt(column.unit) or default
    try:
        scale = _DEGREES_IN.get(unit) or factor(unit, "deg")
    except ValueError:
        if column.meaning == "tilt" and _FROM_THE_NORMAL.search(unit):
            raise ValueError(_tilt_or_zenith(column, f"is in '{column.unit}'", hints)) from None
        raise ValueError(
            f"'{column.name}' is in '{column.unit}', which is no unit of an angle. Convert it; or "
            f"if it is {column.meaning} as it stands, give {_in_either_unit([column], hints)}"
        ) from None
    return column.values[:, 0] * scale


def _in_either_unit(columns: list[Column], hints: Hints) -> str:
    degrees, radians = (hints.with_unit(columns, unit) for unit in ("deg", "rad"))
    return f"{degrees} for degrees, or {radians} for radians"


def _tilt_or_zenith(column: Column, sign: str, hints: Hints) -> str:
    unit = "rad" if "rad" in column.unit else "deg"
    zenith, tilt = (hints.advice((column, f"{each} {unit}")) for each in ("zenith", "tilt"))
    return f"'{column.name}' {sign}. Give {zenith} if it counts from z, or {tilt} if from the plane"


def _are_round_in_radians(column: Column) -> bool:
    """Such as 0.0873 and 0.1745, which are 5° and 10°."""
    angles = np.unique(np.abs(column.numbers[column.numbers != 0]))
    gaps = np.abs((np.degrees(angles) + 0.25) % 0.5 - 0.25)
    return bool((angles % 0.5).any() and gaps.max() < (0.004 if len(angles) > 2 else 1e-4))


def _check_degrees(content: Content, hints: Hints) -> None:
    """Angles without a unit are degrees, as in a config, unless the file speaks against that."""
    angles = content.find(*ANGLES)
    for title in filter(_FROM_THE_NORMAL.search, content.titles):
        for each in (each for each in content.find("tilt") if not each.is_given):
            raise ValueError(_tilt_or_zenith(each, f"stands under '{title}'", hints))
    bare = [each for each in angles if not each.unit and each.numbers.any()]
    if not bare:
        return
    tops = [float(np.abs(each.numbers).max()) for each in bare]
    is_small = max(tops) <= _TURN
    is_round = not any((each.numbers % 0.5).any() for each in bare)

    def ends_at_pi(top: float) -> bool:
        step = np.pi / (12 if is_small else 2)
        return step / 2 < top < 64 and abs(top - step * round(top / step)) < 6e-4

    tilts = [(each, top) for each, top in zip(bare, tops, strict=True) if each.meaning == "tilt"]
    fit_radians = is_small and all(top < np.pi / 2 + 0.01 for _, top in tilts)
    twists = any(each.meaning == "twist" and np.abs(each.numbers).max() > 0.5 for each in bare)
    titles = " ".join(content.titles)
    is_said = re.search(r"(?i)\brad(ians?)?\b", titles) and not re.search(r"(?i)\bdeg|°", titles)
    has_radians = any(unit_spelt(each.unit) == "rad" for each in angles)
    ranges = " and ".join(f"'{each.name}' is {each.span}" for each in bare)
    fix = f"Give {_in_either_unit(bare, hints)}"
    if (
        ends_at_pi(max(tops))
        or any(map(_are_round_in_radians, bare))
        or is_said
        or (has_radians and is_small)
        or (fit_radians and twists and not is_round)
    ):
        raise ValueError(f"{ranges}, with no unit, and that may be radians. {fix}")
    small_tilts = [each.numbers for each, top in tilts if top < np.pi / 2]
    has_fine_tilts = max(tops) < 64 and any((tilt != tilt.round(2)).any() for tilt in small_tilts)
    if has_fine_tilts or (is_small and not is_round and (fit_radians or twists)):
        content.notes.warnings.append(
            f"{ranges}, with no unit. That is taken as degrees, but is small enough for "
            f"radians. {fix}"
        )


def _tilt_and_twist(
    content: Content, hints: Hints, default: str = "deg"
) -> tuple[Array | None, Array | None]:
    found = {each.meaning: _degrees(each, hints, default) for each in content.find(*ANGLES)}
    if "zenith" in found:
        tilt = 90 - found["zenith"]
        if (np.abs(found.setdefault("tilt", tilt) - tilt) > _AGREEMENT).any():
            raise disagreement(hints, content.find("tilt"), content.find("zenith"), "")
    return found.get("tilt"), found.get("twist")


def _from_angles(tilt: Array, twist: Array) -> Array:
    tilt, twist = np.radians(tilt), np.radians(twist)
    in_plane = np.cos(tilt)
    return np.column_stack([in_plane * np.cos(twist), in_plane * np.sin(twist), np.sin(tilt)])


def _between(n: Array, m: Array) -> Array:
    return np.degrees(np.arcsin(np.linalg.norm(np.cross(n, m), axis=1).clip(max=1)))


def disagreement(hints: Hints, one: list[Column], other: list[Column], by: str) -> ValueError:
    return ValueError(
        f"the orientation in {listed(one)} disagrees with that in {listed(other)}{by}. Take the "
        f"first with {hints.ignoring(other)}, or the second with {hints.ignoring(one)}"
    )


def angles_beside(content: Content, hints: Hints, n: Array, default: str) -> Array:
    """The director of the file's angles. One that they lack is taken from n, of either sign."""
    tilt, twist = _tilt_and_twist(content, hints, default)
    one, other = (
        _from_angles(
            np.degrees(np.arcsin(m[:, 2].clip(-1, 1))) if tilt is None else tilt,
            np.degrees(np.arctan2(m[:, 1], m[:, 0])) if twist is None else twist,
        )
        for m in (n, -n)
    )
    return np.where((_between(one, n) <= _between(other, n))[:, None], one, other)


def vector_in(content: Content) -> tuple[Array | None, list[Column]]:
    """As the file has it, with zero for a component that it lacks."""
    if whole := content.find("director"):
        return np.pad(whole[0].values, ((0, 0), (0, 3 - whole[0].width))), whole
    return _from_components(content)


def _from_components(content: Content) -> tuple[Array | None, list[Column]]:
    parts = content.find(*COMPONENTS)
    if len(parts) < 2:
        return None, []
    vectors = np.zeros((len(parts[0].values), 3))
    for part in parts:
        vectors[:, COMPONENTS.index(part.meaning)] = part.values[:, 0]
    return vectors, parts


def _check_vector(content: Content, hints: Hints, vectors: Array, used: list[Column]) -> None:
    present = [each.meaning for each in used] if len(used) > 1 else COMPONENTS[: used[0].width]
    for missing in set(COMPONENTS) - set(present):
        if not has_length(vectors):  # which would prove that nothing is missing
            if content.find(missing):
                raise disagreement(hints, used, content.find(missing), "")
            require_absent(content, hints, (missing,))
        if not has_length(vectors, None):
            content.notes.warnings.append(
                f"it has no {missing}, which is taken as zero, but the length of its director "
                f"varies. If that is the projection of a director, save {missing} too"
            )
        content.notes.facts.append(f"it has no {missing}, which is taken as 0")
    n, (parts, columns) = _normalised(vectors), _from_components(content)
    rivals = [] if parts is None or len(used) > 1 else [(columns, _between(n, _normalised(parts)))]
    if angles := content.find(*ANGLES):
        # The director shows which unit the angles have.
        trials = (_between(n, angles_beside(content, hints, n, unit)) for unit in ("deg", "rad"))
        rivals.append((angles, min(trials, key=np.nansum)))
    for others, gaps in rivals:
        if (gaps > _AGREEMENT).any():
            by = f", by {np.nanmax(gaps):.3g}° at {content.row(int(np.nanargmax(gaps)))}"
            raise disagreement(hints, used, others, by)
        content.notes.facts.append(f"{listed(others)} agree(s) with the director")


def director_in(content: Content, hints: Hints) -> tuple[Array | None, list[Column]]:
    """Unit vectors, NaN where the file has none, and the columns that they come from."""
    vectors, used = vector_in(content)
    if vectors is not None:
        _check_vector(content, hints, vectors, used)
        return _normalised(vectors), used
    if not (used := content.find(*ANGLES)):
        return None, []
    tilt, twist = _tilt_and_twist(content, hints)
    if tilt is None or twist is None:
        missing = ("tilt", "zenith") if tilt is None else ("twist",)
        require_absent(content, hints, missing)
        content.notes.facts.append(f"it has no {missing[0]}, which is taken as 0")
    _check_degrees(content, hints)
    zero = np.zeros(len(used[0].values))
    n = _from_angles(zero if tilt is None else tilt, zero if twist is None else twist)
    return n, [replace(each, unit=each.unit or "deg (assumed)") for each in used]
