"""The true shape that the mesh of a script carries, in a last section that Gmsh itself skips."""

import base64
import io
import zipfile
from dataclasses import replace

import numpy as np

from lcsim.mesh.cad.model import CadModel
from lcsim.mesh.cad.patches import Patches
from lcsim.mesh.files.content import FileGeometry
from lcsim.mesh.files.gmsh.worker import CAD_END, CAD_START
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import Geometry, faces_of, row_keys, rows_in
from lcsim.tensors import Array


def without_cad(raw: bytes) -> bytes:
    before, found, after = raw.partition(CAD_START)
    return before + after.partition(CAD_END)[2] if found else raw


def _arrays(section: bytes) -> dict[str, Array]:
    try:
        return dict(np.load(io.BytesIO(base64.b64decode(section))))
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise ValueError("the mesh that was kept for it is damaged. Delete that .msh") from None


def _by_owner(owners: Array, rows: Array) -> dict[int, Array]:
    order = np.argsort(owners, kind="stable")
    numbers, starts = np.unique(owners[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(rows[order], starts)[1:], strict=True))


def _lies_on(cad: CadModel, face: int, facets: Array, geometry: Geometry) -> bool:
    """A script may move its mesh, or mesh several faces as one."""
    own, local = np.unique(facets, return_inverse=True)
    points = geometry.points[own]
    moves = cad.projected(points, {face: local.reshape(facets.shape)}) - points
    size = np.median(np.linalg.norm(geometry.spans(facets), axis=2))
    return bool(np.abs(moves).max() < 1e-3 * size)


def with_cad(geometry: Geometry) -> Geometry:
    """With its `cad` and `faces`, if it is the mesh of a script."""
    section = geometry.meshed.content.partition(CAD_START)[2] if geometry.meshed else b""
    if not (section and isinstance(geometry, FileGeometry)):
        return geometry
    stored, drawn = _arrays(section.partition(CAD_END)[0]), list(geometry.drawn_axes)
    if stored["facets"].shape[1] != geometry.dimension:
        return geometry

    def patches(kind: str) -> dict[int, Patches]:
        nodes = _by_owner(stored[kind], stored[f"{kind}_nodes"][..., drawn])
        return {number: Patches(own, stored[f"{kind}_lattice"]) for number, own in nodes.items()}

    curves = patches("curve")
    cad = CadModel(
        patches("surface") | {k: v for k, v in curves.items() if len(drawn) == 2 and v.is_curved},
        curves,
        {face: set(own.tolist()) for face, own in _by_owner(*stored["rims"].T).items()},
        stored["corners"][:, drawn],
        1e-9 * geometry.extent.max(),
    )
    distance, vertex = tree_of(geometry.points).query(stored["points"][:, drawn])
    facets = np.where(distance < cad.resolution, vertex, -1).astype(np.int32)[stored["facets"]]
    beside = geometry.cells[geometry.touching(vertex, geometry.dimension)]
    rows = np.unique(row_keys(facets), return_index=True)[1]
    rows = rows[rows_in(facets[rows], faces_of(beside))]
    faces = _by_owner(stored["face"][rows], facets[rows])
    faces = {face: own for face, own in faces.items() if _lies_on(cad, face, own, geometry)}
    return replace(geometry, cad=cad, faces=faces)
