"""A finished run in words and numbers, for the terminal and the report."""

import math

import numpy as np

from lcsim.inputs.config.coefficients import from_material
from lcsim.inputs.config.hypotheses import hypotheses
from lcsim.inputs.config.schema import Config
from lcsim.inputs.sections.material import Material
from lcsim.results.run import Run

Facts = list[tuple[str, str]]

_NEGLIGIBLE = 1e-5


def duration(seconds: float, with_tenths: bool = True) -> str:
    if seconds < 99.5:
        return f"{seconds:.{int(with_tenths and seconds < 9.95)}f} s"
    if seconds < 3599.5:
        return "{} min {:02} s".format(*divmod(round(seconds), 60))
    return "{} h {:02} min".format(*divmod(round(seconds / 60), 60))


def wall_time(timings: dict[str, float]) -> str:
    """The total and its parts, which are rounded so that they add up to it."""
    total, parts = timings["total"], ("setup", "solve", "monitor", "output")
    tick = 0.1 if total < 9.95 else 1 if total < 3599.5 else 60
    # Output takes the rest: the last snapshot and checkpoint come after the last step.
    ends = np.minimum(np.cumsum([*(timings.get(name, 0) for name in parts[:-1]), total]), total)
    exact = np.diff(ends, prepend=0) / tick
    ticks = np.floor(exact)  # what is left over goes to the largest remainders
    ticks[np.argsort(ticks - exact, kind="stable")[: round(total / tick - ticks.sum())]] += 1
    spent = tick * ticks
    told = (f"{name} {duration(s, tick < 1)}" for name, s in zip(parts, spent, strict=True))
    return f"{duration(spent.sum(), tick < 1)} ({', '.join(told)})"


def hypothesis_rows(config: Config) -> list[tuple[str, str, str]]:
    """Those that hold. A note or a warning says what each of the others means."""
    return [(h.result, h.condition, h.numbers) for h in hypotheses(config) if h.holds]


def enlarged_core(material: Material) -> str:
    """What `material.coherence_length` changes."""
    assert material.coherence_length
    own = from_material(material.model_copy(update={"coherence_length": None}), 1.0)
    ratio = material.coherence_length / own.coherence_length(3)
    return (
        f"the coherence length is {material.coherence_length * 1e9:.3g} nm, {ratio:.3g} times the "
        "material's own. The bulk order, elastic constants and thresholds stay. A half defect has "
        f"{math.pi / 4 * math.log(ratio):.2g} K less energy per length, and less drag; a field or "
        f"a distortion moves the order {ratio**2:.3g} times as much."
    )


def _adaptation(run: Run) -> Facts:
    rows, units = run.diagnostics, run.units
    changes, moved = np.count_nonzero(rows["transfer"]), rows["transfer"].sum()
    return [
        ("mesh", f"{rows['vertices'][-1]:,} vertices, at most {rows['vertices'].max():,}"),
        ("remeshing", f"{changes} new mesh(es) changed the energy by {moved:.3g} {units.energy}"),
        ("coherence length", f"{run.coherence_length():.3g} {units.length}"),
    ]


def percent(part: float) -> str:
    return f"{float(f'{100 * part:.2g}'):g}%"


def without_backflow(speed_up: float, consequence: str = "") -> str:
    size = (
        f"about {speed_up:.2g} times as fast"
        if speed_up > 1.5
        else f"about {speed_up - 1:.0%} faster"
    )
    size = size if speed_up > 1.01 else "under 1% faster"
    return (
        f"backflow is left out. By a rough estimate it would make the director of this cell {size}"
        f"{consequence}. Set 'flow: true' to include it"
    )


def _flow(run: Run) -> Facts:
    rows, is_real = run.diagnostics, bool(run.config.material)
    speeds, unit = rows["max_speed"], " m/s" * is_real
    fastest = f"{speeds[-1]:.4g}{unit} at the end"
    facts = [
        (
            "fastest flow",
            fastest + f", and {speeds.max():.4g}{unit} at most" * (not run.units.counts_steps),
        )
    ]
    newtons = [" N/m²", " N/m", " N"][run.dimension - 1] * is_real
    for wall in (name[6:-2] for name in rows if name.startswith("force_") and name.endswith("_x")):
        force = np.array([rows[f"force_{wall}_{letter}"][-1] for letter in "xyz"[: run.d]])
        force = np.where(np.abs(force) > 1e-7 * np.abs(force).max(), force, 0.0)
        facts.append(
            (f"force on {wall}", f"({', '.join(f'{each:.4g}' for each in force)}){newtons}")
        )
    return facts


def _about(part: float) -> str:
    return f"about {percent(part)}" if part > _NEGLIGIBLE else f"under {percent(_NEGLIGIBLE)}"


def outcome(run: Run) -> Facts:
    rows, info = run.diagnostics, run.info
    unit = run.units.energy
    steps, timings = int(rows["step"][-1]), info["timings"]
    counted = f"{steps} step{'s' * (steps != 1)}"
    reached = (
        f"{'a steady flow' if run.has_velocity else 'equilibrium'} after {counted}"
        if run.units.counts_steps
        else f"t = {rows['time'][-1]:g} after {counted}"
    )
    facts = [
        ("reached", reached if run.status == "complete" else f"step {steps} ({run.status})"),
        ("energy", f"{rows['energy'][0]:.6g} → {rows['energy'][-1]:.6g} {unit}"),
        ("largest entry of Q", f"{rows['max_entry'].max():.4g}"),
        ("least permittivity", f"{rows['min_permittivity'].min():.4g}"),
    ]
    facts += _flow(run) if run.has_velocity else []
    if "vertices" in rows and len(run.steps):
        facts += _adaptation(run)
    if material := run.config.material:
        facts += [("enlarged cores", enlarged_core(material))] if material.coherence_length else []
    if "relative_balance_error" in info:
        closes = f"closes to {info['relative_balance_error']:.1e} of the largest energy term"
        facts.insert(2, ("energy balance", closes))
    if found := info.get("error_in_Q"):
        text = f"{_about(found['last'])} from the mesh"
        if found["largest"] > max(1.5 * found["last"], _NEGLIGIBLE):
            text += f", and {_about(found['largest'])} on the way"
        facts.insert(3, ("error in Q", f"{text}; lcsim verify tells more"))
    if steps and "total" in timings:
        iterations = rows["iterations"][1:].mean()
        fallback = (
            f"; {info['newton_steps']} steps by Newton"
            if info["newton_steps"] and "Newton" not in info["solver"]
            else ""
        )
        facts.append(("solver", f"{info['solver']}, {iterations:.1f} iterations a step{fallback}"))
        facts.append(("wall time" + " of all jobs" * (info["jobs"] > 1), wall_time(timings)))
    return facts
