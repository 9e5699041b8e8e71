"""Errors that richer runs share with the run, so that comparing them shows nothing."""

from collections.abc import Iterator, Mapping

from lcsim.errors import SolverError
from lcsim.results.run import Run
from lcsim.simulation.setup.advice import warnings_for
from lcsim.studies.equilibria.restored import spectrum_of
from lcsim.studies.richardson import extrapolate
from lcsim.studies.verify.design import Design
from lcsim.studies.verify.quantities import Quantity

# Words of those warnings that halved cells or steps need not cure, with a fix.
_UNCURED = {
    "cuts through cells": " Put a mesh line on that edge.",
    "changes too fast": "",
    "halves flat facets": "",
    "only the mesh holds": "",
    "places of the defects are in doubt": "",
}
_LONGEST_STEP = 0.05
# The eigenmodes of more vertices would cost as much as the runs.
_MOST_VERTICES, _MODES = 50_000, 3


def of_the_config(design: Design, finest: Run) -> list[str]:
    """While there are any, no settings can be advised."""
    said = [*warnings_for(design.case), *finest.info["warnings"]]
    found = []
    for words, fix in _UNCURED.items():
        if warning := next((each for each in said if words in each), None):
            found.append(f"the errors may be understated, because of this: {warning}{fix}")
    return found


def of_the_run(design: Design, measured: Mapping[str, Quantity]) -> Iterator[str]:
    initial = design.case.config.initial
    is_held = any(anchor.anchoring.type == "initial" for anchor in design.case.layout.anchors)
    is_kept = not design.run.units.counts_steps or (is_held and initial and not initial.is_oriented)
    if initial and initial.source and is_kept:
        yield (
            f"the start comes from {initial.source}, and is taken as exact. The errors of that run "
            "add to these: verify it too, or simulate both parts in one run."
        )
    lifetime = measured.get("defects_lifetime")
    if lifetime and lifetime.resolution > _LONGEST_STEP * lifetime.values[-1]:
        yield (
            "the defects vanish within a step that is long beside their lifetime, so its error "
            "may be understated. Use time.adaptive: true, with a lower time.tolerance."
        )


def of_marginal_stability(design: Design, runs: Mapping[str, Run]) -> list[str]:
    """An equilibrium may be stable on every mesh tried, and not in the limit. For all ranks."""
    series = design.series[0]
    pair = [runs[name] for name in series.names[-2:]]
    is_small = len(pair[-1].points) <= _MOST_VERTICES
    if not (design.run.units.counts_steps and is_small) or design.has_defects:
        return []
    try:
        spectra = [spectrum_of(each, -1, _MODES) for each in pair]
    except SolverError:
        return ["the slowest modes were not found, so a threshold nearby would go unseen."]
    if not len(deciding := spectra[-1].deciding):
        return []
    rates = [float(each.rates[deciding[0]]) for each in spectra]
    if min(rates) <= 0 or rates[0] + extrapolate(rates, series.ratio).correction > 0:
        return []
    return [
        f"the state's slowest rate falls from {rates[0]:.3g} to {rates[1]:.3g} on the finest mesh, "
        "and tends to below zero. The true state may be a different one. Refine the mesh."
    ]
