"""Are the stated errors honest? Each is set beside the true error of a case with a known answer.

Usage: error_bars.py [NAME ...]. Default: all cases, each on a coarse and on a fine mesh.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import lcsim
from lcsim.cli import app

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import known_answers as known  # noqa: E402

FACTOR, SHARE, NEVER_UNDER = 2.5, 0.9, 1 / 3
# Each problem, with its coarse and its fine resolution.
RUNS = {
    "splayed cell": (known.splayed, 10, 60),
    "splayed cell at 5 V": (partial(known.splayed, volts=5), 20, 100),
    "enlarged core": (known.with_enlarged_core, 30, 200),
    "twisted cell": (known.twisted, 5, 20),
    "hybrid cell": (known.hybrid, 5, 20),
    "free helix": (known.free_helix, 20, 100),
    "slipping helix": (known.slipping_helix, 24, 100),
    "decay, fixed steps": (lambda n: known.decaying_twist(100, steps=n), 5, 20),
    "decay, adaptive steps": (lambda n: known.decaying_twist(n, tolerance=0.01), 8, 40),
    "switching": (known.switching, 20, 80),
    "harmonic, 2D": (known.harmonic, 6, 24),
    "harmonic, degree 2": (partial(known.harmonic, degree=2), 4, 10),
    "harmonic, 3D": (partial(known.harmonic, dimension=3), 4, 8),
    "comb": (known.comb, 8, 32),
    "comb, narrow fingers": (partial(known.comb, width=1), 16, 48),
    "comb, adapting": (lambda n: known.comb(8, adapt={"tolerance": 1 / n}), 50, 500),
    "half defect": (known.half_defect, 20, 60),
    "half defect, adapting": (lambda n: known.half_defect(16, {"tolerance": 1 / n}), 100, 500),
    "manufactured": (lambda n: known.manufactured(n, n), 4, 16),
}
THRESHOLDS = {
    "splay threshold": (known.splay_threshold, 6, 24),
    "unwinding threshold": (known.unwinding_threshold, 8, 30),
}
# A quantity, its true error, its stated error, and whether a warning came with it.
Comparison = tuple[str, float, float, bool]


def of_run(config: dict, answers: dict[str, float], folder: Path) -> Iterator[Comparison]:
    run = lcsim.run(config, folder)
    if "retardation" in answers:
        app(["optics", str(folder), "--json"], standalone_mode=False)
    found = lcsim.verify(run)
    for name, answer in answers.items():
        own = found.quantities[name]
        yield name, abs(own["value"] - answer), own["error"], bool(found.warnings)


def of_threshold(config: dict, vary: str, answer: float, folder: Path) -> Iterator[Comparison]:
    found = lcsim.threshold(config, folder, vary=vary, verify=True)
    yield "threshold", abs(found.value - answer), found.error, bool(found.warnings)


def main(names: list[str]) -> bool:
    ratios, has_understated = [], False
    print(f"{'case':24} {'size':>5} {'quantity':15} {'true error':>10} {'stated':>10} {'ratio':>6}")
    for name, (problem, *sizes) in (RUNS | THRESHOLDS).items():
        for size in sizes if not names or name in names else ():
            compare = of_run if name in RUNS else of_threshold
            with TemporaryDirectory() as folder, redirect_stdout(None):
                rows = list(compare(*problem(size), Path(folder) / "results"))
            for quantity, true, stated, is_warned in rows:
                ratios.append(stated / true)
                has_understated |= ratios[-1] < NEVER_UNDER and not is_warned
                figures = f"{true:10.2e} {stated:10.2e} {ratios[-1]:6.2f}"
                print(
                    f"{name:24} {size:5} {quantity:15} {figures}{'  warned' * is_warned}",
                    flush=True,
                )
    close = sum(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)
    span = f"from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"{close} of {len(ratios)} ratios are within a factor of {FACTOR}; they range {span}.")
    return close >= SHARE * len(ratios) and not has_understated


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(not main(sys.argv[1:]))
