"""Keeping the files of an earlier call, when a different one writes files of the same names."""

import hashlib
import json
from functools import cached_property
from pathlib import Path

from lcsim.results.files import Json, first_free, read_json, storage_errors, write_json


class Keeper:
    """The new files take the usual names, which scripts rely on. The old ones move aside."""

    def __init__(self, folder: Path, overwrites: bool) -> None:
        self.folder, self._overwrites = folder, overwrites
        self.index = folder / ".calls.json"
        self._owners = read_json(self.index)
        self.moved: list[Path] = []

    @cached_property
    def _aside(self) -> Path:
        return first_free(lambda n: self.folder / f"earlier-{n}")

    def make_room(self, path: Path, call: Json) -> None:
        """`call` is all that decides the file's content."""
        digest = hashlib.sha256(json.dumps(call, default=str).encode()).hexdigest()[:16]
        if path.is_file() and self._owners.get(path.name) != digest and not self._overwrites:
            with storage_errors(self._aside):
                self._aside.mkdir(exist_ok=True)
                self.moved.append(path.rename(self._aside / path.name))
        self._owners[path.name] = digest
        write_json(self.index, self._owners)

    def of_other_calls(self, own: list[Path]) -> list[str]:
        """The files that no new one has displaced, which stay where scripts look for them."""
        names = set(self._owners) - {path.name for path in own}
        return sorted(name for name in names if (self.folder / name).exists())
