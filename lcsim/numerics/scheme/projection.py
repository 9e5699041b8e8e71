"""From a function of position to nodal values: by interpolation, or by L² projection."""

from collections.abc import Callable

import numpy as np
import ufl

from lcsim import parallel
from lcsim.mesh.simplices import embed
from lcsim.numerics.fem.assembly import Matrix, Vector
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import nodal_array, quadrature_points
from lcsim.numerics.fem.runtime import PETSc, fd
from lcsim.tensors import Array

# Points (n, 3) to values (n,) or (n, components).
Function = Callable[[Array], Array]


class Interpolation:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    def __call__(self, function: Function, nodes: Array) -> Array:
        return function(self.domain.xyz[nodes])


class Projection:
    """Over the whole domain, as the paper projects the extensions of its boundary data."""

    def __init__(self, domain: Domain) -> None:
        self.domain, degree = domain, 2 * domain.layout.degree + 2
        cell = domain.mesh.ufl_cell()
        element = fd.FiniteElement("Quadrature", cell, degree, quad_scheme="default")
        self.samples = fd.Function(fd.FunctionSpace(domain.mesh, element))
        reference = quadrature_points(self.samples.function_space())
        points = np.empty((len(nodal_array(self.samples)), reference.shape[1]))
        points[self.samples.cell_node_map().values] = domain.map_points(reference)
        self.xyz = embed(points, domain.layout.geometry.axes)
        dx = domain.measure_of(np.arange(len(domain.cell_nodes)))(degree=degree)
        trial, test = fd.TrialFunction(domain.space), fd.TestFunction(domain.space)
        self.load = Vector(domain, ufl.inner(self.samples, test) * dx)
        mass = Matrix(domain, trial * test * dx, domain.is_copy[: domain.owned, None])()
        self.ksp = PETSc.KSP().create(domain.comm)
        self.ksp.setOperators(mass)
        self.ksp.setType("cg")
        self.ksp.getPC().setType("jacobi")
        self.ksp.setTolerances(rtol=1e-14)
        self.solution, self.right = mass.createVecs()

    def __call__(self, function: Function, nodes: Array) -> Array:
        domain = self.domain
        with parallel.together():
            sampled = function(self.xyz)
        columns = sampled if sampled.ndim == 2 else sampled[:, None]
        projected = np.zeros((domain.size, columns.shape[1]))
        for k, column in enumerate(columns.T):
            nodal_array(self.samples)[:, 0] = column
            load = self.load()
            domain.collect_ghosts(load)
            self.right.array[:] = np.where(domain.is_copy, 0, load[:, 0])[: domain.owned]
            self.ksp.solve(self.right, self.solution)
            projected[: domain.owned, k] = self.solution.array_r
        domain.update_ghosts(projected)
        return projected[nodes].reshape(len(nodes), *sampled.shape[1:])
