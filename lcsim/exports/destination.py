"""What an export's files are called, and what becomes of those that have such a name already."""

import filecmp
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lcsim.errors import InputError
from lcsim.results.files import first_free, storage_errors


@dataclass(frozen=True)
class Destination:
    # What -o says, and the folder and the start of the names where it says nothing.
    output: Path | None
    folder: Path
    label: str

    @property
    def is_named(self) -> bool:
        """Whether the user chose the name. `.` and `..` can only mean a folder."""
        return self.output is not None and self.output.name not in ("", "..")

    @property
    def suffix(self) -> str:
        return self.output.suffix if self.output and self.is_named else ""

    def paths(self, kind: str, suffixes: Sequence[str], others: Sequence[str] = ()) -> list[Path]:
        """A file for each suffix, or the one that is named, which may have one of the `others`."""
        if self.suffix not in ("", *suffixes, *others):
            raise InputError(
                f"-o {self.output}: the format '{self.suffix}' is not supported for this export. "
                f"Use {' or '.join([*suffixes, *others])}."
            )
        stem = (self.output or self.folder) / f"{self.label}{kind}"
        if self.output and self.is_named:
            stem = self.output
        return [stem] if self.suffix else [stem.with_name(stem.name + each) for each in suffixes]


@contextmanager
def keeping_another(path: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Moves a file aside while the block writes one of its name, and keeps it if they differ."""
    if not path.is_file():
        yield
        return
    aside = first_free(lambda n: path.with_name(f"{path.stem}-earlier-{n}{path.suffix}"))
    with storage_errors(path):
        path.rename(aside)
        try:
            yield
        except BaseException:
            aside.replace(path)
            raise
        if filecmp.cmp(aside, path, shallow=False):
            aside.unlink()
        else:
            say(f"{path} held another export, which is kept as {aside.name}. --overwrite drops it.")
