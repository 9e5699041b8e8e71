"""Warnings about a valid problem whose answer may not be the one that its author expects."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.cell.nodal import describe_pattern, patterns_of
from lcsim.inputs.config.hypotheses import hypotheses
from lcsim.inputs.config.plausibility import absurd_numbers
from lcsim.inputs.config.schema import Config
from lcsim.inputs.drives.variation import Drives
from lcsim.inputs.plan import FixedSteps, Plan, Steady
from lcsim.inputs.sections.material import Material, Parameters
from lcsim.inputs.sections.mesh import Mesh
from lcsim.results.analysis.description import enlarged_core
from lcsim.simulation.setup.case import Case, drives_of
from lcsim.simulation.setup.limits import about_the_budget
from lcsim.simulation.setup.memory import shortage
from lcsim.simulation.setup.plausibility import implausible_values
from lcsim.simulation.setup.sampled_start import warnings_about_sampling
from lcsim.simulation.setup.shape_advice import guessed_shapes, refined_polygons
from lcsim.simulation.setup.unused_keys import unused_keys

_THICKEST = 5e-4  # metres


def notes_for(case: Case) -> list[str]:
    unmet = (h for h in hypotheses(case.config) if not (h.holds or h.is_critical))
    notes, material = [hypothesis.explain() for hypothesis in unmet], case.config.material
    if material and material.coherence_length:
        notes.append(enlarged_core(material))
    if case.stands_for:
        notes.append(
            "this mesh was not built. The conditions were tried on one of "
            f"{case.layout.geometry.cell_count:,} cells, so the sizes above of round or finely "
            "repeated regions and electrodes are rough. A run checks them again."
        )
    return [f"note: {note}" for note in (*notes, *guessed_shapes(case))]


def warnings_for(case: Case, ranks: int = 1, on_this_node: int = 1) -> list[str]:
    config, layout = case.config, case.layout
    lacking = shortage(config, case.size, ranks, on_this_node)
    return [
        *(h.explain() for h in hypotheses(config) if h.is_critical and not h.holds),
        *[f"{lacking}."] * bool(lacking),
        *about_the_budget(config),
        *(warning for reading in config.document.readings for warning in reading.warnings),
        *implausible_values(case),
        *unused_keys(config),
        *(config.document.message(("mesh", "path"), each) for each in layout.geometry.warnings),
        *layout.warnings,
        *(() if case.stands_for else refined_polygons(case)),
        *(_about_parameters(config, config.parameters, layout) if config.parameters else ()),
        *_about_electrodes(layout),
        *_about_files(layout),
        *(warnings_about_sampling(layout) if config.time.end == 0 and not case.stands_for else ()),
        *(_about_material(config.material, layout, config.mesh) if config.material else ()),
        *(_about_fixed_order(config) if config.has_fixed_order else ()),
        *_about_timing(case.plan, layout),
    ]


def warnings_about_the_start(case: Case) -> list[str]:
    """Those that bear on a state that is only imaged."""
    config, layout = case.config, case.layout
    return [
        *(warning for reading in config.document.readings for warning in reading.warnings),
        *(config.document.message(key, problem) for key, problem in absurd_numbers(config)),
        *(config.document.message(("mesh", "path"), each) for each in layout.geometry.warnings),
        *layout.warnings,
        *refined_polygons(case),
        *_about_files(layout),
        *(warnings_about_sampling(layout) if config.time.end == 0 else ()),
        *(_about_size(layout, config.mesh) if config.mesh.unit else ()),
    ]


def _about_parameters(config: Config, p: Parameters, layout: Layout) -> Iterator[str]:
    if config.d == 2:
        is_positive = min(p.L2, p.L3) > -p.L1
    else:
        is_positive = -p.L1 < p.L3 < 2 * p.L1 and p.L1 + 5 * p.L2 / 3 + p.L3 / 6 > 0
    is_loose = layout.ranks.any(layout.anchor_of[layout.nodes_of(layout.wall)] < 0)
    if is_loose and not is_positive and layout.geometry.dimension > 1:
        yield (
            "with these L2 and L3 the elastic energy density can be negative, and not every side "
            "is strongly anchored: the problem may be ill-posed. Anchor all sides, or raise L1."
        )
    order = config.initial.order if config.initial else None
    if config.d == 3 and order and not layout.ranks.any(~(order(layout.xyz) < 0)):
        yield (
            "the initial order is negative, as it is by default for b < 0. The director in the "
            "results, the leading eigenvector, is then any direction across the given one."
        )


def _about_files(layout: Layout) -> Iterator[str]:
    for key, given in patterns_of(layout):
        for warning in describe_pattern(layout, given)[1]:
            yield layout.document.message((*key, "file"), warning)


def _about_electrodes(layout: Layout) -> Iterator[str]:
    conductors, ranks = layout.conductors, layout.ranks
    is_on = {each: layout.is_on(each.facets) for each in conductors}
    for first, second in combinations(conductors, 2):
        if first.key[:1] == ("electrodes",) and ranks.any(is_on[first] & is_on[second]):
            yield f"the electrodes {first.name} and {second.name} touch; the later one holds."
    touched = [ranks.union(layout.piece[conductor.facets]) for conductor in conductors]
    if len(touched) > 1 and len(met := np.concatenate(touched)) == len(np.unique(met)):
        yield (
            "the electrodes lie on separate pieces of the mesh, and the space between those "
            "carries no field. Close the gap, or mesh it as a dielectric."
        )


def _about_size(layout: Layout, mesh: Mesh) -> Iterator[str]:
    if layout.geometry.extent.max() * mesh.length_unit < 2e-9:
        yield f"the mesh is smaller than a molecule. Its lengths are in {mesh.unit}."
    if (thickness := layout.thickness * mesh.length_unit) > _THICKEST:
        yield (
            f"the liquid crystal is {thickness:g} m thick, and cells are a few µm. "
            f"The mesh's lengths are in {mesh.unit}: check mesh.unit."
        )


def _about_material(material: Material, layout: Layout, mesh: Mesh) -> Iterator[str]:
    conductors = [each for each in layout.conductors if not each.potential.always_floats]
    is_alone = len(conductors) == 1 and not any(material.flexoelectricity)
    if is_alone and not conductors[0].potential.varies_in_space:
        yield f"only {conductors[0].name} has a potential, so there is no field. Ground a side."
    yield from _about_size(layout, mesh)
    if layout.flows and (leslie := material.viscosities) and leslie.gamma2 > 0:
        yield (
            "with these viscosities the fluid is thicker along the director than across it "
            "(eta_b > eta_c), as for molecules that are discs. For rods, check whether the two "
            "are swapped."
        )
    K24 = material.saddle_splay
    holds = {
        "≤ 2 K11": K24 <= 2 * material.K11,
        "≤ 2 K22": K24 <= 2 * material.K22,
        "≥ 0": K24 >= 0,
    }
    if broken := [f"K24 {bound}" for bound, is_met in holds.items() if not is_met]:
        yield (
            f"these elastic constants break Ericksen's inequality {' and '.join(broken)}"
            + ", as the saddle-splay constant K24 is K22 unless given" * (material.K24 is None)
            + ". Where the anchoring is not strong, the director may then distort by itself. "
            "Unless that is meant, change material.K24, or anchor every side strongly."
        )


def _about_fixed_order(config: Config) -> Iterator[str]:
    for key in config.other_orders:
        yield config.document.message(
            key,
            "is not the bulk's, at which material.fixed_order holds the order, so the energies "
            "mean little. Remove one of the two",
        )


def _about_timing(plan: Plan, layout: Layout) -> Iterator[str]:
    stepping = plan.stepping
    if isinstance(stepping, Steady):
        signals = drives_of(layout)
        velocities = [each for wall in layout.walls for each in wall.velocity]
        anchorings = [anchor.anchoring for anchor in layout.anchors]
        if any(signal.waveforms for signal in signals):
            yield (
                "a steady state takes a waveform's value at t = 0. For its mean square, "
                "set time.averaged: true."
            )
        elif any(each.varies_in_time for each in (*signals, *velocities)) or any(
            each.varies_in_time for each in anchorings
        ):
            yield "a condition varies in time, and the steady state takes its value at t = 0."
    elif isinstance(stepping, FixedSteps) and stepping.count:
        drives = Drives(layout, plan.physics.coefficients)
        for key in drives.unresolved(stepping.dt, stepping.dt * stepping.count):
            yield layout.document.message(
                key,
                "changes too fast for these steps, so the run will miss part of it. "
                "Reduce time.dt, or set time.adaptive: true",
            )
