"""Parameter sweeps: a run for each point of a grid of values."""
