"""Writes the states that it is given: their rows, their snapshots, and checkpoints."""

import time

from lcsim import parallel
from lcsim.errors import StorageError
from lcsim.inputs.plan import Plan
from lcsim.numerics.fem.internals import return_free_memory
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.history import History
from lcsim.results.diagnostics import Columns, DiagnosticsWriter, Row, read_diagnostics
from lcsim.results.folder import Folder
from lcsim.results.hdf5 import Arrays, write_mesh
from lcsim.results.record import Record
from lcsim.results.run import Run
from lcsim.simulation.recording import checkpoints
from lcsim.simulation.recording.snapshots import Snapshots


class Recorder:
    """All ranks call each method together, unless it says otherwise."""

    def __init__(
        self,
        plan: Plan,
        folder: Folder,
        record: Record,
        saved: checkpoints.Saved | None,
    ) -> None:
        self.folder, self.record, self._adapts = folder, record, plan.adaptation is not None
        self._settings = plan.checkpoint
        self._rows: DiagnosticsWriter | None = None
        self.checkpoint_step = saved.step if saved else -1
        self._checkpoint_time, self.checkpoint_cost = time.monotonic(), 0.0
        kept = parallel.on_root(lambda: self._reopen(saved) if saved else self._begin())
        self.snapshots = Snapshots(plan.output, folder, self._adapts, kept)
        # What goes with a mesh that is yet to be written.
        self._unwritten: Arrays | None = None

    def bind(self, problem: Problem, unwritten: Arrays | None) -> None:
        """To the problem whose states come next. Its mesh is written if a file comes to need it."""
        self.problem, self._unwritten = problem, unwritten
        self.snapshots.bind(problem)

    def write_mesh(self, step: int) -> None:
        if (adaptation := self._unwritten) is None:
            return
        layout, unit = self.problem.domain.layout, self.problem.physics.coefficients.length_unit
        path = self.folder.adapted_mesh(step) if self._adapts else self.folder.mesh
        shares = self.snapshots.mesh
        write_mesh(path, shares.ranks, layout, shares.for_hdf5(), unit, adaptation)
        self.snapshots.unsynced.append(path)
        self._unwritten = None

    def snapshot(self, step: int, time: float) -> None:
        self.write_mesh(step)
        self.snapshots.write(step, time)
        if step == 0:  # the solver's arrays are yet to come
            return_free_memory()

    def _begin(self) -> list[tuple[int, float]]:
        self._rows = DiagnosticsWriter(self.folder.diagnostics)
        return []

    def _reopen(self, saved: checkpoints.Saved) -> list[tuple[int, float]]:
        """Returns the steps and times of the snapshots that stay."""
        # The newer checkpoints go first: they would point past the end of the shortened table.
        self.folder.discard_after(saved.step)
        self._rows = DiagnosticsWriter(self.folder.diagnostics, saved.diagnostics_bytes)
        kept = Run(self.folder.path)
        return list(zip(kept.steps.tolist(), kept.times.tolist(), strict=True))

    def append(self, row: Row) -> StorageError | None:
        """Without communication, so a failure on rank 0 is returned for the ranks to agree on."""
        try:
            if self._rows:
                self._rows.append(row)
        except StorageError as error:
            return error
        return None

    def wants_checkpoint(self, step: int) -> bool:
        """By this rank's clock alone."""
        every, waited = self._settings.every, time.monotonic() - self._checkpoint_time
        return waited >= self._settings.seconds or bool(every and step % every == 0)

    def checkpoint(self, history: History) -> None:
        if history.step == self.checkpoint_step:
            return
        start, folder = time.monotonic(), self.folder
        self.write_mesh(history.step)
        unsynced = [folder.diagnostics, *self.snapshots.unsynced]
        version = self.record.content["format_version"]
        checkpoints.save(self.problem, history, folder, unsynced, self._settings.keep, version)
        self.snapshots.unsynced.clear()
        self.record.write(step=history.step, time=history.time, checkpointed=True)
        self.checkpoint_step, self._checkpoint_time = history.step, time.monotonic()
        self.checkpoint_cost = self._checkpoint_time - start

    def close(self) -> Columns:
        """Without communication. On rank 0, returns the diagnostics of the whole run."""
        if self._rows is None:
            return {}
        self._rows.close()
        return read_diagnostics(self.folder.diagnostics)
