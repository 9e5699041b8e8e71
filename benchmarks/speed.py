"""lcsim beside plain Firedrake, on one core. Run it with nothing else going on."""

from functools import partial

from measure import Verdicts, baseline, fastest, ours

# Dimension, cells, lcsim's steps, the baseline's steps, and the speed-up to reach.
CASES = [(2, 30, 200, 200, 5), (2, 100, 30, 15, 35), (2, 300, 8, 4, 25), (3, 24, 8, 2, 20)]

verdicts = Verdicts()
for dimension in (2, 3):  # compile everything first
    ours(dimension, 8, 2, "output.every=1")
    baseline(dimension, 4, 2)
for dimension, cells, steps, plain_steps, target in CASES:
    runs = partial(ours, dimension, cells, steps), partial(baseline, dimension, cells, plain_steps)
    fast, plain = fastest(*runs, rounds=2 if cells >= 100 else 1)
    name = " × ".join([str(cells)] * dimension)
    figures = (
        f"{1e3 * plain.step:.4g} ms / {1e3 * fast.step:.3g} ms, {fast.iterations:.1f} iterations"
    )
    verdicts.add(f"speed-up, {name}", figures, plain.step / fast.step, "≥", target)
    verdicts.add(
        f"monitor's share, {name}",
        f"{1e3 * fast.monitor:.3g} ms",
        fast.monitor / fast.step,
        "≤",
        0.15,
    )
whole, plain = ours(2, 30, 200, "output.every=25"), baseline(2, 30, 200)
verdicts.add(
    "first experiment, whole process",
    f"{whole.wall:.1f} s / {plain.wall:.1f} s",
    whole.wall / plain.wall,
    "≤",
    0.5,
)
verdicts.finish()
