"""The liquid crystal at points, as lcsim's own optics see it."""

from collections.abc import Callable, Iterator

import numpy as np

from lcsim.mesh.sampling import Samples
from lcsim.results.analysis.grid import points_in_pieces
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order


def relative_order(run: Run, index: int) -> Callable[[Samples], Array]:
    """The order that sets the birefringence: 1 in the bulk, and NaN outside the liquid crystal.

    It says nothing of the birefringence without a material, or with enlarged cores.
    """
    order = director_and_order(run.nodal("Q", index))[1]
    own_core = run.plan.checks.own_core / run.config.mesh.length_unit
    is_true = run.config.material and run.coherence_length(index) < 1.01 * own_core
    nodal = order / run.plan.physics.order if is_true else 1.0 * (order > 0)

    def at(samples: Samples) -> Array:
        found = samples.values(nodal)
        found = found if is_true else np.ceil(found - 1e-6).clip(0, 1)
        return np.where(samples.inside, found, np.nan)

    return at


def directors_and_orders(run: Run, index: int, ticks: list[Array]) -> Iterator[tuple[Array, Array]]:
    """In pieces. Outside the liquid crystal, the director is that of a place nearby."""
    mesh, Q, order_at = run.mesh(index), run.nodal("Q", index), relative_order(run, index)
    for points in points_in_pieces(mesh.geometry, ticks):
        samples = mesh.q_locator.locate(points)
        director = director_and_order(samples.values(Q))[0]
        yield np.pad(director, ((0, 0), (0, 3 - mesh.d))), order_at(samples)
