"""Time-dependent data, bounded by interval arithmetic so that no time step skips a pulse."""
