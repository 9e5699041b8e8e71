"""The liquid crystal at points, as lcsim's own optics see it."""

from collections.abc import Callable, Iterator

import numpy as np

from lcsim.mesh.sampling import Samples
from lcsim.optics.medium import OrderScale
from lcsim.results.analysis.grid import points_in_pieces
from lcsim.results.run import Run
from lcsim.tensors import Array, director_and_order


def relative_order(run: Run, index: int) -> Callable[[Samples], Array]:
    """The order that sets the birefringence: 1 in the bulk, and NaN outside the liquid crystal."""
    scale = OrderScale.of(run, index)
    nodal = run.rows("Q", index).mapped(lambda Q: scale(director_and_order(Q)[1]))

    def at(samples: Samples) -> Array:
        found = scale.between_nodes(samples.values(nodal))
        return np.where(samples.inside, found, np.nan)

    return at


def directors_and_orders(run: Run, index: int, ticks: list[Array]) -> Iterator[tuple[Array, Array]]:
    """In pieces. Outside the liquid crystal, the director is that of a place nearby."""
    mesh, Q, order_at = run.mesh(index), run.rows("Q", index), relative_order(run, index)
    for points in points_in_pieces(mesh, ticks):
        samples = mesh.locate(points)
        director = director_and_order(samples.values(Q))[0]
        yield np.pad(director, ((0, 0), (0, 3 - mesh.d))), order_at(samples)
