"""The choice of the nonlinear method and of the linear solver, made once and kept as data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from lcsim.inputs.config.schema import Config
from lcsim.inputs.document import Document

BLOCK_PREFIXES = ("q_", "u_", "v_", "p_")

# The settings of a PETSc solver, by name.
PetscOptions = Mapping[str, str | float | None]


@dataclass(frozen=True)
class Scale:
    """The size of a problem, which decides between factorisation and multigrid."""

    nodes: int
    dimension: int
    ranks: int


@dataclass(frozen=True)
class Method:
    # Whether an equilibrium is sought, and no time step.
    descends: bool
    # The nodes up to which the Jacobian is assembled, in 1D, 2D and 3D. Beyond, it is the fallback.
    factorising_limits: tuple[float, float, float]
    tolerance: float
    max_iterations: int
    linear: Literal["auto", "direct", "multigrid"]
    # The nodes up to which `auto` factorises the whole Jacobian, in 2D and in 3D.
    jacobian_limits: tuple[float, float]
    # Whether updates rotate the director, as a stiff bulk energy needs.
    rotates_director: bool
    # Whether a step that fails is tried again, shorter.
    can_retry: bool
    # The user's, without leading dashes, and the document that an error in them is blamed on.
    petsc_options: PetscOptions
    document: Document
    # Whether the mesh has patches around the cores of defects that travel in time.
    follows_defects: bool = False
    has_flow: bool = False

    def factorises(self, scale: Scale) -> bool:
        return scale.nodes <= self.factorising_limits[scale.dimension - 1]

    def multigrid_for_blocks(self, scale: Scale) -> bool:
        """Parallel triangular solves are slow. In 2D a serial one wins until its memory tells."""
        serial = (2e6, 1500 if self.rotates_director else 1e4)
        return self._multigrid(scale, serial if scale.ranks == 1 else (500, 500))

    def multigrid_for_jacobian(self, scale: Scale) -> bool:
        return not (self.descends or self.has_flow) and self._multigrid(scale, self.jacobian_limits)

    def _multigrid(self, scale: Scale, limits: tuple[float, float]) -> bool:
        if self.linear != "auto":
            return self.linear == "multigrid"
        return scale.dimension > 1 and scale.nodes > limits[scale.dimension - 2]

    def describe(self, scale: Scale) -> str:
        is_whole = self.factorises(scale)
        uses = self.multigrid_for_jacobian if is_whole else self.multigrid_for_blocks
        name = "Newton" if is_whole else "L-BFGS" if self.descends else "Anderson"
        found = f"{name} with {'multigrid' if uses(scale) else 'factorisations'}"
        return f"descent to a stable equilibrium, by {found}" if self.descends else found


def _factorising_limits(config: Config, options: PetscOptions) -> tuple[float, float, float]:
    solver, scheme, always = config.solver, config.scheme, (math.inf, math.inf, math.inf)
    # Options for Newton's method ask for it: they should not be ignored.
    if solver.type == "newton" or any(not name.startswith(BLOCK_PREFIXES) for name in options):
        return always
    # Only a bulk force that is taken at the nodes and at the new time exerts no torque.
    if config.material and not (scheme.lump_bulk and (config.time.steady or scheme.type == "bdf2")):
        return always
    if config.solves_for_flow:
        return math.inf, 0, 0
    if config.time.steady:
        small = (math.inf, 0 if config.mesh.adapt else 2000, 0)
        return {"auto": small, "direct": always, "multigrid": (0, 0, 0)}[solver.linear]
    return 0, 0, 0


def choose_method(config: Config) -> Method:
    solver, is_stiff = config.solver, config.material is not None
    options = {name.lstrip("-"): value for name, value in solver.petsc_options.items()}
    return Method(
        descends := config.time.steady and not config.is_stirred,
        _factorising_limits(config, options),
        # On a graded mesh, the same error upsets the energy balance more.
        solver.tolerance / (5 if config.mesh.adapt and not config.time.steady else 1),
        solver.max_iterations,
        solver.linear,
        # A stiff bulk energy defeats multigrid on the Jacobian.
        jacobian_limits=(1e6, 6e4) if is_stiff else (2e5, 6e3),
        rotates_director=is_stiff or descends,
        can_retry=bool(config.time.adaptive) or (config.time.steady and not descends),
        petsc_options=options,
        document=config.document,
        has_flow=config.solves_for_flow,
    )
