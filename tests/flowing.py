"""Cells with flow, and their reference values from independent director-theory solvers."""

import numpy as np

# α1 to α6, in Pa s.
LESLIE = {
    "5CB": [-6.0e-3, -81.2e-3, -3.6e-3, 65.2e-3, 64.0e-3, -20.8e-3],
    "MBBA": [-18.1e-3, -110.4e-3, -1.1e-3, 82.6e-3, 77.9e-3, -33.6e-3],
}
# Times in ms, and the probe's tilt then, in degrees, with and without flow. Good to about 0.2°.
BACKFLOW = {
    "planar": ([5, 10, 20], [22.6, 73.1, 86.3], [22.5, 68.0, 86.0]),
    "vertical": ([5, 10, 20], [75.3, 47.5, 7.5], [81.7, 61.0, 10.2]),
    "twisted": ([1, 3, 10, 20], [96.4, 88.8, 61.9, 37.6], [89.8, 87.6, 68.5, 44.4]),
    "bend": ([1, 2, 5], [75.7, 70.8, 67.9], [86.0, 80.8, 72.1]),
}
# The time at rest before the last two are switched.
REST = 0.1


def slab(name="5CB", cells=80, thickness=4, volts=0, velocity=None, **sections):
    top = {"potential": volts, "anchoring": "initial"} | (
        {"velocity": velocity} if velocity else {}
    )
    return {
        "mesh": {"type": "interval", "upper": thickness, "cells": cells, "unit": "um"},
        "material": {"name": name, "leslie": LESLIE[name]},
        "flow": True,
        "initial": {"tilt": 2},
        "boundary": {"bottom": {"potential": 0, "anchoring": "initial"}, "top": top},
        "time": {"steady": True},
        "output": {"vtk": False, "probes": {"mid": [0, 0, thickness / 2]}},
    } | sections


def switched(case, cells=120):
    """A row of `BACKFLOW`, and the times of its values in the run."""
    times = 1e-3 * np.array(BACKFLOW[case][0]) + REST * (case in ("twisted", "bend"))
    name, volts, initial = {
        "planar": ("5CB", 2.5, {"tilt": 2}),
        "vertical": ("MBBA", 9, {"tilt": 88}),
        "twisted": ("5CB", {0: 5, REST: 0}, {"tilt": 2, "twist": "22.5 * z"}),
        "bend": ("5CB", {0: 6, REST: 1.5}, {"tilt": "8 + 41 * z"}),
    }[case]
    config = slab(name, cells, volts=volts, initial=initial, time={"end": float(times[-1])})
    config["output"] = {
        "vtk": False,
        "times": times.tolist(),
        "probes": {"mid": [0, 0, 1 if case == "bend" else 2]},
    }
    return config, times


def widened(config, cells, width=4):
    """The same cell as a periodic section, or as a box, with these lateral cells."""
    mesh = config["mesh"]
    shape = {"type": "box", "periodic": ["x", "y"]}
    if len(cells) == 1:
        shape = {"type": "rectangle", "plane": "xz", "periodic": ["x"]}
    sizes = {"upper": [width] * len(cells) + [mesh["upper"]], "cells": [*cells, mesh["cells"]]}
    return config | {"mesh": mesh | shape | sizes}


def at(run, column, times):
    return np.interp(times, run.diagnostics["time"], run.diagnostics[column])


def flow_imbalance(run):
    """The identity from its separate columns, beside the largest energy or dissipation."""
    rows = run.diagnostics
    terms = [rows[name] for name in ("elastic", "bulk", "electric", "surface")]
    flows = rows["dissipation"] + rows["numerical_dissipation"] - rows["boundary_work"]
    gap = np.diff(sum(terms)) + flows[1:] - rows.get("transfer", 0 * flows)[1:]
    return np.abs(gap).max() / np.abs([*terms, rows["dissipation"]]).max()
