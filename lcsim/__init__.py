"""Nematic liquid crystals in electric fields."""

from lcsim.api import (
    convergence,
    fit,
    initial_state,
    load,
    run,
    stability,
    sweep,
    threshold,
    verify,
)

__version__ = "0.2.0"
__all__ = [
    "convergence",
    "fit",
    "initial_state",
    "load",
    "run",
    "stability",
    "sweep",
    "threshold",
    "verify",
]
