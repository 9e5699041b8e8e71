"""The Python interface: one function for each command that computes.

Each imports what it needs when called, so that `import lcsim` and `lcsim --help` are quick.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from lcsim import parallel
from lcsim.simulation.invocation import ConfigSource, Location, Options, Settings, as_list, invoked
from lcsim.simulation.observer import Observer

if TYPE_CHECKING:
    from lcsim.results import study
    from lcsim.results.run import Run

Texts = str | Iterable[str]


def load(path: Location) -> Run:
    """Open the results folder of a run. Firedrake is not needed."""
    from lcsim.results.run import Run

    return Run(path)


def initial_state(
    config: ConfigSource, *, set: Settings = (), observer: Observer | None = None
) -> Run:
    """Return a config's initial state as a run of one snapshot, without simulating or writing.

    Firedrake is not needed, nor a `time` section, nor any constant but the refractive indices.
    Strong anchoring is imposed. The potential is not known, so `u` is NaN.
    """
    with invoked(config, None, "", set=set, observer=observer) as call:
        settings, observer = call.settings, call.observer
    # Outside the block, which would hold back Ctrl-C for a checkpoint.
    from lcsim.simulation.setup import initial_state as setup

    state = setup.initial_state(config, settings)
    observer.on_readings(state.info["read"])
    for warning in state.info["warnings"]:
        observer.on_warning(warning)
    return state


def run(
    config: ConfigSource,
    output: Location | None = None,
    *,
    resume: bool = False,
    verify: bool = False,
    **options: Unpack[Options],
) -> Run:
    """Simulate a config, which is a YAML file or a dict, and return the results.

    They are written to the folder `output`, or to `results/NAME`. With `resume`, the run goes on
    from its newest checkpoint. With `verify`, it is followed by `lcsim.verify`.
    """
    with invoked(config, output, "", **options) as call:
        from lcsim.inputs.config.reader import validate
        from lcsim.simulation.job import run_job

        with parallel.together():
            loaded = validate(call.document())
        path = run_job(loaded, call.folder, call.stop, resume, call.overwrite, call.observer)
        if verify:
            from lcsim.studies.verify.study import verify_after_run

            call.concluded(verify_after_run(load(path), call))
        return load(path)


def verify(
    folder: Location | Run,
    *,
    accuracy: float = 0.01,
    levels: int | None = None,
    dry_run: bool = False,
    walltime: float | str | None = None,
    observer: Observer | None = None,
) -> study.VerifyResult:
    """Estimate the discretisation error of each number of a finished run, from richer runs.

    `accuracy` is the relative error for which settings are advised, and `levels` the number of
    times that cells and steps are halved. A `dry_run` only forecasts the cost, as its `verdict`.
    """
    path = folder if isinstance(folder, str | os.PathLike) else folder.path
    with invoked({}, path, "", walltime=walltime, observer=observer) as call:
        from lcsim.studies.verify.study import verify_run

        with parallel.together():
            saved = load(call.folder)
        return call.concluded(verify_run(saved, call, accuracy, levels, dry_run))


def sweep(
    config: ConfigSource,
    output: Location | None = None,
    *,
    vary: Texts | Mapping[str, Iterable[Any]] = (),
    jobs: int = 1,
    index: int | None = None,
    stride: int | None = None,
    continuation: bool = False,
    **options: Unpack[Options],
) -> study.SweepResult:
    """Run a config for each value of one key, or of a grid of keys.

    `vary` is `"KEY=START:STOP:STEP"`, `"KEY=V1,V2"`, a list of those, or `{KEY: values}`.
    `continuation` is the command's `--continue`. A point that fails gives a warning.
    """
    with invoked(config, output, "-sweep", **options) as call:
        from lcsim.studies.sweep.runner import Sweep

        return call.concluded(Sweep(call, vary, continuation).run(jobs, index, stride))


def convergence(
    config: ConfigSource,
    output: Location | None = None,
    *,
    refine: str | None = None,
    levels: Iterable[int] | None = None,
    reference: int | None = None,
    reference_steps: int | None = None,
    reference_scheme: str | None = None,
    measure: str | None = None,
    **options: Unpack[Options],
) -> study.ConvergenceResult:
    """Measure errors and rates of convergence.

    `refine` is the command's `--in`: `"space"` or `"time"`. Each argument that is given replaces
    the key of that name under `convergence` in the config.
    """
    keys = {"in": refine, "levels": None if levels is None else [*map(int, levels)]}
    keys |= {"reference": reference, "reference_steps": reference_steps}  # type: ignore[dict-item]
    keys |= {"reference_scheme": reference_scheme, "measure": measure}
    with invoked(config, output, "", **options) as call:
        from lcsim.studies.convergence import run_study

        given = [f"convergence.{key}={value}" for key, value in keys.items() if value is not None]
        return call.concluded(run_study(call, given, is_named=output is not None))


def stability(
    folder: Location | Run,
    *,
    modes: int = 6,
    time: float | None = None,
    period: str | None = None,
    verify: bool | None = None,
    observer: Observer | None = None,
) -> study.StabilityResult:
    """Find the slowest eigenmodes of a run's last state, or of its snapshot nearest to `time`.

    With `period`, as for `threshold`, a 1D cell is also tested against waves in its plane.
    The mesh's error is measured if that takes at most three times as long, or as `verify` says.
    """
    from lcsim.studies.refinements import Allowance

    allowance = Allowance(verify)
    with parallel.together():
        saved = load(folder) if isinstance(folder, str | os.PathLike) else folder
        index = saved.index_at(time)
    from lcsim.studies.stability import analyse

    (observer or Observer()).on_result(
        found := analyse(saved, index, int(modes), allowance, period)
    )
    return found


def threshold(
    config: ConfigSource,
    output: Location | None = None,
    *,
    vary: str,
    branches: bool = False,
    period: str | None = None,
    verify: bool | None = None,
    **options: Unpack[Options],
) -> study.ThresholdResult:
    """Find the value of a key at which the config's state loses its stability.

    `vary` is `"KEY=LOW:HIGH"`. With `branches`, the bifurcation diagram is drawn too. The
    mesh's error is measured if that takes at most three times as long, or as `verify` says.

    With `period`, stripes and undulations of a 1D cell count too. It is `"x=LOW:HIGH"`, in the
    mesh's unit. The wave vector lies along `x` or `y`, at an angle in degrees, or along `any`.
    """
    with invoked(config, output, "-threshold", **options) as call:
        from lcsim.studies.threshold import find_threshold

        return call.concluded(
            find_threshold(call, ",".join(as_list(vary)), branches, verify, period)
        )


def fit(
    config: ConfigSource,
    output: Location | None = None,
    *,
    data: Location | Iterable[Location],
    free: Texts,
    column: Texts = (),
    area: Texts = (),
    sheet: Texts = (),
    waveform: Texts = (),
    decimal: str | None = None,
    known: Texts = (),
    starts: int | None = None,
    **options: Unpack[Options],
) -> study.FitResult:
    """Find the values of the `free` keys that explain the measurements in the `data` files.

    Each argument takes the text of the command's flag of that name, or a list where the flag may
    be repeated: `free="K11,K33"`, `area="1 cm2"`, `column=["CH1=transmission"]`.
    """
    with invoked(config, output, "-fit", **options) as call:
        from lcsim.studies.fit.inputs import read_inputs
        from lcsim.studies.fit.request import Request, words

        request = Request(
            [*map(Path, as_list(data))], words(as_list(free)), as_list(column), as_list(area),
            as_list(sheet), as_list(waveform), decimal, (), starts, words(as_list(known)),
        )  # fmt: skip
        inputs = read_inputs(call, request)
        from lcsim.studies.fit.job import Fitting

        return call.concluded(Fitting(inputs, call.stop, call.say).run(call.overwrite))
