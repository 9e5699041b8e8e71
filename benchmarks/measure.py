"""Timing the real command."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import lcsim
from lcsim.examples import FOLDER
from lcsim.results.diagnostics import Columns

ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
CONFIGS = {2: FOLDER / "constant_director.yaml", 3: FOLDER / "box_3d.yaml"}
HERE = Path(__file__).parent
SILENT = "output={every: 0, vtk: false}"
# MMG's process counts with its rank. It is still alive when the command returns.
_REPORT_PEAK = """import os, pathlib, resource, sys, lcsim.cli
try:
    lcsim.cli.main()
finally:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    mmg = sys.modules.get("lcsim.simulation.adaptation.remeshing.mmg")
    if mmg and mmg._worker.cache_info().currsize:
        status = pathlib.Path(f"/proc/{mmg._worker().pid}/status").read_text()
        peak += int(status.partition("VmHWM:")[2].split()[0])
    os.write(1, f"\\npeak {peak}\\n".encode())  # in one piece, as the ranks share the stream"""


@dataclass(frozen=True)
class Measurement:
    # Seconds. A step includes the monitor.
    step: float
    wall: float
    peak_bytes: float
    monitor: float = 0.0
    all_ranks_bytes: float = 0.0
    # All steps or iterations, with setting their solver up.
    solving: float = 0.0
    vertices: int = 0
    rows: Columns = field(default_factory=dict)

    @property
    def iterations(self) -> float:
        return self.rows["iterations"][1:].mean()


def timed(command: list[str]) -> tuple[str, float, float]:
    """The output, the wall time and the peak memory of a process."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, env=ENVIRONMENT, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        text = output.read()
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{text}")
    return text, time.perf_counter() - began, usage.ru_maxrss * 1024


def import_time() -> float:
    """That of a process which only imports Firedrake: a yardstick that moves with the machine."""
    return min(timed([sys.executable, "-c", "import firedrake"])[1] for _ in range(3))


def baseline(dimension: int, cells: int, steps: int) -> Measurement:
    script = HERE / "baseline.py"
    text, wall, peak = timed([sys.executable, str(script), *map(str, (dimension, cells, steps))])
    return Measurement(json.loads(text.splitlines()[-1])["step"], wall, peak)


def measured(config: Path, *settings: str, ranks: int = 1) -> Measurement:
    """Like the baseline's, the time of a step leaves out the first, which sets the solver up."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _REPORT_PEAK, "run", str(config), "-o", folder]
        text, wall, _ = timed([*launcher, *command, *(f"--set={each}" for each in settings)])
        run = lcsim.load(folder)
        vertices = len(run.points)
    peaks = [1024 * int(kilobytes) for kilobytes in re.findall(r"peak (\d+)", text)]
    assert len(peaks) == ranks, text
    rows, spent = run.diagnostics, run.info["timings"]
    steps = max(len(rows["step"]) - 2, 1)
    solve, monitor = (spent.get(name, 0) / steps for name in ("solve", "monitor"))
    solving = spent["first_step"] + spent.get("solve", 0)
    return Measurement(
        solve + monitor, wall, max(peaks), monitor, sum(peaks), solving, vertices, rows
    )


def ours(
    dimension: int, cells: int | list[int], steps: int, *settings: str, ranks: int = 1
) -> Measurement:
    flags = [f"mesh.cells={cells}", f"time.end={steps / 100}", *(settings or [SILENT])]
    return measured(CONFIGS[dimension], *flags, ranks=ranks)


def pixel(cells: list[int], *settings: str, ranks: int = 1) -> Measurement:
    """The start of a switching, in adaptive steps unless the settings say otherwise."""
    config = HERE / f"pixel_{len(cells)}d.yaml"
    return measured(config, f"mesh.cells={cells}", *settings, ranks=ranks)


def fastest(*runs: Callable[[], Measurement], rounds: int = 3) -> list[Measurement]:
    """Each one's best step, taken in turns: a shared processor changes its speed by the second."""
    taken = [[run() for run in runs] for _ in range(rounds)]
    return [min(each, key=lambda found: found.step) for each in zip(*taken, strict=True)]


class Verdicts:
    """Prints each figure beside its target, and fails at the end if one was missed."""

    def __init__(self) -> None:
        self.missed = 0

    def add(self, label: str, figures: str, value: float, relation: str, target: float) -> None:
        met = value >= target if relation == "≥" else value <= target
        self.missed += not met
        verdict = f"{value:6.3g}  (target {relation} {target:g}){'' if met else '  MISSED'}"
        print(f"{label:34} {figures:58} {verdict}", flush=True)

    def finish(self) -> None:
        sys.exit(self.missed > 0)
