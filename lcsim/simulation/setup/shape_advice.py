"""What is said before a run about walls whose true shape is not known, if the mesh is to change."""

from collections.abc import Iterator

import numpy as np

from lcsim.inputs.cell.interfaces import guessed_facets
from lcsim.mesh import surfaces
from lcsim.mesh.bends import Bends
from lcsim.mesh.parts import Excerpt
from lcsim.mesh.simplices import Geometry
from lcsim.simulation.setup.case import Case

# By dimension: a wall that lies on a quadric, and any other curved one.
_KINDS = {
    2: ("a circle or another conic", "a smooth curve"),
    3: ("a sphere or another quadric", "a smooth surface"),
}


def guessed_shapes(case: Case) -> Iterator[str]:
    """A note on what an adapting mesh takes the walls of a file for."""
    mesh, geometry = case.config.mesh, case.layout.geometry
    if not (mesh.adapt and mesh.path and geometry.dimension > 1):
        return
    if not len(facets := guessed_facets(case.layout)):
        return
    sheet, shapes = surfaces.find_sheets(geometry.points, facets)
    curved = shapes[surfaces.is_curved(shapes)]
    counts = np.bincount(~curved.any(axis=(1, 2)), minlength=2)
    taken = [
        f"{'one wall' if count == 1 else f'each of {count} walls'} for {kind}"
        for count, kind in zip(counts, _KINDS[geometry.dimension], strict=True)
        if count
    ]
    bends = Bends.ambiguous(geometry, facets, geometry.vertices_before(mesh.refine))
    if (is_kept := np.ptp(sheet[bends.pairs], axis=1) > 0).any():
        taken.append(f"bends of as little as {bends.degrees[is_kept].min():.2g}° for corners")
    if taken:
        yield f"the mesh holds only flat facets. As it adapts, lcsim takes {', and '.join(taken)}."


def refined_polygons(case: Case) -> Iterator[str]:
    """A warning, if `mesh.refine` converges to facets that may stand for a curved wall."""
    mesh, geometry = case.config.mesh, case.layout.geometry
    if not (mesh.refine and geometry.dimension > 1):
        return
    excerpt, found = Excerpt(geometry, [guessed_facets(case.layout)]), []
    walls = Geometry(excerpt.taken(geometry.points), excerpt.sets[0], geometry.axes)
    coarse = int(np.searchsorted(excerpt.ids, geometry.vertices_before(mesh.refine)))
    if len(walls.cells) and (bends := Bends.ambiguous(walls, walls.cells, coarse)):
        found = [(bends.places[bends.degrees.argmax()], bends.degrees.max())]
    for place, degrees in geometry.ranks.gather(found)[0]:
        fix = "draw it in a .geo script, or give a mesh with smaller facets on it"
        yield case.layout.document.message(
            ("mesh", "refine"),
            "halves flat facets and leaves them flat, as the mesh does not hold the shape between "
            f"its vertices. At {geometry.place(place)} they meet at "
            f"{degrees:.2g}°. If that wall is meant to be curved, "
            f"{fix if mesh.path else 'raise mesh.cells instead'}",
        )
