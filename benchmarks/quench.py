"""A quench of a periodic box, beside open-Qmin if its binary is given: quench.py [openQmin.out]."""

import sys

from measure import HERE, Verdicts, import_time, measured, timed

SITES = 48
SETTINGS = ["scheme.lump_bulk=true", "output={probes: {mid: [6, 6, 6]}}"]

verdicts = Verdicts()
measured(HERE / "quench.yaml", "constants.sites=16", *SETTINGS)  # compile first
importing = import_time()
ours = measured(HERE / "quench.yaml", f"constants.sites={SITES}", *SETTINGS)
beside = ""
for binary in sys.argv[1:]:
    # Its defaults are the coefficients of quench.yaml. It minimises by FIRE, to a force of 1e-8.
    _, seconds, peak = timed([binary, "-l", str(SITES), "-i", "100000", "-f", "1e-8"])
    beside = f"; open-Qmin {seconds:.3g} s in all"
    print(f"open-Qmin: {seconds:.3g} s, {seconds / importing:.2g} imports, {peak / 1e9:.2f} GB")
figures = f"{ours.wall:.3g} s / {importing:.3g} s"
verdicts.add("the whole process, in imports", figures, ours.wall / importing, "≤", 13)
figures = f"{ours.rows['iterations'].sum()} iterations{beside}"
verdicts.add("its solve, in seconds", figures, ours.solving, "≤", 15)
figures = f"{ours.rows['energy'][-1] / SITES**3:.6f} a site at the end"
verdicts.add("its peak memory, in GB", figures, ours.peak_bytes / 1e9, "≤", 1)
verdicts.finish()
