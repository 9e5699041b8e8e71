"""One residual by the batched kernels and by firedrake.assemble, and building the equations."""

import time
from timeit import repeat

import numpy as np
import ufl
from measure import CONFIGS

from lcsim.inputs.config.reader import load_config
from lcsim.numerics.fem.domain import Domain
from lcsim.numerics.fem.runtime import fd
from lcsim.numerics.scheme.initial import set_initial_state
from lcsim.physics.fields import resolved
from lcsim.simulation.equations import Equations
from lcsim.simulation.setup.case import prepare

for dimension, cells in ((2, 100), (3, 24)):
    for count in (4, cells):  # the first compiles
        case = prepare(load_config(CONFIGS[dimension], [f"mesh.cells={count}"]))
        domain, began = Domain(case.layout), time.perf_counter()
        problem = Equations.on(domain, case.plan).problem
        building = time.perf_counter() - began
    set_initial_state(problem, None)
    problem.x[:, problem.fields.u] = np.sin(domain.xyz.sum(axis=1))
    problem.set_step(0.01, None, [problem.x])
    integrals = resolved(problem.form).integrals()
    form = ufl.Form([each.reconstruct(subdomain_id="everywhere") for each in integrals])
    target = fd.assemble(form)
    ours = min(repeat(problem.residual, number=1, repeat=7))
    theirs = min(repeat(lambda f=form, t=target: fd.assemble(f, tensor=t), number=1, repeat=7))
    print(
        f"{cells} cells, {dimension}D: a residual takes {1e3 * ours:.3g} ms, and "
        f"firedrake.assemble {theirs / ours:.1f} times as long. Building takes {building:.2f} s."
    )
