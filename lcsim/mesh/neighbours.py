"""Nearest neighbours, by a k-d tree."""

from typing import TYPE_CHECKING

from lcsim.tensors import Array

if TYPE_CHECKING:
    from scipy.spatial import KDTree


def tree_of(points: Array) -> "KDTree":
    """Not split at medians: with many coordinates at zero, that needs denormal numbers to end.

    Loading any of Firedrake's kernels makes the processor flush those to zero.
    """
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)
