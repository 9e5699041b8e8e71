"""Light through a saved state. It needs no Firedrake; docs/optics.md has the interface."""

from lcsim.optics.bench import Bench
from lcsim.optics.light import Light

__all__ = ["Bench", "Light"]
