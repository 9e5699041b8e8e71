"""What a run with flow takes its fluid and its walls to be."""

from collections.abc import Iterator

from lcsim.inputs.cell.walls import at_rest, unheld_axes
from lcsim.simulation.setup.case import Case

_VERBS = {"slides": "slides", "slip": "lets the fluid slip", "open": "is open"}


def _viscosities(case: Case) -> Iterator[str]:
    config = case.config
    if config.material and (leslie := config.material.viscosities):
        alphas = ", ".join(f"{1e3 * each:.4g}" for each in leslie)
        yield f"α1 to α6 = {alphas} mPa s: {config.material.viscosity_origin}"
        shear = (f"{name} = {1e3 * each:.4g}" for name, each in leslie.miesowicz._asdict().items())
        yield f"so gamma1 = {1e3 * leslie.gamma1:.4g}, {', '.join(shear)} mPa s"
    else:
        values = ", ".join(f"{k} = {each:.4g}" for k, each in config.viscosities._asdict().items())
        is_scaled = bool(config.parameters and config.parameters.leslie)
        yield values + ": from 'leslie', scaled to the paper's unit of time" * is_scaled


def _fluxes(case: Case) -> Iterator[str]:
    layout, flow = case.layout, case.config.flow
    assert flow
    ends = [axis for k, axis in enumerate(layout.geometry.axes) if k not in layout.periodic_axes]
    unheld, gradient = unheld_axes(layout), flow.pressure_gradient or [0.0] * layout.d
    for axis in (axis for axis in range(layout.d) if axis not in ends or gradient[axis]):
        if (letter := "xyz"[axis]) in flow.sealed:
            yield f"along {letter} it is sealed: no body of fluid has a net flux"
        elif axis in unheld:
            yield f"along {letter} no wall holds it, so its mean velocity is taken as zero"
        else:
            pushes = f"{gradient[axis]:g}" + " Pa/m" * bool(case.config.material)
            yield f"along {letter} the net flux is free, under a pressure gradient of {pushes}"


def flow_facts(case: Case) -> list[str]:
    """All ranks call this together."""
    layout, flow = case.layout, case.config.flow
    if not flow:
        return []
    sides = [f"{wall.name} {_VERBS[wall.kind]}" for wall in layout.walls]
    if layout.ranks.count(at_rest(layout)):
        sides.append(f"{'other' if sides else 'all'} walls are at rest, and do not slip")
    kind = "extensile" if flow.activity > 0 else "contractile"
    facts = [*_viscosities(case), "; ".join(sides), *_fluxes(case)]
    facts += [f"it is active and {kind}, with ζ = {flow.activity:g}"] * bool(flow.activity)
    facts += ["nothing stirs it, so at equilibrium it rests"] * (not case.config.solves_for_flow)
    return list(filter(None, facts))
