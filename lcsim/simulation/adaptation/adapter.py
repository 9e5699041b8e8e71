"""Mesh adaptation during a run. Rank 0 estimates the error and remeshes; all ranks rebuild."""

import gc
from dataclasses import replace

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.plan import Plan
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.scheme.initial import add_noise, set_initial_state
from lcsim.numerics.stepping.evolution import Evolution, State
from lcsim.numerics.stepping.history import History
from lcsim.results.diagnostics import Columns
from lcsim.simulation.adaptation.estimate import variations
from lcsim.simulation.adaptation.forces import Hold, hold_that_remains, hold_warning
from lcsim.simulation.adaptation.policy import AdaptedMesh, Observation, TargetMesh
from lcsim.simulation.adaptation.remeshing.mmg import RemeshingFailed
from lcsim.simulation.adaptation.shortfalls import shortfalls
from lcsim.simulation.adaptation.torque import (
    LEAST_TURN,
    Texture,
    angle_of,
    turn_that_remains,
)
from lcsim.simulation.adaptation.transfer import STIFF_CELLS, transferred
from lcsim.simulation.adaptation.wall_checks import wall_warnings
from lcsim.simulation.equations import Equations
from lcsim.tensors import Array

# The most remeshings for the initial state, and on the way to an equilibrium.
_MOST_AT_THE_START, _MOST_AT_REST = 12, 60
# A wide core drifts by a few degrees on each new mesh, so in a script's body most turns miss.
_MOST_TURNS = 18
# How often a descent may begin again, because a field has made defects on a coarse mesh.
_MOST_RESTARTS = 3
# In time, the mesh is looked at again when a field has changed by this part of its variation.
_DRIFT = 0.1


class Adapter:
    """All ranks call each method together. All that lasts is in `made` and the history."""

    def __init__(
        self, plan: Plan, made: AdaptedMesh | None, layout: Layout, history: History
    ) -> None:
        """The layout is the config's own. A run that is resumed has `made` a later mesh."""
        assert plan.adaptation
        self.plan, self.rules, self.history = plan, plan.adaptation, history
        self.made = made or AdaptedMesh.first(layout, self.rules.core)
        self._first_layout = layout
        self._target: TargetMesh | None = None
        self.failures: list[str] = []

    @property
    def is_due(self) -> bool:
        return bool(self.history.memory.get("remesh"))

    def equations_on(self, domain: Domain) -> Equations:
        follows_defects = bool(len(self.made.centres)) and not self.rules.is_steady
        method = replace(self.plan.method, follows_defects=follows_defects)
        return Equations.on(domain, replace(self.plan.with_core(self.made.core), method=method))

    def _estimate_error(
        self,
        equations: Equations,
        is_start: bool = False,
        is_descending: bool = False,
        is_turned: bool = False,
    ) -> None:
        problem, states = equations.problem, self.history.states
        domain, scales = problem.domain, problem.scales()
        x = domain.gathered(problem.x if is_start or is_turned else states[-1])
        is_moving = len(states) > 1 and not (is_start or is_turned)
        change = domain.gathered(states[-1] - states[-2]) if is_moving else None
        if parallel.is_root():
            observed = Observation(
                problem.fields, x, scales, change, is_start, is_descending, is_turned
            )
            if self.history.memory.get("restart"):
                observed = replace(observed, is_descending=True, has_false_cores=True)
            self._target = TargetMesh(self.rules, self.made, domain.layout, observed)

    def _needs_remeshing(self) -> bool:
        def decide() -> tuple[bool, dict[str, float]]:
            assert self._target
            memory, target = self.history.memory, self._target
            if "first_wish" in memory:  # the vertices that were wanted when this mesh was new
                return target.needs_remeshing(memory["first_misfit"], memory["first_wish"]), {}
            # No remesher made this mesh, or it was made just now.
            seen = target.observed
            is_provisional = seen.is_descending or (seen.is_start and self.rules.is_steady)
            if not (memory.get("meshes") or (is_provisional and not len(target.cores))):
                return True, {}
            firsts = {"first_misfit": target.misfit(), "first_wish": target.vertices}
            return target.needs_remeshing(0, 0), {} if is_provisional else firsts

        needs_remeshing, facts = parallel.on_root(decide)
        self.history.memory |= facts
        return needs_remeshing

    def _new_layout(self, old: Layout) -> Layout | None:
        def attempt() -> AdaptedMesh | str:
            assert self._target
            try:
                return self._target.remeshed()
            except RemeshingFailed as failure:
                return str(failure)

        memory = self.history.memory
        if isinstance(made := parallel.on_root(attempt), str):
            self.failures.append(made)
            memory["failures"] = memory.get("failures", 0) + 1
            return None
        self.made, memory["meshes"] = made, memory.get("meshes", 0) + 1
        memory["slack"] = max(made.slack, memory.get("slack", 1.0))
        memory.pop("first_wish", None)
        return made.labelled.laid_out(old)

    def _moved(
        self, old: Equations, layout: Layout, states: list[Array]
    ) -> tuple[Equations, list[Array]]:
        before, fields = old.problem.domain, old.problem.fields
        whole = [before.gathered(state) for state in states]
        stiff = STIFF_CELLS * self.made.core if self.plan.discretisation.lumps_bulk else np.inf
        moved = parallel.on_root(lambda: transferred(before.layout, layout, fields, whole, stiff))
        gc.collect()  # earlier equations hold large arrays in reference cycles
        equations = self.equations_on(Domain(layout))
        return equations, [state[equations.problem.domain.ids] for state in moved]

    def start(self, equations: Equations, evolution: Evolution) -> Equations:
        """Adapts the mesh to the initial state, which is in the problem."""
        given = equations.problem.domain.layout.start.given
        for _ in range(_MOST_AT_THE_START):
            evolution.prepare(equations.problem, equations.solver)
            self._estimate_error(equations, is_start=True)
            if not self._needs_remeshing():
                break
            if (layout := self._new_layout(equations.problem.domain.layout)) is None:
                break
            equations, (x,) = self._moved(equations, layout, [equations.problem.x])
            equations.problem.x[:] = x
            if not (given and (given.random or given.source)):
                set_initial_state(equations.problem, None)
            else:
                equations.problem.constraints.impose_on_a_new_mesh(equations.problem.x, 0.0)
        is_repeatable = self.rules.is_steady and not (given and (given.random or given.source))
        if is_repeatable and self._first_layout.conductors and not len(self.made.centres):
            self.history.memory["restarts_left"] = _MOST_RESTARTS
        self.history.memory["meshes_at_start"] = self.history.memory.get("meshes", 0)
        return equations

    def review(self, equations: Equations, state: State) -> State:
        """Notes in the history whether a new mesh is due. An equilibrium is then not the last."""
        memory = self.history.memory
        if state.is_before_switch:
            return state
        meshes, failures, is_descending = memory.get("meshes", 0), memory.get("failures", 0), False
        if self.rules.is_steady:
            made_at_rest = meshes - memory.get("meshes_at_start", 0)
            is_exhausted = made_at_rest >= _MOST_AT_REST or failures > 2
            # An early look saves solving to the end on a mesh that is about to go.
            if is_early := state.is_nearly_at_rest and memory.get("seen_early") != meshes:
                memory["seen_early"] = meshes
            has_moved = not len(self.made.centres) and self._drift(equations) > _DRIFT
            is_descending = has_moved and not (state.is_last or is_early)
            is_time = (state.is_last or is_early or is_descending) and not is_exhausted
            memory["unsettled"] = float(state.is_last and is_exhausted)
        else:
            memory["drift"] = memory.get("drift", 0.0) + self._drift(equations)
            is_time = not state.is_last and memory["drift"] > _DRIFT * 2**failures
        if not is_time:
            return state
        self._estimate_error(equations, is_descending=is_descending)
        is_due = self._plans_a_restart(equations) or self._needs_remeshing()
        memory |= {"drift": 0.0, "remesh": float(is_due)}
        # Torques and forces on defects come from the energy, which a steady flow does not minimise.
        seeks_rest = self.rules.is_steady and not equations.problem.flow
        if seeks_rest and not (is_descending or memory.get("restart")):
            self._look_for_torque(equations, is_settled=state.is_last and not memory["remesh"])
        if memory["remesh"] and self.rules.is_steady:
            return replace(state, is_last=False, is_result=False)
        if seeks_rest and state.is_last and len(self.made.centres):
            self._look_for_forces(equations)
        return state

    def _look_for_forces(self, equations: Equations) -> None:
        plan = self.plan.with_core(self.made.core)
        if hold := hold_that_remains(equations, plan, self.made.labelled):
            self.history.memory |= {f"hold_{name}": float(v) for name, v in hold._asdict().items()}

    def _look_for_torque(self, equations: Equations, is_settled: bool) -> None:
        """At the first rest, while cores are wide and cheap to move, and again at the end."""
        memory = self.history.memory
        if "turns" in memory and not is_settled:
            return
        plan = self.plan.with_core(self.made.core)
        motion = turn_that_remains(equations, plan, self.made.labelled)
        memory |= {"turns": memory.get("turns", 0), "angle_left": angle_of(motion)}
        if memory["angle_left"] > LEAST_TURN and memory["turns"] < _MOST_TURNS:
            memory |= {f"turn{k}": entry for k, entry in enumerate(motion.ravel().tolist())}
            memory |= {"turns": memory["turns"] + 1, "remesh": 1.0}

    def _turned(self, equations: Equations) -> tuple[Equations, Layout | None]:
        """On a turned copy of the mesh, and the layout of the mesh to go on with."""
        layout, memory = equations.problem.domain.layout, self.history.memory
        size = layout.geometry.dimension + 1
        motion = np.reshape([memory.pop(f"turn{k}") for k in range(size**2)], (size, -1))
        turned = Texture(equations, self.plan.with_core(self.made.core)).turned(motion)
        if layout.geometry.cad:  # whose faces and corners have not turned along
            self._estimate_error(turned, is_turned=True)
            return turned, self._new_layout(layout)
        self.made = self.made.turned(motion)
        memory["meshes"] = memory.get("meshes", 0) + 1
        return turned, self.made.labelled.laid_out(layout)

    def _plans_a_restart(self, equations: Equations) -> bool:
        """A field can tear the director apart in a large cell, and the defects would then last."""
        memory = self.history.memory
        if not memory.get("restarts_left"):
            return False
        if not parallel.on_root(lambda: bool(self._target and len(self._target.cores))):
            return False
        memory |= {"restart": 1.0, "restarts_left": memory["restarts_left"] - 1}
        self._estimate_error(equations)
        return True

    def _drift(self, equations: Equations) -> float:
        problem, states = equations.problem, self.history.states
        if self.rules.is_steady:
            states = [problem.x_old, problem.x]
        if len(states) < 2:  # the data have jumped
            return 1.0
        lives = problem.constraints.lives
        ends = [(sign * states[-1]).max(0, initial=-np.inf, where=lives) for sign in (1, -1)]
        spans = problem.domain.max(np.array(ends)).sum(axis=0)
        sizes = variations(problem.fields, spans, problem.scales())
        return problem.relative_norm(states[-1] - states[-2], sizes)

    def remesh(self, equations: Equations, evolution: Evolution) -> Equations:
        history, old = self.history, equations
        source, states = old, history.states
        if "turn0" in history.memory:
            source, layout = self._turned(old)
            states = [source.problem.x]
        else:
            if not parallel.on_root(lambda: self._target is not None):  # planned in another job
                self._estimate_error(equations)
            layout = self._new_layout(old.problem.domain.layout)
        history.memory["remesh"] = 0.0
        if layout is not None:
            equations, history.states = self._moved(source, layout, states)
        if history.memory.pop("restart", 0) and layout is not None:
            equations.problem.x[:] = history.states[-1]
            set_initial_state(equations.problem, None)
            add_noise(equations.problem)
            history.states = [equations.problem.x.copy()]
        evolution.settle(equations.problem, equations.solver)
        equations.solver.newton_steps = old.solver.newton_steps
        if not self.rules.is_steady and layout is not None:
            self._estimate_error(equations)
            self._needs_remeshing()
        return equations

    def warnings(self, rows: Columns) -> list[str]:
        """Unlike the other methods, one rank may call this alone."""
        memory = self.history.memory
        found = shortfalls(self.plan, rows, self.made.slack, memory, self.failures)
        warnings = [*found, *wall_warnings(self._first_layout, self.made.labelled)]
        if "hold_angle" in memory:
            hold = Hold._make(memory[f"hold_{name}"] for name in Hold._fields)
            warnings.append(hold_warning(hold, self._first_layout.geometry, self.plan.units.length))
        return warnings
