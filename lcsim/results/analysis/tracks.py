"""Tracking of defects from snapshot to snapshot, as a linear assignment problem."""

import numpy as np

from lcsim.mesh.periodicity import shortest
from lcsim.results.analysis.defects import Defects
from lcsim.tensors import Array

# As a part of the mesh's size. A defect farther from all of its charge is taken to be new.
_LONGEST_MOVE = 0.3


def link(history: list[Defects], extent: Array, is_periodic: Array) -> list[Array]:
    """For each snapshot, the track of each defect. The sum of squared moves is least."""
    from scipy.optimize import linear_sum_assignment

    tracks: list[Array] = []
    count, limit = 0, _LONGEST_MOVE * extent.max()
    for before, now in zip([None, *history], history, strict=False):
        numbers = np.full(len(now.charges), -1)
        if before:
            moves = shortest(now.positions[:, None] - before.positions, extent, is_periodic)
            distance = np.linalg.norm(moves, axis=2)
            distance[now.charges[:, None] != before.charges] = limit
            new, old = linear_sum_assignment(distance.clip(max=limit) ** 2)
            is_near = distance[new, old] < limit
            numbers[new[is_near]] = tracks[-1][old[is_near]]
        born = np.flatnonzero(numbers < 0)
        numbers[born], count = count + np.arange(len(born)), count + len(born)
        tracks.append(numbers)
    return tracks
