"""The map from a mesh's coordinates to a pattern file's, and the notes and warnings about it."""

import numpy as np

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.patterns.content import Notes
from lcsim.inputs.patterns.pattern import Pattern, hints_of
from lcsim.inputs.sections.conditions import Orientation
from lcsim.mesh.simplices import embed
from lcsim.tensors import Array

# A file so many times the size of the mesh is probably in another unit.
_LARGER = 20


def _is_drawing(layout: Layout, pattern: Pattern) -> bool:
    """Whether its x and y stand for a section's x and z, or its one axis for an interval's."""
    axes = layout.geometry.axes
    return len(pattern.axes) == len(axes) and pattern.axes != axes and 2 not in pattern.axes


def in_file_coordinates(layout: Layout, pattern: Pattern, xyz: Array) -> Array:
    if pattern.is_unplaced:  # its grid spans the liquid crystal
        lower, upper = embed(layout.filled_box, layout.geometry.axes)
        xyz = (xyz - lower) / (upper - lower).clip(1e-300)
    elif layout.length_unit and pattern.unit:
        xyz = xyz * (layout.length_unit / pattern.unit)
    if _is_drawing(layout, pattern):
        return embed(xyz[:, list(layout.geometry.axes)], pattern.axes)
    return xyz


def _letters(axes: tuple[int, ...] | list[int]) -> str:
    return ", ".join("xyz"[axis] for axis in axes)


def _about_axes(layout: Layout, given: Orientation, pattern: Pattern, notes: Notes) -> None:
    axes = layout.geometry.axes
    if _is_drawing(layout, pattern):
        said = f"its {_letters(pattern.axes)} stand(s) for the mesh's {_letters(axes)}"
        notes.facts.append(said)
        if len(axes) == 2:
            problem = f"{said}, while its director is taken as it is, with nz or tilt along z"
            notes.warnings.append(f"{problem}. {_advice_on_y(given, pattern)}")
        return
    if along := [axis for axis in axes if axis not in pattern.axes]:
        notes.facts.append(f"it holds all along {_letters(along)}")
    if across := [axis for axis in pattern.axes if axis not in axes]:
        said = f"the mesh has no {_letters(across)}, so the file is read where that is 0"
        (notes.facts if set(axes) <= set(pattern.axes) else notes.warnings).append(said)
    if pattern.is_unplaced and len(pattern.axes) == 1 < len(axes) and not given.axes:
        notes.warnings.append(
            f"it is a list of {pattern.count} values without coordinates, and is laid along x. "
            "Name its axis with 'axes', or if it is a grid, save it in the shape of that"
        )


def _advice_on_y(given: Orientation, pattern: Pattern) -> str:
    if pattern.is_unplaced:
        return f"Say so with 'axes: {(given.axes or 'yx').lower().replace('y', 'z')}'"
    hints, named = hints_of(given), {each.meaning: each for each in pattern.columns}
    y = named["y"]
    upright = (y, f"z {y.unit * y.is_unit_given}".strip())
    ways = f"Say so with {hints.advice(upright)}"
    if "ny" in named:
        swapped = [(named[a], b) for a, b in (("ny", "nz"), ("nz", "ny")) if a in named]
        ways += f", or swap the components too with {hints.advice(upright, *swapped)}"
    if y.part is None:
        cut = hints.advice((y, f"only {pattern.low[1]:.9g}"))
        ways += f". If it is a view from above, take one line of it, as with {cut}"
    return ways


def _about_size(layout: Layout, pattern: Pattern, xyz: Array, notes: Notes) -> None:
    if pattern.is_unplaced:
        notes.facts.append("it has no coordinates, so its grid spans the liquid crystal")
        return
    is_converted = bool(pattern.unit and layout.length_unit)
    if not is_converted:
        notes.facts.append("its coordinates are taken to be in the mesh's unit")
    axes = list(pattern.axes)
    low, high = pattern.low[axes], pattern.high[axes]
    box = embed(layout.geometry.bounds, layout.geometry.axes)
    whole = np.ptp(in_file_coordinates(layout, pattern, box)[:, axes], axis=0)
    if not is_converted and whole.any() and (high - low > _LARGER * whole).all():
        ratio = 1 / (whole / (high - low)).max()
        notes.warnings.append(
            f"it is {ratio:.3g} times the size of the mesh, so only a small part of it is used"
            + ". Its coordinates are taken to be in the mesh's unit: give their own as 'unit'"
            * bool(layout.length_unit)
        )
    points = in_file_coordinates(layout, pattern, layout.ranks.bounds(xyz))[:, axes]
    beyond = np.maximum(low - points, points - high).max(axis=0, initial=0) / (high - low)
    for axis, share, count in zip(axes, beyond, pattern.shape, strict=True):
        if share > 1e-6:
            said = f"the mesh reaches beyond its {'xyz'[axis]} by {share:.1%} of that range"
            said += ", and its last values hold there"
            # The centres of cells end half a spacing short of the wall.
            is_far = share > max(0.1, 0.51 / (count - 1))
            (notes.warnings if is_far else notes.facts).append(said)


def placement_of(layout: Layout, given: Orientation, pattern: Pattern, xyz: Array) -> Notes:
    """For a pattern that is used at these points."""
    notes, grid = Notes(), f"{pattern.count} point(s)"
    if pattern.is_grid and pattern.axes:
        grid = f"a grid of {' × '.join(map(str, pattern.shape))} points in {_letters(pattern.axes)}"
        if (lacking := int(np.prod(pattern.shape)) - pattern.count) > 0:
            grid += f", of which it lacks {lacking}"
        # More than that is a shape, such as a disk.
        if 0 < lacking <= max(3, 0.05 * pattern.count):
            outcome = "The points around those are used instead"
            notes.warnings.append(f"it is {grid}, as if rows were lost. {outcome}")
    notes.facts.append(grid)
    _about_axes(layout, given, pattern, notes)
    _about_size(layout, pattern, xyz, notes)
    if not pattern.has_order or given.order:
        notes.facts.append(f"the order is the {'config' if given.order else 'bulk'}'s")
    elif layout.bulk_order:
        ratio = pattern.typical_order / abs(layout.bulk_order)
        if not 0.8 < ratio < 1.2:
            notes.warnings.append(
                f"it has {ratio:.3g} times the bulk's order, and programs scale Q differently. "
                f"To take only its director, give 'order: {layout.bulk_order:.4g}'"
            )
    return notes
