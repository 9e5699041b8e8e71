"""MMG's side of remeshing, as a process of its own: it answers pickled requests until they end.

MMG prints, and may abort on a mesh that it dislikes. Neither may touch a simulation.
"""

import os
import pickle
import signal

import numpy as np

Arrays = dict[str, np.ndarray]


def remesh(given: Arrays, options: dict[str, float]) -> list[np.ndarray]:
    from mmgpy import MmgMesh2D, MmgMesh3D

    points, cells, facets, ridges = (given[k] for k in ("points", "cells", "facets", "ridges"))
    if is_flat := points.shape[1] == 2:
        mesh = MmgMesh2D()
        mesh.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(facets))
    else:
        mesh = MmgMesh3D()
        mesh.set_mesh_size(
            vertices=len(points), tetrahedra=len(cells), triangles=len(facets), edges=len(ridges)
        )
    mesh.set_vertices(points)
    (mesh.set_triangles if is_flat else mesh.set_tetrahedra)(cells, given["region"])
    (mesh.set_edges if is_flat else mesh.set_triangles)(facets, given["patch"])
    (mesh.set_required_edges if is_flat else mesh.set_required_triangles)(given["frozen"])
    if len(ridges):
        mesh.set_edges(ridges)
        mesh.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
    mesh.set_corners(given["corners"])
    mesh["tensor"] = np.ascontiguousarray(given["metric"][:, *np.triu_indices(points.shape[1])])
    mesh.remesh(verbose=-1, **options)
    cells = (mesh.get_triangles_with_refs if is_flat else mesh.get_tetrahedra_with_refs)()
    facets = (mesh.get_edges_with_refs if is_flat else mesh.get_triangles_with_refs)()
    return [mesh.get_vertices(), *cells, *facets]


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):  # the simulation decides
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        request = pickle.load(requests)
        try:
            answer: list[np.ndarray] | str = remesh(*request)
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        pickle.dump(answer, answers)
        answers.flush()
