"""Q at t = 0."""

from functools import partial

import numpy as np

from lcsim.inputs.cell import nodal
from lcsim.numerics.scheme.problem import Problem
from lcsim.tensors import Array


def set_initial_state(problem: Problem, inherited: Array | None) -> None:
    domain, constraints, given = (
        problem.domain,
        problem.constraints,
        problem.domain.layout.start.given,
    )
    nodes = np.flatnonzero(constraints.has_q)
    if inherited is not None:
        values = inherited[domain.ids[nodes]]
    elif given and given.random:
        values = nodal.random_values(domain.layout, domain.ids[nodes])
    else:
        values = constraints.transfer(partial(nodal.initial_values, domain.layout), nodes)
    problem.x[nodes, :-1] = values
    hold_anchoring(problem, 0.0)


def hold_anchoring(problem: Problem, t: float) -> None:
    problem.constraints.impose_anchoring(problem.x, t)
    problem.domain.update_ghosts(problem.x)
