"""Planes and quadrics, each as the matrix A of (x, 1)·A(x, 1) = 0. Zeros stand for none."""

import numpy as np

from lcsim.tensors import Array


def _homogeneous(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


def through(points: Array) -> Array:
    """The one plane or quadric through the points, if there is one."""
    size, centre, scale = points.shape[1] + 1, points.mean(axis=0), np.ptp(points, axis=0).max()
    change = np.eye(size)
    change[:-1] = (change[:-1] - np.outer(centre, change[-1])) / scale
    local = _homogeneous(points[:: len(points) // 2000 + 1]) @ change.T
    rows, columns = np.triu_indices(size)
    for terms in (columns == size - 1, columns >= 0):
        i, j, found = rows[terms], columns[terms], np.zeros((size, size))
        if len(local) < len(i) + (2 if terms.all() else -1):
            break
        _, spread, directions = np.linalg.svd(np.linalg.qr(local[:, i] * local[:, j], mode="r"))
        spread = np.append(spread, 0)[: len(i)] / spread[0]
        if spread[-1] < 1e-7 and spread[-2] > 1e-4:
            found[i, j] = directions[-1]
            return change.T @ (found + found.T) @ change
    return np.zeros((size, size))


def nearest(quadric: Array, points: Array, steps: int = 3) -> Array:
    """By Newton's method, for points that are near it."""
    for _ in range(steps):
        x = _homogeneous(points)
        Ax = x @ quadric
        value, normal = (Ax * x).sum(axis=1), 2 * Ax[:, :-1]
        points = points - normal * (value / (normal**2).sum(axis=1).clip(1e-300))[:, None]
    return points
