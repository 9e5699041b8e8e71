"""What fills the cell: the paper's dimensionless parameters, or a material in SI units."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import PlainSerializer, PrivateAttr, WithJsonSchema, WrapValidator, model_validator

from lcsim.inputs.document import Raw, RawMapping, fold
from lcsim.inputs.sections.flow import Viscosities
from lcsim.inputs.sections.indices import Extinction, Index
from lcsim.inputs.sections.values import Integer, KeyProblem, Number, Point, Positive, Section
from lcsim.inputs.viscosities import Leslie, Miesowicz


def _as_leslie(values: list[float]) -> Leslie:
    if len(values) != 6:
        raise KeyProblem("leslie", f"has {len(values)} numbers. Give six, α1 to α6")
    if problem := Leslie(*values).broken_relation():
        raise KeyProblem("leslie", f"{problem}. Check the signs, and that they are α1 to α6")
    return Leslie(*values)


def _numbers_or_estimate(value: Raw, handler: Callable[[Raw], list[float]]) -> list[float] | str:
    if isinstance(value, str) and fold(value) == "estimate":
        return "estimate"
    return handler(value)


_LeslieSet = Annotated[
    Point,
    WrapValidator(_numbers_or_estimate),
    PlainSerializer(lambda value: value),
    WithJsonSchema({"type": ["array", "string"]}),
]


class Parameters(Section):
    """The paper's dimensionless coefficients."""

    a: Number
    """Bulk energy: a/2 tr Q²."""
    b: Number
    """Bulk energy: −b/3 tr Q³."""
    c: Number
    """Bulk energy: c/4 (tr Q²)². Positive."""
    A0: Number = 0.0
    """A constant added to the bulk energy density."""
    L1: Number
    """Elastic energy: L1/2 |∇Q|². Positive. The paper's `L` is accepted for it."""
    L2: Number = 0.0
    """Elastic energy: L2/2 |div Q|²."""
    L3: Number = 0.0
    """Elastic energy: L3/2 ∂i Qjk ∂k Qji."""
    eps1: Number
    """Isotropic permittivity. Positive."""
    eps2: Number
    """Dielectric anisotropy."""
    eps3: Number = 0.0
    """Polarisation."""
    chi: Number | None = None
    """Magnetic anisotropy: −chi/2 B·QB, for a `magnetic_field`."""
    viscosities: Viscosities | None = None
    """For `flow`: the viscosities beside that of the director."""
    leslie: Point | None = None
    """For `flow`, in place of `viscosities`: α1 to α6, of which only the ratios count."""
    d: Integer | None = None
    """The size of Q: 2 or 3. Default: 2 on a 2D mesh in the x–y plane, else 3."""

    @model_validator(mode="after")
    def _well_posed(self) -> Parameters:
        reasons = {
            "c": "the bulk energy has no lower bound",
            "L1": "the elastic energy does not control ∇Q",
            "eps1": "Gauss's law is not elliptic",
        }
        for name, reason in reasons.items():
            if (value := getattr(self, name)) <= 0:
                problem = f"is {value:g}, so {reason} and the problem is ill-posed"
                raise KeyProblem(name, f"{problem}. It must be positive: check its source")
        if self.d not in (None, 2, 3):
            raise KeyProblem("d", "must be 2 or 3")
        if self.leslie is not None:
            _as_leslie(self.leslie)
            if self.viscosities:
                raise KeyProblem("leslie", "is the alternative to 'viscosities'. Keep one of them")
        return self


# docs/materials.md says which numbers have a source, and which are only typical.
_BULK_5CB = {"a": -8.67e3, "b": 2.133e6, "c": 1.733e6}
NAMED_MATERIALS: dict[str, dict[str, float]] = {
    "5CB": {"K11": 6.2e-12, "K22": 3.9e-12, "K33": 8.2e-12, "gamma1": 0.0777}
    | {"eps_par": 18.5, "eps_perp": 7.0, "n_o": 1.540, "n_e": 1.724, **_BULK_5CB},
    "E7": {"K11": 10.64e-12, "K22": 5.18e-12, "K33": 16.5e-12, "gamma1": 0.2036}
    | {"eps_par": 19.54, "eps_perp": 5.17, "n_o": 1.5261, "n_e": 1.7497}
    | {"a": 6.4e4, "b": 1.28e6, "c": 0.8e6},
    "MBBA": {"K11": 5.3e-12, "K22": 2.2e-12, "K33": 7.45e-12}
    | {"eps_par": 4.7, "eps_perp": 5.4, "gamma1": 0.109, "n_o": 1.55, "n_e": 1.78, **_BULK_5CB},
    "ZLI-4792": {"K11": 13.2e-12, "K22": 6.5e-12, "K33": 18.3e-12, "gamma1": 0.123}
    | {"eps_par": 8.3, "eps_perp": 3.1, "n_o": 1.482, "n_e": 1.581, **_BULK_5CB},
    "MLC-6608": {"K11": 16.7e-12, "K22": 7.0e-12, "K33": 18.1e-12, "gamma1": 0.186}
    | {"eps_par": 3.6, "eps_perp": 7.8, "n_o": 1.4774, "n_e": 1.5590, **_BULK_5CB},
}
# Cauchy's coefficients for λ in µm, by Li and others. Each curve is shifted onto the index above.
DISPERSIONS: dict[str, dict[str, tuple[float, ...]]] = {
    "5CB": {"n_o": (1.5139, 0.0052, 0.0008), "n_e": (1.6708, 0.0081, 0.0024)},
    "E7": {"n_o": (1.4990, 0.0072, 0.0003), "n_e": (1.6933, 0.0078, 0.0028)},
    "MLC-6608": {"n_o": (1.4609, 0.0050), "n_e": (1.5359, 0.0070)},
}
DISPERSIONS |= {"MBBA": DISPERSIONS["E7"], "ZLI-4792": DISPERSIONS["MLC-6608"]}  # stand-ins
# Built-in values that earlier releases had. A run that was begun with them keeps them.
FORMER_VALUES: dict[str, dict[str, float]] = {"E7": {"n_o": 1.5182, "n_e": 1.7287}}
# Keys of other programs' files.
_OTHER_FLEXO = (
    "is a flexoelectric coefficient in another convention. Write e1 for splay and e3 for bend, "
    "in C/m, with P = e1 n div n + e3 (n·∇)n. Where bend is n × curl n, e3 changes its sign"
)
_OTHER_PITCH = "is the pitch in another program's convention. Write 'pitch', in metres"
_FOREIGN_KEYS = {"e11": _OTHER_FLEXO, "e33": _OTHER_FLEXO, "p0": _OTHER_PITCH}
_NUMBERED_ETA = (
    "is numbered in two ways in the literature. Write eta_a for a director across the plane of "
    "shear, eta_b for one along the flow, eta_c for one along the gradient, and eta_12"
)
_FOREIGN_KEYS |= {f"eta{gap}{k}": _NUMBERED_ETA for k in (1, 2, 3) for gap in ("", "_")}
_FOREIGN_KEYS["miesowicz"] = _NUMBERED_ETA
_ONE_LIST = "belongs in the list 'leslie', which has α1 to α6"
_FOREIGN_KEYS |= {f"alpha{gap}{k}": _ONE_LIST for k in range(1, 7) for gap in ("", "_")}
_FOREIGN_KEYS["activity"] = "belongs to the flow. Write 'flow: {activity: ...}'"
# Stands for gamma1 until α3 − α2 is known.
_FROM_LESLIE = 1.2345e300


class Material(Section):
    """A real substance, in SI units. Keys given beside `name` replace its values."""

    shorthand = "name"

    name: str | None = None
    """`5CB`, `E7`, `MBBA`, `ZLI-4792` or `MLC-6608`. Without one, give K11 to gamma1."""
    K11: Positive
    """Splay constant, N."""
    K22: Positive
    """Twist constant, N."""
    K33: Positive
    """Bend constant, N."""
    K24: Number | None = None
    """Saddle-splay constant, N, in −K24/2 div(n div n + n × curl n). Default: K22."""
    elasticity: Literal["cubic", "quartic"] | None = None
    """The form of the elastic energy in Q. Default: `cubic` if K11 < K22 + K33, else `quartic`."""
    eps_par: Positive
    """Relative permittivity along the director."""
    eps_perp: Positive
    """Relative permittivity across the director."""
    gamma1: Positive
    """Rotational viscosity, Pa s. With `leslie` it may be left out, as it is α3 − α2."""
    leslie: _LeslieSet | None = None
    """For `flow`: α1 to α6 in Pa s, or `estimate`. 5CB and MBBA have a set built in."""
    eta_a: Positive | None = None
    """In place of `leslie`: Miesowicz's viscosity with the director across the plane of shear."""
    eta_b: Positive | None = None
    """The same with the director along the flow, Pa s."""
    eta_c: Positive | None = None
    """The same with the director along the gradient of the velocity, Pa s."""
    eta_12: Number | None = None
    """Helfrich's viscosity for a director between those two, which is α1, Pa s."""
    a: Number = _BULK_5CB["a"]
    """Bulk coefficient, J/m³. The three set the order, and how far it yields. Default: 5CB's."""
    b: Number = _BULK_5CB["b"]
    """Bulk coefficient, J/m³. Positive: the energy has −b/3 tr Q³."""
    c: Positive = _BULK_5CB["c"]
    """Bulk coefficient, J/m³."""
    coherence_length: Positive | None = None
    """In m. It enlarges the cores of defects, by scaling a, b and c together."""
    fixed_order: bool | None = None
    """Hold the order, as Oseen–Frank theory does. It pins defects. Default: off, but on in fits."""
    e_flexo: Number = 0.0
    """One flexoelectric coefficient for both e1 and e3, C/m."""
    e1: Number | None = None
    """Flexoelectric coefficient of splay, C/m: P = e1 n div n + e3 (n·∇)n."""
    e3: Number | None = None
    """Flexoelectric coefficient of bend, C/m."""
    delta_chi: Number | None = None
    """Anisotropy of the magnetic susceptibility, in SI and by volume: about 1e-6."""
    pitch: Number | None = None
    """Cholesteric pitch, m. Positive is right-handed; 0 or `inf` is achiral."""
    n_o: Index | None = None
    """Ordinary refractive index: a number, values by wavelength, `{cauchy: [A, B]}` or a file."""
    n_e: Index | None = None
    """Extraordinary refractive index."""
    k_o: Extinction | None = None
    """Extinction coefficient across the director, the k of n + ik, in the forms of `n_o`."""
    k_e: Extinction | None = None
    """Extinction coefficient along the director."""

    _viscosity_origin: str = PrivateAttr("as given")

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        for key in data:
            if fold(key) in _FOREIGN_KEYS:
                raise KeyProblem(key, _FOREIGN_KEYS[fold(key)])
        data = {k: None if fold(k) == "pitch" and _is_infinite(v) else v for k, v in data.items()}
        name = next((value for key, value in data.items() if fold(key) == "name"), None)
        given = {fold(key): value for key, value in data.items() if value is not None}
        if isinstance(given.get("leslie"), list) and "gamma1" not in given:
            data["gamma1"] = _FROM_LESLIE
        if name is None:
            return data
        for known, values in NAMED_MATERIALS.items():
            if fold(known).replace("-", "") == re.sub("[- ]", "", fold(name)):
                return {**values, **data, "name": known}
        # A similar name is another substance, so none is suggested.
        problem = (
            f"unknown material '{name}'. Built in are {', '.join(NAMED_MATERIALS)}. For another, "
            "give K11, K22, K33, eps_par, eps_perp and gamma1 in place of the name"
        )
        raise KeyProblem("name", problem)

    @model_validator(mode="after")
    def _is_nematic(self) -> Material:
        self.pitch = self.pitch or None
        if self.b <= 0:
            problem = (
                f"is {self.b:g}, and must be positive: our convention is a/2 tr Q² − b/3 tr Q³ "
                "+ c/4 (tr Q²)². For a value from a program that writes + b/3, drop the minus sign"
            )
            raise KeyProblem("b", problem)
        if uniaxial_order(self.a, self.b, self.c, 3) == 0:
            limit = self.b**2 / (27 * self.c)
            problem = f"makes the material isotropic, as it is not below {limit:.4g}"
            raise KeyProblem("a", f"{problem}. Give a0 (T − T*) at a nematic temperature")
        for name in ("K11", "K22", "K33", "K24"):
            if abs(value := getattr(self, name) or 0) > 1e-6:
                raise KeyProblem(name, f"is in newtons. Write its unit: '{value:g} pN', or dyn")
        for name in ("e_flexo", "e1", "e3"):
            if abs(value := getattr(self, name) or 0) > 1e-6:
                raise KeyProblem(name, f"is in C/m. Write its unit, as in '{value:g} pC/m'")
        if abs(self.delta_chi or 0) > 0.01:
            problem = "is in SI, by volume: 4π times the cgs value. For 5CB it is about 1.4e-6"
            raise KeyProblem("delta_chi", problem)
        if self.elasticity == "cubic" and self.K11 >= self.K22 + self.K33:
            problem = "has no lower bound unless K11 < K22 + K33. Use 'quartic'"
            raise KeyProblem("elasticity", problem)
        if self.coherence_length and not 1e-10 <= self.coherence_length < 1e-3:
            raise KeyProblem("coherence_length", "is in metres. For 100 nm, write 1e-7")
        if self.coherence_length and self.fixed_order:
            problem = (
                "stiffens the order, and coherence_length softens it. Keep coherence_length if "
                "defects must move, and otherwise fixed_order"
            )
            raise KeyProblem("fixed_order", problem)
        if self.pitch is not None and abs(self.pitch) >= 0.1:
            raise KeyProblem("pitch", "is in metres. For 2 µm, write 2e-6; for no twist, 0")
        return self

    @model_validator(mode="after")
    def _has_one_set_of_viscosities(self) -> Material:
        if not isinstance(self.leslie, list):
            return self
        leslie = _as_leslie(self.leslie)
        if leslie.is_off(self.gamma1) and self.gamma1 != _FROM_LESLIE:
            problem = f"is {self.gamma1:.4g} Pa s, but α3 − α2 of 'leslie' is {leslie.gamma1:.4g}"
            raise KeyProblem("gamma1", f"{problem}. Correct one, or {self._as_miesowicz(leslie)}")
        for name in (name for name in Miesowicz._fields if getattr(self, name) is not None):
            problem = "is the alternative to 'leslie'"
            raise KeyProblem(name, f"{problem}. Remove it, or {self._as_miesowicz(leslie)}")
        self.gamma1 = float(f"{leslie.gamma1:.14g}")
        return self

    @staticmethod
    def _as_miesowicz(leslie: Leslie) -> str:
        values = {"gamma1": leslie.gamma1, **leslie.miesowicz._asdict()}
        keys = ", ".join(f"{name}: {value:.5g}" for name, value in values.items())
        return f"write the same set as keys that can be varied one by one: {keys}"

    @property
    def viscosity_origin(self) -> str:
        return self._viscosity_origin

    @property
    def viscosities(self) -> Leslie | None:
        """If all five are known."""
        if isinstance(self.leslie, list):
            return Leslie(*self.leslie)
        shear = [getattr(self, name) for name in Miesowicz._fields]
        return None if None in shear else Leslie.of(Miesowicz(*shear), self.gamma1)

    @property
    def is_quartic(self) -> bool:
        # At the limit itself, rounding must not choose the form that is barely bounded.
        return self.elasticity == "quartic" or self.K11 >= (self.K22 + self.K33) * (1 - 1e-12)

    @property
    def saddle_splay(self) -> float:
        return self.K22 if self.K24 is None else self.K24

    @property
    def flexoelectricity(self) -> tuple[float, float]:
        e1, e3 = (self.e_flexo if e is None else e for e in (self.e1, self.e3))
        return e1, e3


def _is_infinite(value: object) -> bool:
    return fold(value).lstrip("+-−.") in ("inf", "infinity", "infinite", "∞")


class Truncation(Section):
    """The operator T that keeps the permittivity ε1 I + ε2 T(Q) positive."""

    shorthand = "type"

    type: Literal["smooth_clip", "arctan", "radial", "none"] = "smooth_clip"
    """Without a `truncation` section: `smooth_clip` for parameters, `none` for a material."""
    R: Positive = 2.0
    """The bound on |T(Q)|."""
    steepness: Positive = 5.0
    """How sharply `smooth_clip` turns."""

    def bound(self, d: int) -> float:
        """The R with which the paper's theorems hold."""
        if self.type == "smooth_clip":
            return self.R + d / (self.steepness * math.pi)
        return math.inf if self.type == "none" else self.R


def uniaxial_bulk_energy(a: float, b: float, c: float, d: int, order: float) -> float:
    square, cube = order**2 * (d - 1) / d, order**3 * (d - 1) * (d - 2) / d**2
    return a / 2 * square - b / 3 * cube + c / 4 * square**2


def uniaxial_order(a: float, b: float, c: float, d: int) -> float:
    """The S for which S (n nᵀ − I/d) has the least bulk energy. For d = 3 it has the sign of b."""
    if d == 2:
        return math.sqrt(max(-2 * a / c, 0))
    root = math.sqrt(max(b * b - 24 * a * c, 0))
    order = (b + root if b >= 0 else b - root) / (4 * c)
    return order if uniaxial_bulk_energy(a, b, c, d, order) < 0 else 0.0
