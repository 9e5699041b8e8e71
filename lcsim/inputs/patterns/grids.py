"""Patterns in NumPy's files, whose arrays do not say which of their axes is which."""

import re
from dataclasses import dataclass, replace
from itertools import permutations
from math import prod
from pathlib import Path

import numpy as np

from lcsim.inputs.patterns import names
from lcsim.inputs.patterns.content import Column, Content, Hints, Notes, has_length, listed
from lcsim.inputs.patterns.names import ANGLES, COORDINATES, is_time, plain, unit_spelt
from lcsim.inputs.sections.mesh import METRES
from lcsim.tensors import Array

Shape = tuple[int, ...]


@dataclass(frozen=True)
class _Grid:
    shape: Shape
    # Whether an array's components come before the axes of the grid.
    components_lead: bool = False

    def rows(self, values: Array) -> Array | None:
        """With a row for each point, if it is an array on this grid."""
        count, found = len(self.shape), []
        if values.shape[:count] == self.shape:
            found.append(values.reshape(prod(self.shape), -1))
        if values.shape[-count:] == self.shape:
            found.append(values.reshape(-1, prod(self.shape)).T)
        return found[-self.components_lead] if found else None


def _load(path: Path, notes: Notes) -> dict[str, Array]:
    with path.open("rb") as file:
        if not file.read(6).startswith((b"PK", b"\x93NUMPY")):
            raise ValueError("it is no file of NumPy. Save it with numpy.savez, or name it .txt")
    arrays = {}
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                fields = {name: loaded[name] for name in loaded.dtype.names or ()}
                return fields or {"array": loaded}
            for name in loaded:
                try:
                    arrays[name] = np.asarray(loaded[name])
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    notes.unused.append(f"{name} (Python objects)")
    except Exception as error:  # NumPy and zipfile fail with whatever comes up
        if "allow_pickle" in str(error):
            fix = "Save plain arrays with numpy.savez"
            raise ValueError(f"it holds Python objects. {fix}") from None
        raise ValueError(f"it is damaged ({error}). Save it again") from None
    return arrays


def _is_q(matrices: Array) -> bool:
    Q = np.nan_to_num(matrices)
    flaw = np.abs(Q - Q.swapaxes(-1, -2)).max() + np.abs(Q.trace(0, -1, -2)).max()
    return bool(flaw <= 0.02 * np.abs(Q).max())


def _grids_of(column: Column) -> list[_Grid]:
    """The ways to part an array's shape into a grid and components, the usual ones first."""
    values, shape = column.values, column.values.shape

    def having(*widths: int) -> list[_Grid]:
        ends = ((shape[-1], _Grid(shape[:-1])), (shape[0], _Grid(shape[1:], True)))
        return [grid for width in widths for end, grid in ends if end == width and grid.shape]

    if column.parts:
        return having(len(column.parts))
    if column.meaning not in ("", "director", "Q"):
        return [_Grid(shape)]
    matrices, squares = [], ((3, 3), (2, 2))
    if len(shape) > 2 and shape[-2:] in squares and _is_q(values):
        matrices.append(_Grid(shape[:-2]))
    elif len(shape) > 2 and shape[:2] in squares and _is_q(np.moveaxis(values, (0, 1), (-2, -1))):
        matrices.append(_Grid(shape[2:], True))
    if column.meaning == "Q":
        unsound = [_Grid(shape[:-2])] * (len(shape) > 2 and shape[-2:] in squares)
        return matrices or having(6, 5, 9, 4) + unsound
    vectors = having(3, 2)
    components_last = {g: np.moveaxis(values, 0 if g.components_lead else -1, -1) for g in vectors}
    proven = [grid for grid in vectors if has_length(components_last[grid], None)]
    if column.meaning == "director":
        return proven or vectors
    return matrices or proven or [*vectors, *having(6, 5, 9), _Grid(shape)]


def _orders(shape: Shape, ticks: dict[str, int], given: str | None) -> list[str]:
    """The orders of the axes that fit the lengths of the coordinates, the usual one first."""
    count = len(shape)
    long = {axis: size for axis, size in ticks.items() if size > 1}
    if count > 3 or given and len(given) != count:
        return []
    known = "".join(sorted(long))
    spare = sorted(set("xyz") - set(long), key=lambda axis: (axis not in ticks, axis))
    known = "".join(sorted(known + "".join(spare[: max(count - len(known), 0)])))
    usual = [known[::-1], known, known[1::-1] + known[2:], *map("".join, permutations(known))]
    found: dict[str, str] = {}
    for order in [given] if given else usual:
        sizes = tuple(ticks.get(axis, 1) for axis in order)
        if len(order) == count and (not ticks or sizes == shape):
            found.setdefault("".join(a for a, n in zip(order, shape, strict=True) if n > 1), order)
    return list(found.values())


def _spread(values: Array, axis: int, shape: Shape) -> Array:
    return np.broadcast_to(values.reshape([-1] + [1] * (len(shape) - axis - 1)), shape)


def _are_meshgrid(places: list[Column], shape: Shape) -> bool:
    """Whether the coordinates have the grid's own axes, as from numpy.meshgrid, sparse or not."""
    shapes = [each.values.shape for each in places if each.values.size > 1 or each.values.ndim]
    shapes = [each for each in shapes if each != (1,) or len(shape) == 1]
    if not shapes or any(len(each) != len(shape) for each in shapes):
        return False
    sizes: Array = np.array(shapes)
    return bool(((sizes == 1) | (sizes == shape)).all() and (sizes.max(axis=0) == shape).all())


def _placed(
    shape: Shape, places: list[Column], times: list[Column], axes: str | None
) -> tuple[list[Column], list[str]] | None:
    """The coordinates and the time of each point, and the orders of axes that are left open."""
    if _are_meshgrid(places, shape):
        return [replace(each, values=np.broadcast_to(each.values, shape)) for each in places], []
    has_time = len(shape) > 1 and times and times[0].values.shape == shape[:1]
    is_spatial = has_time and places and _placed(shape, places, [], axes)
    if has_time and not is_spatial and (inner := _placed(shape[1:], places, [], axes)):
        found = [replace(each, values=np.broadcast_to(each.values, shape)) for each in inner[0]]
        return [*found, replace(times[0], values=_spread(times[0].values, 0, shape))], inner[1]
    ticks = {each.meaning: _ticks(each.values) for each in places}
    sizes = {axis: len(values) for axis, values in ticks.items()}
    if axes and len(shape) == 1 < len(axes) and prod(sizes.get(a, 0) for a in axes) == shape[0]:
        shape = tuple(sizes[axis] for axis in axes)  # a grid that was flattened
    if not (orders := _orders(shape, sizes, axes)):
        return None
    if not places:
        places = [Column(a, np.linspace(0, 1, shape[orders[0].index(a)]), a, a) for a in orders[0]]
        ticks = {each.meaning: each.values for each in places}
    found = [
        replace(each, values=_spread(ticks[each.meaning], orders[0].index(each.meaning), shape))
        for each in places
        if each.meaning in orders[0]
    ]
    return found, orders


def _ticks(values: Array) -> Array:
    """In the file's order, which may be a falling one."""
    if values.ndim == 1:
        return values
    return values.ravel()[np.sort(np.unique(values, return_index=True)[1])]


def _is_numeric(values: Array) -> bool:
    return values.dtype.kind in "fiub" and values.size > 0


def _with_units(columns: list[Column], raw: dict[str, Array], notes: Notes) -> list[Column]:
    """A word such as unit='nm' is the unit of the coordinates or of the angles."""
    for name, value in raw.items():
        if _is_numeric(value):
            continue
        is_word = value.dtype.kind in "US" and value.size == 1 and "unit" in plain(name)
        unit = unit_spelt(re.sub(r"^b'|'$", "", str(value.item()))) if is_word else ""
        kinds = ANGLES if unit in ("deg", "rad") else (*COORDINATES, "points") * (unit in METRES)
        if not kinds:
            notes.unused.append(f"{name} (no real numbers)")
        if name[:1] in COORDINATES and kinds is not ANGLES:
            kinds = (name[0],) * bool(kinds)
        columns = [replace(c, unit=c.unit or unit) if c.meaning in kinds else c for c in columns]
    return columns


def _coordinates(columns: list[Column]) -> list[Column]:
    places = [each for each in columns if each.meaning in COORDINATES]
    for each in columns:
        if each.meaning == "points" and not places and each.values.ndim > 1:
            grid = next(iter(_grids_of(replace(each, meaning="director"))), None)
            grid = _Grid(each.values.shape[:-1]) if each.values.shape[-1] <= 3 else grid
            if grid and (rows := grid.rows(each.values)) is not None:
                parts = names.in_components(replace(each, values=rows))
                places = [replace(c, values=c.values.reshape(grid.shape)) for c in parts]
    return places


def _shape_error(
    main: Column, grids: list[_Grid], places: list[Column], axes: str | None
) -> ValueError:
    has = f"'{main.name}' has the shape {main.values.shape}"
    if not grids:
        fix = "Save it in the shape of its grid, with the components last"
        return ValueError(f"{has}, with no axis for its components. {fix}")
    shape = grids[0].shape
    counts = ", ".join(f"{len(_ticks(each.values))} of {each.name}" for each in places)
    if len(shape) == 1 and prod(len(_ticks(each.values)) for each in places) == shape[0] > 1:
        order = "".join(sorted(each.meaning for each in places))
        return ValueError(
            f"{has}, which is its grid in one row. Give 'axes: {order[::-1]}' if {order[0]} runs "
            f"fastest, or 'axes: {order}' if {order[-1]} does"
        )
    if axes and len(axes) != len(shape) <= 3:
        problem = f"its grid has the shape {shape}"
        return ValueError(f"{problem}, so 'axes' needs {len(shape)} of x, y, z")
    counts = (counts or "absent") + f", in the order {axes}" * bool(axes)
    fix = "Save one time step, with a coordinate for each axis of its grid"
    return ValueError(f"{has}, and its coordinates are {counts}. {fix}")


def read_numpy(path: Path, hints: Hints) -> Content:
    notes, axes = Notes(), hints.axes and hints.axes.lower()
    if axes and not (set(axes) <= set("xyz") and len(set(axes)) == len(axes)):
        raise ValueError(f"'axes' is '{hints.axes}'. Give each of x, y and z once at most")
    raw = _load(path, notes)
    is_export = "format_version" in raw and "domain_mask" in raw
    numeric = [(name, "", each.astype(float)) for name, each in raw.items() if _is_numeric(each)]
    columns = _with_units(names.label(numeric, hints), raw, notes)
    places = _coordinates(columns)
    rest = [each for each in columns if each.meaning not in (*COORDINATES, "points")]
    if not (arrays := [each for each in rest if each.values.size > 1]):
        raise ValueError(
            f"it holds no array of directors, angles or Q among {listed(columns) or 'its contents'}"
            + f". Not read: {', '.join(notes.unused)}" * bool(notes.unused)
        )
    main = max(arrays, key=lambda each: (min(names.priority(each), 2), each.values.size))
    times = [each for each in arrays if is_time(each) or each.only is not None]
    grids, order = _grids_of(main), "zyx" if is_export else axes
    fits = [(g, found) for g in grids if (found := _placed(g.shape, places, times, order))]
    if not fits:
        raise _shape_error(main, grids, places, axes)
    grid, (located, orders) = fits[0]
    if len({each.components_lead for each, _ in fits}) > 1 and main.meaning:
        notes.warnings.append(
            f"'{main.name}' has the shape {main.values.shape}, and its components are taken from "
            f"the {'first' if grid.components_lead else 'last'} axis. If they are on the other, "
            "save each as an array of its own"
        )
    content = Content([], notes, is_export=is_export)
    taken = {each.name for each in located}
    for each in rest:
        # A single angle or order holds everywhere, but a single 'nx' counts the points.
        is_uniform = each.values.size == 1 and each.meaning in (*ANGLES, "order")
        rows = grid.rows(np.full(grid.shape, each.values.item()) if is_uniform else each.values)
        if rows is not None:
            content.columns.append(replace(each, values=rows))
        elif each.values.size == 1 or each.meaning == "ignore":
            notes.unused.append(each.name)
        elif each.name not in taken:
            content.elsewhere.append(each)
    has_own = any(part.split()[0] in COORDINATES for each in rest for part in each.parts)
    if places or not has_own:
        content.columns[:0] = [replace(c, values=c.values.reshape(-1, 1)) for c in located]
        content.is_unplaced = not places
        _report_axes(content, hints, orders)
    return content


def _report_axes(content: Content, hints: Hints, orders: list[str]) -> None:
    if orders:
        content.notes.facts.append(f"its arrays are indexed [{', '.join(orders[0])}]")
    if len(orders) > 1:
        content.notes.warnings.append(
            f"its arrays are taken to be indexed [{', '.join(orders[0])}], which their shape does "
            f"not prove. If they are, say so with 'axes: {orders[0]}'; if they are indexed "
            f"[{', '.join(orders[1])}], give 'axes: {orders[1]}'"
        )
    lists = [each for each in content.elsewhere if each.values.ndim == 1 and not each.meaning]
    if content.is_unplaced and lists:
        content.notes.warnings.append(
            f"it has no x, y or z, so its grid spans the mesh, and {listed(lists)} is not used. "
            f"If '{lists[0].name}' is x, give {hints.advice((lists[0], 'x'))}; if it is no "
            f"coordinate, {hints.ignoring(lists[:1])}"
        )
