"""Remeshing triangles and tetrahedra, by MMG."""

import atexit
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.mesh.simplices import boundary_of, rows_in
from lcsim.mesh.surfaces import SHARP, Ridges
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.tensors import Array

# Neighbouring edges differ in length by no more than this factor.
GRADATION = 1.6
# MMG gives meanings of its own to small labels.
_FIRST_LABEL = 100


class RemeshingFailed(Exception):
    """The old mesh still serves."""


@cache
def _worker() -> subprocess.Popen[bytes]:
    process = subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("mmg_worker.py"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=parallel.environment_of_a_child(),
    )
    atexit.register(process.communicate)
    atexit.register(process.kill)  # the last registered runs first
    return process


def _ask(given: dict[str, Array], options: dict[str, float]) -> list[Array]:
    process = _worker()
    assert process.stdin and process.stdout
    for name, array in given.items():
        given[name] = np.ascontiguousarray(array, float if array.dtype.kind == "f" else np.int32)
    with suppress(ValueError):  # as Python has it; PETSc would abort if the worker had died
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    try:
        pickle.dump((given, options), process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        _worker.cache_clear()
        raise RemeshingFailed(f"MMG ended with status {process.wait()}") from None
    if isinstance(answer, str):
        raise RemeshingFailed(answer)
    return answer


def _features(mesh: LabelledMesh, patch: Array) -> tuple[Array, Array]:
    """The ridges and corners that MMG must not round off."""
    ridges = Ridges(mesh.points, mesh.facets)
    is_ridge = (np.ptp(mesh.sheet[ridges.pairs], axis=1) > 0) | (ridges.bend > SHARP)
    lines = ridges.corners[is_ridge | (np.ptp(patch[ridges.pairs], axis=1) > 0)]
    if lines.shape[1] == 1 or not len(lines):
        return np.empty((0, 2), dtype=int), lines.ravel()
    joints = Ridges(mesh.points, lines)
    return ridges.corners[is_ridge], joints.corners[joints.creases(), 0]


def _colours(mesh: LabelledMesh) -> tuple[Array, Array]:
    """For each cell a colour, and for each colour its region.

    In 2D, MMG keeps an inner line only between two colours. Along one that ends in the open, the
    cells on one side therefore get a colour of their own.
    """
    colour = mesh.region
    if mesh.points.shape[1] == 2:
        edges = Ridges(mesh.points, mesh.cells)
        is_line = rows_in(edges.corners, mesh.facets) & (edges.valence == 2)
        colour, pairs = edges.components(~is_line), edges.pairs[is_line]
        while len(pairs := pairs[colour[pairs[:, 0]] == colour[pairs[:, 1]]]):
            colour[np.unique(pairs[:, 0])] += colour.max() + 1
    _, first, colour = np.unique(colour, return_index=True, return_inverse=True)
    return colour, mesh.region[first]


def remeshed(
    mesh: LabelledMesh, metric: Array, distance: float, frozen: Array, is_corner: Array
) -> LabelledMesh:
    """Curved sheets are followed to within `distance`. Facets marked `frozen` stay as they are."""
    rows = np.column_stack([mesh.sheet, mesh.holds])
    kinds, patch = np.unique(rows, axis=0, return_inverse=True)
    ridges, corners = _features(mesh, patch := patch.ravel())
    corners = np.union1d(corners, np.intersect1d(np.flatnonzero(is_corner), mesh.facets))
    sizes, (colour, regions) = np.linalg.eigvalsh(metric) ** -0.5, _colours(mesh)
    given = {"points": mesh.points, "cells": mesh.geometry.oriented_cells(), "metric": metric}
    given |= {"region": colour, "facets": mesh.facets, "patch": patch + _FIRST_LABEL}
    given |= {"frozen": np.flatnonzero(frozen), "ridges": ridges, "corners": corners}
    options = {"hmin": sizes.min() / 2, "hmax": 2 * sizes.max(), "hausd": distance}
    options |= {"hgrad": GRADATION, "hgradreq": 3.0, "ar": SHARP, "opnbdy": 1}
    if mesh.points.shape[1] == 2:
        # Or else frozen edges would impose their length across them too. In 3D, MMG needs that.
        options |= {"hgradreq": -1, "nosizreq": 1}
    points, cells, colour, facets, labels = _ask(given, options)
    is_ours = labels >= _FIRST_LABEL
    found = kinds[labels[is_ours] - _FIRST_LABEL]
    new = replace(mesh, points=points, cells=cells, region=regions[colour], facets=facets[is_ours])
    _check(mesh, new, lost=len(kinds) - len(np.unique(labels[is_ours])))
    return replace(new, sheet=found[:, 0], holds=found[:, 1:] > 0)


def _check(old: LabelledMesh, new: LabelledMesh, lost: int) -> None:
    if lost or not rows_in(boundary_of(new.cells), new.facets).all():
        raise RemeshingFailed("MMG lost a part of a wall")
    if not (np.linalg.det(new.geometry.spans(new.cells)) > 0).all():
        raise RemeshingFailed("MMG made a cell without volume")
    if not np.array_equal(np.unique(old.region), np.unique(new.region)):
        raise RemeshingFailed("MMG lost a region")
