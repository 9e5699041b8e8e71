"""Diagnostics against time."""

import numpy as np
from matplotlib.figure import Figure

from lcsim.plots import flow, style
from lcsim.results.record import BALANCE_TOLERANCE, energies_in, largest_energy
from lcsim.results.run import Run
from lcsim.tensors import Array

_TOTAL = {"color": "black", "dashes": (4, 2), "linewidth": 1}
# A material's order must change by this part before it is worth a figure.
_NOTABLE = 0.05


def _times(run: Run) -> tuple[Array, str]:
    factor, label = style.time_axis(run)
    return factor * run.diagnostics["time"], label


def extremes(run: Run) -> Figure:
    drawn, rows, (time, label) = style.figure(), run.diagnostics, _times(run)
    axes = style.chart(drawn.subplots(), label, "size of $Q$")
    axes.plot(time, rows["max_entry"], label=r"largest entry $|Q_{ij}|$")
    axes.plot(time, rows["max_eigenvalue"], label="largest eigenvalue", dashes=(4, 1.5))
    if (truncation := run.plan.physics.truncation).type != "none":
        level = truncation.R / run.d
        axes.axhline(level, color=style.COLOURS[2], linestyle=":", label=f"$R/d$ = {level:.3g}")
    axes.set_ylim(bottom=0)
    drawn.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return drawn


def budget(run: Run) -> Figure:
    drawn, rows, (time, label) = style.figure(7, 6.6), run.diagnostics, _times(run)
    terms, flows, error = drawn.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    style.chart(terms, "", style.with_unit("energy", run.units.energy))
    for name in energies_in(rows):
        if name != "surface" or rows[name].any():
            terms.plot(time, rows[name], label=name)
    terms.plot(time, rows["energy"], label="total", **_TOTAL)
    style.chart(flows, "", style.with_unit("sum since the start", run.units.energy))
    for name in ("boundary_work", "dissipation", "numerical_dissipation", "transfer"):
        if name in rows:
            flows.plot(time, rows[name].cumsum(), label=name.replace("_", " "))
    flows.plot(time, rows["energy"] - rows["energy"][0], label="change of energy", **_TOTAL)
    style.chart(error, label, "balance error /\nlargest energy")
    scale = run.info.get("energy_scale") or largest_energy(rows) or 1
    relative = np.abs(rows["balance_error"]) / scale
    error.semilogy(time[1:], np.maximum(relative[1:], 1e-17), linewidth=0.8, label="each step")
    if len(time) == 1:  # no step, so the level alone would set the limits
        error.set_ylim(1e-17, 10 * BALANCE_TOLERANCE)
    error.axhline(BALANCE_TOLERANCE, color=style.COLOURS[1], linestyle=":", label="warning level")
    for axes in (terms, flows, error):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return drawn


def probes(run: Run) -> Figure:
    drawn, rows, (time, label) = style.figure(6, 5.5), run.diagnostics, _times(run)
    quantities = {"tilt": "tilt (°)", "twist": "twist (°)", "potential": style.potential_label(run)}
    panels = drawn.subplots(3, sharex=True)
    for axes, (key, title) in zip(panels, quantities.items(), strict=True):
        style.chart(axes, label if key == "potential" else "", title)
        for name in run.plan.output.probes:
            values = rows[f"probe_{name}_{key}"].round(6)
            marker = "o" if len(time) == 1 else None
            axes.plot(time, values, marker=marker, label=f"probe {style.literal(name)}")
    drawn.legend(handles=panels[0].lines, loc="outside upper center", ncols=3, frameon=False)
    return drawn


def meshes(run: Run) -> Figure:
    drawn, rows, (time, label) = style.figure(6, 4.5), run.diagnostics, _times(run)
    sizes, cores = drawn.subplots(2, sharex=True)
    style.chart(sizes, "", "vertices").step(time, rows["vertices"])
    sizes.set_ylim(bottom=0)
    lengths = rows["coherence_length"] / run.plan.physics.coefficients.length_unit
    style.chart(cores, label, style.with_unit("coherence length", run.units.length))
    cores.step(time, lengths)
    cores.set_ylim(bottom=0)
    return drawn


def all_histories(run: Run) -> dict[str, Figure]:
    drawn, order = {"energy": budget(run)}, run.diagnostics["max_eigenvalue"]
    if not run.config.material or np.ptp(order) > _NOTABLE * order.max():
        drawn["extremes"] = extremes(run)
    drawn |= {"flow": flow.history(run)} if run.has_velocity else {}
    drawn |= {"mesh": meshes(run)} if run.plan.adaptation else {}
    return drawn | ({"probes": probes(run)} if run.plan.output.probes else {})
