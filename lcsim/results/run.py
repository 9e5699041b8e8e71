"""A saved run, as `lcsim.load` returns it."""

import os
import sys
from bisect import bisect_right
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from lcsim.errors import InputError
from lcsim.inputs.config.reader import load_config
from lcsim.inputs.config.schema import Config
from lcsim.inputs.plan import Plan, Units, make_plan
from lcsim.mesh.periodicity import masters
from lcsim.mesh.sampling import Locator
from lcsim.mesh.shapes import SIDE_NAMES
from lcsim.mesh.simplices import Geometry
from lcsim.results.diagnostics import read_diagnostics
from lcsim.results.files import JsonObject
from lcsim.results.folder import Folder
from lcsim.results.hdf5 import opened
from lcsim.results.meshes import SavedMesh
from lcsim.results.rows import Rows
from lcsim.results.study import read_study
from lcsim.tensors import Array, director_and_order

_MESHES_KEPT = 3


class Run:
    """The results as they stood when loaded. Load again to see more of a run that is going on.

    Snapshots are indexed as in a list: 0 is the start and −1 the last.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = Folder(path)
        self.path = self.folder.path
        self.info: JsonObject = self.folder.read_record()
        if not self.info and (study := read_study(self.path)):
            has_runs = study["kind"] in ("convergence", "sweep", "verify")
            fix = "one of the runs inside it" if has_runs else "a folder that 'lcsim run' wrote"
            raise InputError(f"{path} is a {study['kind']} study. Give {fix}.")
        if not self.info:
            raise InputError(f"{path} holds no lcsim run: it has no run.json. Check the path.")
        # A step's row is written before its snapshot, so snapshots are listed first.
        steps = np.array([step for step, _ in self.folder.numbered("snapshots")], dtype=int)
        self.diagnostics = read_diagnostics(self.folder.diagnostics)
        times = self.diagnostics.get("time", np.empty(0))
        self.steps = steps[steps < len(times)]
        self.times = times[self.steps]
        self._mesh_steps = [step for step, _ in self.folder.numbered("meshes")]
        self._meshes: dict[Path, SavedMesh] = {}

    def __repr__(self) -> str:
        return f"<lcsim run {str(self.path)!r}: {self.status}, {len(self.times)} snapshots>"

    @property
    def status(self) -> str:
        """The word running, complete, stopped or failed. A killed run still says running."""
        return self.info["status"]

    @cached_property
    def config(self) -> Config:
        """The config that was run, with every default filled in."""
        return load_config(self.folder.config)

    @cached_property
    def plan(self) -> Plan:
        return make_plan(self.config, self.dimension)

    @property
    def units(self) -> Units:
        return self.plan.units

    def mesh(self, index: int = -1) -> SavedMesh:
        """Return a snapshot's mesh, which has `points` and `cells`. It may differ if it adapts."""
        step = self.steps[index] if len(self.steps) else sys.maxsize
        place = bisect_right(self._mesh_steps, step)
        path = self.folder.adapted_mesh(self._mesh_steps[place - 1]) if place else self.folder.mesh
        is_known = path in self._meshes
        self._meshes[path] = self._meshes.pop(path) if is_known else SavedMesh.stored(path)
        if len(self._meshes) > _MESHES_KEPT:
            del self._meshes[next(iter(self._meshes))]
        return self._meshes[path]

    @property
    def geometry(self) -> Geometry:
        return self.mesh().geometry

    @property
    def axes(self) -> tuple[int, ...]:
        """Which of x, y and z each coordinate of the mesh is."""
        return self.mesh().axes

    @property
    def dimension(self) -> int:
        return self.mesh().dimension

    @property
    def extent(self) -> Array:
        return self.mesh().extent

    @property
    def points(self) -> Array:
        """The vertices of the last mesh, (vertices, dimension), in the mesh's unit."""
        return self.mesh().points

    @property
    def cells(self) -> Array:
        """The cells of the last mesh, (cells, dimension + 1), as indices into `points`."""
        return self.mesh().cells

    @property
    def d(self) -> int:
        return self.mesh().d

    @property
    def degree(self) -> int:
        return self.mesh().degree

    @property
    def liquid_crystal(self) -> Array:
        return self.mesh().liquid_crystal

    @property
    def locator(self) -> Locator:
        return self.mesh().locator

    @property
    def q_locator(self) -> Locator:
        return self.mesh().q_locator

    def require_snapshots(self) -> None:
        if not len(self.times) and self.status == "failed":
            raise InputError(f"{self.path} has no snapshot, as it failed. Its run.json says why.")
        if not len(self.times):
            raise InputError(f"{self.path} has no snapshot yet. Wait for the run's first one.")

    def index_at(self, time: float | None) -> int:
        """Return the index of the snapshot nearest to a time, or of the last one for None."""
        self.require_snapshots()
        if time is None:
            return len(self.times) - 1
        if not 0 <= time <= self.times[-1] * (1 + 1e-9):
            raise InputError(
                f"{self.path} has no time {time:g}. Choose one from 0 to {self.times[-1]:g}."
            )
        return int(np.abs(self.times - time).argmin())

    def nodal(self, name: str, index: int) -> Array:
        """Return a field at all nodes: the vertices, then for degree 2 the edges' midpoints."""
        with opened(self.folder.snapshot(self.steps[index])) as file:
            return file[name][()]

    def rows(self, name: str, index: int) -> Rows:
        """The same, to be read in pieces."""
        return Rows.stored(self.folder.snapshot(self.steps[index]), name)

    def at_vertices(self, name: str, index: int) -> Rows:
        return self.rows(name, index).first(self.mesh(index).vertex_count)

    def Q(self, index: int = -1) -> Array:
        """Return the Q-tensor, (vertices, d, d). It has no unit, and is zero in a dielectric."""
        return self.nodal("Q", index)[: len(self.mesh(index).points)]

    def u(self, index: int = -1) -> Array:
        """Return the electric potential, (vertices,), in volts if the config has a material."""
        return self.nodal("u", index)[: len(self.mesh(index).points)]

    def _of_flow(self, name: str, index: int, *shape: int) -> Array:
        if not self.config.flow:
            raise InputError(f"{self.path} was run without flow. Run it with 'flow: true'.")
        if not self.has_velocity:  # an equilibrium
            return np.zeros((self.mesh(index).vertex_count, *shape))
        return self.nodal(name, index)[: self.mesh(index).vertex_count]

    @property
    def has_velocity(self) -> bool:
        return "max_speed" in self.diagnostics

    def velocity(self, index: int = -1) -> Array:
        """Return the fluid's velocity, (vertices, d), in m/s if the config has a material."""
        return self._of_flow("v", index, self.d)

    def pressure(self, index: int = -1) -> Array:
        """Return the part of the pressure that drives the flow, (vertices,), in Pa likewise."""
        return self._of_flow("p", index)

    def director(self, index: int = -1) -> Array:
        """Return the director, Q's leading eigenvector, as unit vectors (vertices, d)."""
        return director_and_order(self.Q(index))[0]

    def order(self, index: int = -1) -> Array:
        """Return the scalar order parameter S, (vertices,), which has no unit."""
        return director_and_order(self.Q(index))[1]

    def coherence_length(self, index: int = -1) -> float:
        """Return the coherence length in the mesh's unit. An adapting mesh may have enlarged it."""
        c = self.plan.physics.coefficients
        if "coherence_length" not in self.diagnostics:
            return c.coherence_length(self.d)
        return self.diagnostics["coherence_length"][self.steps[index]] / c.length_unit

    @cached_property
    def is_periodic(self) -> list[bool]:
        """For each axis of the mesh."""
        found = ["xyz"[axis] in self.config.mesh.periodic for axis in self.axes]
        if not any(side.periodic for side in self.config.boundary.values()):
            return found
        # Which sides those are, only the mesh's groups could tell, or the state.
        named = {name.lower() for name, side in self.config.boundary.items() if side.periodic}
        for axis, sides in enumerate(SIDE_NAMES[self.dimension]):
            if self.config.mesh.type != "file":
                found[axis] |= bool(named & {*sides, "all"})
                continue
            found[axis] |= self._repeats_along(axis)
        return found

    def _repeats_along(self, axis: int) -> bool:
        mesh, slack = self.mesh(), 1e-8 * self.extent[axis]
        gaps = mesh.rows("points").mapped(lambda own: np.abs(own[:, [axis]] - mesh.bounds[:, axis]))
        ids, start = [], 0
        for block in gaps.blocks():
            ids.append(start + np.flatnonzero(block.min(axis=1) < slack))
            start += len(block)
        points = mesh.rows("points")[ends := np.concatenate(ids)]
        with suppress(ValueError):
            images = masters(Geometry(points, np.zeros((0, 1), int), self.axes), points, [axis])
            states = (self.rows(name, -1)[ends] for name in ("Q", "u"))
            return all(np.allclose(state[images], state) for state in states)
        return False
