"""`lcsim optics`."""

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import load, parallel
from lcsim.cli import screen
from lcsim.cli.optics_summary import print_summary
from lcsim.cli.options import Destination, Settings, Time
from lcsim.errors import InputError

if TYPE_CHECKING:
    from lcsim.optics import Bench
    from lcsim.optics.progress import Progress
    from lcsim.plots.optics_files import OpticsFiles
    from lcsim.results.files import JsonObject
    from lcsim.results.run import Run
    from lcsim.tensors import Array


def _panel(title: str) -> Callable[..., typer.models.OptionInfo]:
    def option(help: str, metavar: str | None = None, *names: str) -> typer.models.OptionInfo:
        return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=title)

    return option


_light, _cell, _more = _panel("The light"), _panel("The cell"), _panel("More results")
_POLARISER = _light(
    "From x; or left, right, none. Default: 0.", "DEG", "--polariser", "--polarizer"
)
_ANALYSER = _light("Likewise. Default: crossed.", "DEG", "--analyser", "--analyzer")
_STACK = _cell("Take the 'optics' section from this file.", "FILE", "--config")
_CONE = _more("Contrast against viewing angle.", None, "--viewing-cone")
_METHOD = _cell("jones, berreman, beam or rcwa. Default: the quickest that will do.", "NAME")
_SOURCE = typer.Argument(
    metavar="DIR|CONFIG", help="A results folder, or a config whose initial state is to be shown."
)
_PLACING = _light(
    "laminated or beam. Default: laminated in a viewing cone.",
    "HOW",
    "--polarisers",
    "--polarizers",
)
_OVERWRITE = typer.Option(
    "--overwrite", help="Do not keep the files of an earlier, different call."
)
_METRES = {"m": 1.0, "mm": 1e-3, "nm": 1e-9} | dict.fromkeys(("um", "µm", "μm"), 1e-6)
# Flags that give an effect to keys which have none in the config alone.
_CAUSES = ("wavelength", "incidence", "na", "condenser", "method")
Number = float | None
Text = str | None


def _positive(flag: str, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{flag} must be a positive number, but is {value:g}.")
    return value


def _metres(text: str, unit: str) -> float:
    """Of a length with its own unit, or else in this one. NaN if it is neither."""
    parts = re.fullmatch(r"(.*?)([nmuµμ]?m)?", "".join(text.split()))
    assert parts
    try:
        return float(parts[1]) * _METRES[parts[2] or unit]
    except ValueError:
        return math.nan


def _length(flag: str, text: str | None, is_signed: bool = False) -> float | None:
    if text is None:
        return None
    if not math.isfinite(length := _metres(text, "um")):
        raise InputError(f"{flag}: cannot read '{text}'. Give µm, or a unit, as in 2.5 or 500nm.")
    if length <= 0 and not is_signed:
        raise InputError(f"{flag} must be a positive number, but is {text}.")
    if 0 < abs(length) < 1e-9:  # as for the config's key, which is in metres
        raise InputError(
            f"{flag} is in µm, and {length * 1e6:g} µm is thinner than a molecule. "
            f"For metres, write {length * 1e6:g}m."
        )
    return length


def _wavelength(text: str | None) -> float | str | None:
    if text is None or text.lower() == "white":
        return text
    if not 1e-8 <= (length := _metres(re.sub("(?i)nm", "nm", text), "nm")) < math.inf:
        raise InputError(f"--wavelength: give nanometres, as in 550, or 'white', not '{text}'.")
    return length


def _wavelengths(text: str) -> "Array":
    import numpy as np

    try:
        low, high, step = map(float, (text + ":1" * (text.count(":") == 1)).split(":"))
    except ValueError:
        low = high = step = math.nan
    if not (10 <= low < high < math.inf and (high - low) / 1e5 < step < math.inf):
        raise InputError(
            f"--spectrum: cannot use '{text}'. Give nanometres as FROM:TO:STEP, as in 400:700:2."
        )
    return np.round(np.arange(low, high + step / 2, step), 9)


@dataclass(frozen=True)
class _Outputs:
    time: float | None
    maps: bool
    nanometres: "Array | None"
    cone: bool
    orders: bool
    focal_spot: bool


@dataclass(frozen=True)
class _Call:
    source: Path
    # What replaces keys of `optics`: flags, another file's section, and --set.
    flags: "JsonObject"
    stack: Path | None
    settings: list[str]
    outputs: _Outputs
    output: Path | None
    overwrite: bool
    as_json: bool


def optics(
    source: Annotated[Path, _SOURCE],
    polariser: Annotated[Text, _POLARISER] = None,
    analyser: Annotated[Text, _ANALYSER] = None,
    polarisers: Annotated[Text, _PLACING] = None,
    wavelength: Annotated[Text, _light("Default: 550.", "NM|white")] = None,
    incidence: Annotated[Number, _light("From z, in the ambient medium.", "DEG")] = None,
    azimuth: Annotated[Number, _light("Of the way that the light goes, from x.", "DEG")] = None,
    ambient: Annotated[Number, _light("The index on both sides. Default: air.", "N")] = None,
    na: Annotated[Number, _light("Image with diffraction, through this aperture.")] = None,
    condenser: Annotated[Number, _light("Light the cell through this aperture.", "NA")] = None,
    focus: Annotated[Text, _light("The objective's, above the middle of the cell.", "UM")] = None,
    n_o: Annotated[Number, _cell("Ordinary index. Default: the material's.")] = None,
    n_e: Annotated[Number, _cell("Extraordinary index. Default: the material's.")] = None,
    k_o: Annotated[Number, _cell("Ordinary extinction. Default: the material's.")] = None,
    k_e: Annotated[Number, _cell("Extraordinary extinction. Default: the material's.")] = None,
    thickness: Annotated[Text, _cell("Of the liquid crystal. Default: the mesh's.", "UM")] = None,
    stack: Annotated[Path | None, _STACK] = None,
    maps: Annotated[bool, _more("Retardation, phase and Stokes maps.", None, "--maps")] = False,
    spectrum: Annotated[Text, _more("A spectrum, in nm.", "FROM:TO:STEP")] = None,
    cone: Annotated[bool, _CONE] = False,
    orders: Annotated[bool, _more("The orders of a periodic cell.", None, "--orders")] = False,
    focal_spot: Annotated[bool, _more("The focus of a lens.", None, "--focal-spot")] = False,
    time: Time = None,
    method: Annotated[Text, _METHOD] = None,
    pixels: Annotated[
        int | None, typer.Option(min=2, help="Across the picture. Default: 96 or more.")
    ] = None,
    layers: Annotated[
        int | None, typer.Option(min=1, help="Along z. Default: 1000 in 1D, 200 in 2D, 64 in 3D.")
    ] = None,
    settings: Settings = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the results as one JSON object.")
    ] = False,
    output: Destination = None,
    overwrite: Annotated[bool, _OVERWRITE] = False,
) -> None:
    """Light through the cell: micrographs, switching times, spectra, viewing cones, diffraction."""
    flags = {
        "polariser": polariser,
        "analyser": analyser,
        "polarisers": polarisers,
        "wavelength": _wavelength(wavelength),
        "incidence": incidence,
        "azimuth": azimuth,
        "ambient": _positive("--ambient", ambient),
        "n_o": _positive("--n-o", n_o),
        "n_e": _positive("--n-e", n_e),
        "k_o": k_o,
        "k_e": k_e,
        "thickness": _length("--thickness", thickness),
        "na": _positive("--na", na),
        "condenser": condenser,
        "focus": _length("--focus", focus, is_signed=True),
        "method": method,
        "pixels": pixels,
        "layers": layers,
    }
    nanometres = _wavelengths(spectrum) if spectrum else None
    outputs = _Outputs(time, maps, nanometres, cone, orders, focal_spot)
    call = _Call(source, flags, stack, settings or [], outputs, output, overwrite, as_json)
    if source.is_file() or (source.suffix.lower() in (".yaml", ".yml") and not source.is_dir()):
        from lcsim.simulation.setup.initial_state import initial_state

        state = initial_state(source, call.settings)
        call = replace(call, output=output or Path("results") / f"{source.stem}-initial")
        parallel.on_root(partial(_compute, call, state))
    else:
        parallel.on_root(partial(_compute, call, None))


def _benches(call: _Call, runs: list["Run"], progress: "Progress") -> list["Bench"]:
    from lcsim.inputs.config.reader import optics_keys
    from lcsim.optics import Bench

    settings = call.settings
    if call.source.is_file():  # the others have made the state
        settings = [each for each in settings if each.strip().lower().startswith("optics")]
    diffracts = call.outputs.orders or call.outputs.focal_spot
    keys = (optics_keys(run.config, call.stack, settings, call.flags) for run in runs)
    return Bench.in_common(
        [Bench(r, diffracts, progress, **k) for r, k in zip(runs, keys, strict=True)]
    )


def _files(call: _Call, benches: list["Bench"]) -> "OpticsFiles":
    from lcsim.plots.optics_files import OpticsFiles

    identity = [
        [call.source.resolve(), bench.run.config.as_dict(meaning=True), call.outputs.time]
        + [bench.setup.optics.model_dump(), bench.setup.choice]
        + [bench.run.Q().round(9).sum(axis=0).tolist()] * call.source.is_file()
        for bench in benches
    ]
    return OpticsFiles(call.output or call.source / "optics", identity, call.overwrite)


def _compute(call: _Call, state: "Run | None") -> None:
    from lcsim.results.study import read_study

    with screen.bar("following the light", hidden=call.as_json) as progress:
        if not state and (study := read_study(call.source)):
            benches, files = _of_sweep(call, study, progress)
        else:
            benches = _benches(call, [state or load(call.source)], progress)
            _of_run(benches[0], call.outputs, files := _files(call, benches))
        given = state.info["warnings"] if state else []
        if call.stack or any(call.flags[key] for key in _CAUSES):
            given = [each for each in given if not re.search("optics.*has an effect only", each)]
        files.finish(benches, [*given, *_idle_flags(call, benches[0])])
    if state:
        for name, facts in state.info.get("read", {}).items():
            if name != "sides":  # no condition on them bears on the light
                screen.say(f"Read for {name}: {'; '.join(facts)}", aside=call.as_json)
    _tell(call, benches[0], files)


def _idle_flags(call: _Call, bench: "Bench") -> Iterator[str]:
    setup, outputs = bench.setup, call.outputs
    if call.flags["focus"] and not setup.optics.na:
        yield "--focus has no effect without an objective. Give --na."
    if call.flags["azimuth"] and not setup.slant:
        yield "--azimuth has no effect on light along z, but to name p and s. Give --incidence."
    if setup.optics.harmonics is not None and setup.method != "rcwa":
        yield f"optics.harmonics has no effect on the method {setup.method}. Give --method rcwa."
    if setup.optics.condenser and (outputs.orders or outputs.focal_spot):
        yield "the orders and the focus are those of one plane wave, without the condenser."


def _of_run(bench: "Bench", outputs: _Outputs, files: "OpticsFiles") -> None:
    from lcsim.optics.viewing_cone import states_of_run
    from lcsim.plots import style

    run, index = bench.run, bench.run.index_at(outputs.time)
    if outputs.orders:
        files.add_orders(bench, index)
    if outputs.focal_spot:
        files.add_focal_spot(bench, index)
    light = files.add_state(bench, index, outputs.maps)
    signal = files.add_history(bench, {index: float(light.seen[light.frame].mean(dtype=float))})
    if outputs.nanometres is not None:
        files.add_spectrum(bench, outputs.nanometres, index)
    if outputs.cone:
        names = [style.moment(run, k).replace("$", "") for k in range(len(signal))]
        files.add_cone(states_of_run(bench, signal, names))


def _of_sweep(
    call: _Call, study: "JsonObject", progress: "Progress"
) -> tuple[list["Bench"], "OpticsFiles"]:
    from lcsim.optics.viewing_cone import State
    from lcsim.results.analysis.rest import is_settled
    from lcsim.results.folder import Folder

    folder, outputs = call.source, call.outputs
    if study["kind"] != "sweep":
        raise InputError(
            f"{folder} is a {study['kind']} study. Give the folder of a run or of a sweep."
        )
    if outputs.nanometres is not None or outputs.orders or outputs.focal_spot or outputs.maps:
        raise InputError(
            f"{folder} is a sweep. For spectra, maps and far fields, give one of its runs."
        )
    rows = {
        point["folder"]: {**point["values"], "transmission": ""}
        | {"status": Folder(folder / point["folder"]).read_record().get("status", "missing")}
        for point in study["points"]
    }
    if not (complete := [name for name, row in rows.items() if row["status"] == "complete"]):
        raise InputError(f"{folder} has no complete point. Its sweep.csv says why.")
    benches, states = _benches(call, [load(folder / name) for name in complete], progress), []
    for name, bench in zip(complete, benches, strict=True):
        light = bench.light(index := bench.run.index_at(outputs.time))
        rows[name] |= light.means()
        states.append(
            State(name, bench, index, light.seen[light.frame].mean(), is_settled(bench.run, index))
        )
        bench.release()
    files = _files(call, benches)
    files.add_sweep(benches[0], list(study["points"][0]["values"]), list(rows.values()))
    if outputs.cone:
        files.add_cone(states)
    return benches, files


def _tell(call: _Call, bench: "Bench", files: "OpticsFiles") -> None:
    from lcsim.results.derived import note_derived

    found, warnings, moved = files.found, list(files.found["warnings"]), files.keeper.moved
    for change in found.get("transitions", []):
        if not change["is_complete"]:
            warnings.append(
                f"the signal is still changing when its time from t = {change['start']:g} is up, "
                "so that switching is timed short of its end. Give the cell longer to settle."
            )
        elif not change["is_monotonic"]:
            warnings.append(
                "the signal swings to and fro, so the time given is its time to settle. For a "
                "plain rise or fall, switch between closer voltages, or use a thinner cell."
            )
        if change["samples"] < 3:
            problem = "few snapshots fall within a switching, so its time is rough."
            warnings.append(f"{problem} Simulate again with a short output.interval.")
    if "points" not in found and call.source.is_dir():
        note_derived(call.source, [*files.paths, *moved, files.keeper.index])
    if call.as_json:
        print(json.dumps(found))
    else:
        print_summary(bench, found, call.outputs.maps)
    for warning in dict.fromkeys(warnings):
        screen.warn(warning, aside=call.as_json)
    if moved and not call.as_json:
        screen.say(f"The files of an earlier, different call are kept in {moved[0].parent}.")
    if (others := files.keeper.of_other_calls(files.paths)) and not call.as_json:
        screen.say(f"These are from earlier calls, and may show other light: {', '.join(others)}.")
    screen.wrote([] if call.as_json else files.paths)
