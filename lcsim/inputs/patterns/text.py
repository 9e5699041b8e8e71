"""Patterns in tables: text and workbooks."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lcsim.inputs.patterns.content import Content, Hints, Notes, has_length, listed
from lcsim.inputs.patterns.entries import BY_ROWS, possible_packings, spelt
from lcsim.inputs.patterns.names import (
    ANGLES,
    COMPONENTS,
    COORDINATES,
    ENTRIES,
    as_declared,
    label,
    plain,
)
from lcsim.inputs.tables import Table, read_table
from lcsim.tensors import Array

_DIRECTORS = {4: "z nx ny nz", 5: "x y nx ny nz", 6: "x y z nx ny nz", 7: "x y z nx ny nz order"}
_OPEN_QMIN = f"x y z {spelt(BY_ROWS)} object ignore"
_MOST_COLUMNS = 200


def _is_like_q(values: Array) -> bool:
    """Its entries are small, unlike angles and most coordinates."""
    return bool(np.nanmax(np.abs(values), initial=0) < 2)


def _is_like_a_director(vectors: Array) -> bool:
    """Of the length 1, or keeping another length while it turns."""
    sizes = np.linalg.norm(vectors, axis=1)
    turns = np.ptp(np.abs(vectors), axis=0).max() > 0.1 * sizes.max()
    return has_length(vectors) or bool(turns and np.ptp(sizes) < 1e-3 * sizes.max())


def _as_setting(layout: str) -> str:
    return f"'columns: [{', '.join(layout.split())}]'"


def _layouts(values: Array) -> list[str]:
    """What the numbers allow the columns of a table without a header to be."""
    width = values.shape[1]
    if width in _DIRECTORS:
        start = min(width - 3, 3)
        if not _is_like_a_director(values[:, start : start + 3]):
            return []
        # A column of zeros is as good a coordinate as a component.
        return [_DIRECTORS[width]] + ["x y z nx ny"] * (width == 5 and not values[:, 2].any())
    if width not in (8, 10) or not _is_like_q(values[:, 3:8]):
        return []
    tail = ""
    if width == 10:  # the ninth column tells objects from the liquid crystal
        if (values[:, 8] % 1).any():
            return []
        if not (values[:, :3] % 1).any():
            return [_OPEN_QMIN]
        values, tail = values[values[:, 8] <= 0], " object ignore"
    return [f"x y z {spelt(each)}{tail}" for each in possible_packings(values[:, 3:8])]


def _by_position(content: Content, values: Array) -> None:
    layouts = _layouts(values)
    if len(layouts) != 1:
        ranges = "; ".join(each.span if len(each.numbers) else "empty" for each in content.columns)
        any_list = "a list for 'columns', such as [x, y, tilt, twist]"
        ways = " or ".join(map(_as_setting, layouts)) or any_list
        raise ValueError(
            f"it has no header, and the numbers do not prove what its {values.shape[1]} columns "
            f"are ({ranges}). Name them all in their order, with {ways}"
        )
    content.columns = [
        column if column.is_given else replace(as_declared(column, meaning), is_given=False)
        for column, meaning in zip(content.columns, layouts[0].split(), strict=True)
    ]
    if layouts[0] == _OPEN_QMIN:
        content.notes.facts.append("it has no header, and the ten columns of open-Qmin")
    else:
        content.notes.facts.append("it has no header, so its columns are read by position")
        content.notes.warnings.append(
            f"it has no header. Its numbers fit the columns {layouts[0]}, and it is read so. "
            f"If that is right, say so with {_as_setting(layouts[0])}"
        )


def _refuse_words(remarks: list[str], names: list[str], hints: Hints) -> None:
    """A column of words under the name of a tilt must not pass for a tilt of zero."""
    ignored = {plain(name) for name, meaning in hints.columns if meaning.lower() == "ignore"}
    columns = label([(name, "", np.zeros(0)) for name in names + remarks], Hints())
    present = {each.meaning for each in columns[: len(names)]}
    for each in columns[len(names) :]:
        matters = each.meaning in (*COORDINATES, *COMPONENTS, *ANGLES, *ENTRIES)
        if matters and each.meaning not in present and plain(each.name) not in ignored:
            raise ValueError(
                f"its column '{each.name}' holds words. Correct it, or if it is no "
                f"{each.meaning}, give {hints.ignoring([each])}"
            )


def _refuse_lost_rows(table: Table) -> None:
    """A first or last row with one bad cell looks like a title to the reader of tables."""
    for line in table.bad_lines:
        said = (note for note in table.notes if note.startswith(f"line {line},"))
        raise ValueError(
            f"{next(said, f'line {line} is not read')}, as one of its cells is no plain number. "
            "Correct it, or remove it"
        )


def read_text(path: Path, hints: Hints) -> Content:
    table = read_table(path, hints.sheet)
    is_filled = np.isfinite(table.values).any(axis=1)
    values, has_header = table.values[is_filled], any(table.names)
    count, width = values.shape
    if not count:
        raise ValueError("it has no rows of numbers")
    if width > _MOST_COLUMNS or not has_header and (width == 1 or count == 1 and width > 10):
        raise ValueError(
            f"it has {count} row(s) of {width} number(s), which do not say where each value lies. "
            "Save a row for each point, under a header such as 'x y z nx ny nz', or save an "
            "array in the shape of its grid with numpy.savez"
        )
    arrays = list(zip(table.names, table.units, values.T[:, :, None], strict=True))
    _refuse_lost_rows(table)
    _refuse_words(table.remarks, table.names, hints)
    content = Content(
        label(arrays, hints, is_table=True),
        Notes(facts=table.notes + table.about_titles()),
        lines=np.array(table.lines)[is_filled],
        titles=table.titles,
    )
    bare = [column for column in content.find(*COORDINATES) if not column.unit]
    if bare and not hints.unit and (titled := table.unit_in_titles("m")):
        content.notes.warnings.append(
            f"'{bare[0].name}' has no unit, so it is in the mesh's, and the file says "
            f"'{titled[1]}'. Say which holds, with 'unit'"
        )
    is_understood = hints.columns or content.find(*COORDINATES, *COMPONENTS, *ANGLES, *ENTRIES)
    if has_header and not is_understood and (fitting := _layouts(values)):
        raise ValueError(
            f"it has no x, y or z among {listed(content.columns)}. If that line is only a title, "
            f"the numbers would fit {' or '.join(map(_as_setting, fitting))}; if not, say in "
            "'columns' what each name means"
        )
    # Advice about one column leaves the others as they were read.
    said = [(k, each.meaning) for k, each in enumerate(content.columns) if each.is_given]
    if not has_header and len(said) < width:
        layouts = [each.split() for each in _layouts(values)]
        fits = len(layouts) == 1 and all(m in (layouts[0][k], "ignore") for k, m in said)
        if fits or not said:
            _by_position(content, values)
    return content
