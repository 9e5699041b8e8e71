"""How much backflow would matter to a run that leaves it out.

The cell is taken for a thin layer, which may shear but not slide. For the motion that the director
has just made, the best such shear lowers the dissipation by some part, and the time with it.
"""

import numpy as np

from lcsim.inputs.viscosities import QianSheng
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.evolution import State
from lcsim.tensors import Array, to_matrices

_EVERY, _MOST_NODES = 5, 400


def _saved_part(problem: Problem, viscosities: QianSheng) -> tuple[float, float]:
    """That of the last step's dissipation, and the size of the step's change."""
    domain, (mu1, mu2, beta1, beta4, beta56) = problem.domain, viscosities
    scattered = domain.ids[: domain.owned] * 0.6180339887 % 1
    nodes = np.flatnonzero(scattered * domain.layout.node_count < _MOST_NODES)
    Q, before = (to_matrices(x[nodes, problem.fields.Q]) for x in (problem.x, problem.x_old))
    geometry, weights = domain.layout.geometry, domain.nodal_volumes[nodes]
    across = geometry.axes[domain.layout.across]
    shears = np.einsum("ai,j->aij", np.delete(np.eye(3), across, axis=0), np.eye(3)[across])
    A, W = (shears + shears.swapaxes(1, 2)) / 2, (shears - shears.swapaxes(1, 2)) / 2
    lags = mu2 / (2 * mu1) * A - (W @ Q[:, None] - Q[:, None] @ W)
    stretches = np.einsum("nij,aij->na", Q, A)
    eta = mu1 * np.einsum("naij,nbij->nab", lags, lags) + (beta4 - mu2**2 / (4 * mu1)) / 2 * np.eye(
        2
    )
    eta += beta1 * stretches[:, :, None] * stretches[:, None]
    eta += beta56 * np.tensordot(Q, A[:, None] @ A, axes=([1, 2], [2, 3]))
    stress, fluidity = mu1 * np.einsum("nij,naij->na", Q - before, lags), np.linalg.inv(eta)
    shear: Array = np.einsum("nab,nb->na", fluidity, stress)
    columns = [((Q - before) ** 2).sum(axis=(1, 2)), (stress * shear).sum(axis=1), *shear.T]
    square, saved, *sums = domain.sum(np.array([*columns, *fluidity.reshape(-1, 4).T]) @ weights)
    if not square:
        return 0.0, 0.0
    slip = np.array(sums[:2])
    saved -= slip @ np.linalg.solve(np.reshape(sums[2:], (2, 2)), slip)
    return float(np.clip(saved / (mu1 * square), 0, 0.95)), float(square) ** 0.5


def follow(
    problem: Problem, state: State, viscosities: QianSheng, memory: dict[str, float]
) -> None:
    """Adds to the sums in a history's `memory`. All ranks call this together."""
    if state.dt and (state.step % _EVERY == 2 or state.step == 1 and state.is_last):
        saved, way = _saved_part(problem, viscosities)
        memory["backflow_way"] = memory.get("backflow_way", 0.0) + way
        memory["backflow_time"] = memory.get("backflow_time", 0.0) + way * (1 - saved)


def speed_up(memory: dict[str, float]) -> float | None:
    """By which backflow would make the director faster, as a mean along its way."""
    return memory["backflow_way"] / memory["backflow_time"] if memory.get("backflow_time") else None
