"""A fit as a job: its folder, going on after a stop, and its files."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

import numpy as np

from lcsim import parallel
from lcsim.errors import InputError
from lcsim.results.analysis.description import without_backflow
from lcsim.results.files import JsonObject, read_json, write_json
from lcsim.results.lock import locked
from lcsim.results.study import FitResult, read_study
from lcsim.simulation.stopping import StopRequests
from lcsim.studies.fit.calibration import delay_key
from lcsim.studies.fit.data import Data
from lcsim.studies.fit.files import Results
from lcsim.studies.fit.fitter import Fitter
from lcsim.studies.fit.forward import Experiment, ForwardModel
from lcsim.studies.fit.inputs import Inputs
from lcsim.studies.fit.misfit import Misfit
from lcsim.studies.fit.steady import SteadyModel
from lcsim.studies.fit.transient import TransientModel
from lcsim.studies.members import declare, share_mesh
from lcsim.tensors import Array

RESULT = "fit.json"
_FILES = (RESULT, "fitted.yaml", "fit.csv", "fit.png", "fit.pdf")


def _about_backflow(misfit: Misfit) -> list[str]:
    speed_ups = [
        each.backflow_speed_up for each in misfit.parts if isinstance(each, TransientModel)
    ]
    if not any(speed_ups):
        return []
    return [without_backflow(max(speed_ups), ", so a fitted viscosity may be that much too low")]


class Fitting:
    """All ranks call each method together."""

    def __init__(self, inputs: Inputs, stop: StopRequests, say: Callable[[str], None]) -> None:
        self.inputs, self.folder, self.stop, self.say = inputs, inputs.folder, stop, say
        self._digest = inputs.digest()

    def _claim(self, overwrite: bool, held: ExitStack) -> JsonObject:
        """Returns what is known of an earlier job on this very fit."""
        held.enter_context(locked(self.folder))
        known = read_study(self.folder)
        if known.get("digest", self._digest) != self._digest and not overwrite:
            raise InputError(
                f"{self.folder} holds a fit with another config, other data or other free keys. "
                "Choose another folder with -o, or replace that fit with --overwrite."
            )
        known = {} if overwrite else known
        declare(self.folder, "fit", RESULT, digest=self._digest, variables=known.get("variables"))
        if overwrite:
            (self.folder / RESULT).unlink(missing_ok=True)
        share_mesh(self.inputs.sources[0].case.config, self.folder)
        return known

    def run(self, overwrite: bool = False) -> FitResult:
        files = []
        with ExitStack() as held:
            known = parallel.on_root(lambda: self._claim(overwrite, held))
            if found := parallel.on_root(lambda: read_json(self.folder / RESULT)):
                self.say(f"{self.folder} is complete already.")
            else:
                found = self._fit(known.get("variables") or [])
                files = [self.folder / name for name in _FILES]
        for note in found.get("notes", []):
            if note not in self.inputs.calibration.notes:
                self.say(f"note: {note}.")
        # A fit of an earlier release has no total errors.
        return FitResult(
            self.folder, files, found["warnings"], found["values"], found["errors"],
            found.get("total_errors", {}), found["correlations"], found,
        )  # fmt: skip

    def _forward_model(self, data: Data) -> ForwardModel:
        inputs, source = self.inputs, self.inputs.source_of[data.name]
        delay = inputs.calibration.given.get(delay_key(data, inputs.tables), 0.0)
        experiment = Experiment(source.document, data, self.stop, self.folder, delay)
        start = {u.dotted: u.start for u in inputs.unknowns if u.acts_on(data.name)}
        is_steady = source.case.config.time.steady
        return SteadyModel(experiment, start) if is_steady else TransientModel(experiment)

    def _misfits(self) -> tuple[Misfit, Misfit]:
        """That of all rows, and that of enough rows for a search."""
        keys, calibration = self.inputs.unknowns, self.inputs.calibration
        parts = [self._forward_model(data) for data in self.inputs.tables]
        few = [each.subsampled() for each in parts]
        curves = Misfit(few, keys, calibration.given).uncalibrated({u.key: u.start for u in keys})
        unknowns = keys + calibration.settle([each.data for each in few], curves)
        for note in calibration.notes:
            self.say(f"note: {note}.")
        misfit = Misfit(parts, unknowns, calibration.given)
        return misfit, misfit if few == parts else Misfit(few, unknowns, calibration.given)

    def _fit(self, earlier: list[float]) -> JsonObject:
        inputs, read, warnings = self.inputs, self.inputs.read(), self.inputs.warnings
        misfit, quick = self._misfits()

        def report(variables: Array, rms: float) -> None:
            facts = {"digest": self._digest, "variables": variables.tolist()}
            parallel.on_root(lambda: declare(self.folder, "fit", RESULT, **facts))
            self.say(f"misfit {rms:.3g}  " + "  ".join(misfit.described(variables)))

        if earlier:
            self.say("Going on from where the fit was stopped.")
        start = np.pad(earlier, (0, missing := len(misfit.unknowns) - len(earlier)))
        fitter = Fitter(misfit, inputs.known, report, self.say)
        start = quick.recalibrated(start) if missing else start
        fit = fitter.fit(quick, start, inputs.request.other_starts)
        results, notes = Results(misfit, fit), inputs.calibration.notes + fit.notes
        notes += _about_backflow(misfit)
        warnings = [*dict.fromkeys([*fit.warnings, *warnings, *inputs.absurd_at(results.values)])]
        found = results.record() | {"read": read, "notes": notes, "warnings": warnings}
        parallel.on_root(lambda: self._write(results, found))
        return found

    def _write(self, results: Results, found: JsonObject) -> None:
        results.write_config(self.inputs.document, self.folder / "fitted.yaml")
        results.write_curves(self.folder / "fit")
        write_json(self.folder / RESULT, found)
        with suppress(OSError):
            (self.folder / "trial").rmdir()
