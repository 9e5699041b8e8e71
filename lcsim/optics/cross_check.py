"""A result is computed again, in part, in a way that neglects less."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.optics.grating import Grating
from lcsim.optics.grid import Grid
from lcsim.optics.medium import Medium
from lcsim.optics.polarisation import power
from lcsim.optics.progress import Meter
from lcsim.optics.setup import Setup
from lcsim.optics.solver import Solver
from lcsim.optics.waves import Rays
from lcsim.tensors import Array

# A difference of more than this part of the incident light gets a warning.
TOLERANCE = 0.01
_MOST_RAYS = 12
# As in `Setup.work_of_rcwa`: a few seconds.
_MOST_WORK = 1e7


@dataclass(frozen=True)
class Check:
    method: str
    # What it was held against, and where.
    against: str
    # The largest, as a part of the incident light.
    difference: float
    advice: str

    @property
    def warning(self) -> str | None:
        if self.difference <= TOLERANCE:
            return None
        size = f"by {self.difference:.1%} of the light"
        return f"the method {self.method} differs from {self.against} {size}. {self.advice}"


def worst(checks: list[Check]) -> list[Check]:
    """One of each kind."""
    ordered = sorted(checks, key=lambda check: check.difference)
    found = {(check.method, check.against): check for check in ordered}
    return [found[key] for key in dict.fromkeys((each.method, each.against) for each in checks)]


def _to_switch(setup: Setup, method: str) -> str:
    """Naming a rigorous method also puts an ideal cell between glass, so that must be said."""
    return f"Give --method {method}" + ", which adds glass plates in air" * setup.stack.is_ideal


def _difference(one: Array, other: Array) -> float:
    """For the worst ray, in the mean over the columns."""
    return float(np.abs(one - other).mean(axis=-1).max())


def _in_columns(
    setup: Setup, method: str, index: int, grid: Grid, rays: Rays, weights: Array | None
) -> Check:
    """What the Jones calculus neglects, or else what cutting the cell into layers does."""
    few = 7 if len(setup.extent.widths) == 1 else 4

    def powers(by: str, layers: int) -> Array:
        columns = setup.extent.grid(few, layers)
        solver = Solver(setup, columns, Meter(), by)
        return solver.powers(setup.sampled(index, columns), rays, weights)[:2]

    layers, is_rigorous = len(grid.ticks[2]), method in ("berreman", "rcwa")
    own = powers("berreman" if is_rigorous else "jones", layers)
    finer = layers if layers == 1 else 2 * layers + 1
    better = powers("berreman", finer if is_rigorous else max(finer, setup.layers("berreman")))
    difference = _difference(own, better)
    more_layers = f"Give --layers {round(finer * max(difference / 1e-3, 4) ** 0.5)}."
    if is_rigorous:
        return Check(method, "itself with twice the layers", difference, more_layers)
    advice = "It has no fringes and no Bragg reflection. "
    if difference > TOLERANCE and _difference(powers("jones", finer), better) < TOLERANCE:
        advice = more_layers
    elif method == "jones" or setup.has_orders:
        advice += f"{_to_switch(setup, 'berreman' if method == 'jones' else 'rcwa')}."
    else:
        advice += "For the mean signal, use berreman, without diffraction."
    return Check(method, "berreman on a few columns", difference, advice)


def _mean(solver: Solver, medium: Medium, ray: Rays) -> Array:
    return solver.grid.mean(solver.powers(medium, ray)[:2, 0])


def _by_orders(solver: Solver, medium: Medium, ray: Rays) -> dict[tuple[int, int], Array]:
    assert solver.diffraction
    stack, orders = solver.setup.stack, solver.diffraction.orders(medium, ray)
    seen, other = orders[2:][:: -1 if stack.is_mirrored else 1]
    both = np.hstack([power(seen, stack.leaving(orders.rays)), power(other)])
    leaves = orders.rays.slant[:, 0] < stack.ambient
    return dict(zip(map(tuple, orders.numbers.T[leaves].tolist()), both[leaves], strict=True))


def _across_columns(solver: Solver, index: int, medium: Medium, ray: Rays) -> Iterator[Check]:
    """What a method neglects of the light that passes from one column into another."""
    setup, method = solver.setup, solver.method
    if setup.work_of_rcwa < _MOST_WORK:
        exact = Solver(setup, setup.grid(method="rcwa"), solver.meter, "rcwa")
        fine, advice = setup.sampled(index, exact.grid), f"{_to_switch(setup, 'rcwa')}."
        exact.diffraction = grating = Grating(setup, exact.grid, solver.meter, 2 * _MOST_WORK)
        if method == "beam":
            own, better = _by_orders(solver, medium, ray), _by_orders(exact, fine, ray)
            difference = max(np.abs(own.get(m, 0) - better.get(m, 0)).max() for m in own | better)
        else:
            difference = np.abs(_mean(solver, medium, ray) - _mean(exact, fine, ray)).max()
        assert grating.convergence
        if grating.convergence.change < max(difference, TOLERANCE) / 3:
            where = "in an order" if method == "beam" else "in the mean"
            yield Check(method, f"rcwa {where}", float(difference), advice)
            return
    if method == "beam" or ray.slant.item() > 0.9 * setup.index:
        return
    # Berreman's reflections would hide the effect, so the two without them are compared.
    grid = solver.grid if len(setup.extent.widths) == 2 else setup.grid(method="beam")
    medium = medium if grid is solver.grid else setup.sampled(index, grid)
    straight, bent = (
        _mean(Solver(setup, grid, solver.meter, m), medium, ray) for m in ("jones", "beam")
    )
    advice = "It has no diffraction. Give --method beam, or an objective's --na."
    yield Check(method, "beam in the mean", float(np.abs(straight - bent).max()), advice)


def of(
    solver: Solver, index: int, medium: Medium, rays: Rays, weights: Array | None
) -> list[Check]:
    """For a snapshot whose `medium` the solver has sent these rays through."""
    setup = solver.setup
    if weights is None:
        rays = rays[np.unique(np.linspace(0, len(rays) - 1, _MOST_RAYS).round().astype(int))]
    found = [_in_columns(setup, solver.method, index, solver.grid, rays, weights)]
    has_width = setup.run.config.mesh.unit and setup.varies_sideways
    if has_width and solver.method != "rcwa" and not setup.is_cone:
        found += _across_columns(solver, index, medium, rays[len(rays) // 2 :][:1])
    return found
