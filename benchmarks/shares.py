"""How the busiest rank's memory falls with the ranks. They may outnumber the cores. It needs 16 GB.

Each figure is counted above that of an idle rank: one of as many, on a tiny mesh.
"""

from measure import Verdicts, pixel

ONE_STEP = ["time={dt: 1e-6, steps: 1}", "output.vtk=true"]
MILLION, TWO_MILLION, TINY = [64, 64, 40], [128, 64, 40], [8, 8, 8]


def above_idle(cells: list[int], ranks: int) -> float:
    pixel(TINY, *ONE_STEP, ranks=min(ranks, 2))  # compile first
    busy, idle = (pixel(each, *ONE_STEP, ranks=ranks).peak_bytes / 1e9 for each in (cells, TINY))
    print(f"{cells} on {ranks} ranks: {busy:.3f} GB, and {idle:.3f} GB when idle", flush=True)
    return busy - idle


verdicts = Verdicts()
alone, shared, doubled = (
    above_idle(MILLION, 1),
    above_idle(MILLION, 16),
    above_idle(TWO_MILLION, 32),
)
figures = f"{shared:.3f} GB / ({alone:.3f} GB / 16)"
verdicts.add("the busiest of 16, in shares", figures, 16 * shared / alone, "≤", 1.5)
figures = f"{doubled:.3f} GB / {shared:.3f} GB"
verdicts.add("with twice the mesh and ranks", figures, doubled / shared, "≤", 1.15)
verdicts.finish()
