"""What flow costs, beside the same work without it. Run it with nothing else going on."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import yaml
from measure import SILENT, Verdicts, fastest, measured, pixel

from lcsim.examples import FOLDER

verdicts = Verdicts()


def step() -> None:
    idle = [pixel([4, 4, 8], "time.end=1e-4", f"flow={flow}") for flow in ("true", "false")][1]
    runs = (partial(pixel, [32, 32, 16], f"flow={flow}") for flow in ("true", "false"))
    flowing, still = fastest(*runs, rounds=2)
    figures = f"{flowing.step:.3g} s / {still.step:.3g} s; "
    figures += f"{flowing.iterations:.0f} and {still.iterations:.0f} iterations"
    figures += f"; {flowing.rows['step'][-1]} and {still.rows['step'][-1]} steps"
    verdicts.add("a step on 32 × 32 × 16", figures, flowing.step / still.step, "≤", 5)
    more, less = ((each.peak_bytes - idle.peak_bytes) / 1e9 for each in (flowing, still))
    verdicts.add("its memory, above idle", f"{more:.3g} GB / {less:.3g} GB", more / less, "≤", 3)


def _iterations(length: int, cells: list[int]) -> float:
    """Of MBBA between plates 4 µm apart, with a director that is far from uniform."""
    config = {
        "mesh": {"type": "rectangle", "plane": "xz", "periodic": "x", "unit": "um"}
        | {"upper": [length, 4], "cells": cells},
        "material": "MBBA",
        "flow": True,
        "initial": {"tilt": f"45 + 35 * sin(pi * z / 4) * cos(2 * pi * x / {length})"},
        "boundary": {
            "bottom": {"potential": 0, "anchoring": "initial"},
            "top": {"potential": 5, "anchoring": "initial"},
        },
        "time": {"dt": 2e-4, "steps": 5},
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "section.yaml").write_text(yaml.safe_dump(config), "utf-8")
        return measured(path, SILENT).iterations


def iterations() -> None:
    for name, cases in (
        ("with 1, 16, 256 times the cells", [(8, [16 * k, 8 * k]) for k in (1, 4, 16)]),
        ("when 2, 10, 100 times as long", [(length, [128, 32]) for length in (8, 40, 400)]),
    ):
        counts = [_iterations(*each) for each in cases]
        figures = ", ".join(f"{each:.1f}" for each in counts) + " iterations"
        verdicts.add(name, figures, max(counts) / counts[0], "≤", 1.5)


def cycle() -> None:
    for name in ("planar_cell", "optical_bounce"):
        runs = (partial(measured, FOLDER / f"{name}.yaml", f"flow={f}") for f in ("true", "false"))
        flowing, still = fastest(*runs, rounds=2)
        figures = f"{flowing.rows['step'][-1]} steps; {still.solving:.2g} s without flow"
        verdicts.add(f"seconds for {name}", figures, flowing.solving, "≤", 5)


for part in (step, iterations, cycle):
    if part.__name__ in sys.argv or len(sys.argv) == 1:
        part()
verdicts.finish()
