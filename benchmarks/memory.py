"""The estimate of memory beside measured peaks. With --large it needs 10 GB and half an hour."""

import sys
import tempfile
from pathlib import Path

import yaml
from measure import CONFIGS, Verdicts, measured

from lcsim.examples import FOLDER
from lcsim.inputs.config.reader import load_config
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.memory import memory_needed


def paper(dimension: int, cells: int, **sections: object) -> dict:
    config = yaml.safe_load(CONFIGS[dimension].read_text("utf-8"))
    config["mesh"]["cells"] = cells
    return config | {"time": {"end": 0.1, "dt": 0.01}} | sections


def cell(cells: list[int], periodic: str = "", **sections: object) -> dict:
    shape = ["interval", "rectangle", "box"][len(cells) - 1]
    return {
        "mesh": {"type": shape, "cells": cells, "unit": "um", "periodic": list(periodic)},
        "material": "5CB",
        "initial": {"tilt": 5, "twist": 20},
        "boundary": {
            "bottom": {"potential": 0, "anchoring": "initial"},
            "top": {"potential": 0.1, "anchoring": "initial"},
        },
        "time": {"dt": 1e-6, "steps": 1},
    } | sections


def adapting(dimension: int, budget: int) -> dict:
    """With a tolerance that takes the whole budget."""
    config = cell([8] * dimension, time={"steady": True})
    config["mesh"]["adapt"] = {
        "max_vertices": budget,
        "tolerance": 1e-3 if dimension == 3 else 1e-5,
    }
    config["boundary"]["top"]["potential"] = 1.5
    config["initial"] = {"tilt": 10}
    return config


COLLOID = {"type": "file", "path": str(FOLDER / "colloid.geo"), "unit": "um", "refine": 1}
CASES = {
    "paper, 500²": (paper(2, 500), 1),
    "paper, 500², 2 ranks": (paper(2, 500), 2),
    "paper, 200², degree 2": (paper(2, 200, scheme={"degree": 2}), 1),
    "paper, 40³": (paper(3, 40), 1),
    "paper, 40³, 4 ranks": (paper(3, 40), 4),
    "paper, 200², Newton": (paper(2, 200, solver="newton", time={"dt": 0.01, "steps": 1}), 1),
    "5CB, 300²": (cell([300, 300]), 1),
    "5CB, 38³": (cell([38, 38, 38]), 1),
    "5CB, 38³, steady, 2 ranks": (cell([38, 38, 38], time={"steady": True}), 2),
    "5CB, 16³, degree 2": (cell([16, 16, 16], scheme={"degree": 2}), 1),
    "5CB, 200², Newton": (cell([200, 200], solver="newton"), 1),
    "5CB, 32 × 32 × 8, periodic, Newton": (cell([32, 32, 8], "xy", solver="newton"), 1),
    "5CB, 30³, flow": (cell([30] * 3, flow=True), 1),
    "5CB, 250², flow": (cell([250] * 2, flow=True), 1),
    "5CB, colloid, refined": (cell([1], mesh=COLLOID), 1),
    "5CB, adapting in 3D, small": (adapting(3, 3000), 1),
    "5CB, adapting in 3D, large": (adapting(3, 20_000), 1),
    "5CB, adapting in 2D": (adapting(2, 20_000), 1),
}
if "--large" in sys.argv:
    CASES = {"5CB, 38³, Newton": (cell([38] * 3, solver="newton"), 1), "64³": (paper(3, 64), 1)}

verdicts = Verdicts()
for name, (content, ranks) in CASES.items():
    if not all(word in name for word in sys.argv[1:] if word != "--large"):
        continue
    config = load_config(content)
    estimate = memory_needed(config, prepare(config).size, ranks)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "config.yaml").write_text(config.as_yaml(), "utf-8")
        peak = measured(path, ranks=ranks).all_ranks_bytes
    figures = f"{estimate.on_a_node(ranks) / 1e9:.2f} GB estimated, {peak / 1e9:.2f} GB measured"
    verdicts.add(name, figures, abs(estimate.on_a_node(ranks) / peak - 1), "≤", 0.3)
verdicts.finish()
