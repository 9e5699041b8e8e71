"""The set-up in words, from the lamp to the detector."""

from collections.abc import Iterator

from lcsim.inputs.sections.indices import as_cauchy
from lcsim.inputs.sections.optics import Layer
from lcsim.optics.polarisation import Filter
from lcsim.optics.setup import Setup


def _length(metres: float) -> str:
    return f"{metres * 1e9:.4g} nm" if abs(metres) < 1e-6 else f"{metres * 1e6:.4g} µm"


def _index(n: float, k: float = 0.0) -> str:
    return f"{n:.5g}" + f" + {k:.4g}i" * bool(k)


def _layer(layer: Layer, wavelength: float) -> str:
    n = float(as_cauchy(layer.n)(wavelength))
    if layer.type == "glass":
        return f"glass, n = {n:.5g}"
    if layer.type == "coating":
        return f"coating, n = {_index(n, layer.k)}, {_length(layer.thickness or 0)}"
    retardation = layer.retardation or 0.0
    if layer.n_e and layer.thickness:
        retardation = (float(as_cauchy(layer.n_e)(wavelength)) - n) * layer.thickness
    kind = f"A plate at {layer.angle:g}°" if layer.type == "a_plate" else "C plate"
    return f"{kind}, retardation {retardation * 1e9:.4g} nm, n = {n:.5g}"


def _filter(name: str, given: Filter, setup: Setup) -> str:
    stack = setup.stack
    place = f"laminated, n = {stack.sheets:g}" if stack.sheets else "normal to the light"
    if given == "none":
        return f"no {name}" + f"; the light is counted in n = {stack.sheets or 0:g}" * bool(
            stack.sheets
        )
    kind = f"{given} circular" if isinstance(given, str) else f"at {given:g}°"
    return f"{name} {kind}, {place}" + (f", extinction {1 / stack.leak:g}:1" if stack.leak else "")


def _lamp(setup: Setup, colour: str | None) -> Iterator[str]:
    optics = setup.optics
    own = (
        f"white light, {optics.illuminant}" if setup.is_white else f"{setup.wavelength * 1e9:g} nm"
    )
    way = f"{optics.incidence:g}° from z towards {optics.azimuth:g}°" if setup.slant else "along z"
    yield f"lamp, {colour or own}, {'from all sides' if setup.is_cone else way}"
    if optics.condenser:
        yield f"condenser, NA {optics.condenser:g}"


def _cell(setup: Setup) -> str:
    at, own = setup.wavelength, setup.substance
    across, along = (
        _index(float(n(at)), float(k(at).clip(0)) if k else 0)
        for n, k in ((own.n_o, own.k_o), (own.n_e, own.k_e))
    )
    parts = ["liquid crystal", _length(setup.thickness), f"n_o = {across}", f"n_e = {along}"]
    if setup.extent.widths and setup.extent.has_inclusions:
        mean = ((own.n_e(at) ** 2 + 2 * own.n_o(at) ** 2) / 3) ** 0.5
        parts.append(
            f"inclusions of n = {float(own.inclusions(at) if own.inclusions else mean):.5g}"
        )
    return ", ".join(parts) + f" at {at * 1e9:g} nm"


def listing(setup: Setup, colour: str | None = None) -> list[str]:
    """`colour` replaces the lamp's."""
    stack, optics = setup.stack, setup.optics
    ambient = ["air" if stack.ambient == 1 else f"ambient, n = {stack.ambient:g}"]
    if stack.is_ideal:
        ambient = [
            f"{ambient[0]}; no face reflects, as the config names no incidence, ambient or glass"
        ]
    # Laminated sheets touch the layers, and light is counted between them.
    inside, outside = ([], ambient) if stack.sheets else (ambient, [])
    below, above = (
        [_layer(e, setup.wavelength) for e in side] for side in (stack.below, stack.above)
    )
    lines = [*_lamp(setup, colour), *outside, _filter("polariser", stack.polariser, setup), *inside]
    lines += [*below, _cell(setup), *above]
    if mirror := stack.mirror:
        n = float(as_cauchy(mirror.n or 0)(setup.wavelength))
        lines.append(f"mirror, {f'n = {_index(n, mirror.k)}' if n else 'perfect'}")
        lines.append("the same layers, from the top down")
    lines += [*(each.split(";")[0] for each in inside), _filter("analyser", stack.analyser, setup)]
    if optics.na:
        focus = f"{_length(optics.focus)} above " * bool(optics.focus)
        outside = [
            *outside,
            f"objective, NA {optics.na:g}, focused {focus or 'on '}the middle of the cell",
        ]
    return [*lines, *outside, "detector"]
