"""Halving chosen edges of a mesh, so that its cells still fit and its periodic sides match."""

from dataclasses import replace

import numpy as np

from lcsim.mesh import periodicity
from lcsim.mesh.simplices import edge_pairs
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.tensors import Array


def bisected(mesh: LabelledMesh, is_chosen: Array, periodic_axes: list[int]) -> LabelledMesh:
    """`is_chosen` is for each of the geometry's edges.

    Every simplex halves its edges in one order, the longest first. So two cells divide the face
    between them alike, and so do a face and its periodic copy.
    """
    geometry, count = mesh.geometry, len(mesh.points)
    edges = geometry.edges
    master = periodicity.masters(geometry, geometry.nodes(2), periodic_axes)[count:] - count
    is_chosen = np.isin(master, master[is_chosen])
    lengths = np.linalg.norm(geometry.spans(edges)[:, 0], axis=1)
    rank = np.argsort(np.argsort(lengths, kind="stable"))[master][is_chosen]
    points = np.concatenate([mesh.points, mesh.points[edges[is_chosen]].mean(axis=1)])
    codes = edges[is_chosen] @ [len(points), 1]

    def halved(simplices: Array) -> tuple[Array, Array]:
        """Also returns the simplex that each part came from."""
        pairs, parent = np.array(edge_pairs(simplices.shape[1])), np.arange(len(simplices))
        while True:
            own = np.sort(simplices[:, pairs], axis=2) @ [len(points), 1]
            edge = np.searchsorted(codes, own).clip(max=len(codes) - 1)
            ranks = np.where(codes[edge] == own, rank[edge], -1)
            if not len(rows := np.flatnonzero(ranks.max(axis=1) >= 0)):
                return simplices, parent
            first = ranks[rows].argmax(axis=1)
            middle, n = count + edge[rows, first], len(simplices)
            simplices = np.concatenate([simplices, simplices[rows]])
            simplices[rows, pairs[first, 0]] = middle
            simplices[n + np.arange(len(rows)), pairs[first, 1]] = middle
            parent = np.concatenate([parent, parent[rows]])

    (cells, of_cell), (facets, of_facet) = halved(mesh.cells), halved(mesh.facets)
    labels = {"holds": mesh.holds[of_facet], "sheet": mesh.sheet[of_facet]}
    return replace(
        mesh, points=points, cells=cells, region=mesh.region[of_cell], facets=facets, **labels
    )
