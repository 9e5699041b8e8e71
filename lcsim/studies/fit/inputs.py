"""All that can be decided and checked of a fit without Firedrake."""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_document
from lcsim.inputs.document import Document, Reading, dotted, fold
from lcsim.inputs.sections.indices import GREEN
from lcsim.inputs.sections.material import NAMED_MATERIALS
from lcsim.results.study import read_study
from lcsim.simulation.invocation import Invocation
from lcsim.simulation.setup.advice import warnings_for
from lcsim.simulation.setup.plausibility import findings
from lcsim.simulation.setup.readback import as_record, readings
from lcsim.studies.equilibria.cases import Cases, Values
from lcsim.studies.fit import fixed_order
from lcsim.studies.fit.calibration import Calibration, is_calibration, labelled
from lcsim.studies.fit.data.series import GAIN, WAVELENGTH, Data
from lcsim.studies.fit.request import Request, Source, known_name, read_sources, scope_of
from lcsim.studies.unknowns import Unknown

# What else may be known well, and how its uncertainty is written.
_KNOWN_IN = {"pretilt": "°|deg|", "thickness": "%", "anchoring": ""}


def read_inputs(call: Invocation, request: Request) -> "Inputs":
    """Read the config and the data, and say what was understood."""
    if not request.free:
        raise InputError("--free: give a key, as in material.K11.")
    # These settings are about an instrument or one file, and not the config's own.
    own = [each for each in call.settings if is_calibration(each) or scope_of(each)[0]]
    with parallel.together():
        document = load_document(call.config, [each for each in call.settings if each not in own])
    inputs = Inputs(document, replace(request, settings=own), call.folder, call.overwrite)
    call.observer.on_readings(inputs.read())
    for warning in inputs.warnings:
        call.observer.on_warning(warning)
    return inputs


class Inputs:
    """All ranks call each method together."""

    def __init__(
        self, document: Document, request: Request, folder: Path, overwrite: bool = False
    ) -> None:
        self.document, self.request, self.folder = document, request, folder
        settings = [each for each in request.settings if not is_calibration(each)]
        self.sources = read_sources(document, request, settings, folder)
        self.tables = labelled([data for each in self.sources for data in each.understood.tables])
        self.source_of = {each.name: each for each in self.sources}
        given, free = ([*filter(is_calibration, each)] for each in (request.settings, request.free))
        self.calibration = Calibration(self.tables, given, free)
        self.unknowns = [self._unknown(each) for each in request.free if not is_calibration(each)]
        self.known = dict(pair for text in request.known for pair in self._known(text))
        for data in self.tables:
            self._check(data, self.source_of[data.name], [scope_of(each) for each in settings])
        self._about_order = self._choose_order(overwrite)

    def _choose_order(self, overwrite: bool) -> str:
        """Fixes it, unless the config or the fit needs it free. Says what it chose, if anything."""
        is_open = [fixed_order.is_open(source) for source in self.sources]
        if not any(is_open):
            return ""
        for data in self.tables:
            varied = {u.dotted: u.value(1e-3) for u in self.unknowns if u.acts_on(data.name)}
            varied |= {key: 1.001 * float(own.max()) or 1e-3 for key, own in data.settings.items()}
            for reason in fixed_order.reasons_for_a_free_order(self.source_of[data.name], varied):
                return f"the order is not held fixed, since {reason}"
        begun = parallel.on_root(lambda: read_study(self.folder)).get("digest")
        if begun == self.digest() and all(is_open) and not overwrite:
            return (
                "the order is not held fixed, since an earlier release began this fit without "
                "that. To fit again with a fixed order, add --overwrite"
            )
        self.document = fixed_order.with_fixed_order(self.document)
        self.sources = [fixed_order.fixed(each, self.folder) for each in self.sources]
        self.source_of = {each.name: each for each in self.sources}
        return fixed_order.FIXED

    def _unknown(self, text: str) -> Unknown:
        scope, rest = scope_of(text)
        scope = scope and known_name(scope, [*self.source_of], f"--free {text}")
        source = self.source_of[scope] if scope else self.sources[0]
        unknown = Unknown.read(source.document, source.case.config, rest)
        return replace(unknown, key=f"{scope}:{unknown.key}") if scope else unknown

    def _known(self, text: str) -> Iterator[tuple[str, float]]:
        """From NAME or NAME=UNCERTAINTY: in degrees, as a part, or in the model's unit."""
        (name, _, given), flag = map(str.strip, text.partition("=")), f"--known {text}"
        if is_calibration(name) and not name.lower().endswith(GAIN):
            for parameter in self.calibration.named(name, flag):
                yield parameter.key, abs(parameter.number(given or "0", flag))
            return
        if is_calibration(name):
            names, unit = [each.key for each in self.calibration.named(name, flag)], "%"
        elif fold(name) in _KNOWN_IN:
            names, unit = [fold(name)], _KNOWN_IN[fold(name)]
        else:
            raise InputError(
                f"{flag}: give {', '.join(_KNOWN_IN)}, or a gain, an offset or a delay."
            )
        found = re.fullmatch(rf"(\d*\.?\d+)\s*(?:{unit})", given) if unit else None
        if given and not found:
            example = {"%": f"{name}=0.5%, or ", "": ""}.get(unit, f"{name}=0.2deg, or ")
            raise InputError(f"{flag}: write {example}{name} alone if it is known exactly.")
        uncertainty = float(found[1]) / (100 if unit == "%" else 1) if found else 0.0
        yield from ((each, uncertainty) for each in names)

    def _check(self, data: Data, source: Source, scoped: list[tuple[str, str]]) -> None:
        config, own = source.case.config, [u for u in self.unknowns if u.acts_on(data.name)]
        keys = [*data.settings, *(each.dotted for each in own)]
        shared = {fold(each.key) for each in own}
        set_here = (text.partition("=")[0] for s, text in scoped if fold(s) == fold(data.name))
        keys += [key for key in set_here if fold(key) in shared]
        if twice := {key for key in keys if [*map(fold, keys)].count(fold(key)) > 1}:
            key = twice.pop()
            raise InputError(f"{key} is free twice, or is set for the data too. Give it once.")
        if "time" in data.places and config.time.steady:
            problem = (
                "the data have a time. If they follow a switching, give 'end' in its place; if "
                "each row is at rest, skip the column with --column 'NAME=ignore'"
            )
            raise config.error(("time", "steady"), problem)
        # Built-in indices have a dispersion, which any other value lacks, so the model would jump.
        lights = {s.wavelength or config.optics and config.optics.wavelength for s in data.series}
        is_dispersed = lights - {None, GREEN} or WAVELENGTH in data.settings
        if config.material and config.material.name and is_dispersed:
            built_in = NAMED_MATERIALS[config.material.name]
            for each in own:
                name = each.dotted.removeprefix("material.")
                if name in ("n_o", "n_e") and each.start == built_in[name]:
                    raise InputError(
                        f"{each.key}: the built-in index is a curve over the wavelength. To fit "
                        f"it, give '{name}' under 'material' a number of your own, to start from."
                    )

    def read(self) -> dict[str, list[str]]:
        """What was understood of the config and of the data."""
        given = self.calibration.given
        facts = [
            f"{key} = {given[key] / each.shown.scale:.5g} {each.shown.unit}".rstrip()
            for key, each in self.calibration.parameters.items()
            if key in given
        ]
        found = readings(self.sources[0].case) + [each.understood.reading for each in self.sources]
        found += [Reading("material.fixed_order", [self._about_order])] * bool(self._about_order)
        return as_record(found + [Reading("given", facts)] * bool(facts))

    def absurd_at(self, values: Values) -> Iterator[str]:
        """What fitted values, or the least and greatest settings, add to the config's own."""
        for data in self.tables:
            source = self.source_of[data.name]
            cases, known = Cases(source.document, (self.folder,)), findings(source.case)
            acting = [u for u in self.unknowns if values and u.acts_on(data.name)]
            fitted = findings(cases.of(own := {u.dotted: values[u.key] for u in acting}))
            for key, text in (f for f in fitted if f not in known):
                yield f"the fitted {dotted(key)} {text}."
            ends = {int(at(v)) for v in data.settings.values() for at in (np.argmin, np.argmax)}
            for row in sorted(ends):
                settings = {name: each[row].item() for name, each in data.settings.items()}
                for key, text in (f for f in findings(cases.of(own | settings)) if f not in fitted):
                    yield f"with line {data.lines[row]} of {data.name}, {dotted(key)} {text}."

    @cached_property
    def warnings(self) -> list[str]:
        """About the inputs."""
        found = [w for s in self.sources for w in warnings_for(s.case) if "no field" not in w]
        found += [w for source in self.sources for w in source.understood.reading.warnings]
        if self.request.waveforms and not any(s.understood.has_measure for s in self.sources):
            found.append(
                "--waveform converts peak values, and no column says that it holds any. If one "
                "does, say so, as in --column 'NAME=voltage (Vpp)'."
            )
        for series in (each for data in self.tables for each in data.series):
            size = np.nanmax(series.values)
            is_light = series.quantity in ("transmission", "reflection") and not series.is_arbitrary
            is_odd = 1.1 < size <= 1.5 or size < 0.011 and series.shown.unit == "%"
            if is_light and is_odd and self.calibration.is_open(series.gain_key):
                found.append(
                    f"the data's {series.label} reaches {size:.2%}. Check its unit, or add "
                    f"{series.gain_key} to --free."
                )
        found += self.absurd_at({})
        return list(dict.fromkeys(found))

    def digest(self) -> str:
        """Of all that decides the answer. A plain fit keeps the digest of earlier releases."""
        first, geometry = self.tables[0], self.sources[0].case.layout.geometry

        def content(data: Data) -> list[dict[str, list[float]]]:
            measured = {each.label: each.values for each in data.series}
            sigmas = {s.label: s.sigmas for s in data.series if s.sigmas is not None}
            parts = data.settings, data.places, measured, sigmas
            return [{name: values.tolist() for name, values in part.items()} for part in parts]

        meaning: list[object] = [
            self.sources[0].case.config.as_dict(meaning=True),
            content(first),
            [{"key": u.key, "start": u.start, "low": u.low, "high": u.high} for u in self.unknowns],
            hashlib.sha256(geometry.points.tobytes() + geometry.cells.tobytes()).hexdigest(),
        ]
        request = self.request
        meaning += [content(each) for each in self.tables[1:]]
        meaning += [s.wavelength for data in self.tables for s in data.series if s.wavelength]
        meaning += [*request.settings, *request.known, *filter(is_calibration, request.free)]
        meaning += [request.other_starts] * (request.other_starts is not None)
        return hashlib.sha256(json.dumps(meaning, default=str).encode()).hexdigest()[:16]
