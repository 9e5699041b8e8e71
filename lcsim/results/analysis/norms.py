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

# For each field: values (points, components) and gradients (points, dimension, components).
Field = Callable[[Samples], dict[str, tuple[Array, Array]]]
State = dict[str, Array]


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


def _final_state(run: Run) -> State:
    return {"Q": to_components(run.nodal("Q", -1)), "u": run.nodal("u", -1)[:, None]}


def _on_own_mesh(state: State) -> Field:
    return lambda at: {name: (at.values(x), at.gradients(x)) for name, x in state.items()}


def _distance(host: Run, other: Field, points_per_direction: int) -> dict[str, float]:
    """Norms of the host's last state minus `other`, by quadrature over the host's cells."""
    geometry, own = host.geometry, _on_own_mesh(_final_state(host))
    barycentric, weights = simplex_rule(geometry.dimension, points_per_direction)
    volumes, squares = geometry.volumes(), {"Q": np.zeros(2), "u": np.zeros(2)}
    # The paper's norm of Q is Frobenius / √2.
    shares = {"Q": np.zeros(len(volumes)), "u": np.ones(len(volumes))}
    shares["Q"][host.liquid_crystal] = 0.5
    batches = math.ceil(len(volumes) * len(weights) / _POINTS_AT_ONCE)
    for batch in np.array_split(np.arange(len(volumes)), batches):
        cells, places = np.repeat(batch, len(weights)), np.tile(barycentric, (len(batch), 1))
        samples = Samples(geometry, host.degree, cells, places, np.ones(len(cells), dtype=bool))
        measure = np.outer(volumes[batch], weights).ravel()
        mine, theirs = own(samples), other(samples)
        for name, order in product(squares, range(2)):
            difference = (mine[name][order] - theirs[name][order]).reshape(len(cells), -1)
            squares[name][order] += (measure * shares[name][cells]) @ (difference**2).sum(axis=1)
    norms = np.sqrt(np.cumsum([*squares.values()], 1))  # H¹ includes L²
    return dict(zip(ERRORS, norms.ravel().tolist(), strict=True))


def errors_against_run(run: Run, reference: Run, interpolate: bool = False) -> dict[str, float]:
    """With `interpolate`, the run is first moved to the reference's nodes, as in the paper.

    That smooths the kinks of a solution whose mesh is not nested in the reference's, and so
    understates its H¹ error. Otherwise it is evaluated on its own mesh, kinks included.
    """
    state = _final_state(run)
    if np.array_equal(run.points, reference.points) and run.degree == reference.degree:
        return _distance(reference, _on_own_mesh(state), reference.degree + 1)
    if interpolate:
        nodes = run.locator.locate(reference.geometry.nodes(reference.degree))
        moved = {name: nodes.values(x) for name, x in state.items()}
        return _distance(reference, _on_own_mesh(moved), reference.degree + 1)
    own = _on_own_mesh(state)
    return _distance(reference, lambda s: own(run.locator.locate(s.points())), reference.degree + 2)


def errors_against_exact(run: Run) -> dict[str, float]:
    exact, time, axes = run.config.exact, run.times[-1], run.axes
    assert exact is not None
    spacing = 1e-4 * run.extent

    functions = {
        "Q": lambda x: to_components(exact.values(run.d, embed(x, axes), time)),
        "u": lambda x: exact.u(embed(x, axes), time)[:, None],
    }

    def with_gradients(f: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
        # Fourth-order differences: exact to 1e-11, and independent of the symbolic forcing.
        gradients = [
            (8 * (f(x + h) - f(x - h)) - f(x + 2 * h) + f(x - 2 * h)) / (12 * h.max())
            for h in np.diag(spacing)
        ]
        return f(x), np.stack(gradients, axis=1)

    def field(samples: Samples) -> dict[str, tuple[Array, Array]]:
        return {name: with_gradients(f, samples.points()) for name, f in functions.items()}

    return _distance(run, field, run.degree + 2)
