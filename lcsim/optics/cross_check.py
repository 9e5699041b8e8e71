"""A result is computed again, in part, in a way that neglects less."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lcsim.mesh.sampling import evenly
from lcsim.optics.beam import Beam
from lcsim.optics.grating import Grating
from lcsim.optics.grid import Grid
from lcsim.optics.medium import Medium
from lcsim.optics.polarisation import power
from lcsim.optics.progress import Meter
from lcsim.optics.setup import Setup
from lcsim.optics.solver import Solver
from lcsim.optics.strip import roughest_strip
from lcsim.optics.waves import Rays
from lcsim.tensors import Array

# A difference of more than this part of the incident light gets a warning.
TOLERANCE = 0.01
_MOST_RAYS, _MOST_STRIP_LAYERS = 12, 200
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


def _picture(solver: Solver, medium: Medium, ray: Rays) -> Array:
    seen = solver.powers(medium, ray)[int(solver.setup.is_mirrored), 0]
    return seen.reshape(solver.grid.shape)[solver.grid.frame]


def _compared(own: Solver, better: Solver, media: list[Medium], ray: Rays) -> tuple[str, float]:
    """In what two methods are compared, and how far they differ there."""
    pairs = list(zip((own, better), media, strict=True))
    if not own.diffraction:
        one, other = (_mean(*pair, ray) for pair in pairs)
        return "in the mean", float(np.abs(one - other).max())
    if own.setup.optics.na:
        one, other = (_picture(*pair, ray) for pair in pairs)
        return "over the picture", float(np.sqrt(np.mean((one - other) ** 2)))
    first, second = (_by_orders(*pair, ray) for pair in pairs)
    gaps = (np.abs(first.get(m, 0) - second.get(m, 0)).max() for m in first | second)
    return "in an order", float(max(gaps))


def _by_coupled_waves(solver: Solver, index: int, medium: Medium, ray: Rays) -> Check | None:
    setup = solver.setup
    if setup.work_of_rcwa > _MOST_WORK:
        return None
    grid = setup.grid(max(solver.grid.shape) if solver.diffraction else None, "rcwa")
    exact = Solver(setup, grid, solver.meter, "rcwa")
    exact.diffraction = grating = Grating(setup, grid, solver.meter, 2 * _MOST_WORK)
    where, difference = _compared(solver, exact, [medium, setup.sampled(index, grid)], ray)
    if not grating.convergence or grating.convergence.change > max(difference, TOLERANCE) / 3:
        return None
    return Check(solver.method, f"rcwa {where}", difference, f"{_to_switch(setup, 'rcwa')}.")


def _on_a_strip(solver: Solver, medium: Medium, ray: Rays) -> Check:
    """For beam propagation through a cell that `rcwa` cannot take whole."""
    setup, layers = solver.setup, min(solver.setup.layers("rcwa"), _MOST_STRIP_LAYERS)
    # So wide that the harmonics reach to the steepest waves.
    width = (_MOST_WORK / layers) ** (1 / 3) / 4 * ray.wavelength.item() / setup.index
    grid, narrow, share = roughest_strip(medium, solver.grid, width, layers)
    own, exact = (Solver(setup, grid, Meter(), method) for method in ("beam", "rcwa"))
    exact.diffraction = Grating(setup, grid, solver.meter, _MOST_WORK)
    where, difference = _compared(own, exact, [narrow] * 2, ray)
    advice = "That is the method's limit for so fine a structure."
    if setup.has_orders:
        advice = f"{_to_switch(setup, 'rcwa')}. That may take minutes."
    if isinstance(beam := own.diffraction, Beam) and not beam.walks_off:
        beam = own.diffraction = Beam(setup, grid, Meter())
        beam.walks_off = True
        if _compared(own, exact, [narrow] * 2, ray)[1] < 0.7 * difference:
            advice = "Give --set optics.walk_off=true, which takes about four times as long."
    difference *= min(share, 1) ** (0.5 if setup.optics.na else 1)
    return Check("beam", f"rcwa {where}, as judged on a strip,", difference, advice)


def _by_beam(solver: Solver, index: int, medium: Medium, ray: Rays) -> Check | None:
    setup, grid = solver.setup, solver.grid
    if solver.diffraction:
        return _on_a_strip(solver, medium, ray)
    if ray.slant.item() > 0.9 * setup.index:
        return None
    if len(setup.extent.widths) == 1:  # a picture's finer grid would take too long
        medium = setup.sampled(index, grid := setup.grid(method="beam"))
    # Berreman's fringes would hide the effect, so the two methods without them are compared.
    straight, bent = (Solver(setup, grid, solver.meter, method) for method in ("jones", "beam"))
    where, difference = _compared(straight, bent, [medium] * 2, ray)
    advice = "It has no diffraction. Give --method beam, or an objective's --na."
    return Check(solver.method, f"beam {where}", difference, advice)


def of(
    solver: Solver, index: int, medium: Callable[[], Medium], rays: Rays, weights: Array | None
) -> list[Check]:
    """For a snapshot that the solver has sent these rays through. Few checks need its `medium`."""
    setup = solver.setup
    if weights is None:
        rays = rays[evenly(len(rays), _MOST_RAYS)]
    found = [_in_columns(setup, solver.method, index, solver.grid, rays, weights)]
    has_width = setup.run.config.mesh.unit and setup.varies_sideways
    if has_width and solver.method != "rcwa" and not setup.is_cone:
        call = solver, index, medium(), rays[len(rays) // 2 :][:1]
        found += filter(None, [_by_coupled_waves(*call) or _by_beam(*call)])
    return found
