"""Warnings about where an adapting mesh gave less than was asked of it."""

from collections.abc import Iterator, Mapping

from lcsim.inputs.plan import Plan
from lcsim.results.diagnostics import Columns
from lcsim.simulation.adaptation.torque import LEAST_TURN, torque_warning


def shortfalls(
    plan: Plan, rows: Columns, slack: float, memory: Mapping[str, float], failures: list[str]
) -> Iterator[str]:
    rules, unit = plan.adaptation, plan.physics.coefficients.length_unit
    assert rules
    more = f"Raise mesh.adapt.max_vertices, now {rules.max_vertices:,}"
    cores = rows["coherence_length"][-1 if rules.is_steady else 0 :] / unit
    if cores.max() > 1.01 * rules.core:
        length = f" {plan.units.length}".rstrip()
        is_by_size = cores.max() <= 1.01 * rules.min_size / rules.cells_per_core
        used = f"{'up to ' * (len(cores) > 1)}{cores.max():.3g}{length}"
        fix = "Lower mesh.adapt.min_size" if is_by_size else more
        softer = (
            f"A field moves the order {(cores.max() / rules.core) ** 2:,.1f} times as far as it "
            "should, which shifts thresholds. "
        ) * bool(rows["electric"].any() or "magnetic" in rows)
        yield (
            "the cores of defects are enlarged to what the mesh resolves: the coherence length is "
            f"{used}, not {rules.core:.3g}{length}. "
            "Defects move freely, but their energy is lower and their speed differs, by the "
            f"logarithm of that ratio. {softer}{fix}."
        )
    slack = slack if rules.is_steady else max(slack, memory.get("slack", 1.0))
    if slack > 1.5:
        yield (
            f"the budget of vertices allowed a tolerance of {slack * rules.tolerance:.2g} only, "
            f"not {rules.tolerance:g}. {more}."
        )
    if memory.get("unsettled"):
        yield (
            "the state and its mesh had not settled on each other when the run ended: a defect or "
            "wall may still be on its way. Go on from it with initial.from, or follow the dynamics."
        )
    if memory.get("angle_left", 0) > 2 * LEAST_TURN:
        yield f"{torque_warning(memory['angle_left'])} Start it turned that way."
    if failures:
        yield (
            f"remeshing failed {len(failures)} time(s), and the mesh before was kept "
            f"({failures[-1]}). The result may be less accurate than mesh.adapt asks."
        )
