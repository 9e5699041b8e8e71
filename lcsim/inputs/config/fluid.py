"""The viscosities with which a config flows, and whether its other keys agree with flow."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lcsim.inputs.sections.material import Material, Parameters, uniaxial_order
from lcsim.inputs.sections.values import KeyProblem
from lcsim.inputs.viscosities import ESTIMATE, QUOTED, Leslie, Miesowicz, QianSheng

if TYPE_CHECKING:
    from lcsim.inputs.config.schema import Config

_NEGATIVE = "the dissipation can be negative, since this set breaks"
_CHECK_ORDER = "Check the signs, and that they are α1 to α6 in that order"
_CHECK_NAMES = (
    "Check the units, and that eta_b has the director along the flow and eta_c along the gradient: "
    "authors differ on which is η1"
)


def settle_viscosities(material: Material) -> None:
    """Fills in what a built-in set or the estimate supplies, so that the results keep it."""
    given = [name for name in Miesowicz._fields if getattr(material, name) is not None]
    if not isinstance(material.leslie, list) and len(given) < 4:
        if material.leslie is None and material.name not in QUOTED:
            raise KeyProblem(
                ("material", Miesowicz._fields[0] if given else "leslie"),
                "flow needs five viscosities. Give 'leslie', α1 to α6; or all of eta_a, eta_b, "
                "eta_c and eta_12 beside gamma1; or, to estimate those that you lack from gamma1, "
                "'leslie: estimate'",
            )
        known = ESTIMATE if material.leslie else QUOTED[str(material.name)]
        origin = "an estimate from gamma1 alone, by the ratios of 5CB and MBBA"
        if not material.leslie:
            origin = f"a commonly quoted set for {material.name}, scaled to gamma1"
        material._viscosity_origin = origin + f", but for {', '.join(given)}" * bool(given)
        for name, value in known.scaled_to(material.gamma1).miesowicz._asdict().items():
            setattr(material, name, getattr(material, name) if name in given else value)
    material.leslie = material.leslie if isinstance(material.leslie, list) else None
    leslie = material.viscosities
    assert leslie
    for flaw in leslie.flaws():
        key, fix = ("leslie", _CHECK_ORDER) if material.leslie else (given[-1], _CHECK_NAMES)
        raise KeyProblem(("material", key), f"{_NEGATIVE} {flaw}. {fix}")


def viscosities_of(p: Parameters) -> QianSheng:
    """For a settled d. The paper's unit of time makes μ1 = 1."""
    assert p.d
    S, key = uniaxial_order(p.a, p.b, p.c, p.d), "leslie" if p.leslie else "viscosities"
    if given := p.viscosities:
        found = QianSheng(1.0, given.mu2, given.beta1, given.beta4, given.beta56)
    elif p.leslie and S > 0:
        found = Leslie(*p.leslie).scaled_to(2 * S**2).for_order(S, p.d)
    elif p.leslie:
        problem = f"describes a nematic, and this bulk has the order {S:.3g}. Give 'viscosities'"
        raise KeyProblem(("parameters", key), problem)
    else:
        problem = "is needed for flow. Add, say, 'viscosities: {beta4: 2, mu2: -1}', or 'leslie'"
        raise KeyProblem(("parameters", key), problem)
    for flaw in found.flaws(S, p.d):
        fix = _CHECK_ORDER if p.leslie else "Raise beta4, or make mu2 smaller"
        raise KeyProblem(("parameters", key), f"{_NEGATIVE} {flaw}. {fix}")
    return found


def check_directions(config: Config) -> None:
    """Once d is settled."""
    assert config.flow
    along = ", ".join("xyz"[: config.d - 1]) + f" and {'xyz'[config.d - 1]}"
    vectors = {("boundary", name, "velocity"): s.velocity for name, s in config.boundary.items()}
    vectors[("exact", "velocity")] = config.exact and config.exact.velocity  # type: ignore[index, assignment]
    vectors[("flow", "pressure_gradient")] = config.flow.pressure_gradient  # type: ignore[index, assignment]
    for key, vector in vectors.items():
        if vector is not None and len(vector) != config.d:
            raise KeyProblem(key, f"has {len(vector)} components. Give {config.d}, along {along}")
    if config.d == 2 and "z" in config.flow.sealed:
        raise KeyProblem(("flow", "sealed"), "with d = 2 nothing flows along z. Remove it")
    if config.exact and config.exact.velocity is None:
        raise KeyProblem(("exact", "velocity"), "is needed with flow. Add it, and a 'pressure'")
