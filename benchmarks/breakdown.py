"""Where the time of a step goes, by Python's profiler."""

import cProfile
import pstats
import tempfile
from collections.abc import Mapping

from measure import CONFIGS

from lcsim.inputs.config.reader import load_config
from lcsim.simulation.job import run_job
from lcsim.simulation.observer import Observer
from lcsim.simulation.stopping import StopRequests

PARTS = {"residual": "residual", "preconditioner": "correction", "monitor": "measure"}


class Profiler(Observer):
    """From the end of the first step to the end of the last."""

    def __init__(self, steps: int) -> None:
        self.steps, self.profile = steps, cProfile.Profile()

    def on_row(self, row: Mapping[str, float]) -> None:
        if row["step"] == 1:
            self.profile.enable()
        elif row["step"] == self.steps:
            self.profile.disable()

    def on_warning(self, text: str) -> None:
        pass


for dimension, cells, steps in ((2, 30, 200), (2, 300, 8), (3, 24, 8)):
    settings = [f"mesh.cells={cells}", f"time.end={steps / 100}", "output={every: 0, vtk: false}"]
    profiler = Profiler(steps)
    with tempfile.TemporaryDirectory() as folder:
        run_job(
            load_config(CONFIGS[dimension], settings), folder, StopRequests(), observer=profiler
        )
    stats = pstats.Stats(profiler.profile).get_stats_profile()
    shares = {
        part: stats.func_profiles[name].cumtime / stats.total_tt for part, name in PARTS.items()
    }
    shares["mixing, first guess and the rest"] = 1 - sum(shares.values())
    print(f"{cells} cells, {dimension}D:", ", ".join(f"{k} {v:.0%}" for k, v in shares.items()))
