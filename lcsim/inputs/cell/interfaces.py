"""The facets that give a body its shape: its outside, its interfaces, and those with conditions."""

import numpy as np

from lcsim.inputs.cell.layout import Layout
from lcsim.mesh.simplices import row_keys, rows_in
from lcsim.tensors import Array


def facets_with_conditions(layout: Layout) -> list[Array]:
    """The wall, each conductor, each anchor, and each side that lets the fluid move."""
    given = (layout.conductors, layout.anchors, layout.walls)
    return [layout.wall, *(each.facets for kind in given for each in kind)]


def shaping_facets(layout: Layout, *more: Array) -> Array:
    """A script's face counts whole or not at all, so that its facets end at its true rim."""
    geometry, region = layout.geometry, layout.region
    interfaces = [geometry.boundary(region == k) for k in layout.ranks.union(region[region > 0])]
    sets = [geometry.exterior, *interfaces, *facets_with_conditions(layout), *more]
    facets = np.concatenate(sets)
    if geometry.faces:
        on_faces = np.concatenate([*geometry.faces.values()])
        face = np.repeat([*geometry.faces], [len(each) for each in geometry.faces.values()])
        is_used = np.isin(face, layout.ranks.union(face[rows_in(on_faces, facets)]))
        facets = np.concatenate([facets, on_faces[is_used]])
    return facets[np.unique(row_keys(facets), return_index=True)[1]]


def guessed_facets(layout: Layout) -> Array:
    """Those of the shaping facets whose true shape no script gives."""
    facets, known = shaping_facets(layout), [*layout.geometry.faces.values()]
    return facets[~rows_in(facets, np.concatenate(known))] if known else facets
