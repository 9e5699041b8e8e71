"""Whether a run in time has come to rest on a saddle of the energy, held by a symmetry alone."""

import numpy as np

from lcsim.errors import SolverError
from lcsim.inputs.sections.signals import SAME_TIME, Schedule
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.arnoldi import FlowModes, can_be_factorised
from lcsim.numerics.solvers.eigenvalues.hessian import ReducedHessian
from lcsim.numerics.solvers.eigenvalues.modes import ModeAnalysis, elastic_rate
from lcsim.numerics.solvers.preconditioners.director import DirectorPreconditioner
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.evolution import State
from lcsim.numerics.stepping.history import History
from lcsim.simulation.monitoring.monitor import Monitor
from lcsim.simulation.setup.case import drives_of
from lcsim.tensors import Array

# A state is at rest if Q changes by less than this part of itself in the time of a mode.
_AT_REST = 0.02
# A mode that grows at less than this part of its elastic rate may be a symmetry's.
_SLOW = 0.02
# Changes of Q: for a difference of forces, and for one of energies.
_TINY, _SMALL = 1e-6, 5e-3
# So many states are tested before switches, each after a drive that lasted this part of the run.
_MOST_LOOKS, _BRIEF = 4, 0.01
# Such a drive would have shown its effect, had a disturbance grown by so many factors of e.
_E_FOLDS = 2.0


class _DifferencedHessian(ReducedHessian):
    """From the residual of a step that goes nowhere, which in any scheme is the energy's gradient.

    So nothing is compiled.
    """

    def action(self, change: Array) -> Array:
        problem, forces = self.problem, []
        step = _TINY / (max(problem.norms(change).values()) or 1)
        state = problem.x.copy()
        for sign in (1, -1):
            problem.x[: len(change)] += sign * step * change
            problem.update_copies()
            problem.hold_still()
            forces.append(problem.residual().copy())
            problem.x[:] = state
        return (forces[0] - forces[1]) / (2 * step)


def _speed_at_rest(problem: Problem, before: Array, dt: float) -> float | None:
    """That of Q in the step from `before`, as a part of Q in the root mean square, if it is low."""
    domain, Q, c = problem.domain, problem.fields.Q, problem.model.coefficients
    if problem.forcing or not domain.any(~problem.is_fixed("Q")):
        return None
    before, after = before[: domain.owned, Q], problem.x[: domain.owned, Q]
    squares = [domain.nodal_volumes @ (each**2).sum(axis=1) for each in (after - before, after)]
    change, size = domain.sum(np.array(squares))
    speed = float(np.sqrt(change / (size or 1))) / dt
    across = c.response_rate(problem.physics.d, domain.layout.thickness, field=0.0)
    return None if speed > _AT_REST * across else speed


def _rate_along(mode: Array, modes: ModeAnalysis, solver: StepSolver, monitor: Monitor) -> float:
    """From the energy itself. Unlike the Hessian, it is not misled by an error of a stiff order."""
    problem, energies = solver.problem, []
    state, owned, floating = problem.x.copy(), problem.domain.owned, problem.floating
    change = _SMALL * mode / problem.norms(mode)["Q"]
    for sign in (1, -1, 0):
        problem.x[:owned] = solver.rotations.moved(state[:owned], sign * change)
        if not solver.solve_potential().converged:
            return np.inf
        problem.hold_still()
        volts = floating.potentials(problem.x[:, problem.fields.u], floating.now)
        energies.append(monitor.energy()[0] + volts @ [floating.charges[k] for k in floating.now])
    friction = modes.products(change[None], change[None]).item()
    return float(energies[0] + energies[1] - 2 * energies[2]) / friction


def _growth_in_a_flow(speed: float, solver: StepSolver) -> float | None:
    """No energy tells of it there."""
    problem = solver.problem
    if not can_be_factorised(problem):
        return None
    try:
        growth = -FlowModes(problem, solver.method).lowest(1)[0][0].real
    except SolverError:  # the run itself is sound
        return None
    return growth if growth > max(_SLOW * elastic_rate(problem), speed / _AT_REST) else None


def _growth(speed: float, before: Array, solver: StepSolver, monitor: Monitor) -> float | None:
    """The rate at which a disturbance of the problem's state grows, if one does."""
    problem = solver.problem
    if problem.scheme.centre < 1:  # under a midpoint rule, a stiff order rings about its value
        Q = problem.fields.Q
        problem.x[:, Q] = (problem.x[:, Q] + before[:, Q]) / 2
        solver.solve_potential()
    problem.hold_still()
    if problem.flow and problem.flow.fluid.is_stirred:
        return _growth_in_a_flow(speed, solver)
    if not isinstance(preconditioner := solver.preconditioner, DirectorPreconditioner):
        preconditioner = DirectorPreconditioner(problem, solver.method, solver.rotations)
    preconditioner.follow_step()
    modes, hessian = ModeAnalysis(problem), _DifferencedHessian(problem, preconditioner)
    least = max(_SLOW * modes.elastic_rate, speed / _AT_REST)
    direction, is_saddle = hessian.negative_curvature(modes, least)
    if not is_saddle:
        return None
    found, rates = hessian.lowest(modes, direction[None], least)
    is_slow = -rates[0] < _SLOW * modes.described(found, rates)[0].elastic_rate
    if is_slow and modes.symmetric_parts(found)[0] > 0.95:
        return None
    growth = -_rate_along(found[0], modes, solver, monitor)
    return growth if growth > least else None


def look_before_a_switch(
    history: History, state: State, end: float, solver: StepSolver, monitor: Monitor
) -> None:
    """Notes in the history an instability that the switch would hide. All ranks call this."""
    memory, problem = history.memory, solver.problem
    span, memory["switched"] = state.time - memory.get("switched", 0.0), state.time
    is_end = state.time >= end * (1 - SAME_TIME)
    may_look = span > _BRIEF * end and memory.get("looks", 0) < _MOST_LOOKS
    if memory.get("e_folds", 0) > _E_FOLDS or not (is_end or may_look):
        return
    if (speed := _speed_at_rest(problem, history.states[-1], state.dt)) is None:
        return
    memory["looks"] = memory.get("looks", 0) + 1
    with problem.keeping_the_step():
        growth = _growth(speed, history.states[-1], solver, monitor)
    if growth:
        memory |= {"growth": growth, "e_folds": growth * span, "grew_until": state.time}


def saddle_warnings(history: History, solver: StepSolver, monitor: Monitor) -> list[str]:
    """All ranks call this together, with the last state in the problem. It is not left there."""
    problem, memory, growth = solver.problem, history.memory, None
    until = memory.get("grew_until", -1.0)
    was_earlier = until < history.time and memory.get("e_folds", 0) > _E_FOLDS
    if was_earlier or until == history.time:
        growth = memory["growth"]
    elif history.last_dt:
        speed = _speed_at_rest(problem, history.states[-2], history.last_dt)
        growth = None if speed is None else _growth(speed, history.states[-2], solver, monitor)
    if growth is None:
        return []
    layout, time = problem.domain.layout, history.time
    unit = " s" * problem.physics.has_frank_terms
    lasts, step = float(f"{1 / growth:.2g}"), float(f"{0.5 / growth:.1g}")
    grows = f"a disturbance grows e-fold in about {lasts:g}{unit}"
    if was_earlier:
        return [
            f"until the switch at t = {until:g}{unit}, the run is at rest in an unstable state, "
            f"which a real cell would leave: {grows}. Break the symmetry with a pretilt, and keep "
            f"the steps under {step:g}{unit}. initial.noise may die away before the drive begins."
        ]
    drives = drives_of(layout)
    varies = any(Schedule((0.0,), (each.entry(time),)).varies_in_time for each in drives)
    fix = "Break the symmetry with a pretilt or with initial.noise: 1"
    if (given := layout.start.given) and given.noise and given.noise.amplitude:
        fix = "Raise initial.noise or time.end, or add a pretilt"
    return [
        "the run ends at rest in an unstable state, which a real cell would leave: "
        + "under the drive of the last instant, " * varies
        + f"{grows}. {fix}, and keep the steps "
        f"under {step:g}{unit}. time.steady: true finds a stable state."
    ]
