"""Requests to stop early: signals, and the end of the allotted wall time."""

import signal
import threading
import time
from collections.abc import Callable
from types import FrameType

from lcsim.errors import CompilerError, Stopped

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopRequests:
    """While this is entered, a signal only leaves a note, which the loop reads after each step."""

    def __init__(self, walltime: float | None = None) -> None:
        self.deadline = None if walltime is None else time.monotonic() + walltime
        self.signal_number = 0
        self._previous: dict[int, Callable[[int, FrameType | None], object] | int | None] = {}

    def __enter__(self) -> "StopRequests":
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in SIGNALS}
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self.signal_number and isinstance(error, CompilerError):  # it struck the compiler too
            raise Stopped(f"stopped by {self.describe(self.signal_number)} while compiling.")

    def _note(self, number: int, frame: object) -> None:
        self.signal_number = number
        if number == signal.SIGINT:  # a second Ctrl-C kills, which the results survive
            signal.signal(signal.SIGINT, signal.SIG_DFL)

    def code(self, reserve: float = 0.0) -> int:
        """0 to go on, else a number that ranks can agree on by taking the largest."""
        late = self.deadline is not None and time.monotonic() + reserve >= self.deadline
        return self.signal_number or int(late)

    @staticmethod
    def describe(code: int) -> str:
        return "the wall time limit" if code == 1 else signal.Signals(code).name
