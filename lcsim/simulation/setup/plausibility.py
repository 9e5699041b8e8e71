"""Warnings about numbers that no real cell has, whether they were typed, read or fitted."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lcsim.exchange import Ranks
from lcsim.inputs.config.plausibility import Finding, absurd_numbers
from lcsim.inputs.sections.signals import Disconnected, Schedule, Waveform
from lcsim.mesh.neighbours import distances_within
from lcsim.simulation.setup.case import Case
from lcsim.tensors import Array

# In V/m. Liquid crystals break down at a few times 1e7, but a gap of nanometres holds a few volts.
_BREAKDOWN, _HARMLESS_VOLTS = 6e7, 10.0
_STRONGEST_MAGNET = 50.0  # tesla
_PLACES, _TIMES = 50, 17


def _extremes(signal: Schedule, xyz: Array, end: float, ranks: Ranks) -> Array:
    """Its least and its greatest value, from samples."""
    xyz, values = xyz[:: len(xyz) // _PLACES + 1], [np.zeros(0)]
    stops = [*signal.times[1:], end]
    for start, stop, entry in zip(signal.times, stops, signal.entries, strict=True):
        if isinstance(entry, Waveform):
            values.append(entry.offset + entry.amplitude * np.array([-1, 1]))
        elif not isinstance(entry, Disconnected) and start <= end:
            times = np.linspace(start, min(stop, end), _TIMES if entry.varies_in_time else 1)
            values += [entry(xyz, t) for t in times]
    finite = (found := np.concatenate(values))[np.isfinite(found)]
    ends = ranks.bounds(finite[:, None])[:, 0]
    return np.where(np.isfinite(ends), ends, np.nan)


def _absurd_drives(case: Case) -> Iterator[Finding]:
    layout, end, metres = case.layout, case.config.time.end or 0.0, case.config.mesh.length_unit
    fix, ranks = "Check the number and its unit", layout.ranks
    for name, signals, limit, unit in (
        ("field", layout.field, 10 * _BREAKDOWN, "V/m"),
        ("magnetic_field", layout.magnetic_field, _STRONGEST_MAGNET, "T"),
    ):
        for i, signal in enumerate(signals):
            if (peak := np.abs(_extremes(signal, layout.xyz, end, ranks)).max()) > limit:
                problem = f"reaches {peak:.3g} {unit}, which no cell is likely to meet"
                yield (name, i), f"{problem}. {fix}"
    wired = [(each, np.unique(each.facets)) for each in layout.conductors]
    ranges = {each: _extremes(each.potential, layout.xyz[at], end, ranks) for each, at in wired}
    least = layout.geometry.extent.min()
    for (first, own), (second, others) in combinations(wired, 2):
        volts = np.abs(ranges[first] - ranges[second][::-1]).max()
        if not volts > max(_HARMLESS_VOLTS, _BREAKDOWN * least * metres):
            continue
        gaps = distances_within(ranks, layout.nodes[own], layout.nodes[others], np.inf)
        gap = max(least, ranks.min(gaps.min(initial=np.inf)))
        if volts > _BREAKDOWN * gap * metres:
            live = max(first, second, key=lambda each: np.abs(ranges[each]).max())
            across = f"{volts:.4g} V across {gap * metres * 1e6:.3g} µm"
            yield live.key, f"puts {across}, at which a liquid crystal breaks down. {fix}"
            return


def findings(case: Case) -> list[Finding]:
    config = case.config
    return [*absurd_numbers(config), *(_absurd_drives(case) if config.material else ())]


def implausible_values(case: Case) -> list[str]:
    return [case.config.document.message(key, problem) for key, problem in findings(case)]
