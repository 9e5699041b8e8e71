"""Fitting a config's keys to measurements. A `Request` gives `Inputs`, which `job` fits."""
