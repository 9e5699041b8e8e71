"""Nearest neighbours, by a k-d tree, on one rank or among all."""

from typing import TYPE_CHECKING

import numpy as np

from lcsim.exchange import ALONE, Ranks, Route
from lcsim.tensors import Array

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_SKEW = np.array([1, 0.7548776662466927, 0.5698402909980532])
_SAMPLES_A_RANK = 64


def tree_of(points: Array) -> "KDTree":
    """Not split at medians: with many coordinates at zero, that needs denormal numbers to end.

    Loading any of Firedrake's kernels makes the processor flush those to zero.
    """
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


def nearest(
    ranks: Ranks, points: Array, values: Array, wanted: Array, reach: float
) -> tuple[Array, Array]:
    """The distance from each wanted place to the nearest of all ranks' points, and its value.

    A point that is further away than `reach` may be overlooked.
    """
    if ranks.size == 1:
        return _nearest_here(points, values, wanted)
    # Each rank takes a slab across a skew direction, with about as many points as the others.
    heights, asked = (each @ _SKEW[: each.shape[1]] for each in (points, wanted))
    stride = 1 + ranks.count(points) // (_SAMPLES_A_RANK * ranks.size)
    samples = np.concatenate([[0.0], *ranks.gather(np.sort(heights)[::stride])])
    cuts = np.quantile(samples, np.arange(1, ranks.size) / ranks.size)
    first, last = (np.searchsorted(cuts, heights + 2 * sign * reach) for sign in (-1, 1))
    rows = np.arange(len(points)).repeat(counts := last - first + 1)
    slabs = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    there, asking = Route(ranks, slabs), Route(ranks, np.searchsorted(cuts, asked))
    found = _nearest_here(there.send(points[rows]), there.send(values[rows]), asking.send(wanted))
    return asking.reply(found[0]), asking.reply(found[1])


def _nearest_here(points: Array, values: Array, wanted: Array) -> tuple[Array, Array]:
    if not len(points):
        return np.full(len(wanted), np.inf), np.zeros(len(wanted), dtype=values.dtype)
    distances, rows = tree_of(points).query(wanted)
    return distances, values[rows]


def distances_within(ranks: Ranks, places: Array, points: Array, reach: float) -> Array:
    """From each of this rank's points to the nearest of all ranks' places. Beyond `reach`, inf."""
    found = np.full(len(points), np.inf)
    lower, upper = ALONE.bounds(points) + [[-reach], [reach]] if len(points) else (np.inf, -np.inf)
    for some in ranks.in_turn(places):
        if len(some := some[((lower <= some) & (some <= upper)).all(axis=1)]):
            found = np.minimum(found, tree_of(some).query(points, distance_upper_bound=reach)[0])
    return found
