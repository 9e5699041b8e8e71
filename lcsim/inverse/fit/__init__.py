"""Fitting a config's keys to measurements. `job` is where a fit begins."""
