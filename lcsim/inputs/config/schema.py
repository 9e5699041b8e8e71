"""A whole config, and the defaults that depend on more than one of its sections."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import yaml
from pydantic import BeforeValidator, PrivateAttr, model_validator

from lcsim.errors import InputError
from lcsim.inputs.config.coefficients import Coefficients, from_material
from lcsim.inputs.config.fluid import check_directions, settle_viscosities, viscosities_of
from lcsim.inputs.document import Document, Key, Raw, RawMapping, fold
from lcsim.inputs.expressions import RESERVED, Expression
from lcsim.inputs.sections import conditions, numerics
from lcsim.inputs.sections.flow import Flow, as_flow
from lcsim.inputs.sections.material import Material, Parameters, Truncation
from lcsim.inputs.sections.mesh import Mesh
from lcsim.inputs.sections.optics import Optics
from lcsim.inputs.sections.signals import Potential, Schedule
from lcsim.inputs.sections.values import Formula, KeyProblem, Section, blame
from lcsim.inputs.viscosities import ESTIMATE, QUOTED, QianSheng

FORMAT_VERSION = 1
_AXES = {2: "x and y", 3: "x, y and z"}


class Config(Section):
    """A simulation."""

    constants: dict[str, Formula] = {}
    """Names for use in any number or expression."""
    mesh: Mesh
    parameters: Parameters | None = None
    material: Material | None = None
    flow: Annotated[Flow | None, BeforeValidator(as_flow)] = None
    truncation: Truncation = Truncation()
    initial: conditions.Initial | None = None
    exact: conditions.Exact | None = None
    boundary: dict[str, conditions.Side] = {}
    """Conditions by side. A named side replaces `all` whole."""
    electrodes: dict[str, conditions.Electrode] = {}
    """Named conductors, for a part of a side."""
    dielectrics: dict[str, conditions.Dielectric] = {}
    """Named regions without liquid crystal."""
    field: list[Potential] | None = None
    """A uniform applied field, in place of electrodes: d components, in V/m for a material."""
    magnetic_field: list[Potential] | None = None
    """B: d components, in tesla for a material. Each may depend on x, y, z and t."""
    time: numerics.Time
    scheme: numerics.Scheme = numerics.Scheme()
    solver: numerics.Solver = numerics.Solver()
    output: numerics.Output = numerics.Output()
    checkpoint: numerics.Checkpoint = numerics.Checkpoint()
    optics: Optics | None = None
    convergence: numerics.Convergence | None = None
    sweep: numerics.Sweep | None = None

    _document: Document = PrivateAttr(default_factory=lambda: Document("config", Path()))
    _lacking: list[Key] = PrivateAttr(default_factory=list)

    @classmethod
    def prepare(cls, data: RawMapping) -> RawMapping:
        # An x- key is a place to define YAML anchors.
        data = {key: value for key, value in data.items() if not fold(key).startswith("x-")}
        for key, value in data.items():
            if fold(key) == "boundary" and isinstance(value, dict):
                data[key] = {side: condition or {} for side, condition in value.items()}
        return data

    @model_validator(mode="after")
    def _complete(self) -> Config:
        self._check_sections()
        if self.flow and self.material:
            settle_viscosities(self.material)
        scheme, real = self.scheme, self.material is not None
        if real and "truncation" not in self.model_fields_set:
            self.truncation = Truncation(type="none")
        scheme.type = scheme.type or ("bdf2" if real else "convex_splitting")
        if scheme.type == "convex_splitting":
            bulk = self.material or self.parameters
            assert bulk is not None
            scheme.beta1 = max(abs(bulk.b), bulk.a) if scheme.beta1 is None else scheme.beta1
            scheme.beta2 = max(abs(bulk.b), bulk.c) if scheme.beta2 is None else scheme.beta2
        if scheme.lump_bulk is None:
            scheme.lump_bulk = real and not self.exact
        if scheme.quadrature is None:
            polynomial = real and self.truncation.type == "none" and not self.exact
            scheme.quadrature = 2 * scheme.degree + (0 if polynomial and scheme.lump_bulk else 2)
        if self.has_fixed_order and (obstacle := self.obstacle_to_fixed_order):
            raise KeyProblem(("material", "fixed_order"), f"{obstacle}. Change that, or remove it")
        if self.output.every is None:
            chosen = self.output.interval or self.output.times or self.time.steady
            # A material's adaptive steps are long, and a switching time is read off the snapshots.
            often = 1 if self.mesh.type == "interval" else 3
            self.output.every = 0 if chosen else often if real and self.time.adaptive else 10
        return self

    def _check_sections(self) -> None:
        if self.parameters and self.material:
            raise KeyProblem("material", "replaces 'parameters'. Keep one of them")
        if not (self.parameters or self.material):
            raise KeyProblem("parameters", "is missing. Add it, or a 'material'")
        if self.material and not self.mesh.unit:
            raise KeyProblem("mesh", "a material needs the mesh's 'unit': m, mm, um or nm")
        if not (self.initial or self.exact):
            raise KeyProblem("initial", "is missing. Add, say, 'initial: {twist: 0}'")
        for name in self.constants:
            if not name.isidentifier() or name in RESERVED:
                problem = (
                    "cannot name a constant. Use a word that is no variable or function, "
                    "here and in each formula that means it"
                )
                raise KeyProblem(("constants", name), problem)
        has_potential = self.electrodes or any(side.potential for side in self.boundary.values())
        if self.field is not None and self.exact:
            raise KeyProblem("exact", "works without a 'field'. Remove that, and put it into 'u'")
        if self.field is not None and has_potential:
            raise KeyProblem("field", "is the alternative to potentials. Keep it or them")
        for key, field in (("field", self.field), ("magnetic_field", self.magnetic_field)):
            if any(component.schedule.ever_floats for component in field or []):
                raise KeyProblem(key, "cannot float, as only a conductor can. Give numbers")
        if self.magnetic_field is not None:
            if self.material and self.material.delta_chi is None:
                problem = "is needed for a magnetic field. Add it, in SI; 5CB's is about 1.4e-6"
                raise KeyProblem(("material", "delta_chi"), problem)
            if self.parameters and self.parameters.chi is None:
                raise KeyProblem(("parameters", "chi"), "is needed for a magnetic field. Add it")
            if self.exact:
                raise KeyProblem("exact", "works without a magnetic field. Remove one of them")
        if self.exact and (self.dielectrics or self.time.steady or self.time.averaged):
            problem = "works without dielectrics, 'steady' and 'averaged'. Remove one of them"
            raise KeyProblem("exact", problem)

    def settled(self, axes: tuple[int, ...]) -> Config:
        """A copy with the defaults that need the mesh's axes, which a file tells only once read."""
        settled = self.model_copy(deep=True)
        settled._settle(axes)
        return settled

    def _settle(self, axes: tuple[int, ...]) -> None:
        flat = axes == (0, 1)
        if axes == (0, 2):
            self.mesh.plane = "xz"
        if adapt := self.mesh.adapt:
            adapt.tolerance = adapt.tolerance or (2e-4, 2e-3, 1e-2)[len(axes) - 1]
            adapt.max_vertices = adapt.max_vertices or (5_000, 20_000, 100_000)[len(axes) - 1]
        if self.parameters:
            self.parameters.d = self.parameters.d or (2 if flat else 3)
            if self.parameters.d == 2 and not flat:
                raise self.error(("parameters", "d"), "2 needs a 2D mesh in the x–y plane. Use 3")
        if self.flow:
            with blame(self._document):
                check_directions(self)
                _ = self.viscosities
        for key, orientation in self._orientations():
            with blame(self._document, *key):
                orientation.check_size(self.d)
            if orientation.Q is None and orientation.file is None and orientation.order is None:
                orientation.order = Expression.of(self.coefficients.order(self.d))
        for name, field in (("field", self.field), ("magnetic_field", self.magnetic_field)):
            if field is not None and len(field) != self.d:
                problem = f"has {len(field)} components. Give {self.d}, along {_AXES[self.d]}"
                raise self.error((name,), problem)

    def _orientations(self) -> Iterator[tuple[Key, conditions.Orientation]]:
        if self.initial and (self.initial.is_oriented or self.initial.random):
            yield ("initial",), self.initial
        if self.exact:
            yield ("exact",), self.exact
        for name, side in self.boundary.items():
            if side.anchoring and side.anchoring.type not in ("free", "initial"):
                yield ("boundary", name, "anchoring"), side.anchoring

    @property
    def d(self) -> int:
        return (self.parameters.d if self.parameters else None) or 3

    @property
    def has_fixed_order(self) -> bool:
        return bool(self.material and self.material.fixed_order)

    @property
    def other_orders(self) -> list[Key]:
        """The keys that prescribe an order other than the bulk's."""
        bulk = self.coefficients.order(self.d)
        given = ((key, each.order) for key, each in self._orientations() if each.order is not None)
        return [
            (*key, "order")
            for key, order in given
            if order.constant is None or abs(order.constant - bulk) > 0.01 * abs(bulk)
        ]

    @property
    def obstacle_to_fixed_order(self) -> str:
        """Only a bulk force that is taken at the nodes and at the new time exerts no torque."""
        if not self.scheme.lump_bulk:
            return "needs scheme.lump_bulk: true, without which it would lock the director"
        if self.scheme.type != "bdf2" and not self.time.steady:
            return f"needs scheme.type: bdf2, as it would brake the director in {self.scheme.type}"
        return ""

    @property
    def coefficients(self) -> Coefficients:
        given = self._given_coefficients
        return replace(given, eps3=0.0, eps4=0.0) if self.drops_polarisation else given

    @property
    def _given_coefficients(self) -> Coefficients:
        if self.material:
            return from_material(self.material, self.mesh.length_unit)
        assert self.parameters is not None
        others = {"d", "viscosities", "leslie"}
        return Coefficients(**self.parameters.model_dump(exclude=others, exclude_none=True))

    @property
    def viscosities(self) -> QianSheng:
        """In internal units, for a settled config. Without flow, a material's likely ones."""
        if self.parameters:
            return viscosities_of(self.parameters)
        assert (material := self.material)
        leslie, c = (
            material.viscosities or QUOTED.get(str(material.name), ESTIMATE),
            self._given_coefficients,
        )
        return leslie.scaled_to(material.gamma1 / c.stress_unit).for_order(c.order(3), 3)

    @property
    def velocities(self) -> list[Schedule]:
        """Each component of each sliding wall."""
        sides = self.boundary.values() if self.flow else ()
        return [component.schedule for side in sides for component in side.velocity or []]

    @property
    def is_stirred(self) -> bool:
        """Whether anything but the director drives a flow, so that there is no equilibrium."""
        if not self.flow:
            return False
        moves = any(
            each.varies_in_time or each.formulas[0].constant != 0 for each in self.velocities
        )
        return bool(moves or self.flow.activity or any(self.flow.pressure_gradient or []))

    @property
    def solves_for_flow(self) -> bool:
        return bool(self.flow) and (self.is_stirred or not self.time.steady)

    def unknowns_per_node(self, d: int) -> int:
        """In the liquid crystal: Q and the potential, and with flow the velocity and pressure."""
        return d * (d + 1) // 2 + (d + 1) * self.solves_for_flow

    @property
    def drops_polarisation(self) -> bool:
        """It is linear in the field, so its mean over a period vanishes."""
        alternates = any(signal.waveforms for signal in self.signals)
        return self.time.averaged and alternates and self._given_coefficients.is_polar

    @property
    def signals(self) -> list[Schedule]:
        """Every potential, or each component of the field."""
        given = [side.potential for side in self.boundary.values() if side.potential]
        given += [electrode.potential for electrode in self.electrodes.values()]
        return [potential.schedule for potential in [*given, *(self.field or [])]]

    @property
    def document(self) -> Document:
        return self._document

    @property
    def lacking(self) -> list[Key]:
        """In a config that is only imaged: the keys whose values are stand-ins, never shown."""
        return self._lacking

    def error(self, key: Key, problem: str) -> InputError:
        return self._document.error(key, problem)

    def as_dict(self, meaning: bool = False) -> RawMapping:
        context: Raw = "meaning" if meaning else None
        data = _plain(self.model_dump(by_alias=True, exclude_none=True, context=context))
        for *outer, name in self._lacking:
            (data[outer[0]] if outer else data).pop(name, None)
        return data

    def as_yaml(self) -> str:
        header = f"# lcsim config, format {FORMAT_VERSION}, with every default filled in\n"
        return header + yaml.safe_dump(
            self.as_dict(), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        )


def _plain(value: Raw) -> Raw:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
