"""A nematic's five viscosities, in the forms of Leslie, of Miesowicz, and of Qian and Sheng."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

# Parodi's relation may be off by this part of γ1, and a second value of γ1 by the next.
_ROUNDING, _ROUNDING_OF_GAMMA1 = 0.02, 0.01


class Miesowicz(NamedTuple):
    """Of a shear whose director is held: across its plane, along the flow, along the gradient."""

    eta_a: float
    eta_b: float
    eta_c: float
    eta_12: float


class QianSheng(NamedTuple):
    """The power lost is μ1 N:N + μ2 N:A + β1 (Q:A)² + β4 A:A + β56 tr(QA²)."""

    mu1: float
    mu2: float
    beta1: float
    beta4: float
    beta56: float

    def of_strains(self, S: float, d: int) -> dict[str, float]:
        """The power over A:A, with Q following freely, for each kind of strain of a uniaxial Q."""
        _, mu2, beta1, beta4, beta56 = self
        rest = beta4 - mu2**2 / (4 * self.mu1)
        if d == 2:
            return {"β4": rest, "β4 + β1 S²/2": rest + beta1 * S**2 / 2}
        return {
            "β4 − β56 S/3": rest - beta56 * S / 3,
            "β4 + β56 S/6": rest + beta56 * S / 6,
            "β4 + β56 S/3 + 2 β1 S²/3": rest + (beta56 * S + 2 * beta1 * S**2) / 3,
        }

    def shear_viscosities(self, S: float, d: int) -> tuple[float, float]:
        """About the least, with a director that follows, and the greatest, with a held one."""
        strains = self.of_strains(S, d).values()
        held = (S * self.mu1**0.5 + abs(self.mu2) / (2 * self.mu1**0.5)) ** 2
        return min(strains) / 2, (max(strains) + held) / 2

    def flaws(self, S: float, d: int) -> Iterator[str]:
        for name, value in self.of_strains(S, d).items():
            if not value > 0:
                bound = self.mu2**2 / (4 * self.mu1)
                yield f"{name} > μ2²/4μ1, since {value + bound:.4g} ≤ {bound:.4g} at S = {S:.3g}"


class Leslie(NamedTuple):
    a1: float
    a2: float
    a3: float
    a4: float
    a5: float
    a6: float

    @classmethod
    def of(cls, shear: Miesowicz, gamma1: float) -> "Leslie":
        """Parodi's relation gives the sixth."""
        eta_a, eta_b, eta_c, eta_12 = shear
        a2, a3, a4 = (eta_b - eta_c - gamma1) / 2, (eta_b - eta_c + gamma1) / 2, 2 * eta_a
        return cls(eta_12, a2, a3, a4, 2 * eta_c + a2 - a4, 2 * eta_b - a3 - a4)

    @property
    def gamma1(self) -> float:
        return self.a3 - self.a2

    @property
    def gamma2(self) -> float:
        return self.a3 + self.a2

    @property
    def miesowicz(self) -> Miesowicz:
        mean = self.a4 / 2 + (self.a5 + self.a6 + self.gamma1) / 4
        return Miesowicz(self.a4 / 2, mean + self.gamma2 / 2, mean - self.gamma2 / 2, self.a1)

    def scaled_to(self, gamma1: float) -> "Leslie":
        return Leslie(*(each * gamma1 / self.gamma1 for each in self))

    def for_order(self, S: float, d: int) -> QianSheng:
        """Those that give Leslie's dissipation at Q = S (n nᵀ − I/d)."""
        both = self.a5 + self.a6
        mu1, beta4 = self.gamma1 / (2 * S**2), self.a4 + both / d
        return QianSheng(mu1, self.gamma2 / S, self.a1 / S**2, beta4, both / S)

    def is_off(self, gamma1: float) -> bool:
        return abs(gamma1 - self.gamma1) > _ROUNDING_OF_GAMMA1 * abs(self.gamma1)

    def broken_relation(self) -> str:
        if not self.gamma1 > 0:
            return f"breaks the inequality γ1 = α3 − α2 > 0, as that is {self.gamma1:.4g}"
        if abs(self.a6 - self.a5 - self.gamma2) > _ROUNDING * self.gamma1:
            sides = f"{self.gamma2:.4g} and {self.a6 - self.a5:.4g}"
            return f"breaks Parodi's relation α2 + α3 = α6 − α5, whose sides are {sides}"
        return ""

    def flaws(self) -> Iterator[str]:
        """Leslie's own inequalities, then those for the order and the biaxiality of Q."""
        stretch, bound = (
            3 * self.a4 + 2 * (self.a1 + self.a5 + self.a6),
            self.gamma2**2 / self.gamma1,
        )
        for name, left, right in (
            ("α4 > 0", self.a4, 0.0),
            ("2α4 + α5 + α6 > γ2²/γ1", 2 * self.a4 + self.a5 + self.a6, bound),
            ("3α4 + 2(α1 + α5 + α6) > 0", stretch, 0.0),
            ("2α4 > γ2²/γ1, which Q's biaxiality needs", 2 * self.a4, bound),
            ("3α4 + 2(α1 + α5 + α6) > 3γ2²/2γ1, which Q's order needs", stretch, 1.5 * bound),
        ):
            if not left > right:
                yield f"{name}: the sides are {left:.4g} and {right:.4g}"


# In Pa s. Both sets are commonly quoted, and neither was traced to its measurement.
QUOTED = {
    "5CB": Leslie(-6.0e-3, -81.2e-3, -3.6e-3, 65.2e-3, 64.0e-3, -20.8e-3),
    "MBBA": Leslie(-18.1e-3, -110.4e-3, -1.1e-3, 82.6e-3, 77.9e-3, -33.6e-3),
}


def _mean(sets: Sequence[Leslie]) -> Leslie:
    return Leslie(*np.mean([each.scaled_to(1.0) for each in sets], axis=0).tolist())


# For a material of which only γ1 is known: the mean ratios of those to their γ1.
ESTIMATE = _mean(list(QUOTED.values()))
