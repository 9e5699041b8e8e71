"""Writing the fields. Each rank prepares and writes its own share."""

from functools import cached_property
from pathlib import Path

import numpy as np
import ufl

from lcsim import parallel
from lcsim.inputs.sections.numerics import Output
from lcsim.numerics.fem.assembly import Vector
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.numerics.stepping.evolution import State
from lcsim.results import hdf5, vtk
from lcsim.results.folder import Folder
from lcsim.results.shared_file import Share
from lcsim.simulation.recording.mesh_shares import MeshShares
from lcsim.tensors import Array, biaxiality, director_and_order

Block = dict[str, Array]


class Snapshots:
    def __init__(
        self, output: Output, folder: Folder, adapts: bool, earlier: list[tuple[int, float]]
    ) -> None:
        """`earlier` has the steps and times of the snapshots that a resumed run already has."""
        self.folder, self.output, self.adapts = folder, output, adapts
        self.last_step = earlier[-1][0] if earlier else -1
        # What has been written since the last checkpoint.
        self.unsynced: list[Path] = []
        members = [(time, folder.vtk(step)) for step, time in earlier]
        parallel.on_root(lambda: self._relist(members))

    def bind(self, problem: Problem) -> None:
        self.problem, self.mesh = problem, MeshShares(problem.domain.layout, problem.domain.ranks)
        vars(self).pop("_field_moments", None)

    def _relist(self, members: list[tuple[float, Path]]) -> None:
        if self.folder.collection.exists() or (members and self.output.vtk):
            vtk.write_collection(self.folder.collection, [m for m in members if m[1].exists()])

    def is_due(self, state: State) -> bool:
        every = self.output.every
        is_counted = every and state.step % every == 0
        return bool(state.step == 0 or state.is_last or state.is_at_output or is_counted)

    def write(self, step: int, time: float) -> None:
        if step == self.last_step:
            return
        domain, layout = self.problem.domain, self.problem.domain.layout
        values = domain.in_layout_order(self.problem.observed(slice(0, domain.owned)))
        fields, path = self.problem.fields.split(values), self.folder.snapshot(step)
        shares = {k: Share.of(domain.ranks, own, layout.node_count) for k, own in fields.items()}
        hdf5.write_snapshot(path, domain.ranks, step, time, self.adapts, shares)
        self.last_step = step
        self.unsynced += [path, picture := self.folder.vtk(step)]
        if self.output.vtk:
            mesh, dimension = self.mesh.for_vtk(), layout.geometry.dimension
            vtk.write_shares(picture, domain.ranks, *mesh, dimension, self._for_paraview(**fields))
            parallel.on_root(lambda: vtk.extend_collection(self.folder.collection, time, picture))

    @cached_property
    def _field_moments(self) -> Vector:
        """At each node, −∇u and 1, summed over the cells around it with their volumes."""
        problem, domain = self.problem, self.problem.domain
        moments = ufl.as_vector(
            [*(-problem.new.grad_u[k] for k in range(self.problem.physics.d)), 1]
        )
        dx = domain.measure_of(np.arange(len(domain.cell_nodes)))(scheme=domain.nodal_rule)
        return Vector(
            domain, ufl.inner(moments, fd.TestFunction(domain.vector_space(len(moments)))) * dx
        )

    def _for_paraview(self, Q: Array, u: Array, **others: Array) -> Block:
        domain, pad = self.problem.domain, (0, 3 - self.problem.physics.d)
        moments = self._field_moments()
        domain.collect_ghosts(moments)
        domain.update_ghosts(moments)
        moments = domain.in_layout_order(moments)
        field = moments[:, :-1] / (moments[:, -1:] * self.problem.model.coefficients.length_unit)
        director, order = director_and_order(Q)
        director[order == 0] = 0
        if self.problem.flow:
            others |= {
                "velocity": np.pad(others.pop("v"), ((0, 0), pad)),
                "pressure": others.pop("p"),
            }
        return {
            "Q": np.pad(Q, ((0, 0), pad, pad)),
            "director": np.pad(director, ((0, 0), pad)),
            "order": order,
            "biaxiality": biaxiality(Q),
            "potential": u,
            "field": np.pad(field, ((0, 0), pad)),
            **others,
        }
