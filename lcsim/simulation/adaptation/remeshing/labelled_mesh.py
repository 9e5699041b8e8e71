"""A mesh with all that must outlive a remeshing: its regions, and the facets that matter."""

from dataclasses import dataclass, replace

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Layout
from lcsim.mesh import periodicity, surfaces
from lcsim.mesh.sampling import Locator, cells_around
from lcsim.mesh.simplices import Geometry, row_keys, rows_in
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
    # For each facet: whether it is in the wall, in each conductor and anchor, and in each side on
    # which another field is prescribed.
    holds: Array
    # For each facet its smooth sheet, and for each sheet its quadric.
    sheet: Array
    shapes: Array

    @classmethod
    def of(cls, layout: Layout) -> "LabelledMesh":
        geometry, region = layout.geometry, layout.region
        sets = [layout.wall, *(each.facets for each in layout.conductors)]
        sets += [each.facets for each in layout.anchors]
        sets += [layout.sides[name] for name in _dirichlet_sides()]
        interfaces = [geometry.boundary(region == k) for k in np.unique(region[region > 0])]
        facets = np.concatenate([geometry.exterior, *interfaces, *sets])
        facets = facets[np.unique(row_keys(facets), return_index=True)[1]]
        holds = np.column_stack([rows_in(facets, each) for each in sets])
        sheets = surfaces.find_sheets(geometry.points, facets)
        return cls(geometry.points, geometry.cells, region, facets, holds, *sheets)

    @property
    def geometry(self) -> Geometry:
        """Its axes are only counted."""
        return Geometry(self.points, self.cells, tuple(range(self.points.shape[1])))

    def rounded(self) -> "LabelledMesh":
        """With the vertices on their sheets' true shapes, as far as that crushes no cell."""
        moves = surfaces.on_shapes(self.points, self.facets, self.sheet, self.shapes) - self.points
        before = np.linalg.det(self.geometry.spans(self.cells))
        for _ in range(60):
            moved = replace(self, points=self.points + moves)
            is_crushed = np.linalg.det(moved.geometry.spans(self.cells)) / before < 0.3
            if not is_crushed.any():
                return moved
            moves[np.unique(self.cells[is_crushed])] /= 2
        return self

    def laid_out(self, like: Layout) -> Layout:
        """With the conditions of a layout of the same body."""
        geometry = Geometry(self.points, self.cells, like.geometry.axes)
        nodes, probes = geometry.nodes(like.degree), like.probes
        has_q = np.zeros(len(nodes), dtype=bool)
        has_q[geometry.nodes_of(self.cells[self.region == LIQUID_CRYSTAL], like.degree)] = True
        wall, *sets = (self.facets[column] for column in self.holds.T)
        if probes:
            near = cells_around(geometry, places := probes.points())
            probes = Locator(geometry, like.degree, near).locate(places)
            if not probes.inside.all():  # a curved wall has moved past one
                probes = Locator(geometry, like.degree).locate(places)
        return replace(
            like,
            geometry=geometry,
            nodes=nodes,
            region=self.region,
            has_q=has_q,
            wall=wall,
            conductors=[replace(each, facets=sets.pop(0)) for each in like.conductors],
            anchors=[replace(each, facets=sets.pop(0)) for each in like.anchors],
            sides={name: sets.pop(0) for name in _dirichlet_sides()},
            master=periodicity.masters(geometry, nodes, like.periodic_axes),
            probes=probes,
        )
