"""A fit as a job: its inputs, its folder, and going on after a stop."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim import parallel
from lcsim.config.document import Document, Reading, dotted, fold
from lcsim.config.indices import GREEN
from lcsim.config.substance import NAMED_MATERIALS
from lcsim.errors import InputError
from lcsim.inverse.cases import Cases, Values
from lcsim.inverse.data import WAVELENGTH, Data
from lcsim.inverse.fit.calibration import Calibration, delay_key, is_calibration, labelled
from lcsim.inverse.fit.request import Request, Source, known_name, read_sources, scope_of
from lcsim.inverse.unknowns import Unknown
from lcsim.jobs.absurdities import findings
from lcsim.jobs.advice import warnings_for
from lcsim.jobs.readback import as_record, readings
from lcsim.jobs.stopping import StopRequests
from lcsim.results.files import JsonObject, read_json, write_json
from lcsim.results.lock import locked
from lcsim.results.study import read_study
from lcsim.tensors import Array

RESULT = "fit.json"


def is_for_the_fit(setting: str) -> bool:
    """Whether a --set is about an instrument or one file, and not the config's own."""
    return is_calibration(setting) or bool(scope_of(setting)[0])


class Fitting:
    """All ranks call each method together. Firedrake is needed only from `conduct` on."""

    def __init__(self, document: Document, request: Request, folder: Path) -> None:
        self.document, self.request, self.folder = document, request, folder
        settings = [each for each in request.settings if not is_calibration(each)]
        self.sources = read_sources(document, request, settings, folder)
        self.tables = labelled([data for each in self.sources for data in each.understood.tables])
        self._source_of = {each.name: each for each in self.sources}
        self.calibration = Calibration(
            self.tables,
            *([*filter(is_calibration, each)] for each in (request.settings, request.free)),
        )
        self.unknowns = [self._unknown(each) for each in request.free if not is_calibration(each)]
        for data in self.tables:
            self._check(data, self._source_of[data.name], [scope_of(each) for each in settings])

    def _unknown(self, text: str) -> Unknown:
        scope, rest = scope_of(text)
        scope = scope and known_name(scope, [*self._source_of], f"--free {text}")
        source = self._source_of[scope] if scope else self.sources[0]
        unknown = Unknown.read(source.document, source.case.config, rest)
        return replace(unknown, key=f"{scope}:{unknown.key}") if scope else unknown

    def _check(self, data: Data, source: Source, scoped: list[tuple[str, str]]) -> None:
        config, own = source.case.config, [u for u in self.unknowns if u.acts_on(data.name)]
        keys = [*data.settings, *(each.dotted for each in own)]
        shared = {fold(each.key) for each in own}
        keys += [
            k
            for s, text in scoped
            if fold(s) == fold(data.name) and fold(k := text.partition("=")[0]) in shared
        ]
        if twice := {key for key in keys if [*map(fold, keys)].count(fold(key)) > 1}:
            raise InputError(
                f"{twice.pop()} is free twice, or is set for the data too. Give it once."
            )
        if "time" in data.places and not config.time.end:
            problem = (
                "the data have a time. If they follow a switching, give 'end' in its place; if "
                "each row is at rest, skip the column with --column 'NAME=ignore'"
            )
            raise config.error(("time", "steady"), problem)
        # Built-in indices have a dispersion, which any other value lacks, so the model would jump.
        lights = [
            each.wavelength or config.optics and config.optics.wavelength for each in data.series
        ]
        if (
            config.material
            and config.material.name
            and (set(lights) - {None, GREEN} or WAVELENGTH in data.settings)
        ):
            for each in own:
                name = each.dotted.removeprefix("material.")
                if (
                    name in ("n_o", "n_e")
                    and each.start == NAMED_MATERIALS[config.material.name][name]
                ):
                    raise InputError(
                        f"{each.key}: the built-in index is a curve over the wavelength. To fit "
                        f"it, give '{name}' under 'material' a number of your own, to start from."
                    )

    def read(self) -> dict[str, list[str]]:
        """What was understood of the config and of the data."""
        given = self.calibration.given
        knobs = [each for key, each in self.calibration.knobs.items() if key in given]
        facts = [
            f"{k.key} = {given[k.key] / k.shown.scale:.5g} {k.shown.unit}".rstrip() for k in knobs
        ]
        found = [
            *readings(self.sources[0].case),
            *(each.understood.reading for each in self.sources),
        ]
        return as_record(found + [Reading("given", facts)] * bool(facts))

    def _absurd_at(self, values: Values) -> Iterator[str]:
        """What fitted values, or the least and greatest settings, add to the config's own."""
        for data in self.tables:
            source = self._source_of[data.name]
            cases, known = Cases(source.document, (self.folder,)), findings(source.case)
            own = {
                u.dotted: values[u.key] for u in self.unknowns if values and u.acts_on(data.name)
            }
            fitted = findings(cases.of(own))
            yield from (
                f"the fitted {dotted(k)} {text}." for k, text in fitted if (k, text) not in known
            )
            ends = {
                int(at(each)) for each in data.settings.values() for at in (np.argmin, np.argmax)
            }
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
            if (
                is_light
                and self.calibration.is_open(f"{series.label}.gain")
                and (1.1 < size <= 5 or size < 0.011 and series.shown.unit == "%")
            ):
                found.append(
                    f"the data's {series.label} reaches {size:.2%}. Check its unit, or add "
                    f"{series.label}.gain to --free."
                )
        found += self._absurd_at({})
        return list(dict.fromkeys(found))

    def _digest(self) -> str:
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
            [
                {name: getattr(u, name) for name in ("key", "start", "low", "high")}
                for u in self.unknowns
            ],
            hashlib.sha256(geometry.points.tobytes() + geometry.cells.tobytes()).hexdigest(),
        ]
        request = self.request
        meaning += [content(each) for each in self.tables[1:]]
        meaning += [
            each.wavelength for data in self.tables for each in data.series if each.wavelength
        ]
        meaning += [*request.settings, *filter(is_calibration, request.free)]
        meaning += [request.other_starts] * (request.other_starts is not None)
        return hashlib.sha256(json.dumps(meaning, default=str).encode()).hexdigest()[:16]

    def _claim(self, digest: str, overwrite: bool, held: ExitStack) -> JsonObject:
        """Returns what is known of an earlier job on this very fit."""
        from lcsim.studies.members import declare, share_mesh

        held.enter_context(locked(self.folder))
        known = read_study(self.folder)
        if known.get("digest", digest) != digest and not overwrite:
            raise InputError(
                f"{self.folder} holds a fit with another config, other data or other free keys. "
                "Choose another folder with -o, or replace that fit with --overwrite."
            )
        known = {} if overwrite else known
        declare(self.folder, "fit", RESULT, digest=digest, variables=known.get("variables"))
        if overwrite:
            (self.folder / RESULT).unlink(missing_ok=True)
        share_mesh(self.sources[0].case.config, self.folder)
        return known

    def conduct(
        self, stop: StopRequests, overwrite: bool, say: Callable[[str], None]
    ) -> JsonObject:
        """Returns the content of fit.json."""
        from lcsim.studies.members import declare

        def report(variables: Array, miss: float, unknowns: list[Unknown]) -> None:
            facts = {"digest": digest, "variables": variables.tolist()}
            parallel.on_root(lambda: declare(self.folder, "fit", RESULT, **facts))
            pairs = zip(unknowns, variables, strict=True)
            say(f"miss {miss:.3g}  " + "  ".join(u.described(u.value(v)) for u, v in pairs))

        with ExitStack() as held:
            digest = self._digest()
            known = parallel.on_root(lambda: self._claim(digest, overwrite, held))
            if done := parallel.on_root(lambda: read_json(self.folder / RESULT)):
                say(f"{self.folder} is complete already.")
                return done
            return self._fit(stop, known.get("variables") or [], report, say)

    def _fit(
        self,
        stop: StopRequests,
        earlier: list[float],
        report: Callable[[Array, float, list[Unknown]], None],
        say: Callable[[str], None],
    ) -> JsonObject:
        from lcsim.inverse.fit.at_rest import AtRest
        from lcsim.inverse.fit.files import Results
        from lcsim.inverse.fit.fitter import Fitter
        from lcsim.inverse.fit.in_time import InTime
        from lcsim.inverse.fit.misfit import Misfit
        from lcsim.inverse.fit.predictions import Experiment, Predictions

        read, warnings, calibration = self.read(), self.warnings, self.calibration
        parts: list[Predictions] = []
        for data in self.tables:
            source, lead = (
                self._source_of[data.name],
                calibration.given.get(delay_key(data, self.tables), 0.0),
            )
            experiment = Experiment(source.document, data, stop, self.folder, max(lead, 0.0))
            keys = {u.dotted: u.start for u in self.unknowns if u.acts_on(data.name)}
            parts.append(
                AtRest(experiment, keys) if source.case.config.time.steady else InTime(experiment)
            )
        quick = Misfit([each.thinned() for each in parts], self.unknowns, calibration.given)
        curves = quick.uncalibrated(quick.values(np.zeros(len(self.unknowns))))
        unknowns = self.unknowns + calibration.settle([each.data for each in quick.parts], curves)
        quick.unknowns = unknowns
        misfit = quick if quick.parts == parts else Misfit(parts, unknowns, calibration.given)
        for note in calibration.notes:
            say(f"note: {note}.")
        if earlier:
            say("Going on from where the fit was stopped.")
        start = np.pad(earlier, (0, len(unknowns)))[: len(unknowns)]
        fitter = Fitter(misfit, lambda variables, miss: report(variables, miss, unknowns), say)
        fit = fitter.fit(
            quick,
            start if len(earlier) == len(unknowns) else quick.recalibrated(start),
            self.request.other_starts,
        )
        results = Results(misfit, fit)
        found = results.record() | {
            "read": read,
            "notes": calibration.notes + fit.notes,
            "warnings": list(
                dict.fromkeys([*fit.warnings, *warnings, *self._absurd_at(results.values)])
            ),
        }

        def write() -> None:
            results.write_config(self.document, self.folder / "fitted.yaml")
            results.write_curves(self.folder / "fit")
            write_json(self.folder / RESULT, found)
            with suppress(OSError):
                (self.folder / "trial").rmdir()

        parallel.on_root(write)
        return found
