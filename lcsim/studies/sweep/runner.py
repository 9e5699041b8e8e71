"""Running a sweep's points, in this process or in several, and collecting their table."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from lcsim import parallel
from lcsim.errors import InputError, LcsimError, Stopped
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Raw
from lcsim.results.files import TableRow, write_json
from lcsim.results.folder import Folder
from lcsim.results.lock import InUse, locked
from lcsim.results.study import SweepResult, read_study
from lcsim.simulation.invocation import Invocation, as_list
from lcsim.simulation.setup import case
from lcsim.studies import members
from lcsim.studies.sweep import grid, table
from lcsim.studies.sweep.grid import Point
from lcsim.studies.sweep.workers import Workers

# Seconds that a task of a job array waits for its turn at the shared files.
_TURN_PATIENCE = 600


class Sweep:
    """All ranks call each method together."""

    def __init__(
        self, call: Invocation, vary: str | Iterable[str] | Mapping[str, Raw], continuation: bool
    ) -> None:
        self.call, self.folder, self.stop = call, call.folder, call.stop
        ranges = [*grid.spelt(vary)] if isinstance(vary, Mapping) else as_list(vary)
        with parallel.together():
            self.document = call.document()
            self.points = grid.points(self.document, ranges, self.folder, False)
            study = self._first_valid_config().sweep
            self.continuation = continuation or bool(study and study.continuation)
            if self.continuation:
                self.points = grid.points(self.document, ranges, self.folder, True)
        self._positions = {point.name: i for i, point in enumerate(self.points)}

    def run(self, jobs: int, index: int | None, stride: int | None) -> SweepResult:
        chosen = self._chosen(jobs, index, stride)
        # As they were read: a decimal comma splits a number in two, and both parts may be valid.
        for key in chosen[0].values:
            values = list(dict.fromkeys(point.values[key] for point in self.points))
            shown = values if len(values) <= 12 else [*values[:6], "...", *values[-3:]]
            self.call.say(f"{key} takes {'; '.join(shown)}")
        todo = self._prepare(chosen, self.call.overwrite)
        self.call.say(f"{len(todo)} of {len(self.points)} points to run.")
        try:
            if jobs > 1:
                self._run_in_processes(todo, jobs)
            else:
                self._run_here(todo)
        except Stopped:
            parallel.on_root(self._collect)
            raise
        return self._result(parallel.on_root(self._collect), chosen, is_whole=index is None)

    def _chosen(self, jobs: int, index: int | None, stride: int | None) -> list[Point]:
        total = len(self.points)
        if index is not None and not 0 <= index < total:
            raise InputError(
                f"--index {index}: the sweep has {total} points. Use 0 to {total - 1}."
            )
        if jobs > 1 and (parallel.size() > 1 or self.continuation):
            raise InputError(
                "--jobs: under mpiexec, or with continuation, points run in turn. Remove --jobs."
            )
        if stride and index is None:
            self.call.observer.on_warning(
                "--stride has no effect without --index or --count, so all points run."
            )
        return self.points if index is None else self.points[index :: stride or total]

    def _result(self, rows: list[TableRow], chosen: list[Point], is_whole: bool) -> SweepResult:
        states, names = {row["status"] for row in rows}, {point.name for point in chosen}
        is_finished = "complete" in states and (is_whole or states <= {"complete", "failed"})
        files = [self.folder / table.TABLE, *(members.plot(self.folder) if is_finished else [])]
        rows = [row for row in rows if row["folder"] in names]
        failed = [row["folder"] for row in rows if row["status"] == "failed"]
        told = f"{len(failed)} of {len(rows)} points failed: {', '.join(failed)}. "
        warnings = [f"{told}{files[0]} says why."] * bool(failed)
        return SweepResult(self.folder, files, warnings, rows, [*chosen[0].values], failed)

    def _first_valid_config(self) -> Config:
        """A bad value fails its own point. If all fail, the fault is in the command or the file."""
        errors = []
        for point in self.points:
            try:
                return grid.config_of(self.document, point)
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _prepare(self, chosen: list[Point], overwrite: bool) -> list[Point]:
        """Returns the points that are still to do."""
        for point in chosen if overwrite else []:
            parallel.on_root(partial(members.discard, self.folder / point.name))
        # The other points join the table too. One of them shows whether the config has changed.
        begun = (p for p in self.points if Folder(self.folder / p.name).has_results())
        for point in (
            chosen if overwrite else chosen + parallel.on_root(lambda: [*islice(begun, 1)])
        ):
            try:
                config = grid.config_of(self.document, point)
            except InputError:
                continue
            members.check_reusable(config, self.folder / point.name)
        listing = [{"folder": point.name, "values": point.values} for point in self.points]

        def declare() -> None:
            with locked(self.folder, _TURN_PATIENCE):
                known = read_study(self.folder).get("points", listing)[0]["values"]
                if set(known) != set(self.points[0].values) and not overwrite:
                    raise InputError(
                        f"{self.folder} holds a sweep over {', '.join(known)}. Choose another "
                        "folder with -o, or replace its table with --overwrite."
                    )
                members.declare(self.folder, "sweep", table.TABLE, points=listing)
                members.share_mesh(self._first_valid_config(), self.folder)

        parallel.on_root(declare)
        todo = [point for point in chosen if not members.is_complete(self.folder / point.name)]
        return self._with_their_starts(todo)

    def _note(self, point: Point, failure: str) -> None:
        path = self.folder / point.name / table.FAILURE
        parallel.on_root(
            lambda: (
                write_json(path, {"message": failure}) if failure else path.unlink(missing_ok=True)
            )
        )
        self.call.say(f"{point.name}: {f'failed: {failure}' if failure else 'done'}")

    def _start_of(self, point: Point) -> Point | None:
        """The point that it continues from, if that is not complete."""
        if not (self.continuation and point.settings[-1].startswith("initial.from=")):
            return None
        before = self.points[self._positions[point.name] - 1]
        return None if members.is_complete(self.folder / before.name) else before

    def _with_their_starts(self, todo: list[Point]) -> list[Point]:
        needed = {point.name for point in todo}
        for point in todo:
            while (start := self._start_of(point)) and start.name not in needed:
                needed.add(start.name)
                point = start
        return [point for point in self.points if point.name in needed]

    def _complete(self, point: Point) -> None:
        """In a continued sweep, other tasks of a job array need the same points: wait for them."""
        config = grid.config_of(self.document, point)
        while True:
            try:
                return members.complete(config, self.folder / point.name, self.call)
            except InUse:
                if not self.continuation:
                    raise
            if code := max(parallel.gather_all(self.stop.code())):
                cause = self.stop.describe(code)
                raise Stopped(f"stopped by {cause} while waiting for {point.name}.")

    def _run_here(self, todo: list[Point]) -> None:
        for point in todo:
            failure = ""
            try:
                if start := self._start_of(point):
                    raise InputError(f"{start.name}, which it continues from, is not complete.")
                self._complete(point)
            except Stopped:
                raise
            except LcsimError as error:
                failure = str(error)
            self._note(point, failure)

    def _launch(self, point: Point, workers: Workers) -> None:
        try:
            config = grid.config_of(self.document, point)
            config = case.prepare(
                config, search_path=case.search_path_of(self.folder / point.name)
            ).config
        except InputError as error:
            self._note(point, str(error))
        else:
            workers.start(point, config, self.folder / point.name)

    def _run_in_processes(self, todo: list[Point], jobs: int) -> None:
        waiting, stopping, unfinished = list(reversed(todo)), 0, False
        with TemporaryDirectory() as scratch:
            workers = Workers(Path(scratch), jobs)
            while workers or (waiting and not stopping):
                while waiting and not stopping and len(workers) < jobs:
                    self._launch(waiting.pop(), workers)
                time.sleep(0.05)
                if not stopping and (stopping := self.stop.code()):
                    workers.ask_to_stop()
                for point, status, reason in workers.finished():
                    if status == Stopped.exit_status or (status and stopping):
                        unfinished = True
                    else:
                        self._note(point, reason)
        if unfinished or waiting:
            cause = self.stop.describe(stopping) if stopping else "a signal"
            raise Stopped(f"stopped by {cause}. The same command does what is missing.")

    def _collect(self) -> list[TableRow]:
        """Write the table of all points as they stand. A job array's tasks take turns at it."""
        with locked(self.folder, _TURN_PATIENCE):
            return table.collect(self.document, self.points, self.folder)
