"""Bounded nonlinear least squares, with multiple starts where fringes make local minima."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lcsim.errors import InputError, SolverError
from lcsim.studies.equilibria.cases import Values, have_same_states
from lcsim.studies.fit.data import FRINGED
from lcsim.studies.fit.forward import ForwardModel
from lcsim.studies.fit.misfit import Misfit
from lcsim.studies.fit.residuals import rms
from lcsim.studies.fit.steady import SteadyModel
from lcsim.tensors import Array

MOST_EVALUATIONS = 60
# A rival that has not settled by then is no better than it looks.
_MOST_FOR_A_RIVAL = 12
_POINTS_A_KEY, _POINTS_OF_LIGHT, _NEARBY = 8, 16, 0.6

# Is told the fit's own variables and the RMS of the weighted residuals, as they improve.
Report = Callable[[Array, float], None]


@dataclass(frozen=True)
class Minimum:
    variables: Array
    # The root mean square of the weighted residuals.
    rms: float
    jacobian: Array
    is_at_bound: Array
    has_converged: bool


def _finite_rms(residuals: Array) -> float:
    return float(np.nan_to_num(rms(residuals), nan=np.inf))


def minimise(misfit: Misfit, start: Array, report: Report, most: int = MOST_EVALUATIONS) -> Minimum:
    """By SciPy's trust-region reflective method."""
    from scipy.optimize import least_squares

    # Its first step is as long as its start is, so each variable is counted from 1.
    reach = np.array([min(each.reach, 1.0) for each in misfit.unknowns])
    bounds = np.array([each.bounds for each in misfit.unknowns]).T
    start = start.clip(*bounds)
    last: list[tuple[Array, Array]] = []

    def variables(shifted: Array) -> Array:
        return start + (shifted - 1) * reach

    def jacobian(shifted: Array) -> Array:
        size = _finite_rms(misfit.residuals(variables(shifted)))
        report(variables(shifted), size)
        # A step far within the errors has changed no derivative that matters.
        if not last or np.linalg.norm(last[0][1] @ (shifted - last[0][0])) > 0.3 * size:
            last[:] = [(shifted.copy(), misfit.jacobian(variables(shifted)) * reach)]
        return last[0][1]

    found = least_squares(
        lambda shifted: misfit.residuals(variables(shifted)), np.ones(len(start)), jacobian,
        1 + (bounds - start) / reach, xtol=max(each.accuracy for each in misfit.parts),
        ftol=0.01 / len(misfit.measured), gtol=1e-12, max_nfev=most,
    )  # fmt: skip
    size, is_at_bound = _finite_rms(found.fun), found.active_mask != 0
    return Minimum(variables(found.x), size, found.jac / reach, is_at_bound, found.status > 0)


def _acts_on_light_alone(misfit: Misfit) -> Array:
    """For each unknown. Trying other values of such a key takes no solve."""
    found = []
    for unknown, step in zip(misfit.unknowns, 1e-4 * np.eye(len(misfit.unknowns)), strict=True):
        part = next((each for each in misfit.parts if unknown.acts_on(each.data.name)), None)
        pair = [misfit.case_of(part, each, -1) for each in (0 * step, step)] if part else []
        found.append(bool(pair) and have_same_states(*pair))
    return np.array(found)


class _ScreeningMisfit(Misfit):
    """Nearly the misfit. At a given voltage, the states of a 1D cell hardly depend on its gap."""

    def own_keys(self, part: ForwardModel, values: Values) -> dict[str, float]:
        keys = super().own_keys(part, values)
        if "mesh.upper" in keys and isinstance(part, SteadyModel) and not part.diagnostics:
            acting = (u for u in self.unknowns if u.acts_on(part.data.name))
            gap = next(u for u in acting if u.dotted == "mesh.upper")
            mesh = part.cell.case.config.mesh
            if mesh.type == "interval" and mesh.lower and not part.cell.case.config.dielectrics:
                thickness = (keys["mesh.upper"] - mesh.lower[0]) * mesh.length_unit
                keys |= {"mesh.upper": gap.start, "optics.thickness": thickness}
        return keys


class Starts:
    """Other places to start from, within each key's bounds or else its likely range.

    They are a seeded Sobol sequence, so all ranks and all jobs try the same ones.
    """

    def __init__(self, misfit: Misfit) -> None:
        self.misfit, unknowns = misfit, misfit.unknowns
        self.has_fringes = any(each.quantity in FRINGED for each in misfit.series)
        self._low, self._high = np.array([each.likely_range for each in unknowns]).T
        is_varied = np.array([not each.is_calibration for each in unknowns])
        self._screen = _ScreeningMisfit(misfit.parts, unknowns, misfit.given)
        self._of_light = is_varied & _acts_on_light_alone(self._screen)
        self._of_state = is_varied & ~self._of_light

    def _sample(self, base: Array, chosen: Array, count: int, seed: int) -> Iterator[Array]:
        from scipy.stats import qmc

        if not chosen.any():
            yield base
            return
        sequence = qmc.Sobol(int(chosen.sum()), seed=seed)
        for point in sequence.random_base2(int(np.ceil(np.log2(count))))[:count]:
            trial = base.copy()
            trial[chosen] = self._low[chosen] + point * (self._high - self._low)[chosen]
            yield trial

    def _scored(self, trial: Array) -> tuple[float, Array]:
        try:
            trial = self._screen.recalibrated(trial)
        except (InputError, SolverError):
            return np.inf, trial
        return _finite_rms(self._screen.residuals(trial)), trial

    def best(self, count: int, seed: int, is_cheap: bool) -> list[Array]:
        """The most promising, by their residuals."""
        per_key = _POINTS_A_KEY if self.has_fringes and is_cheap else 2
        origin, scored = np.zeros(len(self._low)), list[tuple[float, Array]]()
        points = max(per_key * min(int(self._of_state.sum()), 4), count)
        # Most starts are nearly right, so the first round stays near them.
        scale = 1 if seed else _NEARBY
        states = [each * scale for each in self._sample(origin, self._of_state, points, seed)]
        per_state = _POINTS_OF_LIGHT if per_key > 2 else 3
        for state in [origin] * bool(self._of_light.any()) + states * bool(self._of_state.any()):
            lights = self._sample(state, self._of_light, per_state, seed + len(scored))
            own = sorted(map(self._scored, lights), key=lambda each: each[0])
            scored += own[: 1 if self._of_state.any() else count]
        scored.sort(key=lambda each: each[0])
        return [trial for score, trial in scored[:count] if np.isfinite(score)]


def rival_from(misfit: Misfit, start: Array) -> Minimum | None:
    try:
        return minimise(misfit, start, lambda *_: None, _MOST_FOR_A_RIVAL)
    except (InputError, SolverError):
        return None
