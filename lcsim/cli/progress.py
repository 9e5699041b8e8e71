"""A run on the screen: its problem, a progress bar or log lines, and a closing summary."""

import logging
import time
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from lcsim import parallel
from lcsim.cli import screen
from lcsim.simulation.observer import Observer

if TYPE_CHECKING:
    from rich import progress

    from lcsim.simulation.setup.case import Case

_LOG_LINES = 10
# Seconds. The pace of adaptive steps says little before some of them have been taken.
_LONGEST_SILENCE, _FORECAST_AFTER = 60.0, 20.0
# The runs of a study would each repeat these.
_SAID: set[str] = set()
_COMPILING = logging.getLogger("lcsim.compiling")


def show_readings(record: Mapping[str, list[str]]) -> None:
    screen.table("Read as", [], [(subject, "\n".join(facts)) for subject, facts in record.items()])


def show_problem(case: "Case", ranks: int) -> None:
    from lcsim.results.analysis.description import hypothesis_rows
    from lcsim.simulation.setup.description import material, problem
    from lcsim.simulation.setup.readback import as_record, readings

    screen.table("Problem", [], problem(case, ranks))
    show_readings(as_record(readings(case)))
    if facts := material(case):
        screen.table("Material", [], facts)
    if rows := hypothesis_rows(case.config):
        screen.table("Hypotheses of the paper that hold", ["result", "assumes", "here"], rows)


def time_left(shown: Sequence[tuple[float, float]], end: float) -> float | None:
    """At the pace of the second half of the work so far, since the first steps are short."""
    if len(shown) < 2 or shown[-1][0] - shown[0][0] < _FORECAST_AFTER:
        return None
    (now, t), middle = shown[-1], (shown[0][0] + shown[-1][0]) / 2
    then, earlier = shown[bisect_right(shown, (middle, end)) - 1]
    return (end - t) * (now - then) / (t - earlier) if earlier < t < end else None


class Progress(Observer, logging.Handler):
    """Use it in a `with` block, which takes the bar down however the run ends."""

    def __init__(self, label: str = "", aside: bool = False) -> None:
        """With a label, the run is one of many and gets a bar but no tables or log lines.

        `aside` keeps notes off the standard output, which then has the result alone.
        """
        logging.Handler.__init__(self)
        self.label, self._aside = label, aside
        # The clock and the simulated time, at each line that was shown.
        self._shown: list[tuple[float, float]] = []
        self._has_equal_steps, self._began = False, time.monotonic()
        self._bar: progress.Progress | None = None
        self._end: float | None = None
        self._first: tuple[float, float] | None = None
        self._shown_at, self._shown_part = 0.0, -1

    def __enter__(self) -> "Progress":
        _COMPILING.setLevel(logging.INFO)
        _COMPILING.addHandler(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _COMPILING.removeHandler(self)
        if self._bar:
            self._bar.stop()

    def member(self, name: str) -> "Progress":
        return Progress(name, self._aside)

    def on_readings(self, readings: Mapping[str, list[str]]) -> None:
        show_readings(readings)

    def on_result(self, result: object) -> None:
        """The command shows its warnings itself, below its table."""

    def on_problem(self, case: "Case") -> None:
        from rich import progress

        self._end, self._has_equal_steps = case.config.time.end, bool(case.config.time.step_count)
        if not self.label:
            show_problem(case, parallel.size())
        if parallel.is_root() and screen.console().is_terminal:
            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.BarColumn(bar_width=20),
                progress.TextColumn("{task.description}", markup=False),
                console=screen.console(),
                transient=True,
            )
            self._task = self._bar.add_task(f"{self.label} setting up", total=None)
            self._bar.start()

    def emit(self, record: logging.LogRecord) -> None:
        text = "compiling kernels, which later runs of this kind will reuse"
        if self._bar:
            self._bar.update(self._task, description=f"{self.label} {text}")
        elif text not in _SAID:
            screen.say(text, aside=self._aside)
        _SAID.add(text)

    def on_note(self, text: str) -> None:
        if not self.label:
            screen.say(text, aside=self._aside)

    def on_warning(self, text: str) -> None:
        if text not in _SAID:
            _SAID.add(text)
            screen.warn(text)

    def on_row(self, row: Mapping[str, float]) -> None:
        from lcsim.results.analysis.description import duration

        now, t = time.monotonic(), row["time"]
        if self._first is None or self._first[1] == 0:  # the first step sets the solver up
            self._first = (now, t)
        part = int(_LOG_LINES * t / self._end + 1e-9) if self._end else int(t) // _LOG_LINES
        pause = 0.1 if self._bar else _LONGEST_SILENCE
        if part == self._shown_part and now - self._shown_at < pause:
            return
        self._shown_at, self._shown_part = now, part
        self._shown += [(now, t)] * (t > 0)
        text = f"step {row['step']}  " + f"t = {t:.5g}  " * bool(self._end)
        text += f"energy = {row['energy']:.6g}"
        if self._end and self._has_equal_steps and self._first[1] < t < self._end:
            left = (now - self._first[0]) * (self._end - t) / (t - self._first[1])
            text += f"  about {duration(left)} remaining"
        else:
            text += f"  {duration(now - self._began)} so far"
            if self._end and (more := time_left(self._shown, self._end)):
                text += f", and {duration(more, with_tenths=False)} more at this pace"
        if self._bar:
            self._bar.update(
                self._task, description=f"{self.label} {text}", total=self._end, completed=t
            )
        elif not self.label:
            screen.say(text)
