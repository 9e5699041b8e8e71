"""Digests by which a run knows its own mesh again."""

import hashlib

from lcsim.mesh.files.content import FileGeometry
from lcsim.mesh.simplices import Geometry


def fingerprint(geometry: Geometry, as_first_read: bool = True) -> str:
    """Changes when the mesh or one of its groups does, whatever its file is called."""
    digest = hashlib.sha256()
    shape = (geometry.points / geometry.extent.max()).round(10) + 0.0
    digest.update(f"{geometry.extent.max():.10e}".encode() + shape.tobytes())
    groups = [geometry.sides, geometry.regions]
    # A run must resume though its reader has since learnt to read more groups.
    if as_first_read and isinstance(geometry, FileGeometry):
        groups = [geometry.as_first_read(group) for group in groups]
    for group in ({"": geometry.cells}, *groups):
        for name in sorted(group):
            digest.update(name.encode() + group[name].astype("<i4").tobytes())
    return digest.hexdigest()[:16]


def fingerprints(geometry: Geometry) -> dict[str, str]:
    """By their names in run.json. Runs of earlier releases have only the first."""
    found = {"mesh_fingerprint": fingerprint(geometry)}
    is_file = isinstance(geometry, FileGeometry)
    whole = fingerprint(geometry, as_first_read=False) if is_file else found["mesh_fingerprint"]
    return found | {"groups_fingerprint": whole}
