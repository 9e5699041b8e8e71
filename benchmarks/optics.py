"""The time of rigorous gratings, and the time and memory of imaging a large 3D state."""

import sys
import tempfile
import time
from pathlib import Path

import yaml
from measure import timed

import lcsim
from lcsim.optics import Bench, far_field

TARGET = 1.0  # seconds for a grating on a cross-section
GRATINGS = {
    "a half-wave polarisation grating": ([2, 1.375], [40, 1], {"tilt": 0, "twist": "90 * x"}),
    "a tilt grating, 5 µm by 3 µm": (
        [5, 3],
        [50, 30],
        {"tilt": "40 * sin(pi * z / 3) * (1 + cos(2 * pi * x / 5))"},
    ),
    "a slanted helix of six turns": (
        [1.8, 2.16],
        [36, 216],
        {"tilt": 0, "twist": "360 * x / 1.8 + 360 * z / 0.36"},
    ),
}
LARGE = {
    "mesh": {"type": "box", "upper": [20, 20, 10], "cells": [100, 100, 50], "unit": "um"},
    "material": {"n_o": 1.5, "n_e": 1.6},
    "initial": {"tilt": "40 * sin(pi * z / 10) * cos(x / 3)", "twist": "18 * x + 9 * y"},
}


def grating(size: list[float], cells: list[int], initial: dict) -> tuple[float, str]:
    """With the choice of the method, the sampling, and the search for enough harmonics."""
    mesh = {"type": "rectangle", "plane": "xz", "upper": size, "cells": cells}
    mesh |= {"periodic": ["x"], "unit": "um"}
    config = {"mesh": mesh, "material": {"n_o": 1.5, "n_e": 1.7}, "initial": initial}
    state, began = lcsim.initial_state(config), time.perf_counter()
    bench = Bench(state, diffracts=True, ambient=1.6, incidence=10, azimuth=30)
    far_field.orders(bench)
    seconds, reach = time.perf_counter() - began, bench.solver.diffraction.convergence.reach
    return seconds, f"orders to ±{reach[1]}, {len(bench.ticks[2])} layers"


def main() -> int:
    slowest = 0.0
    for name, given in GRATINGS.items():
        seconds, size = min(grating(*given) for _ in range(3))
        slowest = max(slowest, seconds)
        print(f"{name}: {seconds:.2f} s ({size}); the target is {TARGET:g} s")
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "large.yaml")).write_text(yaml.safe_dump(LARGE))
        for flags in ([], ["--na=0.6"], ["--incidence=0", "--pixels=300"]):
            command = [sys.executable, "-m", "lcsim", "optics", str(config), "-o", folder]
            _, wall, peak = timed([*command, *flags])
            print(f"3 million tetrahedra {' '.join(flags)}: {wall:.0f} s, {peak / 1e9:.2f} GB")
    return int(slowest > TARGET)


if __name__ == "__main__":
    sys.exit(main())
