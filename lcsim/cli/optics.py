"""`lcsim optics`."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import load
from lcsim.cli import screen
from lcsim.cli.options import Destination, ResultsFolder, Settings, Time
from lcsim.errors import InputError

if TYPE_CHECKING:
    from lcsim.optics import Bench
    from lcsim.plots.optics_files import OpticsFiles
    from lcsim.results.files import JsonObject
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
_METHOD = _cell("jones, berreman or beam. Default: the quickest that will do.", "NAME")
_METRES = {"m": 1.0, "mm": 1e-3, "nm": 1e-9} | dict.fromkeys(("um", "µm", "μm"), 1e-6)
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


def optics(
    folder: ResultsFolder,
    polariser: Annotated[Text, _POLARISER] = None,
    analyser: Annotated[Text, _ANALYSER] = None,
    wavelength: Annotated[Text, _light("Default: 550.", "NM|white")] = None,
    incidence: Annotated[Number, _light("From z, in the ambient medium.", "DEG")] = None,
    azimuth: Annotated[Number, _light("Of the way that the light goes, from x.", "DEG")] = None,
    ambient: Annotated[
        Number, _light("The index on both sides. Default: glass in air.", "N")
    ] = None,
    na: Annotated[Number, _light("Image with diffraction, through this aperture.")] = None,
    focus: Annotated[Text, _light("Its focus, above the middle of the cell.", "UM")] = None,
    n_o: Annotated[Number, _cell("Ordinary index. Default: the material's.")] = None,
    n_e: Annotated[Number, _cell("Extraordinary index. Default: the material's.")] = None,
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
) -> None:
    """Light through the cell: micrographs, switching times, spectra, viewing cones, diffraction."""
    from lcsim.inputs.config.reader import optics_keys
    from lcsim.optics import Bench
    from lcsim.plots.optics_files import OpticsFiles
    from lcsim.results.study import read_study

    flags = {
        "polariser": polariser,
        "analyser": analyser,
        "wavelength": _wavelength(wavelength),
        "incidence": incidence,
        "azimuth": azimuth,
        "ambient": _positive("--ambient", ambient),
        "n_o": _positive("--n-o", n_o),
        "n_e": _positive("--n-e", n_e),
        "thickness": _length("--thickness", thickness),
        "na": _positive("--na", na),
        "focus": _length("--focus", focus, is_signed=True),
        "method": method,
        "pixels": pixels,
        "layers": layers,
    }
    nanometres = _wavelengths(spectrum) if spectrum else None
    outputs = _Outputs(time, maps, nanometres, cone, orders, focal_spot)
    band = () if nanometres is None else 1e-9 * nanometres
    files = OpticsFiles(output or folder / "optics")
    with screen.bar("following the light", hidden=as_json) as progress:

        def bench_of(path: Path) -> Bench:
            run = load(path)
            keys = optics_keys(run.config, stack, settings or [], flags)
            return Bench(run, orders or focal_spot, progress, cone, band, **keys)

        if study := read_study(folder):
            benches = _of_sweep(folder, study, bench_of, outputs, files)
        else:
            benches = [bench_of(folder)]
            _of_run(benches[0], outputs, files)
    if flags["focus"] and benches[0].setup.method != "beam":
        screen.warn("--focus has no effect without an objective. Give --na.", aside=as_json)
    if azimuth and not benches[0].setup.slant:
        screen.warn("--azimuth has no effect on light along z. Give --incidence.", aside=as_json)
    files.add_setup(benches[0])
    files.finish(list(dict.fromkeys(warning for bench in benches for warning in bench.warnings())))
    _tell(folder, benches[0], files, as_json)


def _of_run(bench: "Bench", outputs: _Outputs, files: "OpticsFiles") -> None:
    index = bench.run.index_at(outputs.time)
    if outputs.orders:
        files.add_orders(bench, index)
    if outputs.focal_spot:
        files.add_focal_spot(bench, index)
    light = files.add_state(bench, index, outputs.maps)
    signal = files.add_history(bench, {index: float(light.seen.mean(dtype=float))})
    if outputs.nanometres is not None:
        files.add_spectrum(bench, outputs.nanometres, index)
    if outputs.cone:
        files.add_cone_of_run(bench, signal)


def _of_sweep(
    folder: Path,
    study: "JsonObject",
    bench_of: Callable[[Path], "Bench"],
    outputs: _Outputs,
    files: "OpticsFiles",
) -> list["Bench"]:
    from lcsim.plots.optics_files import State, means_of
    from lcsim.results.folder import Folder

    if study["kind"] != "sweep":
        raise InputError(
            f"{folder} is a {study['kind']} study. Give the folder of a run or of a sweep."
        )
    if outputs.nanometres is not None or outputs.orders or outputs.focal_spot or outputs.maps:
        raise InputError(
            f"{folder} is a sweep. For spectra, maps and far fields, give one of its runs."
        )
    rows, states = [], []
    for point in study["points"]:
        status, means = Folder(folder / point["folder"]).read_record().get("status", "missing"), {}
        if status == "complete":
            bench = bench_of(folder / point["folder"])
            light = bench.light(index := bench.run.index_at(outputs.time))
            states.append(State(point["folder"], bench, index, light.seen.mean()))
            means = means_of(light)
        rows.append({**point["values"], "transmission": "", "status": status, **means})
    if not states:
        raise InputError(f"{folder} has no complete point. Its sweep.csv says why.")
    files.add_sweep(states[0].bench, list(study["points"][0]["values"]), rows)
    if outputs.cone:
        files.add_cone(states)
    return [state.bench for state in states]


def _tell(folder: Path, bench: "Bench", files: "OpticsFiles", as_json: bool) -> None:
    from lcsim.results.derived import note_derived

    found, warnings = files.found, list(files.found["warnings"])
    for change in found.get("transitions", []):
        if not change["is_monotonic"]:
            warnings.append(
                "the signal swings to and fro, so the time given is its time to settle. For a "
                "plain rise or fall, switch between closer voltages, or use a thinner cell."
            )
        if change["samples"] < 3:
            problem = "few snapshots fall within a switching, so its time is rough."
            warnings.append(f"{problem} Simulate again with a short output.interval.")
    if "points" not in found:
        note_derived(folder, files.paths)
    if as_json:
        print(json.dumps(found))
    else:
        _print(bench, found)
    for warning in dict.fromkeys(warnings):
        screen.warn(warning, aside=as_json)
    screen.wrote([] if as_json else files.paths)


def _print(bench: "Bench", found: "JsonObject") -> None:
    name = "reflection" if bench.setup.is_mirrored else "transmission"
    light = bench.setup.describe()
    if rows := found.get("points"):
        keys = list(rows[0])[: list(rows[0]).index("transmission")]
        columns = [*keys, name, "retardation", "status"]
        cells = [[row.get(column, "") for column in columns] for row in rows]
        screen.table(f"{name.title()}: {light}", columns, cells)
    else:
        when = f"{'step' if bench.run.units.counts_steps else 't ='} {found['time']:g}"
        if bench.run.units.counts_steps and found["time"] == bench.run.times[-1]:
            when = "equilibrium" if bench.run.status == "complete" else when
        screen.say(f"{name.title()} at {when}: {found[name]:.6f} ({light})")
        reflected = f"; reflection {found['reflection']:.6f}" * (
            found["method"] == "berreman" and name == "transmission"
        )
        screen.say(
            f"Retardation {found['retardation']:.2f} nm{reflected}; by the method {found['method']}"
        )
    for change in found.get("transitions", []):
        screen.say(
            f"{change['kind']} time, 10–90%: {change['duration']:.4g}{found['time_unit']} "
            f"after t = {change['start']:g} (from {change['first']:.3f} to {change['last']:.3f})"
        )
    if cone := found.get("viewing_cone"):
        shown = list(zip(*cone.values(), strict=True))[::4]
        screen.table("\nWithin each angle", ["degrees", "least contrast", "most leak"], shown)
    if orders := found.get("orders"):
        bright = [[*row.values()] for row in orders if row["efficiency"] >= 0.005]
        screen.table("\nOrders with 0.5% of the light or more", list(orders[0]), bright)
    if spot := found.get("focal_spot"):
        width = f" and {spot['width']:.3g} µm wide" if spot["width"] else ""
        screen.say(
            f"The focus is {spot['distance']:.4g} µm from the cell, {spot['peak']:.3g} times as "
            f"bright as the source{width}."
        )
