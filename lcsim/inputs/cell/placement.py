"""Where on the mesh each of a config's conditions holds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np

from lcsim.errors import suggestion
from lcsim.inputs.cell.averaging import average
from lcsim.inputs.cell.layout import LIQUID_CRYSTAL, Anchor, Conductor, Layout, Start, Wall
from lcsim.inputs.cell.walls import with_walls
from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Key, fold
from lcsim.inputs.expressions import Expression
from lcsim.inputs.sections.conditions import Anchoring, Orientation, Side, describe_point
from lcsim.inputs.sections.signals import Schedule, constantly
from lcsim.mesh import periodicity
from lcsim.mesh.sampling import Placed, cells_around, placed
from lcsim.mesh.simplices import Geometry, embed, in_chunks, rows_in
from lcsim.tensors import Array

# As Gmsh calls them, by dimension.
_ENTITIES = ("Point", "Curve", "Surface", "Volume")


def place(config: Config, geometry: Geometry) -> Layout:
    """For a config that is settled on this mesh's axes. Of a part, all ranks call this together."""
    return _Placement(config, geometry).layout()


class _Placement:
    def __init__(self, config: Config, geometry: Geometry) -> None:
        self.config, self.geometry, self.ranks = config, geometry, geometry.ranks
        self.nodes = geometry.nodes(config.scheme.degree)
        self.warnings: list[str] = []
        self.sides = dict(geometry.sides)
        self.region = np.zeros(len(geometry.cells), dtype=np.int32)
        self.wall = geometry.exterior  # the boundary of the liquid crystal
        self._place_dielectrics()
        filled = geometry.cells[self.region == LIQUID_CRYSTAL]
        self.has_q = geometry.marked(filled, config.scheme.degree)
        self.conductors: list[Conductor] = []
        self.anchors: list[Anchor] = []
        self.walls: list[Wall] = []
        self.periodic_axes = self._periodic_axes()
        self._place_sides()
        self._place_electrodes()
        if config.exact and not self.conductors:  # u needs its constant from somewhere
            facet = geometry.first_outer_facet()
            self._add_conductor("gauge", (), facet, constantly(config.exact.u))

    def layout(self) -> Layout:
        config, geometry = self.config, self.geometry
        try:
            master = periodicity.masters(geometry, self.nodes, self.periodic_axes)
        except ValueError as error:
            key = ("mesh", "periodic") if config.mesh.periodic else ("boundary",)
            raise config.error(key, str(error)) from None
        orientation = config.exact or config.initial
        assert orientation is not None
        given = None if config.exact else config.initial
        layout = Layout(
            geometry=geometry,
            degree=config.scheme.degree,
            d=config.d,
            bulk_order=config.coefficients.order(config.d),
            nodes=self.nodes,
            region=self.region,
            has_q=self.has_q,
            sides=self.sides,
            wall=self.not_periodic(self.wall),
            conductors=self.conductors,
            anchors=self.anchors,
            field=[component.schedule for component in config.field or []],
            magnetic_field=[component.schedule for component in config.magnetic_field or []],
            length_unit=config.mesh.length_unit if config.mesh.unit else None,
            periodic_axes=self.periodic_axes,
            master=master,
            start=Start(("initial" if given else "exact",), orientation, given),
            probe_names=list(config.output.probes),
            probes=_probes(config, geometry, self.region),
            document=config.document,
            warnings=self.warnings,
        )
        _check_floating(layout)
        layout = with_walls(layout, config, self.walls) if config.flow else layout
        return _averaged(layout, config) if config.time.averaged else layout

    def _find(self, name: str, key: Key, kind: str) -> Array:
        g = self.geometry
        known = self.sides if kind == "side" else g.regions
        found = _lookup(name, known, g.side_numbers if kind == "side" else g.region_numbers)
        if found is None:
            problem = f"unknown {kind} '{name}' for this mesh. {self._why_unknown(name, kind)}"
            raise self.config.error(key, problem)
        if kind == "side" and found in g.loose_sides:
            problem = (
                f"'{found}' is not joined to the cells that it touches, near "
                f"{g.loose_sides[found]}. Mesh it with them. In Gmsh, use BooleanFragments, "
                "or embed it with 'Curve In Surface' or 'Surface In Volume'"
            )
            raise self.config.error(key, problem)
        return known[found]

    def _why_unknown(self, name: str, kind: str) -> str:
        g, path = self.geometry, self.config.mesh.path
        is_foreign = path is not None and path.suffix.lower() not in (".geo", ".msh")
        if is_foreign and not (g.sides if kind == "side" else g.regions):
            what = "facets or nodes" if kind == "side" else "cells"
            return f"The file has no named set of {what}. Make one in its mesher, and export again"
        if is_foreign:
            return suggestion(name, [*self.sides, "all"] if kind == "side" else g.regions)
        facets, cells = (f"Physical {_ENTITIES[g.dimension + k]}" for k in (-1, 0))
        if kind == "region":
            start = f"The file has no groups of cells: add a {cells}, or say" if path else "Say"
            where = f"{start} where it is, with 'where'"
            return suggestion(name, g.regions) if g.regions else where
        if _lookup(name, g.regions, {}):
            fix = f"A side is a {facets}"
            if g.dimension < 3:
                higher = f"Physical {_ENTITIES[g.dimension + 1]}"
                fix += f". If the model is not {g.dimension}D, add a {higher}"
                fix += ": Gmsh saves only what is in a group"
            return f"It is a group of the {g.dimension}D mesh's cells. {fix}"
        if not g.sides:
            return (
                f"The file has no groups of facets. Name each side with a {facets}, and the cells "
                f"with a {cells}. In format 2.2, Mesh.SaveAll drops all groups"
            )
        return suggestion(name, [*self.sides, "all"])

    def _select(self, where: Expression, simplices: Array, key: Key) -> Array:
        def at_centre_and_corners(some: Array) -> Array:
            centres = self.geometry.centres(some)
            if not np.isfinite(values := where(centres)).all():
                point = describe_point(centres[~np.isfinite(values)][0])
                raise self.config.error((*key, "where"), f"is not finite at {point}. Correct it")
            corners = embed(self.geometry.points[some], self.geometry.axes).swapaxes(0, 1)
            return np.column_stack([values, *map(where, 0.999 * corners + 0.001 * centres)]) != 0

        chosen = in_chunks(at_centre_and_corners, simplices)
        if self.ranks.any(chosen != chosen[:, :1]):
            problem = "cuts through cells, so its edge moves to the nearest mesh lines"
            self.warnings.append(self.config.document.message((*key, "where"), problem))
        return chosen[:, 0]

    def _place_dielectrics(self) -> None:
        cells, dielectrics = self.geometry.cells, self.config.dielectrics
        for number, (name, dielectric) in enumerate(dielectrics.items(), start=1):
            key = ("dielectrics", name)
            if dielectric.where:
                self.region[self._select(dielectric.where, cells, key)] = number
            else:
                self.region[self._find(name, key, "region")] = number
        if not dielectrics:
            return
        if not self.ranks.any(self.region == LIQUID_CRYSTAL):
            raise self.config.error(("dielectrics",), "fill the whole mesh. Leave some cells out")
        self.wall = self.geometry.boundary(self.region == LIQUID_CRYSTAL)
        for number, name in enumerate(dielectrics, start=1):
            if not self.ranks.any(self.region == number):
                raise self.config.error(("dielectrics", name), "covers no cell. Check its 'where'")
            own = self.geometry.boundary(self.region == number)
            self.sides.setdefault(name, own[rows_in(own, self.wall)])

    def _periodic_axes(self) -> list[int]:
        geometry, axes = self.geometry, set()
        for letter in self.config.mesh.periodic:
            if "xyz".index(letter) not in geometry.axes:
                own = " and ".join("xyz"[axis] for axis in geometry.axes)
                problem = f"the mesh does not extend along {letter}, only along {own}"
                fix = "Name those of its own directions in which it repeats, if any"
                raise self.config.error(("mesh", "periodic"), f"{problem}. {fix}")
            axes.add(geometry.axes.index("xyz".index(letter)))
        for name, side in self.config.boundary.items():
            if side.periodic:
                facets = self._facets(name, ("boundary", name))
                on_ends = partial(periodicity.on_end_planes, geometry, facets)
                across = [on_ends(axis) for axis in range(geometry.dimension)]
                if self.ranks.any(~np.any(across, axis=0)):
                    problem = "a periodic side must be a flat face of the mesh's bounding box"
                    raise self.config.error(("boundary", name), problem)
                axes |= {axis for axis, found in enumerate(across) if self.ranks.any(found)}
        return sorted(axes)

    def _facets(self, name: str, key: Key) -> Array:
        facets = self.geometry.exterior if fold(name) == "all" else self._find(name, key, "side")
        if not self.ranks.count(facets):
            raise self.config.error(key, "touches no facet of the mesh. Check the physical group")
        return facets

    def not_periodic(self, facets: Array) -> Array:
        for axis in self.periodic_axes:
            facets = facets[~periodicity.on_end_planes(self.geometry, facets, axis)]
        return facets

    def _place_sides(self) -> None:
        boundary = dict(self.config.boundary)
        everywhere = next((name for name in boundary if fold(name) == "all"), "all")
        default = boundary.pop(everywhere, None)
        named = {name: self._facets(name, ("boundary", name)) for name in boundary}
        taken = np.concatenate([self.wall[:0], *named.values()])
        exterior = self.geometry.exterior
        outer, wall = (self.not_periodic(f[~rows_in(f, taken)]) for f in (exterior, self.wall))
        if self.config.exact and default is None:
            default = Side.model_validate({"potential": 0, "anchoring": "initial"})
        if default and not default.periodic:
            self._place(everywhere, default, outer, wall)
        for name, side in boundary.items():
            if side.periodic:
                continue
            facets = self.not_periodic(named[name])
            on_wall = facets[self._touch_liquid_crystal(facets)]
            if side.potential and not self.ranks.count(facets):
                problem = "is periodic, so it can have no potential"
                fix = "Use another side, or a 'field', or do not join this one"
                raise self.config.error(("boundary", name), f"{problem}. {fix}")
            if side.anchoring and side.anchoring.type != "free" and not self.ranks.count(on_wall):
                problem = "touches no facet of the liquid crystal, or is periodic. Use another side"
                raise self.config.error(("boundary", name, "anchoring"), problem)
            if self.config.flow and (side.velocity or side.flow) and not self.ranks.count(on_wall):
                problem = "touches no facet of the liquid crystal, or is periodic. Use another side"
                problem += ", or the name of the dielectric that does" * bool(
                    self.config.dielectrics
                )
                key = ("boundary", name, "velocity" if side.velocity else "flow")
                raise self.config.error(key, problem)
            self._place(name, side, facets, on_wall)
            self._warn_of_dropped(name, side, default)

    def _touch_liquid_crystal(self, facets: Array) -> Array:
        if not self.config.dielectrics:
            return np.ones(len(facets), dtype=bool)
        is_inside = self.has_q[facets].all(axis=1) & ~rows_in(facets, self.geometry.exterior)
        return rows_in(facets, self.wall) | is_inside

    def _place(self, name: str, side: Side, outer: Array, wall: Array) -> None:
        key: Key = ("boundary", name, "potential")
        if side.potential and self.ranks.count(outer):
            self._add_conductor(name, key, outer, side.potential.schedule)
        if self.config.flow and self.ranks.count(wall):
            self._add_wall(name, side, wall)
        anchoring, exact = side.anchoring, self.config.exact
        if anchoring is None or anchoring.type == "free" or not self.ranks.count(wall):
            return
        key = ("boundary", name, "anchoring")
        if exact and not anchoring.is_weak:
            orientation = {field: getattr(exact, field) for field in Orientation.model_fields}
            key, anchoring = ("exact",), Anchoring.model_construct(**orientation)
        self.anchors.append(Anchor(name, key, wall, anchoring))

    def _add_wall(self, name: str, side: Side, facets: Array) -> None:
        key, unit = ("boundary", name), self.config.coefficients.length_unit
        if side.flow == "slip" or side.flow == "open":
            self.walls.append(Wall(name, key, facets, side.flow, [], unit))
        elif side.velocity and not self.config.exact:
            velocity = [component.schedule for component in side.velocity]
            self.walls.append(Wall(name, key, facets, "slides", velocity, unit))

    def _add_conductor(self, name: str, key: Key, facets: Array, potential: Schedule) -> None:
        """With an exact solution, a condition says only where its values are imposed."""
        if self.config.exact:
            key, potential = ("exact", "u"), constantly(self.config.exact.u)
        self.conductors.append(Conductor(name, key, facets, potential))

    def _warn_of_dropped(self, name: str, side: Side, default: Side | None) -> None:
        if default is None or not (side.potential or side.anchoring or side.velocity or side.flow):
            return
        is_loose = self.config.flow and (default.velocity or default.flow in ("slip", "open"))
        if is_loose and not (side.velocity or side.flow):
            key, meaning = "flow", "no_slip"
        elif default.potential and not (side.potential or side.insulating):
            key, meaning = "potential", "insulating"
        elif default.anchoring and default.anchoring.type != "free" and not side.anchoring:
            key, meaning = "anchoring", "free"
        else:
            return
        fix = f"Repeat the {key} here, or confirm with '{key}: {meaning}'"
        problem = f"replaces 'all' whole, so this side is {meaning}. {fix}"
        self.warnings.append(self.config.document.message(("boundary", name), problem))

    def _place_electrodes(self) -> None:
        for name, electrode in self.config.electrodes.items():
            key = ("electrodes", name)
            if any(conductor.name == name for conductor in self.conductors):
                raise self.config.error(key, "has the name of a side with a potential. Rename it")
            facets = self.not_periodic(self._facets(electrode.side, (*key, "side")))
            if electrode.where:
                facets = facets[self._select(electrode.where, facets, key)]
            if not self.ranks.count(facets):
                problem = "touches no facet. Check its side and 'where', or refine the mesh"
                raise self.config.error(key, problem)
            self._add_conductor(name, (*key, "potential"), facets, electrode.potential.schedule)


def _check_floating(layout: Layout) -> None:
    if not any(each.potential.ever_floats for each in layout.conductors):
        return
    is_on = {each: layout.joined(layout.is_on(each.facets)) for each in layout.conductors}
    for first, second in permutations(is_on, 2):
        if first.potential.ever_floats and layout.ranks.any(is_on[first] & is_on[second]):
            problem = f"floats, but touches {second.name}, which would short it. Leave a gap"
            raise layout.document.error(first.key, problem)


def _lookup(name: str, known: Mapping[str, Array], numbers: Mapping[str, str]) -> str | None:
    """The known name that a name in any letter case, or a number, stands for."""
    alike = [candidate for candidate in known if fold(candidate) == fold(name)]
    return name if name in known else alike[0] if len(alike) == 1 else numbers.get(name)


def _probes(config: Config, geometry: Geometry, region: Array) -> Placed | None:
    if not config.output.probes:
        return None
    points = []
    for name, point in config.output.probes.items():
        if len(point) not in (geometry.dimension, 3):
            problem = f"has {len(point)} components. Give {geometry.dimension}, or x, y and z"
            raise config.error(("output", "probes", name), problem)
        points.append([point[axis] for axis in geometry.axes] if len(point) == 3 else point)
    near = cells_around(geometry, np.array(points))
    samples = placed(geometry, config.scheme.degree, region, np.array(points), near)
    for name, inside in zip(config.output.probes, samples.inside, strict=True):
        if not inside:
            problem = "lies outside the mesh. Give a point inside, in the mesh's unit"
            raise config.error(("output", "probes", name), problem)
    return samples


def _averaged(layout: Layout, config: Config) -> Layout:
    """With steady voltages in place of the waveforms."""
    c, key = config.coefficients, ("time", "averaged")
    signals = {f"field.{i}": component for i, component in enumerate(layout.field)}
    # A conductor that is never connected follows the others, in proportion.
    signals |= {c.name: c.potential for c in layout.conductors if not c.potential.always_floats}
    magnetic = {f"magnetic_field.{i}": each for i, each in enumerate(layout.magnetic_field)}
    to_field = c.length_unit if layout.field else 1 / layout.thickness

    def rate(strength: float) -> float:
        return c.response_rate(layout.d, layout.thickness, strength * to_field)

    end, at_rest = config.time.end or 0.0, config.time.steady
    try:
        found = average(signals, not layout.field, end)
        warnings = found.warnings(rate, config.drops_polarisation, at_rest)
        flux = average(magnetic, False, end)
        magnetic_rate = partial(c.response_rate, layout.d, layout.thickness, 0.0)
        warnings += flux.warnings(magnetic_rate, False, at_rest)
    except ValueError as error:
        # Without its average, a steady state would take the waveforms as they are at t = 0.
        needs_time = config.time.steady and str(error).endswith("'averaged'")
        more = ", and give time.end in place of time.steady" * needs_time
        raise config.error(key, f"{error}{more}") from None
    steady = dict(zip(signals, found.signals, strict=True))
    conductors = [replace(c, potential=steady.get(c.name, c.potential)) for c in layout.conductors]
    field = found.signals if layout.field else []
    warnings = layout.warnings + [config.document.message(key, each) for each in warnings]
    return replace(
        layout, field=field, magnetic_field=flux.signals, conductors=conductors, warnings=warnings
    )
