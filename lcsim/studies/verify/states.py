"""Whether two runs end in the same state, apart from their errors."""

import numpy as np

from lcsim.results.run import Run
from lcsim.studies.verify.quantities import Census
from lcsim.tensors import Array, to_components

_SAMPLES = 4000
# Each is a part of |Q|. A turn of 10° changes Q by 0.3.
_FAR_APART, _VARIES = 0.3, 0.03
# A state is uniform along an axis if the other varies so many times as much.
_UNIFORM_BESIDE = 6.0


def _points_in(run: Run) -> Array:
    """Evenly spread over the liquid crystal, and the same every time."""
    draw, cells = np.random.default_rng(0), run.liquid_crystal
    volumes = run.geometry.volumes()[cells]
    corners = run.points[run.cells[draw.choice(cells, _SAMPLES, p=volumes / volumes.sum())]]
    return np.einsum("pc,pck->pk", draw.dirichlet(np.ones(corners.shape[1]), _SAMPLES), corners)


def _rms(differences: Array) -> float:
    return float(np.sqrt((differences**2).sum() / max(len(differences), 1)))


def _sampled(run: Run, points: Array) -> tuple[Array, list[float]]:
    """Q at the points, and how much it varies along each axis."""
    q = to_components(run.nodal("Q", -1))
    values, variations = run.q_locator.locate(points).values(q), []
    for axis in range(points.shape[1]):
        moved = points.copy()
        moved[:, axis] = np.roll(points[:, axis], 1)
        samples = run.q_locator.locate(moved)
        variations.append(_rms((samples.values(q) - values)[samples.inside]))
    return values, variations


def compare(run: Run, richer: Run, defects: tuple[Census, Census]) -> tuple[float, str | None]:
    """The distance of the last states as a part of |Q|, and how they differ in kind, if they do."""
    points = _points_in(run)
    (first, before), (second, after) = _sampled(run, points), _sampled(richer, points)
    size = max(_rms(first), _rms(second), 0.3 * abs(run.plan.physics.order)) or 1.0
    distance = _rms(first - second) / size
    if defects[0].counts != defects[1].counts:
        return distance, f"it ends with {defects[1]}, and this run with {defects[0]}"
    for axis, old, new in zip(run.geometry.axes, before, after, strict=True):
        if new > max(_VARIES * size, _UNIFORM_BESIDE * old):
            return distance, f"it varies along {'xyz'[axis]}, where this run is uniform"
        if old > max(_VARIES * size, _UNIFORM_BESIDE * new):
            return distance, f"it is uniform along {'xyz'[axis]}, where this run varies"
    return distance, f"its Q differs by {distance:.0%}" if distance > _FAR_APART else None
