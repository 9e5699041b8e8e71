"""A case in words and numbers, before it is run."""

import math
from collections.abc import Callable

import numpy as np

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.inputs.config.coefficients import VACUUM_PERMEABILITY, VACUUM_PERMITTIVITY
from lcsim.inputs.method import Scale
from lcsim.results.analysis.description import Facts
from lcsim.simulation.setup.case import Case
from lcsim.simulation.setup.memory import memory_needed, ranks_needed

# What a cluster usually has for each core, and the fewest cells that keep a rank busy.
_BYTES_A_RANK, _CELLS_A_RANK = 2e9, 50_000


def _counts(case: Case) -> tuple[str, int, int, int]:
    """Of vertices, cells and unknowns, after a word if they are not exact."""
    layout, geometry, size = case.layout, case.layout.geometry, case.stands_for
    if size is None:
        return "", geometry.vertex_count, geometry.cell_count, layout.unknowns
    vertices, nodes = (math.prod(k * n + 1 for n in size.counts) for k in (1, layout.degree))
    volumes = geometry.volumes()
    filled = volumes[layout.region == LIQUID_CRYSTAL].sum() / volumes.sum()
    unknowns = nodes * (1 + filled * (case.config.unknowns_per_node(layout.d) - 1))
    return "about ", round(vertices), round(size.cells), round(unknowns)


def _ranks(case: Case) -> str:
    """For a mesh that is worth sharing among many."""
    if (most := int(case.size.cells / _CELLS_A_RANK)) < 16:
        return ""
    fewest, each = (
        ranks_needed(case.config, case.size, _BYTES_A_RANK),
        f"{_BYTES_A_RANK / 1e9:g} GB",
    )
    if fewest is None:
        return f"the first needs more than {each}, however many there are"
    return f"at least {fewest:,} with {each} each; up to about {max(most, fewest):,} gain speed"


def problem(case: Case, ranks: int) -> Facts:
    config, layout, geometry = case.config, case.layout, case.layout.geometry
    time, seconds = config.time, f" {case.plan.units.time}".rstrip()
    need = memory_needed(config, case.size, ranks)
    memory = f"roughly {need.busiest / 1e9:.1f} GB a rank, on {ranks} rank"
    memory += f"s: {need.on_a_node(ranks) / 1e9:.1f} GB in all" * (ranks > 1)
    memory += ", if the mesh grows to its budget" * bool(config.mesh.adapt)
    if time.steady:
        stepping = "steady state"
    elif time.end == 0:
        stepping = "no steps: the initial state, with its potential"
    elif time.adaptive:
        stepping = f"to {time.end:g}{seconds} in adaptive steps, {config.scheme.type}"
    else:
        steps = f"{time.step_count} steps of {time.dt:g}{seconds}"
        stepping = f"to {time.end:g}{seconds} in {steps}, {config.scheme.type}"
    stepping += ", waveforms by their mean square" * time.averaged
    potentials = ", ".join(conductor.name for conductor in layout.conductors)
    potentials = "a uniform applied field" if config.field else potentials
    anchors = ", ".join(f"{anchor.name} ({anchor.anchoring.type})" for anchor in layout.anchors)
    about, vertices, cells, unknowns = _counts(case)
    nodes = layout.node_count * vertices // geometry.vertex_count
    truncation: str = config.truncation.type
    if truncation != "none":
        truncation += f", R = {config.truncation.R:g}"
    if truncation.startswith("smooth_clip"):
        bound = config.truncation.bound(config.d)
        truncation += f" (it tends to {bound:.4g}, the R of the hypotheses)"
    adapts = ""
    if adapt := case.plan.adaptation:
        adapts = (
            f"to a tolerance of {adapt.tolerance:g}, with up to {adapt.max_vertices:,} vertices"
        )
    facts = [
        ("mesh", f"{geometry.dimension}D, {about}{vertices:,} vertices, {cells:,} cells"),
        ("adapts", adapts),
        ("unknowns", f"{about}{unknowns:,} (d = {config.d}, degree {layout.degree})"),
        ("memory", memory),
        ("ranks", _ranks(case)),
        ("time", stepping),
        ("solver", case.plan.method.describe(Scale(nodes, geometry.dimension, ranks))),
        ("truncation", truncation),
        ("periodic", ", ".join("xyz"[geometry.axes[axis]] for axis in layout.periodic_axes)),
        ("potential", potentials or "none: no applied field"),
        ("floating", ", ".join(c.name for c in layout.conductors if c.potential.ever_floats)),
        ("magnetic field", "applied" * bool(layout.magnetic_field)),
        ("anchoring", anchors or "none: every side is free"),
    ]
    return [(label, text) for label, text in facts if text]


def material(case: Case) -> Facts:
    config, layout, m = case.config, case.layout, case.config.material
    if m is None:
        return []
    c = config.coefficients
    S = c.order(3)
    coherence = c.coherence_length(3) * c.length_unit
    thickness = np.ptp(layout.filled_box, axis=0)[-1] * c.length_unit

    def by_mode(form: str, of_constant: Callable[[float], float]) -> str:
        modes = {"splay": m.K11, "twist": m.K22, "bend": m.K33}
        return ", ".join(f"{name} {form.format(of_constant(K))}" for name, K in modes.items())

    relaxation = by_mode("{:.3g} ms", lambda K: 1e3 * m.gamma1 * (thickness / math.pi) ** 2 / K)
    facts = [("order S", f"{S:.4f}"), ("coherence length", f"{coherence * 1e9:.3g} nm")]
    if m.fixed_order:
        facts = [("order S", f"{S:.4f}, held fixed")]
    if anisotropy := VACUUM_PERMITTIVITY * abs(m.eps_par - m.eps_perp):
        volts = by_mode("{:.3f} V", lambda K: math.pi * math.sqrt(K / anisotropy))
        facts.append(("threshold voltage", volts))
    across = f"for {thickness * 1e6:.4g} µm along {'xyz'[layout.geometry.axes[-1]]}"
    if m.delta_chi:
        k, chi = math.pi / thickness, abs(m.delta_chi)
        teslas = by_mode("{:.4g} T", lambda K: k * math.sqrt(VACUUM_PERMEABILITY * K / chi))
        facts.append(("threshold field", teslas))
    facts += [("elastic energy", "quartic in Q")] * m.is_quartic
    return [*facts, ("switching time", f"{relaxation} (field off, {across})")]
