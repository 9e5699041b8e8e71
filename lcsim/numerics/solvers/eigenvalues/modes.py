"""Eigenmodes by Rayleigh–Ritz and inverse iteration, and which of them are symmetries or walls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import ufl

from lcsim.inputs.cell.layout import LIQUID_CRYSTAL
from lcsim.inputs.cell.nodal import oriented_values
from lcsim.mesh.simplices import in_chunks
from lcsim.numerics.fem.assembly import Totals, Vector
from lcsim.numerics.fem.internals import nodal_array
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.problem import Problem
from lcsim.physics.fields import Expr
from lcsim.tensors import Array, basis, to_components, to_matrices, uniaxial

_SWEEPS = 6
_NODES_AT_ONCE = 2048
_RANDOM_STARTS = 2
# A state that varies by less than this part of its size has no translations but rounding.
_UNIFORM = 1e-5


@dataclass(frozen=True)
class Eigenmode:
    # Rows of the state, ghosts included, with 1 as the largest change of a component of Q.
    shape: Array
    rate: float
    # The rate that elasticity alone would give it.
    elastic_rate: float
    # How many times steeper than its mean Q is along the mode, in the square. Moving a wall
    # changes Q just where and how it is steep.
    steepness: float
    is_rotation: bool


def pseudorandom(problem: Problem, seed: int = 0) -> Array:
    """Owned rows with some of every mode in them, the same on any number of ranks."""
    domain, width = problem.domain, problem.x.shape[1]
    seeds = domain.ids[: domain.owned, None] * width + np.arange(width)
    return np.where(problem.fixed, 0, np.sin(seeds**2 % 1009 * (1 + seed) + 1.0) + 0.1)


def elastic_rate(problem: Problem) -> float:
    """That of the slowest elastic relaxation, roughly."""
    c = problem.model.coefficients
    return c.L1 / c.viscosity * (np.pi / problem.domain.layout.geometry.extent.max()) ** 2


class ModeAnalysis:
    def __init__(self, problem: Problem) -> None:
        self.problem, domain = problem, problem.domain
        self._Q, self._as_state = problem.fields.Q, partial(problem.fields.alone, "Q")
        c = problem.model.coefficients
        self.mass = c.viscosity * domain.nodal_volumes[:, None]
        self._diffusivity = c.L1 / c.viscosity
        self.elastic_rate = elastic_rate(problem)

    @cached_property
    def _gradient_sums(self) -> Vector:
        problem, domain = self.problem, self.problem.domain
        slopes = ufl.grad(self._components(problem.functions[0]))
        flat = ufl.as_vector(
            [slopes[k, i] for i in range(slopes.ufl_shape[1]) for k in range(slopes.ufl_shape[0])]
        )
        test = fd.TestFunction(domain.vector_space(len(flat)))
        return Vector(domain, ufl.inner(flat, test) * problem.model.dx_nodal)

    def _components(self, state: Expr) -> Expr:
        return ufl.as_vector([state[k] for k in range(self._Q.start, self._Q.stop)])

    def _gradients(self) -> Array:
        """Of Q along each axis of the mesh, as means around each node. Rows like the state's."""
        domain = self.problem.domain
        domain.collect_ghosts(sums := self._gradient_sums())
        means = (
            sums[: domain.owned]
            / np.where(volumes := domain.nodal_volumes, volumes, np.inf)[:, None]
        )
        shape = domain.owned, domain.scale.dimension, self._Q.stop - self._Q.start
        return np.where(self.problem.fixed, 0, self._as_state(means.reshape(shape).swapaxes(0, 1)))

    @cached_property
    def _shape(self) -> fd.Function:
        return fd.Function(self.problem.space)

    @cached_property
    def _integrals(self) -> Totals:
        """Of the squares that describe `_shape` as a mode of the present state."""
        shape, q = (self._components(each) for each in (self._shape, self.problem.functions[0]))
        parts = shape, ufl.grad(shape), ufl.dot(shape, ufl.grad(q)), ufl.grad(q)
        dx = self.problem.model.regions[LIQUID_CRYSTAL](
            degree=2 * self.problem.domain.layout.degree - 1
        )
        return Totals(self.problem.domain, [[(ufl.inner(each, each), dx)] for each in parts])

    def products(self, first: Array, second: Array) -> Array:
        """Between two stacks of states, of their Q, in the viscous metric."""
        owned, found = self.problem.domain.owned, np.zeros((len(first), len(second)))
        for start in range(0, owned, _NODES_AT_ONCE):
            own = slice(start, min(start + _NODES_AT_ONCE, owned))
            a, b = self.mass[own] * first[:, own, self._Q], second[:, own, self._Q]
            found += np.tensordot(a, b, axes=([1, 2], [1, 2]))
        return self.problem.domain.sum(found)

    def signed(self, change: Array) -> Array:
        """It or its opposite, by a rule that the ranks and rounding do not change."""
        overlap = self.products(change[None], pseudorandom(self.problem)[None]).item()
        return change if overlap >= 0 else -change

    def translations(self) -> list[Array]:
        """Among the starts of a search, lest the many modes of a long wall hide them."""
        problem, moves = self.problem, []
        for move in self._gradients():
            size, across = problem.norms(move)["Q"], problem.domain.layout.geometry.extent.max()
            moves += [move / size] if size * across > _UNIFORM * problem.scales()["Q"] else []
        return moves

    def _rotations(self, keeping: Sequence[Array] = ()) -> Array:
        """Of all directors at once, about the axes that leave these tensors as they are."""
        q, each = (
            self.problem.x[: self.problem.domain.owned, self._Q],
            basis(self.problem.physics.d),
        )
        unit = np.eye(self.problem.physics.d)
        wedges = [np.outer(a, b) - np.outer(b, a) for i, a in enumerate(unit) for b in unit[:i]]
        if keeping:
            moves = np.array([np.ravel([W @ T - T @ W for T in keeping]) for W in wedges])
            sizes, axes = np.linalg.eigh(moves @ moves.T)
            wedges = list(np.tensordot((axes * (sizes < 1e-10)).T, wedges, 1))
        return np.array([self._as_state(q @ to_components(W @ each - each @ W)) for W in wedges])

    def _easy_tensors(self) -> list[Array]:
        """What each weak anchoring prefers, or its normal's dyad, if that is uniform."""
        layout, found = self.problem.domain.layout, []
        for anchor in (each for each in layout.anchors if each.is_weak):
            if anchor.anchoring.is_oriented:
                xyz = layout.xyz[np.unique(anchor.facets)]
                tensors = to_matrices(oriented_values(layout, anchor, xyz, 0))
            else:
                tensors = uniaxial(layout.geometry.normals(anchor.facets)[:, : layout.d], 1.0)
            least, most = layout.ranks.bounds(tensors.reshape(-1, layout.d**2))
            found += [least.reshape(layout.d, -1)] * bool((most - least).max() < 1e-9)
        return found

    def free_rotations(self) -> list[Array]:
        """Of all directors at once, unless strong anchoring forbids them. They may be neutral."""
        if not all(anchor.is_weak for anchor in self.problem.domain.layout.anchors):
            return []
        return list(np.where(self.problem.fixed, 0, self._rotations()))

    def symmetric_parts(self, changes: Array) -> Array:
        """How much of each is a turn of all directors, a shift, or a turn of the whole state."""
        problem, domain = self.problem, self.problem.domain
        shifts = self._gradients()
        places = domain.xyz[: domain.owned, list(domain.layout.geometry.axes)].T[:, :, None]
        spins = [
            places[i] * shifts[j] - places[j] * shifts[i]
            for i in range(len(shifts))
            for j in range(i)
        ]
        reach = domain.layout.geometry.extent.max()
        rotations = self._rotations(keeping=self._easy_tensors())
        motions = np.where(problem.fixed, 0, [*rotations, *(reach * shifts), *spins])
        overlaps, gram = self.products(motions, changes), self.products(motions, motions)
        explained = np.einsum("mk,mn,nk->k", overlaps, np.linalg.pinv(gram, 1e-8), overlaps)
        return explained / self.products(changes, changes).diagonal().clip(1e-300)

    def ritz(self, basis: Array, stiffness: Array) -> tuple[Array, Array]:
        """The rates within a space, lowest first, and as columns the mixes that have them."""
        gram = self.products(basis, basis)
        scale = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
        sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
        kept = (scale[:, None] * axes)[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])
        rates, mixes = np.linalg.eigh(kept.T @ (stiffness + stiffness.T) @ kept / 2)
        return rates, kept @ mixes

    def lowest_modes(self, solve: Callable[[Array], Array], shift: float) -> list[Eigenmode]:
        """By inverse iteration. `solve` inverts the Hessian with `shift` times the viscous term."""
        problem, moves = self.problem, self.translations()
        count = problem.domain.layout.geometry.dimension + _RANDOM_STARTS
        block, rates = np.array([pseudorandom(problem, k) for k in range(count)]), np.empty(0)
        for start, move in zip(block, moves, strict=False):
            start[:] = 1e-6 * start + move
        for _ in range(_SWEEPS):
            forces = self._as_state(self.mass * block[..., self._Q])
            images = np.array([solve(np.where(problem.fixed, 0, force)) for force in forces])
            if not problem.norms(images[0])["Q"]:  # no node is free
                return []
            rates, mixes = self.ritz(images, self.products(images, block))
            block = np.tensordot(mixes.T, images, 1)
        return self.described(block, rates - shift)

    def described(self, changes: Array, rates: Array) -> list[Eigenmode]:
        rotations = self._rotations()
        return [self._mode(*each, rotations) for each in zip(changes, rates, strict=True)]

    def _mode(self, owned: Array, rate: float, rotations: Array) -> Eigenmode:
        problem, domain, shape = self.problem, self.problem.domain, nodal_array(self._shape)
        shape[: domain.owned] = owned / (problem.norms(owned)["Q"] or 1)
        domain.update_ghosts(shape)
        found = domain.sum(np.append(self._integrals(), domain.nodal_volumes.sum()))
        square, elastic, along, strain, volume = found.tolist()
        return Eigenmode(
            shape.copy(),
            rate,
            self._diffusivity * elastic / (square or 1),
            along * volume / (square * strain or 1),
            self._is_rotation(shape, rotations),
        )

    def cell_length(self, mode: Eigenmode) -> float:
        """The length along a mode that moves its wall by one cell."""
        domain, Q = self.problem.domain, self._Q
        cells = np.flatnonzero(domain.region == LIQUID_CRYSTAL)
        corners, state = domain.corner_nodes, self.problem.x[:, Q]

        def changes(some: Array) -> Array:
            is_in_wall = (
                np.abs(mode.shape[domain.cell_nodes[some], Q].mean(axis=1)).max(axis=1) > 0.5
            )
            return np.ptp(state[corners[some[is_in_wall]]], axis=1).max(axis=1)

        return float(domain.max(in_chunks(changes, cells).max(initial=0)))

    def _is_rotation(self, shape: Array, rotations: Array) -> bool:
        """Whether the mode turns every director about one axis."""
        overlap, square = (
            self.products(rotations, shape[None]),
            self.products(shape[None], shape[None]),
        )
        explained = overlap.T @ np.linalg.pinv(self.products(rotations, rotations), 1e-9) @ overlap
        return bool(explained.item() > 0.999 * square.item())
