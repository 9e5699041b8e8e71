"""Time-dependent potentials, fields, walls and anchoring: where they jump, and how they bend."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lcsim.exchange import ALONE, Ranks
from lcsim.inputs.cell.layout import Layout
from lcsim.inputs.config.coefficients import Coefficients
from lcsim.inputs.document import Key
from lcsim.inputs.drives.enclosure import Enclosure
from lcsim.inputs.expressions import Expression
from lcsim.inputs.sections.signals import Schedule, Waveform, constantly
from lcsim.tensors import Array

# Between its ends, a step's data may leave a straight line by this part of their change.
_BEND = 0.05
_LOOSEST = 0.01
_SWITCHES_EXAMINED = 1000
_VALUES_EXAMINED = 1_000_000


@dataclass(frozen=True)
class _Drive:
    key: Key
    schedule: Schedule
    # One for each entry of the schedule that changes between switches.
    enclosures: dict[int, Enclosure]
    # Whether it changes between switches, and differently on different ranks.
    is_shared: bool

    @classmethod
    def of(
        cls, key: Key, schedule: Schedule, xyz: Array, unit: float, ranks: Ranks = ALONE
    ) -> "_Drive":
        if not schedule.varies_in_space:
            xyz = np.zeros((int(ranks.any(len(xyz) > 0)), 3))
        formulas = [
            entry.between_switches() if isinstance(entry, Waveform) else entry
            for entry in schedule.entries
        ]
        changing = {
            i: formula
            for i, formula in enumerate(formulas)
            if isinstance(formula, Expression) and formula.varies_in_time
        }
        enclosures = {i: Enclosure(f, xyz, unit) for i, f in changing.items() if len(xyz)}
        return cls(key, schedule, enclosures, bool(changing) and schedule.varies_in_space)

    def has_short_pulses(self, dt: float, end: float) -> bool:
        t = 0.0
        for _ in range(_SWITCHES_EXAMINED):
            entry = self.schedule.entry(t)
            wave = entry if isinstance(entry, Waveform) else None
            if wave and wave.waveform != "square" and dt * wave.frequency > 1 / 8:
                return True
            t, previous = self.schedule.next_switch(t), t
            if t > end:
                break
            # A phase may cut the first pulse of a square wave short.
            if t - previous < dt * (1 - 1e-9) and (previous or not wave):
                return True
        return False

    def swings_within_steps(self, dt: float, end: float) -> bool:
        """Of a long run, steps spread evenly over it are examined."""
        bounds = np.minimum([*self.schedule.times, end], end) / dt
        for i, enclosure in self.enclosures.items():
            first, stop = math.ceil(bounds[i] - 1e-9), math.floor(bounds[i + 1] + 1e-9)
            stride = 1 + max(stop - first, 0) * enclosure.points // _VALUES_EXAMINED
            steps = np.arange(first, stop, stride)
            starts, ends = steps * dt, (steps + 1) * dt
            if enclosure.leaves_chord(starts, ends, lambda gap, size: gap + size / 10, parts=1):
                return True
        return False


class Drives:
    """All ranks call its methods together."""

    def __init__(self, layout: Layout, c: Coefficients) -> None:
        self._switched = [*_electric(layout, c), *_magnetic(layout, c), *_of_walls(layout, c)]
        self._all = [*self._switched, *_of_anchors(layout)]
        self._ranks = layout.ranks if any(drive.is_shared for drive in self._all) else ALONE

    def next_switch(self, t: float) -> float:
        """The first jump of a potential after t that can be read off the config."""
        return min((drive.schedule.next_switch(t) for drive in self._switched), default=math.inf)

    def _enclosures(self, t: float) -> Iterator[Enclosure]:
        found = (drive.enclosures.get(drive.schedule.position(t)) for drive in self._all)
        return filter(None, found)

    def first_jump(self, start: float, end: float, tolerance: float) -> float:
        """The first jump up to `end`, however it is written. No switch may lie before `end`."""
        tolerance = min(tolerance, _LOOSEST)
        jumps = (each.first_jump(start, end, tolerance) for each in self._enclosures(start))
        return float(self._ranks.min(min(jumps, default=math.inf)))

    def is_nearly_linear(self, start: float, end: float, tolerance: float) -> bool:
        """Whether the values at a step's ends tell all that the data do within it."""

        def bends(drive: _Drive) -> bool:
            # The flow follows a wall at once, so no slow director smooths its error.
            part = _BEND * (drive.key[-2:-1] != ("velocity",))
            found = drive.enclosures.get(drive.schedule.position(start))
            return found is not None and found.leaves_chord(
                np.array([start]),
                np.array([end]),
                lambda change, size: part * change + min(tolerance, _LOOSEST) * size,
            )

        return not self._ranks.any(any(map(bends, self._all)))

    def unresolved(self, dt: float, end: float) -> list[Key]:
        """The data of which fixed steps miss a part."""
        too_fast = (
            drive.key
            for drive in self._all
            if drive.has_short_pulses(dt, end)
            or self._ranks.any(drive.swings_within_steps(dt, end))
        )
        return list(dict.fromkeys(too_fast))


def _electric(layout: Layout, c: Coefficients) -> Iterator[_Drive]:
    volts = math.sqrt(c.L1 / c.eps1)  # about a third of a threshold voltage
    for position, conductor in enumerate(layout.conductors):
        xyz = layout.xyz[layout.conductor_of == position]
        yield _Drive.of(conductor.key, conductor.potential, xyz, volts, layout.ranks)
    width = layout.geometry.extent.max() * c.length_unit
    for i, component in enumerate(layout.field):
        yield _Drive.of(("field", i), component, np.zeros((1, 3)), volts / width)


def _magnetic(layout: Layout, c: Coefficients) -> Iterator[_Drive]:
    for i, component in enumerate(layout.magnetic_field if c.chi else []):
        flux = math.sqrt(c.L1 / abs(c.chi)) / layout.geometry.extent.max()
        xyz = layout.xyz[layout.has_q]
        yield _Drive.of(("magnetic_field", i), component, xyz, flux, layout.ranks)


def _of_walls(layout: Layout, c: Coefficients) -> Iterator[_Drive]:
    # Far below an Ericksen number of 1, since the force and the work follow even a creeping wall.
    speed = 1e-3 * c.L1 / c.viscosity / layout.gap * c.length_unit
    for wall in layout.walls:
        xyz = layout.xyz[np.unique(wall.facets)]
        for i, component in enumerate(wall.velocity):
            drive = _Drive.of((*wall.key, "velocity", i), component, xyz, speed, layout.ranks)
            for enclosure in drive.enclosures.values():
                enclosure.largest_size = math.inf  # a flow is in proportion to its wall's speed
            yield drive


def _of_anchors(layout: Layout) -> Iterator[_Drive]:
    for position, anchor in enumerate(layout.anchors):
        given = anchor.anchoring
        if not given.varies_in_time:
            continue
        xyz = layout.xyz[layout.anchor_of == position]
        own = layout.xyz[(layout.anchor_of == position) & layout.geometry.is_own(layout.degree)]
        lengths = np.linalg.norm([f(own) for f in given.director or []], axis=0)
        length = float(layout.ranks.sum(lengths.sum()) / (layout.ranks.count(own) or 1))
        units = [(angle, 1.0) for angle in (given.tilt, given.twist)]
        units += [(component, 0.01 * length) for component in given.director or []]
        units += [(entry, 0.01) for entry in chain([given.order], *given.Q or [])]
        for formula, unit in units:
            if formula and formula.varies_in_time:
                yield _Drive.of(anchor.key, constantly(formula), xyz, unit, layout.ranks)
