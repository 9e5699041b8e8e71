"""The `optics` section: the light, and what it passes beside the liquid crystal."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import (
    PlainValidator,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    WithJsonSchema,
    model_serializer,
    model_validator,
)

from lcsim.inputs.document import Raw, RawMapping, fold
from lcsim.inputs.sections.indices import GREEN, Extinction, Index
from lcsim.inputs.sections.values import (
    Count,
    CountOrZero,
    KeyProblem,
    NotNegative,
    Number,
    Positive,
    Section,
    to_number,
)

_SPELLINGS = {"polarizer": "polariser", "analyzer": "analyser"}
_SPELLINGS |= {"polarizer_index": "polariser_index", "polarizers": "polarisers"}
# Naming one of these, even as 0 or as an empty list, makes the stack a real one.
_TELLING = ("incidence", "below", "above")
# Version 0.2 stored all of these with every run, whether they had been named or not.
_ONCE_STORED = {*_TELLING, "wavelength", "illuminant", "polariser", "polariser_index"}
_ONCE_STORED |= {"azimuth", "focus", "method"}


def _number_or(*words: str) -> PlainValidator:
    def validate(value: Raw, info: ValidationInfo) -> float | str:
        if fold(value) in words:
            return fold(value)
        try:
            return to_number(value, info)
        except ValueError:
            raise ValueError(f"expected a number, or one of {', '.join(words)}") from None

    return PlainValidator(validate)


_EITHER = WithJsonSchema({"type": ["number", "string"]})
Filter = Annotated[float | str, _number_or("left", "right", "none"), _EITHER]
Wavelength = Annotated[float | str, _number_or("white"), _EITHER]


class Layer(Section):
    """A plate or a coating. All but a coating are thick, and give no fringes of their own."""

    shorthand = "type"

    type: Literal["glass", "coating", "a_plate", "c_plate"]
    """An `a_plate` has its optic axis in its plane, and a `c_plate` along z."""
    n: Index = 1.5
    """The index; of a retarder, the ordinary one."""
    k: NotNegative = 0.0
    """A coating's extinction coefficient."""
    n_e: Index | None = None
    """A retarder's extraordinary index, with its `thickness`."""
    thickness: Positive | None = None
    """In m."""
    retardation: Number | None = None
    """(n_e − n) × thickness in m, in place of those two. It is negative for a negative plate."""
    angle: Number = 0.0
    """Of an A plate's optic axis, in degrees from x."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        return {"n" if fold(key) == "n_o" else key: value for key, value in data.items()}

    @model_validator(mode="after")
    def _is_complete(self) -> Layer:
        for key, longest in (("thickness", 0.1), ("retardation", 1e-3)):
            if abs(getattr(self, key) or 0) >= longest:
                raise KeyProblem(key, "is in metres. Write its unit, as in '275 nm'")
        if self.k and self.type != "coating":
            raise KeyProblem("k", "only a coating may absorb. Give it to a layer of that type")
        if self.type == "coating" and not self.thickness:
            raise KeyProblem("thickness", "is missing. A coating needs one")
        if not self.type.endswith("plate"):
            if self.n_e or self.retardation:
                raise ValueError(f"{self.type} is isotropic. Use an a_plate or a c_plate")
        elif (self.retardation is None) == (self.n_e is None) or (self.n_e and not self.thickness):
            raise ValueError("give either 'retardation', or 'n_e' and 'thickness'")
        return self


class Mirror(Section):
    """A metal on top of the stack. `mirror: true` is a perfect one."""

    n: Index | None = None
    """Its index."""
    k: NotNegative = 0.0
    """Its extinction coefficient."""

    @model_validator(mode="after")
    def _has_both(self) -> Mirror:
        if (self.n is None) != (self.k == 0):
            raise ValueError("give both 'n' and 'k' of the metal. 'mirror: true' has no loss")
        return self


class Optics(Section):
    """Defaults for `lcsim optics`. The light goes up along z."""

    wavelength: Wavelength = GREEN
    """In m, or `white`."""
    illuminant: str = "D65"
    """Of white light: a CIE illuminant, such as `D65`, `A`, `E`, `FL2` or `LED-B3`."""
    polariser: Filter = 0.0
    """Degrees from x; `left` or `right` for circular light; `none` for unpolarised."""
    analyser: Filter | None = None
    """Likewise. `none` passes all light. Default: crossed."""
    polarisers: Literal["laminated", "beam"] | None = None
    """On the outer faces, or free and normal to the light. See [the stack](optics.md#the-stack)."""
    extinction_ratio: Positive | None = None
    """Of each polariser: the power that it passes over the power that leaks. Default: no leak."""
    polariser_index: Positive = 1.5
    """That of laminated sheets, which decides how far they uncross in oblique light."""
    incidence: Number = 0.0
    """Degrees from z, in the ambient medium."""
    azimuth: Number = 0.0
    """Of the way that the light goes, in degrees from x."""
    ambient: Positive | None = None
    """The index on both sides. Default: air, with glass on each side that names no layers."""
    below: list[Layer] = []
    """From the polariser up to the liquid crystal. An empty list is no layer at all."""
    above: list[Layer] = []
    """From the liquid crystal up to the analyser, or to the mirror."""
    mirror: Mirror | None = None
    """Makes the cell reflective: the analyser then stands in the light that comes back."""
    n_o: Index | None = None
    """In place of the material's ordinary index."""
    n_e: Index | None = None
    """In place of its extraordinary index."""
    k_o: Extinction | None = None
    """In place of its extinction coefficient across the director."""
    k_e: Extinction | None = None
    """In place of that along the director."""
    inclusions: Index | None = None
    """The index of holes and dielectrics within the layer. Default: the liquid crystal's mean."""
    thickness: Positive | None = None
    """Of the liquid crystal, in m. Default: the mesh's."""
    na: Positive | None = None
    """The numerical aperture of an objective, which turns diffraction on."""
    focus: Number = 0.0
    """The plane that it is focused on, in m above the middle of the liquid crystal."""
    condenser: NotNegative | None = None
    """The numerical aperture of a condenser. Default: one plane wave lights the cell."""
    condenser_rings: Count | None = None
    """The rings of rays that fill its aperture. Default: more until the picture settles."""
    method: Literal["auto", "jones", "berreman", "beam", "rcwa"] = "auto"
    """`auto` chooses by what is asked and by the director."""
    walk_off: bool | None = None
    """Let `beam` follow the extraordinary ray's sideways drift. Default: on in a real stack."""
    harmonics: CountOrZero | None = None
    """The highest order that `rcwa` follows. Default: more until the orders settle."""
    pixels: Count | None = None
    """Across the liquid crystal. Default: 96, or as many as the director and diffraction need."""
    layers: Count | None = None
    """Along z. Default: 1000 in 1D, 200 in 2D and 64 in 3D, or more for a fine structure."""

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        data = {_SPELLINGS.get(fold(key), key): value for key, value in data.items()}
        if data.keys() >= _ONCE_STORED and "polarisers" not in data:
            data |= {key: None for key in _TELLING if str(data[key]) in ("0.0", "[]")}
        flags: RawMapping = {"true": {}, "yes": {}, "false": None, "no": None}
        return {k: flags.get(fold(v), v) if fold(k) == "mirror" else v for k, v in data.items()}

    def names(self, key: str) -> bool:
        return key in self.model_fields_set

    @model_serializer(mode="wrap")
    def _as_named(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> RawMapping:
        """What is not named must stay so when it is read again."""
        data = dump(self)
        if info.context == "meaning":
            return data
        unnamed = [key for key in _TELLING if not self.names(key)]
        unnamed += [key for key in ("azimuth", "focus") if not data[key]]  # or it looks like 0.2's
        data |= dict.fromkeys(unnamed)
        return {
            key: value for key, value in data.items() if value is not None or not info.exclude_none
        }

    @model_validator(mode="after")
    def _is_possible(self) -> Optics:
        if not isinstance(self.wavelength, str) and not 1e-8 <= self.wavelength < 1e-1:
            raise KeyProblem("wavelength", "is in metres. Write its unit, as in '550 nm'")
        if not abs(self.incidence) < 90:
            raise KeyProblem("incidence", "is in degrees from z. Give less than 90")
        for key in ("thickness", "focus"):
            if abs(getattr(self, key) or 0) >= 0.5:
                raise KeyProblem(key, "is in metres. Write its unit, as in '5 um'")
        if self.na and self.na > (self.ambient or 1):
            problem = "cannot exceed the index around the objective. Give its oil's as 'ambient'"
            raise KeyProblem("na", problem)
        room = (self.ambient or 1) * (1 - math.sin(math.radians(abs(self.incidence))))
        if self.condenser and self.condenser > room:
            problem = (
                f"is {self.condenser:g}, and at most {room:.3g} of an aperture reaches the cell"
            )
            fix = "Lower it or the incidence" if self.incidence else "Give its oil's as 'ambient'"
            raise KeyProblem("condenser", f"{problem}. {fix}")
        if (self.condenser_rings or 0) > 100:
            raise KeyProblem("condenser_rings", "counts rings, not rays. Give 100 or less")
        if self.extinction_ratio and self.extinction_ratio <= 1:
            problem = "is the power that passes over the power that leaks. For 1000:1, write 1000"
            raise KeyProblem("extinction_ratio", problem)
        return self
