"""Remeshing across periodic sides, which MMG knows nothing of.

Cells are moved by a period, so that the two sides meet inside the mesh, as one interface. The
cut that this opens is frozen. Afterwards, what lies beyond the interface is moved back.
"""

from dataclasses import replace

import numpy as np

from lcsim.mesh import periodicity
from lcsim.mesh.neighbours import tree_of
from lcsim.mesh.simplices import faces_of, row_keys
from lcsim.simulation.adaptation.remeshing.labelled_mesh import LabelledMesh
from lcsim.tensors import Array


def _moved(
    mesh: LabelledMesh, shifts: Array, period: Array, tolerance: float
) -> tuple[LabelledMesh, Array]:
    """With each cell moved by so many periods. Also says which facets are new, at a cut."""
    keys = mesh.cells * 3**3 + ((shifts + 1) @ 3 ** np.arange(shifts.shape[1]))[:, None]
    _, first, cells = np.unique(keys, return_index=True, return_inverse=True)
    corners = mesh.cells.shape[1]
    points = mesh.points[mesh.cells.ravel()[first]] + shifts[first // corners] * period
    twins = tree_of(points).query_pairs(tolerance, output_type="ndarray")
    same = np.arange(len(points))
    np.minimum.at(same, twins[:, 1], twins[:, 0])
    kept, number = np.unique(same, return_inverse=True)
    cells = number[cells.reshape(-1, corners)].astype(np.int32)
    # Each face of each cell takes along the facet that it was, if any.
    known, faces = row_keys(mesh.facets), row_keys(faces_of(mesh.cells))
    order = np.argsort(known)
    source = order[np.searchsorted(known[order], faces).clip(max=len(known) - 1)]
    is_known = known[source] == faces
    _, one, sharing = np.unique(row_keys(faces_of(cells)), return_index=True, return_counts=True)
    _, old_face, old_sharing = np.unique(faces, return_inverse=True, return_counts=True)
    is_cut = (sharing == 1) & (old_sharing[old_face[one]] == 2)
    chosen = one[is_known[one] | is_cut]
    moved = replace(
        mesh,
        points=points[kept],
        cells=cells,
        facets=faces_of(cells)[chosen],
        holds=mesh.holds[source[chosen]] & is_known[chosen, None],
        sheet=np.where(is_known[chosen], mesh.sheet[source[chosen]], -1),
    )
    return moved, is_cut[is_known[one] | is_cut]


class PeriodicCut:
    def __init__(self, mesh: LabelledMesh, axes: list[int]) -> None:
        self.axes, self.lower = axes, mesh.points.min(axis=0)
        self.period = mesh.geometry.extent * np.isin(range(mesh.points.shape[1]), axes)
        self._tolerance = 1e-9 * self.period.max()

    def _fractions(self, points: Array) -> Array:
        return (points - self.lower) / np.where(self.period, self.period, np.inf)

    def best_cut(self, mesh: LabelledMesh, edges: Array, misfits: Array) -> Array:
        """As parts of the periods: where the edges that it freezes best fit the metric."""
        ends = np.sort(self._fractions(mesh.points)[edges], axis=1)
        choices = np.array([0.503, 0.403, 0.603, 0.303, 0.703, 0.203, 0.803])
        near = (ends[:, 0, :, None] < choices) & (choices < ends[:, 1, :, None])
        return choices[np.tensordot(misfits, near, 1).argmin(axis=1)]

    def joined(self, mesh: LabelledMesh, cut: Array) -> tuple[LabelledMesh, Array]:
        """Also says which facets to freeze."""
        centres = self._fractions(mesh.points[mesh.cells].mean(axis=1))
        shifts = ((centres < cut) & (self.period > 0)).astype(int)
        return _moved(self._with_one_sheet_a_seam(mesh), shifts, self.period, self._tolerance)

    def _with_one_sheet_a_seam(self, mesh: LabelledMesh) -> LabelledMesh:
        sheet = mesh.sheet.copy()
        for axis in self.axes:
            on_seam = periodicity.on_end_planes(mesh.geometry, mesh.facets, axis)
            sheet[on_seam] = len(mesh.shapes) + axis
        return replace(mesh, sheet=sheet)

    def wrapped(self, points: Array) -> Array:
        return points - self.period * (self._fractions(points) > 1)

    def parted(self, mesh: LabelledMesh) -> LabelledMesh:
        shifts = -(self._fractions(mesh.points[mesh.cells].mean(axis=1)) > 1).astype(int)
        moved, _ = _moved(mesh, shifts, self.period, self._tolerance)
        own = moved.sheet >= 0  # the others are those of the cut
        return replace(
            moved, facets=moved.facets[own], holds=moved.holds[own], sheet=moved.sheet[own]
        )
