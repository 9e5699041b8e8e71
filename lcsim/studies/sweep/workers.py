"""The processes that run a sweep's points side by side."""

import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from lcsim import parallel
from lcsim.inputs.config.schema import Config
from lcsim.studies.sweep.grid import Point


class Workers:
    def __init__(self, scratch: Path, jobs: int) -> None:
        self.scratch = scratch
        parallel.spread_over(jobs)
        self._running: list[tuple[Point, subprocess.Popen[bytes]]] = []

    def __len__(self) -> int:
        return len(self._running)

    def start(self, point: Point, config: Config, output: Path) -> None:
        # A copy, since the user may edit the file while the sweep goes on.
        copy = self.scratch / f"{point.name}.yaml"
        copy.write_text(config.as_yaml(), "utf-8")
        command = [
            sys.executable,
            "-m",
            "lcsim",
            "run",
            str(copy),
            "--resume",
            f"--output={output}",
        ]
        with (self.scratch / f"{point.name}.log").open("wb") as log:
            process = subprocess.Popen(
                command,
                env=parallel.environment_of_a_child(),
                stdout=subprocess.DEVNULL,
                stderr=log,
            )
        self._running.append((point, process))

    def ask_to_stop(self) -> None:
        for _, process in self._running:
            process.send_signal(signal.SIGTERM)

    def finished(self) -> Iterator[tuple[Point, int, str]]:
        """Each point that has ended since the last call, its exit status, and why it failed."""
        for point, process in [each for each in self._running if each[1].poll() is not None]:
            self._running.remove((point, process))
            status = process.returncode
            log = (self.scratch / f"{point.name}.log").read_text("utf-8", errors="replace")
            reason = log.partition("error: ")[2] or f"it ended with status {status}. {log[-300:]}"
            yield point, status, reason.strip() if status else ""
