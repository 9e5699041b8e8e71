"""Settling what a file's columns mean: one column for each meaning, and notes on the others."""

import re
from dataclasses import replace

import numpy as np

from lcsim.inputs.patterns import names
from lcsim.inputs.patterns.content import Column, Content, Hints, has_length, listed
from lcsim.inputs.patterns.names import ANGLES, COMPONENTS, ENTRIES, ORIENTING, plain, stem

_WIDTHS = {"director": (2, 3), "Q": (4, 5, 6, 9)}
_NAMELESS = r"(array|arr\d+|data|values?|vectors?|tensors?)?"
_MASKS = r".*mask.*|type|inside|outside|valid|region|domain|material|object"


def settle_meanings(content: Content, hints: Hints) -> None:
    _pick_rows(content)
    columns = [part for column in content.columns for part in names.in_components(column)]
    content.columns = []
    for column in columns:
        fits = column.width in _WIDTHS.get(column.meaning, (1,))
        if column.meaning == "ignore" or not len(column.numbers):
            why = "ignored" if column.meaning == "ignore" else "empty"
            content.notes.unused.append(f"{column.name} ({why})")
            content.blanks.append(column)
        elif column.is_given and not fits:
            raise ValueError(
                f"'columns' calls '{column.name}' {column.meaning}, but it has {column.width} "
                "component(s). Give a meaning for each, such as 'nx ny nz' for three"
            )
        else:
            content.columns.append(column if fits else replace(column, meaning=""))
    for meaning in dict.fromkeys(column.meaning for column in content.columns if column.meaning):
        _keep_one(content, hints, meaning)
    _infer(content, hints)


def _pick_rows(content: Content) -> None:
    for i in range(len(content.columns)):
        if (column := content.columns[i]).only is None:
            continue
        values = column.values[:, 0]
        nearest = values[np.nan_to_num(np.abs(values - column.only), nan=np.inf).argmin()]
        if not np.isclose(nearest, column.only, rtol=1e-5, atol=0):
            problem = f"'{column.name}' is nowhere {column.only:g}"
            raise ValueError(f"{problem}. Its nearest value is {nearest:.9g}")
        is_kept = values == nearest
        content.columns = [replace(each, values=each.values[is_kept]) for each in content.columns]
        content.lines = None if content.lines is None else content.lines[is_kept]
        content.cells = None
        content.notes.facts.append(f"only the points with {column.name} = {nearest:g} are read")
    content.columns = [each for each in content.columns if each.only is None or each.meaning]


def _keep_one(content: Content, hints: Hints, meaning: str) -> None:
    def rank(column: Column) -> tuple[bool, bool]:
        # 'tilt' beside 'pretilt' is the tilt, but 'n' and 'director' are equals.
        return column.is_given, meaning != "director" and stem(column.name)[0] == meaning.lower()

    first, *others = sorted(content.find(meaning), key=rank, reverse=True)
    for other in others:
        is_same = first.unit == other.unit and np.array_equal(first.values, other.values, True)
        if not is_same and rank(first) == rank(other):
            raise ValueError(
                f"'{first.name}' and '{other.name}' both are {meaning}, and they differ. Take the "
                f"first with {hints.ignoring([other])}, or the second with "
                f"{hints.ignoring([first])}"
            )
        if not is_same and not first.is_given:
            content.notes.warnings.append(
                f"its {meaning} is taken from '{first.name}', and '{other.name}' differs. "
                f"Say that with {hints.ignoring([other])}, or take the other with "
                f"{hints.ignoring([first])}"
            )
        content.notes.unused.append(f"{other.name} (as {first.name} is {meaning})")
        content.columns = [each for each in content.columns if each is not other]


def _assume(content: Content, column: Column, meaning: str) -> None:
    content.columns = [replace(c, meaning=meaning) if c is column else c for c in content.columns]


def _infer(content: Content, hints: Hints) -> None:
    """The meanings that a name leaves open and the rest of the file settles."""
    unknown = {stem(each.name)[0]: each for each in content.find("") if each.width == 1}
    has_one_angle = content.find("tilt", "zenith") and not content.find("twist", "director", "nx")
    if "phi" in unknown and has_one_angle and not content.find("Q", *ENTRIES):
        _assume(content, unknown["phi"], "twist")
    if "type" in unknown and len(content.find(*ENTRIES)) == 5:  # as open-Qmin has it
        kinds = unknown["type"].numbers
        if not (kinds % 1).any() and kinds.min() <= 0:
            _assume(content, unknown["type"], "object")
    if not content.find(*ORIENTING):
        _take_the_only_candidate(content, hints, unknown)
    for column in content.find(""):
        if re.fullmatch(_MASKS, plain(column.name)) and np.ptp(column.numbers) > 0:
            content.notes.warnings.append(
                f"'{column.name}' is not used, so all its points count as liquid crystal. If only "
                f"those where it is positive do, give {hints.advice((column, 'mask'))}; if only "
                f"the others, {hints.advice((column, 'object'))}; if all do, "
                f"{hints.ignoring([column])}"
            )


def _take_the_only_candidate(content: Content, hints: Hints, scalars: dict[str, Column]) -> None:
    arrays = [each for each in unexplained(content) if each.width > 1]
    found: list[tuple[Column, str]] = []
    if len(arrays) == 1:
        array = arrays[0]
        is_nameless = re.fullmatch(_NAMELESS, plain(array.name))
        if array.width in _WIDTHS["Q"] and is_nameless:  # Q is put to its own tests
            found = [(array, "Q")]
        elif array.width in _WIDTHS["director"] and (is_nameless or has_length(array.values)):
            found = [(array, "director")]
        if found and is_nameless and (array.width > 3 or has_length(array.values)):
            return _assume(content, *found[0])
    elif not arrays and {"u", "v"} <= set(scalars):  # as for a plot of arrows
        found = [(scalars[k], n) for k, n in zip("uvw", COMPONENTS, strict=True) if k in scalars]
        found *= has_length(np.hstack([column.values for column, _ in found]), None)
    if found:
        content.notes.warnings.append(
            f"nothing in it is named as a director, so {listed(c for c, _ in found)} is taken "
            f"for one. If that is right, say so with {hints.advice(*found)}"
        )
    for column, meaning in found:
        _assume(content, column, meaning)


def unexplained(content: Content) -> list[Column]:
    """The columns that are not understood, and could be a part of the orientation."""

    def is_harmless(column: Column) -> bool:
        steps = np.diff(column.values[:, 0])
        is_counter = column.key.isdecimal() and len(steps) > 2 and (steps == 1).all()
        has_other_unit = re.fullmatch(r"[kmnuµμp]?(m|s|V|J|K|T|Pa|N|F)([/ ].*)?", column.unit)
        is_named = names.is_other_quantity(column.name, column.width == 1)
        return bool(is_named or has_other_unit or is_counter)

    return [column for column in content.find("") if not is_harmless(column)]


def choices_for(column: Column, hints: Hints, meanings: tuple[str, ...]) -> str:
    """The ways to say what a column is. None is put forward, as only its author knows."""
    words = {
        "tilt": "an angle from the x–y plane",
        "zenith": "an angle from z",
        "twist": "an angle about z",
        "director": "the director",
        "ignore": "none of that",
    }
    ways = (f"{hints.advice((column, m))} if it is {words.get(m, m)}" for m in meanings)
    return f"Say what '{column.name}' is: {'; '.join(ways)}"


def require_absent(content: Content, hints: Hints, missing: tuple[str, ...]) -> None:
    """A part of the orientation is taken as zero only if nothing in the file could be it."""
    lacks = " or ".join(each for each in missing if each != "zenith")
    for stray in content.elsewhere:
        if stray.meaning in missing:
            raise ValueError(
                f"'{stray.name}' is not on the same points as the rest of the orientation. Save "
                f"them alike, or take {stray.meaning} as zero with {hints.ignoring([stray])}"
            )
    for blank in content.blanks:
        if blank.meaning in missing:
            fix = f"Fill it, or take {blank.meaning} as zero with {hints.ignoring([blank])}"
            raise ValueError(f"'{blank.name}' is empty. {fix}")
    lone = content.find(*COMPONENTS) if set(missing) & set(ANGLES) else []
    if found := [each for each in unexplained(content) if each.width == 1] + lone:
        raise ValueError(
            f"it has no {lacks}, and lcsim cannot tell whether {listed(found)} holds that. "
            + choices_for(found[0], hints, (*missing, "ignore"))
        )


def no_orientation(content: Content, hints: Hints) -> ValueError:
    arrays = listed(content.columns + content.elsewhere)
    problem = f"it has no director, angles or Q among {arrays}. "
    if found := sorted(unexplained(content), key=lambda each: -each.width):
        width = found[0].width
        meanings = ANGLES if width == 1 else ("director",) if width <= 3 else ("Q",)
        if stem(found[0].name)[0] in ("theta", "phi", "polar"):
            problem = f"programs measure an angle such as '{found[0].name}' in different ways. "
            return ValueError(problem + choices_for(found[0], hints, meanings))
        problem += choices_for(found[0], hints, meanings) + ". "
    return ValueError(
        f"{problem}The meanings that 'columns' can give include director, nx, ny, nz, tilt, "
        "twist, Q and its entries Qxx, Qxy, ..."
    )
