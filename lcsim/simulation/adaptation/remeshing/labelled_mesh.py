"""A mesh with all that must outlive a remeshing: its regions, and the facets that matter."""

from dataclasses import dataclass, field, replace

import numpy as np

from lcsim.inputs.cell.interfaces import facets_with_conditions, shaping_facets
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.mesh import periodicity, surfaces
from lcsim.mesh.cad.model import CadModel
from lcsim.mesh.cad.snapping import snapped
from lcsim.mesh.sampling import Locator, cells_around, placed
from lcsim.mesh.simplices import Geometry, rows_in
from lcsim.numerics.scheme import unknowns
from lcsim.tensors import Array


def _dirichlet_sides() -> list[str]:
    return sorted({side for field in unknowns.FIELDS for side in field.dirichlet})


@dataclass(frozen=True, eq=False)
class LabelledMesh:
    points: Array
    cells: Array
    region: Array
    facets: Array
    # For each facet: whether it is in the wall, in each conductor, anchor and side that lets the
    # fluid move, and in each side on which another field is prescribed.
    holds: Array
    # For each facet its smooth sheet, and for each sheet its quadric.
    sheet: Array
    shapes: Array
    # For each sheet, the face of the script's model that it is. Else −1: its shape is a guess.
    face: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @classmethod
    def of(cls, layout: Layout) -> "LabelledMesh":
        geometry, region = layout.geometry, layout.region
        sides = [layout.sides[name] for name in _dirichlet_sides()]
        facets, sets = shaping_facets(layout, *sides), [*facets_with_conditions(layout), *sides]
        holds = np.column_stack([rows_in(facets, each) for each in sets])
        sheets = surfaces.sheets_of(geometry, facets)
        return cls(geometry.points, geometry.cells, region, facets, holds, *sheets)

    @property
    def geometry(self) -> Geometry:
        """Its axes are only counted."""
        return Geometry(self.points, self.cells, tuple(range(self.points.shape[1])))

    @property
    def faces(self) -> dict[int, Array]:
        """The facets on each face of the script's model."""
        sheets = np.intersect1d(np.flatnonzero(self.face >= 0), self.sheet)
        return {int(self.face[k]): self.facets[self.sheet == k] for k in sheets}

    def rounded(self, cad: CadModel | None, periodic_axes: list[int]) -> "LabelledMesh":
        """With the vertices on their sheets' true shapes, as far as that crushes no cell."""
        guessed = self.shapes.copy()
        if cad:
            guessed[np.flatnonzero(self.face >= 0)] = 0
        targets = surfaces.on_shapes(self.points, self.facets, self.sheet, guessed)
        targets = cad.projected(targets, self.faces) if cad else targets
        is_held = np.isin(np.arange(len(self.points)), self.facets)
        return replace(self, points=snapped(self.geometry, targets, is_held, periodic_axes))

    def laid_out(self, like: Layout) -> Layout:
        """With the conditions of a layout of the same body."""
        axes, cad = like.geometry.axes, like.geometry.cad
        geometry = Geometry(self.points, self.cells, axes, cad=cad, faces=self.faces if cad else {})
        nodes, probes = geometry.nodes(like.degree), like.probes
        has_q = np.zeros(len(nodes), dtype=bool)
        has_q[geometry.nodes_of(self.cells[self.region == LIQUID_CRYSTAL], like.degree)] = True
        wall, *sets = (self.facets[column] for column in self.holds.T)
        if probes:
            near = cells_around(geometry, places := probes.points())
            probes = placed(geometry, like.degree, self.region, places, near)
            if not probes.inside.all():  # a curved wall has moved past one
                near = np.unique(Locator(geometry).locate(places).cells)
                probes = placed(geometry, like.degree, self.region, places, near)
        return replace(
            like,
            geometry=geometry,
            nodes=nodes,
            region=self.region,
            has_q=has_q,
            wall=wall,
            conductors=[replace(each, facets=sets.pop(0)) for each in like.conductors],
            anchors=[replace(each, facets=sets.pop(0)) for each in like.anchors],
            walls=[replace(each, facets=sets.pop(0)) for each in like.walls],
            sides={name: sets.pop(0) for name in _dirichlet_sides()},
            master=periodicity.masters(geometry, nodes, like.periodic_axes),
            probes=probes,
        )
