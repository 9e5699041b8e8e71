"""Questions that take many solves: convergence, sweeps, stability, thresholds and fits."""
