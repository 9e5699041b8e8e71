"""Pictures and tables made from a run, which go out of date when the run goes on."""

from collections.abc import Iterable
from pathlib import Path

from lcsim.results.files import read_json, storage_errors, write_json, write_text

INDEX, NOTICE = ".derived.json", "STALE.txt"
_HEAD = "These files are stale: the run has gone on since they were made. Make them again."


def _write(folder: Path, files: set[str], stale: set[str]) -> None:
    """Each folder with stale files gets a notice that lists them."""
    write_json(folder / INDEX, {"files": sorted(files), "stale": sorted(stale)})
    for parent in {Path(name).parent for name in files}:
        names = sorted(Path(name).name for name in stale if Path(name).parent == parent)
        if names:
            write_text(folder / parent / NOTICE, "\n".join([_HEAD, "", *names, ""]))
        else:
            with storage_errors(folder):
                (folder / parent / NOTICE).unlink(missing_ok=True)


def derived_files(folder: Path) -> list[Path]:
    """With their notices."""
    paths = [folder / name for name in read_json(folder / INDEX).get("files", [])]
    paths += {path.with_name(NOTICE) for path in paths}
    return [path for path in paths if path.resolve().is_relative_to(folder.resolve())]


def note_derived(folder: Path, paths: Iterable[Path]) -> None:
    root, known = folder.resolve(), read_json(folder / INDEX)
    inside = {str(p.resolve().relative_to(root)) for p in paths if p.resolve().is_relative_to(root)}
    if inside:
        _write(folder, inside.union(known.get("files", [])), set(known.get("stale", [])) - inside)


def is_current(folder: Path, path: Path) -> bool:
    """Whether a file exists, and the run has not gone on since it was made."""
    stale = read_json(folder / INDEX).get("stale", [])
    return path.exists() and str(path.relative_to(folder)) not in stale


def mark_stale(folder: Path) -> list[str]:
    """Returns a warning, if there is anything to mark."""
    kept = (path for path in derived_files(folder) if path.name != NOTICE and path.exists())
    if not (names := {str(path.relative_to(folder)) for path in kept}):
        return []
    _write(folder, names, names)
    places = ", ".join(sorted({Path(name).parts[0] for name in names}))
    return [
        f"the run goes on, so what was made from it is stale: {places}. "
        f"A {NOTICE} beside each says so until it is made again."
    ]
