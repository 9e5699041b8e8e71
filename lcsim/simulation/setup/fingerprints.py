"""Digests by which a run knows its own mesh again."""

import hashlib

import numpy as np

from lcsim.mesh.simplices import Geometry
from lcsim.tensors import Array


def fingerprint(geometry: Geometry, as_first_read: bool = True) -> str:
    """Changes when the mesh or one of its groups does, whatever its file is called."""
    digest, ranks, vertices = hashlib.sha256(), geometry.ranks, geometry.node_ids(1)

    def add(label: str, share: Array) -> None:
        digest.update(label.encode())
        for rows in ranks.to_root(share):
            digest.update(rows.tobytes())

    def in_order(positions: Array, rows: Array) -> Array:
        count = int(ranks.max(positions.max(initial=-1))) + 1
        return ranks.in_order(positions, rows, count)

    def names(groups: dict[str, Array]) -> list[tuple[str, str]]:
        """Each as it counts, and as it is. A run resumes though its reader has learnt more."""
        former = geometry.former_names if as_first_read else {}
        counted = {former.get(name, name): name for name in groups}
        return sorted(each for each in counted.items() if each[0] or "" in groups)

    shape = (geometry.points / geometry.extent.max()).round(10) + 0.0
    add(f"{geometry.extent.max():.10e}", in_order(vertices, shape))
    add("", in_order(geometry.cell_ids, vertices.astype("<i4")[geometry.cells]))
    for label, name in names(geometry.sides):
        facets = vertices[geometry.sides[name]].astype("<i4")
        add(label, in_order(geometry.positions_in(name), facets))
    for label, name in names(geometry.regions):
        cells = geometry.cell_ids[geometry.regions[name]]
        is_in = ranks.in_order(cells, np.ones(len(cells), dtype=bool), geometry.cell_count)
        add(label, (ranks.share(geometry.cell_count).start + np.flatnonzero(is_in)).astype("<i4"))
    return ranks.gather(digest.hexdigest()[:16])[0]


def fingerprints(geometry: Geometry) -> dict[str, str]:
    """By their names in run.json. Runs of earlier releases have only the first."""
    found = {"mesh_fingerprint": fingerprint(geometry)}
    whole = fingerprint(geometry, False) if geometry.former_names else found["mesh_fingerprint"]
    return found | {"groups_fingerprint": whole}
