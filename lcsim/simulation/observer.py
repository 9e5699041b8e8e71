"""What a run tells whoever is watching it."""

import warnings
from collections.abc import Mapping

from lcsim import parallel
from lcsim.simulation.setup.case import Case


class Observer:
    """Passes warnings on to Python's own, and shows nothing else. The CLI's subclass prints."""

    def on_problem(self, case: Case) -> None:
        """The config is valid and the mesh is built."""

    def on_note(self, text: str) -> None:
        """Something worth a line."""

    def on_row(self, row: Mapping[str, float]) -> None:
        """A step is done."""

    def on_warning(self, text: str) -> None:
        if parallel.is_root():
            warnings.warn(text, stacklevel=2)
