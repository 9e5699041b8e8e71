"""The state at t = 0."""

from functools import partial

import numpy as np

from lcsim import parallel
from lcsim.inputs.cell import nodal
from lcsim.inputs.cell.noise import with_noise
from lcsim.numerics.scheme.problem import Problem
from lcsim.tensors import Array


def set_initial_state(problem: Problem, inherited: Array | None) -> None:
    """`inherited` is the Q of another run, at all nodes of the layout."""
    domain, constraints, fields = problem.domain, problem.constraints, problem.fields
    nodes, given = np.flatnonzero(constraints.has_q), domain.layout.start.given
    if inherited is not None:
        values = domain.local(inherited)[nodes]
    elif given and given.random:
        with parallel.together():
            values = nodal.random_values(domain.layout, domain.ids[nodes], domain.xyz[nodes])
    else:
        values = constraints.transfer(partial(nodal.initial_values, domain.layout), nodes)
    problem.x[nodes, fields.Q] = values
    for field in fields:
        if field.initial:
            own = fields[field.name]
            problem.x[:, own] = np.c_[field.initial(domain.xyz)] * constraints.lives[:, own]
    constraints.impose_on_a_new_mesh(problem.x, 0.0)


def add_noise(problem: Problem) -> None:
    """Anchored nodes are left as they are, as the state itself may be what holds their values."""
    domain, Q, given = problem.domain, problem.fields.Q, problem.domain.layout.start.given
    if given and given.noise and given.noise.amplitude:
        if len(free := np.flatnonzero(~problem.is_fixed("Q"))):
            problem.x[free, Q] = with_noise(
                domain.layout, given.noise, domain.ids[free], problem.x[free, Q]
            )
        domain.update_ghosts(problem.x)
