"""One call of `lcsim optics`, from its parsed flags to its files and its summary."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lcsim import load
from lcsim.cli import screen
from lcsim.cli.optics_summary import print_summary
from lcsim.errors import InputError
from lcsim.inputs.config.reader import optics_keys
from lcsim.optics import Bench
from lcsim.optics.progress import Progress
from lcsim.optics.viewing_cone import State, states_of_run
from lcsim.plots import style
from lcsim.plots.optics_files import OpticsFiles
from lcsim.results.analysis.rest import is_settled
from lcsim.results.derived import note_derived
from lcsim.results.files import JsonObject
from lcsim.results.folder import Folder
from lcsim.results.run import Run
from lcsim.results.study import read_study
from lcsim.tensors import Array

# Flags that give an effect to keys which have none in the config alone.
_CAUSES = ("wavelength", "incidence", "na", "condenser", "method")


@dataclass(frozen=True)
class Outputs:
    time: float | None
    maps: bool
    nanometres: Array | None
    cone: bool
    orders: bool
    focal_spot: bool


@dataclass(frozen=True)
class Call:
    source: Path
    # What replaces keys of `optics`: flags, another file's section, and --set.
    flags: JsonObject
    stack: Path | None
    settings: list[str]
    outputs: Outputs
    output: Path | None
    overwrite: bool
    as_json: bool


def _benches(call: Call, runs: list[Run], progress: Progress) -> list[Bench]:
    settings = call.settings
    if call.source.is_file():  # the others have made the state
        settings = [each for each in settings if each.strip().lower().startswith("optics")]
    diffracts = call.outputs.orders or call.outputs.focal_spot
    keys = (optics_keys(run.config, call.stack, settings, call.flags) for run in runs)
    return Bench.in_common(
        [Bench(r, diffracts, progress, **k) for r, k in zip(runs, keys, strict=True)]
    )


def _files(call: Call, benches: list[Bench]) -> OpticsFiles:
    identity = [
        [call.source.resolve(), bench.run.config.as_dict(meaning=True), call.outputs.time]
        + [bench.setup.optics.model_dump(), bench.setup.choice]
        + ([bench.run.Q().round(9).sum(axis=0).tolist()] if call.source.is_file() else [])
        for bench in benches
    ]
    return OpticsFiles(call.output or call.source / "optics", identity, call.overwrite)


def compute(call: Call, state: Run | None) -> None:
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


def _idle_flags(call: Call, bench: Bench) -> Iterator[str]:
    setup, outputs = bench.setup, call.outputs
    if call.flags["focus"] and not setup.optics.na:
        yield "--focus has no effect without an objective. Give --na."
    if call.flags["azimuth"] and not setup.slant:
        yield "--azimuth has no effect on light along z, but to name p and s. Give --incidence."
    if setup.optics.harmonics is not None and setup.method != "rcwa":
        yield f"optics.harmonics has no effect on the method {setup.method}. Give --method rcwa."
    if setup.optics.condenser and (outputs.orders or outputs.focal_spot):
        yield "the orders and the focus are those of one plane wave, without the condenser."


def _of_run(bench: Bench, outputs: Outputs, files: OpticsFiles) -> None:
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


def _of_sweep(call: Call, study: JsonObject, progress: Progress) -> tuple[list[Bench], OpticsFiles]:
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


def _tell(call: Call, bench: Bench, files: OpticsFiles) -> None:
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
