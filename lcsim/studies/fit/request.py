"""What a fit is asked: its files, each with the config of its cell, and the keys to find."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.config.overrides import with_overrides
from lcsim.inputs.config.reader import validate
from lcsim.inputs.document import Document, fold
from lcsim.simulation.setup.case import Case, prepare
from lcsim.studies.fit.data import Options, read_data
from lcsim.studies.fit.data.reading import ParsedData


@dataclass(frozen=True)
class Request:
    data: Sequence[Path]
    free: Sequence[str]
    # Each is NAME=MEANING.
    columns: Sequence[str] = ()
    # The electrodes' area or length, the sheet and the waveform: one for all files, or for each.
    sizes: Sequence[str] = ()
    sheets: Sequence[str] = ()
    waveforms: Sequence[str] = ()
    decimal: str | None = None
    # Of gains, offsets and delays, and of the config of one file.
    settings: Sequence[str] = ()
    other_starts: int | None = None
    # What is known better than usual, each as NAME or NAME=UNCERTAINTY.
    known: Sequence[str] = ()


@dataclass(frozen=True)
class Source:
    """A file, or a sheet of one."""

    name: str
    document: Document
    case: Case
    understood: ParsedData


def words(flags: list[str]) -> list[str]:
    """Of a flag that may be repeated, and may hold several with commas between."""
    return [word.strip() for each in flags for word in each.split(",") if word.strip()]


def scope_of(text: str) -> tuple[str, str]:
    """`thin:mesh.upper=3` is for the file called thin. Gives that name, or none, and the rest."""
    scope, colon, rest = text.partition(":")
    return (scope.strip(), rest) if colon and "=" not in scope else ("", text)


def _for_each(given: Sequence[str], count: int, flag: str) -> Sequence[str | None]:
    if len(given) not in (0, 1, count):
        raise InputError(
            f"{flag} is given {len(given)} times, for {count} files. Give it once for all, or once "
            "for each, in their order."
        )
    return given if len(given) == count else [given[0] if given else None] * count


def _files(request: Request) -> Iterator[tuple[str, Path, Options]]:
    paths, sheets = list(request.data), list(request.sheets)
    paths *= len(sheets) if len(paths) == 1 and sheets else 1
    books = [k for k, path in enumerate(paths) if path.suffix.lower().startswith((".xls", ".ods"))]
    books = books or [*range(len(paths))]
    sheet_of = dict(zip(books, _for_each(sheets, len(books), "--sheet"), strict=True))
    for each in (each for each in request.columns if "=" not in each):
        raise InputError(f"--column {each}: write NAME=MEANING, as in --column 'CH1=transmission'.")
    pairs = (each.rpartition("=") for each in request.columns)
    columns = {name.strip(): meaning.strip() for name, _, meaning in pairs}
    sizes = _for_each(request.sizes, len(paths), "--area")
    waveforms = _for_each(request.waveforms, len(paths), "--waveform")
    names = [(paths.count(p) > 1 and sheet_of.get(k)) or p.stem for k, p in enumerate(paths)]
    for k, path in enumerate(paths):
        earlier = (p for j, p in enumerate(paths[:k]) if sheet_of.get(j) == sheet_of.get(k))
        if any(each.resolve() == path.resolve() for each in earlier):
            raise InputError(
                f"{path} is given twice, which would halve its variance. Give it once."
            )
        name = names[k] + f"-{k + 1}" * (names.count(names[k]) > 1)
        yield name, path, Options(columns, sizes[k], waveforms[k], sheet_of.get(k), request.decimal)


def known_name(scope: str, names: list[str], flag: str) -> str:
    alike = [name for name in names if fold(name) in (fold(scope), fold(Path(scope).stem))]
    if not alike:
        called = ", ".join(names)
        raise InputError(f"{flag}: no data are called '{scope}'. They are called {called}.")
    return alike[0]


def read_sources(
    document: Document, request: Request, settings: list[str], folder: Path
) -> list[Source]:
    """`settings` are for the configs of single files. All ranks call this together."""
    files, sources, cases = list(_files(request)), [], dict[tuple[str, ...], Case]()
    names = [name for name, *_ in files]
    scoped = [(known_name(scope_of(s)[0], names, f"--set {s}"), scope_of(s)[1]) for s in settings]
    for name, path, options in files:
        with parallel.together():
            own = tuple(setting for scope, setting in scoped if scope == name)
            config = validate(edited := with_overrides(document, own))
            if config.time.end == 0:
                problem = "is 0, so the cell never responds, and there is nothing to fit"
                fix = "Give the data's last time, or 'steady: true' if each row is at rest"
                raise config.error(("time", "end"), f"{problem}. {fix}")
        cases[own] = cases.get(own) or prepare(config, search_path=[folder])
        with parallel.together():
            understood = read_data(path, cases[own], options, name)
        sources.append(Source(name, edited, cases[own], understood))
    explained = {each for source in sources for each in source.understood.explained}
    for name in files[0][2].columns.keys() - explained:
        fix = "Give its heading, or its number"
        raise InputError(f"--column: the data have no column '{name}'. {fix}.")
    return sources
