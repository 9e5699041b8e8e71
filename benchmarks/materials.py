"""Real materials and steady states, each beside its baseline. Run it with nothing else going on."""

import sys
import tempfile
from functools import partial

import numpy as np
from measure import ENVIRONMENT, HERE, SILENT, Verdicts, fastest, import_time, measured, ours, pixel

from lcsim.examples import FOLDER

verdicts = Verdicts()


def steps() -> None:
    """A material's step, in steps of the paper's model on the same cells."""
    for cells, count in (([100, 100], 30), ([300, 300], 8), ([22, 22, 11], 8), ([32, 32, 16], 8)):
        dimension, name = len(cells), " × ".join(map(str, cells))
        pixel([8] * dimension, "time.end=1e-5"), ours(dimension, 8, 2)  # compile first
        runs = partial(pixel, cells), partial(ours, dimension, cells, count)
        real, paper = fastest(*runs, rounds=3 if cells[0] == 100 else 1)
        figures = f"{1e3 * real.step:.3g} ms / {1e3 * paper.step:.3g} ms"
        figures += f", {real.iterations:.1f} iterations"
        verdicts.add(f"5CB over paper, {name}", figures, real.step / paper.step, "≤", 2)


def factorising() -> None:
    """Against one short step by Newton's method, since even that takes minutes."""
    fast = pixel([32, 32, 16])
    slow = pixel([32, 32, 16], "time={dt: 1e-5, steps: 1}", "solver=newton")
    figures = f"{slow.solving:.3g} s for {slow.iterations:.0f} iterations / {fast.step:.3g} s"
    verdicts.add("speed-up on Newton, 32 × 32 × 16", figures, slow.solving / fast.step, "≥", 100)


def steady() -> None:
    """The time from the first state to the last, with the test of stability."""
    for sites, seconds in ((12, None), (12, 1), (24, 10)):
        quench = measured(HERE / "quench.yaml", f"constants.sites={sites}")
        figures = f"{quench.rows['energy'][-1] / sites**3:.6f} a site"
        if seconds:
            verdicts.add(f"seconds for the quench, {sites}³", figures, quench.solving, "≤", seconds)
    colloid = FOLDER / "colloid.yaml"
    _, fast, slow = (measured(colloid, f"solver={each}") for each in ("auto", "auto", "newton"))
    figures = f"{slow.solving:.3g} s / {fast.solving:.3g} s; {fast.wall:.3g} s in all"
    verdicts.add("speed-up on Newton, colloid", figures, slow.solving / fast.solving, "≥", 10)


def cycle() -> None:
    rough, fine = (
        measured(FOLDER / "planar_cell.yaml", "output.every=0", *settings).rows
        for settings in ([], ["time.tolerance=1e-5"])
    )
    tilt = "probe_middle_tilt"
    error = np.abs(rough[tilt] - np.interp(rough["time"], fine["time"], fine[tilt])).max()
    verdicts.add("steps of planar_cell", "", rough["step"][-1], "≤", 150)
    verdicts.add("its error in degrees", f"against {fine['step'][-1]} steps", error, "≤", 0.2)


def device() -> None:
    pixel([4, 4, 8], "time.end=1e-4", SILENT.replace("false", "true"))  # compile first
    whole, importing = measured(FOLDER / "pixel_3d.yaml"), import_time()
    figures = f"{whole.rows['step'][-1]} steps; {whole.wall / importing:.1f} imports of Firedrake"
    verdicts.add("seconds for pixel_3d", figures, whole.wall, "≤", 60)


def compiling() -> None:
    importing = import_time()
    with tempfile.TemporaryDirectory() as folder:
        ENVIRONMENT["FIREDRAKE_CACHE_DIR"] = folder
        first = pixel([4, 4, 8], "time.end=1e-4", SILENT.replace("false", "true"))
        del ENVIRONMENT["FIREDRAKE_CACHE_DIR"]
    figures = f"{first.wall:.3g} s / {importing:.3g} s"
    verdicts.add("first 3D run, in imports", figures, first.wall / importing, "≤", 9)


for part in (steps, factorising, steady, cycle, device, compiling):
    if part.__name__ in sys.argv or len(sys.argv) == 1:
        part()
verdicts.finish()
