"""`lcsim optics`."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lcsim import parallel
from lcsim.cli.options import Destination, Settings, Time, names_a_config
from lcsim.errors import InputError

if TYPE_CHECKING:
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
    from lcsim.cli.optics_call import Call, Outputs, compute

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
    outputs = Outputs(time, maps, nanometres, cone, orders, focal_spot)
    call = Call(source, flags, stack, settings or [], outputs, output, overwrite, as_json)
    if names_a_config(source):
        from lcsim.simulation.setup.initial_state import initial_state

        state = initial_state(source, call.settings)
        call = replace(call, output=output or Path("results") / f"{source.stem}-initial")
        parallel.on_root(partial(compute, call, state))
    else:
        parallel.on_root(partial(compute, call, None))
