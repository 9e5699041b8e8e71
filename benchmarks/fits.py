"""Fits of long files, as whole commands on one core. Run it with nothing else going on."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from measure import HERE, Verdicts, timed

sys.path.append(str(HERE.parent / "tests"))
from oseen_frank import Planar  # noqa: E402

CELL, VOLTS, END = Planar(), 3.0, 0.04
verdicts, noise = Verdicts(), np.random.default_rng(0)


def fit(
    config: dict, header: str, columns: list[np.ndarray], free: str
) -> tuple[float, float, str]:
    """The wall time, the peak memory, and how far the worst value is from the truth."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "cell.yaml").write_text(yaml.safe_dump(config))
        np.savetxt(
            folder / "data.csv", np.transpose(columns), "%.7g", ",", header=header, comments=""
        )
        command = [sys.executable, "-m", "lcsim", "fit", folder / "cell.yaml", "--free", free]
        command += ["--data", folder / "data.csv", "-o", folder / "fit"]
        _, wall, peak = timed(list(map(str, command)))
        values = json.loads((folder / "fit" / "fit.json").read_text())["values"]
    off = max(abs(value / getattr(CELL, key.split(".")[1]) - 1) for key, value in values.items())
    return wall, peak, f"within {off:.2%} of the truth"


def trace(rows: int) -> tuple[float, float, str]:
    config = CELL.config(gamma1=0.17) | {"constants": {"volts": VOLTS}, "time": {"end": END}}
    known, times = np.linspace(0, END, 4001), np.linspace(-0.1 * END, END, rows)
    light = np.interp(times, known, CELL.transmission(CELL.switching(VOLTS, known)))
    light += 0.01 * noise.normal(size=rows)
    return fit(config, "Time (s),Transmission", [times, light], "gamma1")


def curve(count: int, is_optical: bool) -> tuple[float, float, str]:
    volts = np.linspace(0.025, 5, count)
    tilts, start = CELL.tilts(volts), {"K11": 10e-12, "K33": 20e-12, "eps_par": 18}
    if is_optical:
        nm = 1e9 * CELL.retardation(tilts) + noise.normal(size=count)
        config = CELL.config(300, n_e=1.72, **start)
        return fit(config, "Voltage (V),Retardance (nm)", [volts, nm], "K11,K33,eps_par,n_e")
    pF = 1e8 * CELL.capacitance(tilts) + 3 * noise.normal(size=count)
    config, header = CELL.config(300, eps_perp=5, **start), "Area: 1 cm2\nVoltage (V),Cp (pF)"
    return fit(config, header, [volts, pF], "K11,K33,eps_par,eps_perp")


trace(50), curve(10, True)  # compile first
(short, _, _), (long, peak, off) = trace(500), trace(100_000)
verdicts.add(
    "100,000 rows over 500", f"{long:.3g} s / {short:.3g} s, {off}", long / short, "≤", 1.3
)
verdicts.add("GB for 100,000 rows", "", peak / 1e9, "≤", 1)
for name in ("capacitance", "retardance"):
    wall, _, off = curve(200, name == "retardance")
    verdicts.add(f"seconds for 200 of {name}", f"four keys, 300 cells, {off}", wall, "≤", 30)
verdicts.finish()
