"""The command that puts a state on a regular grid. It needs no Firedrake."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import initial_state, load
from lcsim.cli import screen
from lcsim.cli.options import Settings, Time, listed, names_a_config
from lcsim.cli.progress import Progress
from lcsim.errors import InputError, suggestion

if TYPE_CHECKING:
    from lcsim.inputs.sections.optics import Optics
    from lcsim.results.run import Run


def _chosen(flag: str, word: str | None, known: tuple[str, ...]) -> str | None:
    if word is not None and word.lower() not in known:
        raise InputError(f"{flag}: unknown choice '{word}'. {suggestion(word, known)}")
    return word and word.lower()


def _metres(text: str) -> float:
    from lcsim.inputs.config.quantities import Quantity

    with suppress(ValueError):
        quantity = Quantity.read(text)
        if 1e-8 <= (metres := quantity.to("m") if quantity else float(text) / 1e9) < 0.1:
            return metres
    raise InputError(f"--wavelength: give nanometres, as in 550, or a unit too, not '{text}'.")


def _optics(run: "Run", settings: list[str], wavelength: str | None) -> "Optics":
    from lcsim.inputs.config.reader import optics_keys, optics_with

    flags = {"wavelength": None if wavelength is None else _metres(wavelength)}
    return optics_with(run.config, optics_keys(run.config, None, settings, flags))


def export(
    source: Annotated[
        Path,
        typer.Argument(metavar="DIR|CONFIG", help="Results, or a config for its initial state."),
    ],
    shape: Annotated[
        str | None,
        typer.Option(
            metavar="NX,NY,NZ", help="Points along each axis of the mesh. Default: about its own."
        ),
    ] = None,
    time: Time = None,
    permittivity: Annotated[
        str | None,
        typer.Option(metavar="optical|static", help="Write the relative permittivity tensor."),
    ] = None,
    wavelength: Annotated[
        str | None, typer.Option(metavar="NM", help="Default: optics.wavelength, or 550.")
    ] = None,
    director: Annotated[
        str | None,
        typer.Option(metavar="dtmm|nemaktis", help="Write the director as that program reads it."),
    ] = None,
    nemaktis: Annotated[
        bool, typer.Option("--nemaktis", help="Write only the .vti with Q as Nemaktis scales it.")
    ] = False,
    settings: Settings = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .npz, .vti or .h5 file. Default: in DIR/export, or results/NAME/export.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Do not keep another export of the same name.")
    ] = False,
) -> None:
    """Put a state on a regular grid: its fields, its permittivity, or its director."""
    from lcsim.exports.destination import Destination
    from lcsim.exports.job import Export
    from lcsim.results.derived import note_derived

    permittivity = _chosen("--permittivity", permittivity, ("optical", "static"))
    director = _chosen("--director", director, ("dtmm", "nemaktis"))
    if sum(map(bool, (permittivity, director, nemaktis))) > 1:
        raise InputError("--permittivity, --director and --nemaktis are three exports. Give one.")
    is_config = names_a_config(source)
    uses_light, settings = bool(director) or permittivity == "optical", settings or []
    if not uses_light and (wavelength is not None or settings and not is_config):
        flag = "--set on results" if wavelength is None else "--wavelength"
        raise InputError(f"{flag} acts only with --permittivity optical or --director. Add one.")
    if is_config and time:
        raise InputError(f"--time: {source} is a config, and has only t = 0. Give its results.")
    run = initial_state(source, set=settings, observer=Progress()) if is_config else load(source)
    index = run.index_at(time)
    folder = Path("results", source.stem) if is_config else source
    label = "initial" if is_config else f"{run.steps[index]:06d}"
    destination = Destination(output, folder / "export", label)
    job = Export(run, index, listed("--shape", shape, int), destination, overwrite)
    if uses_light:
        optics = _optics(run, [] if is_config else settings, wavelength)
        job.director(director, optics) if director else job.optical_permittivity(optics)
    elif permittivity:
        job.static_permittivity()
    else:
        job.fields(only_for_nemaktis=nemaktis)
    if not is_config:  # a config's export is not made from a run, and must outlive one
        note_derived(folder, job.files)
    screen.wrote(job.files)
    for note in job.notes:
        screen.say(note)
    for warning in job.warnings:
        if not any(warning in said for said in run.info.get("warnings", []) * is_config):
            screen.warn(warning)
