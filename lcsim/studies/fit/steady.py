"""The forward model for equilibria, with derivatives from the linearised equations."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from lcsim import parallel
from lcsim.results.unsaved import UnsavedRun, mesh_of
from lcsim.simulation.setup.case import Case
from lcsim.studies.equilibria.cases import Perturbation, Values, have_same_states
from lcsim.studies.equilibria.cell import Cell
from lcsim.studies.fit.forward import Experiment, ForwardModel, Shifted
from lcsim.studies.fit.knots import Knots
from lcsim.tensors import Array

# Solutions that are enough for a search.
_FEW = 24
# Keys that have changed by less than this leave each state near what it was.
_NEAR = 0.05
# As a part of each quantity's size: how well states that were found from a warm start must hold.
_SAME = 1e-4


@dataclass(frozen=True)
class _Sweep:
    """Settings in turn, each with its case; once solved, with its state and diagnostics too."""

    values: Values
    settings: list[Values]
    cases: list[Case]
    states: tuple[Array, ...] = ()
    diagnostics: tuple[list[float], ...] = ()

    def only(self, positions: Array) -> _Sweep:
        settings, cases = [self.settings[k] for k in positions], [self.cases[k] for k in positions]
        states = tuple(self.states[k] for k in positions)
        diagnostics = tuple(self.diagnostics[k] for k in positions)
        return _Sweep(self.values, settings, cases, states, diagnostics)

    def is_near(self, values: Values) -> bool:
        new, old = [*values.values()], [*self.values.values()]
        return self.values.keys() == values.keys() and np.allclose(new, old, _NEAR, 0)

    def has_states_of(self, other: _Sweep) -> bool:
        """Whether the two differ in their optics alone."""
        ends = {0, len(self.cases) - 1}
        return all(have_same_states(self.cases[k], other.cases[k]) for k in ends)


class SteadyModel(ForwardModel):
    """Each setting starts from the equilibrium of the one before, as a measurement does.

    Every setting is solved for. But along a long sweep, derivatives and checks are taken at knots.
    """

    def __init__(self, experiment: Experiment, values: Values, cell: Cell | None = None) -> None:
        super().__init__(experiment)
        self.cell = cell or self._new_cell(values)
        self.cases, dimension = self.cell.cases, self.cell.layout.geometry.dimension
        # The last sweep, and its table: the diagnostics and the light, for each setting.
        self._last: tuple[_Sweep, Array] | None = None
        # Whether a state may be sought from a nearby one, with no test for walls.
        self.may_warm_start = dimension == 1
        # A derivative's error is about its difference step. Light in 3D has single precision.
        is_single = dimension == 3 and self.light.quantities
        self.accuracy = self._difference_step = 1e-3 if is_single else 1e-5

    def _new_cell(self, values: Values, perturb: Perturbation | None = None) -> Cell:
        document, folder = self.experiment.document, self.experiment.folder
        return Cell(document, {**values, **self.settings[0]}, (folder,), perturb)

    def subsampled(self) -> SteadyModel:
        if (count := len(self.settings)) <= 1.5 * _FEW:
            return self
        kept = np.linspace(0, count - 1, _FEW).round()
        data = self.data.only(np.flatnonzero(np.isin(self.solution_of, kept)))
        if not all(np.isfinite(each.values).sum() > _FEW / 2 for each in data.series):
            return self
        return SteadyModel(replace(self.experiment, data=data), {}, self.cell)

    def _set(self, cell: Cell, sweep: _Sweep, k: int) -> None:
        self._check_stop()
        cell.set({**sweep.values, **sweep.settings[k]}, sweep.cases[k])

    def _diagnostics(self, cell: Cell) -> list[float]:
        row = cell.row() if self.diagnostics else {}
        self._check_has(row)
        return [row[name] for name in self.diagnostics]

    def _solved(
        self, cell: Cell, sweep: _Sweep, warm_starts: bool, near: _Sweep | None = None
    ) -> _Sweep:
        states, diagnostics = list[Array](), []
        for k in range(len(sweep.cases)):
            self._set(cell, sweep, k)
            if has_arrived := warm_starts and bool(near or states):
                cell.load(near.states[k] if near else states[-1])
                has_arrived = cell.descend_from_nearby()
            if not has_arrived:
                cell.load(states[-1]) if states else cell.start()
                self.warnings += cell.descend()
            states.append(cell.state)
            diagnostics.append(self._diagnostics(cell))
        return replace(sweep, states=tuple(states), diagnostics=tuple(diagnostics))

    def _light(self, sweep: _Sweep) -> Array:
        cases, states, split = sweep.cases, sweep.states, self.cell.problem.fields.split

        def run(k: int) -> UnsavedRun:
            return UnsavedRun(cases[k].config, mesh_of(cases[k].layout), split(states[k]))

        if self.light.can_batch(first := run(0)) and cases[0].config is cases[-1].config:
            return self.light.of_states(first, split(np.array(states))["Q"])
        return np.concatenate([self.light.of_snapshots(run(k)) for k in range(len(cases))])

    def _table(self, sweep: _Sweep) -> Array:
        count, light = len(sweep.cases), np.empty(0)
        if self.light.quantities:
            light = parallel.on_root(lambda: self._light(sweep))
        return np.hstack([light.reshape(count, light.size // count), sweep.diagnostics])

    def _by_row(self, table: Array) -> Array:
        entries, first = self.light.entries, table.shape[1] - len(self.diagnostics)
        columns = [
            entries[s.label] if s.label in entries else first + self.diagnostics.index(s.quantity)
            for s in self.data.series
        ]
        return np.array([table[self.solution_of, each] for each in columns])

    def _sweep_for(self, values: Values) -> tuple[_Sweep, Array]:
        last = self._last[0] if self._last else None
        if self._last and self._last[0].values == values:
            return self._last
        sweep = _Sweep(values, self.settings, self.cases.along(values, self.settings))
        if last and last.has_states_of(sweep):
            sweep = replace(last, values=values, cases=sweep.cases)
        else:
            near, self.warnings = last if last and last.is_near(values) else None, []
            sweep = self._solved(self.cell, sweep, self.may_warm_start, near)
        self._last = sweep, self._table(sweep)
        return self._last

    def _at_knots(self, values: Values) -> tuple[Knots, _Sweep, Array]:
        sweep, table = self._sweep_for(values)
        is_one_sweep = len(self.settings[0]) == 1 and np.isfinite(table).all()
        swept = np.array([[*each.values()] for each in self.settings]).ravel()
        knots = Knots(swept if is_one_sweep else None, table)
        return knots, sweep.only(knots.positions), table[knots.positions]

    def at(self, values: Values) -> Array:
        return self._by_row(self._sweep_for(values)[1])

    def holds(self, values: Values) -> bool:
        if self.may_warm_start:
            _, sweep, table = self._at_knots(values)
            self.warnings = []
            gaps = self._table(self._solved(self.cell, sweep, warm_starts=False)) - table
            if (np.abs(gaps) > _SAME * np.abs(table).max(axis=0)).any():
                self.may_warm_start, self._last = False, None
                return False
        # A sweep that passes a threshold is bound to come near it.
        self.warnings = [each for each in self.warnings if "near a threshold" not in each]
        self.warnings += parallel.on_root(lambda: self.light.warnings)
        self.warnings += self._about_states(self._at_knots(values)[1])
        return True

    def _about_states(self, sweep: _Sweep) -> list[str]:
        """What a run would say at the two ends of the sweep and between them, each kind once."""
        found: dict[str, str] = {}
        for k in sorted({0, len(sweep.cases) // 2, len(sweep.cases) - 1}):
            self._set(self.cell, sweep, k)
            self.cell.load(sweep.states[k])
            found |= {re.split(r"\d", each)[0]: each for each in self.cell.warnings()}
        return list(found.values())

    def change(self, values: Values, perturb: Perturbation) -> Array:
        knots, base, table = self._at_knots(values)
        cell, warnings = self._new_cell(values, perturb), list(self.warnings)
        cell.cases.known_drives = dict(self.cases.known_drives)
        sweep = _Sweep(values, base.settings, cell.cases.along(values, base.settings))
        perturbed = self._table(self._solved(cell, sweep, self.may_warm_start))
        self.warnings = warnings
        return self._by_row(knots.interpolate(perturbed - table))

    def _residual(self, sweep: _Sweep, k: int) -> Array:
        self._set(self.cell, sweep, k)
        self.cell.load(sweep.states[k], settles=False)
        return self.cell.residual()

    def _moved(self, sweep: _Sweep, changes: list[Array]) -> _Sweep:
        states, diagnostics = [], []
        for k, change in enumerate(changes):
            self._set(self.cell, sweep, k)
            self.cell.load(sweep.states[k], change, settles=False)
            states.append(self.cell.state)
            diagnostics.append(self._diagnostics(self.cell))
        return replace(sweep, states=tuple(states), diagnostics=tuple(diagnostics))

    def derivatives(self, values: Values, shifts: list[Shifted]) -> Array:
        """Each costs one solve with the Hessian, and none if its key acts on the light alone."""
        knots, base, table = self._at_knots(values)
        shifted = [
            replace(base, values=own, cases=self.cases.along(own, base.settings))
            for own in (each(self._difference_step) for each in shifts)
        ]
        positions = range(len(base.cases))
        forces = {
            j: [self._residual(each, k) for k in positions]
            for j, each in enumerate(shifted)
            if not base.has_states_of(each)
        }
        for k in positions if forces else ():
            residual = self._residual(base, k)
            self.cell.linearise()
            for own in forces.values():
                own[k] = self.cell.newton_step(own[k] - residual)
        after = (self._moved(e, forces[j]) if j in forces else e for j, e in enumerate(shifted))
        changes = (knots.interpolate(self._table(each) - table) for each in after)
        return np.array([self._by_row(each) for each in changes]) / self._difference_step
