"""Fields that act on the liquid crystal and that it does not disturb, at both ends of a step."""

import numpy as np
import ufl

from lcsim import parallel
from lcsim.inputs.cell import nodal
from lcsim.inputs.plan import Physics
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.internals import Parameter, nodal_array
from lcsim.numerics.fem.runtime import fd
from lcsim.physics.fields import Fields
from lcsim.tensors import Array


class AppliedFields:
    """At one time. The electric field is uniform, in units of potential per unit of the mesh."""

    def __init__(self, domain: Domain, physics: Physics, name: str) -> None:
        self.domain, layout = domain, domain.layout
        self._electric = Parameter(name, [0.0] * physics.d)
        self._magnetic = (
            fd.Function(domain.vector_space(physics.d)) if layout.magnetic_field else None
        )
        self.electric: Array = self._electric.array
        self.magnetic = (
            nodal_array(self._magnetic) if layout.magnetic_field else np.zeros((0, physics.d))
        )
        self._has_q = domain.local(layout.has_q)
        self.update_parameters(physics)

    def update_parameters(self, physics: Physics) -> None:
        self._length_unit, self._is_set = physics.coefficients.length_unit, False

    def acting_on(self, fields: Fields) -> Fields:
        if self.domain.layout.field:
            fields = fields.replaced(grad_u=fields.grad_u - self._electric)
        B = self._magnetic
        return fields if B is None else fields.replaced(BB=ufl.outer(B, B))

    def set_time(self, t: float, before: bool = False) -> None:
        layout = self.domain.layout
        for i, signal in enumerate(layout.field):
            value = nodal.signal_values(layout, ("field", i), signal, np.zeros((1, 3)), t, before)
            self.electric[i] = value[0] * self._length_unit
        is_stale = not self._is_set or any(each.varies_in_time for each in layout.magnetic_field)
        if layout.magnetic_field and is_stale:
            nodes, self._is_set = self._has_q, True
            with parallel.together():
                for i, signal in enumerate(layout.magnetic_field):
                    key, xyz = ("magnetic_field", i), self.domain.xyz[nodes]
                    self.magnetic[nodes, i] = nodal.signal_values(
                        layout, key, signal, xyz, t, before
                    )
