"""The unknown fields. A new one is entered here, at the end, as checkpoints keep this order."""

import math

from lcsim.numerics.scheme.boundary import Electrodes, StrongAnchoring
from lcsim.numerics.scheme.state import Field, Helmholtz
from lcsim.numerics.scheme.walls import Gauge, Walls
from lcsim.physics import dissipations

FIELDS: list[Field] = [
    Field(
        "Q",
        block=lambda model: Helmholtz(
            [model.coefficients.stiffness(model.physics.d)],
            friction=model.coefficients.viscosity,
            reaction=max(model.p.beta1.array[0], 0),
        ),
        conditions=StrongAnchoring,
        rank=2,
        dissipation=dissipations.rotational,
    ),
    Field(
        "u",
        block=lambda model: Helmholtz([-each.array[0] for each in model.permittivities]),
        conditions=Electrodes,
        in_dielectrics=True,
        least_scale=lambda c: 1e-3 * math.sqrt(c.L1 / c.eps1),
        mesh_weight=0.5,
    ),
]
# These follow them in a run with flow.
OF_FLOW: list[Field] = [
    Field("v", block=None, conditions=Walls, rank=1, is_rate=True, mesh_weight=0.3),
    Field("p", block=None, conditions=Gauge, is_rate=True, mesh_weight=0.0),
]
