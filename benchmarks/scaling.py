"""How time and memory grow with the mesh, the steps and the ranks. It needs 12 GB."""

import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from measure import CONFIGS, HERE, Verdicts, measured, ours, pixel

from lcsim.examples import FOLDER
from lcsim.inputs.config.reader import load_config
from lcsim.simulation.job import run_job
from lcsim.simulation.observer import Observer
from lcsim.simulation.stopping import StopRequests

# Short enough for the finest mesh, on which the field at the finger's edge is strongest.
FEW_STEPS = "time={dt: 2e-6, steps: 4}"

verdicts = Verdicts()


def size() -> None:
    for dimension, small, large in ((2, 300, 950), (3, 30, 64)):
        ours(dimension, 8, 2)
        a, b = ours(dimension, small, 8), ours(dimension, large, 8)
        name = f"{large} over {small} cells, {dimension}D"
        verdicts.add(f"step, {name}", f"{b.step:.3g} s / {a.step:.3g} s", b.step / a.step, "≤", 15)
        figures = f"{b.peak_bytes / 1e9:.2f} GB / {a.peak_bytes / 1e9:.2f} GB"
        verdicts.add(f"memory, {name}", figures, b.peak_bytes / a.peak_bytes, "≤", 12)
    verdicts.add("GB for the 64³ box", "", b.peak_bytes / 1e9, "≤", 8)


def ranks() -> None:
    one, two = (ours(3, 48, 8, ranks=n) for n in (1, 2))
    verdicts.add(
        "speed-up on 2 ranks, 48³",
        f"{one.step:.3g} s / {two.step:.3g} s",
        one.step / two.step,
        "≥",
        1.6,
    )
    counts = [ours(3, 24, 6, ranks=n).iterations for n in (1, 2, 4, 8)]
    figures = ", ".join(f"{count:.1f}" for count in counts)
    verdicts.add("iterations on 1, 2, 4, 8 ranks", figures, max(counts) / min(counts), "≤", 1.2)


def material() -> None:
    small, large = (pixel(cells, FEW_STEPS) for cells in ([48, 48, 24], [104, 104, 56]))
    name, tenfold = f"{large.vertices} over {small.vertices} vertices", 10 * small.vertices
    for what, a, b, target in (
        ("5CB's step", small.step, large.step, 13),
        ("5CB's GB", small.peak_bytes / 1e9, large.peak_bytes / 1e9, 13),
    ):
        figures = f"{b:.3g} / {a:.3g}, {name}"
        verdicts.add(f"{what}, tenfold", figures, b / a * tenfold / large.vertices, "≤", target)
    verdicts.add(f"GB for {large.vertices} vertices", "", large.peak_bytes / 1e9, "≤", 12)
    print(f"its iterations: {large.rows['iterations'][1:]} / {small.rows['iterations'][1:]}")


def material_ranks() -> None:
    small, two = (pixel([48, 48, 24], FEW_STEPS, ranks=n) for n in (1, 2))
    figures = f"{small.step:.3g} s / {two.step:.3g} s"
    verdicts.add("5CB's speed-up on 2 ranks", figures, small.step / two.step, "≥", 1.6)
    counts = [pixel([24, 24, 16], FEW_STEPS, ranks=n).iterations for n in (1, 2, 4, 8)]
    figures = ", ".join(f"{count:.1f}" for count in counts)
    verdicts.add("its iterations, 1 to 8 ranks", figures, max(counts) / min(counts), "≤", 1.2)


def steady() -> None:
    quench = measured(HERE / "quench.yaml", "constants.sites=64")
    print(f"the 64³ quench: {quench.solving:.3g} s, {quench.rows['iterations'].sum()} iterations")
    colloid = measured(FOLDER / "colloid.yaml", "mesh.refine=2", "output.vtk=false", ranks=2)
    figures = f"{colloid.solving:.3g} s on 2 ranks, {colloid.rows['iterations'].sum()} iterations"
    verdicts.add("colloid's vertices, times", figures, colloid.vertices / 3500, "≥", 30)


class Gauge(Observer):
    def __init__(self) -> None:
        self.clock: list[float] = []
        self.pages: list[int] = []

    def on_row(self, row: Mapping[str, float]) -> None:
        self.clock.append(time.perf_counter())
        self.pages.append(int(Path("/proc/self/statm").read_text().split()[1]))

    def on_warning(self, text: str) -> None:
        pass


def gauged(*settings: str) -> Gauge:
    gauge = Gauge()
    with tempfile.TemporaryDirectory() as folder:
        run_job(load_config(CONFIGS[2], settings), folder, StopRequests(), observer=gauge)
    return gauge


def length() -> None:
    early, late = (
        4096e-6 * pages for pages in gauged("time.end=100", "output.every=100").pages[1000::9000]
    )
    verdicts.add(
        "memory, step 10000 over 1000", f"{late:.1f} MB / {early:.1f} MB", late / early, "≤", 1.01
    )
    # Without a field a step costs next to nothing, and what is left is the snapshot.
    durations = np.diff(
        gauged("time.end=11", "output.every=1", "boundary={}", "parameters.eps3=0").clock
    )
    early, late = (1e3 * np.median(durations[k : k + 100]) for k in (10, 1000))
    verdicts.add(
        "step with snapshot 1000 over 10", f"{late:.2f} ms / {early:.2f} ms", late / early, "≤", 1.2
    )


for part in (size, ranks, material, material_ranks, steady, length):
    if part.__name__ in sys.argv or len(sys.argv) == 1:
        part()
verdicts.finish()
