"""Keys that are accepted, but have no effect beside the others that are given.

A value that is its default is never named, as a stored config has them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Key, Raw, dotted, fold
from lcsim.inputs.sections.conditions import Initial, Side
from lcsim.inputs.sections.optics import Optics
from lcsim.inputs.sections.signals import Schedule, Waveform
from lcsim.inputs.sections.values import Section
from lcsim.results.study import read_study

_TWO_SPELLINGS = [("center", "centre"), ("n", "n_o"), ("analyser", "analyzer")]
_TWO_SPELLINGS += [("polariser", "polarizer"), ("polariser_index", "polarizer_index")]


class _Unused(NamedTuple):
    key: Key
    # The key that takes away its effect.
    cause: Key
    problem: str


def unused_keys(config: Config) -> Iterator[str]:
    checks = (_of_time, _of_output, _of_model, _of_start, _of_sides, _of_signals, _of_optics)
    for check in (*checks, _of_flow, _of_convergence, _spelt_twice):
        for key, cause, problem in check(config):
            # To override a file's key with --set is deliberate, and sweeps and studies do it too.
            if _is_set(config, key) or not _is_set(config, cause):
                yield config.document.message(key, problem)


def _is_set(config: Config, key: Key) -> bool:
    return config.document.places.get(tuple(map(fold, key)), "").startswith("--set")


def _written(config: Config, *key: str | int) -> Raw:
    """For values that validation drops."""
    here: Raw = config.document.data
    for part in key:
        entries = here.items() if isinstance(here, dict) else ()
        here = next((value for name, value in entries if fold(name) == fold(part)), None)
    return here


def _changed(section: Section, *names: str) -> list[str]:
    fields = type(section).model_fields
    return [name for name in names if getattr(section, name) != fields[name].default]


def _of_time(config: Config) -> Iterator[_Unused]:
    time = config.time
    of_adaptive = _changed(time, "tolerance", "max_dt", "follow_order")
    if time.end == 0:  # its steps wait for a later end
        return
    if time.steady:
        dropped = [name for name in ("end", "dt", "steps") if _written(config, "time", name)]
        for name in dropped + of_adaptive:
            problem = "has no effect beside 'steady', which finds an equilibrium and no dynamics"
            yield _Unused(("time", name), ("time", "steady"), problem)
    elif not time.adaptive:
        given = (name for name in ("adaptive", "steps") if _written(config, "time", name))
        cause = next(given, "dt")
        for name in of_adaptive:
            problem = "has no effect on fixed steps. For adaptive ones, set time.adaptive: true"
            yield _Unused(("time", name), ("time", cause), problem)
    elif time.follow_order is False and config.scheme.type != "bdf2":
        problem = "has no effect, as only scheme.type: bdf2 can step over the order's relaxation"
        yield _Unused(("time", "follow_order"), ("scheme", "type"), problem)


def _never_reached(config: Config, key: Key, times: list[float]) -> Iterator[_Unused]:
    end, unit = config.time.end, " s" if config.material else ""
    if any(each.subject == dotted(key) for each in config.document.readings):
        return  # a file may well go on beyond the run
    if end and (missed := [time for time in times if not 0 <= time <= end * (1 + 1e-9)]):
        problem = f"t = {missed[0]:g}{unit} is never reached, as time.end is {end:g}{unit}"
        yield _Unused(key, ("time", "end"), problem)


def _of_output(config: Config) -> Iterator[_Unused]:
    output = config.output
    for name in _changed(output, "interval", "times"):
        if config.time.steady:
            problem = "has no effect, as a steady run has no times. output.every counts its steps"
            yield _Unused(("output", name), ("time", "steady"), problem)
    yield from _never_reached(config, ("output", "times"), output.times)
    yield from _never_reached(config, ("output", "interval"), [output.interval or 0.0])


def _of_model(config: Config) -> Iterator[_Unused]:
    mesh, truncation, material = config.mesh, config.truncation, config.material
    if mesh.plane != "xy" and mesh.type in ("interval", "box"):
        yield _Unused(("mesh", "plane"), ("mesh", "type"), "has no effect, as the mesh is not 2D")
    unread = {"smooth_clip": [], "none": ["R", "steepness"]}.get(truncation.type, ["steepness"])
    for name in _changed(truncation, *unread):
        problem = f"has no effect with the type {truncation.type}"
        yield _Unused(("truncation", name), ("truncation", "type"), problem)
    if config.scheme.type != "convex_splitting":
        for name in _changed(config.scheme, "beta1", "beta2"):
            problem = f"has no effect with the type {config.scheme.type}, only in convex_splitting"
            yield _Unused(("scheme", name), ("scheme", "type"), problem)
    if material and material.e_flexo and None not in (material.e1, material.e3):
        problem = "has no effect, as e1 and e3 replace it"
        yield _Unused(("material", "e_flexo"), ("material", "e1"), problem)


def _of_flow(config: Config) -> Iterator[_Unused]:
    sections: dict[Key, Section | None] = {("boundary", k): v for k, v in config.boundary.items()}
    sections |= {("parameters",): config.parameters, ("exact",): config.exact}
    for key, section in sections.items():
        for name in ("velocity", "pressure", "flow", "viscosities", "leslie"):
            if getattr(section, name, None) and not config.flow:
                yield _Unused((*key, name), ("flow",), "has no effect without 'flow: true'")
    if config.flow and config.parameters and _changed(config.flow, "density"):
        yield _Unused(("flow", "density"), ("parameters",), "has no effect without a material")


def _of_start(config: Config) -> Iterator[_Unused]:
    initial = config.initial
    if initial and config.exact:
        yield _Unused(("initial",), ("exact",), "has no effect, as 'exact' gives the start")
    # A point of a continued sweep has its start put beside the config's own.
    elif initial and not (initial.source and read_study(initial.source.parent)):
        winner = "from" if initial.source else "random"
        for name in _overruled(config, initial):
            problem = f"has no effect on the state, as '{winner}' gives the start"
            yield _Unused(("initial", name), ("initial", winner), problem)


def _overruled(config: Config, initial: Initial) -> list[str]:
    if not (initial.source or initial.random):
        return []
    names = ["random"] if initial.source else []
    anchorings = [side.anchoring.type for side in config.boundary.values() if side.anchoring]
    if not (initial.is_oriented and "initial" in anchorings):  # which would hold that orientation
        names += ["director", "tilt", "twist", "Q", "file"]
        bulk = config.coefficients.order(config.d)
        if initial.source and initial.order and initial.order.constant != bulk:
            names.append("order")
    return _changed(initial, *names)


def _of_sides(config: Config) -> Iterator[_Unused]:
    for name, side in config.boundary.items():
        yield from _of_side(config, ("boundary", name), side)


def _of_side(config: Config, key: Key, side: Side) -> Iterator[_Unused]:
    if side.potential and fold(_written(config, *key, "insulating")) in ("true", "yes", "on"):
        problem = "has no effect, as the side has a potential"
        yield _Unused((*key, "insulating"), (*key, "potential"), problem)
    if (anchoring := side.anchoring) is None:
        return
    key = (*key, "anchoring")
    if anchoring.order and anchoring.type in ("free", "initial"):
        problem = f"has no effect on {anchoring.type} anchoring"
        yield _Unused((*key, "order"), (*key, "type"), problem)
    if anchoring.strength and None not in (anchoring.polar, anchoring.azimuthal):
        problem = "has no effect, as 'polar' and 'azimuthal' replace it"
        yield _Unused((*key, "strength"), (*key, "polar"), problem)


def _signals(config: Config) -> Iterator[tuple[Key, Schedule | Waveform]]:
    for name, side in config.boundary.items():
        if side.potential:
            yield ("boundary", name, "potential"), side.potential
        yield from (
            (("boundary", name, "velocity", i), v) for i, v in enumerate(side.velocity or [])
        )
    for name, electrode in config.electrodes.items():
        yield ("electrodes", name, "potential"), electrode.potential
    for name in ("field", "magnetic_field"):
        yield from (((name, i), each) for i, each in enumerate(getattr(config, name) or []))


def _of_signals(config: Config) -> Iterator[_Unused]:
    for key, signal in _signals(config):
        yield from _never_reached(config, key, list(signal.schedule.times))
        for wave in signal.schedule.waveforms:
            if wave.waveform != "square" and _changed(wave, "duty"):
                problem = f"has no effect on a {wave.waveform} wave, only on a square one"
                yield _Unused((*key, "duty"), (*key, "waveform"), problem)


def _of_optics(config: Config) -> Iterator[_Unused]:
    optics = config.optics or Optics()
    needs = {
        "illuminant": ("wavelength", optics.wavelength == "white", "in white light"),
        "azimuth": ("incidence", optics.incidence != 0, "with an 'incidence'"),
        "focus": ("na", optics.na, "with an objective's 'na'"),
        "condenser_rings": ("condenser", optics.condenser, "with a 'condenser'"),
        "harmonics": ("method", optics.method in ("auto", "rcwa"), "with the method rcwa"),
    }
    for name in _changed(optics, *needs):
        cause, is_met, when = needs[name]
        if not is_met:
            yield _Unused(("optics", name), ("optics", cause), f"has an effect only {when}")
    for name in ("k_o", "k_e"):
        if getattr(config.material, name, None) and getattr(optics, name) is not None:
            problem = f"has no effect, as optics.{name} replaces it"
            yield _Unused(("material", name), ("optics", name), problem)
    for stack in ("below", "above"):
        for i, layer in enumerate(getattr(optics, stack)):
            if layer.angle and layer.type != "a_plate":
                key, problem = ("optics", stack, i), "has an effect only on an a_plate"
                yield _Unused((*key, "angle"), (*key, "type"), problem)


def _of_convergence(config: Config) -> Iterator[_Unused]:
    if (study := config.convergence) is None:
        return
    if config.exact and not study.reference:
        for name in _changed(study, "reference_steps", "reference_scheme", "measure"):
            problem = "has no effect against an exact solution, only with a 'reference' level"
            yield _Unused(("convergence", name), ("convergence", "reference"), problem)
    elif study.reference_steps and study.refine == "time":
        problem = "has no effect in time, where 'reference' is the number of steps"
        yield _Unused(("convergence", "reference_steps"), ("convergence", "in"), problem)


def _spelt_twice(config: Config) -> Iterator[_Unused]:
    sections: dict[Key, Raw] = {(name,): _written(config, name) for name in ("mesh", "optics")}
    for stack in ("below", "above"):
        layers = _written(config, "optics", stack) or []
        sections |= {("optics", stack, i): layer for i, layer in enumerate(layers)}
    for key, section in sections.items():
        for spellings in _TWO_SPELLINGS if isinstance(section, dict) else ():
            names = [name for name in section if fold(name) in spellings]
            if len(names) > 1 and section[names[0]] != section[names[-1]]:
                first, last = (*key, names[0]), (*key, names[-1])
                problem = f"has no effect, as {dotted(last)} is the same key, and comes later"
                yield _Unused(first, last, problem)
