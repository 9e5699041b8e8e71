"""The search for a stable steady state of a stirred fluid, which minimises no energy.

It follows the dynamics by implicit Euler steps that grow as the motion dies away (pseudo-transient
continuation). Long steps also come to rest on an unstable state, so the end is tested.
"""

import math
from collections.abc import Iterator

from lcsim.errors import SolverError
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.solvers.eigenvalues.arnoldi import FlowModes, can_be_factorised
from lcsim.numerics.solvers.outcome import Energy
from lcsim.numerics.solvers.step import StepSolver
from lcsim.numerics.stepping.evolution import State, failure
from lcsim.numerics.stepping.relaxation import Relaxation
from lcsim.tensors import Array

# The change of Q that a step aims for, and the push off an unstable state, as parts of its size.
_STRIDE, _PUSH = 0.12, 0.05
# The longest step, in elastic times.
_LONGEST = 100.0
_STEPS_A_ROW, _MOST_STEPS, _MOST_PUSHES = 10, 3000, 3
# The way that Q goes as the director makes half a turn, and so many of them before giving up.
_HALF_TURN, _PATIENCE = math.pi * 3**0.5, 8
_NEARLY = 2e-5
_IN_TIME = "Follow it in time instead, with time.end in place of time.steady"


class SteadyFlow(Relaxation):
    def states(self, problem: Problem, solver: StepSolver, energy: Energy) -> Iterator[State]:
        history, memory, c = self.history, self.history.memory, problem.model.coefficients
        self._elastic_time = c.viscosity / c.L1 * (problem.domain.layout.gap / math.pi) ** 2
        memory.setdefault("dt", 1e-3 * self._elastic_time)
        problem.set_time(0.0, 0.0)
        while not memory.get("at_equilibrium"):
            iterations, change = 0, math.inf
            for _ in range(_STEPS_A_ROW):
                spent, change = self._step(problem, solver)
                iterations += spent
                if change <= 100 * solver.method.tolerance:
                    memory["at_equilibrium"] = float(self._is_stable(problem, solver))
                    break
            history.step += 1
            history.push(float(history.step), problem.x, restart=True)
            problem.x_old[:] = self._before
            done = bool(memory.get("at_equilibrium"))
            state = history.step, float(history.step), 0.0, iterations, done, done
            yield State(*state, is_nearly_at_rest=change < _NEARLY)
            if not done:
                self._give_up_if_restless(problem)

    def _step(self, problem: Problem, solver: StepSolver) -> tuple[int, float]:
        """Returns the iterations, and the change that a step of the elastic time would make."""
        memory, start, Q = self.history.memory, problem.x.copy(), problem.fields.Q
        self._before, size = self.history.states[-1], problem.scales()["Q"]
        for _ in range(40):
            problem.set_step(dt := memory["dt"], None, [start])
            outcome = solver.solve()
            change = problem.norms(problem.x - start)["Q"] / size if outcome.converged else math.inf
            if change <= 2.5 * _STRIDE:
                break
            problem.x[:], memory["dt"] = start, dt / 4
            memory["was_cut"] = float(not outcome.converged) or memory.get("was_cut", 0.0)
        else:
            raise failure(outcome, self.history.step + 1, self.history.step + 1, _IN_TIME)
        longest = memory.get("longest", _LONGEST * self._elastic_time)
        # Coarse rungs keep rounding, and so the number of ranks, from changing the steps.
        growth = 2 ** (math.floor(2 * math.log2(_STRIDE / max(change, _STRIDE / 4))) / 2)
        memory["dt"] = min(dt * growth, longest)
        squares = [self._mean_square(problem, each[:, Q]) for each in (problem.x - start, start)]
        for name, more in (
            ("way", (squares[0] / (squares[1] or 1)) ** 0.5),
            ("followed", dt),
            ("steps", 1),
        ):
            memory[name] = memory.get(name, 0.0) + more
        if memory.get("departing") and change > _STRIDE / 10:
            memory["departing"] = 0.0
        elif "longest" in memory and not memory.get("departing") and change < 1e-3 * _STRIDE:
            del memory["longest"]
        # A creeping flow hardly moves Q, and only a long step shows that Q has caught up with it.
        if memory["dt"] > dt and not memory.get("was_cut"):
            return outcome.iterations, math.inf
        return outcome.iterations, change * max(self._elastic_time / dt, 1)

    @staticmethod
    def _mean_square(problem: Problem, q: Array) -> float:
        volumes = problem.domain.nodal_volumes
        return float(problem.domain.sum(volumes @ (q[: len(volumes)] ** 2).sum(axis=1)))

    def _is_stable(self, problem: Problem, solver: StepSolver) -> bool:
        """If it is not, the state is pushed along the mode that grows."""
        memory = self.history.memory
        if not can_be_factorised(problem):
            self.warnings = [
                "this steady flow is too large to be tested for stability. To test it, follow it "
                "in time, with initial.from and initial.noise."
            ]
            return True
        with problem.keeping_the_step():
            rates, shapes = FlowModes(problem, solver.method).lowest(1)
        if not len(rates) or rates[0].real > -1e-3 / self._elastic_time:
            return True
        if (pushes := memory.get("pushes", 0.0)) >= _MOST_PUSHES:
            kind = "oscillates" if rates[0].imag else "grows"
            raise SolverError(
                f"no stable steady flow was found: the only steady one is unstable, to a "
                f"disturbance that {kind}. {_IN_TIME}, and add initial.noise."
            )
        x, shape = problem.x[: problem.domain.owned], shapes[0]
        x[:] = solver.moved(x, _PUSH * problem.scales()["Q"] / problem.norms(shape)["Q"] * shape)
        problem.update_copies()
        # Longer steps than these would damp it again.
        longest = float(f"{0.5 * -rates[0].real / abs(rates[0]) ** 2:.1g}")
        memory |= {"pushes": pushes + 1, "dt": longest, "longest": longest, "departing": 1.0}
        return False

    def _give_up_if_restless(self, problem: Problem) -> None:
        memory, layout = self.history.memory, problem.domain.layout
        turns = memory["way"] / _HALF_TURN
        # Anchoring may wind the director up, and so stop it, but only after an elastic time.
        has_had_time = memory["followed"] > 3 * self._elastic_time or not layout.anchors
        if (turns > _PATIENCE and has_had_time) or memory["steps"] > _MOST_STEPS:
            unit = " s" * problem.physics.has_frank_terms
            raise SolverError(
                f"no steady flow was found: in {memory['followed']:.2g}{unit} the director has "
                f"turned through about {180 * turns:.0f}°, and it still moves, as when it tumbles. "
                f"{_IN_TIME}."
            )
