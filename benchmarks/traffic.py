"""What the busiest rank exchanges in a step, on 2 to 16 ranks that each have as many cells."""

import ctypes
import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from measure import HERE, SILENT, Verdicts, timed

import lcsim
from lcsim import parallel
from lcsim.simulation.observer import Observer

# The first steps set the solver up.
FIRST, LAST = 2, 6
CELLS = {2: [32, 16, 16], 4: [32, 32, 16], 8: [64, 32, 16], 16: [64, 64, 16]}


class Counter(Observer):
    def __init__(self) -> None:
        self._live = (ctypes.c_int64 * 4).in_dll(ctypes.CDLL(None), "traffic")
        self.rows: list[list[float]] = []

    def on_row(self, row: Mapping[str, float]) -> None:
        self.rows.append([*self._live, row["iterations"]])

    def on_warning(self, text: str) -> None:
        pass


def count(folder: str) -> None:
    """On each rank."""
    counter, cells = Counter(), CELLS[parallel.size()]
    settings = [f"mesh.cells={cells}", f"mesh.upper=[{cells[0] / 2}, {cells[1] / 2}, 3.5]"]
    settings += [f"time={{dt: 2e-5, steps: {LAST + 1}}}", SILENT]
    lcsim.run(HERE / "pixel_3d.yaml", folder, set=settings, observer=counter)
    rows = np.array(counter.rows)
    own = [*(rows[LAST] - rows[FIRST])[:4], rows[FIRST + 1 : LAST + 1, 4].sum()]
    busiest = np.max(parallel.gather_all(own), axis=0) / (LAST - FIRST)
    if parallel.is_root():
        print(json.dumps(busiest.tolist()))


def compare() -> None:
    verdicts, found = Verdicts(), {}
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "traffic.so")
        subprocess.run(["mpicc", "-shared", "-fPIC", HERE / "traffic.c", "-o", library], check=True)
        print("ranks  iterations  collectives        kB  messages        kB")
        for ranks in CELLS:
            command = [
                "env",
                f"LD_PRELOAD={library}",
                sys.executable,
                __file__,
                f"{folder}/{ranks}",
            ]
            text = timed(["mpiexec", "-n", str(ranks), *command])[0]
            *counts, iterations = json.loads(text.splitlines()[-1])
            figures = np.array(counts) / [1, 1e3, 1, 1e3]
            found[ranks] = figures / iterations
            print(f"{ranks:5} {iterations:11.1f}   " + "".join(f"{x:10.0f}" for x in figures))
    for column, what in ((0, "collectives"), (3, "kB of messages")):
        few, many = found[4][column], found[16][column]
        figures = f"{many:.3g} on 16 ranks / {few:.3g} on 4"
        verdicts.add(f"{what}, an iteration", figures, many / few, "≤", 1.3)
    verdicts.finish()


count(sys.argv[1]) if sys.argv[1:] else compare()
