"""A config's initial state as a run of one snapshot, with no simulation and no Firedrake."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell.start import starting_q
from lcsim.inputs.config.reader import ConfigSource, load_document, validate
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.numerics import Time
from lcsim.results.unsaved import UnsavedRun, mesh_of
from lcsim.simulation.setup.advice import warnings_about_the_start
from lcsim.simulation.setup.case import prepare
from lcsim.simulation.setup.inheritance import from_other_run
from lcsim.simulation.setup.readback import as_record, readings
from lcsim.simulation.setup.unused_keys import unused_keys
from lcsim.tensors import to_matrices


def _unlike_a_run(config: Config) -> Iterator[str]:
    fix = "For a run's own first state, run it with 'time: {end: 0}'"
    if config.mesh.adapt:
        problem = "acts only in a run, so this state is on the mesh as it is given"
        yield config.document.message(("mesh", "adapt"), f"{problem}. {fix}")
    if config.scheme.boundary_data == "project":
        problem = "acts only in a run, so this state is interpolated"
        yield config.document.message(("scheme", "boundary_data"), f"{problem}. {fix}")


def initial_state(source: ConfigSource, settings: Iterable[str] = ()) -> UnsavedRun:
    """Its potential is NaN. Its `info` has what was `read`, and the `warnings`."""
    with parallel.together():
        given = validate(load_document(source, settings), to_run=False)
    case = prepare(given.model_copy(update={"time": Time(end=0)}), solves=False)
    layout = case.layout
    with parallel.together():
        Q = to_matrices(starting_q(layout, from_other_run(case)))
    run = UnsavedRun(case.config, mesh_of(layout), {"Q": Q, "u": np.full(len(Q), np.nan)}, time=0)
    run.is_periodic = [axis in layout.periodic_axes for axis in range(layout.geometry.dimension)]
    if ("parameters",) in given.lacking:  # there is no bulk order to compare a file's with
        case = replace(case, layout=replace(layout, bulk_order=0.0))
    warnings = [*warnings_about_the_start(case), *unused_keys(given), *_unlike_a_run(given)]
    run.info |= {"step": 0, "time": 0.0, "read": as_record(readings(case)), "warnings": warnings}
    return run
