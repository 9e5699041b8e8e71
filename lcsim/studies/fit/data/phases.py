"""What is peculiar to a measured phase: it may be wrapped, and it may be either of two things."""

import numpy as np

from lcsim.inputs.cell.nodal import initial_values
from lcsim.simulation.setup.case import Case
from lcsim.studies.fit.data.meanings import Column
from lcsim.tensors import Array, to_matrices


def unwrapped(values: Array, turn: float) -> Array | None:
    """Values that keep within a turn, and leap by nearly that, have lost their whole turns."""
    values, is_there = values.copy(), np.isfinite(values)
    leap = np.abs(np.diff(values[is_there])).max(initial=0)
    if not 0.6 * turn < leap <= np.ptp(values[is_there]) < 1.01 * turn:
        return None
    values[is_there] = np.unwrap(values[is_there], period=turn)
    return values


def check_is_of_one_wave(column: Column, case: Case) -> None:
    """A phase is that of one wave. Light that is split between both has another."""
    layout, optics = case.layout, case.config.optics
    polariser = optics.polariser if optics else 0.0
    is_oriented = layout.start.orientation.is_oriented
    if column.is_explained or isinstance(polariser, str) or not is_oriented:
        return
    filled = layout.xyz[layout.has_q]
    Q = to_matrices(initial_values(layout, filled[filled[:, 2] == filled[:, 2].min()]))
    anisotropy = Q[:, 0, 0] - Q[:, 1, 1] + 2j * Q[:, 0, 1]
    anisotropy = anisotropy[np.abs(anisotropy) > 1e-9]
    alignment = np.cos(np.angle(anisotropy) - 2 * np.radians(polariser))
    # Behind a crossed analyser, the least misalignment lets both waves through in equal parts.
    least = (
        1 - 1e-7
        if not optics or optics.analyser in (None, polariser + 90, polariser - 90)
        else 0.94
    )
    if len(alignment) and np.ptp(alignment) < 0.01 and alignment[0] < least:
        unit, along = column.unit or "rad", np.degrees(np.angle(anisotropy[0])) / 2
        raise ValueError(
            f"'{column.header}' may be the phase between the two waves, or that of light behind a "
            f"polariser at {polariser:g}°, which is not along the director. For the first, give "
            f"--column '{column.header}=retardance ({unit})'; for the extraordinary wave alone, "
            f"--set optics.polariser={along + 0:.6g}; for the second, "
            f"--column '{column.header}=phase'"
        )
