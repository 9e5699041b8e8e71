"""Warnings about the last mesh's walls: where they miss a true shape, or rest on a guessed one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.mesh import surfaces
from lcsim.mesh.bends import Bends
from lcsim.mesh.cad.snapping import missed_walls
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry, measures, rows_in
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.tensors import Array

# A wall's facets show in the answer when the mesh there is this much finer than they are.
_FINER = 1.7
_MEASURES = {1: "length", 2: "area", 3: "volume"}


def wall_warnings(layout: Layout, last: LabelledMesh) -> Iterator[str]:
    """The layout is the config's own."""
    geometry = layout.geometry
    if geometry.dimension == 1:
        return
    yield from missed_walls(replace(geometry, points=last.points, faces=last.faces))
    # A run that an earlier release began has guessed all its walls.
    if geometry.faces and not len(last.face):
        layout = replace(layout, geometry=replace(geometry, faces={}))
    first = LabelledMesh.of(layout)
    is_guessed = first.face[first.sheet] < 0
    if geometry.sides_cover_exterior:  # the outside of a built-in shape is no guess
        is_guessed &= ~rows_in(first.facets, geometry.exterior)
    if not is_guessed.any():
        return
    found = [
        *_resolved_bends(geometry, first, last, is_guessed),
        *_changed_measures(geometry, first, last, is_guessed),
    ]
    if found:
        yield (
            f"the answer depends on a shape that the mesh does not hold. {' '.join(found)} "
            "Draw that wall in a .geo script, or give a mesh with smaller facets on it."
        )


def _resolved_bends(
    geometry: Geometry, first: LabelledMesh, last: LabelledMesh, is_guessed: Array
) -> Iterator[str]:
    """Where the last mesh tells a corner from a curve, though the first did not."""
    facets, sheet = first.facets[is_guessed], first.sheet[is_guessed]
    if not (bends := Bends.ambiguous(geometry, facets)):
        return
    near = tree_of(last.points[last.facets].mean(axis=1)).query(bends.places, 2)[1]
    ratio = measures(first.points, facets)[bends.pairs].mean(axis=1)
    ratio /= measures(last.points, last.facets)[near].mean(axis=1)
    finer = ratio ** (1 / (geometry.dimension - 1))
    # Vertices do not lie on a quadric by chance.
    is_quadric = surfaces.is_curved(first.shapes) & first.shapes.any(axis=(1, 2))
    is_resolved = (finer > _FINER) & ~is_quadric[sheet[bends.pairs]].all(axis=1)
    if is_resolved.any():
        worst = np.argmax(bends.degrees * np.log(finer) * is_resolved)
        taken = "a corner" if np.ptp(sheet[bends.pairs[worst]]) else "a part of a smooth curve"
        yield (
            f"At {geometry.place(bends.places[worst])} its facets meet at "
            f"{bends.degrees[worst]:.2g}°, which lcsim took for {taken}, and the mesh there has "
            f"become {finer[worst]:.1f} times finer."
        )


def _changed_measures(
    geometry: Geometry, first: LabelledMesh, last: LabelledMesh, is_guessed: Array
) -> Iterator[str]:
    # A run that an earlier release began may have other sheets, so it gets only their sum.
    is_alike, n = np.array_equal(first.face, last.face), geometry.dimension
    old_sheet, new_sheet = first.sheet * is_alike, last.sheet * is_alike
    before = np.bincount(old_sheet, measures(first.points, first.facets))
    after = np.bincount(new_sheet, measures(last.points, last.facets))
    judged = np.intersect1d(old_sheet[is_guessed], new_sheet)  # periodic sides have new numbers
    changes = after[judged] / before[judged] - 1
    if np.abs(changes).max(initial=0) <= surfaces.most_growth(n):
        return
    worst = np.abs(changes).argmax()
    place = first.points[first.facets[old_sheet == judged[worst]][0, 0]]
    wall = f"the wall through {geometry.place(place)}" if is_alike else "the boundary"
    old, new = (m.geometry.volumes()[m.region == LIQUID_CRYSTAL].sum() for m in (first, last))
    yield (
        f"Rounding {wall} changed its {_MEASURES[n - 1]} by {changes[worst]:+.1%}, and the "
        f"{_MEASURES[n]} of the liquid crystal by {new / old - 1:+.1%}."
    )
