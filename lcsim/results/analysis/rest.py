"""The states that a cell holds, as opposed to those that it passes on its way."""

import numpy as np

from lcsim.results.analysis.switching import switching_times
from lcsim.results.run import Run

# A state has settled if the last tenth of its time moved it by less than this part of a switching.
_STILL = 0.005


def held_states(run: Run) -> list[int]:
    """The first snapshot, the one before each switch of the drive, and the last."""
    last = run.index_at(None)
    switches = [] if run.units.counts_steps else switching_times(run.config, run.times[last])
    ends = np.searchsorted(run.times, np.array(switches) * (1 - 1e-9)).clip(1) - 1
    return sorted({0, last, *ends.tolist()})


def is_driven_gradually(run: Run) -> bool:
    config = run.config
    drives = [*config.signals, *(each.schedule for each in config.magnetic_field or [])]
    waves = [wave for each in drives for wave in each.waveforms if not config.time.averaged]
    has_formula = any(formula.varies_in_time for each in drives for formula in each.formulas)
    is_gradual = has_formula or any(wave.waveform != "square" for wave in waves)
    return is_gradual and not run.units.counts_steps


def _is_evenly_twisted(run: Run) -> bool:
    """As a twisted nematic is at rest, to within a part of its small pretilt."""
    if run.axes != (2,):
        return False
    z, director = run.mesh(0).points[:, 0], run.director(0)
    z, (x, y, up) = np.sort(z), director[z.argsort()].T
    twist = np.unwrap(2 * np.arctan2(y, x)) / 2
    is_even = np.allclose(twist, np.interp(z, z[[0, -1]], twist[[0, -1]]), atol=1e-6)
    is_level = np.ptp(np.abs(up)) < 1e-6 and abs(up[0]) < 0.1
    first, last = (run.Q(k)[run.mesh(k).points[:, 0].argsort()[[0, -1]]] for k in (0, -1))
    is_held = np.allclose(first, last, atol=1e-6)
    return bool(is_even and is_level and is_held and np.ptp(twist) < 0.51 * np.pi)


def _starts_at_rest(run: Run) -> bool:
    """Without its drive, that is. Only a state with no strain, or an even twist, is known to."""
    rows, material = run.diagnostics, run.config.material
    strain = np.abs(rows["elastic"]) + np.abs(rows["surface"])
    if material and material.pitch:
        return False
    return bool(strain[0] <= 1e-6 * strain.max()) or _is_evenly_twisted(run)


def is_settled(run: Run, index: int) -> bool:
    """Whether one of the `held_states` would stay as it is under the drive that has made it."""
    rows = run.diagnostics
    if len(rows.get("time", ())) < 2:  # a state that was given, and never evolved
        return True
    if run.units.counts_steps:
        return _starts_at_rest(run) if index < len(run.times) - 1 else run.status == "complete"
    times, now = rows["time"], run.times[index]
    way = np.cumsum(np.sqrt(np.abs(rows["dissipation"] * rows["dt"])))
    bounds = np.array([*switching_times(run.config, times[-1]), times[-1]])
    later = np.clip(bounds.searchsorted(now, "right"), 1, len(bounds) - 1)
    since = now - (now - bounds[later - 1]) / 10
    moved = np.diff(np.interp([since, bounds[later]], times, way)).item()
    is_still = moved <= _STILL * np.diff(np.interp(bounds, times, way)).max()
    return bool(is_still) or (index == 0 and _starts_at_rest(run))
