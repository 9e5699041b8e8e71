"""The hypotheses of the paper's lemma and theorems, evaluated for a config."""

import math
from dataclasses import dataclass

from lcsim.inputs.config.schema import Config


@dataclass(frozen=True)
class Hypothesis:
    result: str
    condition: str
    # With the relation that does hold between them.
    numbers: str
    holds: bool
    # What it means for a run if it does not hold.
    meaning: str
    # Whether the run itself is in doubt then, and not just a proof about it.
    is_critical: bool

    def explain(self) -> str:
        assumption = f"the paper's {self.result} result assumes {self.condition}"
        return f"{assumption}, and here {self.numbers}. {self.meaning}"


_OPPOSITES = {"≥": "<", ">": "≤", "<": "≥", "=": "≠"}
_MEANINGS = {
    "convexity": "A step may then gain energy: see if numerical_dissipation is negative.",
    "ellipticity": "The energy may then have no minimum, and the result depend on the mesh.",
    "permittivity": "Gauss's law may then become ill-posed. The run stops if it does.",
    "step": "That bound is sufficient, not needed: the energy balance is checked at every step.",
    "existence": "Then no proof says that each step has a solution. The run checks that.",
    "convergence": "That limits the proof, not the run: the energy balance holds as ever.",
}
_GRAVE = ("convexity", "ellipticity", "permittivity")


def hypotheses(config: Config) -> list[Hypothesis]:
    """None for a material: its scheme and its energy are outside the paper's theory."""
    p, scheme, d = config.parameters, config.scheme, config.d
    if p is None:
        return []
    found = []

    def require(
        result: str, condition: str, left: float, relation: str, right: float, topic: str = ""
    ) -> None:
        holds = {"≥": left >= right, ">": left > right, "<": left < right, "=": left == right}
        is_met, topic = holds[relation], topic or result
        numbers = f"{left:.4g} {relation if is_met else _OPPOSITES[relation]} {right:.4g}"
        if math.isinf(right) and not is_met:
            numbers = "there is no truncation, and so no R"
        if relation == "=" and not is_met:
            numbers = f"it is {left:.4g}"
        meaning, is_critical = _MEANINGS[topic], topic in _GRAVE
        found.append(Hypothesis(result, condition, numbers, is_met, meaning, is_critical))

    if scheme.type == "convex_splitting":
        require("convexity", "β1 ≥ max(|b|, a)", scheme.beta1 or 0, "≥", max(abs(p.b), p.a))
        require("convexity", "β2 ≥ max(|b|, c)", scheme.beta2 or 0, "≥", max(abs(p.b), p.c))
    if p.L2 or p.L3:
        require("ellipticity", "L2 + L3 ≥ 0", p.L2 + p.L3, "≥", 0)
    R = config.truncation.bound(d) if p.eps2 else 0.0
    anisotropy = abs(p.eps2) * R
    require("stability", "ε1 > |ε2|R", p.eps1, ">", anisotropy, "permittivity")
    if config.time.dt and not config.time.adaptive:
        elastic = p.L1 / (2 * d * abs(p.eps3)) if p.eps3 else math.inf
        margin = p.eps1 - anisotropy
        electric = margin / (3 * (p.eps1 + anisotropy * R)) if margin > 0 else 0.0
        condition = "Δt < min(L/(2d|ε3|), (ε1−|ε2|R)/(3(ε1+|ε2|R²)))"
        require("stability", condition, config.time.dt, "<", min(elastic, electric), "step")
    require("existence", "ε1 > |ε2|R + |ε3|", p.eps1, ">", anisotropy + abs(p.eps3))
    require("existence", "|ε3| < L/12", abs(p.eps3), "<", p.L1 / 12)
    require("convergence", "ε3 = 0", p.eps3, "=", 0)
    # The theorems are for a fluid at rest. Only what a run itself needs carries over to a flow.
    return [each for each in found if each.is_critical or not config.solves_for_flow]
