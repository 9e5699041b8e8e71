"""The cases that one config gives, as some of its keys take other values."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from lcsim import parallel
from lcsim.inputs.config.changes import changed_keys
from lcsim.inputs.config.reader import validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Document
from lcsim.inputs.sections.signals import Schedule
from lcsim.simulation.setup.case import Case, drives_of, prepare
from lcsim.studies.unknowns import with_values

# By dotted key.
Values = Mapping[str, float]
# Is applied after the values, as when the cell is made a little thicker than they say.
Perturbation = Callable[[Config], Config]

_DRIVE = re.compile(r"(boundary|electrodes)\..*\.potential(\..*)?|(magnetic_)?field")
_LIGHT = re.compile(r"optics(\..*)?|material\.[nk]_[oe](\..*)?")


def differences(first: Case, second: Case) -> list[str]:
    """Dotted keys. A constant counts through the keys that use it."""
    changed = changed_keys(first.config, second.config, {"constants"})
    return [key for key in changed if not key.startswith("constants.")]


def have_same_states(first: Case, second: Case) -> bool:
    return all(map(_LIGHT.fullmatch, differences(first, second)))


def _meaning(drives: list[Schedule]) -> object:
    """What is equal for equal drives, however their formulas are written."""
    return [(d.times, [getattr(entry, "term", entry) for entry in d.entries]) for d in drives]


def _driven_by(case: Case, drives: list[Schedule]) -> Case:
    layout, rest = case.layout, iter(drives)
    driven = replace(
        layout,
        conductors=[replace(each, potential=next(rest)) for each in layout.conductors],
        field=[next(rest) for _ in layout.field],
        magnetic_field=list(rest),
    )
    return replace(case, layout=driven)


class Cases:
    """All ranks call each method together."""

    def __init__(
        self,
        document: Document,
        search_path: tuple[Path, ...] = (),
        perturb: Perturbation | None = None,
    ) -> None:
        self.document, self._search_path, self._perturb = document, search_path, perturb
        # By setting, the drives that it has given.
        self.known_drives: dict[tuple[tuple[str, float], ...], list[Schedule]] = {}

    def config_of(self, values: Values) -> Config:
        with parallel.together():
            config = validate(with_values(self.document, values))
            return self._perturb(config) if self._perturb else config

    def of(self, values: Values) -> Case:
        return prepare(self.config_of(values), search_path=self._search_path)

    def along(self, values: Values, settings: list[Values]) -> list[Case]:
        """A case for each setting.

        Reading a config costs as much as solving a 1D cell. Most settings change the drive alone,
        and most free keys leave that alone. Then the cases share the config of the first, and
        take the drives that are known already. The first and the last setting show whether so.
        """
        first = self.of({**values, **settings[0]})
        if len(settings) == 1:
            return [first]
        last, names = self.of({**values, **settings[-1]}), [tuple(s.items()) for s in settings]

        def is_only_driven_otherwise(case: Case) -> bool:
            return all(map(_DRIVE.fullmatch, differences(first, case)))

        ends = {names[0]: drives_of(first.layout), names[-1]: drives_of(last.layout)}
        if any(_meaning(self.known_drives.get(n, own)) != _meaning(own) for n, own in ends.items()):
            self.known_drives = {}
        self.known_drives |= ends
        found = {names[0]: first, names[-1]: last}
        is_shared = is_only_driven_otherwise(last)
        for name in names:
            if name not in found and not (is_shared and name in self.known_drives):
                found[name] = self.of({**values, **dict(name)})
                is_shared = is_shared and is_only_driven_otherwise(found[name])
                self.known_drives[name] = drives_of(found[name].layout)
        if is_shared:
            return [_driven_by(first, self.known_drives[name]) for name in names]
        self.known_drives = {}
        return [found.get(name) or self.of({**values, **dict(name)}) for name in names]
