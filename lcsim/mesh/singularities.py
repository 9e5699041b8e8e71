"""Disclinations, found by carrying the director around each triangle to see if it reverses."""

import numpy as np

from lcsim.mesh.simplices import faces_of, in_chunks
from lcsim.tensors import Array, director_and_order

EDGES = ((0, 1), (1, 2), (2, 0))


def prolate(Q: Array) -> Array:
    """Where the order is negative throughout, the axis of Q is its last eigenvector."""
    return -Q if Q.shape[-1] == 3 and Q.size and np.linalg.det(Q).mean() < 0 else Q


def planar(Q: Array, i: int = 0, j: int = 1) -> Array:
    """The part of Q in a plane, as a complex number whose phase is twice the director's angle."""
    return (Q[..., i, i] - Q[..., j, j]) / 2 + 1j * Q[..., i, j]


def is_pierced(director: Array, triangles: Array) -> Array:
    """Carried around a half-integer defect, the director comes back reversed."""
    flips = [np.sum(director[triangles[:, i]] * director[triangles[:, j]], 1) < 0 for i, j in EDGES]
    return np.sum(flips, axis=0) % 2 == 1


def pierced_faces(Q: Array, cells: Array, least_order: float) -> Array:
    """The triangles that a defect passes through. One of whole strength shows as several halves.

    Where two corners have less than `least_order`, the director is taken to be noise.
    """
    if cells.shape[1] < 3:
        return np.empty((0, 3), dtype=int)
    director, order = director_and_order(prolate(Q))

    def may_hold_one(some: Array) -> Array:
        """Within 45° of one director, none is reversed."""
        cosines = np.abs(np.einsum("ck,cnk->cn", director[some[:, 0]], director[some[:, 1:]]))
        return some[cosines.min(axis=1) < 0.71]

    cells = in_chunks(may_hold_one, cells)
    faces = np.unique(np.sort(faces_of(cells), axis=1), axis=0) if cells.shape[1] == 4 else cells
    faces = faces[is_pierced(director, faces)]
    return faces[(order[faces] > least_order).sum(axis=1) >= 2]


def cores_in(Q: Array, corners: Array) -> Array:
    """Where, in each triangle, the two largest eigenvalues of the linear interpolant meet."""
    frame = np.linalg.eigh(Q.mean(axis=1))[1][:, None, :, -2:]
    z = planar(frame.swapaxes(-1, -2) @ Q @ frame)
    areas = (np.roll(z, -1, axis=1).conj() * np.roll(z, -2, axis=1)).imag
    weights = (areas * np.sign(areas.sum(axis=1, keepdims=True))).clip(min=0)
    # If the areas vanish, so does Q at a corner or along an edge.
    flat = weights.sum(axis=1) <= 1e-14 * np.abs(z).max(axis=1, initial=0) ** 2
    weights[flat] = 1 / (np.abs(z[flat]) + 1e-100)
    return np.einsum("tc,tck->tk", weights / weights.sum(axis=1, keepdims=True), corners)


def widths(corners: Array, is_stretched: bool = False) -> Array:
    """The middle one of each triangle's edges; the shortest, if cells stretch along the lines."""
    edges = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1)
    return edges[:, 0 if is_stretched else 1]
