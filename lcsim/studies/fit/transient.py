"""The forward model for runs in time, with derivatives by central differences."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lcsim import parallel
from lcsim.errors import Stopped
from lcsim.inputs.config.overrides import as_settings, with_overrides
from lcsim.results.folder import Folder
from lcsim.results.run import Run
from lcsim.simulation.job import run_job
from lcsim.simulation.observer import Observer
from lcsim.studies.equilibria.cases import Cases, Perturbation, Values
from lcsim.studies.fit.data.series import DELAY
from lcsim.studies.fit.forward import Experiment, ForwardModel, Shifted
from lcsim.tensors import Array

# Wide, since adaptive steps make a result a little rough in the keys.
_DIFFERENCE_STEP = 0.01
# The light may pass through a fringe within a step, so it is found this often in each.
_FRAMES_A_STEP = 4
_RUNS_KEPT = 64


class _Silent(Observer):
    def on_warning(self, text: str) -> None:
        pass


@dataclass(frozen=True)
class _Curves:
    times: Array
    # (times, curves)
    values: Array

    def __call__(self, times: Array, curve: Array) -> Array:
        """Before t = 0 the starting state holds. A delay may ask for a little beyond the end."""
        from scipy.interpolate import PchipInterpolator

        found, end = np.empty(len(times)), self.times[-1]
        for k in np.unique(curve):
            own, spline = times[curve == k], PchipInterpolator(self.times, self.values[:, k])
            found[curve == k] = spline(own.clip(0, end)) + spline(end, 1) * (own - end).clip(0)
        return found


@dataclass(frozen=True)
class _Trace:
    diagnostics: _Curves
    light: _Curves | None
    warnings: list[str]
    backflow_speed_up: float


class TransientModel(ForwardModel):
    """A run for each setting. Rows are read off its curves, so that their number costs nothing."""

    accuracy = 3e-4
    # What the flow that the last runs left out would have done. Zero if they had it.
    backflow_speed_up = 0.0

    def __init__(self, experiment: Experiment, perturb: Perturbation | None = None) -> None:
        super().__init__(experiment)
        needs_snapshots = bool(self.light.quantities) and "time" in self.data.places
        quiet = as_settings({"output.vtk": False, "output.every": int(needs_snapshots)})
        self.cases = Cases(with_overrides(experiment.document, quiet), perturb=perturb)
        self._scratch, self._trace = experiment.folder / "trial", lru_cache(_RUNS_KEPT)(self._run)

    def change(self, values: Values, perturb: Perturbation) -> Array:
        return TransientModel(self.experiment, perturb).at(values) - self.at(values)

    def _light(self, run: Run) -> _Curves:
        from scipy.interpolate import PchipInterpolator

        times, count = run.times, len(run.times)
        if self.light.can_batch(run):
            frames = np.linspace(0, count - 1, _FRAMES_A_STEP * (count - 1) + 1)
            times = np.interp(frames, np.arange(count), times)
            Q = PchipInterpolator(run.times, [run.nodal("Q", k) for k in range(count)])(times)
            table = self.light.of_states(run, Q)
        else:
            table = self.light.of_snapshots(run)
        return _Curves(times, table.reshape(len(times), -1))

    def _observe(self) -> _Trace:
        run = Run(self._scratch)
        self._check_has(rows := run.diagnostics)
        columns = np.reshape([rows[name] for name in self.diagnostics], (-1, len(rows["time"])))
        light = self._light(run) if self.light.quantities else None
        warnings = run.info["warnings"] + self.light.warnings
        speed_up = run.info.get("backflow_speed_up", 0.0)
        Folder(self._scratch).clear()
        return _Trace(_Curves(rows["time"], columns.T), light, warnings, speed_up)

    def _run(self, values: tuple[tuple[str, float], ...], last: float) -> _Trace:
        config = self.cases.config_of(dict(values))
        if last > (config.time.end or 0.0) * (1 + 1e-9):
            problem = (
                f"is {config.time.end:g}, and the data go on to its t = {last:g}. If their unit is "
                "right, give that end or a later one; if not, put it in their header"
            )
            raise config.error(("time", "end"), problem)
        self._check_stop()
        try:
            run_job(config, self._scratch, self.experiment.stop, overwrite=True, observer=_Silent())
        except Stopped:
            self._check_stop()
            raise
        return parallel.on_root(self._observe)

    def at(self, values: Values) -> Array:
        found = np.empty((len(self.data.series), len(self.data)))
        given = self.data.places.get("time")
        keys, self.warnings = {k: value for k, value in values.items() if k != DELAY}, []
        self.backflow_speed_up = 0.0
        for k, setting in enumerate(self.settings):
            rows = np.flatnonzero(self.solution_of == k)
            last = 0.0 if given is None else given[rows].max() - self.experiment.delay
            trace = self._trace(tuple({**keys, **setting}.items()), last)
            self.warnings += trace.warnings
            self.backflow_speed_up = max(self.backflow_speed_up, trace.backflow_speed_up)
            end = np.full(len(rows), trace.diagnostics.times[-1])
            times = end if given is None else given[rows] - values.get(DELAY, 0.0)
            for j, series in enumerate(self.data.series):
                if trace.light and series.label in self.light.entries:
                    found[j, rows] = trace.light(times, self.light.entries[series.label][rows])
                else:
                    curve = np.full(len(rows), self.diagnostics.index(series.quantity))
                    found[j, rows] = trace.diagnostics(times, curve)
        return found

    def derivatives(self, values: Values, shifts: list[Shifted]) -> Array:
        h = _DIFFERENCE_STEP
        differences = [self.at(shifted(h)) - self.at(shifted(-h)) for shifted in shifts]
        return np.array(differences) / (2 * h)
