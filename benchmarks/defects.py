"""A pair of defects annihilates across a device. Run it with nothing else going on.

Its lifetime is held against that of wider cores on finer meshes, which the mesh hardly disturbs.
The drag of a defect, and so the lifetime, is linear in the logarithm of its core's size.
"""

import numpy as np
from measure import HERE, Measurement, Verdicts, measured

PAIR, WIDE_CORES = HERE / "pair.yaml", (64e-9, 32e-9, 16e-9)
FINER = "mesh.adapt={tolerance: 1e-3, max_vertices: 60000}"


def lifetime(run: Measurement) -> float:
    """When the energy falls fastest, once the start has relaxed."""
    late = run.rows["time"] > 0.03
    power = run.rows["dissipation"][late] / run.rows["dt"][late]
    return float(run.rows["time"][late][power.argmax()])


verdicts = Verdicts()
measured(PAIR, "material.coherence_length=1e-7", "time.end=1e-6")  # compile first
own = measured(PAIR)
verdicts.add("minutes for the pair", f"{own.rows['step'][-1]:.0f} steps", own.wall / 60, "≤", 10)
wide = [lifetime(measured(PAIR, f"material.coherence_length={c}", FINER)) for c in WIDE_CORES]
line = np.polyfit(np.log(WIDE_CORES), wide, 1)
true = np.polyval(line, np.log(own.rows["coherence_length"][-1]))
figures = f"{lifetime(own):.4f} s, against {true:.4f} s"
verdicts.add("error of its lifetime, in %", figures, 100 * abs(lifetime(own) / true - 1), "≤", 5)
verdicts.finish()
