"""L² and H¹ errors of a run, against a finer run or an exact solution."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from lcsim.mesh.sampling import Samples
from lcsim.mesh.simplices import embed
from lcsim.results.run import Run
from lcsim.tensors import Array, to_components

ERRORS = ("Q_L2", "Q_H1", "u_L2", "u_H1")
_POINTS_AT_ONCE = 200_000

# Values (points, components) and gradients (points, dimension, components); u comes last.
Field = Callable[[Samples], tuple[Array, Array]]


def simplex_rule(dimension: int, points_per_direction: int) -> tuple[Array, Array]:
    """Gauss–Jacobi points collapsed onto the simplex: barycentric points, weights that sum to 1."""
    from scipy.special import roots_jacobi

    rules = [zip(*roots_jacobi(points_per_direction, k, 0), strict=True) for k in range(dimension)]
    points, weights = [], []
    for choice in product(*rules):
        barycentric = [1.0]
        for node, _ in choice:
            barycentric = [b * (1 - node) / 2 for b in barycentric] + [(1 + node) / 2]
        points.append(barycentric)
        weights.append(math.prod(weight for _, weight in choice))
    return np.array(points), np.array(weights) / sum(weights)


def _final_state(run: Run) -> Array:
    return np.column_stack([to_components(run.nodal("Q", -1)), run.nodal("u", -1)])


def _on_own_mesh(nodal: Array) -> Field:
    return lambda samples: (samples.values(nodal), samples.gradients(nodal))


def _distance(host: Run, other: Field, points_per_direction: int) -> dict[str, float]:
    """Norms of the host's last state minus `other`, by quadrature over the host's cells."""
    geometry, own = host.geometry, _on_own_mesh(_final_state(host))
    barycentric, weights = simplex_rule(geometry.dimension, points_per_direction)
    volumes, holds_q = geometry.volumes(), np.zeros(len(geometry.cells))
    holds_q[host.liquid_crystal] = 1
    squares = np.zeros((2, 2))
    batches = math.ceil(len(volumes) * len(weights) / _POINTS_AT_ONCE)
    for batch in np.array_split(np.arange(len(volumes)), batches):
        cells = np.repeat(batch, len(weights))
        inside = np.ones(len(cells), dtype=bool)
        samples = Samples(
            geometry, host.degree, cells, np.tile(barycentric, (len(batch), 1)), inside
        )
        measure = np.outer(volumes[batch], weights).ravel()
        for order, (mine, theirs) in enumerate(zip(own(samples), other(samples), strict=True)):
            gap = ((mine - theirs) ** 2).reshape(len(cells), -1, mine.shape[-1]).sum(axis=1)
            # The paper's norm of Q is Frobenius / √2.
            squares[0, order] += (measure * holds_q[cells]) @ gap[:, :-1].sum(axis=1) / 2
            squares[1, order] += measure @ gap[:, -1]
    return dict(zip(ERRORS, np.sqrt(squares.cumsum(axis=1)).ravel().tolist(), strict=True))


def errors_against_run(run: Run, reference: Run, interpolate: bool = False) -> dict[str, float]:
    """With `interpolate`, the run is first moved to the reference's nodes, as in the paper.

    That smooths the kinks of a solution whose mesh is not nested in the reference's, and so
    understates its H¹ error. Otherwise it is evaluated on its own mesh, kinks included.
    """
    state = _final_state(run)
    if np.array_equal(run.points, reference.points) and run.degree == reference.degree:
        return _distance(reference, _on_own_mesh(state), reference.degree + 1)
    if interpolate:
        moved = run.locator.locate(reference.geometry.nodes(reference.degree)).values(state)
        return _distance(reference, _on_own_mesh(moved), reference.degree + 1)
    own = _on_own_mesh(state)
    return _distance(reference, lambda s: own(run.locator.locate(s.points())), reference.degree + 2)


def errors_against_exact(run: Run) -> dict[str, float]:
    exact, time, axes = run.config.exact, run.times[-1], run.geometry.axes
    assert exact is not None
    spacing = 1e-4 * run.geometry.extent

    def values(points: Array) -> Array:
        xyz = embed(points, axes)
        return np.column_stack([to_components(exact.values(run.d, xyz, time)), exact.u(xyz, time)])

    def field(samples: Samples) -> tuple[Array, Array]:
        # Fourth-order differences: exact to 1e-11, and independent of the symbolic forcing.
        x = samples.points()
        gradients = [
            (8 * (values(x + h) - values(x - h)) - values(x + 2 * h) + values(x - 2 * h))
            / (12 * h.max())
            for h in np.diag(spacing)
        ]
        return values(x), np.stack(gradients, axis=1)

    return _distance(run, field, run.degree + 2)
