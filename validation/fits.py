"""Are a fit's errors honest? Seeded cells, whose data come from Oseen–Frank theory and noise.

In the `exact` cells the config is right but for the free keys, and the fit is told so. In the
`real` ones the pretilt, the thickness, the anchoring, the offset and the gain are off too, by as
much as a fit assumes.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import lcsim

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from oseen_frank import Planar  # noqa: E402

CELLS = int(sys.argv[1]) if len(sys.argv) > 1 else 60
# Each kind of curve: its header, its free keys, and its noise as a part of its largest value.
KINDS = {
    "capacitance": ("Area: 1 cm2\nVoltage (V),Cp (pF)", ("K11", "K33", "eps_par"), 0.004),
    "retardation": ("Voltage (V),Retardance (nm)", ("K11", "K33", "n_e"), 0.004),
    "transmission": ("Voltage (V),Transmission (%)", ("K11", "K33", "n_e"), 0.015),
}
SCALES = {"capacitance": 1e8, "retardation": 1e9, "transmission": 100}
# Of 180 values that go in threes, fewer would be covered about once in a hundred studies.
LEAST = 0.89
WIDTHS = (25, 10, 22, 7)


def study(seed: int, is_real: bool) -> list[tuple[float, float, bool]]:
    """For each key: by how many standard and total errors it is off, and if a warning says so."""
    draw, kind = np.random.default_rng([seed, is_real]), list(KINDS)[seed % len(KINDS)]
    (header, free, noise), K11 = KINDS[kind], draw.uniform(7e-12, 15e-12)
    told = Planar(
        K11, K11 * draw.uniform(1.1, 1.7), draw.uniform(12, 20), draw.uniform(4, 6),
        n_e=draw.uniform(1.62, 1.74), thickness=draw.uniform(3e-6, 7e-6),
        pretilt=draw.uniform(2, 4),
    )  # fmt: skip
    true, gain, offset = told, 1.0, 0.0
    if is_real:
        true = replace(
            told,
            pretilt=abs(told.pretilt + draw.normal()),
            thickness=told.thickness * (1 + 0.02 * draw.normal()),
            strength=5e-4 / abs(draw.normal()),
        )
        gain, offset = 1 + 0.01 * draw.normal(), 0.005 * draw.normal()
    volts = np.linspace(0.2, 4.5, draw.integers(15, 40))
    values = SCALES[kind] * getattr(true, kind)(true.tilts(volts))
    size = values.max()
    scatter = noise * (
        values if kind == "capacitance" and seed % 2 else size
    )  # a meter's is relative
    values = gain * values + offset * size + scatter * draw.normal(size=len(volts))
    start = {
        key: getattr(told, key) * (1 + draw.uniform(-1, 1) * (0.01 if key == "n_e" else 0.15))
        for key in free
    }
    with tempfile.TemporaryDirectory() as name:
        data = Path(name) / "data.csv"
        np.savetxt(data, np.transpose([volts, values]), delimiter=",", header=header, comments="")
        known = ["pretilt", "thickness", "anchoring", f"{kind}.gain", f"{kind}.offset"]
        known, config = [] if is_real else known, told.config(200, **start)
        with warnings.catch_warnings(action="ignore"):
            found = lcsim.fit(config, Path(name) / "fit", data=data, free=free, known=known)
    said = " ".join(found.warnings)
    gaps = {
        f"material.{key}": abs(found.values[f"material.{key}"] - getattr(true, key)) for key in free
    }
    return [
        (
            gap / found.errors[key],
            gap / found.total_errors[key],
            key in said or "poor" in said,
        )
        for key, gap in gaps.items()
    ]


if __name__ == "__main__":
    failed = False
    print("cells  values  within 2 standard errors  or warned  within 2 total errors  warned")
    with get_context("spawn").Pool(2, maxtasksperchild=20) as pool:
        for label in ("exact", "real"):
            found = pool.starmap(study, [(seed, label == "real") for seed in range(CELLS)], 1)
            standard, total, warned = np.concatenate(found).T
            parts = [
                np.mean(each)
                for each in (standard < 2, (standard < 2) | (warned > 0), total < 2, warned)
            ]
            cells = (f"{part:{width}.0%}" for part, width in zip(parts, WIDTHS, strict=True))
            print(f"{label:6} {len(total):6}", *cells, flush=True)
            # Errors that are far too wide would be no more honest.
            honest = parts[0] if label == "exact" else parts[2]
            failed |= (
                min(honest, parts[1]) < LEAST
                or np.median(standard if label == "exact" else total) < 0.4
            )
    sys.exit(int(failed))
